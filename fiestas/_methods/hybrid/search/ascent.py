"""Ascend to a maximum of ln|f| by Newton's method, and measure the widths of the peak there.

Differences are taken along axes that the ascent keeps about one standard deviation long, which
makes it blind to the scale and tilt of the peak, and lets it step over noise and kinks.

What it maximises is ln|f| + sum ln u(1 - u). That barrier keeps it off the faces, gives flat
directions the width of the cube, and gives a singularity on a face a finite maximum.
"""

import math

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search import _newton, _probes
from fiestas._methods.hybrid.search._flanks import are_on_top, flanks
from fiestas._numbers import Array


def ascend(start: Evaluations, known: Peaks, rise: float) -> Coroutine[Peaks]:
    """The one peak that is reached from a point, or none if that is the top of a `known` one."""
    at, u, log_f = start, start.u[0], start.log_f.item(0)
    # Peaks are often alike, and long steps would cross ripples.
    axes = _newton.first_axes(u, known.cov[flanks(known, at)[0].item(0)] if len(known) else None)
    points, steps = _newton.stencil(u, axes, settings.STENCIL)
    values = yield concatenated([at.u, at.u, points])
    repeats, values = [log_f, *values[:2].tolist()], values[2:]
    noise = max(repeats) - min(repeats) if min(repeats) > log_f - _newton.WALL else 0.0
    length = settings.STENCIL + settings.NOISE_STENCIL * math.sqrt(noise)
    stalls, most = 0, -math.inf
    for n_steps in range(settings.MAX_NEWTON_STEPS):
        if n_steps or length > 1.1 * settings.STENCIL:  # without noise, the first stencil serves
            points, steps = _newton.stencil(u, axes, length)
            values = yield points
        old, (step, axes, promise) = axes, _newton.newton_step(u, log_f, steps, values)
        log_mass = log_f + _newton.log_volume(axes)
        most = max(most, log_mass)
        # A peak that narrows faster than it rises is a pole, and must not be hit.
        if log_mass < most - 2 and _newton.least_width(axes) < settings.POLE_WIDTH:
            break
        has_ended = promise < settings.MIN_GAIN or stalls > 1
        if has_ended and _probes.agree(old, axes, settings.AXES_TOLERANCE):
            break
        line = _probes.line(u, step)
        best, gain = _probes.best(u, log_f, line, (yield line))
        if gain > 0:
            at, u, log_f = best, best.u[0], best.log_f.item(0)
            if len(known) and are_on_top(at, known, rise)[0]:
                return known[:0]
        stalls = 0 if gain > settings.MIN_GAIN + noise else stalls + 1
        if stalls == settings.MAX_STALLS or _probes.have_vanished(axes):
            break
    return (yield from _with_widths(at, axes, on_top=True))


def local_shape(u: Array, log_f: float, axes: Array) -> Coroutine[Peaks]:
    """The Gaussian that matches |f| about `u`, from a guess at its `axes`, without ascending."""
    for _ in range(settings.WIDTH_STEPS):
        old, (points, steps) = axes, _newton.stencil(u, axes, settings.STENCIL)
        axes = _newton.newton_step(u, log_f, steps, (yield points))[1]
        if _probes.agree(old, axes, settings.SUSPECT_TOLERANCE):
            break
    return (yield from _with_widths(Evaluations(u[None], np.array([log_f])), axes, on_top=False))


def _with_widths(at: Evaluations, axes: Array, on_top: bool) -> Coroutine[Peaks]:
    """Stretch each axis until ln|f| falls along it as a Gaussian's would.

    The curvature at the top says little of a cusp, a plateau or a bent ridge. Newton's method may
    also have stalled there, so a probe that is clearly higher is taken, as in a compass search.
    """
    stretches = 0
    for _ in range(settings.MAX_NEWTON_STEPS):
        u, log_f = at.u[0], at.log_f.item(0)
        probes = _probes.compass(u, axes)
        values = yield probes
        gains = _probes.gains(u, log_f, probes, values)
        if on_top and maximum(gains) > settings.CLEAR_RISE:
            line = _probes.line(u, _probes.uphill(axes, gains))
            values = concatenated([values, (yield line)])
            at = _probes.best(u, log_f, concatenated([probes, line]), values)[0]
            continue
        stretched = _probes.stretched(axes, gains, on_top)
        if stretched is None or stretches == settings.WIDTH_STEPS:
            break
        axes, stretches = stretched, stretches + 1
    return Peaks(at.u, at.log_f, _probes.covariance(axes))
