"""Turns a run's state into JSON and plain arrays, and back, bit for bit.

The JSON is a list of nodes, each a kind and its content, and the last is the state. A node refers
to an earlier one as ``[index]``, so whatever was shared is shared again. Unpacking makes nothing but
containers and the package's own records and proposals.
"""

import importlib
import json
from collections.abc import Mapping
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from fiestas._driver.checkpoint.documents import Arrays
from fiestas._record import Record

PLAIN = {type(None), bool, int, float, str}
CONTAINERS = {kind.__name__: kind for kind in (tuple, list, frozenset)}
HOMES = tuple(
    f"fiestas.{name}"
    for name in ("_methods.", "_proposals.", "_interpolation.", "_problem.", "_weights")
)


class OtherLayout(Exception):
    """The state is of records that this release does not have."""


class Packer:
    """Keeps the number of each array from one state to the next, so that it is written once."""

    def __init__(self, arrays: Arrays) -> None:
        """`arrays` are those of the stored state."""
        self._arrays, self._next = arrays, max(arrays, default=-1) + 1

    def pack(self, state: Any) -> tuple[str, Arrays]:
        """The text, and the arrays that it refers to by number."""
        numbers = {id(array): number for number, array in self._arrays.items()}
        arrays: Arrays = {}
        nodes: list[tuple[str, Any]] = []
        seen: dict[int, tuple[list[int], Any]] = {}  # with the object, or its id may be used again

        def packed(thing: Any) -> list[int]:
            if id(thing) not in seen:
                nodes.append(node(thing))
                seen[id(thing)] = [len(nodes) - 1], thing
            return seen[id(thing)][0]

        def node(thing: Any) -> tuple[str, Any]:
            if not isinstance(thing, np.ndarray):
                kind, parts = _parts(thing)
                return kind, [part if type(part) in PLAIN else packed(part) for part in parts]
            if (number := numbers.get(id(thing))) is None:
                number, self._next = self._next, self._next + 1
            arrays[number] = thing
            return "array", number

        packed(state)
        self._arrays = arrays
        return json.dumps(nodes, separators=(",", ":"), check_circular=False), arrays

    def unpack(self, text: str) -> Any:
        """The state that the text and the stored arrays describe."""
        made: list[Any] = []
        try:
            for kind, content in json.loads(text):
                if kind == "array":
                    made.append(self._arrays[content])
                else:
                    parts = [made[part[0]] if type(part) is list else part for part in content]
                    made.append(_assembled(kind, parts))
            return made[-1]
        except (LookupError, TypeError, ValueError, AttributeError, ImportError) as error:
            raise OtherLayout(str(error)) from None


def _parts(thing: Any) -> tuple[str, Any]:
    kind: type = type(thing)
    if kind in CONTAINERS.values():
        return kind.__name__, thing
    if (layout := _layout(kind)) is not None:
        label, fields = layout
        return label, thing.arguments if fields is None else [getattr(thing, f) for f in fields]
    if isinstance(thing, Mapping):
        return "dict", chain.from_iterable(thing.items())
    if isinstance(thing, np.generic):
        return "scalar", [np.array(thing)]
    if kind is complex:
        return "complex", (thing.real, thing.imag)
    raise TypeError(f"a {kind.__name__} cannot be stored")


def _assembled(kind: str, parts: list[Any]) -> Any:
    if kind in CONTAINERS:
        return CONTAINERS[kind](parts)
    if kind == "dict":
        return dict(zip(parts[::2], parts[1::2], strict=True))
    if kind == "scalar":
        return parts[0][()]
    if kind == "complex":
        return complex(*parts)
    home, _, name = kind.split()[0].rpartition(".")
    made = getattr(importlib.import_module(home), name) if home.startswith(HOMES) else None
    if not isinstance(made, type) or (layout := _layout(made)) is None or layout[0] != kind:
        raise TypeError(f"there is no record {kind}")
    return made(*parts)


@cache
def _layout(kind: type) -> tuple[str, tuple[str, ...] | None] | None:
    """The label of one of the package's classes, and its fields; none if it gives `arguments`."""
    if not kind.__module__.startswith(HOMES):
        return None
    name = f"{kind.__module__}.{kind.__name__}"
    if hasattr(kind, "arguments"):
        return name, None
    fields = getattr(kind, "__match_args__", ())
    return (" ".join([name, *fields]), fields) if issubclass(kind, Record | tuple) else None
