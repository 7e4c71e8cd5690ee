/* Two doubles in one register, which every 64-bit processor offers; in standard C, a struct. */
#ifndef FIESTAS_PAIR_H
#define FIESTAS_PAIR_H

#include <string.h>

#include "_support.h"

#ifdef GNU_C
typedef double Pair __attribute__((vector_size(16)));
typedef int64_t PairMask __attribute__((vector_size(16)));
static inline Pair pair(double a, double b) { return (Pair){a, b}; }
static inline double lane(Pair a, int i) { return a[i]; }
static inline Pair masked(Pair a, PairMask mask) { return (Pair)((PairMask)a & mask); }
#define LANEWISE(a, op, b) (a op b)
#define WHERE(a, op, b, value) masked(value, (PairMask)(a op b))
#else
typedef struct {
    double lanes[2];
} Pair;
typedef struct {
    int64_t first, second;
} PairMask;
static inline Pair pair(double a, double b) { return (Pair){{a, b}}; }
static inline double lane(Pair a, int i) { return a.lanes[i]; }
static inline Pair masked(Pair a, PairMask mask) {
    PairMask bits;
    memcpy(&bits, &a, sizeof a);
    bits.first &= mask.first;
    bits.second &= mask.second;
    memcpy(&a, &bits, sizeof a);
    return a;
}
#define LANEWISE(a, op, b) pair(lane(a, 0) op lane(b, 0), lane(a, 1) op lane(b, 1))
#define WHERE(a, op, b, value) \
    masked(value, (PairMask){-(lane(a, 0) op lane(b, 0)), -(lane(a, 1) op lane(b, 1))})
#endif

static inline Pair both(double a) { return pair(a, a); }
static inline Pair plus(Pair a, Pair b) { return LANEWISE(a, +, b); }
static inline Pair minus(Pair a, Pair b) { return LANEWISE(a, -, b); }
static inline Pair product(Pair a, Pair b) { return LANEWISE(a, *, b); }
static inline Pair quotient(Pair a, Pair b) { return LANEWISE(a, /, b); }
static inline Pair where_equal(Pair a, Pair b, Pair value) { return WHERE(a, ==, b, value); }
static inline Pair where_less(Pair a, Pair b, Pair value) { return WHERE(a, <, b, value); }

#if defined(GNU_C) && defined(__x86_64__)
#include <emmintrin.h>
static inline Pair pair_min(Pair a, Pair b) { return _mm_min_pd(a, b); }
static inline Pair pair_max(Pair a, Pair b) { return _mm_max_pd(a, b); }
static inline void truncate_pair(Pair a, int32_t *out) {
    _mm_storel_epi64((__m128i *)out, _mm_cvttpd_epi32(a));
}
#else
static inline double lower_of(double a, double b) { return a < b ? a : b; }
static inline double higher_of(double a, double b) { return a > b ? a : b; }
static inline Pair pair_min(Pair a, Pair b) {
    return pair(lower_of(lane(a, 0), lane(b, 0)), lower_of(lane(a, 1), lane(b, 1)));
}
static inline Pair pair_max(Pair a, Pair b) {
    return pair(higher_of(lane(a, 0), lane(b, 0)), higher_of(lane(a, 1), lane(b, 1)));
}
static inline void truncate_pair(Pair a, int32_t *out) {
    out[0] = (int32_t)lane(a, 0);
    out[1] = (int32_t)lane(a, 1);
}
#endif

#endif
