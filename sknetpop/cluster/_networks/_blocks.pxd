cimport cython
from libc.stdint cimport int32_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Stream


@cython.final
cdef class Pairs:
    cdef int n_vertices
    cdef bint directed
    cdef bint self_loops
    cdef const int32_t[::1] tails
    cdef const int32_t[::1] heads
    cdef int size
    cdef int n_words


cdef struct Representative:
    # A graph, one bit for each pair, and its block model. The tables have a cell for each ordered
    # pair of blocks.
    vector[uint64_t] bits
    int n_edges
    vector[int] blocks
    vector[double] densities


@cython.final
cdef class BlockSampler:
    cdef Pairs pairs
    cdef Stream stream
    cdef int n_blocks
    cdef double edge_shapes[2]
    cdef double concentration
    cdef vector[vector[int]] successors
    cdef vector[vector[int]] predecessors
    cdef vector[char] has_loop
    cdef vector[int] sizes

    cdef int update(self, Representative& graph) except -1 nogil
    cdef int count_pairs(self, Representative& graph, vector[double]& n_pairs) except -1 nogil
    cdef double log_prior(self, Representative& graph) except? -1 nogil
    cdef int _list_neighbours(self, Representative& graph) except -1 nogil
    cdef int _draw_densities(self, Representative& graph) except -1 nogil
    cdef int _draw_blocks(self, Representative& graph) except -1 nogil
