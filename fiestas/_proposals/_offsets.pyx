"""Offsets from the centre of a component: its axes, and Student's heavy tails."""

from libc.math cimport sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row
from fiestas._kernels._linalg cimport diagonalise
from fiestas._kernels._vector cimport logs, normal_quantiles

from fiestas._proposals._gaussians import MIN_VARIANCE


def principal_axes(cov):
    """For (K, D, D) covariances, axes of one standard deviation as rows, the shortest first."""
    cdef Doubles axes = copied(cov)
    cdef Py_ssize_t k, d, e, ndim = <Py_ssize_t>sqrt(axes.width)
    cdef Doubles variances = empty(2 * ndim)
    cdef double width, least = MIN_VARIANCE
    expect(ndim * ndim == axes.width)
    for k in range(axes.rows):
        diagonalise(row(axes, k), ndim, variances.at)
        for d in range(ndim):
            width = sqrt(max(variances.at[d], least))
            for e in range(ndim):
                row(axes, k)[d * ndim + e] *= width
    return axes.array


def student_offsets(uniforms, double reach):
    """(n, D) draws with two degrees of freedom, from (n, D + 1) uniform numbers."""
    cdef Doubles given = doubles(uniforms)
    expect(given.width > 0)
    cdef Doubles out = empty(given.rows, given.width - 1), stretch = empty(given.rows)
    cdef Py_ssize_t i, d
    cdef double factor
    with nogil:
        for i in range(given.rows):
            stretch.at[i] = row(given, i)[0]
            for d in range(out.width):
                row(out, i)[d] = row(given, i)[d + 1]
        logs(stretch.at, stretch.size, stretch.at)
        normal_quantiles(out.at, out.size, out.at)
        for i in range(given.rows):
            factor = sqrt(-0.5 * reach / stretch.at[i])
            for d in range(out.width):
                row(out, i)[d] *= factor
    return out.array
