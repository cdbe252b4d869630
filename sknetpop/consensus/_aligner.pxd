cimport cython
from libcpp.deque cimport deque
from libcpp.vector cimport vector

from sknetpop.consensus._counts cimport Counts, Tally
from sknetpop.consensus._law cimport N_LEVELS
from sknetpop.consensus._matching cimport Sums
from sknetpop.consensus._state cimport Gain, State, Table


cdef enum Outcome:
    # What became of a path of the mode.
    IS_LOST, IS_EDITED, IS_SHUFFLED


cdef struct LevelCosts:
    # The log factors that an alignment gets at one level.
    double per_edit
    double per_survivor
    double per_space
    double per_inserted_path
    double per_short_copy
    double constant


@cython.final
cdef class Aligner:
    cdef State state
    cdef Counts counts

    # The tables of the pairs met so far. A path at a level has one for each path of the mode.
    cdef deque[Table] tables
    cdef vector[Gain] table_gains
    cdef vector[int] first_table
    cdef double n_cells

    # For each level: what no alignment changes.
    cdef vector[int] first_entry
    cdef vector[double] absences
    cdef vector[double] log_pair_costs
    cdef vector[double] log_entry_totals
    cdef double log_empty[N_LEVELS]
    cdef LevelCosts level_costs[N_LEVELS]

    # The alignment of the copy at hand.
    cdef Tally tally
    cdef double other_scores
    cdef vector[int] lost_entries
    cdef vector[int] skipped_entries
    cdef vector[int] holders
    cdef vector[Outcome] outcomes

    cdef vector[double] gains
    cdef Sums sums
    cdef vector[double] options

    cdef int align_all(self) except -1 nogil
    cdef int _prepare(self) except -1 nogil
    cdef int _forget_tables(self) except -1 nogil
    cdef int _find_gains(self, int copy) except -1 nogil
    cdef int _pair_in_order(self, int* sources, int count) except -1 nogil
    cdef int _pair_freely(self, int* sources, int count) except -1 nogil
    cdef double _gain(self, int path, int source) noexcept nogil
    cdef int _trace_copy(self, int copy) except -1 nogil
    cdef int _trace_pair(self, int path_id, int source, int level, double weight) except -1 nogil
    cdef void _count_insertion(self, int path_id, int t, double weight) noexcept nogil
    cdef void _count_fresh(self, int path_id, int t, double weight) noexcept nogil
    cdef int _choose_level(self) except -1 nogil
    cdef void _record(self, int level, double weight) noexcept nogil
    cdef int _add_empty_observations(self) except -1 nogil
