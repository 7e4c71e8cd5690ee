"""A tensor train, and the sweep of cross interpolation that builds one from few values.

See Oseledets and Tyrtyshnikov (2010), "TT-cross approximation for multidimensional arrays".
"""

from collections.abc import Callable, Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from fiestas._interpolation import _train
from fiestas._interpolation.cross import Fibres
from fiestas._interpolation.marginals import Marginals
from fiestas._interpolation.panels import ORDER, Panels, Rule
from fiestas._interpolation.refinement import Refinement
from fiestas._kernels._arrays import concatenated
from fiestas._kernels._random import Random
from fiestas._kernels.threads import in_parts
from fiestas._numbers import EDGE, Array
from fiestas._record import Record, cached

MAX_RANK = 40  # time for each point grows as its square
FINEST = 2.0**-200  # taken for the spacing of doubles at 0: the fifth power of a point underflows
WORK_PER_TASK, MIN_TASK = 2**22, 512  # multiplications, and points, that repay a thread
WHOLE = np.array([0.0, 1.0])  # the edges of a single panel


class Link(NamedTuple):
    """A matrix that depends on one coordinate."""

    axis: int
    panels: Panels
    core: Array  # (panels, nodes, r, s): its values
    pivots: Array  # (s, D): its columns stand for these values of the coordinates up to its own


class Train(Record):
    """A function on the cube with K components: the product of its links."""

    links: tuple[Link, ...]

    def __call__(self, u: Array, threads: int = 1) -> Array:
        """The (n, K) values."""
        return self._shared(_train.values, threads, u)

    def residuals(self, u: Array, values: Array, threads: int = 1) -> Array:
        """The values less its own; zero where the rounding of a point by a pole explains that."""
        return self._shared(_train.residuals, threads, u, values)

    def _shared(self, kernel: Callable[..., Array], threads: int, *tables: Array) -> Array:
        n = len(tables[0])
        n_parts = min(n * self.work // WORK_PER_TASK, n // MIN_TASK) if threads > 1 else 1
        return in_parts(partial(kernel, self.links), tables, n_parts, threads)

    @cached
    def integral(self) -> Array:
        return _train.integral(self.links)

    @cached
    def size(self) -> int:
        """The number of values that it rests on."""
        return sum(link.core[..., : len(link.pivots)].size for link in self.links)

    @cached
    def work(self) -> int:
        """The multiplications for one of its components at a point."""
        return sum(ORDER * link.core.shape[2] * len(link.pivots) for link in self.links)

    @cached
    def rank(self) -> int:
        return max(link.core.shape[2] for link in self.links)

    @cached
    def panels(self) -> list[Panels]:
        """Those of each axis."""
        return [link.panels for link in sorted(self.links, key=lambda link: link.axis)]


class Goal(NamedTuple):
    """What a sweep aims at. The function should have an integral of about one."""

    marginals: Marginals  # errors count as they would in sampling this density
    leads: Array  # (m, D) points where the function, or the last train's error, is large
    tolerance: float  # for each panel, over the integral along its axis
    allowance: int  # evaluations, for new panels on each axis; their number may double in any case


def blank(ndim: int, resolution: Array | None, rng: Random) -> Train:
    """A train of rank zero, for the first sweep to start from."""
    core, pivots, links = np.empty((1, 0, 0, 0)), np.empty((0, ndim)), []
    spacings = [[EDGE, EDGE]] * ndim if resolution is None else resolution.tolist()
    for axis, (lower, upper) in enumerate(spacings):
        panels = Panels(Rule(rng), (max(lower, FINEST), max(upper, EDGE)), WHOLE)
        links.append(Link(axis, panels, core, pivots))
    return Train(tuple(reversed(links)))


def sweep(old: Train, goal: Goal, rng: Random) -> Generator[Array, Array, Train]:
    """A better train, with its links in the reverse order. It yields points, and is sent values.

    Each link interpolates the fibres along its axis through the pivots just chosen for the axes
    before it, and the old pivots and the leads for those after. So each lead can add to the rank.
    """
    order, links = np.array([link.axis for link in reversed(old.links)]), []
    left = one = goal.leads[:1]
    for k, (axis, panels, core, _) in enumerate(reversed(old.links)):
        is_last = k == len(order) - 1
        right = one if is_last else concatenated([old.links[-k - 2].pivots, goal.leads])
        fibres = Fibres(goal.marginals, order, k, left, right)
        known = core[:, :, 0] if len(order) == 1 and core.size else None  # there is but one fibre
        along = Refinement(panels, known, goal.leads[:, axis])
        yield from _refine(along, fibres, goal, rng)
        if is_last:
            left, core = left[:1], along.values.reshape(len(along.panels), ORDER, len(left), -1)
        else:
            left, core = fibres.pivoted(along.panels, along.values, min(2 * len(right), MAX_RANK))
        links.append(Link(axis, along.panels, core, left))
    return Train(tuple(links))


def _refine(
    along: Refinement, fibres: Fibres, goal: Goal, rng: Random
) -> Generator[Array, Array, None]:
    """Split the worst panels first, until each is within the tolerance or the allowance is spent."""
    splits = max(goal.allowance // (2 * ORDER * len(fibres)), len(along.panels))
    while along.wanted is not None:
        along.learn(fibres.weighted((yield fibres.points(along.wanted))))
        splits -= along.split(goal.tolerance, splits, rng)
