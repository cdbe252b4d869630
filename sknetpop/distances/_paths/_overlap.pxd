cimport cython
from libc.stdint cimport uint16_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._paths._lanes cimport WORD_BITS, overlap_t

ctypedef overlap_t* overlap_row
ctypedef const uint16_t* mask_row


cdef enum PathDistance:
    # The longest common subsequence, and the longest common subpath.
    LCS
    LSP


cdef extern from "distances/_paths/_long_overlaps.h" nogil:
    cdef cppclass SubsequenceLanes:
        int n_words
        void clear()
        void add(int pattern, const int* symbols, int length, int n_symbols) except +
        void compare(const int* text, int length, overlap_t* out)


cdef struct OverlapTable:
    # A view of the overlaps between two lists of paths. Cell (i, j) is rows[i][offset + j]. It is
    # safe to read up to LANES cells past the last column of a row.
    overlap_row* rows
    int n_rows
    int n_columns
    int offset


cdef inline overlap_t* row_of(OverlapTable table, int i) noexcept nogil:
    return table.rows[i] + table.offset


@cython.final
cdef class PathBank:
    cdef PathDistance path_distance
    cdef Meter meter
    cdef Paths patterns
    # The number of patterns, padded to a multiple of LANES.
    cdef int width
    # The symbol of each vertex, as _lanes.pxd describes.
    cdef vector[int] symbols
    cdef int n_symbols

    # Bit k of short_masks[s * width + j] is set if entry k of short pattern j has symbol s.
    cdef bint has_short_patterns
    cdef vector[uint16_t] short_masks
    # The indices of the other patterns. If they are compared one by one, long_lanes is empty.
    cdef vector[int] long_patterns
    cdef SubsequenceLanes long_lanes

    # Scratch space for the short patterns: each entry's row of short_masks, and the subpaths.
    cdef vector[mask_row] masks_of_entries
    cdef vector[uint16_t] runs
    # Scratch space for long_lanes: the symbols of one path.
    cdef vector[int] path_symbols
    # Scratch space for comparing one by one: the masks of the text, the row of each symbol among
    # them, and one row of the recursion.
    cdef vector[uint64_t] text_masks
    cdef vector[int] row_of_symbol
    cdef vector[uint64_t] steps
    # The storage behind the table that ``tabulate`` returns.
    cdef vector[overlap_t] cells
    cdef vector[overlap_row] rows

    cdef int load(self, Paths& patterns) except -1 nogil
    cdef int overlaps(self, Path text, overlap_t* out) except -1 nogil
    cdef int tabulate(self, Paths& texts, OverlapTable* table) except -1 nogil
    cdef inline int _load_short_patterns(self) except -1 nogil
    cdef int _load_long_lanes(self) except -1 nogil
    cdef inline int _compare_short_patterns(self, Path text, overlap_t* out) except -1 nogil
    cdef int _subsequences_in_lanes(self, Path text, overlap_t* out) except -1 nogil
    cdef int _subsequences_one_by_one(self, Path text, overlap_t* out) except -1 nogil
    cdef int _subpaths_one_by_one(self, Path text, overlap_t* out) except -1 nogil


cdef struct CommonEntries:
    # The positions of a longest common subsequence or subpath in each of two paths.
    vector[int] first
    vector[int] second
    # Scratch space for ``suffix_steps``: the symbols of the second path, a row of bits for each
    # symbol, and a row of the recursion for each suffix of the first path.
    vector[int] symbols
    vector[uint64_t] masks
    vector[uint64_t] steps


cdef inline int overlap_step(CommonEntries& common, size_t n, int n_words, int k) noexcept nogil:
    """After ``suffix_steps``, return what one more entry of the second path adds: 0 or 1.

    This is the overlap of the first path's last ``n`` entries with the second's last ``k + 1``,
    less their overlap with its last ``k``.
    """
    return ~common.steps[n * n_words + k // WORD_BITS] >> (k % WORD_BITS) & 1


cdef int find_common(
    Path first, Path second, PathDistance path_distance, CommonEntries& common
) except -1 nogil

cdef int suffix_steps(Path first, int start, Path second, CommonEntries& common) except -1 nogil
