"""The first map of each kind of axis from the unit interval.

Each is given twice: in u, which is quick, and in t = ln(u / (1 - u)), which goes on where u would
round to 1.

Here and in the spans, Jacobians take the kernels' `exp` and `log`, and not NumPy's, which round
differently on each kind of processor. An ascent magnifies that until a checkpoint cannot replay it.
"""

import math
from typing import Protocol

import numpy as np

from fiestas._kernels._vector import exp, log
from fiestas._numbers import Array

FARTHEST = 345.0  # in t: squares of the points stay within float64


class Axis(Protocol):
    """A rising or falling map from t to one coordinate."""

    farthest: float  # in t, either way

    def at(self, t: Array) -> Array:
        """The coordinate, strictly between its limits."""

    def logit(self, x: Array) -> Array:
        """The inverse of `at`."""

    def log_slope(self, t: Array) -> Array:
        """ln of the measure for each unit of t, up to a constant."""


def softplus(t: Array) -> Array:
    """ln(1 + exp(t)), which is -ln(1 - u)."""
    return np.logaddexp(0, t)


def gap(t: Array) -> Array:
    """The distance of u from the nearer end of the unit interval."""
    return exp(-softplus(np.abs(t)))


class Bounded:
    """An axis whose measure is u."""

    def log_slope(self, t: Array) -> Array:
        return -softplus(t) - softplus(-t)


class Interval(Bounded):
    """A finite range."""

    farthest = FARTHEST

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def at(self, t: Array) -> Array:
        inward = (self.high - self.low) * gap(t)
        x = np.where(t < 0, self.low + inward, self.high - inward)
        return np.clip(x, math.nextafter(self.low, math.inf), math.nextafter(self.high, -math.inf))

    def logit(self, x: Array) -> Array:
        return np.log(x - self.low) - np.log(self.high - x)


class Unbounded:
    """An axis with an infinite limit."""

    farthest = FARTHEST


class Line(Unbounded):
    """The whole real line: of unit scale, smooth, and nearly linear through zero."""

    def from_cube(self, u: Array) -> Array:
        return (u - 0.5) / (2 * u * (1 - u))

    def slope(self, u: Array) -> Array:
        return (0.25 + (u - 0.5) ** 2) / (2 * (u * (1 - u)) ** 2)

    def to_cube(self, x: Array) -> Array:
        return 0.5 + x / (1 + np.hypot(1, 2 * x))

    def at(self, t: Array) -> Array:
        return np.sinh(t) / 2

    def logit(self, x: Array) -> Array:
        return np.arcsinh(2 * x)

    def log_slope(self, t: Array) -> Array:
        return np.logaddexp(t, -t)


class Ray(Unbounded):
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

    def at(self, t: Array) -> Array:
        return _past(self.end, self.scale, self.end + self.scale * np.exp(t))

    def logit(self, x: Array) -> Array:
        return np.log((x - self.end) / self.scale)

    def log_slope(self, t: Array) -> Array:
        return t


class RayThroughZero(Unbounded):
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
        return self.rate * np.where(u < 0.5, exp(self._exponent(u)), 0.25 / (1 - u) ** 2)

    def to_cube(self, x: Array) -> Array:
        x = self.direction * x
        near = np.log1p(np.minimum(np.abs(x), x + self.length)) / self.rate
        tail = 1 - 0.5 / (1 + 2 * np.abs(x) / self.rate)
        return np.select([x < -self.length / 2, x < 0], [near, 0.5 - near], tail)

    def at(self, t: Array) -> Array:
        x = np.where(t < 0, self.from_cube(gap(t)), self.direction * self.rate / 4 * np.expm1(t))
        return _past(-self.direction * self.length, self.direction, x)

    def logit(self, x: Array) -> Array:
        tail = np.log1p(4 * np.abs(x) / self.rate)
        u = self.to_cube(np.where(self.direction * x < 0, x, 0))
        return np.where(self.direction * x < 0, np.log(u / (1 - u)), tail)

    def log_slope(self, t: Array) -> Array:
        return np.where(t < 0, self._exponent(gap(t)) + log(4 * gap(t) * (1 - gap(t))), t)

    def _exponent(self, u: Array) -> Array:
        return self.rate * np.minimum(u, 0.5 - u)


def unbounded_axis(low: float, high: float) -> Line | Ray | RayThroughZero:
    """The map for limits of which one at least is infinite."""
    if math.isinf(low) and math.isinf(high):
        return Line()
    end, direction = (low, 1.0) if math.isinf(high) else (high, -1.0)
    return (RayThroughZero if direction * end < -1 else Ray)(end, direction)


def _past(end: float, direction: float, x: Array) -> Array:
    """`x`, moved off the end wherever rounding has put it there."""
    return np.where(x == end, math.nextafter(end, direction * math.inf), x)
