cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths
from sknetpop._core.runtime cimport Meter
from sknetpop.distances._lanes cimport overlap_t
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport PathBank, overlap_row


cdef struct Block:
    # Observations order[first:first + count], whose paths start at lane ``offset`` of the bank.
    int first
    int count
    int offset
    int n_paths


@cython.final
cdef class Population:
    cdef Corpus data
    cdef Meter meter
    cdef PathBank bank
    cdef Matcher matcher
    cdef bint interleaved
    cdef vector[int] order
    cdef vector[Block] blocks
    cdef unordered_map[string, vector[overlap_t]] known_rows
    cdef vector[overlap_row] rows
    cdef vector[overlap_t] scratch
    # The result of ``measure``, for each observation.
    cdef vector[int] distances

    cdef int measure(self, Paths& mode) except -1 nogil
    cdef int _find_rows(self, Paths& mode) except -1 nogil
