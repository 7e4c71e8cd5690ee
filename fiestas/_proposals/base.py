"""The interface of a proposal."""

from typing import Protocol

from fiestas._kernels._random import Random
from fiestas._numbers import Array
from fiestas._proposals.points import Points


class Proposal(Protocol):
    """An immutable probability density. Mass that it puts outside the cube is wasted, not lost."""

    def draw(self, rng: Random, count: int, size: int) -> Points:
        """`count` independent replicates of `size` points, one after another.

        Within a replicate the points may be stratified or quasi-random, but the mean of any
        function over them is unbiased for its mean under the density.
        """

    def log_density(self, points: Points) -> Array:
        """The (n,) logarithms of the density, at points inside the cube."""
