"""Learn from the highest peak how noisy, how symmetric and how rugged the integrand is."""

import math

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search import copies, peaks, scans
from fiestas._methods.hybrid.search._clouds import within_peaks
from fiestas._methods.hybrid.search._flanks import are_level
from fiestas._methods.hybrid.search._newton import WALL
from fiestas._methods.hybrid.search._rows import highest, over, subset
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.shortlist import Shortlist
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._numbers import Array, Rows
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._record import replace


def examine(found: Findings, log_mass: float, plan: Plan, rng: Random) -> Coroutine[Findings]:
    """Add that to the findings, with any copies of the peaks, and leads to others."""
    top = subset(found.peaks, found.peaks.highest(1))
    is_flat = found.are_on_plateau(top)[0]
    if is_flat or found.is_gentle:
        found = _with_noise(found, top, (yield _repeats(top)))
        within = found.hints[:0]
    else:
        found, within = yield from _about_top(found, top, log_mass, plan, rng)
    if is_flat:
        return found
    lines, rugged = yield from scans.scan(top, found.infinite, plan.n_rungs, found.rise, rng)
    others = Evaluations.joined([top[:0], *[line.maxima for line in lines]])
    others = peaks.off_top(others, found.peaks, found.rise)
    high = over(others.log_f, found.gentle_below)
    others = others[highest(others.log_f, settings.RIPPLE_STARTS, high)]
    explored = Evaluations.joined([within, *[line.seen for line in lines]])
    shortlist = Shortlist(found.peaks).extended(explored).points()
    return replace(
        found,
        archive=found.archive.extended(shortlist),
        hints=Evaluations.joined([found.hints, others]),
        rugged=[] if found.is_gentle else rugged,
        n_redrawn=0,
    )


def _about_top(
    found: Findings, top: Peaks, log_mass: float, plan: Plan, rng: Random
) -> Coroutine[tuple[Findings, Evaluations]]:
    """One batch tells the noise and the symmetries, and gives points within the peak."""
    size = min(settings.WITHIN_PER_PARAMETER * n_parameters(len(found.origin)), plan.allowance)
    (orders, u), within = copies.exchanged(top), within_peaks(size, top, rng)
    values = yield concatenated([_repeats(top), u, within])
    first, second = settings.SCAN, settings.SCAN + len(u)
    found, images = _with_noise(found, top, values[:first]), Evaluations(u, values[first:second])
    orders = take(orders, are_level(images, top, found.rise))
    found = yield from _with_symmetries(found, top, orders, images, log_mass)
    return found, Evaluations(within, values[second:])


def _repeats(top: Peaks) -> Array:
    return top.u.repeat(settings.SCAN, axis=0)


def _with_noise(found: Findings, top: Peaks, repeats: Array) -> Findings:
    return replace(found, examined=top.log_f.item(0), noise=_noise(repeats))


def _noise(repeats: Array) -> float:
    finite = take(repeats, over(repeats, -math.inf)).tolist()
    if not finite:
        return 0.0
    highest_value = max(finite)
    falls = [min(highest_value - each, WALL) for each in finite]
    return math.dist(falls, [sum(falls) / len(falls)] * len(falls)) / math.sqrt(len(falls))


def _with_symmetries(
    found: Findings, top: Peaks, orders: Rows, images: Evaluations, log_mass: float
) -> Coroutine[Findings]:
    """Those known already stay: an exchange that leaves this peak in place may move another.

    With more exchanges than axes the copies are very many. If a ridge joins them they get no patches
    of their own, and are only filed for the proposal to be checked against.
    """
    if len(orders) > orders.shape[1] and (yield from copies.is_on_ridge(top, orders, found.rise)):
        orbit = yield from copies.with_copies(top, top, orders, found.rise)
        return replace(found, archive=found.archive.extended([images, orbit[1:]]))
    if not len(orders) and not len(found.symmetries):
        return replace(found, archive=found.archive.extended([images]))
    known = found.symmetries.reshape(-1, orders.shape[1])
    orders = np.unique(np.concatenate([orders, known]), axis=0)
    leads = peaks.significant(found.peaks, log_mass)
    every = yield from copies.with_copies(found.peaks, leads, orders, found.rise)
    return replace(found, archive=found.archive.extended([images]), peaks=every, symmetries=orders)
