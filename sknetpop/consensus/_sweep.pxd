cimport cython
from libcpp.deque cimport deque
from libcpp.vector cimport vector

from sknetpop._core.flat cimport vertex_t
from sknetpop.consensus._law cimport N_LEVELS, ModePath
from sknetpop.consensus._rows cimport Position, Row
from sknetpop.consensus._state cimport State, Table


cdef struct Pair:
    # All copies of the path at hand that have the same entries and the same level.
    int level
    int length
    double weight
    const Position* copy
    Table backward
    # The forward rows at the cursor, one entry earlier, and after an entry on trial.
    Row now
    Row before
    Row trial
    vector[double] cells
    int stride


cdef struct Product:
    # The logarithm is taken only when the factor nears the end of its range.
    double factor
    double log


@cython.final
cdef class Sweeper:
    cdef State state
    cdef long n_proposed
    cdef long n_accepted
    # After a greedy sweep that changed nothing: the probability of each entry given all else.
    cdef vector[double] support
    cdef double chance

    cdef deque[Pair] pairs
    cdef int n_pairs
    cdef vector[int] pair_of
    # The shuffled copies, which only the exact sums take in.
    cdef vector[int] shuffled_ids
    cdef vector[double] shuffled_weights
    cdef double n_absent[N_LEVELS]
    cdef double n_copies[N_LEVELS]
    cdef double log_otherwise_empty[N_LEVELS]

    # The path is what was done, followed by the old path from the cursor on.
    cdef ModePath old
    cdef ModePath done
    cdef ModePath scratch
    cdef int cursor

    cdef vector[Product] gains
    cdef vector[double] matches
    cdef vector[vertex_t] candidates
    cdef vector[int] rank_of
    cdef vector[double] options
    cdef vector[double] cumulative

    cdef int sweep(self) except -1 nogil
    cdef int _gather(self, int source) except -1 nogil
    cdef bint _edit(self, bint is_insertion) except -1 nogil
    cdef int _score_labels(self, int rest, double odds) except -1 nogil
    cdef double _log_proposal(self, vertex_t label) noexcept nogil
    cdef double _log_target(self, vertex_t label, double odds, int rest) except? -1 nogil
    cdef double _log_whole(self) noexcept nogil
    cdef double _log_join(
        self, Pair* pair, Row* row, Row* before, vertex_t label, double odds, int rest
    ) noexcept nogil
    cdef void _extend(self, Pair* pair, vertex_t label, double odds, int rest) noexcept nogil
    cdef int _take(self, vertex_t label, double deviation, double odds) except -1 nogil
