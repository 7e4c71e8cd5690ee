"""A generation of annealing: pairs of opposite points from a Gaussian in probit space."""

from fiestas._methods.hybrid import settings

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row
from fiestas._kernels._linalg cimport diagonalise, product, solve
from fiestas._kernels._random cimport normals, source_of
from fiestas._kernels._selection cimport select
from fiestas._kernels._vector cimport dot, exps, normal_levels, smallest


def drawn(centre, axes, Py_ssize_t n_pairs, rng):
    """The standard normals of the first of each pair, the points, and -ln of their density."""
    cdef Doubles mean = doubles(centre), a = copied(axes)
    cdef Py_ssize_t i, d, n = mean.size
    cdef Doubles white = empty(n_pairs, n), z = empty(2 * n_pairs, n), log_volumes = empty(z.rows)
    cdef double offset, base
    expect(a.rows == a.width == n)
    normals(source_of(rng), white.size, white.at)
    product(white.at, a.at, n_pairs, n, n, z.at)
    cdef double log_det = solve(a.at, NULL, n, 0)
    for i in range(n_pairs):
        for d in range(n):
            offset = row(z, i)[d]
            row(z, i)[d], row(z, n_pairs + i)[d] = mean.at[d] + offset, mean.at[d] - offset
        base = log_det + dot(row(white, i), row(white, i), n) / 2
        for d in (i, n_pairs + i):
            log_volumes.at[d] = base - dot(row(z, d), row(z, d), n) / 2
    normal_levels(z.at, z.size, z.at)
    return white.array, z.array, log_volumes.array


def upper_quantile(values, double share):
    """The level that this share of the values exceeds, interpolated linearly."""
    cdef Doubles x = copied(values)
    expect(x.size > 1 and 0 <= share < 1)
    cdef double place = share * (x.size - 1)
    cdef Py_ssize_t k = min(<Py_ssize_t>place + 1, x.size - 1)
    cdef double below = select(x.at, x.size, k)
    return below + (k - place) * (smallest(x.at, k) - below)


def moved(centre, axes, pair_normals, point_weights):
    """A step along the natural gradient: whole in place and size; in shape, what noise allows."""
    cdef Doubles a = doubles(axes), white = doubles(pair_normals), excess = copied(point_weights)
    cdef Py_ssize_t i, j, n = a.rows, m = white.rows
    cdef Doubles old = doubles(centre), mean = empty(n), new = empty(n, n), sizes = empty(2 * n)
    cdef Doubles turned = empty(n, max(m, n)), gradient = empty(n, n), stretch = empty(n, n)
    cdef double growth = 0
    expect(a.width == white.width == old.size == n and excess.size == 2 * m and n > 0)
    for i in range(excess.size):
        excess.at[i] -= 1.0 / excess.size
    cdef double noise = dot(excess.at, excess.at, excess.size) * n * n
    cdef double rate = min(<double>settings.SHAPE_RATE / noise, 1.0)
    for i in range(m):
        turned.at[i] = excess.at[i] - excess.at[m + i]
    product(turned.at, white.at, 1, m, n, sizes.at)
    product(sizes.at, a.at, 1, n, n, mean.at)
    for i in range(m):
        for j in range(n):
            turned.at[j * m + i] = row(white, i)[j] * (excess.at[i] + excess.at[m + i])
    product(turned.at, white.at, n, m, n, gradient.at)
    for i in range(n):
        mean.at[i] += old.at[i]
        growth += row(gradient, i)[i] / n
    diagonalise(gradient.at, n, sizes.at)
    for i in range(n):
        sizes.at[i] = (growth + rate * (sizes.at[i] - growth)) / 2
    exps(sizes.at, n, sizes.at)
    for i in range(n):
        for j in range(n):
            turned.at[j * n + i] = row(gradient, i)[j] * sizes.at[i]
    product(turned.at, gradient.at, n, n, n, stretch.at)
    product(stretch.at, a.at, n, n, n, new.at)
    return mean.array, new.array
