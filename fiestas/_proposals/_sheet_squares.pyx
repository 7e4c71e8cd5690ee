"""The step of reweighted least squares for a sheet's polynomial; sheet_fit.py describes it.

Its terms are the products of two of 1 and the x, then the cubes and the fourth powers of all the x
but the first. Most of the time goes to the weighted sums of the products of two terms.
"""

from numpy.linalg import LinAlgError

from cython cimport floating
from libc.math cimport INFINITY, isfinite, sqrt

from fiestas._kernels._arrays cimport Doubles, copied, doubles, empty, expect, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport dot, total
from fiestas._proposals._moments cimport eliminate
from fiestas._proposals._sheet cimport Split
from fiestas._proposals._tiles cimport BLOCK, LANE_BYTES, add_products, aligned, padded, product_of

cdef enum:
    LENGTH = 2 * BLOCK  # points whose terms are summed at once

cdef double MIN_SPREAD = 1e-12  # less is the rounding of the points' mean
cdef double RIDGE = 1e-12
# The share of their squares that must be left where terms cancel, for single precision to serve.
# Its rounding then moves the sheet by about a hundredth of its width at most.
cdef double MIN_LEFT = 1e-5


cdef cloned _add_powers(
    const double* block, Py_ssize_t ndim, const double* centre, const double* weights, int power,
    double* sums,
) noexcept nogil:
    """Add to a block the first or second powers of the offsets from the centre, times weights."""
    cdef Py_ssize_t d, i
    cdef double middle, at
    for d in range(ndim):
        middle = centre[d]
        for i in range(BLOCK):
            at = block[d * BLOCK + i] - middle
            sums[d * BLOCK + i] += weights[i] * (at * at if power > 1 else at)


cdef Doubles _summed(Split points, Doubles weights, Doubles centre, int power):
    cdef Doubles sums = aligned(points.ndim, BLOCK), out = empty(points.ndim)
    cdef Py_ssize_t b, d
    for b in range(points.blocks.rows):
        _add_powers(row(points.blocks, b), out.size, centre.at, row(weights, b), power, sums.at)
    for d in range(out.size):
        out.at[d] = total(row(sums, d), BLOCK)
    return out


cdef cloned _terms(
    const double* block, Doubles centre, Doubles spread, const double* weights, floating* x,
    floating* out,
) noexcept nogil:
    """Those of a block times the roots of its weights, in rows LENGTH apart. `x` is scratch."""
    cdef Py_ssize_t j, k, i, ndim = centre.size
    cdef floating[BLOCK] left
    cdef floating* term = out + LENGTH
    cdef double middle, factor
    for j in range(ndim):
        middle, factor = centre.at[j], 1 / spread.at[j]
        for i in range(BLOCK):
            x[j * BLOCK + i] = <floating>((block[j * BLOCK + i] - middle) * factor)
    for i in range(BLOCK):
        out[i] = <floating>sqrt(weights[i])
    for j in range(ndim + 1):
        for i in range(BLOCK):
            left[i] = out[j * LENGTH + i]
        for k in range(max(j - 1, 0), ndim):
            for i in range(BLOCK):
                term[i] = left[i] * x[k * BLOCK + i]
            term += LENGTH
    for j in range(1, ndim):
        for i in range(BLOCK):
            left[i] = out[(j + 1) * LENGTH + i] * x[j * BLOCK + i] * x[j * BLOCK + i]
        for i in range(BLOCK):
            term[i], term[(ndim - 1) * LENGTH + i] = left[i], left[i] * x[j * BLOCK + i]
        term += LENGTH


cdef Doubles _products(
    Split points, Doubles centre, Doubles spread, Doubles weights, Py_ssize_t size, floating _kind
):
    """The upper triangle of the weighted sums of the products of two terms."""
    cdef Py_ssize_t b, j, k, room = padded(size), share = sizeof(double) // sizeof(floating)
    cdef Doubles x = aligned(points.ndim, BLOCK), terms = aligned(room, LENGTH // share)
    cdef Doubles lanes = aligned(room * room, LANE_BYTES // 8), out = zeros(size, size)
    cdef floating* own = <floating*>terms.at
    for b in range(weights.rows):
        k = min(b, points.blocks.rows - 1)
        _terms(
            row(points.blocks, k), centre, spread, row(weights, b), <floating*>x.at,
            own + b * BLOCK % LENGTH,
        )
        if (b + 1) * BLOCK % LENGTH == 0:
            add_products(own, size, own, size, 1, LENGTH, <floating*>lanes.at)
    for j in range(size):
        for k in range(j + 1):
            row(out, k)[j] = product_of(<floating*>lanes.at, size, j, k)
        row(out, j)[j] *= 1 + RIDGE
    return out


cdef Doubles _solved(Doubles products, Doubles pull, double least):
    """None unless the `least` share is left of the solution, and of each term by the earlier."""
    cdef Doubles root = copied(products.array), found = copied(pull.array)
    cdef Py_ssize_t j, k, n = pull.size
    cdef double squares = 0
    eliminate(root.at, n, NULL)
    for j in range(n):
        if not least * row(products, j)[j] < row(root, j)[j] ** 2 < INFINITY:
            return None
        found.at[j] /= row(root, j)[j]
        for k in range(j + 1, n):
            found.at[k] -= found.at[j] * row(root, j)[k]
    for j in range(n - 1, -1, -1):
        found.at[j] -= dot(row(root, j) + j + 1, found.at + j + 1, n - j - 1)
        found.at[j] /= row(root, j)[j]
        squares += found.at[j] ** 2 * row(products, j)[j]
    return found if isfinite(squares) and dot(found.at, pull.at, n) >= least * squares else None


cdef Doubles _pull(Split points, Doubles centre, Doubles spread, Doubles weights, Py_ssize_t size):
    """The weighted sums of the terms' slopes along the first axis."""
    cdef Doubles pull = zeros(size), sums = _summed(points, weights, centre, 1)
    cdef Py_ssize_t d
    pull.at[1] = total(weights.at, weights.size)
    for d in range(sums.size):
        pull.at[1 + sums.size + d] = (1 if d else 2) * sums.at[d] / spread.at[d]
    return pull


def least_squares(Split points not None, weights, heights, slopes, bint may_round=True):
    """The `centre`, `spread`, `quadric` and `higher` of a sheet, given the last h and slope.

    If it `may_round`, the sums are in single precision wherever that serves: it is twice as fast.
    """
    cdef Doubles given = doubles(weights), h = doubles(heights), slope = doubles(slopes)
    cdef Py_ssize_t ndim = points.ndim, size = ndim * (ndim + 7) // 2 - 1, i, j, k
    expect(points.n == given.size == h.size == slope.size)
    cdef Doubles robust = zeros((points.n + LENGTH - 1) // LENGTH * (LENGTH // BLOCK), BLOCK)
    cdef Doubles leverage = zeros(robust.rows, BLOCK), found = None
    for i in range(points.n):
        leverage.at[i] = given.at[i] / slope.at[i]
    for i in range(points.n):
        robust.at[i] = given.at[i] / (1 + h.at[i] * h.at[i])
    cdef double factor = 1 / total(robust.at, points.n)
    for i in range(points.n):
        robust.at[i] *= factor
    cdef Doubles centre = _summed(points, robust, zeros(ndim), 1)
    cdef Doubles spread = _summed(points, robust, centre, 2), quadric = zeros(ndim + 1, ndim + 1)
    for i in range(ndim):
        spread.at[i] = sqrt(spread.at[i])
        if not spread.at[i] >= MIN_SPREAD:
            raise LinAlgError("the points do not span the space")
    cdef Doubles pull = _pull(points, centre, spread, leverage, size)
    if may_round:
        found = _solved(_products[float](points, centre, spread, robust, size, 0), pull, MIN_LEFT)
    if found is None:
        found = _solved(_products[double](points, centre, spread, robust, size, 0), pull, 0)
    if found is None:
        raise LinAlgError("the points allow no sheet")
    i = 0
    for j in range(ndim + 1):
        for k in range(j, ndim + 1):
            row(quadric, j)[k], i = found.at[i], i + 1
    return centre.array, spread.array, quadric.array, found.array[i:].reshape(2, ndim - 1)
