"""A random instance of each kind of proposal."""

import numpy as np

from fiestas._kernels._vector import from_probit
from fiestas._proposals.cells import Cells
from fiestas._proposals.flow import Flow
from fiestas._proposals.gaussian_mixture import GaussianMixture, StudentMixture
from fiestas._proposals.mixture import Mixture
from fiestas._proposals.sheet import Sheet
from fiestas._proposals.sobol import Stream
from fiestas._proposals.uniform import Uniform
from fiestas._proposals.vegas_map import VegasMap
from fiestas._proposals.warp import GRID, Warp
from fiestas._record import replace


def gaussians(rng, ndim, count=3):
    probit = np.arange(count) % 2 == 1
    root = rng.normal(size=(count, ndim, ndim)) * 0.1
    cov = (root @ root.swapaxes(1, 2) + 0.01 * np.eye(ndim)) * (1 + 9 * probit[:, None, None])
    mean = rng.uniform(0.3, 0.7, (count, ndim))
    return GaussianMixture(rng.random(count) + 0.1, probit, mean, cov)


def vegas_map(rng, ndim, bins=8):
    edges = np.sort(rng.random((ndim, bins + 1)), axis=1)
    edges[:, 0], edges[:, -1] = 0, 1
    return VegasMap(edges, rng.random((ndim, bins)) + 0.2)


def cells(rng, ndim):
    return Cells.fitted(rng.random((40, ndim)), rng.normal(size=40), threads=1)


def flow(rng, ndim):
    earlier = np.triu(np.ones((ndim, ndim)), 1)
    shifts = 0.2 * rng.normal(size=(2 * ndim, ndim)) * np.vstack([earlier, earlier])
    marginals = rng.uniform([[-0.2], [-0.3], [0.15], [-1]], [[0.2], [0], [0.5], [1]], (4, ndim))
    linear = 1.3 * np.eye(ndim) + 0.2 * rng.normal(size=(ndim, ndim))
    scales = 0.2 * rng.normal(size=(ndim, ndim)) * earlier
    return Flow(0.2 * rng.normal(size=ndim), linear, shifts, scales, marginals)


def warped_flow(rng, ndim):
    u = np.concatenate([[0], from_probit(GRID[1:-1]), [1]])
    return replace(flow(rng, ndim), warp=Warp({0: 3 * u + 2 * u**2 - 2}))


def sheet(rng, ndim):
    quadric = np.triu(rng.normal(size=(ndim + 1, ndim + 1)))
    place = rng.uniform(0.3, 0.7, (2, ndim))
    return Sheet(
        1,
        gaussians(rng, ndim - 1, 2)[np.array([ndim % 2])],
        *place,
        3 * quadric,
        rng.normal(size=(2, ndim - 1)),
    )


def mixture(rng, ndim):
    return Mixture.of(
        uniform=(Uniform(ndim), 1),
        gaussian=(gaussians(rng, ndim), 4),
        student=(StudentMixture(gaussians(rng, ndim)), 2),
        vegas=(vegas_map(rng, ndim), 1),
        idle=(cells(rng, ndim), 0),
    )


KINDS = {
    "uniform": lambda rng, ndim: Uniform(ndim),
    "stream": lambda rng, ndim: Uniform(ndim, Stream(rng, ndim)),
    "gaussians": gaussians,
    "gaussian in the cube": lambda rng, ndim: gaussians(rng, ndim, 1),
    "gaussian in probit space": lambda rng, ndim: gaussians(rng, ndim, 2)[np.array([1])],
    "student": lambda rng, ndim: StudentMixture(gaussians(rng, ndim)),
    "vegas": vegas_map,
    "cells": cells,
    "flow": flow,
    "warped flow": warped_flow,
    "sheet": sheet,
    "mixture": mixture,
}
