"""Products of matrices with blocks of points; _tiles.pxd lists them."""

cimport cython
from cython cimport floating
from libc.math cimport sqrt

from fiestas._kernels._arrays cimport Doubles, empty, row, zeros
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._linalg cimport transpose
from fiestas._kernels._vector cimport total


cdef void gather(Doubles table, Py_ssize_t start, const double* centre, double* out) noexcept nogil:
    cdef Py_ssize_t d, i, width = table.width, count = min(table.rows - start, <Py_ssize_t>BLOCK)
    cdef const double* first = row(table, start)
    cdef double middle
    for d in range(width):
        middle = centre[d] if centre else 0
        for i in range(count):
            out[d * BLOCK + i] = first[i * width + d] - middle
        for i in range(count, BLOCK):
            out[d * BLOCK + i] = out[d * BLOCK + count - 1]


cdef cloned _combine_two(
    const floating* upper, const floating* lower, Py_ssize_t count, const floating* x, floating* out
) noexcept nogil:
    """Two rows of the product: from one or two rows of `x`, then two, then four at a time."""
    cdef floating a = upper[0], e = lower[0], b, c, d, f, g, h, one, two, three, four
    cdef Py_ssize_t i, k = 2 - count % 2
    b, f = upper[1] if k > 1 else 0, lower[1] if k > 1 else 0
    for i in range(BLOCK):
        one, two = x[i], x[(k - 1) * BLOCK + i]
        out[i], out[BLOCK + i] = a * one + b * two, e * one + f * two
    if (count - k) % 4:
        a, b, e, f = upper[k], upper[k + 1], lower[k], lower[k + 1]
        for i in range(BLOCK):
            one, two = x[k * BLOCK + i], x[(k + 1) * BLOCK + i]
            out[i] += a * one + b * two
            out[BLOCK + i] += e * one + f * two
        k += 2
    x += k * BLOCK
    while k < count:
        a, b, c, d = upper[k], upper[k + 1], upper[k + 2], upper[k + 3]
        e, f, g, h = lower[k], lower[k + 1], lower[k + 2], lower[k + 3]
        for i in range(BLOCK):
            one, two, three, four = x[i], x[BLOCK + i], x[2 * BLOCK + i], x[3 * BLOCK + i]
            out[i] += (a * one + b * two) + (c * three + d * four)
            out[BLOCK + i] += (e * one + f * two) + (g * three + h * four)
        k, x = k + 4, x + 4 * BLOCK


cdef void combine(
    const floating* matrix, Py_ssize_t n, Py_ssize_t m, int step, const floating* block,
    floating* out,
) noexcept nogil:
    cdef Py_ssize_t j, first, count
    cdef const floating* upper
    for j in range(0, n, 2):
        first = min(j // -step + 1, m - 1) if step < 0 else 0
        count, upper = min(step * (j + 1), m) if step > 0 else m - first, matrix + j * m + first
        _combine_two(upper, upper + m, count, block + first * BLOCK, out + j * BLOCK)


cdef cloned _add_two(
    const floating* block, const floating* others, Py_ssize_t count, Py_ssize_t length,
    floating* lanes,
) noexcept nogil:
    """The products of two rows with `count` others, four at a time. The sums stay in registers.

    If the length were a constant, compilers would unroll its loop and run out of them.
    """
    cdef floating[2 * LANE_BYTES] sums
    cdef floating a, b, c, d, e, f, g, h, one, two
    cdef const floating* x
    cdef Py_ssize_t j, i, k, n = LANE_BYTES // sizeof(floating)
    for j in range(0, count if length >= BLOCK else 0, 4):
        for i in range(n):
            a = b = c = d = e = f = g = h = 0
            for k in range(length // n):
                x = others + j * length + k * n + i
                one, two = block[k * n + i], block[length + k * n + i]
                a, b = a + one * x[0], b + two * x[0]
                c, d = c + one * x[length], d + two * x[length]
                e, f = e + one * x[2 * length], f + two * x[2 * length]
                g, h = g + one * x[3 * length], h + two * x[3 * length]
            sums[i], sums[n + i], sums[2 * n + i], sums[3 * n + i] = a, b, c, d
            sums[4 * n + i], sums[5 * n + i], sums[6 * n + i], sums[7 * n + i] = e, f, g, h
        for i in range(8 * n):
            lanes[2 * j * n + i] += sums[i]


cdef void add_products(
    const floating* block, Py_ssize_t n, const floating* others, Py_ssize_t m, int step,
    Py_ssize_t length, floating* lanes,
) noexcept nogil:
    cdef Py_ssize_t j, count, width = padded(m) * (LANE_BYTES // sizeof(floating))
    for j in range(0, n, 2):
        count = min(step * (j + 1), m) if step else m
        _add_two(block + j * length, others, count, length, lanes + j * width)


cdef Doubles aligned(Py_ssize_t rows, Py_ssize_t width):
    cdef Doubles room = zeros(rows * width + 8)
    room.at += -<size_t>room.at % 64 // sizeof(double)
    room.size, room.rows, room.width = rows * width, rows, width
    return room


cdef Doubles columns(Doubles matrix):
    cdef Doubles out = zeros(padded(matrix.width), matrix.rows)
    transpose(matrix.at, matrix.rows, matrix.width, out.at)
    return out


cdef cloned _weigh(
    double* block, Py_ssize_t size, const double* origin, const double* weights, Py_ssize_t count
) noexcept nogil:
    """Centre the features, put a row of ones after them, and multiply all by root weights."""
    cdef double[BLOCK] roots
    cdef Py_ssize_t j, i
    cdef double middle
    for i in range(count):
        roots[i] = sqrt(weights[i])
    for i in range(count, BLOCK):
        roots[i] = 0
    for j in range(size):
        middle = origin[j]
        for i in range(BLOCK):
            block[j * BLOCK + i] = (block[j * BLOCK + i] - middle) * roots[i]
    for i in range(BLOCK):
        block[size * BLOCK + i] = roots[i]


@cython.final
cdef class Scatter:
    """The weighted mean and covariance of `size` features. Fill `block`, `add` it, and so on."""

    def __init__(self, Py_ssize_t size, Doubles weights not None):
        cdef Py_ssize_t room = padded(size + 1)
        self.size, self.weights, self.origin = size, weights, zeros(size)
        self.block, self.lanes = aligned(room, BLOCK), aligned(room * room, LANE_BYTES // 8)

    cdef void add(self, Py_ssize_t start) noexcept nogil:
        cdef Py_ssize_t i, top = 0, count = min(self.weights.size - start, <Py_ssize_t>BLOCK)
        if not start:  # sums about a weighty point lose few digits when they are centred
            for i in range(count):
                top = i if self.weights.at[i] > self.weights.at[top] else top
            for i in range(self.size):
                self.origin.at[i] = row(self.block, i)[top]
        _weigh(self.block.at, self.size, self.origin.at, self.weights.at + start, count)
        count = self.size + 1
        add_products(self.block.at, count, self.block.at, count, 1, BLOCK, self.lanes.at)

    cdef tuple moments(self):
        cdef Py_ssize_t j, k, size = self.size
        cdef Doubles mean = empty(size), cov = empty(size, size)
        cdef double factor = 1 / total(self.weights.at, self.weights.size)
        for j in range(size):
            mean.at[j] = factor * product_of(self.lanes.at, size + 1, size, j)
            for k in range(j + 1):
                row(cov, j)[k] = row(cov, k)[j] = (
                    factor * product_of(self.lanes.at, size + 1, j, k) - mean.at[j] * mean.at[k]
                )
        for j in range(size):
            mean.at[j] += self.origin.at[j]
        return mean.array, cov.array
