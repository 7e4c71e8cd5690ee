"""Single passes over a batch, for the usual case: nothing is wrong, and nothing is far out.

Each says when that is not so, and leaves the rest to Python.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from fiestas._kernels._arrays cimport Doubles, doubles, empty, empty_like, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport exps, largest, total


cdef cloned _count_outside(
    const double* x, Py_ssize_t n, double least, double most, int64_t* count
) noexcept nogil:
    cdef int64_t inside = 0
    cdef Py_ssize_t i
    for i in range(n):
        inside += (x[i] >= least) & (x[i] <= most)
    count[0] = n - inside


cdef cloned _scale(
    const double* x, Py_ssize_t n, double factor, double most, double* out, int64_t* count
) noexcept nogil:
    """Counts the products that are NaN or larger in size than `most`."""
    cdef int64_t inside = 0
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = x[i] * factor
        inside += fabs(out[i]) <= most
    count[0] = n - inside


cdef inline bint _are_within(Doubles x, double least, double most) noexcept nogil:
    cdef int64_t count = 0
    _count_outside(x.at, x.size, least, most, &count)
    return count == 0


def are_within(values, double least, double most):
    """Whether all are from `least` to `most`. NaN is not."""
    return _are_within(doubles(values), least, most)


def scaled(values, double factor, double most):
    """The rows times `factor`, as a new (n, K) array; None if any is NaN or larger than `most`."""
    cdef Doubles x = doubles(values), out = empty(x.rows, x.width)
    cdef int64_t count = 0
    _scale(x.at, x.size, factor, most, out.at, &count)
    return None if count else out.array


def shifted(log_values, double floor, shifts):
    """The n values plus one shift or n, as a column. NaN and values up to `floor` give -inf."""
    cdef Doubles x = doubles(log_values), by = doubles(shifts), out = empty(x.size, 1)
    expect(by.size == 1 or by.size == x.size)
    cdef Py_ssize_t i, step = by.size > 1
    for i in range(x.size):
        out.at[i] = (x.at[i] if x.at[i] > floor else -INFINITY) + by.at[i * step]
    return out.array


def shares_at_faces(points, log_weights, double gap):
    """For each axis, the share of the weight within `gap` of its faces; None if no point is."""
    cdef Doubles u = doubles(points), logs = doubles(log_weights)
    expect(u.rows == logs.size)
    if _are_within(u, gap, 1 - gap):
        return None
    cdef Doubles weights = empty_like(logs), shares = zeros(u.width)
    cdef double top = largest(logs.at, logs.size), whole
    cdef Py_ssize_t i, d
    for i in range(u.rows):
        weights.at[i] = logs.at[i] - top
    exps(weights.at, u.rows, weights.at)
    whole = total(weights.at, u.rows)
    for i in range(u.rows):
        for d in range(u.width):
            if not gap <= row(u, i)[d] <= 1 - gap:
                shares.at[d] += weights.at[i] / whole
    return shares.array
