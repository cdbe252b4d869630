cimport cython
from libc.stdint cimport uint16_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._lanes cimport WideLanes, mask_row, overlap_t
from sknetpop.distances._path_distance cimport PathDistance

ctypedef overlap_t* overlap_row


cdef struct OverlapTable:
    # Overlaps between two lists of paths. Cell (i, j) is rows[i][offset + j], and a row can be
    # read for a whole block of lanes past its last column.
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
    cdef int width
    cdef Paths patterns
    cdef vector[int] slot_of
    cdef int n_slots
    cdef vector[uint16_t] masks
    cdef vector[int] wide_patterns
    cdef WideLanes wide_lanes
    cdef vector[int] slots
    cdef bint has_narrow
    cdef vector[mask_row] text_masks
    cdef vector[uint16_t] runs
    cdef vector[uint64_t] words
    cdef vector[uint64_t] steps
    cdef vector[int] word_row
    cdef vector[overlap_t] cells
    cdef vector[overlap_row] rows

    cdef int load(self, Paths& patterns) except -1 nogil
    cdef int overlaps(self, Path text, overlap_t* out) except -1 nogil
    cdef int tabulate(self, Paths& texts, OverlapTable* table) except -1 nogil
    cdef int _load_wide_lanes(self) except -1 nogil
    cdef int _find_slots(self, Path path, bint known_only) except -1 nogil
    cdef int _wide_subsequences(self, Path text, overlap_t* out) except -1 nogil
    cdef int _wide_subpaths(self, Path text, overlap_t* out) except -1 nogil


cdef inline int slot(vector[int]& slot_of, vertex_t vertex) noexcept nogil:
    """Return a vertex's row of masks. Row 0 is empty, and serves gaps and all other vertices."""
    return slot_of[vertex] if <size_t> vertex < slot_of.size() else 0


cdef struct Common:
    # The positions of a longest common subsequence or subpath in each of two paths.
    vector[int] first
    vector[int] second
    # Rows of bits: for each vertex of the second path, and for each entry of the first.
    vector[int] row_of_vertex
    vector[uint64_t] masks
    vector[uint64_t] steps


cdef inline bint adds_nothing(Common& common, size_t row, int n_words, int k) noexcept nogil:
    """Read bit k of a row of ``suffix_steps``."""
    return common.steps[row * n_words + k // 64] >> (k % 64) & 1


cdef int find_common(
    Path first, Path second, PathDistance path_distance, Common& common
) except -1 nogil

cdef int suffix_steps(Path first, int start, Path second, Common& common) except -1 nogil
