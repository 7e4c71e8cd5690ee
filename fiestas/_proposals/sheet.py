"""A proposal for mass on a thin, curved sheet: a resonance, a shell, or a measured constraint.

The sheet is where a polynomial h is zero: a quadric, plus a cube and a fourth power of every
coordinate but one. The others are drawn from a Gaussian. Along that one axis h is a quadratic, and
the point is drawn from a Cauchy profile about each crossing, which is one unit of h wide.
"""

import numpy as np

from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array
from fiestas._proposals import _sheet, sobol
from fiestas._proposals.gaussian_mixture import GaussianMixture
from fiestas._proposals.points import Points
from fiestas._record import Record


class Sheet(Record):
    """A `Proposal`, in two dimensions or more. h takes x = (u - centre) / spread, `axis` first."""

    axis: int
    base: GaussianMixture  # of the other coordinates
    centre: Array  # (D,)
    spread: Array  # (D,)
    quadric: Array  # (D + 1, D + 1), upper triangular, over 1 and x
    higher: Array  # (2, D - 1)

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, len(self.centre))
        others = self.base.placed(to_probit(uniforms[:, 1:]), sobol.stratified(rng, count, size)).u
        along = _sheet.quantiles(self._lines(others), uniforms[:, 0].copy())
        return Points(np.insert(others, self.axis, along, axis=1))

    def log_density(self, points: Points) -> Array:
        others = without(points, self.axis)
        along = _sheet.log_profile(self._lines(others.u), points.u[:, self.axis].copy())
        return np.asarray(self.base.log_density(others) + along)

    def heights(self, u: Array) -> tuple[Array, Array]:
        """h at each point, and its slope along the axis."""
        (c, b, a), t = self._lines(np.delete(u, self.axis, axis=1)).T, u[:, self.axis]
        return c + t * (b + t * a), b + 2 * t * a

    def _lines(self, others: Array) -> Array:
        """The coefficients of h along the axis, in the cube's own coordinate."""
        x = np.ascontiguousarray((others - self.centre[1:]) / self.spread[1:])
        c, b, a = _sheet.lines(x, self.quadric, self.higher).T
        start, slope = -self.centre[0] / self.spread[0], 1 / self.spread[0]
        return np.column_stack(
            [c + start * (b + start * a), slope * (b + 2 * start * a), slope**2 * a]
        )


def without(points: Points, axis: int) -> Points:
    return Points(np.delete(points.u, axis, axis=1), np.delete(points.z, axis, axis=1))
