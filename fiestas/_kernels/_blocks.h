/* AVX-512 twins of the loops in _blocks.pxd, and the types that they share with it. */
#include <stdlib.h>
#include <string.h>

#include "_support.h"

enum { BLOCK = 64, ROOM = 80, ROUND = 256, BUCKETS = 128 };

typedef struct {
    double at[ROOM], unsorted[ROOM];
    uint64_t begun[ROOM], unended[ROOM], below[ROOM], above[ROOM];
    double scale;
    uint8_t before[2 * BUCKETS + 8];
} Ruler;

typedef struct {
    uint64_t *masks;
    int32_t *indices;
    ptrdiff_t size;
} Visits;

#ifdef AVX512

/* Twin of `rank`. It reads and writes up to a multiple of eight. */
AVX512 static inline void rank_avx512(const double *values, ptrdiff_t n, int64_t *ranks) {
    for (ptrdiff_t j = 0; j < n; j += 8) {
        __m512d eight = _mm512_loadu_pd(values + j);
        __m512i count = _mm512_setzero_si512();
        for (ptrdiff_t k = 0; k < n; k++) {
            __mmask8 above = _mm512_cmp_pd_mask(eight, _mm512_set1_pd(values[k]), _CMP_GT_OQ);
            count = _mm512_mask_add_epi64(count, above, count, _mm512_set1_epi64(1));
        }
        _mm512_storeu_si512(ranks + j, count);
    }
}

AVX512 static inline void append(Visits *list, __mmask8 kept, __m512i masks, __m512i indices) {
    __m256i low = _mm512_castsi512_si256(indices);
    _mm512_storeu_si512(list->masks + list->size, _mm512_mask_compress_epi64(masks, kept, masks));
    _mm256_storeu_si256((__m256i *)(list->indices + list->size),
                        _mm256_mask_compress_epi32(low, kept, low));
    list->size += __builtin_popcount(kept);
}

/* Twin of `open_nodes`. It may write up to eight items beyond the end of each list. */
AVX512 static inline void open_nodes_avx512(const Ruler *rulers, ptrdiff_t longest,
                                            const Node *nodes, ptrdiff_t head, ptrdiff_t stop,
                                            Visits *queue, Visits *leaves) {
    uint64_t masks[2 * ROUND + 8];
    __m128i facts[ROUND + 4]; /* of each node: its index, first, n_left and n_right */
    double splits[ROUND];
    const double *windows[ROUND]; /* the sixteen planes among which the split falls */
    Visits inner = *queue, outer = *leaves;
    ptrdiff_t n = stop - head;
    /* Three short loops rather than one long, so that many nodes are under way at once. */
    for (ptrdiff_t i = 0; i < n; i++) {
        int32_t k = inner.indices[head + i];
        const Node *node = nodes + k;
        const double *at = rulers[node->axis].at;
        double split = splits[i] = node->split;
        size_t r = 0;
        if (longest >= 16) {
            r = at[15] < split;
            if (longest >= 32) r += (at[31] < split) + (at[47] < split) + (at[63] < split);
        }
        windows[i] = at + 16 * r;
        facts[i] = _mm_insert_epi32(_mm_loadu_si128((const __m128i *)&node->axis), k, 0);
        __builtin_prefetch(node + node->n_left);
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        __m512d split = _mm512_set1_pd(splits[i]);
        const double *at = windows[i];
        at += __builtin_popcountll(_cvtmask16_u32(
            _mm512_kunpackb(_mm512_cmp_pd_mask(split, _mm512_loadu_pd(at + 8), _CMP_GT_OQ),
                            _mm512_cmp_pd_mask(split, _mm512_loadu_pd(at), _CMP_GT_OQ))));
        const uint64_t *begun = (const uint64_t *)((const char *)at + offsetof(Ruler, begun));
        const uint64_t *unended = (const uint64_t *)((const char *)at + offsetof(Ruler, unended));
        uint64_t mask = inner.masks[head + i], left = begun[0], if_equal = begun[1];
        masks[2 * i] = mask & (*at <= splits[i] ? if_equal : left);
        masks[2 * i + 1] = mask & *unended;
    }
    memset(masks + 2 * n, 0, 8 * sizeof *masks);
    memset(facts + n, 0, 4 * sizeof *facts);
    const __m512i one = _mm512_set1_epi32(1);
    const __m512i own = _mm512_setr_epi32(0, 0, 4, 4, 8, 8, 12, 12, 0, 0, 0, 0, 0, 0, 0, 0);
    const __m512i sizes = _mm512_setr_epi32(2, 3, 6, 7, 10, 11, 14, 15, 0, 0, 0, 0, 0, 0, 0, 0);
    const __m512i firsts = _mm512_add_epi32(own, one), lefts = _mm512_add_epi32(firsts, one);
    for (ptrdiff_t i = 0; i < n; i += 4) { /* the eight sides of four nodes */
        __m512i four = _mm512_loadu_si512(facts + i), mask = _mm512_loadu_si512(masks + 2 * i);
        __m512i offset = _mm512_maskz_permutexvar_epi32(0xaa, lefts, four);
        __mmask8 touched = _mm512_test_epi64_mask(mask, mask);
        __m512i size = _mm512_permutexvar_epi32(sizes, four);
        __mmask8 leaf = _mm512_mask_cmpeq_epi32_mask(touched, size, one);
        __m512i parent = _mm512_permutexvar_epi32(own, four);
        __m512i child = _mm512_add_epi32(parent, _mm512_max_epi32(offset, one));
        __m512i cell = _mm512_add_epi32(_mm512_permutexvar_epi32(firsts, four), offset);
        append(&inner, _kxor_mask8(touched, leaf), mask, child);
        append(&outer, leaf, mask, cell);
    }
    queue->size = inner.size;
    leaves->size = outer.size;
}

/* Twin of `add_leaves`. */
AVX512 static inline void add_leaves_avx512(const Visits *leaves, const double *values,
                                            double *sums, int32_t *counts) {
    __m512d sum[8];
    __m512i count[2] = {_mm512_setzero_si512(), _mm512_setzero_si512()};
    const __m512i one = _mm512_set1_epi16(1);
    for (int j = 0; j < 8; j++) sum[j] = _mm512_loadu_pd(sums + 8 * j);
    for (ptrdiff_t i = 0; i < leaves->size; i++) {
        __m512d value = _mm512_set1_pd(values[leaves->indices[i]]);
        for (int half = 0; half < 2; half++) {
            __mmask32 mask = (__mmask32)(leaves->masks[i] >> 32 * half);
            __m512d *four = sum + 4 * half;
            count[half] = _mm512_mask_add_epi16(count[half], mask, count[half], one);
            four[0] = _mm512_mask_add_pd(four[0], mask, four[0], value);
            four[1] = _mm512_mask_add_pd(four[1], _kshiftri_mask32(mask, 8), four[1], value);
            four[2] = _mm512_mask_add_pd(four[2], _kshiftri_mask32(mask, 16), four[2], value);
            four[3] = _mm512_mask_add_pd(four[3], _kshiftri_mask32(mask, 24), four[3], value);
        }
    }
    for (int j = 0; j < 8; j++) _mm512_storeu_pd(sums + 8 * j, sum[j]);
    uint16_t added[BLOCK];
    memcpy(added, count, sizeof added);
    for (int j = 0; j < BLOCK; j++) counts[j] += added[j];
}

#else
#define rank_avx512(...) abort()
#define open_nodes_avx512(...) abort()
#define add_leaves_avx512(...) abort()
#endif
