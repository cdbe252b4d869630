cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.distances._matching cimport Matcher
from sknetpop.distances._overlap cimport Common, PathBank


cdef struct Edit:
    # New contents for a slot of the mode: slot 2j + 1 is path j, and slot 2j the space before it.
    # No entries means no path.
    int slot
    vector[vertex_t] entries
    int votes
    int last_voter


@cython.final
cdef class EditVotes:
    cdef Meter meter
    cdef Stream stream
    cdef PathBank bank
    cdef Matcher matcher
    cdef int min_length
    cdef int max_length
    cdef Paths mode
    cdef vector[int] first_copy
    cdef int n_voters
    cdef vector[Edit] edits
    cdef unordered_map[string, int] ids
    cdef vector[vertex_t] entries
    cdef string key
    cdef Common common

    cdef int open(self, Paths& mode) except -1 nogil
    cdef int vote(self, Paths& observation) except -1 nogil
    cdef int close(self) except -1 nogil
    cdef int _vote_for(self, int slot, Path path, int weight=*) except -1 nogil
    cdef int _vote_to_change(self, int j, int position, int n_removed, Path added) except -1 nogil
    cdef int _vote_on_pair(self, int j, Path seen) except -1 nogil
    cdef int _vote_to_add(self, int slot, Path seen) except -1 nogil


cdef int apply_edits(Paths& mode, vector[Edit*]& by_slot, Paths& out) except -1 nogil
