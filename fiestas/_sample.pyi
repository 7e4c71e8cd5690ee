import numpy as np
from numpy.typing import NDArray

from fiestas._tree import Tree

def accumulate(weight_array: NDArray[np.float64], volume_array: NDArray[np.float64]) -> None: ...
def draw(
    tree: Tree,
    density_array: NDArray[np.float64],
    cumulative_array: NDArray[np.float64],
    uniform_array: NDArray[np.float64],
    point_array: NDArray[np.float64],
    g_array: NDArray[np.float64],
    start: int,
    stop: int,
) -> None: ...
