cimport cython
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter
from sknetpop.distances._paths._lanes cimport overlap_t
from sknetpop.distances._paths._overlap cimport OverlapTable


@cython.final
cdef class Matcher:
    cdef bint ordered
    cdef Meter meter
    # After ``pair_up``: the column of each row, or -1. Only paths that overlap are paired.
    cdef vector[int] partner
    # After an unordered solution: by how much the total would fall without each row.
    cdef vector[int] profit

    # The table of the monotone recursion, or one row of it.
    cdef vector[int] totals
    # For each column, its price and the row that it is matched to, or -1.
    cdef vector[overlap_t] price
    cdef vector[int] owner
    # A bit for each column that has no owner.
    cdef vector[uint64_t] unowned
    # The search for an augmenting path: the rows in its tree, a bit for each column that it has
    # reached, the row from which it reached each, and how far each column is from being tight.
    cdef vector[int] tree
    cdef vector[uint64_t] reached
    cdef vector[int] reached_from
    cdef vector[int] slack

    cdef int total(self, OverlapTable table) except -1 nogil
    cdef int pair_up(self, OverlapTable table) except -1 nogil
    cdef int _monotone_total(self, OverlapTable table) except -1 nogil
    cdef int _monotone_pairs(self, OverlapTable table) except -1 nogil
    cdef int _assign(self, OverlapTable table) except -1 nogil
    cdef inline int _reset_assignment(self, int n_rows, int n_columns) except -1 nogil
    cdef inline bint _take_free_column(self, OverlapTable table, int row) noexcept nogil
    cdef void _add_by_unit_steps(self, OverlapTable table, int root) noexcept nogil
    cdef inline int _raise_prices_by_one(self, int tree_size) noexcept nogil
    cdef int _add_by_shortest_path(self, OverlapTable table, int root) except -1 nogil
    cdef inline void _raise_prices(self, int step, int tree_size, int n_columns) noexcept nogil
    cdef void _augment(self, int column) noexcept nogil
    cdef void _release(self, int row) noexcept nogil
