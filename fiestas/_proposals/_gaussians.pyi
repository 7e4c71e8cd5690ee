from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals.points import Points

MIN_VARIANCE: float

class Components:
    ndim: int
    mass: Array
    probit: Mask
    mean: Array
    cov: Array
    root: Array
    log_volume: Array
    log_height: Array
    arguments: tuple[Array, Mask, Array, Array]
    def __init__(self, mass: Array, probit: Mask, mean: Array, cov: Array) -> None: ...
    def __len__(self) -> int: ...
    def distances(self, points: Points) -> Array: ...
    def highest(
        self, points: Points, log_height: Array, with_jacobian: bool = False
    ) -> tuple[Rows, Array]: ...
    def log_densities(
        self, points: Points, reach: float, log_factor: float
    ) -> tuple[Array, Array]: ...
    def placed(self, offsets: Array, choice: Array) -> Points: ...
    def in_both_spaces(self) -> tuple[Array, Array]: ...
