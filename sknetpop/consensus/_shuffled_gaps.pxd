cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.consensus._shuffle cimport Walk


cdef struct Filling:
    Walk walk
    double weight
    # The choice at the latest gap, as an index into the history.
    int choice


cdef struct Choice:
    int kind
    int previous


@cython.final
cdef class ShuffledGaps:
    cdef Stream stream
    cdef int n_vertices
    cdef Path source
    # The distinct labels of the source. All other vertices act alike, and make one more kind.
    cdef vector[vertex_t] kinds
    cdef vector[Filling] fillings
    cdef vector[Filling] children
    cdef vector[Choice] history
    cdef vector[double] by_kind

    cdef int set_source(self, Path source, int n_vertices) except -1 nogil
    cdef double read(self, Path path) except -1 nogil
    cdef int fill_gaps(self, int n_gaps, double* rows) except -1 nogil
    cdef int hide_each(self, Path path, double* rows) except -1 nogil
    cdef int _branch(self) except -1 nogil
    cdef void _spread(self, const double* by_kind, double* row) noexcept nogil
