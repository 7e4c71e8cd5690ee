"""Immutable records. A frozen dataclass is ten times as slow to define, to make and to replace."""

from fiestas._kernels._arrays import rows_of

cimport cython
from cpython.object cimport PyObject_GenericSetAttr

from fiestas._kernels._arrays cimport Indices, indices, joined, taken


cdef inline object _blank(cls):
    return cls.__new__(cls)


@cython.auto_pickle(False)
cdef class _Frozen:
    def __init__(self, *values, **named):
        cdef tuple fields = type(self).__match_args__
        cdef Py_ssize_t i, count = len(values)
        for i in range(min(count, len(fields))):
            PyObject_GenericSetAttr(self, fields[i], values[i])
        for i in range(count, len(fields)):
            value = named.get(fields[i], named)
            if value is named:
                value = (<dict?>type(self)._defaults).get(fields[i], named)
            else:
                count += 1
            if value is named:
                raise TypeError(f"{type(self).__name__} needs a value for {fields[i]}")
            PyObject_GenericSetAttr(self, fields[i], value)
        if count > len(fields) or count < len(values) + len(named):
            raise TypeError(f"{type(self).__name__} takes one value for each of {fields}")

    def __setattr__(self, name, value):
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __reduce__(self):
        return type(self), tuple([getattr(self, name) for name in self.__match_args__])

    def __repr__(self):
        fields = [f"{name}={getattr(self, name)!r}" for name in self.__match_args__]
        return f"{type(self).__name__}({', '.join(fields)})"


cdef class cached:
    """A property that is worked out once. Unlike that of `functools`, it takes no lock."""

    cdef object function, name

    def __init__(self, function):
        self.function, self.name = function, function.__name__

    def __get__(self, instance, owner):
        if instance is None:
            return self
        value = self.function(instance)
        PyObject_GenericSetAttr(instance, self.name, value)
        return value


class _WithSlots(type):
    """Keeps a record's fields in slots, which Python reads several times as fast as a dict."""

    def __new__(cls, name, bases, body):
        # From Python 3.14 on, only a class can say what its annotations are.
        annotated = body.get("__annotations__") or type(name, (), body).__annotations__
        known = getattr(next(iter(bases)), "__match_args__", ())
        own = tuple(field for field in annotated if field not in known)
        defaults = {field: body.pop(field) for field in own if field in body}
        has_cache = any(isinstance(each, cached) for each in body.values())
        needs_dict = has_cache and not any(base.__dictoffset__ for base in bases)
        body["__slots__"], body["__match_args__"] = own + ("__dict__",) * needs_dict, known + own
        body["_defaults"] = getattr(next(iter(bases)), "_defaults", {}) | defaults
        return super().__new__(cls, name, bases, body)


class Record(_Frozen, metaclass=_WithSlots):
    """Its fields are the annotated names of its class, and their values there are the defaults."""


def replace(_Frozen record not None, /, **changes):
    """A copy, with other values for some fields."""
    cdef Py_ssize_t count = 0
    new = _blank(type(record))
    for name in <tuple?>type(record).__match_args__:
        value = changes.get(name, changes)
        count += value is not changes
        PyObject_GenericSetAttr(new, name, getattr(record, name) if value is changes else value)
    if count < len(changes):
        raise TypeError(f"{type(record).__name__} has not all of the fields {list(changes)}")
    return new


@cython.auto_pickle(False)
cdef class _Rows(_Frozen):
    def __len__(self):
        return len(getattr(self, next(iter(type(self).__match_args__))))

    def __getitem__(self, key):
        cdef Indices rows = None if type(key) is slice else indices(rows_of(key, len(self)))
        new = _blank(type(self))
        for name in <tuple?>type(self).__match_args__:
            column = getattr(self, name)
            PyObject_GenericSetAttr(new, name, column[key] if rows is None else taken(column, rows))
        return new

    @classmethod
    def joined(cls, parts):
        """The rows of all the parts, which may have further fields."""
        new = _blank(cls)
        for name in <tuple?>cls.__match_args__:
            PyObject_GenericSetAttr(new, name, joined([getattr(part, name) for part in parts]))
        return new


class Table(_Rows, Record):
    """A record whose fields are arrays of one length, so that it has rows."""
