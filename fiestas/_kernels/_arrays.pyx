"""The only module that uses NumPy's C interface for arrays; _arrays.pxd describes it."""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

cnp.import_array()


@cython.final
@cython.freelist(32)
@cython.no_gc
cdef class Doubles:
    pass


@cython.final
@cython.freelist(16)
@cython.no_gc
cdef class Indices:
    pass


@cython.final
@cython.freelist(8)
@cython.no_gc
cdef class Flags:
    pass


cdef inline bint _is_plain(array) noexcept:
    """Whether it is a C-contiguous array of numbers, aligned and in the machine's byte order."""
    return (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
        and cnp.PyArray_ISNUMBER(<cnp.ndarray>array)
    )


cdef inline cnp.ndarray _plain(array, int kind):
    if _is_plain(array) and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind:
        return <cnp.ndarray>array
    return cnp.PyArray_FROM_OTF(array, kind, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_ENSUREARRAY)


cdef inline Py_ssize_t _width(cnp.ndarray array) noexcept:
    cdef Py_ssize_t width = 1
    cdef int d
    for d in range(1, cnp.PyArray_NDIM(array)):
        width *= cnp.PyArray_DIM(array, d)
    return width


cdef Doubles doubles(array):
    cdef cnp.ndarray plain = _plain(array, cnp.NPY_DOUBLE)
    cdef Doubles view = Doubles.__new__(Doubles)
    view.at, view.array, view.width = <double*>cnp.PyArray_DATA(plain), plain, _width(plain)
    view.rows = cnp.PyArray_DIM(plain, 0) if cnp.PyArray_NDIM(plain) else 1
    view.size = view.rows * view.width
    return view


cdef Doubles copied(array):
    cdef Doubles old = doubles(array), new = empty_like(old)
    memcpy(new.at, old.at, old.size * sizeof(double))
    return new


cdef Doubles empty(Py_ssize_t n, Py_ssize_t m=-1, Py_ssize_t k=-1):
    cdef cnp.npy_intp[3] shape = [n, m, k]
    return doubles(cnp.PyArray_SimpleNew(1 + (m >= 0) + (k >= 0), shape, cnp.NPY_DOUBLE))


cdef Doubles zeros(Py_ssize_t n, Py_ssize_t m=-1, Py_ssize_t k=-1):
    cdef Doubles new = empty(n, m, k)
    memset(new.at, 0, new.size * sizeof(double))
    return new


cdef Doubles empty_like(Doubles other):
    cdef cnp.ndarray old = <cnp.ndarray>other.array
    return doubles(
        cnp.PyArray_SimpleNew(cnp.PyArray_NDIM(old), cnp.PyArray_DIMS(old), cnp.NPY_DOUBLE)
    )


cdef Indices indices(array):
    cdef cnp.ndarray plain = _plain(array, cnp.NPY_INTP)
    cdef Indices view = Indices.__new__(Indices)
    view.at, view.size = <Py_ssize_t*>cnp.PyArray_DATA(plain), cnp.PyArray_SIZE(plain)
    view.array = plain
    return view


cdef Indices indices_below(array, Py_ssize_t stop):
    cdef Indices view = indices(array)
    cdef Py_ssize_t i
    for i in range(view.size):
        if not 0 <= view.at[i] < stop:
            raise IndexError(f"there is no row {view.at[i]} among {stop}")
    return view


cdef Indices new_indices(Py_ssize_t n):
    cdef cnp.npy_intp size = n
    cdef Indices new = indices(cnp.PyArray_SimpleNew(1, &size, cnp.NPY_INTP))
    memset(new.at, 0, n * sizeof(Py_ssize_t))
    return new


cdef Flags flags(array):
    cdef cnp.ndarray plain = _plain(array, cnp.NPY_BOOL)
    cdef Flags view = Flags.__new__(Flags)
    view.at, view.size = <unsigned char*>cnp.PyArray_DATA(plain), cnp.PyArray_SIZE(plain)
    view.array = plain
    return view


cdef Flags new_flags(Py_ssize_t n):
    cdef cnp.npy_intp size = n
    cdef Flags new = flags(cnp.PyArray_SimpleNew(1, &size, cnp.NPY_BOOL))
    memset(new.at, 0, n)
    return new


cdef Indices where(Flags mask):
    cdef Py_ssize_t i, count = 0, filled = 0
    for i in range(mask.size):
        count += mask.at[i] != 0
    cdef Indices rows = new_indices(count)
    i = 0
    while filled < count:  # writing in any case costs less than a branch
        rows.at[filled] = i
        filled += mask.at[i] != 0
        i += 1
    return rows


cdef inline bint _has_rows(array) noexcept:
    return _is_plain(array) and 0 < cnp.PyArray_NDIM(<cnp.ndarray>array) <= 4


cdef cnp.ndarray _with_rows(cnp.ndarray like, Py_ssize_t rows):
    cdef cnp.npy_intp[4] shape
    memcpy(shape, cnp.PyArray_DIMS(like), cnp.PyArray_NDIM(like) * sizeof(cnp.npy_intp))
    shape[0] = rows
    return cnp.PyArray_SimpleNew(cnp.PyArray_NDIM(like), shape, cnp.PyArray_TYPE(like))


cdef object taken(array, Indices rows):
    if not _has_rows(array):
        return array[rows.array]
    cdef cnp.ndarray old = <cnp.ndarray>array, new = _with_rows(old, rows.size)
    cdef size_t count = cnp.PyArray_DIM(old, 0), length = _width(old) * cnp.PyArray_ITEMSIZE(old)
    cdef const char* source = <char*>cnp.PyArray_DATA(old)
    cdef char* target = <char*>cnp.PyArray_DATA(new)
    cdef Py_ssize_t i
    for i in range(rows.size):
        if <size_t>rows.at[i] >= count:  # NumPy counts from the end, or raises
            return array[rows.array]
    if length == sizeof(uint64_t):
        for i in range(rows.size):
            memcpy(target + i * sizeof(uint64_t), source + rows.at[i] * length, sizeof(uint64_t))
    elif length == 1:
        for i in range(rows.size):
            target[i] = source[rows.at[i]]
    else:
        for i in range(rows.size):
            memcpy(target + i * length, source + rows.at[i] * length, length)
    return new


cdef inline bint _are_alike(cnp.ndarray one, cnp.ndarray other) noexcept:
    cdef int d, ndim = cnp.PyArray_NDIM(one)
    if cnp.PyArray_TYPE(one) != cnp.PyArray_TYPE(other) or cnp.PyArray_NDIM(other) != ndim:
        return False
    for d in range(1, ndim):
        if cnp.PyArray_DIM(one, d) != cnp.PyArray_DIM(other, d):
            return False
    return True


cdef inline void _copy(void* target, const void* source, Py_ssize_t length) noexcept:
    if length < 2**15:  # other threads would not gain what it takes to let them in
        memcpy(target, source, length)
    else:
        with nogil:
            memcpy(target, source, length)


cdef object joined(list arrays):
    cdef Py_ssize_t rows = 0, length
    for array in arrays:
        if not (_has_rows(array) and _are_alike(<cnp.ndarray>arrays[0], <cnp.ndarray>array)):
            return np.concatenate(arrays)
        rows += cnp.PyArray_DIM(<cnp.ndarray>array, 0)
    if not arrays:
        raise ValueError("there are no arrays to join")
    cdef cnp.ndarray new = _with_rows(<cnp.ndarray>arrays[0], rows)
    cdef char* target = <char*>cnp.PyArray_DATA(new)
    for array in arrays:
        length = cnp.PyArray_NBYTES(<cnp.ndarray>array)
        _copy(target, cnp.PyArray_DATA(<cnp.ndarray>array), length)
        target += length
    return new


def concatenated(arrays):
    """As `numpy.concatenate`."""
    return joined(list(arrays))


def rows_where(mask):
    """As `numpy.flatnonzero`."""
    return where(flags(mask)).array


def rows_of(key, Py_ssize_t count):
    """The indices that a mask over `count` rows stands for, or the indices themselves."""
    if cnp.PyArray_Check(key) and cnp.PyArray_TYPE(<cnp.ndarray>key) == cnp.NPY_BOOL:
        expect(len(key) == count)
        return where(flags(key)).array
    return key


def take(array, key):
    """``array[key]``, for a mask or indices along the first axis."""
    return taken(array, indices(rows_of(key, len(array))))


def keep_freed_memory():
    """Spare large temporary arrays their page faults, which can cost a third of a pass.

    glibc hands free memory back to the system beyond twice the largest block that it has freed, if
    that was under 32 MB. This block is never touched, and does nothing for other allocators.
    """
    empty(31 * 2**17)
