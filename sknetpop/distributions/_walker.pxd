cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Matcher, PathBank, overlap_row, overlap_t
from sknetpop.distributions._moves cimport Moves
from sknetpop.distributions._space cimport Space


cdef class DistanceToMode:
    cdef PathBank bank
    cdef Matcher matcher
    cdef vector[overlap_t] kept_cells
    cdef vector[overlap_t] cells
    cdef vector[overlap_row] rows

    cdef int load(self, Paths& mode) except -1 nogil
    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil
    cdef void keep(self) noexcept nogil


@cython.final
cdef class Walker:
    cdef Space space
    cdef Stream stream
    cdef readonly Moves moves
    cdef DistanceToMode to_mode
    cdef public double entry_move_probability
    cdef Paths current
    cdef double distance
    cdef double log_orderings
    cdef vector[int] order
    cdef readonly long long n_proposed
    cdef readonly long long n_accepted

    cdef int start(self, Paths& mode, Paths& state) except -1 nogil
    cdef int walk(self, long long n_steps, double gamma, double size_penalty=*) except -1 nogil
