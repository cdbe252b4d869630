cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.distances._observations._matching cimport Matcher
from sknetpop.distances._paths._lanes cimport overlap_t
from sknetpop.distances._paths._overlap cimport CommonEntries, OverlapTable, PathBank, overlap_row


@cython.final
cdef class PathReplacer:
    cdef PathBank bank
    cdef Matcher matcher
    cdef OverlapTable table

    # For the edit distance, cell (i, j) of these tables is the best total for the rows before i
    # and the columns before j, or for the rows from i and the columns from j. The first table is
    # filled only as far as row ``n_prefix_rows``.
    cdef vector[int] prefix_totals
    cdef vector[int] suffix_totals
    cdef int n_prefix_rows
    # For the matching distance, the transpose of ``table``.
    cdef vector[overlap_t] transposed
    cdef vector[overlap_row] transposed_rows

    # After ``leave_out``: the best total of the other rows, with all patterns and without each.
    cdef int others_total
    cdef vector[int] others_total_without
    # After ``total_with``: the new path's overlap with each pattern.
    cdef vector[overlap_t] overlaps

    # For each symbol, 1 if it raises the total at the position that is tried, and otherwise 0.
    cdef vector[char] gain_of_symbol
    # Scratch space for ``try_vertices``.
    cdef vector[vertex_t] trial
    cdef vector[vertex_t] reversed_prefix
    cdef vector[vertex_t] reversed_pattern
    cdef vector[int] suffix_overlaps
    cdef CommonEntries common

    cdef int load(self, OverlapTable table) except -1 nogil
    cdef int leave_out(self, int row) except -1 nogil
    cdef int total_with(self, Path path) except -1 nogil
    cdef int put_back(self, int row, Path path) except -1 nogil
    cdef int try_vertices(
        self, Path path, int position, vector[vertex_t]& vertices, int* totals
    ) except -1 nogil
    cdef inline int _fill_suffix_totals(self) except -1 nogil
    cdef inline int _transpose_table(self) except -1 nogil
    cdef inline int _leave_out_of_sequence(self, int row) except -1 nogil
    cdef inline int _leave_out_of_multiset(self, int row) except -1 nogil
    cdef int _mark_gains(self, Path path, int position, int j) except -1 nogil
