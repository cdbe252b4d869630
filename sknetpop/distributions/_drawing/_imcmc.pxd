cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Matcher, PathBank, overlap_row, overlap_t
from sknetpop.distributions._drawing._moves cimport Moves
from sknetpop.distributions._space cimport SampleSpace


cdef class DistanceToMode:
    cdef PathBank bank
    cdef Matcher matcher
    # The overlaps with the mode's paths, a row for each path: of the observation that was last
    # kept, and of the one that was last measured.
    cdef vector[overlap_t] kept_overlaps
    cdef vector[overlap_t] overlaps
    cdef vector[overlap_row] rows

    cdef int load(self, Paths& mode) except -1 nogil
    cdef double measure(self, Paths& paths, const int* origin) except -1 nogil
    cdef void keep(self) noexcept nogil


@cython.final
cdef class ObservationChain:
    cdef SampleSpace space
    cdef Stream stream
    cdef readonly Moves moves
    cdef DistanceToMode to_mode
    cdef public double entry_move_probability
    # The state, its distance to the mode, and the log of its number of distinct orders (for SIM).
    cdef Paths current
    cdef double distance
    cdef double log_orderings
    cdef vector[int] sort_scratch
    cdef readonly long long n_proposed
    cdef readonly long long n_accepted

    cdef int start(self, Paths& mode, Paths& state) except -1 nogil
    cdef int walk(self, long long n_steps, double gamma, double size_penalty=*) except -1 nogil
