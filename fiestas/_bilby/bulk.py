"""bilby promises its functions for one point at a time, but most take arrays at far less cost."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fiestas._numbers import Array

N_TRIALS = 64


def fixed_points(n: int, ndim: int) -> Array:
    """Points all over the cube, from the one stream that NumPy will never change."""
    return np.random.RandomState(0).random_sample((n, ndim))


class Bulk:
    """A function of one point, (D,), on (n, D) points: as columns, if trials show that it can."""

    def __init__(self, function: Callable[[Array], Array], trials: Array) -> None:
        self._function, self.is_vectorized = function, False
        singly = self(trials)
        with suppress(Exception):  # whatever it is, one point at a time has worked
            together = function(trials.T.copy()).T
            close = np.allclose(
                together, singly, rtol=1e-12, atol=1e-12 * np.ptp(singly, axis=0).min()
            )
            self.is_vectorized = together.shape == singly.shape and close

    def __call__(self, points: Array) -> Array:
        if self.is_vectorized and len(points) > 1:
            return np.ascontiguousarray(self._function(points.T.copy()).T)
        return np.array([self._function(point.copy()) for point in points])
