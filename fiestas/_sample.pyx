"""Drawing from a density that is constant in each cell. Cells are in tree order throughout."""

from libc.math cimport INFINITY, nextafter

from fiestas._kernels._arrays cimport Doubles, doubles, expect, row
from fiestas._kernels._support cimport scratch
from fiestas._tree cimport Node, Span, Tree, side_of

cdef enum:
    LANES = 64  # searches that advance together, so that their waits for memory overlap


def accumulate(weight_array, volume_array):
    """Overwrite weights with the density g, and volumes with P, the running sum of g times them."""
    cdef Doubles w = doubles(weight_array), v = doubles(volume_array)
    expect(w.size == v.size)
    cdef double* weights = w.at
    cdef double* volumes = v.at
    cdef Py_ssize_t i, n = v.size
    cdef double heaviest = 0, total = 0
    cdef bint valid = True
    with nogil:
        for i in range(n):
            valid &= (weights[i] >= 0) & (weights[i] < INFINITY)
            heaviest = max(heaviest, weights[i] if volumes[i] > 0 else 0)
        for i in range(n):
            # Only ratios matter, and these neither overflow nor underflow with the weights.
            weights[i] = min(weights[i] / heaviest, 1) if heaviest > 0 else 1
            total += weights[i] * volumes[i]
            volumes[i] = total
        for i in range(n):
            weights[i] /= total
            volumes[i] /= total
    if not valid:
        raise ValueError("weights must be finite and not negative")


def draw(
    Tree tree, density_array, cumulative_array, uniform_array, point_array, g_array,
    Py_ssize_t start, Py_ssize_t stop,
):
    """Turn each row of uniforms in the range into a point within a cell, and that cell's density.

    The cell is the first whose running sum exceeds the row's first number, so never one of zero
    weight. The binary search for it follows the tree, which yields the cell's box on the way.
    """
    cdef Doubles density = doubles(density_array), cumulative = doubles(cumulative_array)
    cdef Doubles uniforms = doubles(uniform_array), points = doubles(point_array)
    cdef Doubles g = doubles(g_array)
    expect(density.size == cumulative.size == tree.n_cells)
    expect(0 <= start and stop <= uniforms.rows == points.rows == g.size)
    expect(uniforms.width - 1 == points.width == tree.ndim)
    cdef list memory = []
    cdef Py_ssize_t[LANES] lanes, at, cells
    cdef double[LANES] picks
    cdef Py_ssize_t i, j, d, size, n, kept, ndim = tree.ndim
    cdef double* boxes = <double*>scratch(memory, LANES * 2 * ndim * sizeof(double))
    cdef const double* box
    cdef const Node* node
    cdef Span span
    cdef bint right
    with nogil:
        while start < stop:
            size = min(stop - start, <Py_ssize_t>LANES)
            for i in range(size):
                lanes[i], at[i], cells[i], picks[i] = i, 0, 0, row(uniforms, start + i)[0]
                for d in range(2 * ndim):
                    boxes[2 * ndim * i + d] = tree.box[d]
            n = size if tree.n_cells > 1 else 0
            while n:
                kept = 0
                for j in range(n):
                    i, node = lanes[j], &tree.nodes[at[j]]
                    right = cumulative.at[node.first + node.n_left - 1] <= picks[i]
                    boxes[2 * ndim * i + ndim * (1 - right) + node.axis] = node.split
                    span = side_of(node, at[j], right)
                    cells[i], lanes[kept], at[kept] = span.first, i, span.node
                    kept += span.count > 1
                n = kept
            for i in range(size):
                g.at[start + i], box = density.at[cells[i]], boxes + 2 * ndim * i
                for d in range(ndim):
                    row(points, start + i)[d] = between(
                        box[d], box[ndim + d], row(uniforms, start + i)[d + 1], tree.box[d]
                    )
            start += size


cdef inline double between(double lower, double upper, double u, double floor) noexcept nogil:
    """A coordinate that rounding carries neither into the next cell nor onto the boundary."""
    cdef double x = lower + u * (upper - lower)
    if x >= upper:
        x = nextafter(upper, -INFINITY)
    return x if x > floor else nextafter(floor, INFINITY)
