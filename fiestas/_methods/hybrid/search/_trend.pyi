from fiestas._methods.hybrid.records import Evaluations
from fiestas._numbers import Array

def over_trend(at: Evaluations, top: float, slack: float) -> Array: ...
