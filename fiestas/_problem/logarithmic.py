"""An evidence or a log integral, translated to and from what a method sees."""

import math
from typing import Any

import numpy as np

from fiestas._evaluation.values import Values
from fiestas._methods.protocol import Estimate, Face, Run
from fiestas._methods.sample import Sample
from fiestas._numbers import LARGEST, Array
from fiestas._problem._screens import are_within, shifted
from fiestas._problem.base import Problem
from fiestas._problem.domain import Box, parse_limits
from fiestas._problem.frame import Frame
from fiestas._problem.integral import BetweenLimits
from fiestas._problem.priors import Prior, parameter_names
from fiestas._problem.transform import Transform, probe_points
from fiestas._record import replace
from fiestas._results.result import EvidenceResult, Step

LOG_ZERO = -1e299  # other samplers have taught users to write -1e300 for -inf


class Logarithmic(Problem):
    """A density given by its logarithm, whose result has a posterior."""

    log = True
    _names: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self._names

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
        periodic = {self._names[d]: ends for d, ends in self.periodic.items()}
        return EvidenceResult(
            step.estimate, step.error, self._names, points, sample, log_prior, periodic, **common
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

    def stored_for(self, cube: Array) -> Array:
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
