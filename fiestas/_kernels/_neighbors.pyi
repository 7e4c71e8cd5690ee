import numpy as np
from numpy.typing import NDArray

from fiestas._tree import Tree

def highest_cells(tree: Tree, values: NDArray[np.float64]) -> NDArray[np.int32]: ...
def reduce_neighbors(
    tree: Tree,
    values: NDArray[np.float64],
    tops: NDArray[np.int32] | None,
    result: NDArray[np.float64],
    start: int,
    stop: int,
) -> None: ...
