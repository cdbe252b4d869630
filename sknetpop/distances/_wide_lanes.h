/* Longest common subsequences of one text with many long patterns, one pattern to a lane.
 *
 * The recursion is that of subsequence_lanes in _lanes.h, over several words. Every word but a
 * pattern's last leaves its top bit free for the carry. GCC and Clang compile it twice on x86-64,
 * and the AVX2 version is chosen when the program runs. Both give the same integers. */
#ifndef SKNETPOP_WIDE_LANES_H
#define SKNETPOP_WIDE_LANES_H

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#if defined(__GNUC__) && !defined(SKNETPOP_PLAIN_LANES)
#define SKNETPOP_INLINE inline __attribute__((always_inline))
template <typename Word, int BYTES, int ALIGNMENT = BYTES> struct Vector {
    typedef Word type __attribute__((vector_size(BYTES), aligned(ALIGNMENT), may_alias));
};
#if defined(__x86_64__) && !defined(_WIN32)
#define SKNETPOP_AVX2
#endif
#else
#define SKNETPOP_INLINE inline
template <typename Word, int BYTES, int ALIGNMENT = BYTES> struct Vector { typedef Word type; };
#endif

/* The patterns that run side by side fill this many bytes with each of their words. */
static const int GROUP_BYTES = 64;

/* One word of each lane. It fills a cache line, so that no load straddles two. */
template <typename Word> struct alignas(GROUP_BYTES) Block {
    Word lanes[GROUP_BYTES / sizeof(Word)];
};

/* Add each lane's number of set bits to its total. */
template <typename Word, typename Lanes>
static SKNETPOP_INLINE void add_bits(Lanes &total, const Lanes &of) {
    Lanes bits = of - ((of >> 1) & (Word)((Word)-1 / 3));
    bits = (bits & (Word)((Word)-1 / 5)) + ((bits >> 2) & (Word)((Word)-1 / 5));
    bits = (bits + (bits >> 4)) & (Word)((Word)-1 / 17);
    for (size_t shift = 8; shift < 8 * sizeof(Word); shift *= 2) {
        bits += bits >> shift;
    }
    total += bits & (Word)0x7f;
}

template <typename Word> struct WideGroups {
    static const int SIZE = GROUP_BYTES / sizeof(Word), BITS = 8 * sizeof(Word) - 1;
    static int words_for(int length) { return std::max(1, (length + BITS - 2) / BITS); }

    /* For each group, its words and where its masks start: by slot, and then by word. */
    std::vector<int> n_words;
    std::vector<size_t> starts;
    std::vector<Block<Word>> masks, state;
    /* The pattern in each lane. Only the last group can have empty lanes. */
    std::vector<int> patterns;

    void clear() { n_words.clear(), starts.clear(), masks.clear(), patterns.clear(); }

    void open(int longest, int n_slots) {
        n_words.push_back(words_for(longest));
        starts.push_back(masks.size());
        masks.resize(masks.size() + (size_t)n_slots * n_words.back());
        state.resize(std::max(state.size(), (size_t)n_words.back() + 1));
    }

    void put(int lane, int pattern, const int *slots, int length) {
        patterns.push_back(pattern);
        for (int k = 0; k < length; k++) {
            int word = std::min(k / BITS, n_words.back() - 1);
            size_t row = (size_t)slots[k] * n_words.back() + word;
            masks[starts.back() + row].lanes[lane] |= (Word)(slots[k] > 0) << (k - word * BITS);
        }
    }

    /* With FIXED words the state stays in registers. 0 stands for any number. */
    template <int BYTES, int FIXED>
    SKNETPOP_INLINE void advance(size_t group, const int *text, int length) {
        typedef typename Vector<Word, BYTES>::type Lanes;
        const int count = FIXED ? FIXED : n_words[group], PARTS = GROUP_BYTES / sizeof(Lanes);
        const Word LOW = (Word)-1 >> 1;
        const Lanes zero = {0}, *rows = (const Lanes *)(masks.data() + starts[group]);
        Lanes near[(FIXED ? FIXED : 1) * PARTS], *steps = FIXED ? near : (Lanes *)state.data();
        for (int k = 0; k < count * PARTS; k++) {
            steps[k] = k < (count - 1) * PARTS ? zero + LOW : ~zero;
        }
        for (int i = 0; i < length; i++) {
            const Lanes *mask = rows + (size_t)text[i] * count * PARTS;
            Lanes carry[PARTS] = {};
            for (int w = 0; w < count - 1; w++) {
                for (int p = 0; p < PARTS; p++) {
                    Lanes step = steps[w * PARTS + p], match = step & mask[w * PARTS + p];
                    Lanes added = step + match + carry[p];
                    carry[p] = added >> BITS;
                    steps[w * PARTS + p] = (added & LOW) | (step - match);
                }
            }
            for (int p = 0, k = (count - 1) * PARTS; p < PARTS; p++, k++) {
                Lanes match = steps[k] & mask[k];
                steps[k] = (steps[k] + match + carry[p]) | (steps[k] - match);
            }
        }
        for (int p = 0; p < PARTS; p++) {
            Lanes total = zero;
            for (int w = 0; w < count; w++) {
                Word used = w < count - 1 ? LOW : (Word)-1;
                add_bits<Word, Lanes>(total, ~steps[w * PARTS + p] & used);
            }
            ((Lanes *)state.data())[p] = total;
        }
    }

    /* Each step waits for the one before, so two groups of one word take little longer than one. */
    template <int BYTES>
    SKNETPOP_INLINE void advance_two(size_t group, const int *text, int length) {
        typedef typename Vector<Word, BYTES>::type Lanes;
        const int PARTS = GROUP_BYTES / sizeof(Lanes);
        const Lanes zero = {0}, *rows[2] = {(const Lanes *)(masks.data() + starts[group]),
                                            (const Lanes *)(masks.data() + starts[group + 1])};
        Lanes steps[2 * PARTS];
        for (int p = 0; p < 2 * PARTS; p++) {
            steps[p] = ~zero;
        }
        for (int i = 0; i < length; i++) {
            for (int p = 0; p < 2 * PARTS; p++) {
                Lanes match = steps[p] & rows[p / PARTS][(size_t)text[i] * PARTS + p % PARTS];
                steps[p] = (steps[p] + match) | (steps[p] - match);
            }
        }
        for (int p = 0; p < 2 * PARTS; p++) {
            Lanes total = zero;
            add_bits<Word, Lanes>(total, ~steps[p]);
            ((Lanes *)state.data())[p] = total;
        }
    }

    template <int BYTES> SKNETPOP_INLINE void run(const int *text, int length, int16_t *out) {
        for (size_t group = 0, count; group < n_words.size(); group += count) {
            /* The groups come longest first, so any after one of one word has one word too. */
            count = n_words[group] == 1 && group + 1 < n_words.size() ? 2 : 1;
            switch (count == 2 ? 0 : n_words[group]) {
            case 0: advance_two<BYTES>(group, text, length); break;
            case 1: advance<BYTES, 1>(group, text, length); break;
            case 2: advance<BYTES, 2>(group, text, length); break;
            case 3: advance<BYTES, 3>(group, text, length); break;
            case 4: advance<BYTES, 4>(group, text, length); break;
            default: advance<BYTES, 0>(group, text, length);
            }
            for (size_t k = 0; k < count; k++) {
                const size_t first = (group + k) * SIZE;
                const size_t stop = std::min((size_t)SIZE, patterns.size() - first);
                for (size_t lane = 0; lane < stop; lane++) {
                    out[patterns[first + lane]] = (int16_t)state[k].lanes[lane];
                }
            }
        }
    }
};

/* Entries are given as slots from 1 up. Slot 0 matches nothing. */
class WideLanes {
  public:
    void clear() { short_words.clear(), long_words.clear(), room = n_words = 0; }

    /* Patterns come longest first. Each group takes the width of word that wastes fewer bits. */
    void add(int pattern, const int *slots, int length, int n_slots) {
        if (room == 0) {
            int n_short = short_words.words_for(length), n_long = long_words.words_for(length);
            is_short = n_short < 2 * n_long;
            is_short ? short_words.open(length, n_slots) : long_words.open(length, n_slots);
            room = size = is_short ? short_words.SIZE + 0 : long_words.SIZE + 0;
            n_words += is_short ? n_short : n_long;
        }
        is_short ? short_words.put(size - room, pattern, slots, length)
                 : long_words.put(size - room, pattern, slots, length);
        room--;
    }

    void run(const int *text, int length, int16_t *out) {
#ifdef SKNETPOP_AVX2
        if (__builtin_cpu_supports("avx2")) {
            return run_with_avx2(text, length, out);
        }
#endif
        short_words.run<16>(text, length, out);
        long_words.run<16>(text, length, out);
    }

    /* The words of all groups, which measure the work for one entry of a text. */
    int n_words = 0;

  private:
#ifdef SKNETPOP_AVX2
    __attribute__((target("avx2"))) void run_with_avx2(const int *text, int length, int16_t *out) {
        short_words.run<32>(text, length, out);
        long_words.run<32>(text, length, out);
    }
#endif
    WideGroups<uint32_t> short_words;
    WideGroups<uint64_t> long_words;
    int room = 0, size = 0;
    bool is_short = true;
};

#endif
