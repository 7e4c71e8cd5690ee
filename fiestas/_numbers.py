"""The array types of the package, its precision, and arguments turned into numbers."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rows = NDArray[np.intp]  # indices
Mask = NDArray[np.bool_]
EDGE = 2.0**-53  # the spacing of doubles below 1: no point is nearer to a face of the cube


def real_number(name: str, value: Any) -> float:
    """An argument as a float. A bool is no number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer, which may be written as a float such as ``1e6``."""
    number = real_number(name, value)
    if not (number.is_integer() and number >= least):
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def real_array(name: str, value: Any) -> Array:
    """An argument as an array of real numbers, none of them NaN."""
    try:
        if value is None or np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {value!r}") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN: {value!r}")
    return array
