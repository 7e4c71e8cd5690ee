"""A separable density: the VEGAS map of Lepage (1978), a histogram on each axis."""

import math

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import log
from fiestas._numbers import Array
from fiestas._proposals import _vegas, sobol
from fiestas._proposals.points import Points
from fiestas._weights import LOG_TINY, effective_size, truncated

MIN_BINS, MAX_BINS = 16, 128
POINTS_PER_BIN = 2  # effective points for each bin of each axis
PRIOR_POINTS = 0.05  # added to every bin, so that none is empty
SPILL = 0.2  # of a bin's mass to the next, which may hold the edge of a step that few points saw
MIN_BIN_WIDTH = 1e-15  # wider than the spacing of doubles
RAKING_SWEEPS = 4
RAKING_PRIOR_POINTS = 0.2  # holds back the factors of thin bins
RAKING_GAIN = 10  # the raked masses are as good as a histogram of this many times the points


class VegasMap:
    """A `Proposal`: the product of D histograms with (D, B + 1) `edges` and (D, B) `masses`."""

    def __init__(self, edges: Array, masses: Array) -> None:
        self.edges, self.ndim = edges, len(edges)
        self._levels, self.masses, self._log_heights = _vegas.tabulated(edges, masses)
        self._given_masses = masses

    @property
    def arguments(self) -> tuple[Array, Array]:
        """Those that make it again, bit for bit."""
        return self.edges, self._given_masses

    @classmethod
    def uniform(cls, ndim: int) -> "VegasMap":
        return cls(np.array([[0.0, 1.0]] * ndim), np.array([[1.0]] * ndim))

    def draw(self, rng: Random, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, self.ndim)
        return Points(_vegas.remap(self._levels, self.edges, uniforms))

    def log_density(self, points: Points) -> Array:
        return _vegas.total(self.edges, self._log_heights, points.u)

    def refitted(self, points: Points, log_f: Array, weights: Array) -> tuple["VegasMap", float]:
        """Fit points whose weights sum to one, on bins refined from this map's.

        Gives also the ESS a point that it would have. `log_f` is that of f over its integral.

        The marginal histograms are noisy. Where f is nearly a product, most of the noise goes when
        they are raked (Deming and Stephan 1940) against the map's own sums over the same points.
        """
        size = effective_size(weights)
        bins = 2 ** int(
            math.log2(min(max(size / (POINTS_PER_BIN * self.ndim), MIN_BINS), MAX_BINS))
        )
        edges = _vegas.rebinned(self.edges, self.masses, bins, MIN_BIN_WIDTH)
        binned = _vegas.Binned(edges, points.u)
        sums = binned.histogram(weights)
        marginals = VegasMap(edges, _padded(sums, size))
        log_density = binned.total(marginals._log_heights)
        model = truncated(log(weights) + log_density - log_f, 1)
        factors = binned.balance(sums, model, RAKING_PRIOR_POINTS / size, RAKING_SWEEPS)
        raked = VegasMap(edges, _padded(marginals.masses * factors, RAKING_GAIN * size))
        efficiency = _vegas.efficiency(binned.total(raked._log_heights), log_f, weights, -LOG_TINY)
        if efficiency > 0.5:
            return raked, efficiency
        return marginals, _vegas.efficiency(log_density, log_f, weights, -LOG_TINY)


def _padded(masses: Array, size: float) -> Array:
    """Something in each bin, given that the masses come from `size` points."""
    return _vegas.padded(masses, SPILL, PRIOR_POINTS / size)
