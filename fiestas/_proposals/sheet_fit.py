"""Fit a sheet to the weighted points that the rest of a mixture explains less well.

This is expectation-maximisation, whose step for h is one of reweighted least squares.
"""

from typing import NamedTuple

import numpy as np

from fiestas._numbers import Array
from fiestas._proposals.flow_descent import covariance
from fiestas._proposals.gaussian_fit import n_parameters, refitted
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points
from fiestas._proposals.sheet import Sheet, without
from fiestas._weights import quantiles, truncated

SHARE = 0.3  # of the mixture, that a sheet is fitted and judged with
POINTS_PER_TERM = 3  # the least ESS: h passes through every point, and has no width
FIRST_WIDTH = 0.1  # of a new sheet, in spreads of the points
MIN_WEIGHT = 0.01  # over the mean: points that belong to other parts only cost time
WIDENING = 1.15  # of the base's variances: its tails get too few points
MIN_SPREAD = 1e-12  # less is the rounding of the points' mean
RIDGE = 1e-12


class Target(NamedTuple):
    points: Points
    weights: Array  # they sum to one
    log_rest: Array  # the density of the other parts


def n_terms(ndim: int) -> int:
    return n_parameters(ndim) + 2 * (ndim - 1)


def gain(sheet: Sheet, target: Target) -> float:
    """The rise in the points' mean log density, when the sheet joins the rest."""
    terms = np.logaddexp(_log_odds(sheet, target), 0) + np.log(1 - SHARE)
    return float((target.weights * terms).sum())


def upright(gaussian: GaussianMixture, through: Array, target: Target) -> list[Sheet]:
    """For each axis, a flat sheet across it, as broad as the points."""
    whole = refitted(gaussian, target.points, target.weights, 1)
    spread = np.sqrt(whole.in_both_spaces()[1][0, 0].diagonal())
    ndim, sheets = len(through), []
    quadric, higher = np.zeros((ndim + 1, ndim + 1)), np.zeros((2, ndim - 1))
    quadric[0, 1] = 1 / FIRST_WIDTH
    for axis in range(ndim):
        _, *rest = order = _axis_first(ndim, axis)
        cov = whole.cov[:, rest][:, :, rest]
        base = GaussianMixture(whole.mass, whole.probit, whole.mean[:, rest], cov)
        sheets.append(Sheet(axis, base, through[order], spread[order], quadric, higher))
    return sheets


def improved(sheet: Sheet, target: Target, steps: int) -> Sheet | None:
    """A better sheet; None if the points are too few, or degenerate."""
    least, others = POINTS_PER_TERM * n_terms(len(sheet.centre)), without(target.points, sheet.axis)
    if len(others) < 2 * least:
        return None
    with np.errstate(all="ignore"):
        for _ in range(steps):
            own = truncated(
                np.log(target.weights) - np.logaddexp(-_log_odds(sheet, target), 0), least
            )
            rows = np.flatnonzero(own > MIN_WEIGHT / len(own))
            base = refitted(sheet.base, others[rows], own[rows], 1)
            base = GaussianMixture(base.mass, base.probit, base.mean, WIDENING * base.cov)
            try:
                sheet = _bent(sheet, base, target.points.u[rows], own[rows] / own[rows].sum())
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(sheet.quadric).all() or sheet.spread.min() < MIN_SPREAD:
                return None
    return sheet


def _log_odds(sheet: Sheet, target: Target) -> Array:
    """That each point belongs to the sheet."""
    prior = np.log(SHARE / (1 - SHARE))
    return np.asarray(prior + sheet.log_density(target.points) - target.log_rest)


def _bent(sheet: Sheet, base: GaussianMixture, u: Array, weights: Array) -> Sheet:
    """One step up the mean of ln|slope| - ln(1 + h^2), which is the likelihood along the axis.

    Then h is scaled so that half the weight lies within one unit of the sheet.
    """
    heights, slopes = sheet.heights(u)
    ndim, robust = u.shape[1], weights / (1 + heights**2)
    robust /= robust.sum()
    u = u[:, _axis_first(ndim, sheet.axis)]
    centre = np.einsum("n,nd->d", robust, u)
    spread = np.sqrt(np.einsum("n,nd->d", robust, (u - centre) ** 2))
    x = np.column_stack([np.ones(len(u)), (u - centre) / spread])
    i, j = (each[1:] for each in np.triu_indices(ndim + 1))
    cubes = x[:, 2:] * x[:, 2:] * x[:, 2:]
    terms = np.hstack([x[:, i] * x[:, j], cubes, cubes * x[:, 2:]])
    means = np.einsum("n,nd->d", weights / slopes, x)
    pull = np.append((i == 1) * means[j] + (j == 1) * means[i], np.zeros(2 * (ndim - 1)))
    cov = covariance(terms, robust)
    found = np.linalg.solve(cov + RIDGE * np.diag(cov.diagonal()), pull)
    heights, quadric = np.einsum("nf,f->n", terms, found), np.zeros((ndim + 1, ndim + 1))
    quadric[i, j], quadric[0, 0] = found[: len(i)], -(robust * heights).sum()
    (unit,) = quantiles(np.abs(heights + quadric[0, 0]), weights, [1 / 2])
    higher = found[len(i) :].reshape(2, -1)
    return Sheet(sheet.axis, base, centre, spread, quadric / unit, higher / unit)


def _axis_first(ndim: int, axis: int) -> list[int]:
    return [axis, *range(axis), *range(axis + 1, ndim)]
