"""The cells that no touching cell overtops.

Most cells have a higher neighbour close by in the tree. So each climbs from its leaf, searches
the other side of every split that it touches, and gives up at the first higher cell.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from fiestas._kernels._arrays cimport Doubles, Flags, doubles, expect, new_flags
from fiestas._kernels._support cimport scratch
from fiestas._tree cimport Node, Span, Tree, side_of


# Subtrees are numbered as their roots are, and single cells follow the last node.
cdef struct Subtree:
    double top  # its highest value
    int32_t parent
    int32_t[2] sides


def local_maxima(Tree tree, values):
    """For each cell, whether no touching cell has a higher value."""
    cdef Doubles heights = doubles(values)
    cdef Py_ssize_t cell, n = tree.n_cells
    expect(heights.size == n < 2**30)
    cdef Flags result = new_flags(n)
    cdef list memory = []
    cdef Subtree* subtrees = <Subtree*>scratch(memory, 2 * n * sizeof(Subtree))
    cdef int32_t* pending = <int32_t*>scratch(memory, (n + 2) * sizeof(int32_t))
    cdef double* box = <double*>scratch(memory, 2 * tree.ndim * sizeof(double))
    cdef const Subtree* leaves = subtrees + n - 1
    cdef Py_ssize_t i, count = 0
    cdef int32_t* rivals = <int32_t*>scratch(memory, (n + 1) * sizeof(int32_t))
    with nogil:
        link(tree, heights.at, subtrees)
        for cell in range(n):  # the lower of two cells that share a node needs no search
            rivals[count] = cell
            count += n == 1 or not loses_to_twin(subtrees, leaves + cell, n)
        for i in range(count):
            result.at[rivals[i]] = is_maximum(tree, subtrees, n - 1 + rivals[i], box, pending)
    return result.array


cdef void link(Tree tree, const double* values, Subtree* subtrees) noexcept nogil:
    cdef Py_ssize_t k, right, child, n = tree.n_cells
    cdef Span span
    for k in range(n):
        subtrees[n - 1 + k].top = values[k]
    for k in range(n - 2, -1, -1):
        for right in range(2):
            span = side_of(&tree.nodes[k], k, right)
            child = span.node + ((n - 1 + span.first - span.node) & -<Py_ssize_t>(span.count == 1))
            subtrees[k].sides[right], subtrees[child].parent = child, k
        subtrees[k].top = max(subtrees[subtrees[k].sides[0]].top, subtrees[child].top)


cdef inline bint loses_to_twin(
    const Subtree* subtrees, const Subtree* leaf, Py_ssize_t n
) noexcept nogil:
    cdef const Subtree* parent = &subtrees[leaf.parent]
    return (parent.sides[0] >= n - 1) & (parent.sides[1] >= n - 1) & (parent.top > leaf.top)


cdef inline bint is_maximum(
    Tree tree, const Subtree* subtrees, Py_ssize_t at, double* box, int32_t* pending
) noexcept nogil:
    """Each face of the cell is the first split on that side of it on the way up.

    Until it is met, it lies beyond every split that is searched, so it may as well be infinite.
    `box` holds the upper corner, then minus the lower.
    """
    cdef double height = subtrees[at].top, face
    cdef Py_ssize_t d, parent, other, right, ndim = tree.ndim
    cdef const Node* node
    for d in range(2 * ndim):
        box[d] = INFINITY
    while at:
        parent = subtrees[at].parent
        node, right = &tree.nodes[parent], subtrees[parent].sides[1] == at
        d, face = node.axis + right * ndim, node.split * (1 - 2 * right)
        box[d], other = min(box[d], face), subtrees[parent].sides[1 - right]
        if (box[d] == face) & (subtrees[other].top > height):
            if touches_higher(tree, subtrees, other, height, box, pending):
                return False
        at = parent
    return True


cdef inline bint touches_higher(
    Tree tree, const Subtree* subtrees, Py_ssize_t at, double height, const double* box,
    int32_t* pending,
) noexcept nogil:
    """Whether the box touches a cell above this height, in a subtree that has one."""
    cdef Py_ssize_t left, right, size = 0
    cdef const Node* node
    while at < tree.n_cells - 1:
        node, left, right = &tree.nodes[at], subtrees[at].sides[0], subtrees[at].sides[1]
        pending[size] = left
        size += (-box[tree.ndim + node.axis] <= node.split) & (subtrees[left].top > height)
        pending[size] = right
        size += (box[node.axis] >= node.split) & (subtrees[right].top > height)
        if not size:
            return False
        size -= 1
        at = pending[size]
    return True
