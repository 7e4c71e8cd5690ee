from fiestas._numbers import Array, Mask, Rows
from fiestas._proposals._gaussians import Components
from fiestas._proposals.points import Points

MIN_MASS: float

class Moments:
    def __init__(
        self, mixture: Components, points: Points, weights: Array, centre: Array
    ) -> None: ...
    def arrays(self) -> tuple[Array, Array, Array]: ...

def improved(
    mixture: Components, points: Points, weights: Array, masses: Array, centre: Array, cov: Array
) -> tuple[Array, Mask, Array, Array]: ...
def born(mixture: Components, at: Points, parents: Rows) -> tuple[Array, Mask, Array, Array]: ...
