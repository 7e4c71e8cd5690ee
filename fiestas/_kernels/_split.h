/* AVX-512 twins of the passes over points in _split.pxd. A register holds four pairs. */
#include <float.h>
#include <stdlib.h>
#include <string.h>

#include "_pair.h"

static const uint64_t ONE_IN_BYTE[8] = {1ull,       1ull << 8,  1ull << 16, 1ull << 24,
                                        1ull << 32, 1ull << 40, 1ull << 48, 1ull << 56};

#ifdef AVX512

/* The lanes that hold the first n of four pairs. */
AVX512 static inline __mmask8 first_pairs(ptrdiff_t n) {
    return (__mmask8)_bzhi_u32(255, n < 4 ? 2 * n : 8);
}

AVX512 static inline __m512d places(__m512d x, __m512d low, __m512d scale, ptrdiff_t bins) {
    return _mm512_min_pd((x - low) * scale, _mm512_set1_pd(bins - 1));
}

/* Fewer than 256 points are counted in the bytes of a register, eight bins at a time. */
AVX512 static inline void count_few(const Pair *x, ptrdiff_t n, ptrdiff_t bins, __m512d low,
                                    __m512d scale, int32_t *counts) {
    for (ptrdiff_t b = 0; b < bins; b += 8) {
        __m512i bytes = _mm512_setzero_si512();
        for (ptrdiff_t i = 0; i < n; i += 4) {
            __mmask8 k = first_pairs(n - i);
            __m512i bin = _mm512_cvttpd_epi64(
                places(_mm512_mask_loadu_pd(low, k, x + i), low, scale, bins));
            __m512i shift = _mm512_slli_epi64(bin - _mm512_set1_epi64(b), 3);
            bytes = _mm512_add_epi8(bytes, _mm512_maskz_sllv_epi64(k, _mm512_set1_epi64(1), shift));
        }
        __m256i half =
            _mm256_add_epi8(_mm512_castsi512_si256(bytes), _mm512_extracti64x4_epi64(bytes, 1));
        __m128i sum = _mm_add_epi8(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
        sum = _mm_unpacklo_epi8(sum, _mm_srli_si128(sum, 8));
        _mm256_storeu_si256((__m256i *)(counts + 2 * b), _mm256_cvtepu8_epi32(sum));
        _mm256_storeu_si256((__m256i *)(counts + 2 * b + 8),
                            _mm256_cvtepu8_epi32(_mm_srli_si128(sum, 8)));
    }
}

AVX512 static inline void count_many(const Pair *x, ptrdiff_t n, ptrdiff_t bins, __m512d low,
                                     __m512d scale, int32_t *counts) {
    enum { TILE = 128 };
    int32_t *slots[2 * TILE];
    __m512i bases = _mm512_broadcast_i64x2(_mm_set_epi64x((int64_t)(counts + 1), (int64_t)counts));
    memset(counts, 0, 2 * bins * sizeof *counts);
    for (ptrdiff_t size; n > 0; x += size, n -= size) {
        size = n < TILE ? n : TILE;
        for (ptrdiff_t i = 0; i < size; i += 4) {
            __m512d v = _mm512_mask_loadu_pd(low, first_pairs(size - i), x + i);
            __m512i bin = _mm512_cvttpd_epi64(places(v, low, scale, bins));
            _mm512_storeu_si512(slots + 2 * i, bases + _mm512_slli_epi64(bin, 3));
        }
#pragma GCC unroll 8
        for (ptrdiff_t i = 0; i < 2 * size; i++) ++*slots[i];
    }
}

/* Twin of `histogram`, for n >= 4. It may write up to 14 counts beyond the last. */
AVX512 static inline void histogram_avx512(const Pair *x, ptrdiff_t n, ptrdiff_t bins, Pair *range,
                                           int32_t *counts) {
    __m512d low = _mm512_loadu_pd(x + n - 4), high = low;
    for (ptrdiff_t i = 0; i < n - 4; i += 8) {
        __m512d u = _mm512_loadu_pd(x + i), v = _mm512_loadu_pd(x + (i + 8 < n ? i + 4 : i));
        low = _mm512_min_pd(low, _mm512_min_pd(u, v));
        high = _mm512_max_pd(high, _mm512_max_pd(u, v));
    }
    low = _mm512_min_pd(low, _mm512_shuffle_f64x2(low, low, 0x4e));
    low = _mm512_min_pd(low, _mm512_shuffle_f64x2(low, low, 0xb1));
    high = _mm512_max_pd(high, _mm512_shuffle_f64x2(high, high, 0x4e));
    high = _mm512_max_pd(high, _mm512_shuffle_f64x2(high, high, 0xb1));
    range[0] = _mm512_castpd512_pd128(low);
    range[1] = _mm512_castpd512_pd128(high);
    range[2] = pair_min(both(bins) / (range[1] - range[0]), both(DBL_MAX));
    if (n < 256)
        count_few(x, n, bins, low, _mm512_broadcast_f64x2(range[2]), counts);
    else
        count_many(x, n, bins, low, _mm512_broadcast_f64x2(range[2]), counts);
}

/* Twin of `sort_sides`. It may write up to eight items beyond the end of each list. */
AVX512 static inline ptrdiff_t sort_sides_avx512(const Pair *x, ptrdiff_t n, ptrdiff_t odd,
                                                 double low, double scale, double limit,
                                                 int32_t *lefts, int32_t *rights, double *gap) {
    __m512i along = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14) + _mm512_set1_epi64(odd);
    __m256i index = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m512d last = _mm512_set1_pd(low), first = _mm512_set1_pd(DBL_MAX);
    ptrdiff_t n_left = 0;
    for (ptrdiff_t i = 0; i < n; i += 8) {
        unsigned size = n - i < 8 ? n - i : 8, lanes = _bzhi_u32(65535, 2 * size);
        __mmask8 valid = _bzhi_u32(255, size);
        __m512d v = _mm512_permutex2var_pd(_mm512_maskz_loadu_pd(lanes, x + i), along,
                                           _mm512_maskz_loadu_pd(lanes >> 8, x + i + 4));
        __mmask8 left = _mm512_mask_cmp_pd_mask(valid, (v - low) * scale, _mm512_set1_pd(limit),
                                                _CMP_LT_OQ);
        __mmask8 right = _kxor_mask8(valid, left);
        last = _mm512_mask_max_pd(last, left, last, v);
        first = _mm512_mask_min_pd(first, right, first, v);
        _mm256_storeu_si256((__m256i *)(lefts + n_left),
                            _mm256_mask_compress_epi32(index, left, index));
        _mm256_storeu_si256((__m256i *)(rights + i - n_left),
                            _mm256_mask_compress_epi32(index, right, index));
        n_left += __builtin_popcount(left);
        index = _mm256_add_epi32(index, _mm256_set1_epi32(8));
    }
    gap[0] = _mm512_reduce_max_pd(last);
    gap[1] = _mm512_reduce_min_pd(first);
    return n_left;
}

#else
#define histogram_avx512(...) abort()
#define sort_sides_avx512(...) (abort(), 0)
#endif
