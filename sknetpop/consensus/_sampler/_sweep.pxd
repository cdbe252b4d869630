cimport cython
from libcpp.deque cimport deque
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t
from sknetpop.consensus._law._forward_along_mode cimport Emission, ForwardRow
from sknetpop.consensus._law._parameters cimport N_LEVELS, ModePath
from sknetpop.consensus._sampler._workspace cimport ConsensusWorkspace, ForwardTable


cdef struct SweptCopy:
    # It stands for all edited copies of the swept path that have the same entries and level.
    int level
    int length
    double weight
    const Emission* entries
    # Row k holds the last k entries of the path as it was before the sweep.
    ForwardTable backward
    # The forward rows at the cursor, one entry earlier, and after an entry on trial. They take
    # turns in the three stretches of ``cells``.
    ForwardRow at_cursor
    ForwardRow before
    ForwardRow trial
    vector[double] cells
    int stride


cdef struct LongProduct:
    # Its value is factor * exp(log). The logarithm is taken only when the factor is far from 1.
    double factor
    double log


@cython.final
cdef class EntrySweeper:
    cdef ConsensusWorkspace work
    cdef long n_proposed
    cdef long n_accepted

    # The swept path is ``done``, followed by ``original`` from the cursor on.
    cdef ModePath original
    cdef ModePath done
    cdef int cursor
    # In the greedy search, the probability of what stands at the cursor given all else.
    cdef double support

    # Its edited copies, of which the first n_edited are in use, and their index by path and level.
    cdef deque[SweptCopy] edited
    cdef int n_edited
    cdef vector[int] edited_index
    # Its shuffled copies, which only the exact sums take in.
    cdef vector[int] shuffled_ids
    cdef vector[double] shuffled_weights
    # For each level: the weight of all observations, that of those with no copy of this path, and
    # the log chance that an observation holds nothing else.
    cdef double n_observations[N_LEVELS]
    cdef double n_absent[N_LEVELS]
    cdef double log_otherwise_empty[N_LEVELS]

    # The labels that some copy suggests at the cursor, with the factor by which each beats others.
    cdef vector[vertex_t] candidates
    cdef vector[LongProduct] candidate_gains
    # These have an item for each vertex. They are -1 and 0 between uses.
    cdef vector[int] candidate_index
    cdef vector[double] match_sums
    cdef vector[double] options
    cdef vector[double] cumulative
    cdef ModePath whole

    cdef int sweep(self) except -1 nogil
    cdef int _sweep_path(self, int source) except -1 nogil
    cdef int _collect_copies(self, int source) except -1 nogil
    cdef int _add_edited_copy(self, int path_id, int level, double weight) except -1 nogil
    cdef int _keep_next_entry(self) except -1 nogil
    cdef bint _try_edit(self, bint is_insertion) except -1 nogil
    cdef int _score_labels(self, int rest, double odds) except -1 nogil
    cdef double _score_copy(self, SweptCopy* copy, int rest, double odds) except? -1 nogil
    cdef double _log_proposal(self, vertex_t label) noexcept nogil
    cdef double _log_target(self, vertex_t label, double odds, int rest) except? -1 nogil
    cdef double _log_terms_of_short_path(self) noexcept nogil
    cdef double _log_join(
        self, SweptCopy* copy, ForwardRow* row, ForwardRow* before, vertex_t label, double odds,
        int rest,
    ) noexcept nogil
    cdef void _fill_trial_row(
        self, SweptCopy* copy, vertex_t label, double odds, int rest
    ) noexcept nogil
    cdef int _append(self, vertex_t label, double deviation, double odds) except -1 nogil
