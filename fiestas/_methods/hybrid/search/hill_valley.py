"""Choose where to ascend from: points that seem to lie in the basin of an unknown peak.

A few points on the way to the nearest known peak, far cheaper than an ascent, tell whether a valley
lies between. This is the hill-valley test of Ursem (1999).
"""

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Peaks
from fiestas._methods.hybrid.search.approach import approach
from fiestas._methods.hybrid.search.ascent import barrier
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.peaks import amid, flanks, reach
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals.gaussian_fit import n_parameters


def choose_starts(
    found: Findings, random: Evaluations, fit: Fit, plan: Plan
) -> Coroutine[tuple[Evaluations, Rows]]:
    """The starts, and the rows of the archive that need not be tried again."""
    archive, peaks = found.archive, found.peaks
    rows = np.flatnonzero(
        ~archive.tried & (archive.log_f > -np.inf) & ~found.are_on_plateau(archive)
    )
    near = rows[amid(archive[rows], fit)]  # sampling sees to those that the proposal covers
    covered = near[fit.log_weight_ratio(archive[near]) < settings.COVERED_RATIO]
    odd = covered[_exception(flanks(peaks, archive[covered])[1])]
    rows = np.setdiff1d(rows, covered)
    untried = archive[rows]
    descent = flanks(peaks, untried)[1]
    raised = np.argsort(descent, kind="stable")[: np.count_nonzero(descent < settings.MAX_DESCENT)]
    is_maximum = archive.local_maxima()[rows]
    kinds = [
        raised[: plan.n_tested // 2],
        untried.highest(plan.n_tested, among=descent < 0.5),
        untried.highest(plan.n_tested, among=is_maximum),
    ]
    if not found.is_gentle:
        even = np.flatnonzero(np.isin(untried.log_f, found.census.kept.log_f))
        kinds.insert(0, even[_above_trend(untried[even], peaks)[: plan.n_tested]])
    rows, odd = np.append(odd, rows[_in_turn(kinds)]), np.append(odd, rows[_exception(descent)])
    hints = found.hints[found.hints.highest(settings.MAX_ASCENTS)]
    # The straight way from a narrow peak's basin may show no valley, so the best take their own.
    random = Evaluations.joined([archive[rows[: len(random) // 2]], random])
    random = yield from approach(random, peaks, found.rise)
    random = random[random.highest(len(random), among=~amid(random, fit))]
    tested = Evaluations.joined([hints, random, archive[rows]])
    if not len(tested):
        return tested, rows
    parted = yield from are_parted(tested, peaks, found.rise)
    hinted, strayed, parted = np.split(parted, np.cumsum([len(hints), len(random)]))
    parted |= np.isin(rows, odd)
    chosen = rows[parted][: plan.n_ascents]
    starts = Evaluations.joined([hints[hinted], random[strayed][:2], archive[chosen]])
    return starts, np.append(rows[~parted], chosen)


def shortlist(explored: Evaluations, peaks: Peaks, count: int) -> Evaluations:
    """Of more points than the archive can take, the `count` that stand out most."""
    if len(explored) <= count:
        return explored
    if not len(peaks):
        return explored[explored.highest(count)]
    descent = flanks(peaks, explored)[1]
    kinds = [np.argsort(descent, kind="stable"), explored.highest(count, among=descent < 0.5)]
    return explored[_in_turn([kind[:count] for kind in [*kinds, explored.highest(count)]])[:count]]


def _exception(descent: Array) -> Rows:
    """The most raised point, if the flanks are as predicted nearly everywhere else.

    It needs no valley: the way from a narrow peak's basin up a broad one may show none.
    """
    n_raised = np.count_nonzero(descent < settings.MAX_DESCENT)
    is_rare = 0 < n_raised < settings.EXCEPTIONAL * len(descent)
    return np.array([descent.argmin()]) if is_rare else np.arange(0)


def _above_trend(even: Evaluations, peaks: Peaks) -> Rows:
    """Rank the points by how far they stand above a quadratic through them all.

    The curvature at the top of a bent or skewed peak says little of its distant flanks.
    """
    ndim = even.u.shape[1]
    needed = settings.POINTS_PER_PARAMETER * n_parameters(ndim)
    if len(even) < needed or needed > settings.SHORTLIST:  # the fit costs as D^6
        return np.arange(0)
    depths = np.maximum(peaks.log_f.max() - even.log_f, 0) + reach(even)
    x, (i, j) = np.column_stack([np.ones(len(even)), even.u - 0.5]), np.triu_indices(ndim + 1)
    terms = x[:, i] * x[:, j] * (depths.min() / depths)[:, None]
    ratios = terms @ np.linalg.lstsq(terms.T @ terms, terms.sum(axis=0), rcond=None)[0]
    return np.argsort(-ratios, kind="stable")


def _in_turn(rankings: list[Rows]) -> Rows:
    """The first of each ranking, then the second of each, and so on, without repeats."""
    ranks = np.concatenate([np.arange(len(each)) for each in rankings])
    merged = np.concatenate(rankings)[np.argsort(ranks, kind="stable")]
    return merged[np.sort(np.unique(merged, return_index=True)[1])]


def are_parted(starts: Evaluations, peaks: Peaks, rise: float) -> Coroutine[Mask]:
    """Which of the points a valley parts from the nearest peak."""
    nearest = flanks(peaks, starts)[0]
    fractions = np.array(settings.VALLEY_PROBES)[:, None]
    path = starts.u[:, None] + fractions * (peaks.u[nearest] - starts.u)[:, None]
    probed = yield path.reshape(-1, path.shape[-1])
    along = np.column_stack([starts.log_f, probed.reshape(len(starts), -1), peaks.log_f[nearest]])
    along += barrier(np.hstack([starts.u[:, None], path, peaks.u[nearest, None]]))
    return np.asarray((along < np.maximum.accumulate(along, axis=1) - rise).any(axis=1))
