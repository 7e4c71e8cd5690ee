"""Choose where to ascend from: points that seem to lie in the basin of an unknown peak.

A few points on the way to the nearest known peak, far cheaper than an ascent, tell whether a valley
lies between. This is the hill-valley test of Ursem (1999).
"""

import math
from functools import partial

from fiestas._kernels._arrays import concatenated, rows_where, take
from fiestas._kernels._vector import maximum
from fiestas._kernels.threads import in_parts
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Coroutine, Evaluations, Fit, Peaks
from fiestas._methods.hybrid.search import _paths, _rows
from fiestas._methods.hybrid.search._flanks import amid, flanks, reach
from fiestas._methods.hybrid.search._rows import highest, lowest, under, unmarked
from fiestas._methods.hybrid.search._standing import RAISED
from fiestas._methods.hybrid.search.approach import approach
from fiestas._methods.hybrid.search.findings import Findings
from fiestas._methods.hybrid.search.stopping import Plan
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals.gaussian_fit import n_parameters


def choose_starts(
    found: Findings, random: Evaluations, fit: Fit, plan: Plan, threads: int = 1
) -> Coroutine[tuple[Evaluations, Rows]]:
    """The starts, and the rows of the archive that need not be tried again."""
    archive, peaks, hints = found.archive, found.peaks, found.hints
    rows, odd = _candidates(found, fit, plan.n_tested, threads)
    if len(hints):
        hints = hints[hints.highest(settings.MAX_ASCENTS)]
    if len(random):
        # The straight way from a narrow peak's basin may show no valley, so the best take their own.
        random = Evaluations.joined([archive[rows[: len(random) // 2]], random])
        random = yield from approach(random, peaks, fit, found.rise)
        random = random[highest(random.log_f, len(random))]
    tested = Evaluations.joined([hints, random, archive[rows]])
    if not len(tested):
        return tested, rows
    parted = yield from are_parted(tested, peaks, found.rise)
    first, second = len(hints), len(hints) + len(random)
    chosen, closed = _rows.sorted_out(rows, parted[second:], odd, plan.n_ascents)
    if not second:
        return archive[chosen], closed
    strayed = random[rows_where(parted[first:second])[:2]]
    return Evaluations.joined([hints[parted[:first]], strayed, archive[chosen]]), closed


def _candidates(found: Findings, fit: Fit, count: int, threads: int = 1) -> tuple[Rows, Rows]:
    """The rows of the archive to test, up to `count` of each kind; and those that need no valley."""
    archive, peaks = found.archive, found.peaks
    rows = _rows.over(archive.log_f, -math.inf, unmarked(archive.tried))
    rows = unmarked(found.are_on_plateau(archive), rows)
    if not len(rows):
        return rows, rows
    at = Evaluations(take(archive.u, rows), take(archive.log_f, rows))
    n_parts = len(at) // settings.SHORTLIST
    covered = rows_where(in_parts(partial(_are_covered, fit), [at], n_parts, threads))
    rest, descent = _rows.others(covered, len(rows)), flanks(peaks, at)[1]
    kinds = [
        lowest(descent, count // 2, under(descent, settings.MAX_DESCENT, rest)),
        highest(at.log_f, count, under(descent, RAISED, rest)),
    ]
    if not found.is_gentle:
        even = take(rest, _rows.occur(take(at.log_f, rest), found.census.kept.log_f))
        kinds.insert(0, _above_trend(at, even, peaks, count))
    odd = _exception(descent, covered) if len(covered) else covered
    tested = concatenated([odd, _rows.in_turn(kinds, len(rows))])
    return take(rows, tested), take(rows, concatenated([odd, _exception(descent, rest)]))


def _are_covered(fit: Fit, at: Evaluations) -> Mask:
    """Sampling sees to the points that the proposal covers."""
    covered = amid(at, fit)
    if len(rows := rows_where(covered)):
        covered[rows] = fit.log_weight_ratio(at, rows) < settings.COVERED_RATIO
    return covered


def _exception(descent: Array, among: Rows) -> Rows:
    """The most raised point, if the flanks are as predicted nearly everywhere else.

    It needs no valley: the way from a narrow peak's basin up a broad one may show none.
    """
    raised = under(descent, settings.MAX_DESCENT, among)
    is_rare = len(raised) < settings.EXCEPTIONAL * len(among)
    return lowest(descent, 1, raised) if is_rare else raised[:0]


def _above_trend(at: Evaluations, even: Rows, peaks: Peaks, count: int) -> Rows:
    """The even points that stand farthest above a quadratic through them all.

    The curvature at the top of a bent or skewed peak says little of its distant flanks.
    """
    from fiestas._methods.hybrid.search._trend import over_trend  # a gentle f never needs it

    needed = settings.POINTS_PER_PARAMETER * n_parameters(at.u.shape[1])
    if len(even) < needed or needed > settings.SHORTLIST:  # the fit costs as D^6
        return even[:0]
    return take(even, highest(over_trend(at[even], maximum(peaks.log_f), reach(at)), count))


def are_parted(starts: Evaluations, peaks: Peaks, rise: float) -> Coroutine[Mask]:
    """Which of the points a valley parts from the nearest peak."""
    nearest = flanks(peaks, starts)[0]
    tops = Evaluations(take(peaks.u, nearest), take(peaks.log_f, nearest))
    probes = _paths.towards(starts, tops)
    return _paths.have_valleys(starts, probes, (yield probes), tops, rise)
