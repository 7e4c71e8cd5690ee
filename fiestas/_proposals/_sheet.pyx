"""The polynomial of a sheet and its density, on blocks of points; sheet.py describes them."""

cimport cython
from libc.math cimport log, pi

from fiestas._kernels._arrays cimport (
    Doubles, Indices, doubles, empty, expect, indices_below, row, zeros
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._vector cimport logs
from fiestas._proposals._crossings cimport profile
from fiestas._proposals._gaussians cimport Components
from fiestas._proposals._tiles cimport BLOCK, aligned, blocks, combine, gather, padded
from fiestas._proposals.points cimport Points


cdef void _split(Doubles u, Doubles z, Py_ssize_t axis, Py_ssize_t b, double* out) noexcept nogil:
    """One block of a `Split`, without the probits if there are none. The last point fills it up."""
    cdef Py_ssize_t d, i, ndim = u.width, count = min(u.rows - b * BLOCK, <Py_ssize_t>BLOCK)
    cdef const double* own
    for d in range(ndim if z is None else 2 * ndim - 1):
        i = d - 1 if d < ndim else d - ndim
        own = (row(u, b * BLOCK) if d < ndim else row(z, b * BLOCK)) + (
            i + (i >= axis) if d else axis
        )
        for i in range(count):
            out[d * BLOCK + i] = own[i * ndim]
        for i in range(count, BLOCK):
            out[d * BLOCK + i] = own[(count - 1) * ndim]


@cython.final
@cython.auto_pickle(False)
cdef class Split:
    """Points laid out for the many passes of a fit, with the sheet's axis apart from the others."""

    def __cinit__(self, Points points not None, Py_ssize_t axis):
        cdef Doubles u = points.cube, z = points.probits()
        cdef Py_ssize_t b
        expect(0 <= axis < u.width and u.width > 1)
        self.n, self.ndim = u.rows, u.width
        self.blocks = empty(blocks(u.rows), 2 * u.width - 1, BLOCK)
        for b in range(self.blocks.rows):
            _split(u, z, axis, b, row(self.blocks, b))

    def __getitem__(self, rows):
        cdef Indices chosen = indices_below(rows, self.n)
        cdef Split some = Split(Points(empty(0, self.ndim).array), 0)
        cdef Py_ssize_t b, d, i, at, height = 2 * self.ndim - 1
        cdef Py_ssize_t[BLOCK] places
        cdef const double* old
        cdef double* new
        some.n, some.blocks = chosen.size, empty(blocks(chosen.size), height, BLOCK)
        for b in range(some.blocks.rows):
            for i in range(BLOCK):
                at = chosen.at[min(b * BLOCK + i, some.n - 1)]
                places[i] = at // BLOCK * height * BLOCK + at % BLOCK
            for d in range(height):
                old, new = self.blocks.at + d * BLOCK, row(some.blocks, b) + d * BLOCK
                for i in range(BLOCK):
                    new[i] = old[places[i]]
        return some


cdef cloned _scale(
    const double* block, Py_ssize_t count, const double* centre, const double* factors, double* out
) noexcept nogil:
    cdef Py_ssize_t d, i
    cdef double middle, factor
    for d in range(count):
        middle, factor = centre[d], factors[d] if factors else 1
        for i in range(BLOCK):
            out[d * BLOCK + i] = (block[d * BLOCK + i] - middle) * factor


cdef cloned _add_squares(
    const double* block, Py_ssize_t count, double factor, double* out
) noexcept nogil:
    cdef Py_ssize_t d, i
    for d in range(count):
        for i in range(BLOCK):
            out[i] += factor * (block[d * BLOCK + i] * block[d * BLOCK + i])


cdef cloned _finish(Shape sheet, double* out) noexcept nogil:
    """The lines, from the scaled coordinates and their products with the matrix."""
    cdef double[BLOCK] constant
    cdef const double* x
    cdef const double* factors
    cdef Py_ssize_t j, i, count = sheet.higher.width
    cdef double a, b, c, at, slope
    for i in range(BLOCK):
        constant[i] = sheet.quadric.at[0]
    for j in range(count):
        a, b, c = row(sheet.higher, 0)[j], row(sheet.higher, 1)[j], sheet.quadric.at[j + 2]
        x, factors = row(sheet.x, j), row(sheet.products, j + 1)
        for i in range(BLOCK):
            constant[i] += x[i] * ((c + factors[i]) + x[i] * x[i] * (a + x[i] * b))
    a, b, c = row(sheet.quadric, 1)[1], sheet.factors.at[0], sheet.quadric.at[1]
    at, factors = -sheet.centre.at[0] * b, sheet.products.at
    for i in range(BLOCK):
        slope = c + factors[i]
        out[i] = constant[i] + at * (slope + at * a)
        out[BLOCK + i], out[2 * BLOCK + i] = b * (slope + 2 * at * a), b * b * a


@cython.final
@cython.auto_pickle(False)
cdef class Shape:
    """The arrays of a `Sheet`, whose shapes have been checked, and room for a block."""

    cdef Py_ssize_t count  # of the other coordinates
    cdef Components base
    cdef Doubles quadric, higher, centre, factors, matrix, whiten, x, products
    cdef bint is_probit

    def __cinit__(self, sheet, Py_ssize_t ndim):
        cdef Doubles spread = doubles(sheet.spread)
        cdef Py_ssize_t j, k, count = ndim - 1
        self.quadric, self.higher = doubles(sheet.quadric), doubles(sheet.higher)
        self.centre, self.base, self.count = doubles(sheet.centre), sheet.base, count
        expect(self.quadric.rows == self.quadric.width == ndim + 1 and self.higher.rows == 2)
        expect(self.centre.size == spread.size == ndim and self.higher.width == count)
        expect(self.base is not None and self.base.count == 1 and self.base.ndim == count)
        self.is_probit, self.factors = self.base.n_probit, empty(ndim)
        self.matrix, self.whiten = zeros(padded(ndim), count), zeros(padded(count), count)
        self.x, self.products = aligned(count, BLOCK), aligned(padded(ndim), BLOCK)
        for j in range(ndim):
            self.factors.at[j] = 1 / spread.at[j]
            for k in range(max(j - 1, 0), count):
                row(self.matrix, j)[k] = row(self.quadric, j + 1)[k + 2]
        for j in range(count * count):
            self.whiten.at[j] = self.base._whiten.at[j]

    cdef void lines(self, const double* others, double* out) noexcept nogil:
        """Three rows: the coefficients of 1, u and u^2 in h."""
        _scale(others, self.count, self.centre.at + 1, self.factors.at + 1, self.x.at)
        combine(self.matrix.at, self.count + 1, self.count, 0, self.x.at, self.products.at)
        _finish(self, out)

    cdef void log_density(self, const double* block, double* out) noexcept nogil:
        cdef const double* own = block + (1 + self.is_probit * self.count) * BLOCK
        cdef double constant = self.base._log_height.at[0]
        cdef double[3 * BLOCK] found
        cdef Py_ssize_t i
        self.lines(block + BLOCK, found)
        profile(found, block, out)
        logs(out, BLOCK, out)
        _scale(own, self.count, self.base._mean.at, NULL, self.x.at)
        combine(self.whiten.at, self.count, self.count, 2, self.x.at, self.products.at)
        _add_squares(self.products.at, self.count, -0.5, out)
        if self.is_probit:
            _add_squares(own, self.count, 0.5, out)
            constant += self.count * log(2 * pi) / 2
        for i in range(BLOCK):
            out[i] += constant


def log_density(sheet, Points points not None):
    cdef Doubles u = points.cube, out = empty(blocks(u.rows) * BLOCK)
    cdef Shape shape = Shape(sheet, u.width)
    cdef Doubles z = points.probits() if shape.is_probit else None
    cdef Doubles block = aligned(2 * u.width - 1, BLOCK)
    cdef Py_ssize_t b, axis = sheet.axis
    expect(0 <= axis < u.width)
    with nogil:
        for b in range(blocks(u.rows)):
            _split(u, z, axis, b, block.at)
            shape.log_density(block.at, out.at + b * BLOCK)
    return out.array[:u.rows]


def log_split(sheet, Split points not None):
    """The same, at points that have been split along its axis."""
    cdef Shape shape = Shape(sheet, points.ndim)
    cdef Doubles out = empty(points.blocks.rows * BLOCK)
    cdef Py_ssize_t b
    for b in range(points.blocks.rows):
        shape.log_density(row(points.blocks, b), out.at + b * BLOCK)
    return out.array[:points.n]


def heights(sheet, Split points not None):
    """h at each of those, and its slope along the axis."""
    cdef Shape shape = Shape(sheet, points.ndim)
    cdef Doubles values = empty(points.blocks.rows * BLOCK), slopes = empty(values.size)
    cdef double[3 * BLOCK] found
    cdef const double* t
    cdef Py_ssize_t b, i
    cdef double rise
    for b in range(points.blocks.rows):
        t = row(points.blocks, b)
        shape.lines(t + BLOCK, found)
        for i in range(BLOCK):
            rise = t[i] * found[2 * BLOCK + i]
            values.at[b * BLOCK + i] = found[i] + t[i] * (found[BLOCK + i] + rise)
            slopes.at[b * BLOCK + i] = found[BLOCK + i] + 2 * rise
    return values.array[:points.n], slopes.array[:points.n]


def lines(sheet, others):
    """The (n, 3) coefficients of 1, u and u^2 in h, at (n, D - 1) other coordinates of the cube."""
    cdef Doubles x = doubles(others), out = empty(x.rows, 3), block = aligned(x.width, BLOCK)
    cdef Shape shape = Shape(sheet, x.width + 1)
    cdef double[3 * BLOCK] found
    cdef Py_ssize_t b, i, k
    with nogil:
        for b in range(blocks(x.rows)):
            gather(x, b * BLOCK, NULL, block.at)
            shape.lines(block.at, found)
            for i in range(min(x.rows - b * BLOCK, <Py_ssize_t>BLOCK)):
                for k in range(3):
                    out.at[3 * (b * BLOCK + i) + k] = found[k * BLOCK + i]
    return out.array
