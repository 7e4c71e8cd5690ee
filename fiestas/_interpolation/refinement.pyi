from fiestas._interpolation.panels import Panels
from fiestas._kernels._random import Random
from fiestas._numbers import Array

class Refinement:
    panels: Panels
    wanted: Array | None
    values: Array
    def __init__(self, panels: Panels, at_nodes: Array | None, places: Array) -> None: ...
    def learn(self, values: Array) -> None: ...
    def split(self, tolerance: float, most: int, rng: Random) -> int: ...
