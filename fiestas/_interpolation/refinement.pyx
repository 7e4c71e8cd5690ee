"""Split the panels of one axis until they resolve some functions along it.

A panel is judged by how it predicts the functions at witnesses, which are never nodes. Its own
edges are among them, so that no step can hide between an edge and the nearest node.
"""

cimport cython
from libc.math cimport fabs, hypot
from libc.string cimport memcpy

from fiestas._interpolation.panels cimport (
    NOISE, ORDER, TILE, Panels, basis, blur, outer, width
)
from fiestas._interpolation.power_law cimport PowerLaw, power_law
from fiestas._kernels._arrays cimport (
    Doubles, Flags, Indices, doubles, empty, expect, joined, new_flags, new_indices, row, zeros
)
from fiestas._kernels._linalg cimport product
from fiestas._kernels._random cimport Source, source_of, uniform
from fiestas._kernels._selection cimport rank
from fiestas._kernels._vector cimport largest

# Of an outer panel: its witness stands so far from the face, which may be a pole.
cdef double INSET = 2.0**-9
# The spacings of doubles in a panel that is split. With fewer, an outer panel's witness is rounded
# onto the face, and the points that are drawn in an inner one may hit a pole exactly.
cdef double MIN_OUTER = 2.0**15, MIN_INNER = 2.0**28
cdef double OFF_CENTRE = 0.05  # of a cut, at most: round numbers are where integrands are 0/0
cdef double GRADED = 0.2  # an outer panel below this width is cut nearer its face: poles take more
cdef double AT_ONCE = 10  # errors within this factor are split together: none are left for a pole


@cython.final
cdef class Refinement:
    """Panels and the values on them. By turns it must `learn` what is `wanted`, and may `split`.

    The values `at_nodes` are wanted unless given. `places` are further witnesses.
    """

    cdef readonly Panels panels
    cdef Doubles at_nodes  # (panels, nodes, functions)
    cdef Doubles witnesses, at_witnesses  # (m,) and (m, functions)
    cdef Flags is_new  # the panels whose nodes are wanted
    cdef Doubles asked  # those nodes, and then the new witnesses
    cdef Py_ssize_t n_nodes

    def __cinit__(self, Panels panels not None, at_nodes, places):
        self.panels, self.is_new = panels.with_edges(panels.bounds), new_flags(panels.count)
        self.witnesses = empty(0)
        cdef Py_ssize_t p
        if at_nodes is None:
            for p in range(panels.count):
                self.is_new.at[p] = True
        else:
            self.at_nodes = doubles(at_nodes)
            expect(self.at_nodes.rows == panels.count and self.at_nodes.width % ORDER == 0)
        self._ask(doubles(places))

    @property
    def wanted(self):
        """Places on the axis, or None."""
        return None if self.asked is None else self.asked.array

    @property
    def values(self):
        """(panels, nodes, functions)."""
        return None if self.at_nodes is None else self.at_nodes.array

    def learn(self, values):
        """Take the (wanted, functions) values, and judge the panels."""
        cdef Doubles given = doubles(values)
        cdef Py_ssize_t p, size = ORDER * given.width, done = 0
        expect(self.asked is not None and given.rows == self.asked.size and size > 0)
        if self.at_nodes is None:
            self.at_nodes = empty(self.panels.count, ORDER, given.width)
        expect(self.at_nodes.width == size)
        for p in range(self.panels.count):
            if self.is_new.at[p]:
                memcpy(row(self.at_nodes, p), given.at + done, size * sizeof(double))
                done += size
        new = [] if self.at_witnesses is None else [self.at_witnesses.array]
        self.at_witnesses = doubles(joined([*new, given.array[self.n_nodes :]]))
        self.asked = None
        self._judge()

    def split(self, double tolerance, Py_ssize_t most, rng):
        """Cut at most so many of the worst panels whose `errors` exceed the tolerance; how many."""
        expect(self.asked is None)
        cdef Panels old = self.panels
        cdef Flags is_cut = new_flags(old.count)
        cdef Py_ssize_t count = _mark_worst(old, tolerance, most, is_cut), p, q = 0
        if not count:
            return 0
        cdef Source* source = source_of(rng)
        cdef Doubles edges = zeros(old.count + count + 1)
        cdef Doubles kept = empty(old.count + count, ORDER, self.at_witnesses.width)
        self.is_new = new_flags(old.count + count)
        for p in range(old.count):
            if is_cut.at[p]:
                self.is_new.at[q] = self.is_new.at[q + 1] = True
                q += 1
                edges.at[q] = _cut(old, p, uniform(source))
            else:
                memcpy(row(kept, q), row(self.at_nodes, p), kept.width * sizeof(double))
            q += 1
            edges.at[q] = old.bounds.at[p + 1]
        self.panels, self.at_nodes = old.with_edges(edges), kept
        self._ask(empty(0))
        return count

    cdef int _ask(self, Doubles places) except -1:
        cdef Panels panels = self.panels
        cdef Py_ssize_t p, known = self.witnesses.size, n = known
        cdef Doubles every = empty(known + panels.count + 1 + places.size)
        memcpy(every.at, self.witnesses.at, known * sizeof(double))
        n = _with_new(every.at, n, INSET * width(panels, 0))
        for p in range(1, panels.count):
            if not known or (self.is_new.at[p - 1] and self.is_new.at[p]):
                n = _with_new(every.at, n, panels.bounds.at[p])
        n = _with_new(every.at, n, 1 - INSET * width(panels, panels.count - 1))
        for p in range(places.size):
            n = _with_new(every.at, n, places.at[p])
        self.witnesses, self.n_nodes = doubles(every.array[:n]), 0
        for p in range(panels.count):
            self.n_nodes += ORDER * self.is_new.at[p]
        self.asked = empty(self.n_nodes + n - known)
        cdef double* out = self.asked.at
        for p in range(panels.count):
            if self.is_new.at[p]:
                panels.place_nodes(p, out)
                out += ORDER
        memcpy(out, every.at + known, (n - known) * sizeof(double))
        return 0

    cdef int _judge(self) except -1:
        """Give the panels their errors, and a power at each face where that pays."""
        cdef Panels panels = self.panels
        cdef Doubles spare = empty(self.at_witnesses.width)
        cdef double* errors = panels.risks.at
        cdef PowerLaw law
        cdef double tried, beyond = 0, floor = 0
        cdef Py_ssize_t p
        cdef int side
        for p in range(panels.count):
            errors[p] = self._misfit(p, spare.at)
        for side in range(2):
            p = outer(panels, side)
            law = power_law(panels, row(self.at_nodes, p), spare.size, side)
            if not law.power:
                continue
            panels.set_power(side, law.power)
            tried = self._misfit(p, spare.at)
            if tried < errors[p]:
                errors[p], beyond = max(tried, law.curable), hypot(beyond, law.error)
                floor = floor if law.curable else hypot(floor, law.error)
            else:
                panels.set_power(side, 0)
        cdef double unit = max(self._largest_integral(spare), largest(errors, panels.count)) or 1
        for p in range(panels.count):
            errors[p] /= unit
        panels.beyond, panels.floor = beyond / unit, floor / unit
        return 0

    cdef double _misfit(self, Py_ssize_t p, double* predicted) noexcept:
        """A panel's largest misfit, times the length that it stands for."""
        cdef Py_ssize_t k, i, f, functions = self.at_witnesses.width
        cdef double[ORDER][TILE] tile
        cdef double[ORDER] weights
        cdef double x, miss, size, worst = 0
        cdef const double* seen
        for k in range(self.witnesses.size):
            x, seen = self.witnesses.at[k], row(self.at_witnesses, k)
            if not self.panels.bounds.at[p] <= x <= self.panels.bounds.at[p + 1]:
                continue
            basis(self.panels, p, &x, 1, tile[0])
            for i in range(ORDER):
                weights[i] = tile[i][0]
            product(weights, row(self.at_nodes, p), 1, ORDER, functions, predicted)
            miss = size = 0
            for f in range(functions):
                miss, size = max(miss, fabs(predicted[f] - seen[f])), max(size, fabs(seen[f]))
            miss -= (NOISE + blur(self.panels, x, 0)) * size
            worst = max(worst, miss * min(width(self.panels, p), min(x, 1 - x) / INSET))
        return worst

    cdef double _largest_integral(self, Doubles sums) noexcept:
        """Of the functions' moduli, roughly."""
        cdef Py_ssize_t i, f
        cdef double length
        for f in range(sums.size):
            sums.at[f] = 0
        for i in range(self.panels.count * ORDER):
            length = width(self.panels, i // ORDER) / ORDER
            for f in range(sums.size):
                sums.at[f] += length * fabs(self.at_nodes.at[i * sums.size + f])
        return largest(sums.at, sums.size)


cdef Py_ssize_t _with_new(double* values, Py_ssize_t n, double x) noexcept:
    """Append x unless it is among the n values, and return their number."""
    cdef Py_ssize_t i
    for i in range(n):
        if values[i] == x:
            return n
    values[n] = x
    return n + 1


cdef bint _may_split(Panels panels, Py_ssize_t p) noexcept:
    cdef double x = panels.bounds.at[p + 1]
    cdef double spacing = (1 - x) * panels.resolution[0] + x * panels.resolution[1]
    return width(panels, p) / spacing > (MIN_INNER if 0 < p < panels.count - 1 else MIN_OUTER)


cdef Py_ssize_t _mark_worst(Panels panels, double tolerance, Py_ssize_t most, Flags out) except -1:
    cdef Doubles errors = empty(panels.count)
    cdef Indices rows = new_indices(panels.count)
    cdef Py_ssize_t p, count = 0
    for p in range(panels.count):
        errors.at[p] = panels.risks.at[p] if _may_split(panels, p) else 0
    tolerance = max(tolerance, largest(errors.at, errors.size) / AT_ONCE)
    for p in range(panels.count):
        rows.at[count] = p
        count += errors.at[p] > tolerance
    most = max(min(count, most), 0)
    rank(errors.at, rows.at, count, most)
    for p in range(most):
        out.at[rows.at[p]] = True
    return most


cdef double _cut(Panels panels, Py_ssize_t p, double lot) noexcept:
    cdef double share = 0.5 + OFF_CENTRE * (2 * lot - 1), length = width(panels, p)
    if length < GRADED and p == 0:
        share /= 2
    elif length < GRADED and p == panels.count - 1:
        share = 1 - share / 2
    return panels.bounds.at[p] + share * length
