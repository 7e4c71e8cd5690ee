"""Fit a Gaussian mixture to weighted points.

The fit is expectation-maximisation on importance weights, as in the population Monte Carlo of
Cappé, Douc, Guillin, Marin and Robert (2008).
"""

import numpy as np

from fiestas._kernels._arrays import concatenated
from fiestas._kernels._vector import minimum
from fiestas._numbers import Array
from fiestas._proposals._expectation import born, improved
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points


def n_parameters(ndim: int) -> int:
    """The free numbers in one component."""
    return (ndim + 1) * (ndim + 2) // 2


def refitted(start: GaussianMixture, points: Points, weights: Array, steps: int) -> GaussianMixture:
    """Move each component, and choose its space, to raise the likelihood of the points.

    Its covariance in `start` is an inverse-Wishart prior worth D + 2 points. A component that holds
    no point is left as it is, with half its mass.
    """
    mixture, (centre, cov) = start, start.in_both_spaces()
    for _ in range(steps):
        mixture = GaussianMixture(*improved(mixture, points, weights, start.mass, centre, cov))
    return mixture


def with_births(mixture: GaussianMixture, at: Points) -> GaussianMixture:
    """Add a component at each point: the one that owns it, with half the mass and volume."""
    old = mixture.mass, mixture.probit, mixture.mean, mixture.cov
    new = born(mixture, at, mixture.owners(at))
    return GaussianMixture(*map(concatenated, zip(old, new, strict=True)))


def pruned(mixture: GaussianMixture, most: int, least_mass: float) -> GaussianMixture:
    """The `most` heaviest components, less those that hold under `least_mass`."""
    if len(mixture) <= most and minimum(mixture.mass) > least_mass:
        return mixture
    order = np.argsort(-mixture.mass, kind="stable")[:most]
    return mixture[np.sort(order[mixture.mass[order] > least_mass])]
