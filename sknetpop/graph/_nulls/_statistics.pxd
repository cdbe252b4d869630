cimport cython
from libcpp.vector cimport vector


cdef struct Edge:
    int row
    int column
    double weight


cdef struct Lists:
    # The edges of node u lie from starts[u] up to starts[u + 1].
    vector[int] starts
    vector[int] others
    vector[double] weights


@cython.final
cdef class Statistic:
    cdef int kind
    cdef int n_rows
    cdef int n_columns
    cdef size_t n_held
    # The edges that are held, and then those of the draw.
    cdef vector[Edge] edges
    cdef Lists by_row
    cdef Lists by_column
    cdef vector[double] marks
    cdef vector[int] touched

    cdef double evaluate(self) except? -1 nogil
    cdef double _reciprocity(self) except? -1 nogil
    cdef double _triangles(self) except? -1 nogil
    cdef double _compartmentalization(self) except? -1 nogil
    cdef double _nestedness(self) except? -1 nogil
