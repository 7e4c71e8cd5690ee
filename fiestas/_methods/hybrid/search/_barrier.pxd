"""What an ascent adds to ln|f|, to keep off the faces."""

from fiestas._kernels._vector cimport logs

cdef enum:
    FACTORS = 16  # of one logarithm: the product of more may underflow


cdef inline double barrier(const double* u, Py_ssize_t ndim) noexcept nogil:
    """The sum of ln u(1 - u)."""
    cdef double whole = 0, part = 1
    cdef Py_ssize_t d
    for d in range(ndim):
        part *= u[d] * (1 - u[d])
        if d % FACTORS == FACTORS - 1 or d == ndim - 1:
            logs(&part, 1, &part)
            whole, part = whole + part, 1
    return whole
