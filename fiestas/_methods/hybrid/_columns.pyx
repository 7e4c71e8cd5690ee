"""Arithmetic on the K components of estimates, and on columns of points."""

from libc.math cimport INFINITY, exp, fabs, hypot, isnan, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, expect, flags, new_indices, row, zeros
)
from fiestas._kernels._selection cimport rank
from fiestas._kernels._vector cimport largest, logs, smallest


def on_one_scale(factors, values, errors, magnitudes):
    """Lists with a (K,) array for each iteration, times its factor, as tables over their unit.

    Gives the values, the errors and that unit: the largest magnitude of each component.
    """
    cdef Doubles scale = doubles(factors), one, other
    cdef Py_ssize_t i, k, width = len(next(iter(values)))
    cdef Doubles unit = zeros(width), value = empty(scale.size, width)
    cdef Doubles error = empty(scale.size, width)
    for i in range(scale.size):
        one = doubles(magnitudes[i])
        expect(one.size == width)
        for k in range(width):
            unit.at[k] = max(unit.at[k], scale.at[i] * one.at[k])
    for k in range(width):
        unit.at[k] = unit.at[k] or 1
    for i in range(scale.size):
        one, other = doubles(values[i]), doubles(errors[i])
        expect(one.size == other.size == width)
        for k in range(width):
            row(value, i)[k] = scale.at[i] * one.at[k] / unit.at[k]
            row(error, i)[k] = scale.at[i] * other.at[k] / unit.at[k]
            if isnan(row(error, i)[k]):  # an infinite error stays so at any scale
                row(error, i)[k] = INFINITY
    return value.array, error.array, unit.array


def first_agreeing(values, errors, double most, double rounding):
    """The row after the last one that is over `most` errors from the latest, in the mean square."""
    cdef Doubles value = doubles(values), error = doubles(errors)
    cdef Py_ssize_t i, k, last = value.rows - 1
    cdef double squares, spread
    expect(value.rows == error.rows and value.width == error.width)
    for i in range(last - 1, -1, -1):
        squares = 0
        for k in range(value.width):
            spread = hypot(row(error, i)[k], row(error, last)[k]) + rounding
            squares += ((row(value, i)[k] - row(value, last)[k]) / spread) ** 2
        if squares > most * most * value.width:
            return i + 1
    return 0


def averaged(weights, values, errors, units, double inflation, double share):
    """The weighted mean of the last rows, and its error: inflated, and with a `share` of itself."""
    cdef Doubles weight = doubles(weights), value = doubles(values), error = doubles(errors)
    cdef Doubles unit = doubles(units), mean = zeros(unit.size), spread = zeros(unit.size)
    cdef Py_ssize_t i, k, first = value.rows - weight.size
    expect(first >= 0 and value.rows == error.rows and value.width == error.width == unit.size)
    for k in range(unit.size):
        for i in range(weight.size):
            mean.at[k] += weight.at[i] * row(value, first + i)[k]
            spread.at[k] += (weight.at[i] * row(error, first + i)[k]) ** 2
        spread.at[k] = unit.at[k] * hypot(inflation * sqrt(spread.at[k]), share * mean.at[k])
        mean.at[k] *= unit.at[k]
    return mean.array, spread.array


def widened(errors, sizes, double share, double least=0):
    """The errors with a `share` of the sizes in quadrature, and at least another share of them."""
    cdef Doubles error = doubles(errors), size = doubles(sizes), out = empty(size.size)
    cdef Py_ssize_t k
    expect(error.size == size.size)
    for k in range(size.size):
        out.at[k] = max(hypot(error.at[k], share * size.at[k]), least * size.at[k])
    return out.array


def relative(errors, sizes):
    """The largest of the errors over their sizes, and the sum of the squares of those ratios."""
    cdef Doubles error = doubles(errors), size = doubles(sizes)
    cdef double ratio, worst = 0, squares = 0
    cdef Py_ssize_t k
    expect(error.size == size.size)
    for k in range(size.size):
        ratio = error.at[k] / (size.at[k] if size.at[k] > 0 else 1)
        worst, squares = ratio if ratio > worst or isnan(ratio) else worst, squares + ratio * ratio
    return worst, squares


def larger_moduli(values, magnitudes, double factor):
    cdef Doubles value = doubles(values), other = doubles(magnitudes), out = empty(value.size)
    cdef Py_ssize_t k
    expect(value.size == other.size)
    for k in range(value.size):
        out.at[k] = max(factor * other.at[k], fabs(value.at[k]))
    return out.array


def log_magnitude(values, units):
    """ln of the largest modulus in each row, each over its unit if there are several."""
    cdef Doubles f = doubles(values), unit = doubles(units), out = zeros(f.rows)
    cdef Py_ssize_t i, k
    cdef double size
    expect(f.width == 1 or unit.size == f.width)
    with nogil:
        for i in range(f.rows if f.width == 1 else 0):
            out.at[i] = fabs(f.at[i])
        for i in range(f.rows if f.width > 1 else 0):
            for k in range(f.width):
                size = fabs(row(f, i)[k]) / (unit.at[k] if unit.at[k] > 0 else 1)
                out.at[i] = max(min(size, 1.7976931348623157e308), out.at[i])
        logs(out.at, out.size, out.at)
    return out.array


def highest(values, size_t count, among=None):
    """The rows of at most `count` values above -inf, the highest first; in a tie, the earlier."""
    cdef Doubles given = doubles(values)
    cdef Flags mask = None if among is None or among is True else flags(among)
    cdef Indices rows
    cdef Py_ssize_t i, n = 0
    cdef double top
    expect(mask is None or mask.size == given.size)
    if count == 1 and mask is None:  # as most often
        top = largest(given.at, given.size)
        rows = new_indices(top > -INFINITY)
        while rows.size and given.at[rows.at[0]] != top:
            rows.at[0] += 1
        return rows.array
    rows = new_indices(given.size + 1)
    for i in range(given.size):
        rows.at[n] = i
        n += (given.at[i] > -INFINITY) & (mask is None or mask.at[i] != 0)
    count = min(count, <size_t>n)
    rank(given.at, rows.at, n, count)
    return rows.array[:count]


def share_near_faces(u, log_weights, double log_total, double gap):
    """The share of the weight at points within `gap` of a face."""
    cdef Doubles x = doubles(u), given = doubles(log_weights)
    cdef double share = 0
    cdef Py_ssize_t i, d
    cdef bint is_near
    expect(x.rows == given.size)
    if smallest(x.at, x.size) > gap and largest(x.at, x.size) < 1 - gap:
        return share
    for i in range(x.rows):
        is_near = False
        for d in range(x.width):
            is_near |= min(row(x, i)[d], 1 - row(x, i)[d]) <= gap
        share += exp(given.at[i] - log_total) if is_near else 0
    return share


def share_unreached(log_shares, log_ratios, double log_size):
    """The share of the mass, from the highest weight ratio down, that expects under one hit.

    Among exp(`log_size`) draws, a point's part of the mass expects its share over its ratio.
    """
    cdef Doubles shares = doubles(log_shares), ratios = doubles(log_ratios)
    cdef Indices rows = new_indices(ratios.size)
    cdef Py_ssize_t i, ranked = 0
    cdef double hits = 0, share = 0
    expect(shares.size == ratios.size)
    for i in range(rows.size):
        rows.at[i] = i
    for i in range(rows.size):
        if i == ranked:  # most often the first few are enough
            ranked = 4 * ranked + 4
            rank(ratios.at, rows.at + i, rows.size - i, ranked - i)
        hits += exp(shares.at[rows.at[i]] + log_size - ratios.at[rows.at[i]])
        if not hits < 1:
            break
        share += exp(shares.at[rows.at[i]])
    return share
