"""The arithmetic of large clouds, in vector code: a long search draws little else."""

from fiestas._proposals.points import MARGIN

from libc.math cimport copysign, fabs
from libc.stdint cimport int32_t, uint32_t, uint64_t

from fiestas._kernels._arrays cimport Doubles, Indices, doubles, empty, empty_like, expect, row
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._random cimport Source, source_of
from fiestas._kernels._vector cimport normal_quantiles

JITTER = 2.0**-42  # some thousands of times the spacing of doubles

cdef enum:
    RUN = 64  # pairs of points at a time, each coordinate being a row of so many
    LOTS = 2048  # from one key


cdef cloned _hashed(uint64_t key, int n, double* out) noexcept nogil:
    cdef uint32_t x, first = <uint32_t>key, second = <uint32_t>(key >> 32)
    cdef int i
    for i in range(n):
        x = (first + <uint32_t>i) * 0x9E3779B1U
        x = (x ^ x >> 16) * 0x85EBCA6BU + second
        x = (x ^ x >> 13) * 0xC2B2AE35U
        out[i] = (<int32_t>(x ^ x >> 16) + 2147483648.5) * 2.0**-32


cdef void fill_lots(Source* source, Py_ssize_t n, double* out) noexcept nogil:
    """Uniform numbers of 32 bits, from hashed counters. They are fine enough for a cloud."""
    cdef Py_ssize_t k
    for k in range((n + LOTS - 1) // LOTS):
        _hashed(source.next_uint64(source.state), min(n - k * LOTS, LOTS), out + k * LOTS)


cdef cloned _summed(
    double* z, const double* scales, const double* caps, const double* axes, Py_ssize_t ndim,
    Py_ssize_t n, double* out,
) noexcept nogil:
    """Stretch the (D, n) normal numbers, and sum those multiples of the axes."""
    cdef Py_ssize_t d, e, i
    cdef double a, b
    for e in range(ndim):
        a = caps[e]
        for i in range(n):
            z[e * n + i] *= scales[i] if scales[i] < a else a
    for d in range(ndim):
        a = axes[d] if ndim % 2 else 0
        for i in range(n):
            out[d * n + i] = a * z[i]
        for e in range(ndim % 2, ndim, 2):
            a, b = axes[e * ndim + d], axes[(e + 1) * ndim + d]
            for i in range(n):
                out[d * n + i] += a * z[e * n + i] + b * z[(e + 1) * n + i]


cdef inline double _rounded(double x) noexcept nogil:
    return (x + 1.5 * 2.0**52) - 1.5 * 2.0**52


cdef inline double _within(double x, double margin) noexcept nogil:
    x = x if x > margin else margin
    return x if x < 1 - margin else 1 - margin


cdef cloned _folded(
    const double* centre, double margin, Py_ssize_t ndim, Py_ssize_t n,
    double* ahead, double* behind,
) noexcept nogil:
    """Turn offsets into points on either side, one wrapped into the cube and one reflected."""
    cdef Py_ssize_t d, i
    cdef double middle, x, y
    for d in range(ndim):
        middle = centre[d]
        for i in range(d * n, (d + 1) * n):
            x, y = middle + ahead[i], middle - ahead[i]
            ahead[i] = _within(x - _rounded(x - 0.5), margin)
            behind[i] = _within(fabs(y - 2 * _rounded(0.5 * y)), margin)


cdef Doubles in_pairs(
    Source* source, Py_ssize_t size, Indices which, Doubles scales, Doubles centres, Doubles axes,
    Doubles caps,
):
    """Normal clouds of opposite points, which find as much as independent ones at half the cost.

    Each pair has a centre, `which` must be valid, and a scale, which is capped along each axis.
    """
    cdef Py_ssize_t d, i, k, n, start = 0, ndim = centres.width
    expect(which.size == scales.size == (size + 1) // 2 and ndim > 0)
    expect(axes.size == centres.size * ndim and caps.size == centres.size)
    cdef Doubles out = empty(2 * which.size, ndim), ahead = empty(ndim, RUN), z = empty(ndim, RUN)
    cdef double margin = MARGIN
    cdef double* pair
    with nogil:
        while start < which.size:
            k, n = which.at[start], 1
            while n < RUN and start + n < which.size and which.at[start + n] == k:
                n += 1
            fill_lots(source, n * ndim, z.at)
            normal_quantiles(z.at, n * ndim, z.at)
            _summed(
                z.at, scales.at + start, row(caps, k), axes.at + k * ndim * ndim, ndim, n, ahead.at
            )
            _folded(row(centres, k), margin, ndim, n, ahead.at, z.at)
            for i in range(n):
                pair = row(out, 2 * (start + i))
                for d in range(ndim):
                    pair[d], pair[ndim + d] = ahead.at[d * n + i], z.at[d * n + i]
            start += n
    return doubles(out.array[:size]) if size % 2 else out


cdef cloned _nudge(const double* u, double most, Py_ssize_t n, double* lots) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        lots[i] = u[i] + copysign(most, 0.5 - u[i]) * lots[i]


def jittered(points, rng):
    """Move points inward very slightly, so that no symmetry puts one exactly on a pole."""
    cdef Doubles u = doubles(points), out = empty_like(u)
    cdef Source* source = source_of(rng)
    cdef double most = JITTER
    cdef Py_ssize_t k, n
    with nogil:
        for k in range((u.size + LOTS - 1) // LOTS):
            n = min(u.size - k * LOTS, LOTS)
            fill_lots(source, n, out.at + k * LOTS)
            _nudge(u.at + k * LOTS, most, n, out.at + k * LOTS)
    return out.array
