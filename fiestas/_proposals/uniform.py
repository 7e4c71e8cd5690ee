"""The uniform density."""

import numpy as np

from fiestas._kernels._random import Random
from fiestas._numbers import Array
from fiestas._proposals import sobol
from fiestas._proposals.points import Points
from fiestas._record import Record


class Uniform(Record):
    """A `Proposal`: scrambled Sobol points.

    With a `stream`, the replicates are consecutive parts of it. That leaves the fewest gaps, and
    their scatter then overstates the error.
    """

    ndim: int
    stream: sobol.Stream | None = None

    def draw(self, rng: Random, count: int, size: int) -> Points:
        if self.stream is not None:
            return Points(self.stream.take(count * size))
        return Points(sobol.replicates(rng, count, size, self.ndim))

    def log_density(self, points: Points) -> Array:
        return np.zeros(len(points))
