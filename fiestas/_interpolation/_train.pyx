"""Evaluate and integrate the links of a train. BLAS is avoided: its rounding depends on threads."""

from fiestas._numbers import EDGE

from libc.math cimport fabs

from fiestas._interpolation.panels cimport ORDER, TILE, Panels, basis, blur, locate
from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, new_indices, row, zeros
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport product

cdef enum:
    CHUNK = 1024  # points that go through all the links together, and stay in the cache
    VECTOR = 4  # a tile is filled up to a multiple of this
    MAX_RANK = 64

# Below it, rounding is left to average out: ignoring it would be a bias.
cdef double LEAST_BLUR = 2.0**-36
cdef double LEAST_SPACING = 2 * EDGE


cdef class Factor:
    """A link whose shapes have been checked, and room to sort a chunk by its panels."""

    cdef Py_ssize_t axis, r, s
    cdef Panels panels
    cdef Doubles core
    cdef Indices ends


cdef list _factors(links):
    cdef list factors = []
    cdef Factor own
    cdef Py_ssize_t r = 1
    for link in links:
        own = Factor.__new__(Factor)
        own.axis, own.panels, own.core = link[0], link[1], doubles(link[2])
        own.r, own.s = r, own.core.width // (ORDER * r)
        expect(own.core.rows == len(own.panels) and own.core.width == ORDER * r * own.s > 0)
        expect(r <= MAX_RANK)
        own.ends, r = new_indices(own.panels.count), own.s
        factors.append(own)
    expect(len(factors) > 0)
    return factors


cdef cloned _interpolate(
    Factor own,
    Py_ssize_t p,
    const double* u,
    Py_ssize_t ndim,
    const int* which,
    Py_ssize_t n,
    const double* rows,
    double* out,
) noexcept nogil:
    """Multiply the `rows` of a tile by the link's matrix. The vectors run across the points."""
    cdef double[ORDER][TILE] weights
    cdef double[MAX_RANK][TILE] left
    cdef double[TILE] x, sums
    cdef double[ORDER] nodes
    cdef double even, odd  # two sums, which do not wait for each other
    cdef Py_ssize_t a, b, i, k, j, r = own.r, s = own.s, size = (n + VECTOR - 1) & -VECTOR
    cdef const double* core = row(own.core, p)
    for k in range(size):
        j = which[min(k, n - 1)]
        x[k] = u[j * ndim]
        for a in range(r):
            left[a][k] = rows[j * r + a]
    basis(own.panels, p, x, size, weights[0])
    for b in range(s):
        for k in range(size):
            sums[k] = 0
        for a in range(r):
            for i in range(ORDER):
                nodes[i] = core[(i * r + a) * s + b]
            for k in range(size):
                even, odd = nodes[0] * weights[0][k], nodes[1] * weights[1][k]
                for i in range(2, ORDER, 2):
                    even += nodes[i] * weights[i][k]
                    odd += nodes[i + 1] * weights[i + 1][k]
                sums[k] += left[a][k] * (even + odd)
        for k in range(n):
            out[which[k] * s + b] = sums[k]


cdef void _multiply(
    Factor own, const double* u, Py_ssize_t ndim, Py_ssize_t n, const double* rows, double* out
) noexcept nogil:
    """The same for a chunk of points."""
    cdef int[CHUNK] panel, order
    cdef Py_ssize_t k, p, size, first = 0, count = own.panels.count
    cdef Py_ssize_t* ends = own.ends.at
    cdef const double* edges = own.panels.bounds.at
    u += own.axis
    for p in range(count):
        ends[p] = 0
    for k in range(n):
        panel[k] = <int>locate(edges, count, u[k * ndim])
        ends[panel[k]] += 1
    for p in range(count):
        ends[p], first = first, first + ends[p]
    for k in range(n):
        order[ends[panel[k]]] = <int>k
        ends[panel[k]] += 1
    first = 0
    for p in range(count):
        while first < ends[p]:
            size = min(ends[p] - first, TILE)
            _interpolate(own, p, u, ndim, order + first, size, rows, out)
            first += size


cdef Doubles _values(list factors, Doubles u):
    cdef Factor own, last = factors[len(factors) - 1]
    cdef Py_ssize_t j, k, n, first = 0, rank = 1, count = len(factors)
    for own in factors:
        expect(0 <= own.axis < u.width)
        rank = max(rank, own.r)
    cdef Doubles out = empty(u.rows, last.s), spare = empty(2, min(u.rows, CHUNK) * rank)
    cdef double* rows = row(spare, 0)
    cdef double* products = row(spare, 1)
    cdef double* target
    cdef Indices memory = new_indices(count)
    cdef void** links = <void**>memory.at  # so that the GIL is not needed to go through them
    for j in range(count):
        links[j] = <void*>factors[j]
    with nogil:
        while first < u.rows:
            n = min(u.rows - first, CHUNK)
            for k in range(n):
                rows[k] = 1
            for j in range(count):
                target = row(out, first) if j == count - 1 else products
                _multiply(<Factor>links[j], row(u, first), u.width, n, rows, target)
                rows, products = products, rows
            first += n
    return out


def values(links, u):
    """The (n, K) product of the links at each point."""
    return _values(_factors(links), doubles(u)).array


cdef void _add_blurs(Panels panels, const double* u, Py_ssize_t ndim, Doubles blurs) noexcept:
    """Those of the points in an outer panel with a negative power."""
    cdef double lower = panels.bounds.at[1] if panels.powers[0] < 0 else 0
    cdef double upper = panels.bounds.at[panels.count - 1] if panels.powers[1] < 0 else 1
    cdef Py_ssize_t k
    for k in range(blurs.size if lower > 0 or upper < 1 else 0):
        if not lower <= u[k * ndim] <= upper:
            blurs.at[k] += blur(panels, u[k * ndim], LEAST_SPACING)


def residuals(links, u, values):
    """The values less that product; zero where the rounding of a point by a pole explains that."""
    cdef list factors = _factors(links)
    cdef Doubles points = doubles(u), given = doubles(values), out = _values(factors, points)
    cdef Doubles blurs = zeros(out.rows)
    cdef Factor own
    cdef Py_ssize_t k, i
    cdef double noise, rest
    expect(given.rows == out.rows and given.width == out.width)
    for own in factors:
        _add_blurs(own.panels, points.at + own.axis, points.width, blurs)
    for k in range(out.rows):
        noise = 0 if blurs.at[k] < LEAST_BLUR else blurs.at[k]
        for i in range(k * out.width, (k + 1) * out.width):
            rest = given.at[i] - out.at[i]
            out.at[i] = rest if fabs(rest) > noise * fabs(out.at[i]) else 0
    return out.array


def integral(links):
    """The (K,) integral of that product."""
    cdef Doubles so_far = empty(1), matrix, part
    cdef double[ORDER] weights
    cdef Factor own
    cdef Py_ssize_t p, i
    so_far.at[0] = 1
    for own in _factors(links):
        matrix, part = zeros(own.r * own.s), empty(own.r * own.s)
        for p in range(own.panels.count):
            own.panels.weigh_nodes(p, weights)
            product(weights, row(own.core, p), 1, ORDER, part.size, part.at)
            for i in range(part.size):
                matrix.at[i] += part.at[i]
        part = empty(own.s)
        product(so_far.at, matrix.at, 1, own.r, own.s, part.at)
        so_far = part
    return so_far.array
