cimport cython
from libc.stdint cimport int32_t, uint64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Stream


cpdef enum:
    # A packed graph has one bit for each pair of vertices, in words of this many bits.
    WORD_BITS = 64


@cython.final
cdef class VertexPairs:
    cdef int n_vertices
    cdef bint directed
    cdef bint self_loops
    # The two ends of each pair.
    cdef const int32_t[::1] tails
    cdef const int32_t[::1] heads
    cdef int size
    cdef int n_words


cdef struct Representative:
    # The packed graph.
    vector[uint64_t] bits
    int n_edges
    # The block of each vertex.
    vector[int] blocks
    # The chance of an edge from block a to block b, in the cell a * n_blocks + b.
    vector[double] densities


@cython.final
cdef class BlockSampler:
    cdef VertexPairs pairs
    cdef Stream stream
    cdef int n_blocks
    cdef double edge_shapes[2]
    cdef double concentration
    # Scratch space, which describes the representative that was last worked on.
    cdef vector[vector[int]] successors
    cdef vector[vector[int]] predecessors
    cdef vector[char] has_loop
    cdef vector[int] block_sizes

    cdef int update(self, Representative& graph) except -1 nogil
    cdef int count_pairs(self, Representative& graph, vector[double]& n_pairs) except -1 nogil
    cdef double log_prior(self, Representative& graph) except? -1 nogil
    cdef int _list_neighbours(self, Representative& graph) except -1 nogil
    cdef int _draw_densities(self, Representative& graph) except -1 nogil
    cdef int _draw_blocks(self, Representative& graph) except -1 nogil
