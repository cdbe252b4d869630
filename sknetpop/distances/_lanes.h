/* Operations on rows of 16-bit lanes that compilers do not vectorise on their own.
 * SSE2 is part of every x86-64 processor. Other processors get the plain loops. */
#ifndef SKNETPOP_LANES_H
#define SKNETPOP_LANES_H

#include <stdint.h>

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(SKNETPOP_PLAIN_LANES)
#define SKNETPOP_SSE2
#include <emmintrin.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

#define LANES 16

static inline int lowest_bit(uint64_t bits) {
#ifdef _MSC_VER
    unsigned long index;
    _BitScanForward64(&index, bits);
    return (int)index;
#else
    return __builtin_ctzll(bits);
#endif
}

#ifdef SKNETPOP_SSE2
static inline __m128i eight_gains(const int16_t *row, const int16_t *price) {
    return _mm_sub_epi16(_mm_loadu_si128((const __m128i *)row),
                         _mm_loadu_si128((const __m128i *)price));
}
#endif

/* The largest row[c] - price[c], or 0 if none is positive. The width is a multiple of LANES. */
static inline int best_gain(const int16_t *row, const int16_t *price, int width) {
#ifdef SKNETPOP_SSE2
    __m128i best = _mm_setzero_si128();
    for (int c = 0; c < width; c += LANES) {
        best = _mm_max_epi16(best, _mm_max_epi16(eight_gains(row + c, price + c),
                                                 eight_gains(row + c + 8, price + c + 8)));
    }
    best = _mm_max_epi16(best, _mm_srli_si128(best, 8));
    best = _mm_max_epi16(best, _mm_srli_si128(best, 4));
    best = _mm_max_epi16(best, _mm_srli_si128(best, 2));
    return _mm_cvtsi128_si32(best) & 0xffff;
#else
    int best = 0;
    for (int c = 0; c < width; c++) {
        best = row[c] - price[c] > best ? row[c] - price[c] : best;
    }
    return best;
#endif
}

/* Bit c is set where row[c] - price[c] equals gain. The width is 16, 32, 48 or 64. */
static inline uint64_t columns_with_gain(const int16_t *row, const int16_t *price, int width,
                                         int gain) {
    uint64_t bits = 0;
#ifdef SKNETPOP_SSE2
    __m128i target = _mm_set1_epi16((int16_t)gain);
    for (int c = 0; c < width; c += LANES) {
        __m128i low = _mm_cmpeq_epi16(eight_gains(row + c, price + c), target);
        __m128i high = _mm_cmpeq_epi16(eight_gains(row + c + 8, price + c + 8), target);
        bits |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(low, high)) << c;
    }
#else
    for (int c = 0; c < width; c++) {
        bits |= (uint64_t)(row[c] - price[c] == gain) << c;
    }
#endif
    return bits;
}

/* A block of lanes as one value. GCC and Clang map it to whatever registers the target has. */
#if defined(__GNUC__) && !defined(SKNETPOP_PLAIN_LANES)
typedef uint16_t half_block __attribute__((vector_size(16), aligned(2), may_alias));
typedef int16_t signed_half_block __attribute__((vector_size(16), aligned(2), may_alias));
#define HALF_LANES 8
static inline half_block ones_where_set(half_block bits) { return (half_block)(bits != 0) & 1; }
static inline int any_set(half_block bits) {
    uint64_t words[2];
    __builtin_memcpy(words, &bits, sizeof words);
    return (words[0] | words[1]) != 0;
}
#else
typedef uint16_t half_block;
typedef int16_t signed_half_block;
#define HALF_LANES 1
static inline half_block ones_where_set(half_block bits) { return bits != 0; }
static inline int any_set(half_block bits) { return bits != 0; }
#endif

static inline half_block count_bits(half_block bits) {
    bits = bits - ((bits >> 1) & 0x5555);
    bits = (bits & 0x3333) + ((bits >> 2) & 0x3333);
    bits = (bits + (bits >> 4)) & 0x0f0f;
    return (bits + (bits >> 8)) & 0x1f;
}

/* In both functions below, bit k of masks[i][c] says that entry k of pattern c equals entry i of
 * the text. */

/* Longest common subsequences, as in Hyyro, "Bit-parallel LCS-length computation revisited": a
 * zero bit marks a step up in the row of the recursion. */
template <int PARTS>
static inline void subsequence_block(const uint16_t *const *masks, int length, int c,
                                     int16_t *out) {
    half_block zero = {0}, steps[PARTS];
    for (int p = 0; p < PARTS; p++) {
        steps[p] = ~zero;
    }
    for (int i = 0; i < length; i++) {
        const half_block *mask = (const half_block *)(masks[i] + c);
        for (int p = 0; p < PARTS; p++) {
            half_block match = steps[p] & mask[p];
            steps[p] = (steps[p] + match) | (steps[p] - match);
        }
    }
    for (int p = 0; p < PARTS; p++) {
        ((half_block *)(out + c))[p] = count_bits(~steps[p]);
    }
}

/* Each step waits for the one before, so four registers take little longer than two. */
static inline void subsequence_lanes(const uint16_t *const *masks, int length, int width,
                                     int16_t *out) {
    int c = 0;
    for (; c + 4 * HALF_LANES <= width; c += 4 * HALF_LANES) {
        subsequence_block<4>(masks, length, c, out);
    }
    if (c < width) {
        subsequence_block<2>(masks, length, c, out);
    }
}

/* Longest common subpaths. After round k, runs[i] marks the pattern entries that end a common
 * subpath of k + 1 entries starting at entry i of the text. The scratch holds a block an entry. */
static inline void subpath_lanes(const uint16_t *const *masks, int length, int width,
                                 uint16_t *scratch, int16_t *out) {
    half_block *runs = (half_block *)scratch;
    for (int c = 0; c < width; c += HALF_LANES) {
        half_block zero = {0}, best = zero, alive = zero;
        for (int i = 0; i < length; i++) {
            runs[i] = *(const half_block *)(masks[i] + c);
            alive |= runs[i];
        }
        for (int k = 1; any_set(alive); k++) {
            best += ones_where_set(alive);
            alive = zero;
            for (int i = 0; i + k < length; i++) {
                runs[i] = (runs[i] << 1) & *(const half_block *)(masks[i + k] + c);
                alive |= runs[i];
            }
        }
        *(half_block *)(out + c) = best;
    }
}

static inline signed_half_block larger(signed_half_block a, signed_half_block b) {
    return a > b ? a : b;
}

/* The edit recursion for a block of observations at once, one to a lane. The overlap of mode path
 * i with path j of observation c is rows[i][offset + j * LANES + c]. The scratch holds a block for
 * each path, and the result is its last block. */
static inline void monotone_lanes(int16_t *const *rows, int n_rows, int offset, int n_paths,
                                  int16_t *scratch) {
    const int stride = LANES / HALF_LANES;
    for (int c = 0; c < LANES; c += HALF_LANES) {
        signed_half_block zero = {0}, *totals = (signed_half_block *)(scratch + c);
        for (int j = 0; j < n_paths; j++) {
            totals[j * stride] = zero;
        }
        for (int i = 0; i < n_rows; i++) {
            const signed_half_block *row = (const signed_half_block *)(rows[i] + offset + c);
            signed_half_block diagonal = zero, left = zero;
            for (int j = 0; j < n_paths; j++) {
                signed_half_block above = totals[j * stride];
                left = larger(left, larger(above, diagonal + row[j * stride]));
                totals[j * stride] = left;
                diagonal = above;
            }
        }
    }
}

#endif
