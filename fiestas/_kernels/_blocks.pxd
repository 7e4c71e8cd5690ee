"""Blocks: subtrees of at most 64 cells that search the tree together, a bit of a mask to each."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY
from libc.stdint cimport UINT64_MAX, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from fiestas._kernels._pair cimport Pair, both, lane, pair_max, pair_min
from fiestas._kernels._support cimport prefetch
from fiestas._tree cimport Node, Span, Tree, descend


cdef extern from "_blocks.h" nogil:
    enum:
        BLOCK
        ROOM  # for a block's splits and its two faces on one axis, and padding
        ROUND  # the most nodes to open at a time
        BUCKETS  # equal parts of a block's width, by which planes are looked up

    # The planes that bound a block's cells along one axis.
    ctypedef struct Ruler:
        double[ROOM] at  # ascending, and then infinite
        uint64_t[ROOM] begun  # [r]: the cells that begin at one of the first r planes
        uint64_t[ROOM] unended  # [r]: the cells that end at none of the first r planes
        # The same planes unsorted, with the cells that lie wholly below and wholly above each.
        double[ROOM] unsorted
        uint64_t[ROOM] below, above
        double scale  # buckets to a unit of length
        uint8_t[2 * BUCKETS + 8] before  # [b]: the planes in the first b buckets; then padding

    # Nodes or cells, each with the block's cells that touch it.
    ctypedef struct Visits:
        uint64_t* masks
        int32_t* indices
        Py_ssize_t size

    void rank_avx512(const double*, Py_ssize_t, int64_t*)
    void open_nodes_avx512(
        const Ruler*, Py_ssize_t, const Node*, Py_ssize_t, Py_ssize_t, Visits*, Visits*
    )
    void add_leaves_avx512(const Visits*, const double*, double*, int32_t*)


cdef struct Block:
    Span span
    double* box
    Ruler* rulers  # one to an axis
    Py_ssize_t* sizes  # the planes in each
    Py_ssize_t longest  # the most planes in any


# A node on its way through `open_nodes`.
cdef struct Opening:
    const Ruler* ruler
    double split
    Py_ssize_t bucket
    uint64_t left, right
    int32_t index, first, n_left, n_right


cdef inline bint next_block(
    Block* block, Tree tree, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Find the first block that begins in a range of cells, if there is one."""
    while start < stop:
        block.span = descend(tree, start, BLOCK, block.box)
        if block.span.first == start:
            return True
        start = block.span.first + block.span.count
    return False


cdef inline void mark_rulers(Block* block, Tree tree) noexcept nogil:
    cdef Py_ssize_t d, k, offset, ndim = tree.ndim
    cdef const Node* node
    for d in range(ndim):
        block.sizes[d] = 0
        add_plane(block, d, block.box[d], 0, UINT64_MAX)
        add_plane(block, d, block.box[ndim + d], UINT64_MAX, 0)
    for k in range(block.span.node, block.span.node + block.span.count - 1):
        node = &tree.nodes[k]
        offset = node.first - block.span.first
        add_plane(
            block,
            node.axis,
            node.split,
            bits(offset, node.n_left),
            bits(offset + node.n_left, node.n_right),
        )
    block.longest = 0
    for d in range(ndim):
        block.longest = max(block.longest, block.sizes[d])
    for d in range(ndim):
        sort_planes(&block.rulers[d], block.sizes[d], block.longest, tree.avx512)
        index_planes(&block.rulers[d], block.sizes[d])


cdef inline uint64_t bits(Py_ssize_t first, Py_ssize_t count) noexcept nogil:
    return (UINT64_MAX >> (BLOCK - count)) << first


cdef inline void add_plane(
    Block* block, Py_ssize_t axis, double at, uint64_t below, uint64_t above
) noexcept nogil:
    cdef Ruler* ruler = &block.rulers[axis]
    cdef Py_ssize_t k = block.sizes[axis]
    ruler.unsorted[k], ruler.below[k], ruler.above[k], block.sizes[axis] = at, below, above, k + 1


cdef inline void sort_planes(
    Ruler* ruler, Py_ssize_t size, Py_ssize_t longest, bint avx512
) noexcept nogil:
    """Put each plane in the place of its rank. Equal planes pool their cells in one place."""
    cdef int64_t[ROOM] ranks
    cdef Py_ssize_t k, r
    cdef double at = -INFINITY
    cdef uint64_t unended = UINT64_MAX, begun = UINT64_MAX
    if avx512:
        rank_avx512(ruler.unsorted, size, ranks)
    else:
        rank(ruler.unsorted, size, ranks)
    for r in range(size + 1):
        ruler.at[r], ruler.begun[r], ruler.unended[r] = at, begun, unended
    for k in range(size):
        r = ranks[k]
        ruler.at[r] = ruler.unsorted[k]
        ruler.unended[r + 1] &= ~ruler.below[k]
        ruler.begun[r] &= ~ruler.above[k]
    for r in range(size):
        at = max(at, ruler.at[r])
        unended &= ruler.unended[r + 1]
        begun &= ruler.begun[size - r - 1]
        ruler.at[r], ruler.unended[r + 1], ruler.begun[size - r - 1] = at, unended, begun
    for r in range(size, ROOM if longest >= 32 else (longest | 15) + 1):
        ruler.at[r] = INFINITY


cdef inline void rank(const double* values, Py_ssize_t n, int64_t* ranks) noexcept nogil:
    """For each value, how many are below it. On so few, this beats a sort's branches."""
    cdef double[ROOM] counts  # which compilers vectorise, unlike integers
    cdef Py_ssize_t j, k
    for j in range(n):
        counts[j] = 0
    for k in range(n):
        for j in range(n):
            counts[j] += 1.0 if values[k] < values[j] else 0.0
    for j in range(n):
        ranks[j] = <int64_t>counts[j]


cdef inline void index_planes(Ruler* ruler, Py_ssize_t size) noexcept nogil:
    """Fill in `before`. Rounding cannot mislead, since `bucket` never falls as x rises."""
    cdef Py_ssize_t r
    ruler.scale = min(BUCKETS / (ruler.at[size - 1] - ruler.at[0]), DBL_MAX)
    ruler.before[0] = 0
    for r in range(size):  # a fixed length is a few stores, with no branch
        memset(&ruler.before[bucket(ruler, ruler.at[r]) + 1], r + 1, BUCKETS)


cdef inline Py_ssize_t bucket(const Ruler* ruler, double x) noexcept nogil:
    cdef Pair place = both((x - ruler.at[0]) * ruler.scale)  # as a pair, clamped without branches
    return <Py_ssize_t>lane(pair_min(pair_max(place, both(0)), both(BUCKETS)), 0)


cdef inline (uint64_t, uint64_t) reach(
    const Ruler* ruler, Py_ssize_t b, double split, uint64_t mask
) noexcept nogil:
    """The cells of `mask` that touch the left side of a split in bucket b, and the right side."""
    cdef Py_ssize_t r = ruler.before[b]
    r += ruler.at[r] < split
    while ruler.at[r] < split:  # seldom do planes share a bucket
        r += 1
    return mask & ruler.begun[r + (ruler.at[r] <= split)], mask & ruler.unended[r]


cdef inline void open_nodes(
    const Ruler* rulers, const Node* nodes, Py_ssize_t head, Py_ssize_t stop,
    Visits* queue, Visits* leaves,
) noexcept nogil:
    """Of a range of the queue's nodes, add each side that the block touches to its list.

    Three short loops rather than one long, so that many nodes are under way at once.
    """
    cdef Visits inner = queue[0], outer = leaves[0]
    cdef Opening[ROUND] openings
    cdef Opening* o
    cdef const Node* node
    cdef Py_ssize_t i, k
    cdef uint64_t left, right
    cdef int32_t first, n_left, n_right
    for i in range(stop - head):
        o, node = &openings[i], &nodes[inner.indices[head + i]]
        o.ruler, o.split = &rulers[node.axis], node.split
        o.index, o.first = inner.indices[head + i], node.first
        o.n_left, o.n_right = node.n_left, node.n_right
        o.bucket = bucket(o.ruler, o.split)
        prefetch(node + node.n_left)
    for i in range(stop - head):
        o = &openings[i]
        o.left, o.right = reach(o.ruler, o.bucket, o.split, inner.masks[head + i])
    for i in range(stop - head):
        k, left, right = openings[i].index, openings[i].left, openings[i].right
        first, n_left, n_right = openings[i].first, openings[i].n_left, openings[i].n_right
        append_if(&inner, left, k + 1, n_left > 1)
        append_if(&outer, left, first, n_left <= 1)
        append_if(&inner, right, k + n_left, n_right > 1)
        append_if(&outer, right, first + n_left, n_right <= 1)
    queue.size, leaves.size = inner.size, outer.size


cdef inline void append_if(Visits* visits, uint64_t mask, int32_t index, bint fits) noexcept nogil:
    """Writing in any case costs less than a branch."""
    visits.masks[visits.size], visits.indices[visits.size] = mask, index
    visits.size += (mask != 0) & fits
