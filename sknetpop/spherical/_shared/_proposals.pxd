cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distributions._api cimport Insertions, Moves, SampleSpace


# The moves of the default sampler. Their names in lower case are the keys of the acceptance rates.
cpdef enum ModeMove:
    EDIT_ENTRIES
    EDIT_PATHS
    COPY_PATH
    SPLIT_PATH
    MOVE_ENTRY
    MOVE_PATH
    # A jump between known optima. It comes last, because the chain makes it without the proposer.
    JUMP


cdef struct VertexLaw:
    # Sorted vertices, and the running sums of their weights.
    vector[vertex_t] vertices
    vector[double] cumulative


@cython.final
cdef class InformedInsertions(Insertions):
    cdef double uniform_share
    cdef double seen_path_share
    # The law of a new entry with no neighbour, and its law beside each vertex of the data.
    cdef VertexLaw overall_law
    cdef unordered_map[vertex_t, VertexLaw] laws_by_neighbour
    # All paths of the data with their repeats, and how often each occurs.
    cdef Paths seen_paths
    cdef unordered_map[string, int] seen_counts

    cdef int _learn_from(self, Corpus data) except -1 nogil
    cdef VertexLaw* _law_beside(self, vertex_t neighbour) noexcept nogil


@cython.final
cdef class ModeProposer:
    cdef SampleSpace space
    cdef Stream stream
    cdef Moves moves
    # The result of the last move.
    cdef Paths* proposal
    # Scratch space: the mode after the first of two splices, and a path that is being built.
    cdef Paths halfway
    cdef vector[vertex_t] entries

    cdef double propose(self, int move, Paths& current) except? -1 nogil
    cdef double _copy_path(self, Paths& current) except? -1 nogil
    cdef double _remove_copy(self, Paths& current) except? -1 nogil
    cdef double _split_path(self, Paths& current) except? -1 nogil
    cdef double _join_paths(self, Paths& current) except? -1 nogil
    cdef double _move_entry(self, Paths& current) except? -1 nogil
    cdef double _move_path(self, Paths& current) except? -1 nogil
