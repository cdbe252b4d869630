cimport cython
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop.graph._nulls._cells cimport CellSet


cdef struct WeightedCell:
    double weight
    int place_in_row
    int place_in_column
    int64_t place


@cython.final
cdef class WeightTable:
    cdef int n_rows
    cdef int n_columns
    cdef unordered_map[int64_t, WeightedCell] entries
    cdef vector[int64_t] keys
    cdef vector[vector[int]] columns_of_row
    cdef vector[vector[int]] rows_of_column
    cdef CellSet fixed

    cdef double get(self, int row, int column) noexcept nogil
    cdef int put(self, int row, int column, double weight) except -1 nogil
