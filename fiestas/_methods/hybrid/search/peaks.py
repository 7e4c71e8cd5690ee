"""What the known peaks say of other points, and of other maxima."""

from collections.abc import Sequence
from typing import TypeVar

from fiestas._kernels._vector import maximum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Fit, Patch, Peaks
from fiestas._methods.hybrid.search._flanks import amid, are_level, are_on_top, uncovered
from fiestas._methods.hybrid.search._rows import nonzero, others, over, subset, under, unmarked
from fiestas._numbers import Rows

Some = TypeVar("Some", bound=Evaluations)


def with_maxima(known: Peaks, reached: Peaks, rise: float) -> Peaks:
    """The known peaks, followed by those of the maxima that are not on the top of one."""
    reached = nonzero(off_top(reached, known, rise))
    if not len(reached):
        return known
    if len(reached) > 1:
        reached = reached[reached.highest(len(reached))]
        reached = subset(reached, uncovered(reached))
    every = Peaks.joined([known, reached]) if len(known) else reached
    return every if len(every) <= settings.MAX_PEAKS else every[: settings.MAX_PEAKS]


def off_top(at: Some, peaks: Peaks, rise: float) -> Some:
    """The points that are not on the top of a peak."""
    return subset(at, unmarked(are_on_top(at, peaks, rise)))


def negligible(peaks: Peaks, log_mass: float) -> float:
    """The log mass that is negligible beside the total, or beside the heaviest of the peaks."""
    return max(maximum(peaks.log_mass), log_mass) - settings.NEGLIGIBLE


def significant(peaks: Peaks, log_mass: float) -> Peaks:
    return subset(peaks, over(peaks.log_mass, negligible(peaks, log_mass)))


def apart(peaks: Peaks, fit: Fit, is_gentle: bool = False) -> Rows:
    """Those that are not mere ripples amid Gaussians that will learn of them.

    Those of a gentle integrand must also stand well above the proposal.
    """
    rows = unmarked(amid(peaks, fit))
    if len(rows) == len(peaks) and not is_gentle:
        return rows
    ratios = fit.log_weight_ratio(peaks)
    ripples = under(ratios, settings.AMID_RATIO, others(rows, len(peaks)))
    rows = others(ripples, len(peaks))
    return over(ratios, settings.COVERED_RATIO, rows) if is_gentle else rows


def off_ridges(new: Peaks, patches: Sequence[Patch], known: Peaks, rise: float) -> Rows:
    """Those with a patch, less the further pieces of a bent ridge.

    Such a piece is as high as a known peak, and no Gaussian.
    """
    pairs = zip(patches, are_level(new, known, rise).tolist(), strict=False)
    pieces = [level and patch.efficiency < settings.GOOD_EFFICIENCY for patch, level in pairs]
    return unmarked(pieces)
