cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop.distances._lanes cimport overlap_t
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport Common, PathBank, OverlapTable, overlap_row


@cython.final
cdef class Replacer:
    cdef PathBank bank
    cdef Matcher matcher
    cdef OverlapTable table
    cdef vector[int] before
    cdef int n_before
    cdef vector[int] after
    cdef vector[overlap_t] transposed
    cdef vector[overlap_row] transposed_rows
    cdef int alone
    cdef vector[int] rest
    cdef vector[overlap_t] overlaps
    cdef vector[vertex_t] text
    cdef vector[vertex_t] pattern
    cdef Common common
    cdef vector[int] suffix_overlaps
    cdef vector[char] gains

    cdef int load(self, OverlapTable table) except -1 nogil
    cdef int leave_out(self, int row) except -1 nogil
    cdef int total_with(self, Path path) except -1 nogil
    cdef int put_back(self, int row, Path path) except -1 nogil
    cdef int try_vertices(
        self, Path path, int position, vector[vertex_t]& vertices, int* totals
    ) except -1 nogil
    cdef int _mark_gains(self, Path path, int position, int j) except -1 nogil
