"""Pairs of doubles, with arithmetic lane by lane."""

from libc.stdint cimport int32_t


cdef extern from "_pair.h" nogil:
    ctypedef struct Pair:
        pass
    ctypedef struct PairMask:  # all ones or none in each lane
        pass
    Pair masked(Pair, PairMask)
    Pair pair(double, double)
    Pair both(double)
    double lane(Pair, int)
    Pair plus(Pair, Pair)
    Pair minus(Pair, Pair)
    Pair product(Pair, Pair)
    Pair quotient(Pair, Pair)
    Pair pair_min(Pair, Pair)
    Pair pair_max(Pair, Pair)
    # The third argument in the lanes where the first two compare so, and 0 in the others.
    Pair where_equal(Pair, Pair, Pair)
    Pair where_less(Pair, Pair, Pair)
    void truncate_pair(Pair, int32_t*)
