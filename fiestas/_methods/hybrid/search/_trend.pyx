"""Fit a quadratic to the depths of points below a peak, for the least relative error."""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport dot, smallest

cdef enum:
    BLOCK = 64  # points at a time, each term being a row of so many
    LANES = 4  # of a vector: rows are filled out to whole ones


cdef cloned _terms(const double* x, const double* scale, Py_ssize_t n, double* out) noexcept nogil:
    """The products of each pair of the n rows, scaled."""
    cdef double[BLOCK] scaled
    cdef Py_ssize_t i, j, k
    for i in range(n):
        for k in range(BLOCK):
            scaled[k] = x[i * BLOCK + k] * scale[k]
        for j in range(i, n):
            for k in range(BLOCK):
                out[k] = scaled[k] * x[j * BLOCK + k]
            out += BLOCK


cdef void _block(
    Doubles u, Doubles weights, Py_ssize_t start, Doubles x, Doubles terms
) noexcept:
    """The terms of a block of points. Beyond the last point they are zero."""
    cdef double[BLOCK] scale
    cdef Py_ssize_t k, d, i
    for k in range(BLOCK):
        i = min(start + k, u.rows - 1)
        x.at[k], scale[k] = 1, weights.at[i] if i == start + k else 0
        for d in range(u.width):
            x.at[(d + 1) * BLOCK + k] = u.at[i * u.width + d] - 0.5
    _terms(x.at, scale, u.width + 1, terms.at)


cdef cloned _add_products(
    const double* terms, Py_ssize_t n, Py_ssize_t width, double* turned, double* gram
) noexcept nogil:
    """Add those of each pair of n terms to the lower triangle, whose rows are `width` apart."""
    cdef const double* t
    cdef double* sums
    cdef double a0, a1, a2, a3, a4, a5, a6, a7, low, high
    cdef Py_ssize_t i, j, k, eighth
    for i in range(n):
        for k in range(BLOCK):
            turned[k * width + i] = terms[i * BLOCK + k]
    for i in range(n):
        for eighth in range(BLOCK // 8):
            t, sums = terms + i * BLOCK + 8 * eighth, gram + i * width
            a0, a1, a2, a3, a4, a5, a6, a7 = t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7]
            t = turned + 8 * eighth * width
            for j in range((i // LANES + 1) * LANES):
                low = a0 * t[j] + a1 * t[width + j]
                low += a2 * t[2 * width + j] + a3 * t[3 * width + j]
                high = a4 * t[4 * width + j] + a5 * t[5 * width + j]
                high += a6 * t[6 * width + j] + a7 * t[7 * width + j]
                sums[j] += low + high


cdef void _solve(Doubles gram, Py_ssize_t n) noexcept:
    """Overwrite row n, the right side, by Cholesky's method. A term that adds nothing gets zero."""
    cdef Py_ssize_t i, j
    cdef double* a
    cdef double rest
    for i in range(n + 1):  # the diagonal holds reciprocals
        a = row(gram, i)
        for j in range(i):
            a[j] = (a[j] - dot(a, row(gram, j), j)) * row(gram, j)[j]
        rest = a[i] - dot(a, a, i)
        a[i] = 1 / sqrt(rest) if rest > n * DBL_EPSILON * a[i] else 0
    a = row(gram, n)
    for i in range(n - 1, -1, -1):
        a[i] *= row(gram, i)[i]
        for j in range(i):
            a[j] -= a[i] * row(gram, i)[j]


cdef cloned _combine(
    const double* terms, const double* factors, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(n):
        for k in range(BLOCK):
            out[k] += factors[i] * terms[i * BLOCK + k]


def over_trend(at, double top, double slack):
    """Each point's fitted depth over its own, which is `slack` more than its fall from `top`."""
    cdef Doubles u = doubles(at.u), log_f = doubles(at.log_f), weights = empty(u.rows)
    cdef Py_ssize_t i, block, n_blocks = (u.rows + BLOCK - 1) // BLOCK
    cdef Py_ssize_t n = (u.width + 1) * (u.width + 2) // 2, width = (n // LANES + 1) * LANES
    cdef Doubles x = empty(u.width + 1, BLOCK), terms = empty(n + 1, BLOCK)
    cdef Doubles turned = zeros(BLOCK, width), gram = zeros(n + 1, width)
    cdef Doubles out = zeros(n_blocks * BLOCK)
    expect(log_f.size == u.rows)
    for i in range(u.rows):
        weights.at[i] = max(top - log_f.at[i], 0.0) + slack
    cdef double least = smallest(weights.at, u.rows)
    for i in range(u.rows):
        weights.at[i] = least / weights.at[i]
    for i in range(BLOCK):
        row(terms, n)[i] = 1  # the ratio that is aimed at
    for block in range(n_blocks):
        _block(u, weights, block * BLOCK, x, terms)
        _add_products(terms.at, n + 1, width, turned.at, gram.at)
    _solve(gram, n)
    for block in range(n_blocks):
        _block(u, weights, block * BLOCK, x, terms)
        _combine(terms.at, row(gram, n), n, out.at + block * BLOCK)
    return out.array[:u.rows]
