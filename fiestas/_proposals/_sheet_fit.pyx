"""The passes over the points in a sheet's fit; sheet_fit.py describes it."""

from libc.math cimport NAN, fabs, log
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, expect, new_indices, row
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport dot, exps, logs, total
from fiestas._proposals._sheet cimport Split
from fiestas._proposals._tiles cimport BLOCK, Scatter

cdef enum:
    LANES = 8  # sums that advance together


def membership(log_density, target, double share):
    """ln of the chance that each point belongs to a part of this density and share, and its gain.

    That is the rise in the points' mean log density, when the part joins the rest.
    """
    cdef Doubles odds = copied(log_density), rest = doubles(target.log_rest)
    cdef Doubles weights = doubles(target.weights), rises = empty(odds.size)
    cdef Py_ssize_t i, n = odds.size
    cdef double prior = log(share / (1 - share))
    expect(rest.size == weights.size == n)
    for i in range(n):
        odds.at[i] += prior - rest.at[i]
        rises.at[i] = -100 if fabs(odds.at[i]) > 100 else -fabs(odds.at[i])  # nothing subnormal
    exps(rises.at, n, rises.at)
    for i in range(n):
        rises.at[i] += 1
    logs(rises.at, n, rises.at)
    for i in range(n):
        rises.at[i] += 0 if odds.at[i] < 0 else odds.at[i]
        odds.at[i] -= rises.at[i]
    return odds.array, dot(weights.at, rises.at, n) + log(1 - share)


def merged(weights, double least):
    """Rows, and their new weights. Of those under `least`, one stands for as many as make that up.

    This is systematic resampling of the light rows alone.
    """
    cdef Doubles given = doubles(weights), out = empty(given.size)
    cdef Indices rows = new_indices(given.size)
    cdef Py_ssize_t i, n = 0, due
    cdef double so_far = 0.5, factor = 1 / least, share
    for i in range(given.size):
        share = given.at[i] * factor
        rows.at[n], out.at[n] = i, least if share < 1 else given.at[i]
        due = <Py_ssize_t>so_far
        so_far += share if 0 <= share < 1 else 1
        n += <Py_ssize_t>so_far > due
    return rows.array[:n], out.array[:n]


cdef cloned _weigh_about(
    const double* x, const double* w, Py_ssize_t n, double pivot, double* out
) noexcept nogil:
    """The weight below the pivot, and that at it."""
    cdef double[LANES] below = [0, 0, 0, 0, 0, 0, 0, 0], equal = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t j, start = 0
    cdef double own
    while start < n:
        for j in range(min(n - start, <Py_ssize_t>LANES)):
            own = w[start + j]
            below[j] += own if x[start + j] < pivot else 0
            equal[j] += own if x[start + j] == pivot else 0
        start += LANES
    out[0], out[1] = total(below, LANES), total(equal, LANES)


def median(values, weights):
    """The least value up to which lies half the weight."""
    cdef Doubles x = copied(values), w = copied(weights)
    cdef Py_ssize_t n = x.size, i, kept
    cdef double wanted = total(w.at, w.size) / 2, pivot = NAN, below, equal, sign, at
    cdef double[2] sums
    expect(w.size == n)
    while n:
        pivot, kept = x.at[n // 2], 0
        _weigh_about(x.at, w.at, n, pivot, sums)
        below, equal = sums[0], sums[1]
        if below < wanted <= below + equal:
            break
        sign = 1 if below < wanted else -1
        wanted -= below + equal if below < wanted else 0
        for i in range(n):
            at = x.at[i]
            x.at[kept], w.at[kept] = at, w.at[i]
            kept += sign * at > sign * pivot
        n = kept
    return pivot


def base_moments(Split points not None, weights):
    """The (2, D - 1) means of the other coordinates and of their probits, and their covariances."""
    cdef Py_ssize_t space, b, count = points.ndim - 1
    cdef Doubles given = doubles(weights), means = empty(2, count), covs = empty(2, count, count)
    cdef Scatter scatter
    expect(given.size == points.n)
    for space in range(2):
        scatter = Scatter(count, given)
        for b in range(points.blocks.rows):
            memcpy(
                scatter.block.at, row(points.blocks, b) + (1 + space * count) * BLOCK,
                count * BLOCK * sizeof(double),
            )
            scatter.add(b * BLOCK)
        means.array[space], covs.array[space] = scatter.moments()
    return means.array, covs.array
