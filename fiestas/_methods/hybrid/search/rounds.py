"""One round of the search."""

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Patch, Peaks
from fiestas._methods.hybrid.search import approach, copies, exploration, hill_valley, peaks, scans
from fiestas._methods.hybrid.search.annealing import anneal
from fiestas._methods.hybrid.search.ascent import ascend
from fiestas._methods.hybrid.search.batching import attempt, together
from fiestas._methods.hybrid.search.census import Census
from fiestas._methods.hybrid.search.examination import examine
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.patches import fit_patch
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._numbers import Array
from fiestas._proposals.gaussian_fit import n_parameters
from fiestas._proposals.sobol import Stream
from fiestas._record import replace


def exploring_points(found: Findings, size: int, even: Stream) -> Array:
    """Points of every kind, to fill batches with."""
    return np.concatenate([_led(found, size - size // 4, even.rng), even.take(size // 4)])


def search(
    found: Findings, fit: Fit, plan: Plan, even: Stream
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Explore, ascend from the points that promise a new peak, and fit a patch to each of those."""
    n_known = len(found.peaks)
    if found.has_new_top:
        found = yield from attempt(examine(found, fit.log_mass, plan, even.rng), found)
    found, random = yield from attempt(_explore(found, plan, even), (found, found.hints[:0]))
    found = yield from attempt(_climb(found, random, fit, plan), found)
    weighed, patches = yield from attempt(_weigh(found, n_known, fit, even.rng), (found, []))
    if n_known or not _has_failed(found, patches):
        return weighed, patches
    stage = _with_bulk(weighed, patches, found.census, plan, even.rng)
    return (yield from attempt(stage, (weighed, patches)))


def _has_failed(found: Findings, patches: list[Patch]) -> bool:
    """Whether the first peak says so little of the mass that its patch rests on a few points."""
    ndim = len(found.origin)
    if found.is_gentle or not len(found.peaks) or ndim < settings.MIN_ANNEALED_NDIM:
        return False
    ess = sum(p.efficiency for p in patches) * settings.POINTS_PER_PARAMETER * n_parameters(ndim)
    return ess < settings.ANNEALED_ESS * ndim


def _with_bulk(
    found: Findings, patches: list[Patch], uncounted: Census, plan: Plan, rng: np.random.Generator
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Add what annealing finds. The first peak stays only if it is higher, or holds some mass.

    The two may well be one hill, so the census counts only the heavier.
    """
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


def _explore(found: Findings, plan: Plan, even: Stream) -> Coroutine[tuple[Findings, Evaluations]]:
    """Scatter points. Give also some of the even ones, to start from wherever they are."""
    wanted = np.array([plan.n_even, plan.n_led, plan.n_redrawn * bool(found.rugged)])
    census, explored, random = found.census, found.hints[:0], found.hints[:0]
    n_blocks = -(-wanted.sum() // settings.BLOCK)
    for n_even, n_led, n_redrawn in (wanted // max(n_blocks, 1),) * n_blocks:
        parts = [even.take(n_even), _led(found, n_led, even.rng)]
        if n_redrawn:
            parts.append(scans.redrawn(n_redrawn, found.peaks, found.rugged, even.rng))
        if len(found.peaks) > 1:
            size = min(settings.DIFFERENCES * len(found.peaks), plan.allowance) // n_blocks
            parts.append(exploration.by_differences(size, found.peaks, even.rng))
        u = np.concatenate(parts)
        seen = Evaluations(u, (yield u))
        census, random = census.with_points(seen[:n_even]), seen[:n_even]
        explored = Evaluations.joined([explored, seen])
        explored = hill_valley.shortlist(explored, found.peaks, settings.SHORTLIST)
    archive, n_redrawn = found.archive.extended([explored]), found.n_redrawn + int(wanted[-1])
    found = replace(found, archive=archive, census=census, n_redrawn=n_redrawn)
    count = min(settings.RANDOM_STARTS, plan.allowance // approach.most_calls(len(found.origin)))
    sloping = (random.log_f > -np.inf) & ~found.are_on_plateau(random)
    return found, random[sloping][: 0 if found.is_gentle else count]


def _led(found: Findings, size: int, rng: np.random.Generator) -> Array:
    leads = peaks.significant(found.peaks, -np.inf)
    return exploration.explore(size, leads, found.origin, rng)


def _climb(found: Findings, random: Evaluations, fit: Fit, plan: Plan) -> Coroutine[Findings]:
    archive, known, rise = found.archive, found.peaks, found.rise
    if len(known):
        starts, tried = yield from hill_valley.choose_starts(found, random, fit, plan)
        found = replace(found, hints=found.hints[:0])
    else:
        tried = archive.highest(1)
        starts = archive[tried]
    ascents = [ascend(starts[i : i + 1], known, rise) for i in range(len(starts))]
    reached = Peaks.joined([known[:0], *(yield from together(ascents))])
    # An ascent may stall on a flank, and the census would take that for a basin.
    is_peak = peaks.are_significant(reached, fit.log_mass) | (len(known) == 0)
    if not is_peak.all():
        is_peak[~is_peak] = yield from hill_valley.are_parted(reached[~is_peak], known, rise)
    every = peaks.with_maxima(known, reached[is_peak], rise)
    new = peaks.significant(every[len(known) :], fit.log_mass)
    every = yield from copies.with_copies(every, new, found.symmetries, rise)
    return replace(found, archive=archive.marked(tried), peaks=every)


def _weigh(
    found: Findings, n_known: int, fit: Fit, rng: np.random.Generator
) -> Coroutine[tuple[Findings, list[Patch]]]:
    """Fit a patch to each new peak that needs one, and look beyond the faces that it meets."""
    new = found.peaks[n_known:]
    if not len(new):
        return found, []
    matters = peaks.are_significant(new, fit.log_mass)
    apart = peaks.are_apart(new, fit)
    if found.is_gentle:
        apart &= fit.log_weight_ratio(new) > settings.COVERED_RATIO
    wanted, slight = new[matters & apart], new[apart & ~matters]
    beyond = yield from copies.across_faces(wanted, found.peaks)
    higher = (found.peaks[found.peaks.log_f > top + found.rise] for top in wanted.log_f)
    patches = yield from together(
        [fit_patch(wanted[i : i + 1], rng, higher=each) for i, each in enumerate(higher)]
    )
    wanted = wanted[: len(patches)]
    own = ~peaks.are_on_ridge(wanted, patches, found.census.peaks, found.rise)
    census = found.census.with_peaks(wanted[own], np.array([p.log_mass for p in patches])[own])
    census = census.with_peaks(slight, np.full(len(slight), -np.inf))
    n_tested = 0 if found.has_new_top else len(found.census.peaks)
    found = replace(
        found,
        archive=found.archive.extended([new], tried=True),
        census=(yield from attempt(_without_stalls(census, n_tested, found.rise), census)),
        hints=Evaluations.joined([found.hints, beyond]),
    )
    return found, patches


def _without_stalls(census: Census, n_tested: int, rise: float) -> Coroutine[Census]:
    """Drop the maxima that no valley parts from the highest: their ascents stalled on its kinks."""
    top = census.peaks.highest(1)
    rows = np.setdiff1d(np.arange(n_tested, len(census.peaks)), top)
    if not len(rows):
        return census
    parted = yield from hill_valley.are_parted(census.peaks[rows], census.peaks[top], rise)
    return census.without(rows[~parted])
