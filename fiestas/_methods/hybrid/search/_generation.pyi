from numpy.random import Generator

from fiestas._numbers import Array

def drawn(
    centre: Array, axes: Array, n_pairs: int, rng: Generator
) -> tuple[Array, Array, Array]: ...
def upper_quantile(values: Array, share: float) -> float: ...
def moved(
    centre: Array, axes: Array, pair_normals: Array, point_weights: Array
) -> tuple[Array, Array]: ...
