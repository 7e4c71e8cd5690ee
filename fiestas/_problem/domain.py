"""Boxes, finite or not, and their maps to and from the unit cube."""

import math
from typing import Any

import numpy as np

from fiestas._numbers import EDGE, Array, real_array
from fiestas._problem._stretch import Stretch
from fiestas._problem.axes import Axis, Interval, Ray, unbounded_axis

MAX_DIMENSIONS = 128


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


class Box:
    """The box between `lower` and `upper`, of which each is below the other on every axis."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self._inner = np.nextafter(lower, upper), np.nextafter(upper, lower)
        if (self._inner[0] >= upper).any():
            raise ValueError(f"no number lies between the limits {lower} and {upper}")
        finite = np.isfinite(lower) & np.isfinite(upper)
        unbounded = np.flatnonzero(~finite).tolist()
        self._unbounded = {d: unbounded_axis(lower[d], upper[d]) for d in unbounded}
        # A half-line that leads away from zero has no trouble at its end.
        self._least = {d: EDGE * (not isinstance(a, Ray)) for d, a in self._unbounded.items()}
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

    @property
    def ends(self) -> Array:
        """The limits that the faces of the cube stand for, (D, 2). A half-line starts at its end."""
        ends = np.column_stack([self.lower, self.upper])
        mirrored = np.isinf(self.lower) & np.isfinite(self.upper)
        return np.where(mirrored[:, None], ends[:, ::-1], ends)

    @property
    def resolution(self) -> Array:
        """The spacing of doubles at each face, (D, 2), as a length in the cube."""
        ends = np.where(np.isinf(self.ends), 0, np.abs(self.ends))
        scales = [abs(getattr(self.axis(d), "scale", w)) for d, w in enumerate(self._widths)]
        resolution = np.spacing(ends) / np.array(scales)[:, None]
        resolution[[d for d, least in self._least.items() if least]] = EDGE
        return resolution

    def axis(self, d: int) -> Axis:
        """The map of one coordinate."""
        return self._unbounded.get(d) or Interval(self.lower[d], self.upper[d])

    def from_cube(self, cube: Array) -> Array:
        """The images of points of the cube, strictly inside the box."""
        x = self._stretch(cube)
        for d, axis in self._unbounded.items():
            image = axis.from_cube(np.maximum(cube[:, d], self._least[d]))
            x[:, d] = np.clip(image, self._inner[0][d], self._inner[1][d])
        return x

    def jacobian(self, cube: Array) -> Array | float:
        """The Jacobian of `from_cube`, as a column or a constant. Finite, so that 0 stays 0."""
        if not self._unbounded:
            return self.volume
        product = np.full(len(cube), self.volume)
        with np.errstate(over="ignore"):
            for d, axis in self._unbounded.items():
                product *= axis.slope(np.maximum(cube[:, d], self._least[d]))
        return np.minimum(product, np.finfo(float).max)[:, None]

    def log_jacobian(self, cube: Array) -> Array:
        """Its logarithm, for each point."""
        total = np.full(len(cube), np.log(self._widths).sum())
        for d, axis in self._unbounded.items():
            total += np.log(axis.slope(np.maximum(cube[:, d], self._least[d])))
        return total

    def log_density(self, x: Array) -> Array:
        """That of the measure that a box carries: it weighs every point by one."""
        return np.zeros(len(x))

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
