"""A mixture of Gaussians, and the mixture of Student-t components of the same shapes.

A component is Gaussian either in the cube or in probit space. The first keeps straight ridges
straight; the second fits flat directions, normal priors, and mass that is piled against a face.
"""

import math
from collections.abc import Sequence

import numpy as np

from fiestas._kernels._vector import from_probit, to_probit
from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals import sobol
from fiestas._proposals._gaussians import Kernel, colour, factorise
from fiestas._proposals.points import LOG_ROOT_2PI, Points, clipped
from fiestas._record import Record

MIN_VARIANCE = 1e-31  # the square of the spacing of doubles near 1
MAX_GATHERED = 2**20  # numbers at once: a matrix for each point would fill the memory
# A Student-t component has two degrees of freedom, so its density falls as a power of
# 1 + q / STUDENT_REACH, and its scale is the Gaussian's times sqrt(STUDENT_REACH / 2).
STUDENT_REACH = 3.0


class GaussianMixture:
    """A `Proposal`: (K,) `mass` and `probit`; (K, D) `mean` and (K, D, D) `cov` in that space."""

    def __init__(self, mass: Array, probit: Mask, mean: Array, cov: Array) -> None:
        self.mass = mass / mass.sum()
        self.probit, self.mean, self.cov = probit, np.ascontiguousarray(mean), cov
        self.ndim = mean.shape[1]
        self.root, whiten, log_width = factorise(np.ascontiguousarray(cov), MIN_VARIANCE)
        self.log_volume = log_width + self.ndim * LOG_ROOT_2PI  # mass over height
        self.log_height = np.log(self.mass) - self.log_volume
        self.kernel = Kernel(probit.view(np.uint8), self.mean, whiten)
        self._any_probit = bool(probit.any())

    @classmethod
    def uniform(cls, ndim: int) -> "GaussianMixture":
        """The standard normal in probit space, which is the uniform density in the cube."""
        return cls(np.ones(1), np.ones(1, dtype=bool), np.zeros((1, ndim)), np.eye(ndim)[None])

    @classmethod
    def in_cube(cls, mean: Array, cov: Array) -> "GaussianMixture":
        """Components of equal mass."""
        return cls(np.ones(len(mean)), np.zeros(len(mean), dtype=bool), mean, cov)

    @classmethod
    def joined(cls, parts: Sequence["GaussianMixture"], masses: Array) -> "GaussianMixture":
        return cls(
            np.concatenate([mass * part.mass for part, mass in zip(parts, masses, strict=True)]),
            np.concatenate([part.probit for part in parts]),
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.cov for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.mass)

    def __getitem__(self, rows: Mask | Rows) -> "GaussianMixture":
        return GaussianMixture(self.mass[rows], self.probit[rows], self.mean[rows], self.cov[rows])

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        normals = to_probit(sobol.replicates(rng, count, size, self.ndim))
        return self.placed(normals, sobol.stratified(rng, count, size))

    def log_density(self, points: Points) -> Array:
        return self.log_profiles(points)[0]

    def placed(self, offsets: Array, choice: Array) -> Points:
        """Standardised `offsets`, each from the component that its uniform `choice` picks."""
        which = np.searchsorted(np.cumsum(self.mass[:-1]), choice, side="right")
        points = colour(np.ascontiguousarray(offsets), which, self.mean, self.root)
        if not self._any_probit:
            return Points(points)
        if self.probit.all():
            return Points(from_probit(points), points)
        rows = self.probit[which]
        some_z = np.where(rows[:, None], points, np.nan)
        points[rows] = from_probit(points[rows])
        return Points(points, some_z)

    def log_profiles(self, points: Points) -> Array:
        """The log density, and the Student mixture's up to a constant: one pass serves both."""
        if self not in points.memo:
            points.memo[self] = self.kernel.log_profiles(
                points.u,
                self._z(points),
                self._log_jacobian(points),
                self.log_height,
                STUDENT_REACH,
            )
        return points.memo[self]

    def distances(self, points: Points) -> Array:
        """The (K, n) squared Mahalanobis distances."""
        return self.kernel.distances(points.u, self._z(points))

    def highest(self, points: Points, log_height: Array) -> tuple[Rows, Array]:
        """The highest component at each point, given their tops, and its squared distance."""
        return self.kernel.highest(points.u, self._z(points), np.ascontiguousarray(log_height))

    def owners(self, points: Points) -> Rows:
        """The component that is highest at each point."""
        parts = self.log_height[:, None] - 0.5 * self.distances(points)
        parts[self.probit] += self._log_jacobian(points)
        return np.asarray(parts.argmax(axis=0))

    def in_both_spaces(self) -> tuple[Array, Array]:
        """(K, 2, D) means and (K, 2, D, D) covariances, carried over to first order."""
        probit = self.probit[:, None]
        u = clipped(np.where(probit, from_probit(self.mean), self.mean))
        z = to_probit(u)
        slope = np.exp(0.5 * z * z + LOG_ROOT_2PI)
        scale = np.stack([np.where(probit, 1 / slope, 1), np.where(probit, 1, slope)], axis=1)
        return np.stack([u, z], axis=1), self.cov[:, None] * scale[..., None] * scale[:, :, None]

    # The probit transform is slow, so it is left out where no component needs it.
    def _z(self, points: Points) -> Array:
        return points.z if self._any_probit else points.u

    def _log_jacobian(self, points: Points) -> Array:
        return points.log_jacobian if self._any_probit else np.zeros(len(points))


class StudentMixture(Record):
    """A `Proposal` with heavy tails: a Student-t component for each of the `gaussians`."""

    gaussians: GaussianMixture

    def draw(self, rng: np.random.Generator, count: int, size: int) -> Points:
        uniforms = sobol.replicates(rng, count, size, self.gaussians.ndim + 1)
        stretch = np.sqrt(-0.5 * STUDENT_REACH / np.log(uniforms[:, :1]))
        offsets = to_probit(uniforms[:, 1:]) * stretch
        return self.gaussians.placed(offsets, sobol.stratified(rng, count, size))

    def log_density(self, points: Points) -> Array:
        half = self.gaussians.ndim / 2
        constant = math.lgamma(1 + half) + half * math.log(2 / STUDENT_REACH)
        return np.asarray(self.gaussians.log_profiles(points)[1] + constant)


def principal_axes(cov: Array) -> Array:
    """For (K, D, D) covariances, axes of one standard deviation as rows, the shortest first."""
    variances, directions = np.linalg.eigh(cov)
    return np.sqrt(np.maximum(variances, MIN_VARIANCE))[:, :, None] * directions.swapaxes(1, 2)


def along(axes: Array, which: Rows, lengths: Array) -> Array:
    """For each row of `lengths`, the sum of those multiples of the (K, D, D) `axes` that it picks."""
    size = max(MAX_GATHERED // axes[0].size, 1)
    blocks = (slice(start, start + size) for start in range(0, len(which), size))
    sums = [np.einsum("ne,ned->nd", lengths[rows], axes[which[rows]]) for rows in blocks]
    return np.concatenate([lengths[:0], *sums])
