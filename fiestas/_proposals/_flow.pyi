from fiestas._numbers import Array
from fiestas._proposals.flow import Flow

def log_density(
    record: Flow, points: Array, log_jacobian: Array, stray_share: float, stray_width: float
) -> Array: ...
def transport(
    record: Flow, normals: Array, lots: Array, stray_share: float, stray_width: float
) -> Array: ...
