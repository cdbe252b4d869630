"""The Levenshtein and optimal matching distances between paths, and the alignments behind them.

Both are the least total cost of the insertions, deletions and substitutions that turn one path into
the other. ``_substitution_lanes.h`` states the recursions.

Optimal matching starts from the cost of deleting one path and inserting the other. A table of
``gains`` holds what each substitution saves against a deletion and an insertion, and the recursion
finds the largest total saving. The table's last row and column serve gaps and unknown labels.
"""

from libc.stdint cimport int32_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Path, Paths, n_paths, path_at, path_start, vertex_t, view
from sknetpop._core.runtime cimport Meter, spend
from sknetpop.distances._paths._blocks cimport (
    bank_size, check_block, is_worth_mirroring, mirror_columns, only_item, subtract_savings,
)
from sknetpop.distances._paths._lanes cimport assign_symbols, forget_symbols, write_symbols


cdef extern from "distances/_paths/_substitution_lanes.h" nogil:
    cdef cppclass LevenshteinLanes:
        void clear(int n_symbols)
        void add(int pattern, const int* symbols, int length) except +
        void compare(const int* text, int length, int32_t* out)

    enum: COST_LANES

    cdef cppclass CostLanes:
        double lanes[COST_LANES]

    void advance_savings(CostLanes* row, const CostLanes* gains, int length)


cdef enum:
    # The masks of a bank grow with its entries times its symbols, so the entries are limited.
    MAX_ENTRIES_IN_A_BANK = 16_000
    # Profiles of this total length take 32 MB. Beyond that they are dropped, and made anew.
    MAX_PROFILES_LENGTH = 250_000


cdef enum AlignmentMove:
    PAIR_ENTRIES
    SKIP_FIRST
    SKIP_SECOND


def fill_levenshtein(
    Corpus X not None,
    Corpus Y not None,
    int first_row,
    bint triangle,
    int32_t[:, ::1] out not None,
    Meter meter not None,
):
    """Fill a block of Levenshtein distances between paths, as ``_blocks.pxd`` describes."""
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)
    triangle = triangle and is_worth_mirroring(patterns)

    cdef int max_patterns = bank_size(patterns, triangle)
    cdef LevenshteinLanes lanes
    cdef vector[int] symbols, text_symbols
    cdef Path text, bank_entries
    cdef int i, n_rows, start, stop = 0
    with nogil:
        while stop < out.shape[1]:
            start = stop
            stop = end_of_bank(patterns[0], start, max_patterns)
            bank_entries = entries_of(patterns[0], start, stop)
            lanes.clear(assign_symbols(symbols, bank_entries))
            add_longest_first(lanes, patterns[0], start, stop, symbols)
            n_rows = stop if triangle else out.shape[0]
            for i in range(n_rows):
                text = path_at(texts[0], first_row + i)
                write_symbols(symbols, text, text_symbols)
                lanes.compare(text_symbols.data(), text.length, &out[i, 0])
                spend(meter, 10 + (text.length + 8.0) * (2 + bank_entries.length // 100))
            if triangle:
                mirror_columns(&out[0, 0], out.shape[1], start, stop)
            forget_symbols(symbols, bank_entries)


cdef inline Path entries_of(Paths& paths, int start, int stop) noexcept nogil:
    """Return the entries of the paths from ``start`` to ``stop``, as one view."""
    cdef int first = path_start(paths, start)
    return view(paths.entries.data() + first, path_start(paths, stop) - first)


cdef int end_of_bank(Paths& patterns, int start, int max_patterns) noexcept nogil:
    cdef int stop = start
    cdef int latest = min(start + max_patterns, n_paths(patterns))
    while stop < latest and entries_of(patterns, start, stop).length < MAX_ENTRIES_IN_A_BANK:
        stop += 1
    return stop


cdef int add_longest_first(
    LevenshteinLanes& lanes, Paths& patterns, int start, int stop, vector[int]& symbols
) except -1 nogil:
    # The lengths are negated, so that sorting puts the longest pattern first.
    cdef vector[pair[int, int]] by_length
    cdef vector[int] pattern_symbols
    cdef Path pattern
    cdef int j, k
    for j in range(start, stop):
        by_length.push_back(pair[int, int](-path_at(patterns, j).length, j))
    sort(by_length.begin(), by_length.end())
    for k in range(stop - start):
        j = by_length[k].second
        pattern = path_at(patterns, j)
        write_symbols(symbols, pattern, pattern_symbols)
        lanes.add(j, pattern_symbols.data(), pattern.length)
    return 0


def fill_optimal_matching(
    Corpus X not None,
    Corpus Y not None,
    int first_row,
    bint triangle,
    const double[:, ::1] gains not None,
    double indel,
    double[:, ::1] out not None,
    Meter meter not None,
):
    """Fill a block of optimal matching distances between paths, as ``_blocks.pxd`` describes.

    A bank has ``COST_LANES`` patterns. The *profile* of a label holds its gain against entry k
    of each pattern, for every k. It is made when a text first needs it.
    """
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)
    check_gains(gains)

    cdef vector[CostLanes] profiles, savings
    # Where each label's profile starts, or -1 if it has none yet.
    cdef vector[Py_ssize_t] profile_starts
    cdef Py_ssize_t n_labels = gains.shape[0]
    cdef Py_ssize_t label
    cdef int i, j, k, n_rows, longest, start, stop = 0
    cdef double unaligned_cost, saved
    cdef Path text
    with nogil:
        while stop < out.shape[1]:
            start = stop
            stop = min(start + COST_LANES, <int> out.shape[1])
            longest = 1
            for j in range(start, stop):
                longest = max(longest, path_at(patterns[0], j).length)
            profiles.clear()
            n_rows = stop if triangle else out.shape[0]
            for i in range(n_rows):
                text = path_at(texts[0], first_row + i)
                savings.clear()
                savings.resize(longest)
                for k in range(text.length):
                    label = gains_index(text.entries[k], n_labels)
                    if profiles.empty() or profiles.size() > MAX_PROFILES_LENGTH:
                        profiles.clear()
                        profile_starts.assign(n_labels, -1)
                    if profile_starts[label] < 0:
                        profile_starts[label] = profiles.size()
                        profiles.resize(profiles.size() + longest)
                        write_profile(
                            label_gains=&gains[label, 0],
                            n_labels=n_labels,
                            patterns=patterns,
                            start=start,
                            stop=stop,
                            profile=&profiles[profile_starts[label]],
                        )
                    advance_savings(savings.data(), &profiles[profile_starts[label]], longest)
                for j in range(start, stop):
                    # Shorter patterns are padded with gains of 0, so all end in the last column.
                    saved = savings[longest - 1].lanes[j - start]
                    unaligned_cost = indel * (text.length + path_at(patterns[0], j).length)
                    out[i, j] = subtract_savings(unaligned_cost, saved)
                spend(meter, 20 + text.length * (5 + longest * COST_LANES / 4.0))
            if triangle:
                mirror_columns(&out[0, 0], out.shape[1], start, stop)


cdef inline void write_profile(
    const double* label_gains,
    Py_ssize_t n_labels,
    Paths* patterns,
    int start,
    int stop,
    CostLanes* profile,
) noexcept nogil:
    cdef Path pattern
    cdef int lane, k
    for lane in range(stop - start):
        pattern = path_at(patterns[0], start + lane)
        for k in range(pattern.length):
            profile[k].lanes[lane] = label_gains[gains_index(pattern.entries[k], n_labels)]


cdef inline Py_ssize_t gains_index(vertex_t vertex, Py_ssize_t n_labels) noexcept nogil:
    """Return a vertex's row or column in the table of gains."""
    return vertex if 0 <= vertex < n_labels else n_labels - 1


cdef int check_gains(const double[:, ::1] gains) except -1:
    if not 0 < gains.shape[0] == gains.shape[1]:
        raise ValueError("The table of gains must be square.")
    return 0


def align_with_substitutions(first, second, const double[:, ::1] gains):
    """Return the pairs of positions in one best alignment of two paths.

    With None for ``gains``, the costs are those of the Levenshtein distance.
    """
    cdef vector[vertex_t] a = first
    cdef vector[vertex_t] b = second
    cdef Py_ssize_t n = a.size()
    cdef Py_ssize_t m = b.size()
    # The largest savings for the suffixes of b, against those of a from i and from i + 1.
    cdef vector[double] row = vector[double](m + 1)
    cdef vector[double] row_below = vector[double](m + 1)
    cdef vector[char] moves = vector[char](n * m)
    cdef double gain, if_paired, if_first_skipped, if_second_skipped
    cdef Py_ssize_t i, j, n_labels = 0
    if gains is not None:
        check_gains(gains)
        n_labels = gains.shape[0]
    with nogil:
        for i in range(n - 1, -1, -1):
            row_below.swap(row)
            for j in range(m - 1, -1, -1):
                if n_labels > 0:
                    gain = gains[gains_index(a[i], n_labels), gains_index(b[j], n_labels)]
                else:
                    # A deletion and an insertion cost 2, a substitution 1, and a match nothing.
                    gain = 2 if a[i] == b[j] >= 0 else 1
                if_paired = gain + row_below[j + 1]
                if_first_skipped = row_below[j]
                if_second_skipped = row[j + 1]
                row[j] = max(if_paired, if_first_skipped, if_second_skipped)
                moves[i * m + j] = best_move(if_paired, if_first_skipped, if_second_skipped)
    return follow_moves(moves, n, m)


cdef inline AlignmentMove best_move(
    double if_paired, double if_first_skipped, double if_second_skipped
) noexcept nogil:
    if if_paired >= max(if_first_skipped, if_second_skipped):
        return PAIR_ENTRIES
    return SKIP_FIRST if if_first_skipped >= if_second_skipped else SKIP_SECOND


cdef list follow_moves(vector[char]& moves, Py_ssize_t n, Py_ssize_t m):
    """Walk through an n by m table of moves from its first cell, and list the pairs."""
    cdef Py_ssize_t i = 0
    cdef Py_ssize_t j = 0
    pairs = []
    while i < n and j < m:
        if moves[i * m + j] == SKIP_FIRST:
            i += 1
        elif moves[i * m + j] == SKIP_SECOND:
            j += 1
        else:
            pairs.append((i, j))
            i += 1
            j += 1
    return pairs
