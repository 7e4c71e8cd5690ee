"""Products of matrices with blocks of points. A block has a row of BLOCK numbers for each feature.

Rows are worked on two or four at a time, so every block and matrix has room for `padded` rows.
"""

cimport cython
from cython cimport floating

from fiestas._kernels._arrays cimport Doubles

cdef enum:
    BLOCK = 64
    LANE_BYTES = 32  # of partial sums that advance together


cdef inline Py_ssize_t blocks(Py_ssize_t count) noexcept nogil:
    return (count + BLOCK - 1) // BLOCK


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 3) // 4 * 4


# The block of the rows from `start` on, less any `centre`. The last row fills it up.
cdef void gather(Doubles table, Py_ssize_t start, const double* centre, double* out) noexcept nogil
# The (n, m) `matrix` times a block of m rows. With a `step` above 0, row j of the matrix is zero
# from column step * j on; with one below 0, it is zero up to column j // -step.
cdef void combine(
    const floating* matrix, Py_ssize_t n, Py_ssize_t m, int step, const floating* block,
    floating* out,
) noexcept nogil
# Add the products of n rows with m others to (padded(n), padded(m)) sets of lanes. With a `step`,
# row j meets at least the first step * j + 1 of the others. `length` is a multiple of BLOCK.
cdef void add_products(
    const floating* block, Py_ssize_t n, const floating* others, Py_ssize_t m, int step,
    Py_ssize_t length, floating* lanes,
) noexcept nogil
# Zeros for a kernel's own use, from the start of a cache line.
cdef Doubles aligned(Py_ssize_t rows, Py_ssize_t width)
# The transpose of a matrix, as `combine` needs it.
cdef Doubles columns(Doubles matrix)


cdef inline double product_of(
    const floating* lanes, Py_ssize_t m, Py_ssize_t j, Py_ssize_t k
) noexcept nogil:
    """What `add_products` has summed for row j, and row k of the m others."""
    cdef Py_ssize_t i, count = LANE_BYTES // sizeof(floating)
    cdef Py_ssize_t entry = (j - j % 2) * padded(m) + 2 * k + j % 2
    cdef double whole = 0
    for i in range(count):
        whole += lanes[entry * count + i]
    return whole


@cython.final
cdef class Scatter:
    cdef Py_ssize_t size
    cdef Doubles weights, block, origin, lanes
    cdef void add(self, Py_ssize_t start) noexcept nogil
    cdef tuple moments(self)
