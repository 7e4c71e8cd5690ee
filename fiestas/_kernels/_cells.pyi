import numpy as np
from numpy.typing import NDArray

from fiestas._tree import Tree

def measure(tree: Tree, result: NDArray[np.float64], start: int, stop: int) -> None: ...
def locate(
    tree: Tree, points: NDArray[np.float64], result: NDArray[np.intp], start: int, stop: int
) -> None: ...
def touching(tree: Tree, cell: int) -> NDArray[np.intp]: ...
