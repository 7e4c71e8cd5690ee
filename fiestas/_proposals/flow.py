"""An autoregressive normalising flow, for shapes that are bent, skewed or heavy in the tails.

A linear map of the probits gives coordinates y. Each has one of Johnson's S_U distributions, whose
shift is a quadratic in each earlier coordinate, and whose scale depends on them too. So a point
costs in proportion to D^2.
"""

import numpy as np

from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array
from fiestas._proposals import sobol
from fiestas._proposals._flow import features, log_terms, transport
from fiestas._proposals.points import LOG_ROOT_2PI, Points
from fiestas._proposals.warp import Warp
from fiestas._record import Record

BLOCK = 128  # points, few enough that BLAS shares no sum over them among its threads
AT_ONCE = 2**12  # points whose density is worked out together
SHIFT, LOG_SCALE, TAIL, SKEW = range(4)  # the rows of `Flow.marginals`
# This share of the draws has one coordinate this many times as wide. Without such strays the fit
# never learns where it is too thin, and the mass there is lost in silence.
STRAY_SHARE, STRAY_WIDTH = 0.25, 5.0


class Flow(Record):
    """A `Proposal`. Column j of each matrix belongs to y_j, and draws on earlier rows only."""

    centre: Array  # (D,)
    linear: Array  # (D, D): y = (x - centre) @ linear, with x the coordinates of the warp
    shifts: Array  # (2 D, D): the coefficients of y, and then of y^2
    scales: Array  # (D, D): those of y / (1 + y^2)^(1/4), in the logarithm of the scale
    marginals: Array  # (4, D); a tail near 0 is normal
    warp: Warp = Warp()

    @classmethod
    def straight(cls, centre: Array, linear: Array, tail: float) -> "Flow":
        """With independent, symmetric coordinates."""
        ndim = len(centre)
        marginals = np.zeros((SKEW + 1, ndim))
        marginals[TAIL] = tail
        return cls(centre, linear, np.zeros((2 * ndim, ndim)), np.zeros((ndim, ndim)), marginals)

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        ndim = len(self.centre)
        normals = to_probit(sobol.replicates(rng, count, size, ndim))
        axes = (sobol.stratified(rng, count, size) * ndim / STRAY_SHARE).astype(np.intp)
        normals[axes < ndim, axes[axes < ndim]] *= STRAY_WIDTH
        y = transport(normals, self.shifts, self.scales, self.marginals)
        with np.errstate(invalid="ignore", over="ignore"):  # such points fall outside the cube
            return self.warp.to_cube(self.centre + y @ np.linalg.inv(self.linear))

    def log_density(self, points: Points) -> Array:
        x, log_jacobian = self.warp.from_cube(points)
        terms = [self._log_terms(x[i : i + AT_ONCE]) for i in range(0, len(x), AT_ONCE)]
        constant = np.linalg.slogdet(self.linear)[1] - x.shape[1] * LOG_ROOT_2PI
        return np.asarray(np.concatenate([[], *terms]) + constant + log_jacobian)

    def _log_terms(self, x: Array) -> Array:
        y = self.linear.T @ in_blocks(x - self.centre)
        powers, damped = features(y)
        shift, log_scale = self.shifts.T @ powers, self.scales.T @ damped
        terms, normals, _ = log_terms(y, shift, log_scale, self.marginals)
        gains = (1 - STRAY_WIDTH**-2) * normals**2 / 2  # of a stray along each axis
        top = gains.max(axis=1)
        strays = STRAY_SHARE / STRAY_WIDTH * np.exp(gains - top[:, None]).mean(axis=1)
        terms += top + np.log(strays + (1 - STRAY_SHARE) * np.exp(-top))
        return terms.ravel()[: len(x)]


def in_blocks(rows: Array, fill: float = 0.0) -> Array:
    """(n, D) rows as (blocks, D, BLOCK), the last block filled up."""
    padded = np.pad(rows, [(0, -len(rows) % BLOCK), (0, 0)], constant_values=fill)
    return np.ascontiguousarray(padded.reshape(-1, BLOCK, rows.shape[1]).swapaxes(1, 2))
