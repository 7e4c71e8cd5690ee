from collections.abc import Sequence
from typing import TypeAlias

from fiestas._interpolation.panels import Panels
from fiestas._numbers import Array

_Links: TypeAlias = Sequence[tuple[int, Panels, Array, Array]]

def values(links: _Links, u: Array) -> Array: ...
def residuals(links: _Links, u: Array, values: Array) -> Array: ...
def integral(links: _Links) -> Array: ...
