cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._observations._matching cimport Matcher
from sknetpop.distances._paths._lanes cimport overlap_t
from sknetpop.distances._paths._overlap cimport PathBank, overlap_row


cdef struct ObservationBlock:
    # The observations order[first:first + count]. Their paths start at pattern ``offset`` of the
    # bank, and each observation is padded with empty paths until it has ``n_paths``.
    int first
    int count
    int offset
    int n_paths


@cython.final
cdef class SampleDistances:
    cdef Corpus data
    cdef Meter meter
    cdef PathBank bank
    cdef Matcher matcher
    # The result of ``measure``, for each observation.
    cdef vector[int] distances

    # If this is false, each block holds one observation.
    cdef bint is_interleaved
    # The indices of the observations, sorted by their number of paths.
    cdef vector[int] order
    cdef vector[ObservationBlock] blocks
    # The overlaps of recent paths with the whole bank, and those of the current mode's paths.
    cdef unordered_map[string, vector[overlap_t]] cached_rows
    cdef vector[overlap_row] mode_rows
    # One row of the monotone recursion, for each lane of a block.
    cdef vector[overlap_t] totals

    cdef int measure(self, Paths& mode) except -1 nogil
    cdef int _add_block(self, int first, Paths& patterns) except -1 nogil
    cdef int _find_rows(self, Paths& mode) except -1 nogil
