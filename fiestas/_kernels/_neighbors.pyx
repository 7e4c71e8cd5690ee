"""Means and maxima over touching cells.

Neighbour lists are too long to store, and a search for each cell would repeat most of its work
for the next. So the cells of a block search the tree together. Every split that they meet clears
the bits of those that do not reach across it, and at a leaf the mask names the cells that touch it.

A block writes only its own results, in an order fixed by the tree, so threads change nothing.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy, memset

from fiestas._kernels._arrays cimport Doubles, doubles, expect
from fiestas._kernels._blocks cimport (
    BLOCK, ROUND, Block, Ruler, Visits, add_leaves_avx512, bits, bucket, mark_rulers,
    next_block, open_nodes, open_nodes_avx512, reach,
)
from fiestas._kernels._clones cimport cloned
from fiestas._kernels._leaves cimport RUN, add_leaves
from fiestas._kernels._support cimport lowest_bit, scratch
from fiestas._tree cimport Node, Span, Tree, side_of

cdef enum:
    ROUND_YIELD = 2 * ROUND + 8  # the most that a round writes to a list


cdef struct Visit:
    uint64_t mask  # the block's cells that touch the subtree
    int32_t index  # its root, or -1 for a single cell
    int32_t top  # its cell of highest value


@cython.final
@cython.auto_pickle(False)
cdef class Search:
    """One thread's scratch space for searching on behalf of block after block."""

    cdef Block block
    cdef const Node* nodes
    cdef const double* values
    cdef bint avx512
    cdef Visits queue  # for means
    cdef Visit* visits  # for maxima: a heap
    cdef Py_ssize_t capacity  # of either
    cdef list memory

    def __init__(self, Tree tree):
        self.memory, self.nodes, self.avx512 = [], tree.nodes, tree.avx512
        self.block.box = <double*>scratch(self.memory, 3 * tree.ndim * sizeof(double))
        self.block.sizes = <Py_ssize_t*>(self.block.box + 2 * tree.ndim)
        self.block.rulers = <Ruler*>scratch(self.memory, tree.ndim * sizeof(Ruler))
        memset(self.block.rulers, 0, tree.ndim * sizeof(Ruler))
        self.enlarge()

    cdef int enlarge(self) except -1 with gil:
        """Make more room for the queue or the heap, which share their memory."""
        cdef Py_ssize_t capacity = max(4 * self.capacity, 8 * ROUND)
        cdef Visit* visits = <Visit*>scratch(self.memory, capacity * sizeof(Visit))
        cdef int32_t* indices = <int32_t*>(<uint64_t*>visits + capacity)
        if self.capacity:
            memcpy(visits, self.visits, self.capacity * sizeof(Visit))
            memcpy(indices, self.queue.indices, self.capacity * sizeof(int32_t))
        self.visits, self.capacity = visits, capacity
        self.queue.masks, self.queue.indices = <uint64_t*>visits, indices
        return 0

    cdef int mean(self, double* out) except -1 nogil:
        """Meet every leaf that touches the block, breadth first."""
        cdef uint64_t[ROUND_YIELD + RUN] leaf_masks
        cdef int32_t[ROUND_YIELD + RUN] leaf_cells
        cdef double[BLOCK] sums
        cdef int32_t[BLOCK] counts
        cdef Visits leaves = Visits(&leaf_masks[0], &leaf_cells[0], 0)
        cdef Visits* queue = &self.queue
        cdef const Block* block = &self.block
        cdef const Node* nodes = self.nodes
        cdef Py_ssize_t i, head = 0, stop
        for i in range(BLOCK):
            sums[i], counts[i] = 0, 0
        queue.masks[0], queue.indices[0], queue.size = bits(0, block.span.count), 0, 1
        while head < queue.size:
            if queue.size + ROUND_YIELD > self.capacity:
                self.enlarge()
            stop = min(queue.size, head + ROUND)
            if self.avx512:
                open_nodes_avx512(block.rulers, block.longest, nodes, head, stop, queue, &leaves)
            else:
                open_nodes(block.rulers, nodes, head, stop, queue, &leaves)
            head = stop
            if leaves.size >= RUN or head == queue.size:
                if self.avx512:
                    add_leaves_avx512(&leaves, self.values, sums, counts)
                else:
                    add_leaves(&leaves, self.values, sums, counts)
                leaves.size = 0
        for i in range(block.span.count):
            out[i] = sums[i] / counts[i]
        return 0

    cdef int maximum(self, double* out, const int32_t* tops) except -1 nogil:
        """Meet the leaves from the highest down: the first to touch a cell is its answer."""
        cdef uint64_t waiting = bits(0, self.block.span.count), mask
        cdef uint64_t[2] masks
        cdef Py_ssize_t k, size = 0
        cdef const Node* node
        cdef const Ruler* ruler
        cdef bint right
        cdef Visit visit = Visit(waiting, 0, tops[0])
        while True:
            mask, k = visit.mask & waiting, visit.index
            while mask and k >= 0:  # down to the highest leaf, setting the other sides aside
                node = &self.nodes[k]
                ruler = &self.block.rulers[node.axis]
                masks[0], masks[1] = reach(ruler, bucket(ruler, node.split), node.split, mask)
                right = visit.top >= node.first + node.n_left
                if masks[not right]:
                    if size == self.capacity:
                        self.enlarge()
                    self.push(size, visit_to(side_of(node, k, not right), masks[not right], tops))
                    size += 1
                mask, k = masks[right], visit_to(side_of(node, k, right), 0, tops).index
            waiting &= ~mask
            while mask:
                out[lowest_bit(mask)] = self.values[visit.top]
                mask &= mask - 1
            if not waiting:
                return 0
            size -= 1
            visit = self.pop(size)

    cdef inline void push(self, Py_ssize_t i, Visit visit) noexcept nogil:
        """Put a visit in the heap, whose slot i is free."""
        while i and self.values[self.visits[(i - 1) >> 1].top] < self.values[visit.top]:
            self.visits[i] = self.visits[(i - 1) >> 1]
            i = (i - 1) >> 1
        self.visits[i] = visit

    cdef inline Visit pop(self, Py_ssize_t last) noexcept nogil:
        """Take the highest visit from the heap, and free its last slot."""
        cdef Visit* heap = self.visits
        cdef Visit highest = heap[0]
        cdef Py_ssize_t i = 0, child = 1
        while child < last:
            child += self.values[heap[child + 1].top] > self.values[heap[child].top]
            heap[i] = heap[child]
            i, child = child, 2 * child + 1
        if i < last:
            self.push(i, heap[last])
        return highest


cdef cloned set_up(Block* block, Tree tree) noexcept nogil:
    mark_rulers(block, tree)


cdef inline Visit visit_to(Span span, uint64_t mask, const int32_t* tops) noexcept nogil:
    if span.count == 1:
        return Visit(mask, -1, span.first)
    return Visit(mask, span.node, tops[span.node])


def highest_cells(Tree tree, const double[::1] values):
    """For each node, the cell of highest value beneath it."""
    result = np.empty(tree.n_cells, np.int32)
    cdef int32_t[::1] tops = result
    cdef Py_ssize_t k
    cdef int32_t left, right
    with nogil:
        for k in range(tree.n_cells - 2, -1, -1):
            left = visit_to(side_of(&tree.nodes[k], k, False), 0, &tops[0]).top
            right = visit_to(side_of(&tree.nodes[k], k, True), 0, &tops[0]).top
            tops[k] = right if values[right] > values[left] else left
    return result


def reduce_neighbors(
    Tree tree, values, const int32_t[::1] tops, result, Py_ssize_t start, Py_ssize_t stop
):
    """Write the mean of `values` over touching cells or, given `highest_cells`, the maximum.

    Calls whose ranges cover the cells fill `result`, and write no item twice.
    """
    cdef Doubles own = doubles(values), out = doubles(result)
    expect(0 <= start and stop <= own.size == out.size == tree.n_cells)
    if tree.n_cells == 1:
        out.at[0] = own.at[0]
        return
    cdef Search search = Search(tree)
    cdef Block* block = &search.block
    search.values = own.at
    with nogil:
        while next_block(block, tree, start, stop):
            set_up(block, tree)
            if tops is None:
                search.mean(out.at + block.span.first)
            else:
                search.maximum(out.at + block.span.first, &tops[0])
            start = block.span.first + block.span.count
