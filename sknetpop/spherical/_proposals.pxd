cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distributions._api cimport Moves, Space

cdef enum:
    EDIT_ENTRIES, EDIT_PATHS, COPY_PATH, SPLIT_PATH, MOVE_ENTRY, MOVE_PATH, N_MOVES


@cython.final
cdef class ModeProposer:
    cdef Space space
    cdef Stream stream
    cdef Moves moves
    cdef Paths* proposal
    cdef Paths halfway
    cdef vector[vertex_t] entries

    cdef double propose(self, int move, Paths& current) except? -1 nogil
    cdef double _copy_path(self, Paths& current) except? -1 nogil
    cdef double _remove_copy(self, Paths& current) except? -1 nogil
    cdef double _split_path(self, Paths& current) except? -1 nogil
    cdef double _join_paths(self, Paths& current) except? -1 nogil
    cdef double _move_entry(self, Paths& current) except? -1 nogil
    cdef double _move_path(self, Paths& current) except? -1 nogil
