"""A product density that puts points wherever an interpolant's error could be."""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._interpolation.panels import Panels
from fiestas._numbers import Array
from fiestas._proposals import _vegas, sobol
from fiestas._proposals.points import MARGIN, Points
from fiestas._proposals.vegas_map import VegasMap
from fiestas._record import cached

_GAPS = np.geomspace(MARGIN, 1 / 4, 25)
LADDER = np.concatenate([_GAPS, 1 - _GAPS[::-1]])  # every scale of distance from either face
EVEN_SHARE = 0.5  # for all panels alike, over what goes by their errors
LADDER_SHARE = 0.5  # over that of the panels


class Marginals:
    """A `Proposal`. Each axis follows a VEGAS map, but for about one axis of each point.

    That goes to the panels by their errors, since a narrow one may hold a step that no other point
    would hit, or towards a face, where a power law may break off.
    """

    def __init__(self, vegas: VegasMap, panels: Sequence[Panels]) -> None:
        bins, shares = [], []
        for edges, masses, own in zip(vegas.edges, vegas.masses, panels, strict=True):
            every = np.unique(np.concatenate([edges, own.edges, LADDER]))
            bins.append(every)
            shares.append(
                vegas.ndim * _spread(every, edges, masses)
                + _spread(every, own.edges, own.errors + (EVEN_SHARE * own.errors.mean() or 1))
                + LADDER_SHARE * _spread(every, LADDER, np.ones(len(LADDER) - 1))
            )
        # The kernels want a power of two of bins on every axis. The spare ones are empty, at 1.
        count = 1 << (max(map(len, shares)) - 1).bit_length()
        self._panels = panels
        self._edges, self._levels, self._densities = np.ones((3, len(panels), count + 1))
        for d, (edges, masses) in enumerate(zip(bins, shares, strict=True)):
            levels = np.append(0, masses.cumsum())
            self._edges[d, : len(edges)], self._levels[d, : len(edges)] = edges, levels / levels[-1]
            self._densities[d, : len(masses)] = masses / levels[-1] / np.diff(edges)
        self._log_densities = np.log(self._densities[:, :-1])

    def density(self, axis: int, x: Array) -> Array:
        return self._densities[axis, self._edges[axis, 1:].searchsorted(x, side="right")]

    def unseen(self, size: float) -> float:
        """The error that may hide from so many draws: each panel's own, over the points in it."""
        errors, chances = self._risks
        return math.sqrt(((errors / (1 + size * chances)) ** 2).sum())

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, len(self._edges))
        return Points(_vegas.remap(self._levels, self._edges, uniforms))

    def log_density(self, points: Points) -> Array:
        return _vegas.total(self._edges, self._log_densities, points.u)

    @cached
    def _risks(self) -> Array:
        """Each panel's error, and its share of the draws."""
        risks = [
            [own.errors, np.diff(np.interp(np.maximum(own.edges, MARGIN), edges, levels))]
            for own, edges, levels in zip(self._panels, self._edges, self._levels, strict=True)
        ]
        return np.hstack(risks)


def _spread(bins: Array, edges: Array, masses: Array) -> Array:
    """The shares of finer bins in a histogram."""
    which = np.clip(edges.searchsorted(bins[:-1], side="right") - 1, 0, len(masses) - 1)
    inside = (bins[:-1] >= edges[0]) & (bins[:-1] < edges[-1])
    return np.asarray(inside * (masses / masses.sum() / np.diff(edges))[which] * np.diff(bins))
