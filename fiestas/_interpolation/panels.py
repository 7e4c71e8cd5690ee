"""Piecewise polynomials on one axis, with a power law at either end where that fits better."""

import numpy as np
from numpy.polynomial import legendre

from fiestas._interpolation._train import contract
from fiestas._numbers import Array, Mask, Rows
from fiestas._record import Record, cached

# Nodes in a panel, a multiple of the kernel's 7. Fewer take more panels, and more are wasted about
# a sharp feature.
ORDER = 14
JITTER = 0.1  # of their spacing: on a common grid x = y, where many integrands are 0/0
NOISE = 1e-14  # a relative misfit that is only rounding


class Rule(Record):
    """Interpolation nodes in the unit interval."""

    nodes: Array

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Rule":
        """Nearly Chebyshev's."""
        places = np.arange(ORDER) + 0.5 + rng.uniform(-JITTER, JITTER, ORDER)
        return cls(np.sin(np.pi / 2 * places / ORDER) ** 2)

    @cached
    def factors(self) -> Array:
        """The leading coefficient of each of Lagrange's polynomials."""
        return np.asarray(1 / (self.nodes[:, None] - self.nodes + np.eye(ORDER)).prod(axis=1))

    @cached
    def power_fits(self) -> Array:
        """(2, 2, nodes): for each end, rows that give the p in ln|f| = p ln(gap) + polynomial.

        The first uses every node, and the second leaves out the nearest.
        """
        rows = np.array(
            [[self.factors, self.factors * (self.nodes - self.nodes[-side])] for side in (0, 1)]
        )
        logs = np.log([self.gaps(0), self.gaps(1)])[:, None]
        return np.asarray(rows / (rows * logs).sum(axis=2, keepdims=True))

    def gaps(self, side: int) -> Array:
        """The distances of the nodes from one end."""
        return np.abs(side - self.nodes)

    def integrals(self, side: int, power: float) -> Array:
        """Those of Lagrange's polynomials, times a power of the distance from one end."""
        k = np.arange(1, ORDER)
        moments = np.cumprod([1 / (power + 1), *((power + 1 - k) / (power + 1 + k))])
        return np.linalg.solve(legendre.legvander(2 * self.gaps(side) - 1, ORDER - 1).T, moments)


class Panels(Record):
    """A basis for functions on the unit interval, which are given by their values at `points`."""

    rule: Rule
    resolution: Array  # (2,) the spacing of the function's own arguments at each face
    edges: Array  # from 0 to 1
    errors: Array  # what each panel may add to the error of an integral
    powers: tuple[float, float] = (0.0, 0.0)  # of the distance from each face, in its own panel
    # What the extrapolation of a pole may add, which no sampling shows: in all, and by rounding.
    beyond: float = 0.0
    floor: float = 0.0

    @classmethod
    def whole(cls, resolution: Array, rng: np.random.Generator) -> "Panels":
        return cls(Rule.random(rng), resolution, np.array([0.0, 1.0]), np.zeros(1))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def points(self) -> Array:
        """(panels, nodes)."""
        return self.edges[:-1, None] + self.widths[:, None] * self.rule.nodes

    @property
    def weights(self) -> Array:
        """The integral of the basis function of each point."""
        weights = np.tile(self.rule.integrals(0, 0), (len(self), 1))
        for side, power in enumerate(self.powers):
            if power:
                weights[-side] = self.rule.integrals(side, power) / self.rule.gaps(side) ** power
        return np.asarray(weights * self.widths[:, None])

    def blur(self, x: Array, least: float = 0.0) -> Array:
        """The rounding of x, over its distance from the nearer face. A pole shows it as noise."""
        lower, upper = np.maximum(self.resolution, least)
        return np.asarray(np.maximum(lower / x, upper / (1 - x)))

    def is_by_pole(self, x: Array) -> Mask:
        """Which points lie in an outer panel with a negative power."""
        (lower, upper), edges = self.powers, self.edges
        return np.asarray((x < edges[1]) & (lower < 0) | (x > edges[-2]) & (upper < 0))

    def locate(self, x: Array) -> Rows:
        """The panel of each point. An edge belongs to the upper one."""
        return self.edges[1:-1].searchsorted(x, side="right")

    def at(self, core: Array, x: Array, which: Rows, left: Array) -> Array:
        """Rows `left` (n, r), times the values `core` (panels, nodes, r, s) interpolated to `x`."""
        factors = np.tile(self.rule.factors, (len(self), 1))
        for side, power in enumerate(self.powers):
            factors[-side] /= self.rule.gaps(side) ** power
        x = np.ascontiguousarray(x)
        return contract(left, x, which, self.edges, self.rule.nodes, factors, self.powers, core)
