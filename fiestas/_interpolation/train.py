"""A tensor train, and the sweep of cross interpolation that builds one from few values.

See Oseledets and Tyrtyshnikov (2010), "TT-cross approximation for multidimensional arrays".
"""

from collections.abc import Generator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fiestas._interpolation._train import skeleton
from fiestas._interpolation.marginals import Marginals
from fiestas._interpolation.panels import NOISE, ORDER, Panels
from fiestas._interpolation.refinement import refine
from fiestas._numbers import EDGE, Array
from fiestas._record import Record, cached

MAX_RANK = 40  # time for each point grows as its square
WEIGHT_POWER = 0.75  # of 1/q, in choosing pivots: at 0 they crowd on a peak, and at 1 in the tails
FINEST = 2.0**-200  # taken for their spacing at 0: the fifth power of a point underflows
LEAST_BLUR = 2.0**-36  # below it, rounding is left to average out: ignoring it would be a bias


class Link(NamedTuple):
    """A matrix that depends on one coordinate."""

    axis: int
    panels: Panels
    core: Array  # (panels, nodes, r, s): its values
    pivots: Array  # (s, D): its columns stand for these values of the coordinates up to its own


class Train(Record):
    """A function on the cube with K components: the product of its links."""

    links: tuple[Link, ...]

    def __call__(self, u: Array) -> Array:
        """The (n, K) values."""
        rows = np.ones((len(u), 1))
        for axis, panels, core, _ in self.links:
            rows = panels.at(core, u[:, axis], panels.locate(u[:, axis]), rows)
        return rows

    def residuals(self, u: Array, values: Array) -> Array:
        """The values less its own; zero where the rounding of a point by a pole explains that."""
        own = self(u)
        blur = np.zeros((len(u), 1))
        for panels, x in zip(self.panels, u.T, strict=True):
            if min(panels.powers) < 0:
                blur[:, 0] += panels.is_by_pole(x) * panels.blur(x, 2 * EDGE)
        blur[blur < LEAST_BLUR] = 0
        return np.where(np.abs(values - own) > blur * np.abs(own), values - own, 0)

    @cached
    def integral(self) -> Array:
        row = np.ones(1)
        for link in self.links:
            matrices = np.einsum("pi,pirs->prs", link.panels.weights, link.core)
            row = np.einsum("r,rs->s", row, matrices.sum(axis=0))
        return row

    @property
    def size(self) -> int:
        """The number of values that it rests on."""
        return sum(link.core[..., : len(link.pivots)].size for link in self.links)

    @property
    def rank(self) -> int:
        return max(link.core.shape[2] for link in self.links)

    @property
    def panels(self) -> list[Panels]:
        """Those of each axis."""
        return [link.panels for link in sorted(self.links, key=lambda link: link.axis)]


class Goal(NamedTuple):
    """What a sweep aims at. The function should have an integral of about one."""

    marginals: Marginals  # errors count as they would in sampling this density
    leads: Array  # (m, D) points where the function, or the last train's error, is large
    tolerance: float  # for each panel, over the integral along its axis
    allowance: int  # evaluations, for new panels on each axis; their number may double in any case


def blank(ndim: int, resolution: Array | None, rng: np.random.Generator) -> Train:
    """A train of rank zero, for the first sweep to start from."""
    core, pivots = np.empty((1, 0, 0, 0)), np.empty((0, ndim))
    spacings = np.full((ndim, 2), EDGE) if resolution is None else resolution
    spacings = np.maximum(spacings, [FINEST, EDGE])
    axes = reversed(range(ndim))
    return Train(tuple(Link(d, Panels.whole(spacings[d], rng), core, pivots) for d in axes))


def sweep(old: Train, goal: Goal, rng: np.random.Generator) -> Generator[Array, Array, Train]:
    """A better train, with its links in the reverse order. It yields points, and is sent values.

    Each link interpolates the fibres along its axis through the pivots just chosen for the axes
    before it, and the old pivots and the leads for those after. So each lead can add to the rank.
    """
    order, links = [link.axis for link in reversed(old.links)], []
    left = goal.leads[:1]
    for k, (axis, panels, core, _) in enumerate(reversed(old.links)):
        before, after = order[:k], order[k + 1 :]
        right = np.concatenate([old.links[-k - 2].pivots, goal.leads]) if after else goal.leads[:1]
        bases = np.repeat(right[None], len(left), axis=0)
        bases[:, :, before] = left[:, None, before]
        weights = np.outer(_weights(goal, left, before), _weights(goal, right, after))
        fibres = partial(_fibres, bases, weights, axis)
        splits = max(goal.allowance // (2 * ORDER * weights.size), len(panels))
        known = core[:, :, 0] if len(order) == 1 and core.size else None  # there is but one fibre
        panels, values = yield from refine(
            panels, known, fibres, goal.leads[:, axis], goal.tolerance, splits, rng
        )
        core = values.reshape(*panels.points.shape, len(left), -1)
        if after:
            x = np.repeat(panels.points.ravel(), len(left))
            density = goal.marginals.density(axis, x)[:, None] ** WEIGHT_POWER
            matrix = core.reshape(len(x), -1) / density
            most = min(2 * len(right), MAX_RANK)
            rows, coefficients = skeleton(matrix, NOISE * np.abs(matrix).max(), most)
            core = (coefficients * density).reshape(*core.shape[:-1], -1)
            left = left[rows % len(left)]
            left[:, axis] = x[rows]
        links.append(Link(axis, panels, np.ascontiguousarray(core), left if after else left[:1]))
    return Train(tuple(links))


def _weights(goal: Goal, u: Array, axes: Sequence[int]) -> Array:
    densities = [goal.marginals.density(axis, u[:, axis]) for axis in axes]
    return np.asarray(np.prod([np.ones(len(u)), *densities], axis=0) ** -WEIGHT_POWER)


def _fibres(bases: Array, weights: Array, axis: int, x: Array) -> Generator[Array, Array, Array]:
    """The weighted values at the (r, s, D) `bases`, with one coordinate set to each `x` in turn."""
    u = np.repeat(bases[None], len(x), axis=0)
    u[..., axis] = x[:, None, None]
    values = yield u.reshape(-1, u.shape[-1])
    weighted = values.reshape(len(x), weights.size, -1) * weights.reshape(-1, 1)
    return weighted.reshape(len(x), -1)
