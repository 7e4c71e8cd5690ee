from fiestas._kernels._random import Random
from fiestas._numbers import Array

JITTER: float

def jittered(points: Array, rng: Random) -> Array: ...
