from numpy.random import Generator

from fiestas._numbers import Array, Rows
from fiestas._proposals._gaussians import Components

def past_ends(gaussians: Components, axes: Array, size: int, rng: Generator) -> Array: ...
def offspring(
    parents: Array, owners: Rows, centres: Array, axes: Array, size: int, rng: Generator
) -> Array: ...
def best_of_each(values: Array, groups: Rows, n_groups: int, count: int) -> Rows: ...
