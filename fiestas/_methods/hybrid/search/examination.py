"""Learn from the highest peak how noisy, how symmetric and how rugged the integrand is."""

import math

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Peaks
from fiestas._methods.hybrid.search import copies, peaks, scans
from fiestas._methods.hybrid.search._clouds import within_peaks
from fiestas._methods.hybrid.search._newton import WALL
from fiestas._methods.hybrid.search._rows import highest, over, subset
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.shortlist import Shortlist
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._record import replace


def examine(found: Findings, log_mass: float, plan: Plan, rng: Random) -> Coroutine[Findings]:
    """Add that to the findings, with any copies of the peaks, and leads to others."""
    top = subset(found.peaks, found.peaks.highest(1))
    found = replace(found, examined=top.log_f.item(0), noise=(yield from _noise(top)))
    if found.are_on_plateau(top)[0]:
        return found
    if not found.is_gentle:
        found = yield from _with_symmetries(found, top, log_mass)
    lines, rugged = yield from scans.scan(top, found.infinite, plan.n_rungs, found.rise, rng)
    size = min(settings.WITHIN_PER_PARAMETER * n_parameters(len(found.origin)), plan.allowance)
    seen = [line.seen for line in lines]
    if size and not found.is_gentle:
        u = within_peaks(size, top, rng)
        seen.insert(0, Evaluations(u, (yield u)))
    others = Evaluations.joined([top[:0], *[line.maxima for line in lines]])
    others = peaks.off_top(others, found.peaks, found.rise)
    high = over(others.log_f, found.gentle_below)
    others = others[highest(others.log_f, settings.RIPPLE_STARTS, high)]
    explored = Evaluations.joined([top[:0], *seen])
    shortlist = Shortlist(found.peaks).extended(explored).points()
    return replace(
        found,
        archive=found.archive.extended(shortlist),
        hints=Evaluations.joined([found.hints, others]),
        rugged=[] if found.is_gentle else rugged,
        n_redrawn=0,
    )


def _noise(top: Peaks) -> Coroutine[float]:
    repeats = yield concatenated([top.u] * settings.SCAN)
    finite = take(repeats, over(repeats, -math.inf)).tolist()
    if not finite:
        return 0.0
    highest_value = max(finite)
    falls = [min(highest_value - each, WALL) for each in finite]
    return math.dist(falls, [sum(falls) / len(falls)] * len(falls)) / math.sqrt(len(falls))


def _with_symmetries(found: Findings, top: Peaks, log_mass: float) -> Coroutine[Findings]:
    """Those known already stay: an exchange that leaves this peak in place may move another.

    With more exchanges than axes the copies are very many. If a ridge joins them they get no patches
    of their own, and are only filed for the proposal to be checked against.
    """
    orders, images = yield from copies.symmetries(top, found.rise)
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
