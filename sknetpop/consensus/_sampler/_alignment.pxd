cimport cython
from libcpp.deque cimport deque
from libcpp.vector cimport vector

from sknetpop.consensus._law._pairings cimport OrderedSums
from sknetpop.consensus._law._parameters cimport N_LEVELS
from sknetpop.consensus._sampler._group cimport CopyGroup
from sknetpop.consensus._sampler._noise cimport EditCounts, InsertedPathCounts
from sknetpop.consensus._sampler._workspace cimport ConsensusWorkspace, CopyOdds, ForwardTable


cdef enum PathFate:
    # What became of a path of the mode in one copy.
    PATH_IS_LOST, PATH_IS_EDITED, PATH_IS_SHUFFLED


cdef struct LevelLogFactors:
    # The log factors that an alignment gets at one level, for each thing that it holds.
    double per_edit
    double per_survivor
    double per_space
    double per_inserted_path
    double per_short_copy
    double constant


@cython.final
cdef class CopyAligner:
    cdef ConsensusWorkspace work
    # Over all groups: the number of copies, and the sum of the scores of their levels.
    cdef int n_copies
    cdef double score_sum

    # A cache of the forward tables of the group in focus. The distinct path p at a level has a
    # table for each source, from first_table[p * N_LEVELS + level] on, or else that index is -1.
    cdef deque[ForwardTable] tables
    cdef vector[CopyOdds] table_odds
    cdef vector[int] first_table
    cdef double n_cached_cells

    # The entries of the mode are numbered through. Those of source j start at first_entry[j].
    cdef vector[int] first_entry
    # Item j * N_LEVELS + level holds source j's chance to be absent, the log factor that a pairing
    # with it gives up, and the log of the divisor that turns its entries' odds into chances.
    cdef vector[double] absence_chances
    cdef vector[double] log_pair_costs
    cdef vector[double] log_entry_divisors
    cdef double log_empty[N_LEVELS]
    cdef LevelLogFactors log_factors[N_LEVELS]
    cdef InsertedPathCounts group_counts

    # The alignment of the copy at hand. The second entry of a swap has no fate of its own.
    cdef vector[double] gains
    cdef vector[PathFate] path_fates
    cdef EditCounts edits
    cdef int n_inserted_paths
    cdef vector[int] lost_entries
    cdef vector[int] second_entries_of_swaps

    cdef OrderedSums sums
    cdef vector[char] is_taken
    cdef vector[double] options

    cdef int align_all(self, vector[CopyGroup]& groups) except -1 nogil
    cdef int _clear_noise_counts(self) except -1 nogil
    cdef int _align_group(self) except -1 nogil
    cdef int _prepare_group(self) except -1 nogil
    cdef int _prepare_level(self, int level) except -1 nogil
    cdef int _forget_tables(self) except -1 nogil
    cdef int _find_gains(self, int copy) except -1 nogil
    cdef double _gain(self, int path, int source) noexcept nogil
    cdef int _pair_in_order(self, int* sources, int count) except -1 nogil
    cdef int _pair_freely(self, int* sources, int count) except -1 nogil
    cdef int _trace_copy(self, int copy) except -1 nogil
    cdef int _trace_pair(self, int path_id, int source, int level, double weight) except -1 nogil
    cdef void _count_inserted_path(self, int path_id, double weight) noexcept nogil
    cdef void _count_insertion(self, int path_id, int t, double weight) noexcept nogil
    cdef void _count_fresh(self, int path_id, int t, double weight) noexcept nogil
    cdef double _log_weight_at(self, int level) noexcept nogil
    cdef int _choose_level(self) except -1 nogil
    cdef void _record(self, int level, double weight) noexcept nogil
    cdef int _add_empty_observations(self, int level) except -1 nogil
    cdef int _add_group_counts(self) except -1 nogil
