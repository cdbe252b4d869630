"""The unweighted graph sampler (UGS) of Scott's thesis, on the cells of a matrix."""

cimport cython
from libc.stdint cimport int64_t
from libcpp.algorithm cimport find
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, spend, uniform
from sknetpop.graph._nulls._cells cimport CellSet, check_cells, flip_cell, has_cell, open_cells
from sknetpop.graph._nulls._statistics cimport Edge, Statistic

import numpy as np

# A chain that always moves can be periodic.
cdef double LAZINESS = 0.2


cdef inline void replace_item(vector[int]& items, int old, int new) noexcept nogil:
    items[find(items.begin(), items.end(), old) - items.begin()] = new


cdef inline void remove_item(vector[int]& items, int item) noexcept nogil:
    replace_item(items, item, items.back())
    items.pop_back()


@cython.final
cdef class DegreeChain:
    """A cell is free if its row and column are in one group and it is not fixed.

    ``edges`` and ``fixed`` are arrays of rows and of columns, in both directions if ``symmetric``.
    Each edge must be free, and no row or column of a group may be all edges or all holes.
    """

    cdef bint symmetric
    cdef Stream stream
    cdef Meter meter
    cdef vector[int] row_groups
    cdef vector[vector[int]] columns_of_group
    cdef vector[vector[int]] rows_of_column
    cdef vector[int] starts
    cdef CellSet blocked
    # A row with few holes lists them. The others find one by rejection.
    cdef vector[char] lists_holes
    cdef vector[vector[int]] holes
    cdef vector[int] trail
    cdef int64_t n_edges
    cdef object weights
    cdef size_t max_trail

    def __init__(
        self,
        edges,
        fixed,
        row_groups,
        column_groups,
        bint symmetric,
        Stream stream not None,
        Meter meter not None,
    ):
        cdef int n_rows = len(row_groups), n_columns = len(column_groups), row, column
        cdef vector[int] n_blocked = vector[int](n_rows)
        cdef vector[int]* candidates
        self.symmetric, self.stream, self.meter = symmetric, stream, meter
        self.row_groups = row_groups.tolist()
        self.columns_of_group.resize(1 + max(row_groups.max(), column_groups.max()))
        for column, group in enumerate(column_groups.tolist()):
            self.columns_of_group.at(group).push_back(column)
        open_cells(self.blocked, n_rows, n_columns)
        self.rows_of_column.resize(n_columns)
        for cells in (edges, fixed):
            check_cells(cells[0], cells[1], n_rows, n_columns)
            for row, column in zip(cells[0].tolist(), cells[1].tolist()):
                flip_cell(self.blocked, row, column)
                n_blocked[row] += 1
                if cells is edges:
                    self.rows_of_column[column].push_back(row)
        self.starts, self.n_edges = np.unique(edges[1]).tolist(), len(edges[0])
        self.weights = np.ones(self.n_edges)
        self.max_trail = 300 * (n_columns + 10)
        self.holes.resize(n_rows)
        for row in range(n_rows):
            candidates = &self.columns_of_group.at(self.row_groups[row])
            self.lists_holes.push_back(3 * <size_t> n_blocked[row] >= candidates.size())
            if self.lists_holes[row]:
                for column in candidates[0]:
                    if not has_cell(self.blocked, row, column):
                        self.holes[row].push_back(column)

    def cells(self):
        """Return the rows, columns and weights of the free edges."""
        places = np.empty((2, self.n_edges), dtype=np.intp)
        cdef Py_ssize_t[:, ::1] out = places
        cdef int64_t k = 0
        cdef int row, column
        for column in self.starts:
            for row in self.rows_of_column[column]:
                out[0, k], out[1, k] = row, column
                k += 1
        return places[0], places[1], self.weights

    def advance(self, int64_t n_steps):
        with nogil:
            self._advance(n_steps)

    def trace(self, Statistic statistic not None, int n_draws, int64_t thin):
        """Return the statistic after each ``thin`` steps. No draw passes through Python."""
        cdef vector[double] values
        cdef int row, column
        if statistic.n_rows != <int> self.row_groups.size() or (
            statistic.n_columns != <int> self.rows_of_column.size()
        ):
            raise ValueError("The statistic does not match the graph.")
        with nogil:
            for _ in range(n_draws):
                self._advance(thin)
                statistic.edges.resize(statistic.n_held)
                for column in self.starts:
                    for row in self.rows_of_column[column]:
                        statistic.edges.push_back(Edge(row, column, 1))
                values.push_back(statistic.evaluate())
                spend(self.meter, 50 + 20.0 * statistic.edges.size())
        return values

    cdef int _advance(self, int64_t n_steps) except -1 nogil:
        cdef int64_t _step
        for _step in range(0 if self.starts.empty() else n_steps):
            if uniform(self.stream) >= LAZINESS:
                self._walk()
        return 0

    cdef int _walk(self) except -1 nogil:
        """Pass a spare edge from column to column, until it is back at the first.

        A walk and its reverse have the same probability, so none needs to be weighed.
        """
        cdef int first = self.starts[below(self.stream, self.starts.size())], column = first
        cdef int row, place, target, n_choices
        self.trail.clear()
        while self.trail.size() < self.max_trail:
            # The edge that has just arrived is last in its column's list, and must stay.
            n_choices = self.rows_of_column[column].size() - (not self.trail.empty())
            if n_choices <= 0:
                break
            place = below(self.stream, n_choices)
            row = self.rows_of_column[column][place]
            target = self._take_hole(row, column)
            if target < 0:
                break
            self._move(row, column, place, target)
            self.trail.push_back(row)
            self.trail.push_back(column)
            column = target
            if column == first:
                return spend(self.meter, 20.0 * self.trail.size())
        return self._retrace(column)

    cdef int _take_hole(self, int row, int leaving) noexcept nogil:
        cdef vector[int]* candidates = &self.holes[row]
        cdef int place, column
        if self.lists_holes[row]:
            if candidates.empty():
                return -1
            place = below(self.stream, candidates.size())
            column, candidates[0][place] = candidates[0][place], leaving
            return column
        candidates = &self.columns_of_group[self.row_groups[row]]
        while True:
            column = candidates[0][below(self.stream, candidates.size())]
            if not has_cell(self.blocked, row, column):
                return column

    cdef int _move(self, int row, int column, int place, int target) except -1 nogil:
        cdef vector[int]* rows = &self.rows_of_column[column]
        rows[0][place] = rows.back()
        rows.pop_back()
        self.rows_of_column[target].push_back(row)
        flip_cell(self.blocked, row, column)
        flip_cell(self.blocked, row, target)
        if self.symmetric:
            replace_item(self.rows_of_column[row], column, target)
            flip_cell(self.blocked, column, row)
            flip_cell(self.blocked, target, row)
            if self.lists_holes[column]:
                self.holes[column].push_back(row)
            if self.lists_holes[target]:
                remove_item(self.holes[target], row)
        return 0

    cdef int _retrace(self, int column) except -1 nogil:
        """Undo a walk that has run too long or met a dead end."""
        cdef int row, origin
        cdef vector[int]* rows
        spend(self.meter, 20 + 40.0 * self.trail.size())
        while not self.trail.empty():
            row, origin = self.trail[self.trail.size() - 2], self.trail.back()
            self.trail.resize(self.trail.size() - 2)
            if self.lists_holes[row]:
                replace_item(self.holes[row], origin, column)
            rows = &self.rows_of_column[column]
            self._move(row, column, find(rows.begin(), rows.end(), row) - rows.begin(), origin)
            column = origin
        return 0
