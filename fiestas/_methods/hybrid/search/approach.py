"""Bring many points most of the way up their peaks, at little cost.

Far from every peak, the rise along the other axes hides a valley along a few. So the points first go
uphill by steepest ascent, in the metric of a known peak: D calls a step, where Newton's takes D^2 / 2.
"""

from fiestas._kernels._arrays import take
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Peaks
from fiestas._methods.hybrid.search import _paths
from fiestas._methods.hybrid.search._flanks import amid, flanks
from fiestas._methods.hybrid.search._rows import others, over, subset, unmarked
from fiestas._methods.hybrid.search.peaks import off_top
from fiestas._numbers import Array


def most_calls(ndim: int) -> int:
    """That one point can take."""
    return settings.APPROACH_STEPS * (ndim + len(_paths.STRIDES)) + ndim + 1


def approach(starts: Evaluations, peaks: Peaks, fit: Fit, rise: float) -> Coroutine[Evaluations]:
    """Where the points get to, less those that come to a known top or amid the Gaussians."""
    stalled, moving = [], off_top(starts, peaks, rise)
    for _ in range(settings.APPROACH_STEPS):
        if not len(moving):
            break
        moved, gains = yield from _step(moving, peaks)
        gained = over(gains, rise)
        if len(gained) < len(moving):
            stalled.append(_astray(moving[others(gained, len(moving))], peaks, fit, rise))
        moving = _astray(subset(moved, gained), peaks, fit, rise)
    ends = Evaluations.joined([*stalled, moving])
    return _astray((yield from _crossed(ends, peaks)), peaks, fit, rise) if len(ends) else ends


def _astray(at: Evaluations, peaks: Peaks, fit: Fit, rise: float) -> Evaluations:
    return off_top(subset(at, unmarked(amid(at, fit))), peaks, rise)


def _crossed(at: Evaluations, peaks: Peaks) -> Coroutine[Evaluations]:
    """Each point with those coordinates of the nearest peak that raise it: all that a rival shares."""
    tops = take(peaks.u, flanks(peaks, at)[0])
    probes = _paths.crossings(at, tops)
    u = _paths.crossed(at, tops, _paths.rises(at, probes, (yield probes)))
    return _paths.higher(at, u, (yield u))


def _step(at: Evaluations, peaks: Peaks) -> Coroutine[tuple[Evaluations, Array]]:
    """The best point along the gradient from each, and its gain."""
    axes = _paths.metric(at, peaks)
    probes = _paths.nudged(at, axes)
    line = _paths.steepest(at, axes, _paths.rises(at, probes, (yield probes)))
    values = yield line
    return _paths.best_probes(line, values, _paths.rises(at, line, values))
