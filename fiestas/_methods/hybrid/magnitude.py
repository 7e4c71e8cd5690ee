"""Reduce the values at a point to the one number, `log_f`, that the method follows.

For an array it is the largest of the components' moduli, each over its entry in `units`, so that a
small component gets as much care as a large one. A unit of zero has not been set yet.
"""

import numpy as np

from fiestas._kernels._vector import minimum
from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid._columns import log_magnitude
from fiestas._numbers import Array

__all__ = ["completed", "floor", "is_skewed", "log_magnitude"]


def completed(units: Array, values: Array) -> Array:
    """The units, with the mean modulus of the (n, K) `values` for those not yet set."""
    if values.shape[1] == 1:
        return np.array([1.0])
    units = units if len(units) else np.zeros(values.shape[1])
    return units if units.all() else np.where(units > 0, units, np.abs(values).mean(axis=0))


def floor(log_f: Array, n_drawn: int, log: bool) -> float:
    """The lowest of a survey's finite values, if it seems to stand for zero; or else -inf.

    Users write ln L = -1e10 or the like for "impossible", and such a value repeats exactly. But a
    lone value beside zeros is the top of an indicator, and an integrand may well be constant.
    """
    lowest = minimum(log_f)
    count = np.count_nonzero(log_f == lowest)
    if count == len(log_f):
        return lowest if log and count == n_drawn > 1 else -np.inf
    return lowest if count > 1 else -np.inf


def is_skewed(units: Array, integrals: Array) -> bool:
    """Whether the integrals of some components' moduli have proved much larger than their units."""
    if len(units) == 1 or not units.any():
        return False
    ratios = np.maximum(integrals[units > 0] / units[units > 0], 1)
    return bool(ratios.max() > settings.MAX_SKEW * ratios.min())
