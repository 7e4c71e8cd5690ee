"""Bring many points most of the way up their peaks, at little cost.

Far from every peak, the rise along the other axes hides a valley along a few. So the points first go
uphill by steepest ascent, in the metric of a known peak: D calls a step, where Newton's takes D^2 / 2.
"""

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search.ascent import WALL, barrier
from fiestas._methods.hybrid.search.peaks import are_on_top, flanks
from fiestas._numbers import Array
from fiestas._proposals.points import clipped

STRIDES = 2.0 ** np.arange(-3, 2)  # in distances from the known peak


def most_calls(ndim: int) -> int:
    """That one point can take."""
    return settings.APPROACH_STEPS * (ndim + len(STRIDES)) + ndim + 1


def approach(starts: Evaluations, peaks: Peaks, rise: float) -> Coroutine[Evaluations]:
    """Where the points get to, less those that reach the top of a known peak."""
    stalled, moving = [], starts[~are_on_top(starts, peaks, rise)]
    for _ in range(settings.APPROACH_STEPS):
        if not len(moving):
            break
        moved = yield from _step(moving, peaks)
        gained = moved.log_f + barrier(moved.u) > moving.log_f + barrier(moving.u) + rise
        stalled.append(moving[~gained])
        moving = moved[gained & ~are_on_top(moved, peaks, rise)]
    ends = Evaluations.joined([*stalled, moving])
    if len(ends):
        ends = yield from _crossed(ends, peaks)
    return ends[~are_on_top(ends, peaks, rise)]


def _crossed(at: Evaluations, peaks: Peaks) -> Coroutine[Evaluations]:
    """Each point with those coordinates of the nearest peak that raise it: all that a rival shares."""
    u, tops = at.u, peaks.u[flanks(peaks, at)[0]]
    one_each = np.eye(u.shape[1], dtype=bool)
    _, rises = yield from _rises(at, np.where(one_each, tops[:, None], u[:, None]))
    u = np.where(rises > 0, tops, u)
    values = yield u
    return Evaluations(
        np.where((values > at.log_f)[:, None], u, at.u), np.maximum(values, at.log_f)
    )


def _step(at: Evaluations, peaks: Peaks) -> Coroutine[Evaluations]:
    """The best point along the gradient from each."""
    nearest, squares = peaks.gaussians.highest(at.points, peaks.log_f)
    axes = peaks.gaussians.root[nearest].swapaxes(1, 2) * np.sqrt(squares)[:, None, None]
    u, rows = at.u[:, None], np.arange(len(at))
    _, rises = yield from _rises(at, clipped(u + settings.APPROACH_STENCIL * axes))
    slope = np.where(rises > -WALL, np.minimum(rises, WALL), 0)
    slope /= np.linalg.norm(slope, axis=1, keepdims=True) + 1 / WALL
    steps = STRIDES[:, None] * (slope[:, None] @ axes)
    line = clipped(u + np.clip(steps, -settings.TO_FACE * u, settings.TO_FACE * (1 - u)))
    values, rises = yield from _rises(at, line)
    best = rises.argmax(axis=1)
    return Evaluations(line[rows, best], values[rows, best])


def _rises(at: Evaluations, probes: Array) -> Coroutine[tuple[Array, Array]]:
    """The values at (n, m, D) probes, and their gains over the n points."""
    values = (yield probes.reshape(-1, probes.shape[2])).reshape(probes.shape[:2])
    return values, values - at.log_f[:, None] + (barrier(probes) - barrier(at.u)[:, None])
