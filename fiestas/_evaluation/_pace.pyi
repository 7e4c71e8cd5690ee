from collections.abc import Callable
from typing import Any

from fiestas._evaluation.call import Call
from fiestas._evaluation.values import Values
from fiestas._numbers import Array

class Pace:
    seconds: float
    points: float
    def __init__(self, aim: float, most: float) -> None: ...
    def learn(self, n: int, seconds: float) -> None: ...
    def longest(self, time_left: float, limit: int) -> int: ...

class Direct:
    seconds: float
    def __init__(
        self,
        call: Call,
        row: tuple[int, ...],
        tidy: Callable[[Any, tuple[int, ...]], Values],
        pace: Pace,
        limit: int,
    ) -> None: ...
    def values(self, points: Array, deadline: float) -> Values | None: ...
