"""Find the maxima and minima of a sequence, ignoring slight ones."""

import numpy as np


def turning_points(const double[::1] values, double rise):
    """The rows of the maxima, and of the minima between them.

    Each maximum stands more than `rise` above the minima beside it. An end may be a maximum.
    """
    turns = np.empty(values.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = turns
    cdef Py_ssize_t i, best = 0, count = 0
    cdef double sign = 1
    with nogil:
        for i in range(1, values.shape[0]):
            if sign * values[i] > sign * values[best]:
                best = i
            elif sign * values[i] < sign * values[best] - rise:
                out[count], best, sign = best, i, -sign
                count += 1
        if values.shape[0] and sign > 0:
            out[count] = best
            count += 1
    return turns[:count:2], turns[1:count:2]
