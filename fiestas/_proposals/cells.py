"""A density that is constant in each cell of the FiEstAS tree."""

import numpy as np

from fiestas._kernels._random import Random
from fiestas._kernels._vector import exp, log, maximum
from fiestas._numbers import Array
from fiestas._proposals import sobol
from fiestas._proposals.points import Points
from fiestas._record import Record, cached
from fiestas._tessellation import CellSampler, Tessellation


class Cells(Record):
    """A `Proposal` that can take any shape, given points enough.

    It is the density of Ascasibar (2008): the root mean square of f over touching cells.
    """

    u: Array
    log_f: Array
    threads: int = 1

    @cached
    def sampler(self) -> CellSampler:
        tree = Tessellation(self.u, 0, 1, self.threads)
        squares = exp(2 * (self.log_f - maximum(self.log_f)))
        return CellSampler(tree, np.sqrt(tree.neighbor_mean(squares)))

    @property
    def arguments(self) -> tuple[Array, Array]:
        """Those that make it again, on a machine that may have other threads to spare."""
        return self.u, self.log_f

    @classmethod
    def fitted(cls, u: Array, log_f: Array, threads: int) -> "Cells":
        """With its tree built at once, or each thread that draws from it might build its own."""
        cells = cls(u, log_f, threads)
        _ = cells.sampler
        return cells

    def draw(self, rng: Random, count: int, size: int) -> Points:
        ndim = self.u.shape[1]
        uniforms = sobol.stratified(rng, count, size), sobol.replicates(rng, count, size, ndim)
        return Points(self.sampler.draw(np.column_stack(uniforms))[0])

    def log_density(self, points: Points) -> Array:
        return log(self.sampler.density(points.u))
