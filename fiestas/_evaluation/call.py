"""One call of the user's function, in whichever process or thread it is made."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from fiestas._evaluation.values import VECTORIZED_ADVICE, Values, as_numbers
from fiestas._numbers import Array
from fiestas._record import Record


class Outcome(NamedTuple):
    """What came of a call. If it ended early, `values` covers the first points, if any."""

    values: Values | None
    seconds: float
    error: BaseException | None = None


class Call(Record):
    """The user's function, with what it takes to call it on an (n, D) array."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    who: str  # what messages call the function
    squeezes: bool = False  # one point's array of one value is meant as a number
    patience: float = math.inf  # seconds, after which no further single point is begun
    is_compiled: bool = False  # and so makes its own copies of the points

    def __call__(self, points: Array) -> Outcome:
        if not self.is_compiled:
            points = points.copy()  # the function may overwrite its argument
        start = perf_counter()
        values, error = self._together(points) if self.vectorized else self._singly(points)
        return Outcome(values, perf_counter() - start, error)

    def explain(self, error: BaseException, points: Array) -> BaseException:
        """What to raise for an error in an early call: was the function meant for one point?"""
        if not (self.vectorized and isinstance(error, ValueError | TypeError | IndexError)):
            return error
        if self._singly(points.copy())[1] is None:
            fitting = points.shape[1:]
        elif getattr(self._together(points.T.copy())[0], "shape", ())[-1:] == (len(points),):
            fitting = points.T.shape
        else:
            return error
        clearer = (TypeError if isinstance(error, TypeError) else ValueError)(
            f"{self.who} failed on points of shape {points.shape} ({type(error).__name__}: "
            f"{error}), but it works on shape {fitting}. {VECTORIZED_ADVICE}"
        )
        clearer.__cause__ = error
        return clearer

    def _together(self, points: Array) -> tuple[Values | None, BaseException | None]:
        try:
            return as_numbers(self.function(points, *self.args), self.who), None
        except BaseException as error:  # noqa: BLE001 - the evaluator raises it
            return None, error

    def _singly(self, points: Array) -> tuple[Values | None, BaseException | None]:
        function, args = self.function, self.args
        rows, failure, end = [], None, perf_counter() + self.patience
        try:
            for point in points:
                value = function(point, *args)
                if not isinstance(value, float):
                    value = as_numbers(value, self.who).copy()  # its array may be used again
                    value = value.reshape(()) if self.squeezes and value.size == 1 else value
                rows.append(value)
                if perf_counter() > end:
                    break
        except BaseException as error:  # noqa: BLE001 - Ctrl-C too, to save what is finished
            failure = error
        try:
            return (self._stack(rows) if rows else None), failure
        except ValueError as error:
            return None, failure or error

    def _stack(self, rows: list[Any]) -> Values:
        try:
            return np.array(rows)
        except ValueError:
            shapes = sorted({np.shape(row) for row in rows})
            raise ValueError(
                f"{self.who} must return the same shape at every point, but returned {shapes}"
            ) from None
