"""The passes over the points in a sheet's fit; sheet_fit.py describes it."""

from numpy.linalg import LinAlgError

from libc.math cimport INFINITY, NAN, fabs, isfinite, log, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport solve
from fiestas._kernels._vector cimport dot, exps, logs, total
from fiestas._proposals._tiles cimport BLOCK, Scatter, blocks, gather

cdef double MIN_SPREAD = 1e-12  # less is the rounding of the points' mean
cdef double RIDGE = 1e-12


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


def median(values, weights):
    """The least value up to which lies half the weight."""
    cdef Doubles x = copied(values), w = copied(weights)
    cdef Py_ssize_t n = x.size, i, kept
    cdef double wanted = total(w.at, w.size) / 2, pivot = NAN, below, equal, sign
    expect(w.size == n)
    while n:
        pivot, below, equal, kept = x.at[n // 2], 0, 0, 0
        for i in range(n):
            below += w.at[i] * (x.at[i] < pivot)
            equal += w.at[i] * (x.at[i] == pivot)
        if below < wanted <= below + equal:
            break
        sign = 1 if below < wanted else -1
        wanted -= below + equal if below < wanted else 0
        for i in range(n):
            x.at[kept], w.at[kept] = x.at[i], w.at[i]
            kept += sign * x.at[i] > sign * pivot
        n = kept
    return pivot


cdef cloned _terms(const double* x, Py_ssize_t ndim, double* out) noexcept nogil:
    """Each x, each product of two, and the cubes and the fourth powers of all but the first."""
    cdef Py_ssize_t j, k, i
    for i in range(ndim * BLOCK):
        out[i] = x[i]
    out += ndim * BLOCK
    for j in range(ndim):
        for k in range(j, ndim):
            for i in range(BLOCK):
                out[i] = x[j * BLOCK + i] * x[k * BLOCK + i]
            out += BLOCK
    x, k = x + BLOCK, (ndim - 1) * BLOCK
    for i in range(k):
        out[i] = x[i] * x[i] * x[i]
    for i in range(k):
        out[k + i] = out[i] * x[i]


cdef Doubles _standardised(
    Doubles t, Doubles others, Doubles weights, Doubles centre, Doubles spread
):
    """The points in blocks, `t` first, with a mean of 0 and a variance of 1."""
    cdef Py_ssize_t ndim = centre.size, n = t.size, b, d, i, count
    cdef Doubles x = empty(blocks(n), ndim, BLOCK)
    cdef double[BLOCK] squares
    cdef double whole = total(weights.at, n), factor
    cdef double* at
    for b in range(x.rows):
        gather(t, b * BLOCK, NULL, row(x, b))
        gather(others, b * BLOCK, NULL, row(x, b) + BLOCK)
        count = min(n - b * BLOCK, <Py_ssize_t>BLOCK)
        for d in range(ndim):
            centre.at[d] += dot(row(x, b) + d * BLOCK, weights.at + b * BLOCK, count) / whole
    for d in range(ndim):
        for b in range(x.rows):
            at, factor = row(x, b) + d * BLOCK, centre.at[d]
            for i in range(BLOCK):
                at[i] -= factor
                squares[i] = at[i] * at[i]
            count = min(n - b * BLOCK, <Py_ssize_t>BLOCK)
            spread.at[d] += dot(squares, weights.at + b * BLOCK, count)
        spread.at[d] = sqrt(spread.at[d] / whole)
        if not spread.at[d] >= MIN_SPREAD:
            raise LinAlgError("the points do not span the space")
        factor = 1 / spread.at[d]
        for b in range(x.rows):
            for i in range(BLOCK):
                row(x, b)[d * BLOCK + i] *= factor
    return x


cdef Doubles _pull(Doubles x, Doubles weights, Py_ssize_t size):
    """The weighted sums of the terms' slopes along the first axis."""
    cdef Py_ssize_t ndim = x.width // BLOCK, b, d, count
    cdef Doubles pull = zeros(size)
    pull.at[0] = total(weights.at, weights.size)
    for b in range(x.rows):
        count = min(weights.size - b * BLOCK, <Py_ssize_t>BLOCK)
        for d in range(ndim):
            pull.at[ndim + d] += dot(row(x, b) + d * BLOCK, weights.at + b * BLOCK, count)
    pull.at[ndim] *= 2
    return pull


cdef Doubles _quadric(Doubles found, Doubles means, Py_ssize_t ndim):
    cdef Doubles quadric = zeros(ndim + 1, ndim + 1)
    cdef Py_ssize_t j, k, count = 0
    for j in range(ndim + 1):
        for k in range(max(j, 1), ndim + 1):
            row(quadric, j)[k] = found.at[count]
            count += 1
    quadric.at[0] = -dot(found.at, means.at, found.size)
    return quadric


def least_squares(along, others, weights, heights, slopes):
    """The `centre`, `spread`, `quadric` and `higher` of a sheet, given the last h and slope."""
    cdef Doubles t = doubles(along), rest = doubles(others), h = doubles(heights)
    cdef Doubles robust = copied(weights), leverage = copied(slopes), mean, cov
    cdef Py_ssize_t ndim = rest.width + 1, size = ndim * (ndim + 7) // 2 - 2, b, i
    expect(t.size == t.rows == rest.rows == h.size == robust.size == leverage.size)
    for i in range(t.size):
        leverage.at[i] = robust.at[i] / leverage.at[i]
        robust.at[i] /= 1 + h.at[i] * h.at[i]
    cdef Doubles centre = zeros(ndim), spread = zeros(ndim)
    cdef Doubles x = _standardised(t, rest, robust, centre, spread)
    cdef Doubles found = _pull(x, leverage, size)
    cdef Scatter scatter = Scatter(size, robust)
    for b in range(x.rows):
        _terms(row(x, b), ndim, scatter.block.at)
        scatter.add(b * BLOCK)
    moments = scatter.moments()
    mean, cov = doubles(moments[0]), doubles(moments[1])
    for i in range(size):
        row(cov, i)[i] *= 1 + RIDGE
    if not solve(cov.at, found.at, size, 1) > -INFINITY or not isfinite(total(found.at, size)):
        raise LinAlgError("the points allow no sheet")
    higher = found.array[size - 2 * (ndim - 1):].reshape(2, ndim - 1)
    return centre.array, spread.array, _quadric(found, mean, ndim).array, higher
