from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar, dataclass_transform

from fiestas._numbers import Mask, Rows

_Value = TypeVar("_Value")
_Record = TypeVar("_Record", bound=Record | Table)

@dataclass_transform(frozen_default=True, eq_default=False)
class Record:
    __match_args__: ClassVar[tuple[str, ...]]

@dataclass_transform(frozen_default=True, eq_default=False)
class Table:
    def __len__(self) -> int: ...
    def __getitem__(self, key: Rows | Mask | slice) -> Self: ...
    @classmethod
    def joined(cls, parts: Sequence[Table]) -> Self: ...

class cached(Generic[_Value]):
    def __init__(self, function: Callable[[Any], _Value]) -> None: ...
    def __get__(self, instance: object, owner: type | None = None) -> _Value: ...

def replace(record: _Record, /, **changes: Any) -> _Record: ...
