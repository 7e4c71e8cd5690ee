"""The random steps of the fringe, and its choice of parents."""

from fiestas._methods.hybrid import settings

from libc.math cimport sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, new_indices, row
)
from fiestas._kernels._linalg cimport product
from fiestas._kernels._random cimport Source, below, normals, source_of, uniform
from fiestas._kernels._selection cimport rank
from fiestas._kernels._vector cimport normal_levels
from fiestas._proposals._gaussians cimport Components


def past_ends(Components gaussians not None, axes, Py_ssize_t size, rng):
    """Points a few widths along one of the `axes` of a Gaussian, most often along its longest."""
    cdef Py_ssize_t i, k, d, ndim = gaussians.ndim
    cdef Doubles every = doubles(axes), lengths = empty(size, ndim), out = empty(size, ndim)
    cdef Source* source = source_of(rng)
    cdef double near, far, reach
    near, far = settings.FRINGE_REACH
    expect(every.rows == gaussians.count and every.width == ndim * ndim)
    normals(source, lengths.size, lengths.at)
    for i in range(size):
        k, reach = i * gaussians.count // size, near + (far - near) * uniform(source)
        d = ndim - 1 if below(source, 2) else below(source, ndim)
        row(lengths, i)[d] = reach if below(source, 2) else -reach
        product(row(lengths, i), row(every, k), 1, ndim, ndim, row(out, i))
        for d in range(ndim):
            row(out, i)[d] += row(gaussians._mean, k)[d]
        normal_levels(row(out, i), ndim if gaussians._space.at[k] else 0, row(out, i))
    return out.array


def offspring(parents, owners, centres, axes, Py_ssize_t size, rng):
    """The parents in turn, moved within their owner's shape and away from its centre."""
    cdef Doubles u = doubles(parents), mean = doubles(centres), every = doubles(axes)
    cdef Indices which = indices_below(owners, mean.rows)
    cdef Py_ssize_t i, k, d, ndim = u.width
    cdef Doubles lengths = empty(size, ndim), out = empty(size, ndim)
    cdef Source* source = source_of(rng)
    cdef double outward, most = settings.OUTWARD
    cdef const double* parent
    expect(0 < u.rows == which.size and mean.width == ndim and every.size == mean.size * ndim)
    normals(source, lengths.size, lengths.at)
    for i in range(size):
        parent, k, outward = row(u, i % u.rows), which.at[i % u.rows], most * uniform(source)
        product(row(lengths, i), row(every, k), 1, ndim, ndim, row(out, i))
        for d in range(ndim):
            row(out, i)[d] /= sqrt(ndim)
            row(out, i)[d] += parent[d] + outward * (parent[d] - row(mean, k)[d])
    return out.array


def best_of_each(values, groups, Py_ssize_t n_groups, size_t count):
    """The row of the highest value in each of the `count` groups where that is highest."""
    cdef Doubles given = doubles(values)
    cdef Indices group = indices_below(groups, n_groups), best = new_indices(n_groups)
    cdef Py_ssize_t i, k, n = 0
    expect(group.size == given.size)
    for i in range(given.size):  # rows are counted from one, so that zero is none
        k = group.at[i]
        if not best.at[k] or given.at[i] > given.at[best.at[k] - 1]:
            best.at[k] = i + 1
    for k in range(n_groups):
        if best.at[k]:
            best.at[n], n = best.at[k] - 1, n + 1
    count = min(count, <size_t>n)
    rank(given.at, best.at, n, count)
    return best.array[:count]
