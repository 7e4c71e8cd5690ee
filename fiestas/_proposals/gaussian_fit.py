"""Fit a Gaussian mixture to weighted points.

The fit is expectation-maximisation on importance weights, as in the population Monte Carlo of
Cappé, Douc, Guillin, Marin and Robert (2008).
"""

import numpy as np

from fiestas._numbers import Array
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points

MIN_PROBIT_GAIN = 0.01  # in log likelihood a point: a tie goes to the cube, which is quicker
TRACE = 1e-3  # of a point, or of a component's mass: its far tail gathers that from other peaks
MIN_MASS = 1e-300  # so that its logarithm is finite


def n_parameters(ndim: int) -> int:
    """The free numbers in one component."""
    return (ndim + 1) * (ndim + 2) // 2


def refitted(start: GaussianMixture, points: Points, weights: Array, steps: int) -> GaussianMixture:
    """Move each component, and choose its space, to raise the likelihood of the points.

    Its covariance in `start` is an inverse-Wishart prior worth D + 2 points. A component that holds
    no point is left as it is, with half its mass.
    """
    mixture, rows = start, np.arange(len(start))
    centre, prior = start.in_both_spaces()
    weights = weights / weights.sum()
    for _ in range(steps):
        sums, first, second = mixture.kernel.moments(
            points.u, points.z, points.log_jacobian, weights, mixture.log_height, centre
        )
        total, squares, log_jacobian = sums.T
        seen = (squares > 0) & (total > TRACE * np.minimum(start.mass, 1 / len(weights)))
        mass = np.maximum(np.where(seen, total, start.mass / 2), MIN_MASS)
        count = (total**2 / np.where(seen, squares, np.inf))[:, None, None, None]
        shift = first * (seen / mass)[:, None, None]
        second = (second + np.swapaxes(np.tril(second, -1), -1, -2)) / mass[:, None, None, None]
        trust = count / (count + start.ndim + 2)
        cov = trust * (second - shift[..., None] * shift[:, :, None]) + (1 - trust) * prior
        log_det = np.linalg.slogdet(cov)[1]
        with np.errstate(invalid="ignore"):
            gain = log_jacobian / mass - 0.5 * (log_det[:, 1] - log_det[:, 0])
        probit = np.where(trust.ravel() > 0.5, gain > MIN_PROBIT_GAIN, mixture.probit)
        space = probit.astype(np.intp)
        mixture = GaussianMixture(mass, probit, (centre + shift)[rows, space], cov[rows, space])
    return mixture


def with_births(mixture: GaussianMixture, at: Points) -> GaussianMixture:
    """Add a component at each point: the one that owns it, with half the mass and volume."""
    parent = mixture.owners(at)
    probit = mixture.probit[parent]
    return GaussianMixture(
        np.concatenate([mixture.mass, mixture.mass[parent] / 2]),
        np.concatenate([mixture.probit, probit]),
        np.concatenate([mixture.mean, np.where(probit[:, None], at.z, at.u)]),
        np.concatenate([mixture.cov, mixture.cov[parent] * 0.5 ** (2 / mixture.ndim)]),
    )


def pruned(mixture: GaussianMixture, most: int, least_mass: float) -> GaussianMixture:
    """The `most` heaviest components, less those that hold under `least_mass`."""
    order = np.argsort(-mixture.mass, kind="stable")[:most]
    keep = np.sort(order[mixture.mass[order] > least_mass])
    return mixture if len(keep) == len(mixture) else mixture[keep]
