"""Points beside the faces of the cube. A face has the number 2 axis + side."""

from fiestas._methods.hybrid import settings

from libc.math cimport INFINITY, fabs

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, new_indices, row
)
from fiestas._kernels._vector cimport logs


def beside(centre, numbers, distances):
    """The centre, moved to each of the distances from each of the faces."""
    cdef Doubles u = doubles(centre), gaps = doubles(distances)
    cdef Indices faces = indices_below(numbers, 2 * u.size)
    cdef Doubles out = empty(faces.size * gaps.size, u.size)
    cdef Py_ssize_t i, d, face
    for i in range(out.rows):
        face = faces.at[i // gaps.size]
        for d in range(u.size):
            row(out, i)[d] = u.at[d]
        row(out, i)[face // 2] = fabs(face % 2 - gaps.at[i % gaps.size])
    return out.array


def envelope(values, distances):
    """From the values at those points, the highest ln(|f| distance) at each face."""
    cdef Doubles log_f = doubles(values), gaps = doubles(distances), log_gaps = empty(gaps.size)
    expect(gaps.size > 0 and log_f.size % gaps.size == 0)
    cdef Doubles tops = empty(log_f.size // gaps.size)
    cdef Py_ssize_t i, j
    logs(gaps.at, gaps.size, log_gaps.at)
    for i in range(tops.size):
        tops.at[i] = -INFINITY
        for j in range(gaps.size):
            tops.at[i] = max(tops.at[i], log_f.at[i * gaps.size + j] + log_gaps.at[j])
    return tops.array


def opposite(peaks):
    """Points across from the top of a Gaussian on each face that it meets, and their least log_f.

    Below that, a point would be negligible beside its peak.
    """
    cdef Doubles u = doubles(peaks.u), log_f = doubles(peaks.log_f)
    cdef Doubles cov = doubles(peaks.cov), roots = doubles(peaks.gaussians.root)
    cdef Py_ssize_t i, j, k, d, axis, side, n = u.width, count = 0
    cdef double negligible = settings.NEGLIGIBLE, share = settings.STENCIL, gap, inset, x
    cdef Indices met = new_indices(2 * u.size)
    expect(cov.size == roots.size == u.size * n and log_f.size == u.rows)
    for i in range(2 * u.size):
        side, j = i // u.size, i % u.size
        met.at[count], gap = i, side - u.at[j]
        count += gap * gap / cov.at[j * n + j % n] < 2 * negligible
    cdef Doubles out = empty(count, n), least = empty(count)
    for i in range(count):
        side, j = met.at[i] // u.size, met.at[i] % u.size
        k, axis, gap = j // n, j % n, side - u.at[j]
        least.at[i] = log_f.at[k] - negligible
        for d in range(n):
            x = row(u, k)[d] + cov.at[j * n + d] * (gap / cov.at[j * n + axis])
            inset = share * roots.at[(k * n + d) * n + d]
            row(out, i)[d] = min(max(<double>(1 - side) if d == axis else x, inset), 1 - inset)
    return out.array, least.array
