import numpy as np
from numpy.typing import NDArray

from fiestas._tree import Tree

class Heights:
    size: int
    peak: float
    support: bool
    array: NDArray[np.float64]
    def __init__(self, log: bool) -> None: ...
    def extend(self, column: NDArray[np.float64]) -> float: ...
    def squares(self, tree: Tree) -> NDArray[np.float64]: ...
    def mean_and_error(self, first: int, densities: NDArray[np.float64]) -> tuple[float, float]: ...
