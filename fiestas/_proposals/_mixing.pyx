"""Passes over the parts of a mixture: a sequence with an array for each."""

from libc.math cimport copysign, rint
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._vector cimport dot, exps, logs, total

cdef enum:
    CHUNK = 256


def apportioned(shares, Py_ssize_t size):
    """The nearest shares that are whole numbers of points among `size`. Only zero gives none."""
    cdef Doubles given = doubles(shares), counts = empty(given.size)
    cdef Py_ssize_t k, most
    expect(given.size > 0 and size > 0)
    for k in range(given.size):
        counts.at[k] = max(rint(min(given.at[k], 1.0) * size), 1.0) if given.at[k] > 0 else 0
    cdef double excess = total(counts.at, counts.size) - size
    while excess:
        most = 0
        for k in range(counts.size):
            most = k if counts.at[k] > counts.at[most] else most
        counts.at[most] -= copysign(1, excess)
        excess -= copysign(1, excess)
    for k in range(counts.size):
        counts.at[k] /= size
    return counts.array


def interleaved(parts, Py_ssize_t count):
    """Join the first replicate of every part's points, then the second, and so on."""
    cdef list views = [doubles(each) for each in parts]
    cdef Doubles part
    cdef Py_ssize_t r, size, rows = 0, width = 0
    for part in views:
        expect(count > 0 and part.rows % count == 0 and (part.width == width or not rows))
        rows, width = rows + part.rows, part.width
    cdef Doubles out = empty(rows, width)
    cdef double* target = out.at
    for part in views:
        size = part.size // count
        with nogil:
            for r in range(count):
                memcpy(target + r * (out.size // count), part.at + r * size, size * sizeof(double))
        target += size
    return out.array


def log_mixed(shares, log_parts):
    """The logarithm of a weighted sum, from those of its parts. A share of zero counts for none."""
    cdef Doubles weights = doubles(shares), part
    expect(weights.size == len(log_parts))
    cdef Py_ssize_t i, k, size, start = 0, count = 0, n = len(next(iter(log_parts)))
    cdef Doubles out = empty(n), used = empty(weights.size), starts = empty(weights.size)
    cdef const double** rows = <const double**>starts.at
    cdef list views = [doubles(each) for each in log_parts]
    for k, part in enumerate(views):
        expect(part.size == n)
        rows[count], used.at[count] = part.at, weights.at[k]
        count += weights.at[k] > 0
    cdef double[CHUNK] top, terms, sums
    with nogil:
        while start < n:
            size = min(n - start, <Py_ssize_t>CHUNK)
            for i in range(size):
                top[i], sums[i] = -1e300, 0
            for k in range(count):
                for i in range(size):
                    top[i] = max(top[i], rows[k][start + i])
            for k in range(count):
                for i in range(size):
                    terms[i] = rows[k][start + i] - top[i]
                exps(terms, size, terms)
                for i in range(size):
                    sums[i] += used.at[k] * terms[i]
            logs(sums, size, sums)
            for i in range(size):
                out.at[start + i] = top[i] + sums[i]
            start += size
    return out.array


def minimum_variance_shares(start, ratios, terms, int iterations):
    """The shares a that minimise the sum over points of `terms / (a @ ratios)`, from `start`.

    With `ratios` the density of each part over the density g that drew the points, and `terms` the
    squared weights, that sum is the second moment of the weights under the new mixture. The
    iteration is the multichannel update of Kleiss and Pittau (1994).
    """
    cdef Doubles shares = copied(start), parts = doubles(ratios), given = doubles(terms)
    cdef Doubles pulls = zeros(given.size)
    cdef Py_ssize_t i, k, _, n = given.size
    cdef double factor
    expect(parts.rows == shares.size and parts.width == n)
    for _ in range(iterations):
        for k in range(shares.size):
            factor = shares.at[k]
            for i in range(n):
                pulls.at[i] = (pulls.at[i] if k else 0) + factor * row(parts, k)[i]
        for i in range(n):
            pulls.at[i] = given.at[i] / (pulls.at[i] * pulls.at[i])
        for k in range(shares.size):
            shares.at[k] *= dot(row(parts, k), pulls.at, n)
        factor = total(shares.at, shares.size)
        for k in range(shares.size):
            shares.at[k] /= factor
    return shares.array
