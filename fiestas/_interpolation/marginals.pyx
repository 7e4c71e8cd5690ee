"""A product density that puts points wherever an interpolant's error could be."""

from fiestas._proposals import _vegas, sobol
from fiestas._proposals.points import MARGIN, Points

cimport cython
from libc.math cimport INFINITY, pow, sqrt

from fiestas._interpolation.panels cimport Panels, locate
from fiestas._kernels._arrays cimport Doubles, doubles, empty, expect, row
from fiestas._kernels._vector cimport logs, total

cdef enum:
    RUNGS = 25  # on the ladder, towards each face

cdef double EVEN_SHARE = 0.5  # for all panels alike, over what goes by their errors
cdef double LADDER_SHARE = 0.5  # over that of the panels
cdef double NEAREST = MARGIN

cdef double[2 * RUNGS] LADDER  # every scale of distance from either face
cdef double[2 * RUNGS] ONES
cdef Py_ssize_t rung
for rung in range(RUNGS):
    LADDER[rung] = NEAREST * pow(0.25 / NEAREST, rung / (RUNGS - 1.0))
    LADDER[2 * RUNGS - 1 - rung] = 1 - LADDER[rung]
    ONES[rung] = ONES[RUNGS + rung] = 1


cdef struct Histogram:
    const double* edges
    const double* masses
    Py_ssize_t bins
    double share  # of the mixture, over the sum of the masses
    Py_ssize_t passed  # edges, on the way up
    double height  # there


cdef Histogram _histogram(
    const double* edges, const double* masses, Py_ssize_t bins, double share
) noexcept:
    return Histogram(edges, masses, bins, share / total(masses, bins), 0, 0)


cdef inline double _pass(Histogram* own, double x) noexcept:
    """Go up to x, and return the next edge."""
    cdef Py_ssize_t b
    while own.passed <= own.bins and own.edges[own.passed] <= x:
        b, own.height = own.passed, 0
        if b < own.bins:
            own.height = own.share * own.masses[b] / (own.edges[b + 1] - own.edges[b])
        own.passed += 1
    return own.edges[own.passed] if own.passed <= own.bins else INFINITY


cdef void _mix(
    Histogram* parts, Py_ssize_t bins, double* edges, double* levels, double* log_heights
) noexcept:
    """The sum of three histograms. Spare bins are empty, at 1."""
    cdef Py_ssize_t b = 0, k
    edges[0] = levels[0] = 0
    while b < bins and edges[b] < 1:
        edges[b + 1], log_heights[b] = 1, 0
        for k in range(3):
            edges[b + 1] = min(edges[b + 1], _pass(parts + k, edges[b]))
            log_heights[b] += parts[k].height
        levels[b + 1] = levels[b] + log_heights[b] * (edges[b + 1] - edges[b])
        b += 1
    cdef double whole = levels[b]
    for k in range(b):
        levels[k + 1] /= whole
        log_heights[k] /= whole
    logs(log_heights, b, log_heights)
    for k in range(b, bins):
        edges[k + 1], levels[k + 1], log_heights[k] = 1, 1, 0


@cython.final
cdef class Marginals:
    """A `Proposal`. Each axis follows a VEGAS map, but for about one axis of each point.

    That goes to the panels by their errors, since a narrow one may hold a step that no other point
    would hit, or towards a face, where a power law may break off.
    """

    def __cinit__(self, vegas, list panels not None):
        cdef Doubles edges = doubles(vegas.edges), masses = doubles(vegas.masses)
        cdef Py_ssize_t d, ndim = len(panels), bins = 1, count = 0
        cdef Panels own
        cdef Doubles shares
        cdef Histogram[3] parts
        expect(edges.rows == masses.rows == ndim and edges.width == masses.width + 1)
        self.arguments = vegas, panels
        for own in panels:
            count += len(own)
            while bins < masses.width + own.count + 2 * RUNGS - 1:  # the kernels want a power of 2
                bins *= 2
        self.edges, self.levels = empty(ndim, bins + 1), empty(ndim, bins + 1)
        self.log_heights, self.errors, self.chances = empty(ndim, bins), empty(count), empty(count)
        count = 0
        for d in range(ndim):
            own = panels[d]
            shares = _shares(own)
            parts[0] = _histogram(row(edges, d), row(masses, d), masses.width, ndim)
            parts[1] = _histogram(own.bounds.at, shares.at, own.count, 1)
            parts[2] = _histogram(LADDER, ONES, 2 * RUNGS - 1, LADDER_SHARE)
            _mix(parts, bins, row(self.edges, d), row(self.levels, d), row(self.log_heights, d))
            self._note_risks(d, own, count)
            count += own.count

    def unseen(self, double size):
        """The error that may hide from so many draws: each panel's own, over the points in it."""
        cdef double squares = 0, each
        cdef Py_ssize_t p
        for p in range(self.errors.size):
            each = self.errors.at[p] / (1 + size * self.chances.at[p])
            squares += each * each
        return sqrt(squares)

    def draw(self, rng, count, size):
        uniforms = sobol.replicates(rng, count, size, self.edges.rows)
        return Points(_vegas.remap(self.levels.array, self.edges.array, uniforms))

    def log_density(self, points):
        return _vegas.total(self.edges.array, self.log_heights.array, points.u)

    cdef double log_along(self, Py_ssize_t axis, double x) noexcept:
        """The log density of one coordinate."""
        return row(self.log_heights, axis)[locate(row(self.edges, axis), self.edges.width - 1, x)]

    cdef double _level(self, Py_ssize_t axis, double x) noexcept:
        """The share of the draws below an edge. None counts that is too near the face."""
        cdef const double* edges = row(self.edges, axis)
        return row(self.levels, axis)[locate(edges, self.edges.width, max(x, NEAREST))]

    cdef void _note_risks(self, Py_ssize_t axis, Panels panels, Py_ssize_t first) noexcept:
        cdef const double* edges = panels.bounds.at
        cdef Py_ssize_t p
        for p in range(panels.count):
            self.errors.at[first + p] = panels.risks.at[p]
            self.chances.at[first + p] = self._level(axis, edges[p + 1])
            self.chances.at[first + p] -= self._level(axis, edges[p])


cdef Doubles _shares(Panels panels):
    cdef Doubles shares = empty(panels.count)
    cdef double even = EVEN_SHARE * total(panels.risks.at, panels.count) / panels.count or 1
    cdef Py_ssize_t p
    for p in range(panels.count):
        shares.at[p] = panels.risks.at[p] + even
    return shares
