/* Distances that allow substitutions, from one text to many patterns, one pattern to a lane.
 * As in _wide_lanes.h, each loop is compiled twice on x86-64, and both versions agree exactly. */
#ifndef SKNETPOP_COST_LANES_H
#define SKNETPOP_COST_LANES_H

#include "_wide_lanes.h"

/* The bit-parallel recursion of Myers, in the form of Hyyro, "A bit-vector algorithm for computing
 * Levenshtein and Damerau edit distances". */
template <typename Word> struct EditGroups {
    static const int SIZE = GROUP_BYTES / sizeof(Word), BITS = 8 * sizeof(Word);
    static int words_for(int length) { return std::max(1, (length + BITS - 1) / BITS); }

    /* Masks are by slot, then word, then lane. One more slot marks the bits that are in use. */
    std::vector<int> n_words, patterns;
    std::vector<size_t> starts;
    std::vector<Block<Word>> masks, state;
    int n_slots = 0, room = 0;

    void clear(int slots) {
        n_words.clear(), patterns.clear(), starts.clear(), masks.clear();
        n_slots = slots, room = 0;
    }

    void add(int pattern, const int *slots, int length) {
        if (room == 0) {
            n_words.push_back(words_for(length));
            starts.push_back(masks.size());
            masks.resize(masks.size() + (size_t)(n_slots + 1) * n_words.back());
            state.resize(std::max(state.size(), (size_t)2 * n_words.back()));
            room = SIZE;
        }
        Block<Word> *rows = masks.data() + starts.back();
        const int lane = SIZE - room--;
        patterns.push_back(pattern);
        for (int k = 0; k < length; k++) {
            Word bit = (Word)1 << (k % BITS);
            rows[(size_t)slots[k] * n_words.back() + k / BITS].lanes[lane] |= slots[k] ? bit : 0;
            rows[(size_t)n_slots * n_words.back() + k / BITS].lanes[lane] |= bit;
        }
    }

    /* Leaves in state each pattern's distance. FIXED is the number of words, or 0 for any. */
    template <int BYTES, int FIXED>
    SKNETPOP_INLINE void advance(size_t group, const int *text, int length) {
        typedef typename Vector<Word, BYTES>::type Lanes;
        const int count = FIXED ? FIXED : n_words[group], PARTS = GROUP_BYTES / sizeof(Lanes);
        const Lanes zero = {0}, *rows = (const Lanes *)(masks.data() + starts[group]);
        Lanes near[2 * (FIXED ? FIXED : 1) * PARTS], *up = FIXED ? near : (Lanes *)state.data();
        Lanes *down = up + count * PARTS;
        for (int k = 0; k < count * PARTS; k++) {
            up[k] = ~zero, down[k] = zero;
        }
        for (int i = 0; i < length; i++) {
            const Lanes *mask = rows + (size_t)text[i] * count * PARTS;
            Lanes rise[PARTS], fall[PARTS];
            for (int p = 0; p < PARTS; p++) {
                rise[p] = zero + (Word)1, fall[p] = zero;
            }
            for (int w = 0; w < count; w++) {
                for (int p = 0, k = w * PARTS; p < PARTS; p++, k++) {
                    Lanes match = mask[k] | fall[p];
                    Lanes same = (((match & up[k]) + up[k]) ^ up[k]) | match | down[k];
                    Lanes rises = down[k] | ~(same | up[k]), falls = same & up[k];
                    Lanes risen = (rises + rises) | rise[p], fallen = (falls + falls) | fall[p];
                    rise[p] = rises >> (BITS - 1), fall[p] = falls >> (BITS - 1);
                    up[k] = fallen | ~(same | risen), down[k] = risen & same;
                }
            }
        }
        const Lanes *used = rows + (size_t)n_slots * count * PARTS;
        for (int p = 0; p < PARTS; p++) {
            Lanes gains = zero + (Word)length, losses = zero;
            for (int k = p; k < count * PARTS; k += PARTS) {
                add_bits<Word, Lanes>(gains, up[k] & used[k]);
                add_bits<Word, Lanes>(losses, down[k] & used[k]);
            }
            ((Lanes *)state.data())[p] = gains - losses;
        }
    }

    template <int BYTES> SKNETPOP_INLINE void run(const int *text, int length, int32_t *out) {
        for (size_t group = 0; group < n_words.size(); group++) {
            switch (n_words[group]) {
            case 1: advance<BYTES, 1>(group, text, length); break;
            case 2: advance<BYTES, 2>(group, text, length); break;
            default: advance<BYTES, 0>(group, text, length);
            }
            const int *owners = patterns.data() + group * SIZE;
            int count = (int)std::min(patterns.size() - group * SIZE, (size_t)SIZE);
            for (int lane = 0; lane < count; lane++) {
                out[owners[lane]] = (int32_t)state[0].lanes[lane];
            }
        }
    }
};

/* Entries are given as slots from 1 up. Slot 0 matches nothing. */
class EditLanes {
  public:
    void clear(int n_slots) { tiny.clear(n_slots), small.clear(n_slots), large.clear(n_slots); }

    /* Patterns come longest first. Each group takes the width of word that wastes fewer bits. */
    void add(int pattern, const int *slots, int length) {
        bool is_large = small.words_for(length) == 2 * large.words_for(length);
        if (large.room || (!small.room && is_large)) {
            large.add(pattern, slots, length);
        } else if (small.room || length > tiny.BITS) {
            small.add(pattern, slots, length);
        } else {
            tiny.add(pattern, slots, length);
        }
    }

    void run(const int *text, int length, int32_t *out) {
#ifdef SKNETPOP_AVX2
        if (__builtin_cpu_supports("avx2")) {
            return run_with_avx2(text, length, out);
        }
#endif
        run_all<16>(text, length, out);
    }

  private:
    template <int BYTES> SKNETPOP_INLINE void run_all(const int *text, int length, int32_t *out) {
        tiny.run<BYTES>(text, length, out);
        small.run<BYTES>(text, length, out);
        large.run<BYTES>(text, length, out);
    }
#ifdef SKNETPOP_AVX2
    __attribute__((target("avx2"))) void run_with_avx2(const int *text, int length, int32_t *out) {
        run_all<32>(text, length, out);
    }
#endif
    EditGroups<uint16_t> tiny;
    EditGroups<uint32_t> small;
    EditGroups<uint64_t> large;
};

static const int COST_LANES = 16;

/* Turn a row of the optimal matching recursion into the next. A cell holds what the best alignment
 * saves against deleting and inserting everything, and gains[k] what a substitution saves. */
template <int BYTES>
SKNETPOP_INLINE void advance_savings(double *row, const double *gains, int length) {
    typedef typename Vector<double, BYTES, 4>::type Lanes;
    const int PARTS = COST_LANES * sizeof(double) / sizeof(Lanes);
    Lanes left[PARTS] = {}, diagonal[PARTS] = {};
    for (int k = 0; k < length * PARTS; k += PARTS) {
        for (int p = 0; p < PARTS; p++) {
            Lanes above = ((Lanes *)row)[k + p], best = diagonal[p] + ((const Lanes *)gains)[k + p];
            best = best > above ? best : above;
            ((Lanes *)row)[k + p] = left[p] = best > left[p] ? best : left[p];
            diagonal[p] = above;
        }
    }
}

#ifdef SKNETPOP_AVX2
__attribute__((target("avx2"))) static void savings_with_avx2(double *row, const double *gains,
                                                              int length) {
    advance_savings<32>(row, gains, length);
}
#endif

static inline void next_savings(double *row, const double *gains, int length) {
#ifdef SKNETPOP_AVX2
    if (__builtin_cpu_supports("avx2")) {
        return savings_with_avx2(row, gains, length);
    }
#endif
    advance_savings<16>(row, gains, length);
}

#endif
