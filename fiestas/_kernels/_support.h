/* What all kernels share and Cython cannot say: inlining, hints, the processor's features.
 *
 * Each kernel is written for any processor. The tree's innermost loops also have twins for
 * AVX-512, in the header of the same name, which give the same bits. */
#ifndef FIESTAS_SUPPORT_H
#define FIESTAS_SUPPORT_H

#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__) && !defined(FIESTAS_PORTABLE)
#define GNU_C
#endif

#ifdef GNU_C
/* The kernels' small functions are cheap only when inlined, which compilers underrate. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
#define prefetch_line __builtin_prefetch
#define lowest_bit __builtin_ctzll
#else
#define prefetch_line(address) ((void)0)
static inline int lowest_bit(uint64_t mask) {
    uint64_t ones = ~mask & (mask - 1); /* below that bit, which are counted in ever wider fields */
    ones -= ones >> 1 & 0x5555555555555555u;
    ones = (ones & 0x3333333333333333u) + (ones >> 2 & 0x3333333333333333u);
    return (int)(((ones + (ones >> 4)) & 0x0f0f0f0f0f0f0f0fu) * 0x0101010101010101u >> 56);
}
#endif

/* Older compilers lack some of the intrinsics. */
#if defined(GNU_C) && defined(__x86_64__) && (__GNUC__ >= 8 || __clang_major__ >= 11)
#include <immintrin.h>
#define AVX512 __attribute__((target("avx512f,avx512dq,avx512bw,avx512vl,popcnt,bmi2")))
static inline int has_avx512(void) {
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("bmi2");
}
#else
static inline int has_avx512(void) { return 0; }
#endif

/* Described in _tree.pxd. */
typedef struct {
    double split;
    int32_t axis, first, n_left, n_right;
} Node;

#endif
