cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, vertex_t
from sknetpop.distributions._api cimport Insertions


cdef struct Companions:
    # Sorted vertices, and the running sums of their weights.
    vector[vertex_t] vertices
    vector[double] cumulative


@cython.final
cdef class InformedInsertions(Insertions):
    cdef double uniform_share
    cdef double seen_path_share
    cdef Companions popular
    cdef unordered_map[vertex_t, Companions] companions
    cdef Paths seen_paths
    cdef unordered_map[string, int] seen_counts

    cdef int _count(self, Corpus data) except -1 nogil
    cdef Companions* _law_beside(self, vertex_t vertex) noexcept nogil
