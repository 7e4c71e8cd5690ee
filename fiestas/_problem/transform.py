"""A prior given as the user's own function from the unit cube to the parameters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fiestas._evaluation.call import Call
from fiestas._evaluation.values import VECTORIZED_ADVICE
from fiestas._numbers import EDGE, Array
from fiestas._problem._screens import scaled

WHO = "the prior transform"


def probe_points(n: int, ndim: int) -> Array:
    """Points well inside the cube, the same in every release: checkpoints hold their images."""
    return 0.1 + 0.8 * (np.arange(1, n * ndim + 1).reshape(n, ndim) * 0.6180339887 % 1)


class Transform:
    """Calls the transform, checks what it returns, and inverts it for hints."""

    has_axes = False

    def __init__(self, function: Callable[..., Any], ndim: int, vectorized: bool) -> None:
        self.function = function
        self._call = Call(function, (), vectorized, WHO)
        self.origin = np.full(ndim, 0.5)
        self.seconds = 0.0  # spent in the user's code
        if vectorized:
            self._check_rows(probe_points(ndim + 2, ndim))

    def from_cube(self, cube: Array, *, first: bool = False) -> Array:
        """The parameters at points of the cube."""
        x, seconds, error = self._call(cube)
        self.seconds += seconds
        if error is not None:
            raise self._call.explain(error, cube) if first else error
        assert x is not None
        if x.shape != cube.shape and x.shape != cube.squeeze().shape:
            if not self._call.vectorized:
                raise ValueError(f"{WHO} must return shape {cube.shape[1:]}, not {x.shape[1:]}")
            raise ValueError(
                f"{WHO} was given points of shape {cube.shape} and must return the same shape, "
                f"not {x.shape}. {VECTORIZED_ADVICE}"
            )
        if x.dtype != np.float64:
            raise TypeError(f"{WHO} must return real numbers, not complex ones")
        x = x.reshape(cube.shape)
        own = scaled(x, 1.0, math.inf)  # a copy, as its array may be used again
        if own is None:
            row = np.isnan(x).any(axis=1).argmax()
            raise ValueError(f"{WHO} returned {x[row].tolist()} at {cube[row].tolist()}")
        return own

    def axis(self, d: int) -> None:
        """A transform takes only points of the cube, and all its coordinates together."""

    def ends_of(self, d: int) -> tuple[float, float]:
        """The limits of one parameter; NaN unless its own coordinate alone takes it to them."""
        cube = probe_points(8, len(self.origin))
        cube[:, d] = [EDGE, 1 - EDGE] * 4
        ends = self.from_cube(cube)[:, d].reshape(4, 2)
        low, high = sorted(ends[0].tolist())
        is_fixed = high - low < math.inf and np.ptp(ends, axis=0).max() <= 1e-6 * (high - low)
        return (low, high) if is_fixed else (math.nan, math.nan)

    def log_density(self, x: Array) -> None:
        """A transform does not tell its density."""

    def locate(self, hints: Array) -> Array:
        """Points of the cube that the transform takes to the user's hints."""
        spread = np.ptp(self.from_cube(probe_points(16, hints.shape[1])), axis=0)
        tolerance = 1e-6 * np.where(spread > 0, spread, 1.0) + 1e-12 * np.abs(hints)
        cube = np.full(hints.shape, 0.5)
        # Each sweep settles at least one more parameter of a chain of conditional priors.
        for _ in range(hints.shape[1]):
            for axis in range(hints.shape[1]):
                self._bisect(cube, axis, hints[:, axis])
            missed = (np.abs(self.from_cube(cube) - hints) > tolerance).any(axis=1)
            if not missed.any():
                break
        for row in np.flatnonzero(missed):
            cube[row] = self._solve(hints[row], tolerance[row])
        return cube

    def _check_rows(self, cube: Array) -> None:
        # A transform for one point that assigns to u[0], u[1], ... returns the right shape.
        # It gives itself away by treating the same point differently in another row.
        x = self.from_cube(cube, first=True)
        moved = self.from_cube(cube[:0:-1], first=True)[::-1]
        if (x[1:] == moved).all():
            return
        if not np.allclose(x[1:], moved, rtol=1e-5, atol=1e-5 * np.ptp(x, axis=0)):
            raise ValueError(
                f"{WHO} was given points of shape {cube.shape} and returned shape {x.shape}, but "
                f"a point's image depends on its row or on the other rows. {VECTORIZED_ADVICE}"
            )

    def _bisect(self, cube: Array, axis: int, target: Array) -> None:
        def image(u: Array | float) -> Array:
            cube[:, axis] = u
            return self.from_cube(cube)[:, axis]

        rising = image(0.25) <= image(0.75)
        u = np.full(len(cube), 0.5)
        for step in 2.0 ** -np.arange(2, 52):
            u += np.where((image(u) < target) == rising, step, -step)
        cube[:, axis] = u

    def _solve(self, hint: Array, tolerance: Array) -> Array:
        from scipy.optimize import least_squares

        def misfit(u: Array) -> Array:
            return (self.from_cube(u[None])[0] - hint) / tolerance

        for start in probe_points(8, len(hint)):
            fit = least_squares(misfit, start, bounds=(EDGE, 1 - EDGE), xtol=1e-14, max_nfev=100)
            if np.abs(fit.fun).max() <= 1:
                return fit.x
        raise ValueError(
            f"hints are given as parameters, but no point of the unit cube was found that {WHO} "
            f"takes to {hint.tolist()}; is it outside the prior?"
        )
