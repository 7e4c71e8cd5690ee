"""An autoregressive normalising flow, for shapes that are bent, skewed or heavy in the tails.

A linear map of the probits gives coordinates y. Each has one of Johnson's S_U distributions, whose
shift is a quadratic in each earlier coordinate, and whose scale depends on them too. So a point
costs in proportion to D^2.
"""

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array
from fiestas._proposals import _flow, sobol
from fiestas._proposals.points import Points
from fiestas._proposals.warp import Warp
from fiestas._record import Record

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

    def draw(self, rng: Random, count: int, size: int) -> Points:
        normals = to_probit(sobol.replicates(rng, count, size, len(self.centre)))
        lots = sobol.stratified(rng, count, size)
        return self.warp.to_cube(_flow.transport(self, normals, lots, STRAY_SHARE, STRAY_WIDTH))

    def log_density(self, points: Points) -> Array:
        return _flow.log_density(self, *self.warp.from_cube(points), STRAY_SHARE, STRAY_WIDTH)
