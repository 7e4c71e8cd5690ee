"""The basis and the broken lines of a warp; warp.py describes it."""

from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect, row
from fiestas._kernels._vector cimport logs
from fiestas._proposals._tiles cimport BLOCK, Scatter, aligned, blocks, gather

N_BASIS = 6


cdef void _basis(const double* u, const double* z, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i], out[n + i], out[2 * n + i] = z[i], u[i], 1 - u[i]
    for i in range(n):
        out[3 * n + i], out[4 * n + i], out[5 * n + i] = u[i], u[i] * u[i], u[i] * u[i] * u[i]
    logs(out + n, 2 * n, out + n)


def basis(levels, probits):
    """Smooth functions of a coordinate, as rows: z, ln u, ln(1 - u), u, u^2 and u^3."""
    cdef Doubles u = doubles(levels), z = doubles(probits), out = empty(N_BASIS, u.size)
    expect(z.size == u.size)
    _basis(u.at, z.at, u.size, out.at)
    return out.array


def basis_moments(points, probits, weights):
    """The mean and the covariance of the `basis` of the first axis, then the next, and so on."""
    cdef Doubles u = doubles(points), z = doubles(probits)
    cdef Py_ssize_t b, d, count = N_BASIS
    cdef Scatter scatter = Scatter(count * u.width, doubles(weights))
    cdef Doubles us = aligned(u.width, BLOCK), zs = aligned(u.width, BLOCK)
    expect(u.rows == z.rows == scatter.weights.size and u.width == z.width)
    for b in range(blocks(u.rows)):
        gather(u, b * BLOCK, NULL, us.at)
        gather(z, b * BLOCK, NULL, zs.at)
        for d in range(u.width):
            _basis(row(us, d), row(zs, d), BLOCK, row(scatter.block, count * d))
        scatter.add(b * BLOCK)
    return scatter.moments()


def broken_line(values, knots, images):
    """The line's heights at the values, and the logarithms of its slopes. The knots must rise."""
    cdef Doubles t = doubles(values), x = doubles(knots), y = doubles(images)
    cdef Doubles heights = empty(t.size), slopes = empty(t.size)
    cdef Py_ssize_t i, k, left
    expect(1 < x.size == y.size)
    with nogil:
        for i in range(t.size):
            k, left = 0, x.size - 1
            while left > 1:
                k += left // 2 * (x.at[k + left // 2] < t.at[i])
                left -= left // 2
            slopes.at[i] = (y.at[k + 1] - y.at[k]) / (x.at[k + 1] - x.at[k])
            heights.at[i] = y.at[k] + slopes.at[i] * (t.at[i] - x.at[k])
        logs(slopes.at, t.size, slopes.at)
    return heights.array, slopes.array
