"""NumPy arrays as plain pointers. A memoryview costs more than most kernels do on a small array.

Each view holds its C-contiguous `array`, which is the caller's own if that was of the right type,
and otherwise a copy. Kernels write only to arrays that they have made.
"""

cimport cython


@cython.final
cdef class Doubles:
    cdef double* at
    cdef Py_ssize_t size, rows, width  # a row is all that lies under one index of the first axis
    cdef object array


@cython.final
cdef class Indices:
    cdef Py_ssize_t* at
    cdef Py_ssize_t size
    cdef object array


@cython.final
cdef class Flags:
    cdef unsigned char* at
    cdef Py_ssize_t size
    cdef object array


cdef Doubles doubles(array)
cdef Doubles copied(array)
cdef Doubles empty(Py_ssize_t n, Py_ssize_t m=*, Py_ssize_t k=*)  # of one, two or three axes
cdef Doubles zeros(Py_ssize_t n, Py_ssize_t m=*, Py_ssize_t k=*)
cdef Doubles empty_like(Doubles other)
cdef Indices indices(array)
cdef Indices indices_below(array, Py_ssize_t stop)  # each checked to be from 0 to stop - 1
cdef Indices new_indices(Py_ssize_t n)  # zeros
cdef Flags flags(array)
cdef Flags new_flags(Py_ssize_t n)  # false
cdef Indices where(Flags mask)
cdef object taken(array, Indices rows)  # array[rows], of any type
cdef object joined(list arrays)  # numpy.concatenate


cdef inline double* row(Doubles table, Py_ssize_t i) noexcept nogil:
    return table.at + i * table.width


cdef inline int expect(bint shapes_agree) except -1:
    if not shapes_agree:
        raise ValueError("the shapes of the arrays do not agree")
    return 0
