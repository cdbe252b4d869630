"""The Levenshtein and optimal matching distances between paths, and the alignments behind them.

A table of ``gains`` holds what each substitution saves against a deletion and an insertion. Its
last row and column serve gaps and unknown labels.
"""

from libc.stdint cimport int32_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Path, Paths, path_at, vertex_t
from sknetpop._core.runtime cimport Meter, spend
from sknetpop.distances._blocks cimport bank_size, check_block, is_worth_mirroring, only_item


cdef extern from "distances/_cost_lanes.h" nogil:
    cdef cppclass EditLanes:
        void clear(int n_slots)
        void add(int pattern, const int* slots, int length) except +
        void run(const int* text, int length, int32_t* out)

    const int COST_LANES
    void next_savings(double* row, const double* gains, int length)


cdef enum:
    MOST_ENTRIES = 16_000
    MOST_PROFILE_CELLS = 4_000_000

ctypedef fused cell_t:
    int32_t
    double


cdef void mirror_columns(cell_t[:, ::1] out, int start, int stop) noexcept nogil:
    cdef int i, j
    for i in range(start):
        for j in range(start, stop):
            out[j, i] = out[i, j]


cdef int to_slots(Path path, vector[int]& slot_of, vector[int]& slots) except -1 nogil:
    cdef int k
    slots.assign(path.length + 1, 0)
    for k in range(path.length):
        if <size_t> path.entries[k] < slot_of.size():
            slots[k] = slot_of[path.entries[k]]
    return path.length


def fill_levenshtein(
    Corpus X not None,
    Corpus Y not None,
    int first_row,
    bint triangle,
    out_array,
    Meter meter not None,
):
    """Do what ``fill_path_distances`` does, for the Levenshtein distance."""
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    cdef int32_t[:, ::1] out = out_array
    cdef EditLanes lanes
    cdef vector[int] slot_of, slots
    cdef vector[vertex_t] seen
    cdef vector[pair[int, int]] by_length
    cdef int i, j, k, start, stop = 0, n_entries, length, at_once
    cdef Path path
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)
    triangle &= is_worth_mirroring(patterns)
    at_once = bank_size(patterns, triangle)
    with nogil:
        while stop < out.shape[1]:
            start, n_entries = stop, 0
            by_length.clear()
            while stop < out.shape[1] and n_entries < MOST_ENTRIES and stop - start < at_once:
                path = path_at(patterns[0], stop)
                for k in range(path.length):
                    if path.entries[k] >= <vertex_t> slot_of.size():
                        slot_of.resize(path.entries[k] + 1)
                    if path.entries[k] >= 0 and slot_of[path.entries[k]] == 0:
                        seen.push_back(path.entries[k])
                        slot_of[path.entries[k]] = <int> seen.size()
                by_length.push_back(pair[int, int](-path.length, stop))
                n_entries += path.length
                stop += 1
            sort(by_length.begin(), by_length.end())
            lanes.clear(<int> seen.size() + 1)
            for k in range(stop - start):
                j = by_length[k].second
                length = to_slots(path_at(patterns[0], j), slot_of, slots)
                lanes.add(j, slots.data(), length)
            for i in range(stop if triangle else out.shape[0]):
                length = to_slots(path_at(texts[0], first_row + i), slot_of, slots)
                lanes.run(slots.data(), length, &out[i, 0])
                spend(meter, 10 + (length + 8.0) * (2 + n_entries // 100))
            mirror_columns(out, start if triangle else 0, stop)
            while not seen.empty():
                slot_of[seen.back()] = 0
                seen.pop_back()


cdef inline Py_ssize_t row_for(vertex_t vertex, Py_ssize_t size) noexcept nogil:
    return vertex if 0 <= vertex < size else size - 1


cdef int check_gains(const double[:, ::1] gains) except -1:
    if not 0 < gains.shape[0] == gains.shape[1]:
        raise ValueError("The table of gains must be square.")
    return 0


def fill_optimal_matching(
    Corpus X not None,
    Corpus Y not None,
    int first_row,
    bint triangle,
    const double[:, ::1] gains not None,
    double indel,
    out_array,
    Meter meter not None,
):
    """Do what ``fill_path_distances`` does, for optimal matching."""
    cdef Paths* texts = only_item(X)
    cdef Paths* patterns = only_item(Y)
    cdef double[:, ::1] out = out_array
    # For each label of a text, its gain at each entry of each pattern of the group.
    cdef vector[double] profiles, row
    cdef vector[Py_ssize_t] place_of
    cdef Py_ssize_t size = gains.shape[0], label, width
    cdef int i, j, k, t, start, stop = 0, longest
    cdef Path text, pattern
    check_block(texts, patterns, first_row, out.shape[0], out.shape[1], triangle)
    check_gains(gains)
    with nogil:
        while stop < out.shape[1]:
            start, stop, longest = stop, min(stop + COST_LANES, <int> out.shape[1]), 1
            for j in range(start, stop):
                longest = max(longest, path_at(patterns[0], j).length)
            width = longest * COST_LANES
            profiles.clear()
            for i in range(stop if triangle else out.shape[0]):
                text = path_at(texts[0], first_row + i)
                row.assign(width, 0)
                for t in range(text.length):
                    label = row_for(text.entries[t], size)
                    if profiles.empty() or profiles.size() > MOST_PROFILE_CELLS:
                        profiles.clear()
                        place_of.assign(size, -1)
                    if place_of[label] < 0:
                        place_of[label] = profiles.size()
                        profiles.resize(profiles.size() + width)
                        for j in range(start, stop):
                            pattern = path_at(patterns[0], j)
                            for k in range(pattern.length):
                                profiles[place_of[label] + k * COST_LANES + j - start] = gains[
                                    label, row_for(pattern.entries[k], size)
                                ]
                    next_savings(row.data(), &profiles[place_of[label]], longest)
                for j in range(start, stop):
                    pattern = path_at(patterns[0], j)
                    out[i, j] = tidy(
                        indel * (text.length + pattern.length),
                        row[width - COST_LANES + j - start],
                    )
                spend(meter, 20 + text.length * (5 + width / 4.0))
            mirror_columns(out, start if triangle else 0, stop)


cdef inline double tidy(double cost, double saved) noexcept nogil:
    """Equal paths have the distance 0 exactly, whatever the rounding."""
    return cost - saved if cost - saved > 1e-12 * cost else 0


def aligned_entries(first, second, const double[:, ::1] gains):
    """Return the positions that one best alignment pairs. Levenshtein has None for ``gains``."""
    cdef vector[vertex_t] a = first, b = second
    cdef Py_ssize_t n = a.size(), m = b.size(), i, j
    cdef vector[double] below = vector[double](m + 1), here = vector[double](m + 1)
    cdef vector[char] moves = vector[char](n * m)
    cdef double paired, down, across
    cdef char move
    cdef bint has_table = gains is not None
    if has_table:
        check_gains(gains)
    with nogil:
        for i in range(n - 1, -1, -1):
            below.swap(here)
            for j in range(m - 1, -1, -1):
                if has_table:
                    paired = gains[row_for(a[i], gains.shape[0]), row_for(b[j], gains.shape[0])]
                else:
                    paired = 1 + (a[i] == b[j] >= 0)
                paired += below[j + 1]
                down, across = below[j], here[j + 1]
                here[j] = max(paired, down, across)
                # The first bit of a move steps along a, and the second along b.
                move = 3 if paired >= max(down, across) else 1 if down >= across else 2
                moves[i * m + j] = move
    pairs, i, j = [], 0, 0
    while i < n and j < m:
        if moves[i * m + j] == 3:
            pairs.append((i, j))
        i, j = i + (moves[i * m + j] & 1), j + (moves[i * m + j] >> 1)
    return pairs
