from collections.abc import Sequence

from fiestas._kernels._random import Random
from fiestas._numbers import Array

ORDER: int

class Rule:
    nodes: list[float]
    arguments: tuple[object, ...]
    def __init__(self, rng: Random | None, nodes: Sequence[float] | None = None) -> None: ...

class Panels:
    rule: Rule
    edges: Array
    errors: Array
    points: Array
    powers: list[float]
    beyond: float
    floor: float
    arguments: tuple[object, ...]
    def __init__(
        self,
        rule: Rule,
        resolution: Sequence[float],
        edges: Array,
        errors: Array | None = None,
        powers: Sequence[float] = (0, 0),
        beyond: float = 0,
        floor: float = 0,
    ) -> None: ...
    def __len__(self) -> int: ...
