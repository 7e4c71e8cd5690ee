import numpy as np
from numpy.typing import NDArray

from fiestas._numbers import Array

class Kernel:
    def __init__(self, space: NDArray[np.uint8], mean: Array, whiten: Array) -> None: ...
    def distances(self, u: Array, z: Array) -> Array: ...
    def highest(self, u: Array, z: Array, log_height: Array) -> tuple[NDArray[np.intp], Array]: ...
    def log_profiles(
        self, u: Array, z: Array, log_jacobian: Array, log_height: Array, reach: float
    ) -> Array: ...
    def moments(
        self,
        u: Array,
        z: Array,
        log_jacobian: Array,
        weights: Array,
        log_height: Array,
        centre: Array,
    ) -> tuple[Array, Array, Array]: ...

def factorise(cov: Array, least: float) -> tuple[Array, Array, Array]: ...
def colour(normals: Array, which: NDArray[np.intp], mean: Array, root: Array) -> Array: ...
