"""Scan each axis through the highest peak, to learn which are rugged and how finely.

Along one axis no other coordinate can mask a valley. A frequency or a period shows hundreds of
maxima, and is then drawn afresh many times, together with the coordinates that only matter at the
right frequency, such as a phase.
"""

from collections.abc import Sequence

import numpy as np

from fiestas._kernels._arrays import concatenated, rows_where, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search import _turns
from fiestas._methods.hybrid.search._scatter import JITTER
from fiestas._methods.hybrid.search.batching import together
from fiestas._methods.hybrid.search.exploration import favouring_high
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals.points import clipped
from fiestas._record import Record
from fiestas._weights import resample

LAST_RUNG = 32 * JITTER  # any nearer to a face, the jitter shuffles the rungs into ripples


class RuggedAxis(Record):
    axis: int
    edges: Array  # of its basins, from 0 to 1
    free: Mask  # the other coordinates that may be anything, once this one is off the peak
    n_basins: float  # in the space of them all


class Line(Record):
    """Points along an axis, in order."""

    seen: Evaluations
    turns: Rows  # the maxima, and by turns with them the minima

    @property
    def n_maxima(self) -> int:
        return (len(self.turns) + 1) // 2

    @property
    def maxima(self) -> Evaluations:
        return self.seen[self.turns[::2]]

    @property
    def is_rugged(self) -> bool:
        return self.n_maxima > 2  # an angle alone gives two

    def edges(self, axis: int) -> Array:
        return np.concatenate([[0], self.seen.u[self.turns[1::2], axis], [1]])


def scan(
    top: Evaluations, infinite: Mask, most_rungs: int, rise: float, rng: Random
) -> Coroutine[tuple[list[Line], list[RuggedAxis]]]:
    """The line along each axis through `top`, and the axes that are rugged."""
    ladders = _ladders(infinite, most_rungs)
    lines = yield from together([_line(top, d, each, rise, rng) for d, each in enumerate(ladders)])
    axes = [d for d, line in enumerate(lines) if line.is_rugged]
    if len(lines) < len(infinite) or not axes:
        return lines, []
    counts = np.array([line.n_maxima for line in lines], dtype=float)
    frees = yield from together([_free(top.u[0], d, rise, rng) for d in axes])
    return lines, [
        RuggedAxis(d, lines[d].edges(d), free, counts[d] * np.minimum(counts[free], 2).prod())
        for d, free in zip(axes, frees, strict=False)
    ]


def _ladders(infinite: Mask, most_rungs: int) -> list[Array]:
    """More places on each axis: an infinite limit packs all the far scales against its face."""
    n_infinite = len(rows_where(infinite))
    if not n_infinite:
        return [np.empty(0)] * len(infinite)
    count = min(settings.RUNGS, most_rungs // n_infinite)
    rungs = np.abs([[0], [1]] - LAST_RUNG ** (np.arange(1, count) / max(count, 1)) / 2)
    # The end of a half-line has the small scales, and a peak there shows on a few rungs.
    sparse = rungs[:, :: -settings.RUNG_STRIDE]
    return [np.append(rungs[ends], sparse[ends[::-1] & ~ends]) for ends in infinite]


def redrawn(size: int, peaks: Peaks, rugged: Sequence[RuggedAxis], rng: Random) -> Array:
    """High peaks, with a rugged coordinate drawn afresh: as often in each of its basins."""
    u = take(peaks.u, favouring_high(size, peaks, rng))
    efforts = np.minimum([each.n_basins for each in rugged], settings.LONGEST)
    which = resample(efforts, size, rng)
    fresh = np.array([each.free for each in rugged])[which]
    fresh &= rng.random(u.shape) < 2 * rng.random((size, 1))
    u = np.where(fresh, rng.random(u.shape), u)
    for i, each in enumerate(rugged):
        rows = np.flatnonzero(which == i)
        lots = (np.arange(len(rows)) + rng.random(len(rows))) / max(len(rows), 1)
        u[rows, each.axis] = np.interp(lots, np.linspace(0, 1, len(each.edges)), each.edges)
    return clipped(u)


def _line(top: Evaluations, axis: int, rungs: Array, rise: float, rng: Random) -> Coroutine[Line]:
    """Halve the gaps wherever the values turn within a few points, until every ripple shows."""
    new = concatenated([_turns.stratified(settings.SCAN, rng), rungs])
    at, log_f, n_before = top.u[:, axis], top.log_f, 1
    while len(new) and len(at) < settings.LONGEST_SCAN:
        new = clipped(new)
        at, log_f = _turns.merged(at, log_f, new, (yield _turns.on_axis(top.u, axis, new)))
        turns = _turns.turning_points(log_f, rise)
        n_maxima = (len(turns) + 1) // 2
        everywhere = n_before < n_maxima and len(at) < settings.COARSE_SCAN  # a run may be luck
        new, n_before = _turns.halving(at, turns, everywhere, rng), n_maxima
    return Line(Evaluations(_turns.on_axis(top.u, axis, at), log_f), turns)


def _free(top: Array, axis: int, rise: float, rng: Random) -> Coroutine[Mask]:
    """The coordinates whose redrawing costs no more, once `axis` is redrawn too."""
    ndim = len(top)
    fresh = np.eye(ndim, dtype=bool)
    fresh[:, axis] = True
    u = np.where(fresh[:, None], clipped(rng.random((settings.SCAN, ndim))), top)
    values = np.sort((yield u.reshape(-1, ndim)).reshape(ndim, -1), axis=1)
    free = values[:, settings.SCAN // 2] >= values[axis, settings.SCAN // 4] - rise
    return np.asarray(free & (np.arange(ndim) != axis))
