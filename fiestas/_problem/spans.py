"""A map of one axis that has been moved to where the mass is.

It is given by three places on the axis's own scale of logits: those of the lower face of the cube,
its middle and its upper face. A move never gives up ground at either face, and a move that is none
gives the span itself.
"""

import math
from typing import Self

import numpy as np

from fiestas._kernels._vector import log
from fiestas._methods.protocol import Mass
from fiestas._numbers import Array
from fiestas._problem.axes import Axis, Line, softplus
from fiestas._proposals.points import MARGIN
from fiestas._record import Record, cached, replace
from fiestas._weights import quantiles

REACH = -math.log(MARGIN)  # in logits, from the middle of the cube to its nearest point to a face
MOST = 0.75
# The logits from the middle, beyond which `MOST` of the mass lies before an axis is moved.
FAR = 14.0  # nearer, a new start costs more than it saves
FAR_LINE = 2.1  # if sampling is hard: a broad peak on a line is two peaks in the cube, or 2^D
LONE_POINT = 2.0  # more, over the root of the ESS: a poor sample moves an axis to and fro
LINE_SCALE = 10  # times the median of |x|: less, and the map bends a correlated peak
TAIL_SLOPE = 0.8  # of t in y, over the logits from median to decile: less, and estimates are low
RUNG, ROUND_TRIP = 5.0, 0.01  # in logits: where an axis is tried, and how nearly it must invert
NEWTON_STEPS = 30


class Span(Record):
    """t = middle + a ln u - b ln(1 - u): the quantile function of a skew logistic distribution."""

    axis: Axis
    low: float = -REACH
    middle: float = 0.0
    high: float = REACH

    def logit(self, u: Array) -> Array:
        """The axis's own logit at points of the unit interval."""
        a, b = self._slopes
        return self.middle + a * log(u) - b * log(1 - u)

    def from_logit(self, t: Array) -> Array:
        """The inverse of `logit`. It is convex or concave, so Newton's method cannot fail."""
        (a, b), t, y = self._slopes, np.clip(t, 2 * self.low, 2 * self.high), np.zeros(len(t))
        for _ in range(NEWTON_STEPS):
            miss = self.middle + b * softplus(y) - a * softplus(-y) - t
            y -= miss / (a + (b - a) * _from_logit(y))
        return _from_logit(y)

    def log_slope(self, u: Array) -> Array:
        """ln of the measure for each unit of u, over that of the first map at its middle."""
        ratio = self.axis.log_slope(self.logit(u)) - self.axis.log_slope(np.zeros(1))
        a, b = self._slopes
        return ratio + log(a / u + b / (1 - u)) - math.log(4)

    def following(self, u: Array, weights: Array, mass: Mass) -> Self:
        """With its middle at the median of a weighted sample, if most of that lies far out."""
        offsets, outward = self._offsets(u), self._far(mass.is_hard)
        doubt = LONE_POINT / math.sqrt(mass.ess)
        if max(weights @ (offsets < -FAR - doubt), weights @ (offsets > outward + doubt)) < MOST:
            return self
        return self.centred(self._levels(u, weights, [0.5])[0])

    def centred(self, middle: float) -> Self:
        """With that middle, or the nearest one that leaves room on both sides."""
        middle = min(max(middle, self._limits[0] + REACH), self._limits[1] - REACH)
        if abs(middle - self.middle) < 1:
            return self
        low, high = min(self.low, middle - REACH), max(self.high, middle + REACH)
        return replace(self, low=low, middle=middle, high=high)

    def widened(self, side: int) -> Self:
        """With one face twice as far from the middle, or as far as the axis goes."""
        return self.reaching(2 * (self.low, self.high)[side] - self.middle)

    def tail_end(self, side: int, u: Array, weights: Array) -> float:
        """Where a face must be for a slow tail of a weighted sample to be light in the cube."""
        median, decile = self._levels(u, weights, [0.5, (0.1, 0.9)[side]])
        return median + TAIL_SLOPE * REACH * (decile - median)

    def covering(self, t: float) -> Self:
        """With room about a logit that lies at or beyond a face."""
        is_out = math.isfinite(t) and not self.low < t < self.high
        return self.reaching(t + math.copysign(REACH / 2, t)) if is_out else self

    def reaching(self, place: float) -> Self:
        place = min(max(place, self._limits[0]), self._limits[1])
        if self.low <= place <= self.high:
            return self
        return replace(self, low=min(self.low, place), high=max(self.high, place))

    @property
    def _slopes(self) -> tuple[float, float]:
        return (self.middle - self.low) / REACH, (self.high - self.middle) / REACH

    def _far(self, is_hard: bool) -> float:
        return FAR

    @cached
    def _limits(self) -> tuple[float, float]:
        """The logits up to which the axis gives distinct, finite and accurate points."""
        rungs, ends = np.arange(REACH, self.axis.farthest, RUNG), []
        for sign in (-1, 1):
            with np.errstate(all="ignore"):
                miss = self.axis.logit(self.axis.at(sign * rungs)) - sign * rungs
            ends.append(sign * rungs[np.cumprod(np.abs(miss) < ROUND_TRIP) > 0].max(initial=REACH))
        return ends[0], ends[1]

    def _offsets(self, u: Array) -> Array:
        return _logit(u)

    def _levels(self, u: Array, weights: Array, shares: list[float]) -> list[float]:
        """The places for the middle that would have these shares of a sample below them."""
        return list(self.logit(quantiles(u, weights, shares)))


class LineSpan(Span):
    """x = exp(middle) sinh(b ln(u / (1 - u))) / 2. A line is scaled about zero, and not shifted.

    That resolves a narrow, far peak as finely as x itself does. Both faces are at `high`.
    """

    def logit(self, u: Array) -> Array:
        return np.arcsinh(math.exp(self.middle) * np.sinh(self._slopes[1] * _logit(u)))

    def from_logit(self, t: Array) -> Array:
        t = np.clip(t, -self.high - REACH, self.high + REACH)
        return _from_logit(np.arcsinh(math.exp(-self.middle) * np.sinh(t)) / self._slopes[1])

    def log_slope(self, u: Array) -> Array:
        b = self._slopes[1]
        ratio = self.axis.log_slope(b * _logit(u)) - self.axis.log_slope(np.zeros(1))
        return self.middle + ratio + log(b / (4 * u * (1 - u)))

    def widened(self, side: int) -> Self:
        return super().widened(1)

    def tail_end(self, side: int, u: Array, weights: Array) -> float:
        return super().tail_end(1, u, weights)

    def covering(self, t: float) -> Self:
        return super().covering(abs(t))

    def _far(self, is_hard: bool) -> float:
        return FAR_LINE if is_hard else FAR

    def _offsets(self, u: Array) -> Array:
        size = np.abs(np.sinh(self._slopes[1] * _logit(u))) / 2
        return np.log(LINE_SCALE * np.maximum(size, MARGIN))

    def _levels(self, u: Array, weights: Array, shares: list[float]) -> list[float]:
        return list(self.middle + quantiles(self._offsets(u), weights, shares))


def first_span(axis: Axis) -> Span:
    """The span that is the axis's first map."""
    return (LineSpan if isinstance(axis, Line) else Span)(axis)


def _logit(u: Array) -> Array:
    return log(u) - log(1 - u)


def _from_logit(y: Array) -> Array:
    return np.exp(-softplus(-y))
