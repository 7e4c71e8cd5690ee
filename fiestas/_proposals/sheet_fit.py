"""Fit a sheet to the weighted points that the rest of a mixture explains less well.

This is expectation-maximisation, whose step for h is one of reweighted least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from fiestas._kernels._vector import log
from fiestas._numbers import Array
from fiestas._proposals._sheet import Split, heights, log_split
from fiestas._proposals._sheet_fit import base_moments, median, membership, merged
from fiestas._proposals._sheet_squares import least_squares
from fiestas._proposals.gaussian_fit import n_parameters, refitted
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import LOG_ROOT_2PI, Points
from fiestas._proposals.sheet import Sheet
from fiestas._record import replace
from fiestas._weights import effective_size, truncated

SHARE = 0.3  # of the mixture, that a sheet is fitted and judged with
POINTS_PER_TERM = 3  # the least ESS: h passes through every point, and has no width
FIRST_WIDTH = 0.1  # of a new sheet, in spreads of the points
MIN_PROBIT_GAIN = 0.01  # in log likelihood a point: a tie goes to the quicker cube
LIGHT = 0.25  # of a typical weight: lighter points are merged, for they cost as much time
WIDENING = 1.15  # of the base's variances: its tails get too few points


class Target(NamedTuple):
    points: Points
    weights: Array  # they sum to one
    log_rest: Array  # the density of the other parts


class Fitted(NamedTuple):
    sheet: Sheet
    log_densities: Array  # at the target's points


def n_terms(ndim: int) -> int:
    return n_parameters(ndim) + 2 * (ndim - 1)


def gain(sheet: Sheet, target: Target) -> float:
    """The rise in the points' mean log density, when the sheet joins the rest."""
    return membership(sheet.log_density(target.points), target, SHARE)[1]


def upright(gaussian: GaussianMixture, through: Array, target: Target) -> list[Sheet]:
    """For each axis, a flat sheet across it, as broad as the points."""
    whole = refitted(gaussian, target.points, target.weights, 1)
    spread = np.sqrt(whole.in_both_spaces()[1][0, 0].diagonal())
    ndim, sheets = len(through), []
    quadric, higher = np.zeros((ndim + 1, ndim + 1)), np.zeros((2, ndim - 1))
    quadric[0, 1] = 1 / FIRST_WIDTH
    for axis in range(ndim):
        order = np.array([axis, *range(axis), *range(axis + 1, ndim)])
        rest = order[1:]
        cov = whole.cov.take(rest, axis=1).take(rest, axis=2)
        base = GaussianMixture(whole.mass, whole.probit, whole.mean[:, rest], cov)
        sheets.append(Sheet(axis, base, through[order], spread[order], quadric, higher))
    return sheets


def improved(sheet: Sheet, target: Target, steps: int, least_gain: float) -> Fitted | None:
    """A better sheet; None if it gains too little, or the points are too few, or degenerate."""
    least = POINTS_PER_TERM * n_terms(len(sheet.centre))
    if len(target.weights) < 2 * least:
        return None
    points, log_weights = Split(target.points, sheet.axis), log(target.weights)
    with np.errstate(all="ignore"):
        log_density = log_split(sheet, points)
        log_chances, gained = membership(log_density, target, SHARE)
        for left in reversed(range(steps)):
            own = truncated(log_weights + log_chances, least)
            rows, own = merged(own, LIGHT / effective_size(own))
            try:
                sheet = _stepped(sheet, points[rows], own)
            except np.linalg.LinAlgError:
                return None
            log_density = log_split(sheet, points)
            before, (log_chances, gained) = gained, membership(log_density, target, SHARE)
            pace = abs(gained - before)  # later steps seldom do more
            if gained + left * pace < least_gain:
                break
    return Fitted(sheet, log_density) if gained > least_gain else None


def _stepped(sheet: Sheet, points: Split, weights: Array) -> Sheet:
    """One step up the mean of ln|slope| - ln(1 + h^2), which is the likelihood along the axis.

    Then h is scaled so that half the weight lies within one unit of the sheet.
    """
    shape = least_squares(points, weights, *heights(sheet, points))
    sheet = Sheet(sheet.axis, _base(sheet.base, points, weights), *shape)
    unit = median(abs(heights(sheet, points)[0]), weights)
    if not 0 < unit < math.inf:
        raise np.linalg.LinAlgError("the sheet has no width")
    return replace(sheet, quadric=sheet.quadric / unit, higher=sheet.higher / unit)


def _base(old: GaussianMixture, points: Split, weights: Array) -> GaussianMixture:
    """The step that `refitted` takes for a lone component, and then wider."""
    (means, covs), size = base_moments(points, weights), effective_size(weights)
    log_jacobian = (covs[1].trace() + (means[1] ** 2).sum()) / 2 + old.ndim * LOG_ROOT_2PI
    trust = size / (size + old.ndim + 2)
    covs = WIDENING * (trust * covs + (1 - trust) * old.in_both_spaces()[1][0])
    both = GaussianMixture(np.ones(2), np.array([False, True]), means, covs)
    is_better = log_jacobian + both.log_volume[0] - both.log_volume[1] > MIN_PROBIT_GAIN
    return both[np.array([int(is_better if trust > 0.5 else old.probit[0])])]
