"""A mixture of proposals."""

from collections.abc import Mapping, Sequence

from fiestas._kernels._random import Random
from fiestas._numbers import Array
from fiestas._proposals._mixing import apportioned, interleaved, log_mixed
from fiestas._proposals.base import Proposal
from fiestas._proposals.points import Points
from fiestas._record import Record, cached
from fiestas._weights import normalised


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
        shares = normalised([share for _, share in parts.values()])
        return cls({name: part for name, (part, _) in parts.items()}, shares)

    @cached
    def by_name(self) -> dict[str, float]:
        """The shares."""
        return dict(zip(self.parts, self.shares.tolist(), strict=True))

    def share(self, name: str) -> float:
        return self.by_name.get(name, 0.0)

    def rounded(self, size: int) -> "Mixture":
        """The nearest mixture whose shares are whole numbers of points in a replicate of `size`."""
        return Mixture(self.parts, apportioned(self.shares, size)) if len(self.parts) > 1 else self

    def draw(self, rng: Random, count: int, size: int) -> Points:
        """The mixture must be `rounded` to `size`, or the draws would not follow its density."""
        drawn = []
        for part, share in zip(self.parts.values(), self.shares.tolist(), strict=True):
            own = round(share * size)
            if abs(own - share * size) > 1e-6:
                raise ValueError(f"shares of {self.shares} do not divide {size} points")
            if own:
                drawn.append(part.draw(rng, count, own))
        return Points(interleaved([each.u for each in drawn], count)) if drawn[1:] else drawn[0]

    def log_density(self, points: Points) -> Array:
        log_parts = [part.log_density(points) for part in self.parts.values()]
        return log_mixed(self.shares, log_parts) if len(log_parts) > 1 else log_parts[0]

    def log_parts(self, points: Points) -> list[Array]:
        """The log density of each part."""
        return [part.log_density(points) for part in self.parts.values()]

    def log_mixed(self, log_parts: Sequence[Array] | Array) -> Array:
        """The log density, from that of each part."""
        return log_mixed(self.shares, log_parts)
