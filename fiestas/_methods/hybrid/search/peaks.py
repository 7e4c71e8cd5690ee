"""What the known peaks say of other points, and of other maxima."""

from collections.abc import Sequence

import numpy as np

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations, Fit, Patch, Peaks
from fiestas._numbers import Array, Mask, Rows


def with_maxima(known: Peaks, reached: Peaks, rise: float) -> Peaks:
    """The known peaks, followed by those of the maxima that are not on the top of one."""
    reached = reached[reached.highest(len(reached), among=~are_on_top(reached, known, rise))]
    if not len(reached):
        return known
    covers = reached.gaussians.distances(reached.points) < reach(reached)
    keep = np.ones(len(reached), dtype=bool)
    for i in range(len(reached)):
        keep[i + 1 :] &= ~(keep[i] & covers[i, i + 1 :])
    return Peaks.joined([known, reached[keep]])[: settings.MAX_PEAKS]


def are_on_top(at: Evaluations, peaks: Peaks, rise: float) -> Mask:
    """Which points lie in the bulk of a peak, at a height that is in keeping with it."""
    if not len(peaks):
        return np.zeros(len(at), dtype=bool)
    near = peaks.gaussians.distances(at.points) < reach(peaks)
    falls = peaks.log_f[:, None] - at.log_f
    return np.asarray((near & (-rise < falls) & (falls < reach(peaks) + rise)).any(axis=0))


def are_significant(peaks: Peaks, log_mass: float) -> Mask:
    """Which have a mass that is not negligible beside the total, or beside the heaviest."""
    return peaks.log_mass > peaks.log_mass.max(initial=log_mass) - settings.NEGLIGIBLE


def significant(peaks: Peaks, log_mass: float) -> Peaks:
    return peaks[are_significant(peaks, log_mass)]


def are_apart(peaks: Peaks, fit: Fit) -> Mask:
    """Which are not mere ripples amid Gaussians that will learn of them."""
    return ~amid(peaks, fit) | (fit.log_weight_ratio(peaks) > settings.AMID_RATIO)


def are_on_ridge(new: Peaks, patches: Sequence[Patch], known: Peaks, rise: float) -> Mask:
    """Which seem to be further pieces of a bent ridge: as high as a known peak, and no Gaussians."""
    level = (np.abs(new.log_f - known.log_f[:, None]) < rise).any(axis=0)
    return level & (np.array([each.efficiency for each in patches]) < settings.GOOD_EFFICIENCY)


def amid(at: Evaluations, fit: Fit) -> Mask:
    """Which points lie in or beside the bulk of a Gaussian, once there is one on a peak."""
    squares = fit.gaussians.highest(at.points, np.zeros(len(fit.gaussians)))[1]
    return (squares < 2 * reach(at)) & (fit.n_peaks > 0)


def flanks(peaks: Peaks, at: Evaluations) -> tuple[Rows, Array]:
    """The peak that would be highest at each point if all were Gaussian, and the point's descent.

    The descent is how far the point lies below that peak, over how far it would lie: 1 on the flank
    of a Gaussian, and less where something else holds the point up.
    """
    nearest, squares = peaks.gaussians.highest(at.points, peaks.log_f)
    slack = reach(peaks)
    return nearest, (peaks.log_f[nearest] - at.log_f + slack) / (squares / 2 + slack)


def reach(at: Evaluations) -> float:
    """The squared Mahalanobis distance within which the bulk of a Gaussian lies."""
    return at.u.shape[1] + settings.BULK_MARGIN
