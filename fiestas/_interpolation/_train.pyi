from fiestas._numbers import Array, Rows

def contract(
    left: Array,
    x: Array,
    which: Rows,
    edges: Array,
    nodes: Array,
    factors: Array,
    powers: tuple[float, float],
    core: Array,
) -> Array: ...
def skeleton(matrix: Array, tolerance: float, most: int) -> tuple[Rows, Array]: ...
