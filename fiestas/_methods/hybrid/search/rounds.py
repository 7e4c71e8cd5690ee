"""One round of the search."""

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Patch, Peaks
from fiestas._methods.hybrid.search import copies, hill_valley, peaks, scattering
from fiestas._methods.hybrid.search._rows import others, over, subset, under, unmarked
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.batching import attempt, together
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.examination import examine
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.patches import fit_patch
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._proposals.sobol import Stream
from fiestas._record import replace


def search(
    found: Findings, fit: Fit, plan: Plan, even: Stream, threads: int = 1
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Explore, ascend from the points that promise a new peak, and fit a patch to each of those."""
    n_known = len(found.peaks)
    if found.has_new_top:
        found = yield from attempt(examine(found, fit.log_mass, plan, even.rng), found)
    stage = scattering.scatter(found, plan, even, threads)
    found, random = yield from attempt(stage, (found, found.hints[:0]))
    found = yield from attempt(_climb(found, random, fit, plan, threads), found)
    weighed, patches = yield from attempt(_weigh(found, n_known, fit, even.rng), (found, []))
    if n_known or not _has_failed(found, patches):
        return weighed, patches
    rescue = _with_bulk(weighed, patches, found.census, plan, even.rng)
    return (yield from attempt(rescue, (weighed, patches)))


def _has_failed(found: Findings, patches: list[Patch]) -> bool:
    """Whether the first peak says so little of the mass that its patch rests on a few points."""
    ndim = len(found.origin)
    if found.is_gentle or not len(found.peaks) or ndim < settings.MIN_ANNEALED_NDIM:
        return False
    ess = sum(p.efficiency for p in patches) * settings.POINTS_PER_PARAMETER * n_parameters(ndim)
    return ess < settings.ANNEALED_ESS * ndim


def _with_bulk(
    found: Findings, patches: list[Patch], uncounted: Census, plan: Plan, rng: Random
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Add what annealing finds. The first peak stays only if it is higher, or holds some mass.

    The two may well be one hill, so the census counts only the heavier.
    """
    from fiestas._methods.hybrid.search.annealing import anneal

    outcome = yield from anneal(len(found.origin), plan.n_annealed, rng)
    if outcome is None:
        return found, patches
    bulk, patch = outcome
    shortfall = patch.log_mass - max((each.log_mass for each in patches), default=-np.inf)
    if found.peaks.log_f[0] < bulk.log_f[0] + found.rise and shortfall > settings.WEIGHTY:
        found, patches = replace(found, peaks=bulk[:0]), []
    return replace(
        found,
        peaks=Peaks.joined([found.peaks, bulk]),
        archive=found.archive.extended([bulk], tried=True),
        census=uncounted.with_peaks(bulk, [patch.log_mass]) if shortfall > 0 else found.census,
    ), [*patches, patch]


def _climb(
    found: Findings, random: Evaluations, fit: Fit, plan: Plan, threads: int
) -> Coroutine[Findings]:
    archive, known, rise = found.archive, found.peaks, found.rise
    if len(known):
        starts, tried = yield from hill_valley.choose_starts(found, random, fit, plan, threads)
        found = replace(found, hints=found.hints[:0])
    else:
        tried = archive.highest(1)
        starts = archive[tried]
    found = replace(found, archive=archive.marked(tried))
    ends = yield from together([ascend(starts[i : i + 1], known, rise) for i in range(len(starts))])
    if not any(map(len, ends)):
        return found
    reached = Peaks.joined(ends)
    if len(known):
        reached = yield from _true_peaks(reached, known, fit.log_mass, rise)
    every = peaks.with_maxima(known, reached, rise)
    if len(found.symmetries):
        new = peaks.significant(every[len(known) :], fit.log_mass)
        every = yield from copies.with_copies(every, new, found.symmetries, rise)
    return replace(found, peaks=every)


def _true_peaks(reached: Peaks, known: Peaks, log_mass: float, rise: float) -> Coroutine[Peaks]:
    """An ascent may stall on a flank, and the census would take that for a basin."""
    slight = under(reached.log_mass, peaks.negligible(reached, log_mass))
    if not len(slight):
        return reached
    parted = yield from hill_valley.are_parted(reached[slight], known, rise)
    return subset(reached, others(take(slight, unmarked(parted)), len(reached)))


def _weigh(
    found: Findings, n_known: int, fit: Fit, rng: Random
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Fit a patch to each new peak that needs one, and look beyond the faces that it meets."""
    if len(found.peaks) == n_known:
        return found, []
    new = found.peaks[n_known:] if n_known else found.peaks
    apart = peaks.apart(new, fit, found.is_gentle)
    least, census = peaks.negligible(new, fit.log_mass), found.census
    weighty, slight = over(new.log_mass, least, apart), under(new.log_mass, least, apart)
    patches: list[Patch] = []
    if len(weighty):
        wanted = subset(new, weighty)
        if len(beyond := (yield from copies.across_faces(wanted, found.peaks))):
            found = replace(found, hints=Evaluations.joined([found.hints, beyond]))
        patches = yield from together([_patch(wanted, i, found, rng) for i in range(len(wanted))])
        own = peaks.off_ridges(wanted, patches, census.peaks, found.rise)
        census = census.with_peaks(subset(wanted, own), [patches[i].log_mass for i in own.tolist()])
    if len(slight):
        census = census.with_peaks(new[slight], [-np.inf] * len(slight))
    n_tested = 0 if found.has_new_top else len(found.census.peaks)
    if len(census.peaks) > 1:
        census = yield from attempt(_without_stalls(census, n_tested, found.rise), census)
    return replace(found, archive=found.archive.extended([new], tried=True), census=census), patches


def _patch(wanted: Peaks, row: int, found: Findings, rng: Random) -> Coroutine[Patch]:
    start = wanted if len(wanted) == 1 else wanted[row : row + 1]
    return fit_patch(start, rng, known=found.peaks, rise=found.rise)


def _without_stalls(census: Census, n_tested: int, rise: float) -> Coroutine[Census]:
    """Drop the maxima that no valley parts from the highest: their ascents stalled on its kinks."""
    top = census.peaks.highest(1)
    rows = others(concatenated([np.arange(n_tested), top]), len(census.peaks))
    if not len(rows):
        return census
    parted = yield from hill_valley.are_parted(census.peaks[rows], census.peaks[top], rise)
    return census.without(take(rows, unmarked(parted)))
