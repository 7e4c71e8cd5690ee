"""The standard normal distribution function and its inverse. SciPy is slow to import."""

import numpy as np

from libc.math cimport INFINITY, M_SQRT1_2, copysign, erfc, fabs, log, sqrt

from fiestas._kernels._clones cimport cloned

cdef enum:
    TERMS = 8

cdef double CENTRE = 0.425, FAR = 5, NEAR = 1.6
# The rational functions of Wichura's algorithm AS 241, good to 1e-16, the highest power first.
# A numerator and a denominator for the centre, for the tails, and for the far tails.
cdef double[6][TERMS] RATIOS = [
    [
        2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
        13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
    ],
    [
        5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
        5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
    ],
    [
        0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
        3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
    ],
    [
        1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457,
        0.14810397642748008, 0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
    ],
    [
        2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784,
        0.026532189526576124, 0.29656057182850487, 1.7848265399172913, 5.463784911164114,
        6.657904643501103,
    ],
    [
        2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05,
        0.0007868691311456133, 0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0,
    ],
]


cdef inline double _ratio(int part, double x) noexcept nogil:
    cdef double above = 0, below = 0
    cdef int i
    for i in range(TERMS):
        above, below = above * x + RATIOS[2 * part][i], below * x + RATIOS[2 * part + 1][i]
    return above / below


cdef cloned _as_if_central(const double* u, Py_ssize_t size, double* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        z[i] = (u[i] - 0.5) * _ratio(0, CENTRE * CENTRE - (u[i] - 0.5) * (u[i] - 0.5))


def to_probit(values):
    """The quantiles at an array of levels."""
    result = np.empty(np.shape(values))
    cdef const double[::1] u = np.asarray(values, float).ravel()
    cdef double[::1] z = result.reshape(-1)
    cdef Py_ssize_t i
    cdef double depth
    with nogil:
        if u.shape[0]:
            _as_if_central(&u[0], u.shape[0], &z[0])
        for i in range(u.shape[0]):
            if fabs(u[i] - 0.5) > CENTRE:
                depth = sqrt(-log(min(u[i], 1 - u[i])))
                if depth != INFINITY:
                    depth = _ratio(2, depth - FAR) if depth > FAR else _ratio(1, depth - NEAR)
                z[i] = copysign(depth, u[i] - 0.5)
    return result


def from_probit(values):
    """The levels at an array of quantiles."""
    result = np.empty(np.shape(values))
    cdef const double[::1] z = np.asarray(values, float).ravel()
    cdef double[::1] u = result.reshape(-1)
    cdef Py_ssize_t i
    cdef double tail
    with nogil:
        for i in range(z.shape[0]):
            tail = 0.5 * erfc(M_SQRT1_2 * fabs(z[i]))
            u[i] = 1 - tail if z[i] > 0 else tail
    return result
