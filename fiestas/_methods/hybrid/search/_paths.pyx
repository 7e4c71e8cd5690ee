"""Ways from many points at once: towards their nearest peaks, and uphill.

Each of the n points `at` has as many probes as the others, in consecutive rows.
"""

from fiestas._methods.hybrid import settings
from fiestas._methods.hybrid.records import Evaluations
from fiestas._methods.hybrid.search._newton import WALL
from fiestas._proposals.points import clipped

from libc.math cimport sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, copied, doubles, empty, expect, indices_below, new_flags, new_indices,
    row, taken,
)
from fiestas._kernels._vector cimport dot
from fiestas._methods.hybrid.search._barrier cimport barrier

STRIDES = (0.125, 0.25, 0.5, 1.0, 2.0)  # uphill, in distances from the known peak


def towards(at, tops):
    """Probes on the straight way from each point to its own one of the `tops`."""
    cdef tuple fractions = tuple(settings.VALLEY_PROBES)
    cdef Doubles u = doubles(at.u), ends = doubles(tops.u)
    cdef Py_ssize_t i, j, d, m = len(fractions)
    cdef Doubles probes = empty(u.rows * m, u.width)
    cdef double share
    expect(ends.rows == u.rows and ends.width == u.width)
    for j in range(m):
        share = fractions[j]
        for i in range(u.rows):
            for d in range(u.width):
                row(probes, i * m + j)[d] = row(u, i)[d] + share * (row(ends, i)[d] - row(u, i)[d])
    return probes.array


def rises(at, probes, values):
    """The (n, m) gains of the probes over their points, with the barrier."""
    cdef Doubles u = doubles(at.u), log_f = doubles(at.log_f)
    cdef Doubles points = doubles(probes), heights = doubles(values)
    cdef Py_ssize_t i, j, m = points.rows // max(u.rows, 1)
    cdef Doubles out = empty(u.rows, m)
    cdef double level
    expect(points.rows == heights.size == out.size)
    expect(points.width == u.width and log_f.size == u.rows)
    for i in range(u.rows):
        level = barrier(row(u, i), u.width)
        for j in range(i * m, (i + 1) * m):
            out.at[j] = heights.at[j] - log_f.at[i] + (barrier(row(points, j), u.width) - level)
    return out.array


def have_valleys(at, probes, values, tops, double rise):
    """Which ways, from a point through its probes to its top, fall by more than `rise`."""
    cdef Doubles u = doubles(at.u), points = doubles(probes), ends = doubles(tops.u)
    cdef Doubles first = doubles(at.log_f), between = doubles(values), last = doubles(tops.log_f)
    cdef Py_ssize_t i, j, m = points.rows // max(u.rows, 1)
    cdef Flags parted = new_flags(u.rows)
    cdef double top, height
    expect(first.size == last.size == ends.rows == u.rows and between.size == points.rows)
    expect(points.width == ends.width == u.width)
    for i in range(u.rows):
        top = first.at[i] + barrier(row(u, i), u.width)
        for j in range(i * m, (i + 1) * m):
            height = between.at[j] + barrier(row(points, j), u.width)
            parted.at[i] |= height < top - rise
            top = max(top, height)
        parted.at[i] |= last.at[i] + barrier(row(ends, i), u.width) < top - rise
    return parted.array


def metric(at, peaks):
    """For each point, the (D, D) axes of its nearest peak as rows, at their distance from it."""
    owners, distances = peaks.gaussians.highest(at.points, peaks.log_f)
    cdef Doubles roots = doubles(peaks.gaussians.root), squares = doubles(distances)
    cdef Indices nearest = indices_below(owners, roots.rows)
    cdef Py_ssize_t i, e, d, n = at.u.shape[1]
    cdef Doubles axes = empty(nearest.size, n, n)
    cdef double distance
    expect(roots.width == n * n and squares.size == nearest.size)
    for i in range(nearest.size):
        distance = sqrt(squares.at[i])
        for e in range(n):
            for d in range(n):
                row(axes, i)[e * n + d] = distance * row(roots, nearest.at[i])[d * n + e]
    return axes.array


def nudged(at, metrics):
    """Probes a little way along each axis."""
    cdef Doubles u = doubles(at.u), axes = doubles(metrics)
    cdef Py_ssize_t j, d, n = u.width
    cdef Doubles probes = empty(u.size, n)
    cdef double length = settings.APPROACH_STENCIL
    expect(axes.size == probes.size)
    for j in range(probes.rows):
        for d in range(n):
            row(probes, j)[d] = row(u, j // n)[d] + length * axes.at[j * n + d]
    return clipped(probes.array)


def steepest(at, metrics, nudged_rises):
    """Probes along the gradient, none of which goes all the way to a face."""
    cdef Doubles u = doubles(at.u), axes = doubles(metrics), slopes = copied(nudged_rises)
    cdef Doubles strides = doubles(STRIDES), probes = empty(u.rows * strides.size, u.width)
    cdef Py_ssize_t i, j, e, d, n = u.width
    cdef double wall = WALL, share = settings.TO_FACE, length, step, x
    cdef double* slope
    expect(slopes.size == u.size and axes.size == u.size * n)
    for i in range(slopes.size):
        slopes.at[i] = min(slopes.at[i], wall) if slopes.at[i] > -wall else 0
    for i in range(u.rows):
        slope = slopes.at + i * n
        length = sqrt(dot(slope, slope, n)) + 1 / wall
        for d in range(n):
            step, x = 0, row(u, i)[d]
            for e in range(n):
                step += slope[e] * axes.at[(i * n + e) * n + d]
            for j in range(strides.size):
                row(probes, i * strides.size + j)[d] = x + min(
                    max(strides.at[j] * (step / length), -share * x), share * (1 - x)
                )
    return clipped(probes.array)


def best_probes(probes, values, probe_rises):
    """The probe of each point that rises most, and its rise."""
    cdef Doubles gains = doubles(probe_rises), most = empty(gains.rows)
    cdef Indices rows = new_indices(gains.rows)
    cdef Py_ssize_t i, j, top
    expect(gains.width > 0 or not gains.rows)
    for i in range(gains.rows):
        top = i * gains.width
        for j in range(top, top + gains.width):
            top = j if gains.at[j] > gains.at[top] else top
        rows.at[i], most.at[i] = top, gains.at[top]
    return Evaluations(taken(probes, rows), taken(values, rows)), most.array


def crossings(at, tops):
    """Probes that each take one coordinate from the point's own one of the `tops`."""
    cdef Doubles u = doubles(at.u), ends = doubles(tops), probes = empty(u.size, u.width)
    cdef Py_ssize_t j, d
    expect(ends.size == u.size)
    for j in range(probes.rows):
        for d in range(u.width):
            row(probes, j)[d] = row(u, j // u.width)[d]
        row(probes, j)[j % u.width] = ends.at[j]
    return probes.array


def crossed(at, tops, crossing_rises):
    """Each point with all the coordinates of its top that raised it."""
    cdef Doubles u = copied(at.u), ends = doubles(tops), gains = doubles(crossing_rises)
    cdef Py_ssize_t j
    expect(ends.size == gains.size == u.size)
    for j in range(u.size):
        u.at[j] = ends.at[j] if gains.at[j] > 0 else u.at[j]
    return u.array


def higher(at, probes, values):
    """Each point, or its one probe if that is higher."""
    cdef Doubles u = copied(at.u), log_f = copied(at.log_f)
    cdef Doubles points = doubles(probes), heights = doubles(values)
    cdef Py_ssize_t i, d
    expect(points.size == u.size and heights.size == log_f.size == u.rows)
    for i in range(u.rows):
        if heights.at[i] > log_f.at[i]:
            log_f.at[i] = heights.at[i]
            for d in range(u.width):
                row(u, i)[d] = points.at[i * u.width + d]
    return Evaluations(u.array, log_f.array)
