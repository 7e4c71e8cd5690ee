"""Random clouds of points, which the known peaks lead or which cover every scale."""

from fiestas._methods.hybrid import settings
from fiestas._proposals.gaussian_mixture import principal_axes
from fiestas._proposals.points import MARGIN, clipped, folded

from libc.math cimport INFINITY, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, empty_like, expect, indices_below, new_indices, row
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport transpose
from fiestas._kernels._random cimport Source, below, source_of, uniform
from fiestas._kernels._selection cimport rank
from fiestas._kernels._vector cimport dot, exps, logs, normal_quantiles
from fiestas._methods.hybrid.search._scatter cimport fill_lots, in_pairs


cdef double WIDEST = 0.25  # the standard deviation of a cloud that fills the cube

cdef enum:
    RUN = 64  # points whose lots are drawn at once


cdef Doubles _lots(Source* source, Py_ssize_t size, Py_ssize_t ndim):
    cdef Doubles out = empty(size, ndim)
    with nogil:
        fill_lots(source, out.size, out.at)
    return out


cdef Doubles _normals(Source* source, Py_ssize_t size, Py_ssize_t ndim):
    cdef Doubles out = _lots(source, size, ndim)
    with nogil:
        normal_quantiles(out.at, out.size, out.at)
    return out


cdef Indices _picks(Source* source, Py_ssize_t size, Py_ssize_t count):
    cdef Indices which = new_indices(size)
    cdef Py_ssize_t i
    expect(count > 0 or not size)
    for i in range(size if count > 1 else 0):
        which.at[i] = below(source, count)
    return which


cdef Indices _shared_out(Source* source, Py_ssize_t size, Py_ssize_t count):
    """Picks in runs, as even as can be."""
    cdef Indices which = new_indices(size)
    cdef double shift = uniform(source), step = count / <double>max(size, 1)
    cdef Py_ssize_t i
    expect(count > 0 or not size)
    for i in range(size if count > 1 else 0):
        which.at[i] = min(<Py_ssize_t>((i + shift) * step), count - 1)
    return which


cdef object _placed(Doubles offsets, Doubles centres, Indices which):
    cdef Py_ssize_t i, d
    expect(offsets.rows == which.size and offsets.width == centres.width)
    with nogil:
        for i in range(which.size):
            for d in range(centres.width):
                row(offsets, i)[d] += row(centres, which.at[i])[d]
    return folded(offsets.array)


cdef double _log(double x) noexcept:
    logs(&x, 1, &x)
    return x


def about_peaks(Py_ssize_t size, peaks, rng):
    """Clouds in the shapes of the peaks, at every scale from twice theirs to that of the cube."""
    cdef Source* source = source_of(rng)
    cdef Doubles centres = doubles(peaks.u), axes = doubles(principal_axes(peaks.cov))
    cdef Py_ssize_t i, n = centres.width
    expect(n > 0 and axes.size == centres.size * n)
    cdef Indices which = _shared_out(source, (size + 1) // 2, centres.rows)
    cdef Doubles most = empty_like(centres), spans = empty(centres.rows)
    cdef Doubles scales = _lots(source, which.size, 1)
    cdef double log_least = _log(2)
    for i in range(most.size):
        most.at[i] = WIDEST / sqrt(dot(axes.at + i * n, axes.at + i * n, n))
    for i in range(spans.size):
        spans.at[i] = _log(max(row(most, i)[0] / 2, 1.0))
    with nogil:
        for i in range(which.size):
            scales.at[i] = log_least + scales.at[i] * spans.at[which.at[i]]
        exps(scales.at, which.size, scales.at)
    return in_pairs(source, size, which, scales, centres, axes, most).array


def within_peaks(Py_ssize_t size, peaks, rng):
    """Clouds narrower than the peaks: in many dimensions, no sample comes near their centres."""
    cdef Source* source = source_of(rng)
    cdef Doubles centres = doubles(peaks.u), roots = doubles(peaks.gaussians.root)
    cdef Py_ssize_t i, n = centres.width
    expect(roots.size == centres.size * n)
    cdef Indices which = _shared_out(source, (size + 1) // 2, centres.rows)
    cdef Doubles axes = empty(centres.rows, n, n), caps = empty_like(centres)
    cdef Doubles radii = _lots(source, which.size, 1)
    cdef double least, most, per_axis = 1 / sqrt(n)
    least, most = settings.WITHIN
    for i in range(centres.rows):
        transpose(roots.at + i * n * n, n, n, row(axes, i))
    for i in range(caps.size):
        caps.at[i] = INFINITY
    for i in range(which.size):
        radii.at[i] = (least + (most - least) * radii.at[i]) * per_axis
    return in_pairs(source, size, which, radii, centres, axes, caps).array


cdef cloned _restore(
    Doubles centres, const Py_ssize_t* which, const double* lots, double most, Py_ssize_t n,
    double* u,
) noexcept nogil:
    """Put back the centres' coordinates, but for one and a random share. Each has D + 2 lots."""
    cdef Py_ssize_t i, d, one, ndim = centres.width
    cdef const double* centre
    cdef double share, fresh, old, new
    for i in range(n):
        centre, share, one = row(centres, which[i]), most * lots[0], <int>(lots[1] * ndim)
        fresh = u[one]
        for d in range(ndim):
            old, new = centre[d], u[d]
            u[d] = new if lots[2 + d] < share else old
        u[one] = fresh
        lots, u = lots + ndim + 2, u + ndim


def across_peaks(Py_ssize_t size, peaks, rng):
    """The peaks with some coordinates drawn afresh: rival solutions often share the others."""
    cdef Source* source = source_of(rng)
    cdef Doubles centres = doubles(clipped(peaks.u))
    cdef Indices which = _shared_out(source, size, centres.rows)
    cdef Doubles u = empty(size, centres.width), lots = empty(RUN, centres.width + 2)
    cdef double most = settings.MAX_REDRAWN
    cdef Py_ssize_t k, n
    expect(centres.width > 0)
    with nogil:
        for k in range((size + RUN - 1) // RUN):
            n = min(size - k * RUN, RUN)
            fill_lots(source, n * lots.width, lots.at)
            fill_lots(source, n * centres.width, row(u, k * RUN))
            _restore(centres, which.at + k * RUN, lots.at, most, n, row(u, k * RUN))
    return u.array


def near_faces(Py_ssize_t size, Py_ssize_t ndim, rng):
    """Points at every scale of distance from the faces."""
    cdef Source* source = source_of(rng)
    cdef Doubles lots = _lots(source, size, 1), u = _lots(source, size, ndim)
    cdef double farthest = -_log(MARGIN), reach
    cdef Py_ssize_t i, d
    with nogil:
        for i in range(size):
            reach = farthest * lots.at[i] * lots.at[i]
            for d in range(u.width):
                row(u, i)[d] = reach * (2 * row(u, i)[d] - 1)
        exps(u.at, u.size, u.at)
        for i in range(u.size):
            u.at[i] = 1 / (1 + u.at[i])
    return clipped(u.array)


def around(Py_ssize_t size, points, rng):
    """Round clouds about the points, at every scale up to that of the cube."""
    cdef Source* source = source_of(rng)
    cdef Doubles centres = doubles(points), scales = _lots(source, size, 1)
    cdef Doubles offsets = _normals(source, size, centres.width)
    cdef double span = _log(settings.FINEST_SCALE)
    cdef Py_ssize_t i, d
    with nogil:
        for i in range(size):
            scales.at[i] *= span
        exps(scales.at, size, scales.at)
        for i in range(size):
            for d in range(centres.width):
                row(offsets, i)[d] *= WIDEST * scales.at[i]
    return _placed(offsets, centres, _picks(source, size, centres.rows))


def ranks(Py_ssize_t size, Py_ssize_t count, rng):
    """Random places among `count`, with as many among the first few as among all the rest."""
    cdef Doubles lots = _lots(source_of(rng), size, 1)
    cdef Indices out = new_indices(size)
    cdef double span = _log(count + 1)
    cdef Py_ssize_t i
    expect(count > 0 or not size)
    for i in range(size):
        lots.at[i] *= lots.at[i] * span
    exps(lots.at, size, lots.at)
    for i in range(size):
        out.at[i] = min(<Py_ssize_t>lots.at[i], count) - 1
    return out.array


cdef Indices _neighbours(peaks, Indices one, Indices places):
    """For each of the peaks `one`, the other at a given place in order of distance from it."""
    cdef Doubles squares = copied(peaks.gaussians.distances(peaks.points))
    cdef Py_ssize_t i, k, n = squares.rows
    cdef Indices order = new_indices(n * n), needed = new_indices(n), other = new_indices(one.size)
    for i in range(one.size):
        needed.at[one.at[i]] = max(needed.at[one.at[i]], places.at[i] + 2)
    for k in range(n):
        for i in range(n):
            order.at[k * n + i], row(squares, k)[i] = i, -row(squares, k)[i]
        rank(row(squares, k), order.at + k * n, n, needed.at[k])
    for i in range(one.size):
        other.at[i] = order.at[one.at[i] * n + places.at[i] + 1]
    return other


def differences(peaks, bases, ones, places, rng):
    """Each base, plus or minus the step from one peak to a neighbour; without repeats."""
    cdef Source* source = source_of(rng)
    cdef Doubles tops = doubles(peaks.u)
    cdef Indices base = indices_below(bases, tops.rows), one = indices_below(ones, tops.rows)
    expect(base.size == one.size == len(places))
    cdef Indices other = _neighbours(peaks, one, indices_below(places, tops.rows - 1))
    cdef Doubles u = empty(base.size, tops.width)
    cdef Py_ssize_t i, d, count = 0
    cdef set seen = set()
    cdef double sign
    for i in range(base.size):
        sign = 1 if uniform(source) < 0.5 else -1
        for d in range(tops.width):
            row(u, count)[d] = row(tops, base.at[i])[d] + sign * (
                row(tops, one.at[i])[d] - row(tops, other.at[i])[d]
            )
        seen.add((<char*>row(u, count))[:tops.width * sizeof(double)])
        count = len(seen)
    return u.array[:count]
