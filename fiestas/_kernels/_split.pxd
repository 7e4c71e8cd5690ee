"""How one node is divided: the appendix of the paper. Axes are handled two at a time."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int32_t, uint64_t

from fiestas._kernels._pair cimport (
    Pair, both, lane, minus, pair, pair_max, pair_min, plus, product, quotient, truncate_pair,
    where_equal, where_less,
)
from fiestas._kernels._support cimport likely
from fiestas._tree cimport Node


cdef extern from "_split.h" nogil:
    const uint64_t[8] ONE_IN_BYTE
    void histogram_avx512(const Pair*, Py_ssize_t, Py_ssize_t, Pair*, int32_t*)
    Py_ssize_t sort_sides_avx512(
        const Pair*, Py_ssize_t, Py_ssize_t, double, double, double, int32_t*, int32_t*, double*
    )

cdef enum:
    COINCIDENT = -1  # in place of an axis: the node's points are all the same
    TABLE_SIZE = 1024
    FEW = 8  # points, for which wide vectors do not pay
    TILE = 128  # points whose bins are found before any is counted
    SLACK = 16  # items beyond the end of a list, which whole vectors may overwrite

cdef enum:  # the pairs that describe two axes of the node at hand
    LOW, HIGH
    SCALE  # bins to a unit of length
    SCORE  # L'
    N_FACTS


cdef struct Workspace:
    # The points, which are moved into tree order. Axes 2 p and 2 p + 1 of point i are
    # columns[p][i].
    Pair** columns
    Py_ssize_t n_pairs
    Py_ssize_t* order  # moves with the points
    const double* width  # of the domain, on each axis
    const double* log_factorials  # TABLE_SIZE of them
    bint avx512
    # Of the node at hand:
    Pair* facts  # N_FACTS for each pair of axes
    int32_t* counts  # bin b of axis 2 p + k is counts[2 * (p * bins + b) + k]
    int32_t* lefts  # the points that go to each side, ascending
    int32_t* rights


cdef inline void divide(const Workspace* w, Node* node, Py_ssize_t n, Pair* splits) noexcept nogil:
    """Fill in a node, given its first point, its n points, and s_d, the splits above it."""
    cdef Py_ssize_t bins = 1 + <Py_ssize_t>sqrt(n)
    score_axes(w, node.first, n, bins, splits)
    node.axis = choose_axis(w)
    if node.axis == COINCIDENT:
        return
    if n == 2:
        separate_two(w, node)
    else:
        partition(w, node, n, choose_cut(w, node.axis, n, bins))


cdef inline void score_axes(
    const Workspace* w, Py_ssize_t first, Py_ssize_t n, Py_ssize_t bins, const Pair* splits
) noexcept nogil:
    """Find each axis's range, histogram and L', leaving out the terms that all axes share:

        L'_d = s_d - sum over bins b of ln(n_bd!)
    """
    cdef Py_ssize_t p, b
    cdef const Pair* x
    cdef Pair* facts
    cdef int32_t* counts
    cdef Pair score
    for p in range(w.n_pairs):
        x, facts, score = w.columns[p] + first, w.facts + N_FACTS * p, splits[p]
        if n <= 3:  # so few points fill their two bins equally well on every axis
            find_range(x, n, bins, facts)
        else:
            counts = w.counts + 2 * p * bins
            if w.avx512 and n > FEW:
                histogram_avx512(x, n, bins, facts, counts)
            else:
                histogram(x, n, bins, facts, counts)
            for b in range(bins):
                score = minus(score, log_factorials(w, counts + 2 * b, n))
        # An axis on which the points coincide cannot be split.
        facts[SCORE] = plus(score, where_equal(facts[LOW], facts[HIGH], both(INFINITY)))


cdef inline Py_ssize_t choose_axis(const Workspace* w) noexcept nogil:
    """The axis of least L'; in a tie, the one that the points spread over most."""
    cdef Py_ssize_t p
    cdef double least
    cdef Pair scores = both(INFINITY), widest = both(-1), axes = pair(0, 1), best = axes, spread
    cdef const Pair* facts
    for p in range(w.n_pairs):
        scores = pair_min(scores, w.facts[N_FACTS * p + SCORE])
    least = min(lane(scores, 0), lane(scores, 1)) + 1e-9  # rounding must not break a tie
    if least == INFINITY:
        return COINCIDENT
    for p in range(w.n_pairs):  # the best even axis, and the best odd one
        facts = w.facts + N_FACTS * p
        spread = quotient(minus(facts[HIGH], facts[LOW]), (<const Pair*>w.width)[p])
        # An axis that does not tie for the least score drops below any that does.
        spread = minus(spread, where_less(both(least), facts[SCORE], both(2)))
        best = pair_max(best, where_less(widest, spread, axes))
        widest, axes = pair_max(widest, spread), plus(axes, both(2))
    if w.n_pairs == 1:
        return lane(widest, 1) > lane(widest, 0)
    best = plus(best, where_less(widest, pair(lane(widest, 1), lane(widest, 0)), axes))
    return <Py_ssize_t>min(lane(best, 0), lane(best, 1))


cdef inline Py_ssize_t choose_cut(
    const Workspace* w, Py_ssize_t axis, Py_ssize_t n, Py_ssize_t bins
) noexcept nogil:
    """A number of bins on the left that brings it closest to half of the points; in a tie, less."""
    cdef const int32_t* counts = w.counts + (axis & ~1) * bins + (axis & 1)
    cdef Py_ssize_t b, below = 0, cut = 1
    for b in range(1, bins - 1):
        below += counts[2 * b - 2]
        cut += 2 * below + counts[2 * b] < n
    return cut


cdef inline void partition(
    const Workspace* w, Node* node, Py_ssize_t n, Py_ssize_t cut
) noexcept nogil:
    """Move the points of the first `cut` bins to the left, and split midway across the gap."""
    cdef Py_ssize_t axis = node.axis, first = node.first, n_left, k
    cdef const Pair* column = w.columns[axis >> 1] + first
    cdef double low = fact(w, LOW, axis), scale = fact(w, SCALE, axis)
    # The highest point goes to the right even if a subnormal range has capped the scale.
    cdef double limit = min(<double>cut, (fact(w, HIGH, axis) - low) * scale)
    cdef double[2] gap
    if w.avx512 and n > FEW:
        n_left = sort_sides_avx512(column, n, axis & 1, low, scale, limit, w.lefts, w.rights, gap)
    else:
        n_left = sort_sides(column, n, axis & 1, low, scale, limit, w.lefts, w.rights, gap)
    node.split, node.n_left, node.n_right = midway(gap[0], gap[1]), n_left, n - n_left
    w.rights[n - n_left], k = n, 0
    while w.rights[k] < n_left:
        swap(w, first + w.rights[k], first + w.lefts[n_left - 1 - k])
        k += 1


cdef inline void separate_two(const Workspace* w, Node* node) noexcept nogil:
    """`partition` for two points, a third of all nodes."""
    cdef Py_ssize_t axis = node.axis, first = node.first
    cdef const double* x = <double*>(w.columns[axis >> 1] + first) + (axis & 1)
    node.split, node.n_left, node.n_right = midway(fact(w, LOW, axis), fact(w, HIGH, axis)), 1, 1
    swap(w, first, first + (x[0] > x[2]))


cdef inline void swap(const Workspace* w, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t p
    cdef Pair* x
    w.order[i], w.order[j] = w.order[j], w.order[i]
    for p in range(w.n_pairs):
        x = w.columns[p]
        x[i], x[j] = x[j], x[i]


cdef inline void find_range(
    const Pair* x, Py_ssize_t n, Py_ssize_t bins, Pair* facts
) noexcept nogil:
    cdef Pair low = x[n >> 1], high = low
    cdef Py_ssize_t i
    for i in range(n >> 1):  # from both ends, which halves the wait for each minimum
        low = pair_min(low, pair_min(x[i], x[n - 1 - i]))
        high = pair_max(high, pair_max(x[i], x[n - 1 - i]))
    facts[LOW], facts[HIGH] = low, high
    if n > 2:  # two points need no bins
        facts[SCALE] = pair_min(quotient(both(bins), minus(high, low)), both(DBL_MAX))


cdef inline void histogram(
    const Pair* x, Py_ssize_t n, Py_ssize_t bins, Pair* facts, int32_t* counts
) noexcept nogil:
    """Count the points in equal bins across their own range."""
    find_range(x, n, bins, facts)
    if bins <= 8:
        count_few(x, n, bins, facts[LOW], facts[SCALE], counts)
    else:
        count_many(x, n, bins, facts[LOW], facts[SCALE], counts)


cdef inline void count_few(
    const Pair* x, Py_ssize_t n, Py_ssize_t bins, Pair low, Pair scale, int32_t* counts
) noexcept nogil:
    """Count in the bytes of a register: in memory, each count would wait for the last."""
    cdef Pair place, last = both(bins - 1)
    cdef uint64_t even = 0, odd = 0
    cdef Py_ssize_t i
    for i in range(n):
        place = pair_min(product(minus(x[i], low), scale), last)
        even += ONE_IN_BYTE[<Py_ssize_t>lane(place, 0)]
        odd += ONE_IN_BYTE[<Py_ssize_t>lane(place, 1)]
    for i in range(bins):
        counts[2 * i], counts[2 * i + 1] = even & 255, odd & 255
        even, odd = even >> 8, odd >> 8


cdef inline void count_many(
    const Pair* x, Py_ssize_t n, Py_ssize_t bins, Pair low, Pair scale, int32_t* counts
) noexcept nogil:
    cdef int32_t[2 * TILE] places
    cdef Pair last = both(bins - 1)
    cdef Py_ssize_t i, size
    for i in range(2 * bins):
        counts[i] = 0
    while n:
        size = min(n, <Py_ssize_t>TILE)
        for i in range(size):
            truncate_pair(pair_min(product(minus(x[i], low), scale), last), &places[2 * i])
        for i in range(size):
            counts[2 * <Py_ssize_t>places[2 * i]] += 1
            counts[2 * <Py_ssize_t>places[2 * i + 1] + 1] += 1
        x, n = x + size, n - size


cdef inline Py_ssize_t sort_sides(
    const Pair* x, Py_ssize_t n, Py_ssize_t odd, double low, double scale, double limit,
    int32_t* lefts, int32_t* rights, double* gap,
) noexcept nogil:
    """List the points of each side, find the gap between them, and count those on the left."""
    cdef const double* along = <const double*>x + odd
    cdef Pair ends = both(-INFINITY)  # the left side's last coordinate, and minus the right's first
    cdef Pair[2] only = [pair(-INFINITY, 0), pair(0, -INFINITY)]
    cdef Py_ssize_t i, left, n_left = 0
    for i in range(n):
        left = (along[2 * i] - low) * scale < limit
        ends = pair_max(ends, plus(product(both(along[2 * i]), pair(1, -1)), only[left]))
        lefts[n_left] = rights[i - n_left] = i
        n_left += left
    gap[0], gap[1] = lane(ends, 0), -lane(ends, 1)
    return n_left


cdef inline double fact(const Workspace* w, int which, Py_ssize_t axis) noexcept nogil:
    return (<const double*>(w.facts + N_FACTS * (axis >> 1) + which))[axis & 1]


cdef inline double midway(double low, double high) noexcept nogil:
    """A number above `low` and not above `high`; never -0.0."""
    cdef double middle = 0.5 * low + 0.5 * high
    return (middle if low < middle <= high else high) + 0.0


cdef inline Pair log_factorials(
    const Workspace* w, const int32_t* counts, Py_ssize_t total
) noexcept nogil:
    if likely(total < TABLE_SIZE):
        return pair(w.log_factorials[counts[0]], w.log_factorials[counts[1]])
    return pair(log_factorial(w, counts[0]), log_factorial(w, counts[1]))


cdef inline double log_factorial(const Workspace* w, Py_ssize_t n) noexcept nogil:
    if n < TABLE_SIZE:
        return w.log_factorials[n]
    return n * log(n) - n + 0.5 * log(6.283185307179586 * n) + 1 / (12.0 * n)
