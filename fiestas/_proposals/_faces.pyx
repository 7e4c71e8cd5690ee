"""Which points keep clear of the faces of the cube."""

import numpy as np

from libc.math cimport fabs


cdef inline bint _is_clear(
    const double* u, Py_ssize_t ndim, double margin, double corner
) noexcept nogil:
    cdef Py_ssize_t d, e
    cdef bint central = True
    for d in range(ndim):
        central &= (u[d] >= corner) & (u[d] <= 1 - corner)
    if central:
        return True
    for d in range(ndim):
        if not margin <= u[d] <= 1 - margin:
            return False
    for d in range(ndim):
        for e in range(d):
            if fabs(u[d] - u[e]) <= margin:
                return False
    return True


def are_clear(const double[:, ::1] u, double margin, double corner):
    """Which points are `margin` from every face and, if within `corner` of one, from any tie."""
    result = np.ones(u.shape[0], dtype=bool)
    cdef unsigned char[::1] out = result.view(np.uint8)
    cdef Py_ssize_t i
    with nogil:
        for i in range(u.shape[0] if u.shape[1] else 0):
            out[i] = _is_clear(&u[i, 0], u.shape[1], margin, corner)
    return result
