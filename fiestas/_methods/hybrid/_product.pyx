"""Profiles through a peak. Each axis has M `knots`, which rise from 0 to 1."""

from fiestas._methods.hybrid import settings
from fiestas._weights import LOG_TINY

from libc.math cimport asinh, fabs, log, pow, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, empty_like, expect, indices_below, new_indices, row
)
from fiestas._kernels._random cimport Source, below, source_of
from fiestas._kernels._vector cimport exps, largest, total

cdef enum:
    BINS = 4  # between two knots
    MAX_KNOTS = 256

cdef double SPARE = 0.01  # the share of a map's points that go evenly to its bins


def widths_and_tilt(cov):
    """The standard deviations, and the root of the sum of the squared correlations."""
    cdef Doubles given = doubles(cov), widths = empty(given.rows)
    cdef Py_ssize_t d, e
    cdef double squares = 0
    expect(given.rows == given.width)
    for d in range(given.rows):
        widths.at[d] = sqrt(row(given, d)[d])
        for e in range(d):
            squares += (row(given, d)[e] / (widths.at[d] * widths.at[e])) ** 2
    return widths.array, sqrt(squares)


def ladders(centre, widths):
    """Knots that are evenly spaced near the centre, and geometrically beyond its widths."""
    cdef Doubles top = doubles(centre), width = doubles(widths), ends = empty(top.size, 3)
    cdef Py_ssize_t d, k
    cdef double* own  # the scale, the first step from the centre, and the span of the steps
    cdef double span = 0, step = settings.PROFILE_STEP
    expect(width.size == top.size)
    for d in range(top.size):
        own = row(ends, d)
        own[0] = min(width.at[d], 1.0)
        own[1] = asinh(-top.at[d] / own[0])
        own[2] = asinh((1 - top.at[d]) / own[0]) - own[1]
        span = max(span, own[2] / step)
    cdef Doubles knots = empty(top.size, 2 + <Py_ssize_t>span if span < MAX_KNOTS else MAX_KNOTS)
    cdef double* at
    for d in range(top.size):
        own, at = row(ends, d), row(knots, d)
        for k in range(knots.width):
            at[k] = own[1] + own[2] * k / (knots.width - 1)
        exps(at, knots.width, at)
        for k in range(knots.width):
            at[k] = top.at[d] + own[0] * (at[k] - 1 / at[k]) / 2
        at[0], at[knots.width - 1] = 0, 1
    return knots.array


cdef inline double _place(Doubles knots, Py_ssize_t d, Py_ssize_t k) noexcept:
    """Where a knot's value is taken. For one on a face, that is the middle of the last bin."""
    cdef const double* at = row(knots, d) + k
    cdef Py_ssize_t inward = (k == 0) - (k == knots.width - 1)
    return at[0] + (at[inward] - at[0]) / (2 * BINS)


def on_axes(centre, knots):
    """The (D M, D) points that differ from the centre in one coordinate, which is at a knot."""
    cdef Doubles top = doubles(centre), at = doubles(knots), out = empty(at.size, top.size)
    cdef Py_ssize_t d, e, k
    expect(at.rows == top.size)
    for d in range(at.rows):
        for k in range(at.width):
            for e in range(top.size):
                row(out, d * at.width + k)[e] = top.at[e]
            row(out, d * at.width + k)[d] = _place(at, d, k)
    return out.array


def off_axes(centre, widths, knots, Py_ssize_t count, rng):
    """Points with each coordinate at a random knot, ever farther out; and those knots' numbers."""
    cdef Doubles top = doubles(centre), width = doubles(widths), at = doubles(knots)
    cdef Doubles out = empty(count, top.size)
    cdef Indices picks = new_indices(out.size)
    cdef Source* source = source_of(rng)
    cdef Py_ssize_t d, i, k, first, last
    cdef double near, far, reach
    near, far = settings.CHECK_REACH
    expect(at.rows == width.size == top.size and at.width > 0)
    for i in range(count):
        reach = near * pow(far / near, (i + 0.5) / count)
        for d in range(top.size):
            first, last = 0, at.width - 1
            while first < last and row(at, d)[first] < top.at[d] - reach * width.at[d]:
                first += 1
            while first < last and row(at, d)[last] > top.at[d] + reach * width.at[d]:
                last -= 1
            k = picks.at[i * top.size + d] = first + below(source, last - first + 1)
            row(out, i)[d] = _place(at, d, k)
    return out.array, picks.array


def misfit(profiles, picks, heights):
    """The largest gap between a height and the sum of its profiles. Underflow makes none."""
    cdef Doubles along = doubles(profiles), seen = doubles(heights)
    cdef Indices knot = indices_below(picks, along.width)
    cdef Py_ssize_t d, i
    cdef double expected, worst = 0, least = LOG_TINY
    expect(knot.size == seen.size * along.rows)
    for i in range(seen.size):
        expected = 0
        for d in range(along.rows):
            expected += row(along, d)[knot.at[i * along.rows + d]]
        worst = max(worst, fabs(max(expected, least) - max(seen.at[i], least)))
    return worst


def histograms(knots, profiles):
    """Edges and masses that follow the profiles, which are logarithms; and ln of the integral.

    A cliff may lie anywhere between its two knots, so the higher one stands for all of that gap.
    """
    cdef Doubles at = doubles(knots), along = doubles(profiles)
    expect(at.rows == along.rows and at.width == along.width > 1)
    cdef Py_ssize_t d, k, j, b, bins = BINS * (at.width - 1)
    cdef Doubles edges = empty(at.rows, bins + 1), masses = empty(at.rows, bins)
    cdef Doubles heights = empty_like(masses)
    cdef double low, high, top, whole, log_volume = 0
    cdef double cliff = settings.CLIFF, least = LOG_TINY
    for d in range(at.rows):
        top = max(largest(row(along, d), along.width), least)
        for k in range(at.width - 1):
            low, high = max(row(along, d)[k] - top, least), max(row(along, d)[k + 1] - top, least)
            if fabs(high - low) > cliff:
                low = high = max(low, high)
            for j in range(BINS):
                b = k * BINS + j
                row(edges, d)[b] = row(at, d)[k] + (row(at, d)[k + 1] - row(at, d)[k]) * j / BINS
                row(heights, d)[b] = low + (high - low) * (j + 0.5) / BINS
        row(edges, d)[bins] = 1
        exps(row(heights, d), bins, row(heights, d))
        for b in range(bins):
            row(masses, d)[b] = row(heights, d)[b] * (row(edges, d)[b + 1] - row(edges, d)[b])
        whole = total(row(masses, d), bins)
        log_volume += top + log(whole)
        for b in range(bins):
            row(masses, d)[b] = row(masses, d)[b] / whole + SPARE / masses.size
    return edges.array, masses.array, log_volume
