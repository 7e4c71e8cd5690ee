"""The geometry of a finished tree. Cells are in tree order throughout."""

import numpy as np

from fiestas._kernels._arrays cimport Doubles, Indices, doubles, expect, indices, row
from fiestas._kernels._support cimport scratch
from fiestas._tree cimport Node, Span, Tree, descend, side_of

cdef enum:
    BOX_VALUES = 2048  # the boxes that are worked out together stay in the nearest cache
    LANES = 64  # searches that advance together, so that their waits for memory overlap


def measure(Tree tree, result, Py_ssize_t start, Py_ssize_t stop):
    """Write each cell's volume or, if `result` has 2 D columns, its box.

    Calls whose ranges cover the cells fill `result`, and write no row twice.
    """
    cdef Doubles out = doubles(result)
    expect(0 <= start and stop <= out.rows == tree.n_cells and out.width in (1, 2 * tree.ndim))
    cdef list memory = []
    cdef Py_ssize_t i, d, k, ndim = tree.ndim, limit = 1 + BOX_VALUES // (2 * ndim)
    cdef double* boxes = <double*>scratch(memory, limit * 2 * ndim * sizeof(double))
    cdef double* left
    cdef double* right
    cdef double volume
    cdef const Node* node
    cdef Span span
    with nogil:
        while start < stop:
            span = descend(tree, start, limit, boxes)
            if span.first < start:
                start = span.first + span.count
                continue
            # A subtree's box waits in the row of its first cell until the subtree is split.
            for k in range(span.node, span.node + span.count - 1):
                node = &tree.nodes[k]
                left = boxes + 2 * ndim * (node.first - start)
                right = left + 2 * ndim * node.n_left
                for d in range(2 * ndim):
                    right[d] = left[d]
                left[ndim + node.axis] = right[node.axis] = node.split
            for i in range(span.count):
                left = boxes + 2 * ndim * i
                if out.width > 1:
                    for d in range(2 * ndim):
                        row(out, start + i)[d] = left[d]
                else:
                    volume = 1
                    for d in range(ndim):
                        volume *= left[ndim + d] - left[d]
                    out.at[start + i] = volume
            start += span.count


def locate(Tree tree, points, result, Py_ssize_t start, Py_ssize_t stop):
    """Write the cell that holds each of the points in the range, or -1 outside the domain."""
    cdef Doubles x = doubles(points)
    cdef Indices out = indices(result)
    expect(0 <= start and stop <= x.rows == out.size and x.width == tree.ndim)
    cdef Py_ssize_t[LANES] rows, at
    cdef Py_ssize_t i, j, d, n, kept
    cdef Span span
    cdef const Node* node
    cdef bint inside
    with nogil:
        while start < stop:
            n = 0
            while start < stop and n < LANES:
                inside = True
                for d in range(tree.ndim):
                    inside &= tree.box[d] <= row(x, start)[d] <= tree.box[tree.ndim + d]
                out.at[start], rows[n], at[n] = inside - 1, start, 0
                n += inside and tree.n_cells > 1
                start += 1
            while n:
                kept = 0
                for j in range(n):
                    i, node = rows[j], &tree.nodes[at[j]]
                    span = side_of(node, at[j], row(x, i)[node.axis] >= node.split)
                    out.at[i], rows[kept], at[kept] = span.first, i, span.node
                    kept += span.count > 1
                n = kept


def touching(Tree tree, Py_ssize_t cell):
    """The cells whose closed boxes touch that of `cell`, itself included."""
    cdef double[::1] box = np.empty(2 * tree.ndim)
    cdef const Node* node
    cdef Span span
    cdef Py_ssize_t k
    cdef bint right
    descend(tree, cell, 1, &box[0])
    found, pending = ([], [0]) if tree.n_cells > 1 else ([0], [])
    while pending:
        k = pending.pop()
        node = &tree.nodes[k]
        for right in range(2):
            if box[tree.ndim + node.axis] >= node.split if right else box[node.axis] <= node.split:
                span = side_of(node, k, right)
                if span.count > 1:
                    pending.append(span.node)
                else:
                    found.append(span.first)
    return np.array(found, np.intp)
