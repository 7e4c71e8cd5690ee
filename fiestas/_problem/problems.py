"""An integral or an evidence, translated to and from what a method sees."""

import math
import operator
from typing import Any

import numpy as np

from fiestas._evaluation.values import Values
from fiestas._methods.protocol import Estimate, Face, Run
from fiestas._methods.sample import Sample
from fiestas._numbers import EDGE, LARGEST, Array, Mask
from fiestas._problem._screens import are_within, scaled, shifted
from fiestas._problem.base import Problem
from fiestas._problem.domain import Box, parse_limits
from fiestas._problem.frame import Frame
from fiestas._problem.priors import Prior, parameter_names
from fiestas._problem.transform import Transform, probe_points
from fiestas._proposals.points import MARGIN
from fiestas._record import replace
from fiestas._results.result import EvidenceResult, IntegralResult, Step

LOG_ZERO = -1e299  # other samplers have taught users to write -1e300 for -inf
LOG_LARGEST = 709.0  # a Jacobian stays finite, so that 0 stays 0


class BetweenLimits(Problem):
    """A problem on a box, which a checkpoint stores by the user's own points."""

    domain: Box

    @property
    def infinite(self) -> Mask:
        return self.domain.infinite

    def to_stored(self, cube: Array, points: Array) -> Array:
        return points

    def from_stored(self, stored: Array) -> tuple[Array, Array]:
        cube = self.frame.to_cube(stored, self.domain.to_cube(stored))
        return np.clip(cube, EDGE, 1 - EDGE), stored


class Integral(BetweenLimits):
    """The integral of a real or complex, scalar or array-valued function between limits."""

    log = False

    def __init__(self, a: Any, b: Any, hints: Any, nan_policy: str) -> None:
        self._a, self._b = parse_limits(a, b)
        # With plain numbers for limits, f(x) = x**2 gives a column, and is meant as a scalar.
        self.squeezes = len(self._a) == 1 and np.ndim(a) == 0 and np.ndim(b) == 0
        starts, ends = self._a.tolist(), self._b.tolist()
        self._sign = (-1.0) ** sum(map(operator.gt, starts, ends))
        self._complex = False
        self.empty = any(map(operator.eq, starts, ends))
        if self.empty:
            box = Box(np.zeros(len(self._a)), np.ones(len(self._a)))
        else:
            box = Box(np.minimum(self._a, self._b), np.maximum(self._a, self._b))
        if not 0 < box.volume < math.inf:
            raise ValueError("the volume between a and b is beyond float64; rescale the variables")
        super().__init__(box, "the integrand", hints, nan_policy)

    def limit(self, face: Face) -> str:
        name = "x" if self.ndim == 1 else f"x[{face.axis}]"
        return f"{name} = {self.domain.ends[face]:g}"

    @property
    def resolution(self) -> Array:
        resolution = self.domain.resolution
        for d in self.frame.moved:
            resolution[d] = EDGE
        return resolution

    def weigh(self, cube: Array, values: Values) -> Array:
        weighed = self.weigh_if_usual(cube, values)
        return self._weigh_with_care(cube, values) if weighed is None else weighed

    def weigh_if_usual(self, cube: Array, values: Values) -> Array | None:
        if self._complex or values.dtype.kind == "c" or self.frame.moved or self.domain.unbounded:
            return None
        return scaled(values, self.domain.volume, LARGEST)

    def _weigh_with_care(self, cube: Array, values: Values) -> Array:
        flat = values.reshape(len(cube), -1)
        if cube.min() < MARGIN:
            flat = np.where(np.isfinite(flat) | (cube.min(axis=1) >= MARGIN)[:, None], flat, 0.0)
        if self._nan_is_zero or (self.frame.moved and not self.on_trial):
            flat = np.where(np.isnan(flat), 0.0, flat)
        self._complex |= flat.dtype.kind == "c"
        if self._complex:
            flat = np.ascontiguousarray(flat, dtype=complex).view(float)
        jacobian = self._jacobian(cube)
        with np.errstate(over="ignore", invalid="ignore"):
            weighed = np.multiply(flat, jacobian, order="C")
        if np.count_nonzero(np.isinf(weighed)) and not self.on_trial:
            point = self.frame.from_cube(cube[np.isinf(weighed).any(axis=1)])[0]
            raise ValueError(
                f"the integrand times the volume overflows at {point.tolist()}; "
                "rescale it, or see whether the integral diverges"
            )
        return weighed

    def step(self, n_evals: int, estimate: Estimate | None) -> Step:
        shape = () if self.squeezes and self.shapes.row == (1,) else self.shapes.row or ()
        if estimate is not None and not shape and estimate.value.size == 1:
            number = self._sign * estimate.value.item()
            return Step(n_evals, number, estimate.error.item(), estimate.phase)
        if estimate is None:
            value, error, phase = np.full(shape, np.nan), np.full(shape, np.inf), "none"
        else:
            value, error, phase = self._sign * estimate.value, estimate.error, estimate.phase
            if value.size > math.prod(shape):
                value, error = value.view(complex), np.hypot(error[::2], error[1::2])
        if shape == ():
            return Step(n_evals, value.item(), error.item(), phase)
        return Step(n_evals, value.reshape(shape), error.reshape(shape).copy(), phase)

    def result(
        self, step: Step, run: Run | None, frame: Frame, common: dict[str, Any]
    ) -> IntegralResult:
        return IntegralResult(step.estimate, step.error, **common)

    def describe(self) -> dict[str, Any]:
        limits = {"a": self._a.tolist(), "b": self._b.tolist()}
        return {"kind": "integral", "ndim": self.ndim, **limits}

    def _are_past_margin(self, points: Array) -> Mask:
        unmoved = [d for d in range(self.ndim) if d not in self.frame.moved]
        return np.asarray((self.domain.to_cube(points)[:, unmoved] < MARGIN / 2).any(axis=1))

    def _jacobian(self, cube: Array) -> Array | float:
        if not self.frame.moved:
            return self.domain.jacobian(cube)
        logs = self.domain.log_jacobian(self.frame.unmoved(cube)) + self.frame.log_jacobian(cube)
        return np.exp(np.minimum(logs, LOG_LARGEST))[:, None]


class Logarithmic(Problem):
    """A density given by its logarithm, whose result has a posterior."""

    log = True
    _names: tuple[str, ...]

    def check(self, points: Array, values: Values) -> int:
        if values.dtype.kind == "c":
            raise TypeError(f"{self.shapes.who} must be real, but returned complex numbers")
        if values.size != len(points):
            raise ValueError(
                f"{self.shapes.who} was given points of shape {points.shape} and returned shape "
                f"{values.shape}, but must give one number for each point. {self.shapes.advice}"
            )
        return super().check(points, values)

    def weigh(self, cube: Array, values: Values) -> Array:
        return shifted(values, LOG_ZERO, self._log_jacobian(cube, self.frame))

    def weigh_if_usual(self, cube: Array, values: Values) -> Array | None:
        is_real = values.dtype.kind == "f" and values.size == len(cube)
        is_usual = is_real and are_within(values, -math.inf, LARGEST)
        return self.weigh(cube, values) if is_usual else None

    def step(self, n_evals: int, estimate: Estimate | None) -> Step:
        if estimate is None:
            return Step(n_evals, math.nan, math.inf, "none", log=True)
        value, error = estimate.value.item(), estimate.error.item()
        if not value > 0:
            return Step(n_evals, -math.inf, math.inf, estimate.phase, log=True)
        log_z = math.log(value) + float(estimate.log_scale)
        return Step(n_evals, log_z, error / value, estimate.phase, log=True)

    def result(
        self, step: Step, run: Run | None, frame: Frame, common: dict[str, Any]
    ) -> EvidenceResult:
        if run is None:
            sample = Sample(np.empty((0, self.ndim)), np.empty(0), np.empty(0), np.empty(0, int))
        else:
            sample = run.sample()
        points = frame.from_cube(sample.points) if len(sample.points) else sample.points
        log_values = sample.log_values - self._log_jacobian(sample.points, frame)
        sample, log_prior = replace(sample, log_values=log_values), self.domain.log_density(points)
        return EvidenceResult(
            step.estimate, step.error, self._names, points, sample, log_prior, **common
        )

    def _log_jacobian(self, cube: Array, frame: Frame) -> Array | float:
        return frame.log_jacobian(cube) if frame.moved else 0.0


class Evidence(Logarithmic):
    """The mean of a likelihood over a prior."""

    domain: Prior

    def __init__(self, prior: Prior, names: tuple[str, ...], hints: Any, nan_policy: str) -> None:
        self._names = names
        super().__init__(prior, "the log-likelihood", hints, nan_policy)

    @property
    def seconds(self) -> float:
        return self.domain.seconds

    def limit(self, face: Face) -> str:
        return f"the {('lower', 'upper')[face.side]} end of the prior of {self._names[face.axis]}"

    def cure(self, face: Face) -> str:
        name = self._names[face.axis]
        if isinstance(self.domain, Transform):
            return (
                "A transform of the unit cube stops at about 8 standard deviations of a normal. "
                f"Give the prior of {name} as a scipy.stats distribution, or widen it, or pass "
                "ln L plus the log of the prior density to fiestas.log_integrate."
            )
        return f"Widen the prior of {name}, or change variables so that this end becomes 0."

    def describe(self) -> dict[str, Any]:
        prior = self.domain.from_cube(probe_points(4, self.ndim)).tolist()
        return {"kind": "evidence", "ndim": self.ndim, "names": list(self._names), "prior": prior}

    def to_stored(self, cube: Array, points: Array) -> Array:
        return self.frame.to_quantiles(cube)

    def from_stored(self, stored: Array) -> tuple[Array, Array]:
        return self.frame.from_quantiles(stored)


class LogIntegral(BetweenLimits, Logarithmic):
    """The integral between limits of a density that is given by its logarithm."""

    def __init__(self, a: Any, b: Any, names: Any, hints: Any, nan_policy: str) -> None:
        lower, upper = parse_limits(a, b)
        if not (lower < upper).all():
            raise ValueError(f"each limit in a must be below its own in b, not {lower} and {upper}")
        self._names = parameter_names(names, len(lower))
        super().__init__(Box(lower, upper), "the log density", hints, nan_policy)

    def limit(self, face: Face) -> str:
        return f"{self._names[face.axis]} = {self.domain.ends[face]:g}"

    def describe(self) -> dict[str, Any]:
        limits = {"a": self.domain.lower.tolist(), "b": self.domain.upper.tolist()}
        return {"kind": "log integral", "ndim": self.ndim, "names": list(self._names), **limits}

    def _log_jacobian(self, cube: Array, frame: Frame) -> Array | float:
        if not frame.moved:
            return self.domain.log_jacobian(cube)
        return self.domain.log_jacobian(frame.unmoved(cube)) + frame.log_jacobian(cube)
