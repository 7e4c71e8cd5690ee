"""The k-d tree of the paper's appendix: one cell to each distinct point.

`_kernels/_split.pxd` divides one node. This file decides in which order, and on which thread.
"""

import numpy as np

from fiestas._kernels.threads import run_tasks, worth_starting

cimport cython
from libc.math cimport INFINITY, lgamma, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from fiestas._kernels._arrays cimport zeros
from fiestas._kernels._cloud cimport Cloud
from fiestas._kernels._pair cimport Pair, both, pair, plus, where_equal
from fiestas._kernels._split cimport COINCIDENT, N_FACTS, SLACK, TABLE_SIZE, Workspace, divide
from fiestas._kernels._support cimport data_of, has_avx512, prefetch, scratch

AVX512 = has_avx512()
NODE = np.dtype(
    [("split", "f8"), ("axis", "i4"), ("first", "i4"), ("n_left", "i4"), ("n_right", "i4")]
)

cdef enum:
    TASK_PAIRS = 16384  # pairs of coordinates in a subtree that is built in one go, in the cache
    LARGE = 32  # nodes of fewer points are divided in order of size
    NONE = -1

cdef double[TABLE_SIZE] LOG_FACTORIALS
LOG_FACTORIALS[:] = [lgamma(k + 1) for k in range(TABLE_SIZE)]


@cython.auto_pickle(False)
cdef class Tree:
    """The cells around a cloud's points. It is valid until the cloud's next tree is built."""

    def __init__(self, Cloud cloud, threads):
        if not cloud.size:
            raise ValueError("a tree needs at least one point")
        self.n_cells, self.ndim, self.threads, self.avx512 = cloud.size, cloud.ndim, threads, AVX512
        cdef Builder builder = Builder(cloud, self.avx512)
        cdef Py_ssize_t n = self.n_cells, n_pairs = builder.shared.n_pairs
        whole = 0, 0, n, zeros(2 * n_pairs).array
        if n * n_pairs <= TASK_PAIRS:
            builder.grow(*whole)
        else:
            run_tasks(builder.grow, [whole], worth_starting(threads, 2 * n * n_pairs // TASK_PAIRS))
        self.order, nodes = cloud.order[:n], builder.node_array
        if builder.coincident:
            self.starts, nodes = merge_coincident(nodes, builder.coincident)
            self.n_cells = len(self.starts) - 1
        self.adopt(nodes, cloud.box)

    cdef int adopt(self, nodes, box) except -1:
        self.node_array, self.box_array = nodes, box
        self.nodes, self.box = <Node*>data_of(nodes), <double*>data_of(box)
        return 0

    def __getstate__(self):
        arrays = self.order, self.starts, self.node_array, self.box_array
        return self.ndim, self.n_cells, self.threads, arrays

    def __setstate__(self, state):
        self.ndim, self.n_cells, self.threads, (self.order, self.starts, nodes, box) = state
        self.adopt(nodes, box)
        self.avx512 = AVX512  # of this machine, which need not be the one that built the tree


cdef merge_coincident(nodes, list coincident):
    """Renumber a tree of points as a tree of cells. Gives `Tree.starts` and the nodes."""
    begins, used = np.ones(len(nodes) + 1, bool), np.ones(len(nodes), bool)
    used[len(nodes) - 1] = False  # n points have n - 1 nodes
    for node, first, count in coincident:
        begins[first + 1:first + count] = used[node:node + count - 1] = False
    cell = np.cumsum(begins, dtype=np.int32) - 1
    nodes = nodes[used]
    middle = nodes["first"] + nodes["n_left"]
    nodes["first"] = cell[nodes["first"]]
    nodes["n_left"] = cell[middle] - nodes["first"]
    nodes["n_right"] = cell[middle + nodes["n_right"]] - cell[middle]
    return np.flatnonzero(begins), nodes


# A subtree that waits to be divided. It is filed under its first point, which no other shares.
cdef struct Job:
    int32_t node, count
    int32_t next  # in the list of its size


@cython.final
@cython.auto_pickle(False)
cdef class Builder:
    """The arrays of a tree under construction. Tasks write to disjoint parts of them."""

    cdef Workspace shared
    cdef Node* nodes
    cdef object node_array
    cdef list memory, coincident

    def __init__(self, Cloud cloud, bint avx512):
        self.memory = [cloud]  # which an interrupted build's threads may still be sorting
        self.coincident, self.node_array = [], np.empty(cloud.size, NODE)
        self.nodes = <Node*>data_of(self.node_array)
        cdef Py_ssize_t d, p, ndim = cloud.ndim
        cdef Workspace* w = &self.shared
        w.n_pairs, w.log_factorials, w.avx512 = len(cloud.columns), LOG_FACTORIALS, avx512
        w.order = <Py_ssize_t*>data_of(cloud.order)
        w.columns = <Pair**>scratch(self.memory, w.n_pairs * sizeof(Pair*))
        for p in range(w.n_pairs):
            w.columns[p] = <Pair*>data_of(cloud.columns[p])
        cdef const double* box = <double*>data_of(cloud.box)
        cdef double* width = <double*>scratch(self.memory, (ndim + 1) * sizeof(double))
        for d in range(ndim):
            width[d] = box[ndim + d] - box[d]
        width[ndim] = 1
        w.width = width

    def grow(self, Py_ssize_t root, Py_ssize_t first, Py_ssize_t count, above):
        """Build a small subtree, or divide a large one's root and return its sides as tasks.

        `above` is s_d, the number of splits of each axis on the way to the subtree.
        """
        if count == 1:
            return None
        cdef list memory = []
        cdef Workspace w = self.shared
        cdef Py_ssize_t n_counts = 2 * w.n_pairs * (1 + <Py_ssize_t>sqrt(count)) + SLACK
        w.facts = <Pair*>scratch(memory, N_FACTS * w.n_pairs * sizeof(Pair))
        w.counts = <int32_t*>scratch(memory, (n_counts + 2 * (count + SLACK)) * sizeof(int32_t))
        w.lefts, w.rights = w.counts + n_counts, w.counts + n_counts + count + SLACK
        cdef Pair* splits
        cdef Job* jobs
        if count * w.n_pairs <= TASK_PAIRS:
            splits = <Pair*>scratch(memory, count * w.n_pairs * sizeof(Pair))
            memcpy(splits, data_of(above), w.n_pairs * sizeof(Pair))
            jobs = <Job*>scratch(memory, count * sizeof(Job))
            jobs[0] = Job(root, count, NONE)
            with nogil:
                if w.n_pairs == 1:  # compiled apart, without the loops over axes
                    self.sweep(w, 1, first, jobs, splits)
                elif w.n_pairs == 2:
                    self.sweep(w, 2, first, jobs, splits)
                elif w.n_pairs == 3:
                    self.sweep(w, 3, first, jobs, splits)
                elif w.n_pairs == 4:
                    self.sweep(w, 4, first, jobs, splits)
                else:
                    self.sweep(w, w.n_pairs, first, jobs, splits)
            return None
        above = above.copy()
        splits = <Pair*>data_of(above)
        cdef Node* node = &self.nodes[root]
        with nogil:
            node.first = first
            divide(&w, node, count, splits)
        if node.axis == COINCIDENT:
            self.coincident.append((root, first, count))
            return None
        above[node.axis] += 1
        return [
            (root + node.n_left, first + node.n_left, node.n_right, above),
            (root + 1, first, node.n_left, above),
        ]

    cdef inline int sweep(
        self, Workspace w, Py_ssize_t n_pairs, Py_ssize_t first, Job* jobs, Pair* splits
    ) except -1 nogil:
        """Build the subtree of job 0, taking all nodes of one size together, largest first.

        Most nodes are tiny, and the processor foresees their loops only if the size repeats.
        """
        cdef int32_t[LARGE + 1] heads
        cdef Py_ssize_t size, left, right, p
        cdef Job job
        cdef Pair one
        cdef Node* node
        w.n_pairs = n_pairs
        for size in range(LARGE + 1):
            heads[size] = NONE
        enlist(heads, jobs, 0, jobs[0].node, jobs[0].count)
        for size in range(LARGE, 1, -1):
            while heads[size] != NONE:
                left = heads[size]
                job = jobs[left]
                heads[size] = job.next
                prefetch(jobs + job.next)
                for p in range(n_pairs):
                    prefetch(splits + job.next * n_pairs + p)
                    prefetch(w.columns[p] + first + job.next)
                prefetch(w.order + first + job.next)
                node = &self.nodes[job.node]
                node.first = first + left
                if size == 2:  # the commonest sizes are compiled apart, without loops
                    divide(&w, node, 2, splits + left * n_pairs)
                elif size == 3:
                    divide(&w, node, 3, splits + left * n_pairs)
                elif size == 4:
                    divide(&w, node, 4, splits + left * n_pairs)
                else:
                    divide(&w, node, job.count, splits + left * n_pairs)
                if node.axis == COINCIDENT:
                    with gil:
                        self.coincident.append((job.node, node.first, job.count))
                    continue
                if size == 2:
                    continue
                right = left + node.n_left
                for p in range(n_pairs):
                    one = where_equal(pair(2 * p, 2 * p + 1), both(node.axis), both(1))
                    splits[left * n_pairs + p] = plus(splits[left * n_pairs + p], one)
                    splits[right * n_pairs + p] = splits[left * n_pairs + p]
                enlist(heads, jobs, right, job.node + node.n_left, node.n_right)
                enlist(heads, jobs, left, job.node + 1, node.n_left)
        return 0


cdef inline void enlist(
    int32_t* heads, Job* jobs, Py_ssize_t slot, int32_t node, int32_t count
) noexcept nogil:
    cdef int32_t size = min(count, <int32_t>LARGE)
    jobs[slot] = Job(node, count, heads[size])
    heads[size] = slot


def extent(const double[:, :] points):
    """The smallest box that holds the points, NaN aside, as a lower corner and an upper."""
    result = np.empty((2, points.shape[1]))
    result[0], result[1] = INFINITY, -INFINITY
    cdef double[:, ::1] box = result
    cdef Py_ssize_t i, d
    with nogil:
        for i in range(points.shape[0]):
            for d in range(points.shape[1]):
                box[0, d] = min(box[0, d], points[i, d])
                box[1, d] = max(box[1, d], points[i, d])
    return result
