from fiestas._numbers import Array
from fiestas._proposals._lbfgs import Objective
from fiestas._proposals.flow import Flow
from fiestas._proposals.flow_descent import Target

USUAL_TAIL: float

class Loss(Objective):
    def __init__(
        self, record: Flow, target: Target, cov: Array, control: float, bends_only: bool
    ) -> None: ...
    def unpacked(self, changes: Array) -> tuple[Array, Array, Array, Array]: ...
