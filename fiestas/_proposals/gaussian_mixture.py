"""A mixture of Gaussians, and the mixture of Student-t components of the same shapes.

A component is Gaussian either in the cube or in probit space. The first keeps straight ridges
straight; the second fits flat directions, normal priors, and mass that is piled against a face.
"""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._kernels._arrays import concatenated, take
from fiestas._kernels._random import Random
from fiestas._kernels._vector import to_probit
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals import sobol
from fiestas._proposals._gaussians import Components
from fiestas._proposals._offsets import principal_axes, student_offsets
from fiestas._proposals.points import Points
from fiestas._record import Record

__all__ = ["GaussianMixture", "StudentMixture", "principal_axes"]

# A Student-t component has two degrees of freedom, so its density falls as a power of
# 1 + q / STUDENT_REACH, and its scale is the Gaussian's times sqrt(STUDENT_REACH / 2).
STUDENT_REACH = 3.0


class GaussianMixture(Components):
    """A `Proposal`."""

    @classmethod
    def uniform(cls, ndim: int) -> "GaussianMixture":
        """The standard normal in probit space, which is the uniform density in the cube."""
        return cls(np.array([1.0]), np.array([True]), np.zeros((1, ndim)), np.eye(ndim)[None])

    @classmethod
    def in_cube(cls, mean: Array, cov: Array) -> "GaussianMixture":
        """Components of equal mass."""
        return cls(np.array([1.0] * len(mean)), np.zeros(len(mean), bool), mean, cov)

    @classmethod
    def joined(
        cls, parts: Sequence["GaussianMixture"], masses: Array | Sequence[float]
    ) -> "GaussianMixture":
        return cls(
            concatenated([mass * part.mass for part, mass in zip(parts, masses, strict=True)]),
            concatenated([part.probit for part in parts]),
            concatenated([part.mean for part in parts]),
            concatenated([part.cov for part in parts]),
        )

    def __getitem__(self, rows: Mask | Rows) -> "GaussianMixture":
        columns = self.mass, self.probit, self.mean, self.cov
        return GaussianMixture(*[take(column, rows) for column in columns])

    def draw(self, rng: Random, count: int, size: int) -> Points:
        normals = to_probit(sobol.replicates(rng, count, size, self.ndim))
        return self.placed(normals, sobol.stratified(rng, count, size))

    def log_density(self, points: Points) -> Array:
        return self.with_student(points)[0]

    def with_student(self, points: Points) -> tuple[Array, Array]:
        """Its log density, and the Student mixture's: one pass serves both."""
        if self not in points.memo:
            half = self.ndim / 2
            log_factor = math.lgamma(1 + half) + half * math.log(2 / STUDENT_REACH)
            points.memo[self] = self.log_densities(points, STUDENT_REACH, log_factor)
        return points.memo[self]

    def owners(self, points: Points) -> Rows:
        """The component that is highest at each point."""
        return self.highest(points, self.log_height, True)[0]


class StudentMixture(Record):
    """A `Proposal` with heavy tails: a Student-t component for each of the `gaussians`."""

    gaussians: GaussianMixture

    def draw(self, rng: Random, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, self.gaussians.ndim + 1)
        offsets = student_offsets(uniforms, STUDENT_REACH)
        return self.gaussians.placed(offsets, sobol.stratified(rng, count, size))

    def log_density(self, points: Points) -> Array:
        return self.gaussians.with_student(points)[1]
