from fiestas._numbers import Array
from fiestas._proposals._sheet import Split

def least_squares(
    points: Split, weights: Array, heights: Array, slopes: Array, may_round: bool = True
) -> tuple[Array, Array, Array, Array]: ...
