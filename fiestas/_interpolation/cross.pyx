"""The fibres through some points along one axis, and the choice of pivots among their values."""

cimport cython
from libc.math cimport exp, fabs
from libc.string cimport memcpy

from fiestas._interpolation.marginals cimport Marginals
from fiestas._interpolation.panels cimport NOISE, ORDER, Panels
from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, new_indices, row, zeros
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport largest, smallest

# Of 1/q, in choosing pivots: at 0 they crowd on a peak, and at 1 in the tails.
cdef double WEIGHT_POWER = 0.75


@cython.final
cdef class Fibres:
    """Lines along the axis `order[k]`, one for each pair of a `left` and a `right` point.

    The left gives the coordinates that come earlier in the order, and the right the later ones.
    """

    cdef Marginals marginals
    cdef Py_ssize_t axis
    cdef Doubles left, bases, weights  # (r, D), (r s, D) and (r s,)

    def __cinit__(self, Marginals marginals not None, order, Py_ssize_t k, left, right):
        cdef Py_ssize_t a, b, d, ndim = marginals.edges.rows
        cdef Indices axes = indices_below(order, ndim)
        cdef Doubles others = doubles(right)
        self.marginals, self.left = marginals, doubles(left)
        expect(self.left.width == others.width == ndim and 0 <= k < axes.size)
        expect(self.left.rows > 0 < others.rows)
        self.axis, self.weights = axes.at[k], empty(self.left.rows * others.rows)
        self.bases = empty(self.weights.size, ndim)
        cdef Doubles before = self._weights(self.left, axes.at, k)
        cdef Doubles after = self._weights(others, axes.at + k + 1, axes.size - k - 1)
        cdef double* base = self.bases.at
        for a in range(before.size):
            for b in range(after.size):
                self.weights.at[a * after.size + b] = before.at[a] * after.at[b]
                memcpy(base, row(others, b), ndim * sizeof(double))
                for d in range(k):
                    base[axes.at[d]] = row(self.left, a)[axes.at[d]]
                base += ndim

    def __len__(self):
        return self.weights.size

    def points(self, places):
        """Those of every fibre at the first place on the axis, then at the second, and so on."""
        cdef Doubles x = doubles(places), u = empty(x.size * self.bases.rows, self.bases.width)
        cdef Py_ssize_t i, j, count = self.bases.rows
        for i in range(x.size):
            memcpy(row(u, i * count), self.bases.at, self.bases.size * sizeof(double))
            for j in range(count):
                row(u, i * count + j)[self.axis] = x.at[i]
        return u.array

    def weighted(self, values):
        """The (n, K) values at such points, weighted, with a row for each place."""
        cdef Doubles given = doubles(values)
        cdef Py_ssize_t i, j, c, count = self.weights.size, width = given.width
        expect(given.rows % count == 0)
        cdef Doubles out = empty(given.rows // count, count * width)
        for i in range(out.rows):
            for c in range(width):
                for j in range(count):
                    row(out, i)[j * width + c] = (
                        given.at[i * out.width + j * width + c] * self.weights.at[j]
                    )
        return out.array

    def pivoted(self, Panels panels not None, values, Py_ssize_t most):
        """At most so many pivots, and the core that gives the weighted `values` from theirs."""
        cdef Doubles given = doubles(values), x = doubles(panels.points)
        cdef Py_ssize_t i, j, r = self.left.rows, m = x.size * r, n = given.size // m
        expect(given.size == m * n)
        cdef Doubles scales = empty(m), columns = empty(n, m)
        for i in range(m):
            scales.at[i] = scales.at[i - 1] if i % r else self._weight(self.axis, x.at[i // r])
            for j in range(n):
                row(columns, j)[i] = given.at[i * n + j] * scales.at[i]
        cdef Indices rows
        rows, columns = _skeleton(columns, NOISE * _height(columns.at, columns.size), most)
        cdef Doubles pivots = empty(rows.size, self.left.width), core = empty(m, rows.size)
        for j in range(rows.size):
            memcpy(row(pivots, j), row(self.left, rows.at[j] % r), pivots.width * sizeof(double))
            row(pivots, j)[self.axis] = x.at[rows.at[j] // r]
            for i in range(m):
                row(core, i)[j] = row(columns, j)[i] / scales.at[i]
        return pivots.array, core.array.reshape(panels.count, ORDER, r, rows.size)

    cdef double _weight(self, Py_ssize_t axis, double x) noexcept:
        return exp(-WEIGHT_POWER * self.marginals.log_along(axis, x))

    cdef Doubles _weights(self, Doubles u, const Py_ssize_t* axes, Py_ssize_t count):
        cdef Doubles out = empty(u.rows)
        cdef Py_ssize_t i, d
        for i in range(u.rows):
            out.at[i] = 1
            for d in range(count):
                out.at[i] *= self._weight(axes[d], row(u, i)[axes[d]])
        return out


cdef inline double _height(const double* x, Py_ssize_t n) noexcept nogil:
    return max(largest(x, n), -smallest(x, n))


cdef cloned _eliminate(
    double* columns, Py_ssize_t n, Py_ssize_t m, Py_ssize_t top, const double* factors
) noexcept nogil:
    """From each row of the (n, m) `columns`, take its factor times the row `top`."""
    cdef Py_ssize_t i, j
    cdef double own
    for j in range(n):
        own = columns[j * m + top]
        for i in range(m):
            columns[j * m + i] -= factors[i] * own


cdef tuple _skeleton(Doubles rest, double tolerance, Py_ssize_t most):
    """As `skeleton`, with both matrices stored by columns. It spoils the one that it is given."""
    cdef Py_ssize_t m = rest.width, n = rest.rows, rank = 0, i, j, top
    most = min(most, m, n)
    if most < 1:
        raise ValueError("there must be a row to choose")
    cdef Doubles coefficients = zeros(most, m)
    cdef Indices rows = new_indices(most)
    cdef double height, own
    cdef double* column = NULL
    with nogil:
        while rank < most:
            height, top = 0, 0
            for j in range(n - rank):
                own = _height(row(rest, j), m)
                if own > height:
                    height, column = own, row(rest, j)
            if height == 0 or (rank and height <= tolerance):
                break
            while top < m - 1 and fabs(column[top]) != height:
                top += 1
            own = column[top]
            for i in range(m):  # the last column takes the place of this one, which is done with
                row(coefficients, rank)[i], column[i] = column[i] / own, row(rest, n - rank - 1)[i]
            _eliminate(rest.at, n - rank - 1, m, top, row(coefficients, rank))
            _eliminate(coefficients.at, rank, m, top, row(coefficients, rank))
            rows.at[rank] = top
            rank += 1
    rows.size = max(rank, 1)
    return rows, coefficients


def skeleton(matrix, double tolerance, Py_ssize_t most):
    """From one to `most` rows, and the coefficients (m, rank) that give every row from those.

    This is Gaussian elimination with complete pivoting, until no entry is left above `tolerance`.
    """
    cdef Indices rows
    cdef Doubles coefficients
    rows, coefficients = _skeleton(doubles(matrix.T.copy()), tolerance, most)
    return rows.array[: rows.size], coefficients.array[: rows.size].T
