cimport cython
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Meter, Stream
from sknetpop.distances._observations._matching cimport Matcher
from sknetpop.distances._paths._overlap cimport CommonEntries, PathBank


cdef struct ModeEdit:
    # New contents for a slot of the mode. Slot 2j + 1 is path j, and slot 2j is the space before
    # it. If there are no entries, the slot is left without a path.
    int slot
    vector[vertex_t] entries
    int votes
    # The number of the last observation that voted for this edit, so that none votes twice.
    int last_voter


@cython.final
cdef class EditVotes:
    cdef Meter meter
    cdef Stream stream
    cdef PathBank bank
    cdef Matcher matcher
    # The limits on the length of a path.
    cdef int min_length
    cdef int max_length

    cdef Paths mode
    # For each path of the mode, the index of the copy that collects its votes.
    cdef vector[int] first_copy
    cdef int n_voters
    # After ``close``, the edits with the most votes come first.
    cdef vector[ModeEdit] edits
    # Each edit's place in ``edits``, counted from 1, under the bytes of its slot and entries.
    cdef unordered_map[string, int] edit_numbers

    # Scratch space.
    cdef vector[vertex_t] changed_path
    cdef string key
    cdef CommonEntries common

    cdef int open(self, Paths& mode) except -1 nogil
    cdef int vote(self, Paths& observation) except -1 nogil
    cdef int close(self) except -1 nogil
    cdef int _draw_space(self, int i, int earliest) noexcept nogil
    cdef int _vote_on_pair(self, int j, Path observed) except -1 nogil
    cdef int _vote_to_add(self, int slot, Path observed) except -1 nogil
    cdef int _vote_to_change(self, int j, int position, int n_removed, Path added) except -1 nogil
    cdef int _vote_for(self, int slot, Path path, int n_votes=*) except -1 nogil


cdef int apply_edits(Paths& mode, vector[ModeEdit*]& by_slot, Paths& out) except -1 nogil
