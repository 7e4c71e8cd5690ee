"""A proposal for mass on a thin, curved sheet: a resonance, a shell, or a measured constraint.

The sheet is where a polynomial h is zero: a quadric, plus a cube and a fourth power of every
coordinate but one. The others are drawn from a Gaussian. Along that one axis h is a quadratic, and
the point is drawn from a Cauchy profile about each crossing, which is one unit of h wide.
"""

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array
from fiestas._proposals import _crossings, _sheet, sobol
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points
from fiestas._record import Record


class Sheet(Record):
    """A `Proposal`, in two dimensions or more. h takes x = (u - centre) / spread, `axis` first."""

    axis: int
    base: GaussianMixture  # of the other coordinates, with one component
    centre: Array  # (D,)
    spread: Array  # (D,)
    quadric: Array  # (D + 1, D + 1), upper triangular, over 1 and x
    higher: Array  # (2, D - 1)

    def draw(self, rng: Random, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, len(self.centre))
        others = self.base.placed(to_probit(uniforms[:, 1:]), sobol.stratified(rng, count, size)).u
        along = _crossings.quantiles(_sheet.lines(self, others), uniforms[:, 0])
        columns = others[:, : self.axis], along[:, None], others[:, self.axis :]
        return Points(np.concatenate(columns, axis=1))

    def log_density(self, points: Points) -> Array:
        return _sheet.log_density(self, points)
