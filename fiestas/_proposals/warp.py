"""The coordinates of a flow: probits, or rising maps of the axes that flatten a thin, bent sheet.

Where only a product or a ratio of parameters is measured, a sum of functions of one coordinate each
is nearly constant. Those functions are the points' smallest additive principal component.
"""

from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

import numpy as np

from fiestas._kernels._linalg import eigen, times
from fiestas._kernels._vector import from_probit
from fiestas._numbers import Array
from fiestas._proposals._moments import cholesky, whitening
from fiestas._proposals._warp import N_BASIS, basis, basis_moments, broken_line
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
        x, log_jacobian = points.z.copy(), points.log_jacobian.copy()
        for d, images in self.images.items():
            log_jacobian -= x[:, d] ** 2 / 2 + LOG_ROOT_2PI
            # Rounding can leave a piece flat; it gets no draws, and has no density.
            x[:, d], log_slopes = broken_line(points.u[:, d], _knots(), images)
            log_jacobian += log_slopes
        return x, log_jacobian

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
    screened = basis_moments(points.u[some], points.z[some], weights[some])[1]
    if not _is_thinner(screened, SCREENED_THINNING):
        return None
    cov = basis_moments(points.u, points.z, weights)[1]
    if not _is_thinner(cov, MIN_THINNING):
        return None
    own = _own(cov)
    whiten = whitening(own + RIDGE * np.diag(own.diagonal()))
    thinnest = eigen(times(whiten.T, times(cov - own, whiten)))[1][0]
    parts = thinnest.reshape(ndim, N_BASIS)
    spreads = np.sqrt((parts**2).sum(axis=1))
    functions = times(
        times(whiten, thinnest[:, None]).reshape(parts.shape), basis(from_probit(GRID), GRID)
    )
    rises = np.diff(functions) * (np.sign(parts[:, 0]) / spreads)[:, None]
    images = np.zeros_like(functions)
    images[:, 1:] = np.maximum(rises, MIN_SLOPE * np.diff(_knots())).cumsum(axis=1)
    return Warp({d: images[d] for d in range(ndim) if spreads[d] > MIN_PART * spreads.max()})


def _is_thinner(cov: Array, thinning: float) -> bool:
    """Whether some sum of functions, beside its terms, is so much thinner than any of probits."""
    flat = cov[::N_BASIS, ::N_BASIS]
    spreads = np.sqrt(flat.diagonal())
    least = eigen(flat / spreads / spreads[:, None])[0][0] / thinning**2
    try:
        cholesky(cov - least * _own(cov) + RIDGE * np.diag(cov.diagonal()))
    except np.linalg.LinAlgError:
        return True
    return False


def _own(cov: Array) -> Array:
    """Only the covariances among functions of the same axis."""
    axes = np.arange(len(cov)) // N_BASIS
    return np.asarray(cov * (axes == axes[:, None]))


@cache
def _knots() -> Array:
    return np.concatenate([[0], from_probit(GRID[1:-1]), [1]])
