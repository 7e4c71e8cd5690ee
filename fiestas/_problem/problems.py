"""An integral or an evidence, translated to and from what a method sees."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fiestas._evaluation.values import Shapes, Values
from fiestas._methods.protocol import Estimate, Face, Run
from fiestas._methods.sample import Sample
from fiestas._numbers import Array, Mask, real_array
from fiestas._problem.domain import EDGE, Box, parse_limits
from fiestas._problem.priors import Prior
from fiestas._problem.transform import probe_points
from fiestas._results.result import EvidenceResult, IntegralResult, Step

LOG_ZERO = -1e299  # other samplers have taught users to write -1e300 for -inf


class Problem(ABC):
    """What the loop needs to know of the user's problem. One serves a single run."""

    log: bool
    squeezes = True  # an array of one value is meant as a number
    empty = False  # the domain has no volume

    def __init__(self, domain: Box | Prior, who: str, hints: Any, nan_policy: str) -> None:
        self.domain, self.shapes = domain, Shapes(who)
        self.origin = domain.origin
        self.ndim = len(self.origin)
        self._nan_is_zero = nan_policy == "zero"
        self.hints = np.empty((0, self.ndim))  # in the cube
        if hints is not None and not self.empty:
            self._locate(real_array("hints", hints))

    @property
    def seconds(self) -> float:
        """Time spent in the user's code on the way to the user's points."""
        return 0.0

    @property
    def infinite(self) -> Mask | None:
        """Which faces of the cube, (D, 2), stand for an infinite limit, if any do."""
        return None

    def check(self, points: Array, values: Values) -> int:
        """Refuse values that cannot be used, and count the points where NaN is to mean zero."""
        usable = values < np.inf if self.log else np.isfinite(values)
        if np.count_nonzero(usable) == usable.size:  # quicker than all() on a small batch
            return 0
        nan = np.isnan(values)
        tolerated = usable | nan if self._nan_is_zero else usable
        if tolerated.all():
            return int(nan.reshape(len(points), -1).any(axis=1).sum())
        where = tuple(np.argwhere(~tolerated)[0].tolist())
        component = f" for component {list(where[1:])}" if values[0].size > 1 else ""
        advice = "; to count NaN as no contribution, pass nan_policy='zero'" if nan[where] else ""
        raise ValueError(
            f"{self.shapes.who} returned {values[where]}{component} "
            f"at {points[where[0]].tolist()}{advice}"
        )

    def _locate(self, hints: Array) -> None:
        if hints.size == 0:
            return
        if hints.ndim < 2 and self.ndim in (1, hints.size):
            hints = hints.reshape(-1, self.ndim)
        if hints.ndim != 2 or hints.shape[1] != self.ndim:
            raise ValueError(f"hints must have shape (m, {self.ndim}), not {hints.shape}")
        if np.isinf(hints).any():
            raise ValueError("hints must be finite")
        self.hints = np.clip(self.domain.locate(hints), 8 * EDGE, 1 - 8 * EDGE)

    @abstractmethod
    def weigh(self, cube: Array, values: Values) -> Array:
        """Checked values as a method wants them: (n, K) real numbers, in an array of its own."""

    @abstractmethod
    def step(self, n_evals: int, estimate: Estimate | None) -> Step:
        """A method's estimate, or the lack of one, in the user's terms."""

    @abstractmethod
    def result(self, step: Step, run: Run | None, common: dict[str, Any]) -> Any:
        """The result, with `step` as its answer."""

    @abstractmethod
    def limit(self, face: Face) -> str:
        """A face of the cube in the user's terms."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What identifies the problem in a checkpoint."""

    @abstractmethod
    def to_stored(self, cube: Array, points: Array) -> Array:
        """The coordinates for a checkpoint: those that mean the same in every release."""

    @abstractmethod
    def from_stored(self, stored: Array) -> tuple[Array, Array]:
        """The points of the cube, and the user's points, for a checkpoint's coordinates."""


class Integral(Problem):
    """The integral of a real or complex, scalar or array-valued function between limits."""

    log = False
    domain: Box

    def __init__(self, a: Any, b: Any, hints: Any, nan_policy: str) -> None:
        self._a, self._b = parse_limits(a, b)
        # With plain numbers for limits, f(x) = x**2 gives a column, and is meant as a scalar.
        self.squeezes = np.ndim(a) == 0 and np.ndim(b) == 0
        self._sign = (-1.0) ** np.count_nonzero(self._a > self._b)
        self._complex = False
        self.empty = bool((self._a == self._b).any())
        if self.empty:
            box = Box(np.zeros(len(self._a)), np.ones(len(self._a)))
        else:
            box = Box(np.minimum(self._a, self._b), np.maximum(self._a, self._b))
        if not 0 < box.volume < math.inf:
            raise ValueError("the volume between a and b is beyond float64; rescale the variables")
        super().__init__(box, "the integrand", hints, nan_policy)

    @property
    def infinite(self) -> Mask:
        return np.isinf([self.domain.lower, self.domain.upper]).T

    def limit(self, face: Face) -> str:
        name = "x" if self.ndim == 1 else f"x[{face.axis}]"
        return f"{name} = {(self.domain.lower, self.domain.upper)[face.side][face.axis]:g}"

    def weigh(self, cube: Array, values: Values) -> Array:
        flat = values.reshape(len(cube), -1)
        if self._nan_is_zero:
            flat = np.where(np.isnan(flat), 0.0, flat)
        self._complex |= flat.dtype.kind == "c"
        if self._complex:
            flat = np.ascontiguousarray(flat, dtype=complex).view(float)
        jacobian = self.domain.jacobian(cube)
        if isinstance(jacobian, float) and jacobian <= 1:
            return np.multiply(flat, jacobian, order="C")
        with np.errstate(over="ignore"):
            weighed = np.multiply(flat, jacobian, order="C")
        if np.count_nonzero(np.isinf(weighed)):
            point = self.domain.from_cube(cube[np.isinf(weighed).any(axis=1)])[0]
            raise ValueError(
                f"the integrand times the volume overflows at {point.tolist()}; "
                "rescale it, or see whether the integral diverges"
            )
        return weighed

    def step(self, n_evals: int, estimate: Estimate | None) -> Step:
        shape = () if self.squeezes and self.shapes.row == (1,) else self.shapes.row or ()
        if estimate is None:
            value, error, phase = np.full(shape, np.nan), np.full(shape, np.inf), "none"
        else:
            value, error, phase = self._sign * estimate.value, estimate.error, estimate.phase
            if value.size > math.prod(shape):
                value, error = value.view(complex), np.hypot(error[::2], error[1::2])
        if shape == ():
            return Step(n_evals, value.item(), error.item(), phase)
        return Step(n_evals, value.reshape(shape), error.reshape(shape).copy(), phase)

    def result(self, step: Step, run: Run | None, common: dict[str, Any]) -> IntegralResult:
        return IntegralResult(step.estimate, step.error, **common)

    def describe(self) -> dict[str, Any]:
        limits = {"a": self._a.tolist(), "b": self._b.tolist()}
        return {"kind": "integral", "ndim": self.ndim, **limits}

    def to_stored(self, cube: Array, points: Array) -> Array:
        return points

    def from_stored(self, stored: Array) -> tuple[Array, Array]:
        return np.clip(self.domain.to_cube(stored), EDGE, 1 - EDGE), stored


class Evidence(Problem):
    """The mean of a likelihood over a prior."""

    log = True
    domain: Prior

    def __init__(self, prior: Prior, names: tuple[str, ...], hints: Any, nan_policy: str) -> None:
        self._names = names
        super().__init__(prior, "the log-likelihood", hints, nan_policy)

    @property
    def seconds(self) -> float:
        return self.domain.seconds

    def limit(self, face: Face) -> str:
        return f"the {('lower', 'upper')[face.side]} end of the prior of {self._names[face.axis]}"

    def check(self, points: Array, values: Values) -> int:
        if values.dtype.kind == "c":
            raise TypeError("the log-likelihood must be real, but returned complex numbers")
        if values.size != len(points):
            raise ValueError(
                f"the log-likelihood was given points of shape {points.shape} and returned shape "
                f"{values.shape}, but must give one number for each point. {self.shapes.advice}"
            )
        return super().check(points, values)

    def weigh(self, cube: Array, values: Values) -> Array:
        return np.where(values > LOG_ZERO, values, -np.inf).reshape(-1, 1)

    def step(self, n_evals: int, estimate: Estimate | None) -> Step:
        if estimate is None:
            return Step(n_evals, math.nan, math.inf, "none", log=True)
        value, error = estimate.value.item(), estimate.error.item()
        if not value > 0:
            return Step(n_evals, -math.inf, math.inf, estimate.phase, log=True)
        log_z = math.log(value) + float(estimate.log_scale)
        return Step(n_evals, log_z, error / value, estimate.phase, log=True)

    def result(self, step: Step, run: Run | None, common: dict[str, Any]) -> EvidenceResult:
        if run is None:
            sample = Sample(np.empty((0, self.ndim)), np.empty(0), np.empty(0), np.empty(0, int))
        else:
            sample = run.sample()
        points = self.domain.from_cube(sample.points) if len(sample.points) else sample.points
        log_prior = self.domain.log_density(points)
        return EvidenceResult(
            step.estimate, step.error, self._names, points, sample, log_prior, **common
        )

    def describe(self) -> dict[str, Any]:
        prior = self.domain.from_cube(probe_points(4, self.ndim)).tolist()
        return {"kind": "evidence", "ndim": self.ndim, "names": list(self._names), "prior": prior}

    def to_stored(self, cube: Array, points: Array) -> Array:
        return cube

    def from_stored(self, stored: Array) -> tuple[Array, Array]:
        return stored, self.domain.from_cube(stored)
