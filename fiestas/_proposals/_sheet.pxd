cimport cython

from fiestas._kernels._arrays cimport Doubles


@cython.final
cdef class Split:
    cdef Py_ssize_t n, ndim
    cdef Doubles blocks  # each has 2 D - 1 rows: along the axis, the others, and their probits
