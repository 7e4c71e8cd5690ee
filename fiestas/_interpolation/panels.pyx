"""Piecewise polynomials on one axis, with a power law at either end where that fits better."""

cimport cython
from libc.math cimport M_PI_2, pow, sin

from fiestas._kernels._arrays cimport Doubles, copied, empty, expect, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport solve
from fiestas._kernels._random cimport source_of, uniform

NOISE = 1e-14
cdef double JITTER = 0.1  # of the nodes' spacing: on a common grid x = y, where many f are 0/0


@cython.final
cdef class Rule:
    """Interpolation nodes in the unit interval: nearly Chebyshev's, unless they are given."""

    def __cinit__(self, rng, nodes=None):
        cdef Py_ssize_t i, j
        cdef double product, shift
        if nodes is not None:
            self.nodes = nodes
        for i in range(ORDER if nodes is None else 0):
            shift = JITTER * (2 * uniform(source_of(rng)) - 1)
            self.nodes[i] = sin(M_PI_2 * (i + 0.5 + shift) / ORDER)
            self.nodes[i] *= self.nodes[i]
        for i in range(ORDER):
            product = 1
            for j in range(ORDER):
                product *= self.nodes[i] - self.nodes[j] if j != i else 1
            self.factors[i] = 1 / product
        self.integrate(0, 0, self.weights)

    @property
    def arguments(self):
        """Those that make it again."""
        return None, self.nodes

    cdef void integrate(self, int side, double power, double* out) noexcept:
        """Lagrange's polynomials times a power of the gap from one end, by Legendre's moments."""
        cdef double[ORDER][ORDER] legendre
        cdef Py_ssize_t i, k
        for i in range(ORDER):
            legendre[0][i], legendre[1][i] = 1, 2 * gap(side, self.nodes[i]) - 1
        for k in range(2, ORDER):
            for i in range(ORDER):
                legendre[k][i] = (
                    (2 * k - 1) * legendre[1][i] * legendre[k - 1][i] - (k - 1) * legendre[k - 2][i]
                ) / k
        out[0] = 1 / (power + 1)
        for k in range(1, ORDER):
            out[k] = out[k - 1] * (power + 1 - k) / (power + 1 + k)
        solve(legendre[0], out, ORDER, 1)


@cython.final
cdef class Panels:
    """A basis for functions on the unit interval, which are given by their values at `points`."""

    def __cinit__(
        self, Rule rule not None, resolution, edges, errors=None, powers=(0, 0), beyond=0, floor=0
    ):
        self.rule, self.bounds, self.beyond, self.floor = rule, copied(edges), beyond, floor
        self.count = self.bounds.size - 1
        expect(self.count > 0)
        self.risks = zeros(self.count) if errors is None else copied(errors)
        expect(self.risks.size == self.count)
        self.resolution[0], self.resolution[1] = resolution
        self.set_power(0, powers[0])
        self.set_power(1, powers[1])

    def __len__(self):
        return self.count

    @property
    def arguments(self):
        """Those that make it again."""
        fields = self.edges, self.errors, self.powers, self.beyond, self.floor
        return (self.rule, self.resolution, *fields)

    @property
    def edges(self):
        return self.bounds.array

    @property
    def errors(self):
        return self.risks.array

    @property
    def points(self):
        """(panels, nodes)."""
        cdef Doubles out = empty(self.count, ORDER)
        cdef Py_ssize_t p
        for p in range(self.count):
            self.place_nodes(p, out.at + p * ORDER)
        return out.array

    cdef Panels with_edges(self, Doubles edges):
        """Others on the same axis, as yet with no errors and no powers."""
        return Panels(self.rule, (self.resolution[0], self.resolution[1]), edges.array)

    cdef void set_power(self, int side, double power) noexcept:
        cdef Py_ssize_t i
        self.powers[side] = power
        for i in range(ORDER if power else 0):
            self.outer_factors[side][i] = self.rule.factors[i] / pow(
                gap(side, self.rule.nodes[i]), power
            )

    cdef void place_nodes(self, Py_ssize_t p, double* out) noexcept:
        cdef Py_ssize_t i
        for i in range(ORDER):
            out[i] = self.bounds.at[p] + width(self, p) * self.rule.nodes[i]

    cdef void weigh_nodes(self, Py_ssize_t p, double* out) noexcept:
        """The integral of each basis function of a panel."""
        cdef int side = _powered_side(self, p)
        cdef Py_ssize_t i
        if side < 0:
            for i in range(ORDER):
                out[i] = width(self, p) * self.rule.weights[i]
            return
        self.rule.integrate(side, self.powers[side], out)
        for i in range(ORDER):
            out[i] *= width(self, p) / pow(gap(side, self.rule.nodes[i]), self.powers[side])


cdef inline int _powered_side(Panels panels, Py_ssize_t p) noexcept nogil:
    """The face whose power applies in a panel, or -1."""
    if p == 0 and panels.powers[0] != 0:
        return 0
    return 1 if p == panels.count - 1 and panels.powers[1] != 0 else -1


cdef cloned _lagrange(
    Panels panels, Py_ssize_t p, const double* factors, const double* x, Py_ssize_t n, double* out
) noexcept nogil:
    """Each polynomial is the product of the terms before its node, and of those after it."""
    cdef double[ORDER] nodes, leading, before  # copies, which `out` cannot overlap
    cdef double start = panels.bounds.at[p], length = width(panels, p), t, product
    cdef Py_ssize_t i, k
    for i in range(ORDER):
        nodes[i], leading[i] = panels.rule.nodes[i], factors[i]
    for k in range(min(n, TILE)):
        t, product = (x[k] - start) / length, 1
        for i in range(ORDER):
            before[i] = product * leading[i]
            product *= t - nodes[i]
        product = 1
        for i in range(ORDER - 1, -1, -1):
            out[i * TILE + k] = before[i] * product
            product *= t - nodes[i]


cdef void basis(
    Panels panels, Py_ssize_t p, const double* x, Py_ssize_t n, double* out
) noexcept nogil:
    cdef int side = _powered_side(panels, p)
    cdef double power
    cdef Py_ssize_t i, k
    if side < 0:
        _lagrange(panels, p, panels.rule.factors, x, n, out)
        return
    _lagrange(panels, p, panels.outer_factors[side], x, n, out)
    for k in range(n):
        power = pow(gap(side, x[k]) / width(panels, p), panels.powers[side])
        for i in range(ORDER):
            out[i * TILE + k] *= power
