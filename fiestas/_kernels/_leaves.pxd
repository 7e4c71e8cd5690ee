"""Adding the value of each leaf that a block meets to the sums of the cells that touch it.

A loop over each mask's bits is mostly mispredicted branches. So sixteen cells at a time keep their
sums in registers, and every leaf that touches any of them adds its value or 0 to each.
"""

from libc.stdint cimport int32_t, uint8_t, uint64_t

from fiestas._kernels._blocks cimport Visits
from fiestas._kernels._pair cimport Pair, PairMask, both, lane, masked, pair, plus


cdef extern from "_leaves.h" nogil:
    const PairMask[256][4] LANES_OF_BYTE  # each bit of a byte, spread over a lane
    const uint64_t[256] BYTES_OF_BYTE  # each bit of a byte, as the lowest of a byte of its own

cdef enum:
    GROUP = 16
    RUN = 255  # leaves, which a byte can count


cdef inline void add_leaves(
    const Visits* leaves, const double* values, double* sums, int32_t* counts
) noexcept nogil:
    cdef double[RUN] own
    cdef uint8_t[4][RUN + 1] touching  # each group of cells
    cdef Py_ssize_t[4] sizes
    cdef Py_ssize_t i, g, first = 0
    cdef const uint64_t* masks
    cdef uint64_t mask
    while first < leaves.size:
        masks = leaves.masks + first
        for g in range(4):
            sizes[g] = 0
        for i in range(min(leaves.size - first, <Py_ssize_t>RUN)):
            own[i], mask = values[leaves.indices[first + i]], masks[i]
            for g in range(4):
                touching[g][sizes[g]] = i
                sizes[g] += mask >> GROUP * g & 0xFFFF != 0
        for g in range(4):
            add_to_group(
                touching[g], sizes[g], masks, GROUP * g, own, sums + GROUP * g, counts + GROUP * g
            )
        first += RUN


cdef inline void add_to_group(
    const uint8_t* leaves, Py_ssize_t n, const uint64_t* masks, Py_ssize_t shift,
    const double* values, double* sums, int32_t* counts,
) noexcept nogil:
    cdef Pair[8] own
    cdef Pair value
    cdef uint64_t low, high, low_counts = 0, high_counts = 0
    cdef Py_ssize_t i, j
    for j in range(8):
        own[j] = pair(sums[2 * j], sums[2 * j + 1])
    for i in range(n):
        value, low = both(values[leaves[i]]), masks[leaves[i]] >> shift
        low, high = low & 255, low >> 8 & 255
        for j in range(4):
            own[j] = plus(own[j], masked(value, LANES_OF_BYTE[low][j]))
            own[4 + j] = plus(own[4 + j], masked(value, LANES_OF_BYTE[high][j]))
        low_counts += BYTES_OF_BYTE[low]
        high_counts += BYTES_OF_BYTE[high]
    for j in range(8):
        sums[2 * j], sums[2 * j + 1] = lane(own[j], 0), lane(own[j], 1)
        counts[j] += low_counts >> 8 * j & 255
        counts[8 + j] += high_counts >> 8 * j & 255
