"""A set of cells of a matrix: as bits if the matrix is small, and else as a hash table."""

from libc.stdint cimport int64_t, uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

cdef enum:
    MAX_BITS = 1 << 24


cdef struct CellSet:
    int64_t n_columns
    vector[uint64_t] bits
    unordered_set[int64_t] keys


cdef inline int open_cells(CellSet& cells, int64_t n_rows, int64_t n_columns) except -1 nogil:
    cells.n_columns = n_columns
    if n_rows * n_columns <= MAX_BITS:
        cells.bits.assign(n_rows * n_columns // 64 + 1, 0)
    return 0


cdef inline bint has_cell(CellSet& cells, int row, int column) noexcept nogil:
    cdef int64_t key = row * cells.n_columns + column
    if cells.bits.empty():
        return cells.keys.count(key)
    return (cells.bits[key >> 6] >> (key & 63)) & 1


cdef inline int flip_cell(CellSet& cells, int row, int column) except -1 nogil:
    cdef int64_t key = row * cells.n_columns + column
    if not cells.bits.empty():
        cells.bits[key >> 6] ^= (<uint64_t> 1) << (key & 63)
    elif not cells.keys.erase(key):
        cells.keys.insert(key)
    return 0


cdef inline int check_cells(rows, columns, int n_rows, int n_columns) except -1:
    if len(rows) != len(columns) or len(rows) and not (
        0 <= rows.min() <= rows.max() < n_rows and 0 <= columns.min() <= columns.max() < n_columns
    ):
        raise ValueError("A cell lies outside the matrix.")
    return 0
