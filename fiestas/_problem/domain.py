"""Boxes, finite or not, and their maps to and from the unit cube."""

import math
from typing import Any

import numpy as np

from fiestas._numbers import Array, real_array
from fiestas._problem._stretch import Stretch

MAX_DIMENSIONS = 128
EDGE = 2.0**-53  # no point is nearer to a face of the cube


def check_dimensions(ndim: int) -> None:
    """Refuse a number of dimensions that no method could cope with."""
    if not 1 <= ndim <= MAX_DIMENSIONS:
        raise ValueError(f"fiestas takes 1 to {MAX_DIMENSIONS} dimensions, not {ndim}")


def parse_limits(a: Any, b: Any) -> tuple[Array, Array]:
    """The limits of an integral as two arrays of shape (D,)."""
    start, end = np.atleast_1d(real_array("a", a), real_array("b", b))
    if start.ndim != 1 or start.shape != end.shape:
        raise ValueError(
            "the limits a and b must be numbers, or flat sequences of one length; "
            f"a has shape {np.shape(a)} and b has shape {np.shape(b)}"
        )
    check_dimensions(len(start))
    return start, end


class Line:
    """The whole real line: of unit scale, smooth, and nearly linear through zero."""

    def from_cube(self, u: Array) -> Array:
        return (u - 0.5) / (2 * u * (1 - u))

    def slope(self, u: Array) -> Array:
        return (0.25 + (u - 0.5) ** 2) / (2 * (u * (1 - u)) ** 2)

    def to_cube(self, x: Array) -> Array:
        return 0.5 + x / (1 + np.hypot(1, 2 * x))


class Ray:
    """A half-line that starts at `end` and leads away from zero, or starts close to it."""

    def __init__(self, end: float, direction: float) -> None:
        self.end = end
        # Of unit scale, unless that could not reach far beyond the size of the end itself.
        self.scale = direction * max(1.0, abs(end) * 2.0**-20)

    def from_cube(self, u: Array) -> Array:
        return self.end + self.scale * u / (1 - u)

    def slope(self, u: Array) -> Array:
        return abs(self.scale) / (1 - u) ** 2

    def to_cube(self, x: Array) -> Array:
        distance = (x - self.end) / self.scale
        return distance / (1 + distance)


class RayThroughZero:
    """A half-line with zero well inside, where both its end and zero must be resolved.

    The first quarter of the unit interval leads from the end halfway to zero, and the second on
    to zero, each on a logarithmic scale. The rest is the tail. The slope is continuous.
    """

    def __init__(self, end: float, direction: float) -> None:
        self.length, self.direction = abs(end), direction
        self.rate = 4 * math.log1p(self.length / 2)

    def from_cube(self, u: Array) -> Array:
        near = np.expm1(self._exponent(u))
        tail = self.rate * (u - 0.5) / (2 * (1 - u))
        return self.direction * np.select([u < 0.25, u < 0.5], [near - self.length, -near], tail)

    def slope(self, u: Array) -> Array:
        return self.rate * np.where(u < 0.5, np.exp(self._exponent(u)), 0.25 / (1 - u) ** 2)

    def to_cube(self, x: Array) -> Array:
        x = self.direction * x
        near = np.log1p(np.minimum(np.abs(x), x + self.length)) / self.rate
        tail = 1 - 0.5 / (1 + 2 * np.abs(x) / self.rate)
        return np.select([x < -self.length / 2, x < 0], [near, 0.5 - near], tail)

    def _exponent(self, u: Array) -> Array:
        return self.rate * np.minimum(u, 0.5 - u)


def _unbounded_axis(low: float, high: float) -> Line | Ray | RayThroughZero:
    if math.isinf(low) and math.isinf(high):
        return Line()
    end, direction = (low, 1.0) if math.isinf(high) else (high, -1.0)
    return (RayThroughZero if direction * end < -1 else Ray)(end, direction)


class Box:
    """The box between `lower` and `upper`, of which each is below the other on every axis."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self._inner = np.nextafter(lower, upper), np.nextafter(upper, lower)
        if (self._inner[0] >= upper).any():
            raise ValueError(f"no number lies between the limits {lower} and {upper}")
        finite = np.isfinite(lower) & np.isfinite(upper)
        self._unbounded = {d: _unbounded_axis(lower[d], upper[d]) for d in np.flatnonzero(~finite)}
        self._faces = np.where(finite, lower, 0.0), np.where(finite, upper, 1.0)
        with np.errstate(over="ignore"):
            self._widths = self._faces[1] - self._faces[0]
        if np.isinf(self._widths).any():
            raise ValueError(f"the limits {lower} and {upper} are too far apart: use inf")
        self._stretch = Stretch(*self._faces, *self._inner)
        self.volume = math.prod(self._widths.tolist())  # of the finite axes

    @property
    def origin(self) -> Array:
        """The point of the closed cube whose image is nearest to zero."""
        return self.to_cube(np.clip(0.0, self.lower, self.upper)[None])[0]

    def from_cube(self, cube: Array) -> Array:
        """The images of points of the cube, strictly inside the box."""
        x = self._stretch(cube)
        for d, axis in self._unbounded.items():
            image = axis.from_cube(np.maximum(cube[:, d], EDGE))
            x[:, d] = np.clip(image, self._inner[0][d], self._inner[1][d])
        return x

    def jacobian(self, cube: Array) -> Array | float:
        """The Jacobian of `from_cube`, as a column or a constant. Finite, so that 0 stays 0."""
        if not self._unbounded:
            return self.volume
        product = np.full(len(cube), self.volume)
        with np.errstate(over="ignore"):
            for d, axis in self._unbounded.items():
                product *= axis.slope(np.maximum(cube[:, d], EDGE))
        return np.minimum(product, np.finfo(float).max)[:, None]

    def to_cube(self, x: Array) -> Array:
        """The inverse of `from_cube`, for finite points of the closed box."""
        cube = (x - self._faces[0]) / self._widths
        for d, axis in self._unbounded.items():
            cube[:, d] = axis.to_cube(x[:, d])
        return cube

    def locate(self, hints: Array) -> Array:
        """Where the user's hints are in the cube."""
        outside = ((hints < self.lower) | (hints > self.upper)).any(axis=1)
        if outside.any():
            raise ValueError(
                f"hints must lie between {self.lower} and {self.upper}, "
                f"but one is {hints[outside][0]}"
            )
        return self.to_cube(hints)
