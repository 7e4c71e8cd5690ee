"""A mixture of proposals."""

from collections.abc import Mapping

import numpy as np

from fiestas._numbers import Array
from fiestas._proposals.base import Proposal
from fiestas._proposals.points import Points
from fiestas._record import Record


class Mixture(Record):
    """A `Proposal` of named parts, each of which draws a fixed share of every replicate.

    Weighting a point by the whole mixture, whichever part drew it, is the balance heuristic of
    Veach and Guibas (1995). A part with no share draws nothing, but can be judged on the points of
    the others.
    """

    parts: Mapping[str, Proposal]
    shares: Array  # in the order of `parts`; they sum to one

    @classmethod
    def of(cls, **parts: tuple[Proposal, float]) -> "Mixture":
        """From each name's proposal and its share, on any scale."""
        shares = np.array([share for _, share in parts.values()], dtype=float)
        return cls({name: part for name, (part, _) in parts.items()}, shares / shares.sum())

    def share(self, name: str) -> float:
        return dict(zip(self.parts, self.shares.tolist(), strict=True)).get(name, 0.0)

    def rounded(self, size: int) -> "Mixture":
        """The nearest mixture whose shares are whole numbers of points in a replicate of `size`."""
        counts = [max(round(share * size), 1) if share else 0 for share in self.shares.tolist()]
        while sum(counts) != size:
            counts[counts.index(max(counts))] += 1 if sum(counts) < size else -1
        return Mixture(self.parts, np.array(counts) / size)

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        """The mixture must be `rounded` to `size`, or the draws would not follow its density."""
        counts = np.rint(self.shares * size)
        if np.abs(counts - self.shares * size).max() > 1e-6:
            raise ValueError(f"shares of {self.shares} do not divide {size} points")
        pairs = zip(self.parts.values(), map(int, counts), strict=True)
        return Points.interleaved([part.draw(rng, count, n) for part, n in pairs if n], count)

    def log_density(self, points: Points) -> Array:
        return self.log_mixed(self.log_parts(points))

    def log_parts(self, points: Points) -> Array:
        """The log density of each part, a row for each."""
        return np.array([part.log_density(points) for part in self.parts.values()])

    def log_mixed(self, log_parts: Array) -> Array:
        """The log density, from that of each part."""
        shares, log_parts = self.shares[self.shares > 0], log_parts[self.shares > 0]
        top = log_parts.max(axis=0)
        return np.asarray(top + np.log(mixed(shares, np.exp(log_parts - top))))


def mixed(shares: Array, rows: Array) -> Array:
    """A weighted sum of rows. BLAS is avoided: its rounding depends on its number of threads."""
    return np.asarray(np.einsum("f,fn->n", shares, rows))


def minimum_variance_shares(start: Array, ratios: Array, terms: Array, iterations: int) -> Array:
    """The shares a that minimise the sum over points of `terms / (a @ ratios)`, from `start`.

    With `ratios` the density of each part over the density g that drew the points, and `terms` the
    squared weights, that sum is the second moment of the weights under the new mixture. The
    iteration is the multichannel update of Kleiss and Pittau (1994).
    """
    shares = start
    for _ in range(iterations):
        shares = shares * np.einsum("fn,n->f", ratios, terms / mixed(shares, ratios) ** 2)
        shares /= shares.sum()
    return shares
