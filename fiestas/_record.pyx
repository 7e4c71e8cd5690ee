"""Immutable records. A frozen dataclass is ten times as slow to define, to make and to replace."""

from types import MemberDescriptorType

from fiestas._kernels._arrays import rows_of

cimport cython
from cpython.object cimport PyObject, PyObject_GenericSetAttr
from cpython.ref cimport Py_INCREF, Py_XDECREF

from fiestas._kernels._arrays cimport Indices, indices, joined, new_indices, taken


cdef extern from "structmember.h":
    ctypedef struct PyMemberDef:
        Py_ssize_t offset

    ctypedef struct PyMemberDescrObject:
        PyMemberDef* d_member


@cython.final
@cython.auto_pickle(False)
cdef class _Layout:
    """Where the records of one class keep their fields."""

    cdef tuple names
    cdef dict places, defaults
    cdef Indices offsets


cdef dict LAYOUTS = {}


cdef inline PyObject** _slot(record, _Layout layout, Py_ssize_t i) noexcept:
    return <PyObject**>(<char*><PyObject*>record + layout.offsets.at[i])


cdef inline object _get(record, _Layout layout, Py_ssize_t i):
    if _slot(record, layout, i)[0] == NULL:
        raise TypeError(f"{type(record).__name__} needs a value for {layout.names[i]}")
    return <object>_slot(record, layout, i)[0]


cdef inline void _put(record, _Layout layout, Py_ssize_t i, value) noexcept:
    cdef PyObject* old = _slot(record, layout, i)[0]
    Py_INCREF(value)
    _slot(record, layout, i)[0] = <PyObject*>value
    Py_XDECREF(old)


cdef Py_ssize_t _place(record, _Layout layout, name) except -1:
    place = layout.places.get(name)
    if place is None:
        raise TypeError(f"{type(record).__name__} has no field {name}")
    return place


@cython.auto_pickle(False)
cdef class _Frozen:
    cdef _Layout layout

    def __cinit__(self):
        self.layout = LAYOUTS[type(self)]

    def __init__(self, *values, **named):
        cdef _Layout layout = self.layout
        cdef Py_ssize_t i, count = len(values)
        if count > layout.offsets.size:
            raise TypeError(f"{type(self).__name__} has only the fields {layout.names}")
        for i in range(count):
            _put(self, layout, i, values[i])
        for name, value in named.items():
            i = _place(self, layout, name)
            if i < count:
                raise TypeError(f"{type(self).__name__} was given two values for {name}")
            _put(self, layout, i, value)
        for i in range(count, layout.offsets.size):
            if _slot(self, layout, i)[0] == NULL and layout.names[i] in layout.defaults:
                _put(self, layout, i, layout.defaults[layout.names[i]])
            _get(self, layout, i)

    def __setattr__(self, name, value):
        raise AttributeError(f"a {type(self).__name__} cannot be changed")

    def __reduce__(self):
        return type(self), tuple([getattr(self, name) for name in self.layout.names])

    def __repr__(self):
        fields = [f"{name}={getattr(self, name)!r}" for name in self.layout.names]
        return f"{type(self).__name__}({', '.join(fields)})"


@cython.auto_pickle(False)
cdef class _Rows(_Frozen):
    def __len__(self):
        return len(_get(self, self.layout, 0)) if self.layout.offsets.size else 0

    def __getitem__(self, key):
        cdef Indices rows = None if type(key) is slice else indices(rows_of(key, len(self)))
        cdef Py_ssize_t i
        new = type(self).__new__(type(self))
        for i in range(self.layout.offsets.size):
            column = _get(self, self.layout, i)
            _put(new, self.layout, i, column[key] if rows is None else taken(column, rows))
        return new

    @classmethod
    def joined(cls, parts):
        """The rows of all the parts, which may have further fields."""
        cdef _Frozen new = cls.__new__(cls)
        for i, name in enumerate(new.layout.names):
            _put(new, new.layout, i, joined([getattr(part, name) for part in parts]))
        return new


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
        cdef _Layout base = LAYOUTS.get(bases[len(bases) - 1]), layout = _Layout()
        # From Python 3.14 on, only a class can say what its annotations are.
        annotated = body.get("__annotations__") or type(name, (), body).__annotations__
        known, defaults = ((), {}) if base is None else (base.names, base.defaults)
        own = tuple([field for field in annotated if field not in known])
        layout.names = body["__match_args__"] = known + own
        layout.defaults = defaults | {each: body.pop(each) for each in annotated if each in body}
        layout.places = {field: i for i, field in enumerate(layout.names)}
        has_cache = any([isinstance(each, cached) for each in body.values()])
        needs_dict = has_cache and not any([each.__dictoffset__ for each in bases])
        body["__slots__"] = own + ("__dict__",) * needs_dict
        made = super().__new__(cls, name, bases, body)
        layout.offsets = new_indices(len(layout.names))
        for i, field in enumerate(layout.names):
            member = getattr(made, field)
            if not isinstance(member, MemberDescriptorType):
                raise TypeError(f"{name} hides its field {field}")
            layout.offsets.at[i] = (<PyMemberDescrObject*>member).d_member.offset
        LAYOUTS[made] = layout
        return made


class Record(_Frozen, metaclass=_WithSlots):
    """Its fields are the annotated names of its class, and their values there are the defaults."""


class Table(_Rows, Record):
    """A record whose fields are arrays of one length, so that it has rows."""


def replace(_Frozen record not None, /, **changes):
    """A copy, with other values for some fields."""
    cdef _Layout layout = record.layout
    cdef Py_ssize_t i
    new = type(record).__new__(type(record))
    for i in range(layout.offsets.size):
        _put(new, layout, i, _get(record, layout, i))
    for name, value in changes.items():
        _put(new, layout, _place(record, layout, name), value)
    return new
