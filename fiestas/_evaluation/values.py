"""What the user's function returns: numbers, in the right shape."""

import math
import reprlib
from typing import Any

import numpy as np

from fiestas._numbers import NDArray

Values = NDArray[Any]  # float64 or complex128, a row for each point

MAX_COMPONENTS = 100_000
VECTORIZED_ADVICE = (
    "It must take all n points at once, as the rows of an (n, D) array. "
    "If it takes one point of shape (D,) at a time, pass vectorized=False."
)


def as_numbers(returned: Any, who: str) -> Values:
    """Whatever was returned, as float64 or complex128. Masked entries become NaN."""
    if type(returned) is np.ndarray and returned.dtype == np.float64:
        return returned
    try:
        array = np.asarray(returned)
    except ValueError:
        raise ValueError(
            f"{who} returned values of unequal shapes: {reprlib.repr(returned)}"
        ) from None
    if array.dtype == object and all(hasattr(item, "__float__") for item in array.flat):
        array = array.astype(complex)
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in "biufc":
        culprit = reprlib.repr(array.item() if array.size == 1 else returned)
        raise TypeError(f"{who} must return numbers, but returned {culprit}")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if hasattr(returned, "filled"):
        array[np.ma.getmaskarray(returned)] = np.nan
    return array


class Shapes:
    """Holds a function to one row of values for each point, and to one shape of row."""

    def __init__(self, who: str, advice: str = VECTORIZED_ADVICE) -> None:
        self.who, self.advice = who, advice
        self.row: tuple[int, ...] | None = None  # the shape of one point's value, once seen

    def conform(self, values: Values, points: tuple[int, ...]) -> Values:
        """The values for an array of points of the shape `points`, as (n, *row)."""
        n = points[0]
        if n == 1 and values.shape == (self.row or ()):
            values = values[None]  # scipy.stats, for one, squeezes the value of a lone point
        if values.shape[:1] != (n,) or self.row not in (None, values.shape[1:]):
            raise self.mismatch(values.shape, points)
        if self.row is None:
            size = math.prod(values.shape[1:])
            if not 1 <= size <= MAX_COMPONENTS:
                raise ValueError(
                    f"{self.who} returned {size:,} components for each point; "
                    f"fiestas takes 1 to {MAX_COMPONENTS:,}"
                )
            self.row = values.shape[1:]
        return values

    def tidy(self, returned: Any, points: tuple[int, ...]) -> Values:
        """The same for whatever was returned."""
        return self.conform(as_numbers(returned, self.who), points)

    def mismatch(self, returned: tuple[int, ...], points: tuple[int, ...]) -> ValueError:
        """The error for values of the shape `returned`."""
        expected = (points[0], *(self.row or ()))
        return ValueError(
            f"{self.who} was given points of shape {points} and returned shape {returned}, "
            f"where {expected} was expected. {self.advice}"
        )
