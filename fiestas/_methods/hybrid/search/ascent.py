"""Ascend to a maximum of ln|f| by Newton's method, and measure the widths of the peak there.

Differences are taken along axes that the ascent keeps about one standard deviation long, which
makes it blind to the scale and tilt of the peak, and lets it step over noise and kinks.

What it maximises is ln|f| + sum ln u(1 - u). That barrier keeps it off the faces, gives flat
directions the width of the cube, and gives a singularity on a face a finite maximum.
"""

from functools import lru_cache

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search.peaks import are_on_top, flanks
from fiestas._numbers import Array
from fiestas._proposals.points import clipped

MIN_WIDTH = 1e-14  # some dozens of times the spacing of doubles
WALL = 1e100  # a fall this deep is a wall; a rise is cut to it, so that its square is finite
MIN_CURVATURE = 1e-14  # over the largest: less is lost to rounding


def ascend(start: Evaluations, known: Peaks, rise: float) -> Coroutine[Peaks]:
    """The one peak that is reached from a point, or none if that is the top of a `known` one."""
    u, log_f = start.u[0], float(start.log_f[0])
    repeats = np.append((yield np.array([u, u])), log_f)
    noise = float(np.ptp(repeats)) if repeats.min() > log_f - WALL else 0.0
    axes = np.diag(settings.STENCIL * np.minimum(u, 1 - u))
    if len(known):  # peaks are often alike, and long steps would cross ripples
        axes = np.diag(
            np.minimum(axes.diagonal(), known.cov[flanks(known, start)[0][0]].diagonal() ** 0.5)
        )
    stalls, most = 0, -np.inf
    for _ in range(settings.MAX_NEWTON_STEPS):
        old = axes
        step, axes, promise = yield from _newton(u, log_f, axes, noise)
        log_mass = log_f + float(np.linalg.slogdet(axes)[1])
        most = max(most, log_mass)
        # A peak that narrows faster than it rises is a pole, and must not be hit.
        is_pole = log_mass < most - 2 and np.linalg.svd(axes)[1][-1] < settings.POLE_WIDTH
        if is_pole or (
            _agree(old, axes, settings.AXES_TOLERANCE)
            and (promise < settings.MIN_GAIN or stalls > 1)
        ):
            break
        line = _line(u, step)
        values = yield line
        gains = values - log_f + (barrier(line) - barrier(u))
        best = int(gains.argmax())
        if gains[best] > 0:
            u, log_f = line[best], float(values[best])
            if are_on_top(Evaluations(line, values)[best : best + 1], known, rise)[0]:
                return known[:0]
        stalls = 0 if gains[best] > settings.MIN_GAIN + noise else stalls + 1
        if stalls == settings.MAX_STALLS or np.abs(axes).max() < MIN_WIDTH:
            break
    return (yield from _with_widths(u, log_f, axes, on_top=True))


def local_shape(u: Array, log_f: float, axes: Array) -> Coroutine[Peaks]:
    """The Gaussian that matches |f| about `u`, from a guess at its `axes`, without ascending."""
    for _ in range(settings.WIDTH_STEPS):
        old = axes
        _, axes, _ = yield from _newton(u, log_f, axes, 0.0)
        if _agree(old, axes, settings.SUSPECT_TOLERANCE):
            break
    return (yield from _with_widths(u, log_f, axes, on_top=False))


def barrier(u: Array) -> Array:
    """What an ascent adds to ln|f|, at points along the last axis."""
    return np.asarray(np.log(u * (1 - u)).sum(axis=-1))


def _newton(
    u: Array, log_f: float, axes: Array, noise: float
) -> Coroutine[tuple[Array, Array, float]]:
    """The Newton step, axes of one standard deviation as rows, and the gain that is promised."""
    steps = (settings.STENCIL + settings.NOISE_STENCIL * noise**0.5) * axes
    steps /= np.maximum(2 * (np.abs(steps) / np.minimum(u, 1 - u)).max(axis=1, keepdims=True), 1)
    values = yield clipped(u + _stencil(len(u)) @ steps)
    slope, bend = _differences(values - log_f, len(u))
    slope += steps @ (1 / u - 1 / (1 - u))
    # Taking every curvature as downward turns saddles and hollows into ground that it can leave.
    curvatures, directions = np.linalg.eigh(bend)
    bend = (directions * np.abs(curvatures)) @ directions.T
    bend += (steps * (u**-2 + (1 - u) ** -2)) @ steps.T
    curvatures, directions = np.linalg.eigh(bend)
    roots = np.sqrt(np.maximum(curvatures, MIN_CURVATURE * max(curvatures[-1], 1)))
    white = slope @ directions / roots
    step = (directions @ (white / roots)) @ steps
    # The symmetric root turns the axes as little as it can, so they stay parallel to walls.
    return step, (directions / roots) @ directions.T @ steps, 0.5 * float(white @ white)


@lru_cache
def _pairs(ndim: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(ndim, 1)


@lru_cache
def _stencil(ndim: int) -> Array:
    """Offsets: each axis forward, each backward, and each pair forward."""
    eye, (first, second) = np.eye(ndim), _pairs(ndim)
    return np.concatenate([eye, -eye, eye[first] + eye[second]])


def _differences(rises: Array, ndim: int) -> tuple[Array, Array]:
    """The gradient and minus the Hessian, in stencil steps, from the rises over the stencil.

    At a wall it holds still along that axis, and takes the step for the width.
    """
    clear = rises > -WALL
    rises = np.where(clear, np.minimum(rises, WALL), 0)
    forward, backward, across = rises[:ndim], rises[ndim : 2 * ndim], rises[2 * ndim :]
    both, (first, second) = clear[:ndim] & clear[ndim : 2 * ndim], _pairs(ndim)
    bend = np.diag(np.where(both, -forward - backward, 1))
    mixed = (forward[first] + forward[second] - across) * (both[first] & both[second])
    bend[first, second] = bend[second, first] = mixed * clear[2 * ndim :]
    return both * (forward - backward) / 2, bend


def _agree(old: Array, new: Array, tolerance: float) -> bool:
    """Whether the axes have kept their lengths, so that the stencil was of the right size."""
    ratio = (np.abs(new).sum(axis=1) + MIN_WIDTH) / (np.abs(old).sum(axis=1) + MIN_WIDTH)
    return bool(max(ratio.max(), 1 / ratio.min()) < tolerance)


def _line(u: Array, step: Array) -> Array:
    """Points along `step`, none of which goes all the way to a face."""
    room = settings.TO_FACE * np.where(step > 0, 1 - u, u)
    step = step / max(float((np.abs(step) / room).max()), 1)
    return clipped(u + np.clip(np.multiply.outer(settings.STRIDES, step), -room, room))


def _with_widths(u: Array, log_f: float, axes: Array, on_top: bool) -> Coroutine[Peaks]:
    """Stretch each axis until ln|f| falls along it as a Gaussian's would.

    The curvature at the top says little of a cusp, a plateau or a bent ridge. Newton's method may
    also have stalled there, so a probe that is clearly higher is taken, as in a compass search.
    """
    reach, most, stretches = settings.WIDTH_PROBE, settings.AXES_TOLERANCE, 0
    for _ in range(settings.MAX_NEWTON_STEPS):
        probes = clipped(np.concatenate([u + reach * axes, u - reach * axes]))
        values = yield probes
        sides = (values - log_f + (barrier(probes) - barrier(u))).reshape(2, -1)
        if on_top and sides.max() > settings.CLEAR_RISE:
            line = _line(u, reach * ((sides[0] > 0) * 1.0 - (sides[1] > 0)) @ axes)
            probes, values = np.concatenate([probes, line]), np.append(values, (yield line))
            best = (values + barrier(probes)).argmax()
            u, log_f = probes[best], float(values[best])
            continue
        fall = -sides.max(axis=0)
        if not on_top:  # the slope cancels in the mean of the two sides
            fall = np.where(np.isfinite(sides).all(axis=0), -sides.mean(axis=0), fall)
        widths = np.sqrt(np.clip(fall / (reach**2 / 2), most**-2 if on_top else 1, most**2)) ** -1
        if np.abs(np.log2(widths)).max() < 0.5 or stretches == settings.WIDTH_STEPS:
            break
        stretches += 1
        axes = axes * widths[:, None]
    cov = axes.T @ axes + MIN_WIDTH**2 * np.eye(len(u))
    return Peaks(u[None], np.array([log_f]), cov[None])
