cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distributions._space cimport SampleSpace


cdef class Insertions:
    cdef SampleSpace space
    cdef Stream stream
    # The running sums of the law of an inserted path's length, from the shortest allowed.
    cdef vector[double] length_law

    cpdef int set_mean_length(self, double mean) except -1
    cdef vertex_t draw_entry(self, Path neighbours) noexcept nogil
    cdef double entry_probability(self, Path neighbours, vertex_t vertex) noexcept nogil
    cdef int draw_path(self, vector[vertex_t]& entries) except -1 nogil
    cdef double log_path_probability(self, Path path) except? -1 nogil


@cython.final
cdef class Moves:
    cdef SampleSpace space
    cdef Stream stream
    cdef Insertions insertions
    # The most insertions and deletions that one move makes, of entries and of paths.
    cdef public int max_entry_edits
    cdef public int max_path_edits
    # The last proposal, and for each of its paths the index of the unchanged original, or -1.
    cdef Paths proposal
    cdef vector[int] origin
    # Scratch space for one move.
    cdef vector[int] edits_by_path
    cdef vector[int] is_deleted
    cdef vector[vertex_t] kept_entries
    cdef vector[vertex_t] deleted_entries

    cdef double edit_entries(self, Paths& current) except? -1 nogil
    cdef double edit_paths(self, Paths& current) except? -1 nogil
    cdef double _edit_path(self, Path path, int n_edits) except? -1 nogil
