cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.consensus._law cimport ModePath
from sknetpop.consensus._state cimport State, Table


cdef enum Move:
    # The order is that of MOVES in _sampler.py.
    ADD_PATH, REMOVE_PATH, REPLACE_PATH, MOVE_PATH, MOVE_ENTRY, ADD_ENTRY, REMOVE_ENTRY
    N_MOVES


cdef struct Offer:
    # A path for one position of the mode, or none, and what it would do to the posterior.
    bint has_path
    ModePath path
    int position
    double log_target
    # For each path of the data, the log odds that it is this one's copy against there being none.
    vector[double] log_odds


@cython.final
cdef class PathMover:
    cdef State state
    cdef long n_proposed[N_MOVES]
    cdef long n_accepted[N_MOVES]
    cdef double another_entry
    cdef double another_path
    cdef Paths proposals
    cdef vector[double] cumulative
    cdef unordered_map[string, double] shares

    cdef int most_paths
    cdef vector[double] log_factorials

    cdef Offer current
    cdef Offer proposed
    cdef Table table
    cdef vector[double] known_gains
    cdef vector[double] options

    cdef bint move(self, int kind, int index) except -1 nogil
    cdef int add_common_paths(self) except -1 nogil
    cdef bint _decide(self, int kind, int index, double log_ratio) except -1 nogil
    cdef double _edit(self, int kind, ModePath& path) except? -1 nogil
    cdef int _withdraw(self, int index) except -1 nogil
    cdef int _place(self, Offer* offer) except -1 nogil
    cdef int _draw_path(self, ModePath& path) except -1 nogil
    cdef double _log_prior(self, ModePath& path) noexcept nogil
    cdef double _log_proposal(self, Offer* offer) except? -1 nogil
    cdef int _evaluate(self, Offer* offer) except -1 nogil
    cdef double _weigh_copy(self, Offer* offer, int copy, double log_cost) except? -1 nogil
    cdef double _log_ways(self, int n_inserted, int n_absent) noexcept nogil
