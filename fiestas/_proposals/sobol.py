"""Randomised quasi-Monte Carlo points: Sobol's, under the nested scramble of Owen (1995)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fiestas._numbers import Array
from fiestas._proposals._sobol import scramble, sequence

MAX_SIZE = 2**16
SHORT_TABLE = 2**12  # enough for most runs, and quick to make
N_KEYS = 3  # for each axis of a scramble
SPAN = 2.0**32  # of the digits
BELOW_ONE = 1 - 2.0**-53


def replicates(rng: np.random.Generator, count: int, size: int, ndim: int) -> Array:
    """`count` independent scrambles of the first `size` points, one after another."""
    return scramble(_digits(ndim, size), _keys(rng, count, ndim))


def stratified(rng: np.random.Generator, count: int, size: int) -> Array:
    """`count` runs of `size` evenly spaced numbers, each run with a random shift.

    Used to choose a component or a cell, they give each a run of consecutive Sobol points.
    """
    return np.minimum((np.arange(size) + rng.random((count, 1))).ravel() / size, BELOW_ONE)


class Stream:
    """A random generator of points in the cube, whose later points fill the earlier ones' gaps."""

    def __init__(self, rng: np.random.Generator, ndim: int) -> None:
        self.rng, self.ndim = rng, ndim
        self._keys, self._used = _keys(rng, 1, ndim), 0

    def take(self, size: int) -> Array:
        """The next points, at most `MAX_SIZE`."""
        if self._used + size > MAX_SIZE:
            self._keys, self._used = _keys(self.rng, 1, self.ndim), 0
        self._used += size
        return scramble(_digits(self.ndim, self._used)[self._used - size :], self._keys)


def _keys(rng: np.random.Generator, count: int, ndim: int) -> NDArray[np.uint32]:
    return (rng.random((count, N_KEYS, ndim)) * SPAN).astype(np.uint32)


def _digits(ndim: int, size: int) -> NDArray[np.uint32]:
    return _table(ndim, SHORT_TABLE if size <= SHORT_TABLE else MAX_SIZE)[:size]


@lru_cache(maxsize=16)
def _table(ndim: int, size: int) -> NDArray[np.uint32]:
    return sequence(size, ndim)
