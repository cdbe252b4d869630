"""A sparse table of positive weights, in which each row and column lists its cells."""

cimport cython
from cython.operator cimport dereference

from sknetpop.graph._nulls._cells cimport check_cells, flip_cell, open_cells

import numpy as np


@cython.final
cdef class WeightTable:
    """``edges`` holds rows, columns and weights, and ``fixed`` the cells that must stay empty."""

    def __init__(self, shape, edges, fixed):
        cdef int row, column
        self.n_rows, self.n_columns = shape
        check_cells(edges[0], edges[1], self.n_rows, self.n_columns)
        check_cells(fixed[0], fixed[1], self.n_rows, self.n_columns)
        self.columns_of_row.resize(self.n_rows)
        self.rows_of_column.resize(self.n_columns)
        open_cells(self.fixed, self.n_rows, self.n_columns)
        for row, column in zip(fixed[0].tolist(), fixed[1].tolist()):
            flip_cell(self.fixed, row, column)
        for row, column, weight in zip(edges[0].tolist(), edges[1].tolist(), edges[2].tolist()):
            self.put(row, column, weight)

    def cells(self):
        """Return the rows, columns and weights."""
        cells, values = np.empty((2, self.keys.size()), dtype=np.intp), np.empty(self.keys.size())
        cdef Py_ssize_t[:, ::1] places = cells
        cdef double[::1] weights = values
        cdef size_t k
        for k in range(self.keys.size()):
            places[0, k] = self.keys[k] // self.n_columns
            places[1, k] = self.keys[k] % self.n_columns
            weights[k] = self.entries[self.keys[k]].weight
        return cells[0], cells[1], values

    cdef double get(self, int row, int column) noexcept nogil:
        cdef unordered_map[int64_t, WeightedCell].iterator found = self.entries.find(
            <int64_t> row * self.n_columns + column
        )
        return 0 if found == self.entries.end() else dereference(found).second.weight

    cdef int put(self, int row, int column, double weight) except -1 nogil:
        cdef int64_t start = <int64_t> row * self.n_columns, key = start + column
        cdef WeightedCell* entry = &self.entries[key]
        cdef vector[int]* columns = &self.columns_of_row[row]
        cdef vector[int]* rows = &self.rows_of_column[column]
        if entry.weight == 0:
            entry.place_in_row, entry.place_in_column = columns.size(), rows.size()
            entry.place = self.keys.size()
            columns.push_back(column)
            rows.push_back(row)
            self.keys.push_back(key)
        entry.weight = weight
        if weight > 0:
            return 0
        # The last item of each list takes the place of the one that goes.
        self.entries[start + columns.back()].place_in_row = entry.place_in_row
        self.entries[<int64_t> rows.back() * self.n_columns + column].place_in_column = (
            entry.place_in_column
        )
        self.entries[self.keys.back()].place = entry.place
        columns[0][entry.place_in_row], rows[0][entry.place_in_column] = columns.back(), rows.back()
        self.keys[entry.place] = self.keys.back()
        columns.pop_back()
        rows.pop_back()
        self.keys.pop_back()
        self.entries.erase(key)
        return 0
