cimport cython

from fiestas._kernels._arrays cimport Doubles

# Nodes in a panel, an even number. Fewer take more panels; more are wasted about a sharp feature.
cpdef enum:
    ORDER = 14

cdef enum:
    TILE = 64  # points of one panel that are interpolated together

cdef double NOISE  # a relative misfit that is only rounding


@cython.final
cdef class Rule:
    cdef readonly double[ORDER] nodes
    cdef double[ORDER] factors  # the leading coefficient of each of Lagrange's polynomials
    cdef double[ORDER] weights  # their integrals

    cdef void integrate(self, int side, double power, double* out) noexcept


@cython.final
cdef class Panels:
    cdef readonly Rule rule
    cdef Py_ssize_t count
    cdef Doubles bounds  # the edges, from 0 to 1
    cdef Doubles risks  # what each panel may add to the error of an integral
    cdef double[2] resolution  # the spacing of the function's own arguments at each face
    cdef readonly double[2] powers  # of the distance from each face, in its own panel
    cdef double[2][ORDER] outer_factors  # those of the rule, over that power at each node
    # What the extrapolation of a pole may add, which no sampling shows: in all, and by rounding.
    cdef readonly double beyond, floor

    cdef Panels with_edges(self, Doubles edges)
    cdef void set_power(self, int side, double power) noexcept
    cdef void place_nodes(self, Py_ssize_t p, double* out) noexcept
    cdef void weigh_nodes(self, Py_ssize_t p, double* out) noexcept


cdef inline double gap(int side, double x) noexcept nogil:
    """The distance from one end of the unit interval."""
    return 1 - x if side else x


cdef inline Py_ssize_t locate(const double* edges, Py_ssize_t count, double x) noexcept nogil:
    """Which of `count` intervals holds x, or is nearest to it. An edge belongs to the upper one."""
    cdef Py_ssize_t found = 0, half
    while count > 1:
        half = count >> 1
        found += half & -<Py_ssize_t>(x >= edges[found + half])
        count -= half
    return found


cdef inline double width(Panels panels, Py_ssize_t p) noexcept nogil:
    return panels.bounds.at[p + 1] - panels.bounds.at[p]


cdef inline Py_ssize_t outer(Panels panels, int side) noexcept nogil:
    return panels.count - 1 if side else 0


cdef inline double blur(Panels panels, double x, double least) noexcept nogil:
    """The rounding of x, over its distance from the nearer face. A pole shows it as noise."""
    return max(max(panels.resolution[0], least) / x, max(panels.resolution[1], least) / (1 - x))


# The (ORDER, TILE) basis functions of a panel, at n <= TILE points.
cdef void basis(
    Panels panels, Py_ssize_t p, const double* x, Py_ssize_t n, double* out
) noexcept nogil
