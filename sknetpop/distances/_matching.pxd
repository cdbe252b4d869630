cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter
from sknetpop.distances._lanes cimport overlap_t
from sknetpop.distances._overlap cimport OverlapTable


@cython.final
cdef class Matcher:
    cdef bint ordered
    cdef Meter meter
    # After pair_up: the column of each row, or -1. Only paths that overlap are paired.
    cdef vector[int] partner
    # After an unordered solve: by how much the total would fall without each row.
    cdef vector[int] profit
    cdef vector[overlap_t] price
    cdef vector[int] owner
    cdef vector[int] via
    cdef vector[int] tree
    cdef vector[int] slack
    cdef vector[int] totals
    # A bit for each column, in words.
    cdef vector[uint64_t] unowned
    cdef vector[uint64_t] seen

    cdef int total(self, OverlapTable table) except -1 nogil
    cdef int pair_up(self, OverlapTable table) except -1 nogil
    cdef int _monotone_total(self, OverlapTable table) except -1 nogil
    cdef int _monotone_pairs(self, OverlapTable table) except -1 nogil
    cdef int _assign(self, OverlapTable table) except -1 nogil
    cdef void _add_by_units(self, OverlapTable table, int root) noexcept nogil
    cdef inline bint _take_free_column(self, OverlapTable table, int row) noexcept nogil
    cdef int _add_by_shortest_path(self, OverlapTable table, int root) except -1 nogil
    cdef void _augment(self, int column) noexcept nogil
    cdef void _release(self, int row) noexcept nogil
