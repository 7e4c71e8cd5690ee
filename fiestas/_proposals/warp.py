"""The coordinates of a flow: probits, or rising maps of the axes that flatten a thin, bent sheet.

Where only a product or a ratio of parameters is measured, a sum of functions of one coordinate each
is nearly constant. Those functions are the points' smallest additive principal component.
"""

from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

import numpy as np

from fiestas._kernels._linalg import eigen
from fiestas._kernels._vector import from_probit
from fiestas._numbers import Array
from fiestas._proposals._moments import basis_moments, cholesky
from fiestas._proposals.points import LOG_ROOT_2PI, Points
from fiestas._record import Record

GRID = np.linspace(-6, 6, 1025)  # the knots of a map, in probits
MIN_PART = 0.05  # of the largest function's spread: an axis with less stays in probits
MIN_SLOPE = 0.02  # in spreads: a map must rise
MIN_THINNING = 2.0  # beside the thinnest flat sheet: every bent shape gets a warp, to no purpose
SCREENED_PER_AXIS, SCREENED_THINNING = 200, 1.8  # points for a first, lenient test, which most fail
RIDGE = 1e-11  # the basis is nearly collinear; more than this opens holes near the faces


class Warp(Record):
    """For each axis that is not in probits, the images of the knots of a broken line."""

    images: Mapping[int, Array] = MappingProxyType({})

    def from_cube(self, points: Points) -> tuple[Array, Array]:
        """The coordinates, and the logarithm of their Jacobian."""
        if not self.images:
            return points.z, points.log_jacobian
        x, log_slopes, knots = points.z.copy(), points.z**2 / 2 + LOG_ROOT_2PI, _knots()
        for d, images in self.images.items():
            pieces = np.searchsorted(knots[1:-1], points.u[:, d])
            slopes = (np.diff(images) / np.diff(knots))[pieces]
            x[:, d] = images[pieces] + slopes * (points.u[:, d] - knots[pieces])
            with np.errstate(divide="ignore"):  # rounding can leave a piece flat; it gets no draws
                log_slopes[:, d] = np.log(slopes)
        return x, log_slopes.sum(axis=1)

    def to_cube(self, x: Array) -> Points:
        """A point beyond the range of a map goes to a face, and so counts as outside."""
        u = from_probit(x)
        for d, images in self.images.items():
            u[:, d] = np.interp(x[:, d], images, _knots())
        return Points(u, None if self.images else x)


def flattening(points: Points, weights: Array) -> Warp | None:
    """The warp in which the points lie on a thin flat sheet, if that is much thinner for it."""
    ndim = points.u.shape[1]
    some = slice(None, None, len(weights) // (SCREENED_PER_AXIS * ndim) + 1)
    if not _may_thin(basis_moments(points.u[some], points.z[some], weights[some])[1], ndim):
        return None
    cov = basis_moments(points.u, points.z, weights)[1]
    count = len(cov) // ndim
    cov = cov.reshape(ndim, count, ndim, count)
    own = cov[np.arange(ndim), :, np.arange(ndim)]
    whiten = np.linalg.inv(np.linalg.cholesky(own + RIDGE * own * np.eye(count)))
    white = np.einsum("aij,ajbk,blk->aibl", whiten, cov, whiten, optimize=True)
    between = white * (1 - np.eye(ndim))[:, None, :, None]
    values, vectors = np.linalg.eigh(between.reshape(ndim * count, -1))
    if (1 + values[0]) * MIN_THINNING**2 > np.linalg.eigvalsh(white[:, 0, :, 0])[0]:
        return None
    parts = vectors[:, 0].reshape(ndim, count)
    spreads = np.linalg.norm(parts, axis=1)
    functions = _basis(from_probit(GRID), GRID) @ np.einsum("ai,aij->ja", parts, whiten)
    images = {}
    for d in np.flatnonzero(spreads > MIN_PART * spreads.max()).tolist():
        rises = np.diff(functions[:, d]) * np.sign(parts[d, 0]) / spreads[d]
        images[d] = np.append(0, np.cumsum(np.maximum(rises, MIN_SLOPE * np.diff(_knots()))))
    return Warp(images)


def _may_thin(cov: Array, ndim: int) -> bool:
    """Whether some sum of functions has far less variance, for that of its terms, than a flat one."""
    count = len(cov) // ndim
    flat = cov[::count, ::count]
    spreads, axes = np.sqrt(flat.diagonal()), np.arange(len(cov)) // count
    least = eigen(flat / spreads / spreads[:, None])[0][0] / SCREENED_THINNING**2
    shrunk = cov * (1 - least * (axes == axes[:, None]))
    shrunk.flat[:: len(cov) + 1] *= 1 + RIDGE
    try:
        cholesky(shrunk)
    except np.linalg.LinAlgError:
        return True
    return False


@cache
def _knots() -> Array:
    return np.concatenate([[0], from_probit(GRID[1:-1]), [1]])


def _basis(u: Array, z: Array) -> Array:
    """Smooth functions of a coordinate, along a new last axis: those of `basis_moments`."""
    return np.stack([z, np.log(u), np.log1p(-u), u, u * u, u * u * u], axis=-1)
