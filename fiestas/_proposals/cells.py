"""A density that is constant in each cell of the FiEstAS tree."""

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import exp, log, maximum
from fiestas._numbers import Array
from fiestas._proposals import sobol
from fiestas._proposals.points import Points
from fiestas._record import Record
from fiestas._tessellation import CellSampler, Tessellation


class Cells(Record):
    """A `Proposal` that can take any shape, given points enough."""

    sampler: CellSampler
    ndim: int

    @classmethod
    def fitted(cls, u: Array, log_f: Array, threads: int) -> "Cells":
        """The density of Ascasibar (2008): the root mean square of f over touching cells."""
        tree = Tessellation(u, 0, 1, threads)
        squares = exp(2 * (log_f - maximum(log_f)))
        return cls(CellSampler(tree, np.sqrt(tree.neighbor_mean(squares))), u.shape[1])

    def draw(self, rng: Random, count: int, size: int) -> Points:
        uniforms = sobol.stratified(rng, count, size), sobol.replicates(rng, count, size, self.ndim)
        return Points(self.sampler.draw(np.column_stack(uniforms))[0])

    def log_density(self, points: Points) -> Array:
        return log(self.sampler.density(points.u))
