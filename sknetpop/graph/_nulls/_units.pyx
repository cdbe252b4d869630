"""The independence null for counts, where some cells are held.

A count of x is x units, each with a row and a column. If all pairings of the units' rows and
columns are equally likely, a table has probability in proportion to 1 / prod(x!). That is the law
of independent Poisson counts with means a[row] * b[column], given their sums.
"""

cimport cython
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, spend, uniform
from sknetpop.graph._nulls._cells cimport CellSet, check_cells, flip_cell, has_cell, open_cells

import numpy as np

# Pairs alone cannot reach every table, so each move takes in a further unit with this chance.
cdef double ANOTHER_UNIT = 0.25


@cython.final
cdef class UnitChain:
    """A ``symmetric`` table lists each cell in both directions, and has a fixed diagonal."""

    cdef vector[int] rows
    cdef vector[int] columns
    cdef CellSet fixed
    cdef bint symmetric
    cdef Stream stream
    cdef Meter meter

    def __init__(
        self, shape, edges, fixed, bint symmetric, Stream stream not None, Meter meter not None
    ):
        cdef int row, column
        self.symmetric, self.stream, self.meter = symmetric, stream, meter
        check_cells(edges[0], edges[1], shape[0], shape[1])
        check_cells(fixed[0], fixed[1], shape[0], shape[1])
        open_cells(self.fixed, shape[0], shape[1])
        for row, column in zip(fixed[0].tolist(), fixed[1].tolist()):
            flip_cell(self.fixed, row, column)
        for row, column, count in zip(edges[0].tolist(), edges[1].tolist(), edges[2].tolist()):
            if row < column or not symmetric:
                self.rows.resize(self.rows.size() + int(count), row)
                self.columns.resize(self.rows.size(), column)

    def cells(self):
        """Return the rows, columns and counts."""
        cdef int64_t width = self.fixed.n_columns
        cdef size_t k, n_units = self.rows.size()
        cdef int64_t[::1] keys = np.empty(n_units * (1 + self.symmetric), dtype=np.int64)
        for k in range(n_units):
            keys[k] = self.rows[k] * width + self.columns[k]
            if self.symmetric:
                keys[n_units + k] = self.columns[k] * width + self.rows[k]
        found, counts = np.unique(keys, return_counts=True)
        return found // width, found % width, counts.astype(float)

    def advance(self, int64_t n_steps):
        cdef vector[int] chosen
        with nogil:
            while n_steps > 0 and self.rows.size() > 1:
                if self._choose(chosen):
                    self._pass_columns_on(chosen)
                spend(self.meter, 40)
                n_steps -= 1

    cdef int _choose(self, vector[int]& chosen) except -1 nogil:
        """Draw a cycle of units, and tell whether they are distinct. Its reverse is as likely."""
        cdef int unit, other
        chosen.clear()
        while chosen.size() < 2 or uniform(self.stream) < ANOTHER_UNIT:
            unit = below(self.stream, <int> self.rows.size())
            for other in chosen:
                if other == unit:
                    return False
            chosen.push_back(unit)
            if self.symmetric and below(self.stream, 2):
                self.rows[unit], self.columns[unit] = self.columns[unit], self.rows[unit]
        return True

    cdef void _pass_columns_on(self, vector[int]& chosen) noexcept nogil:
        cdef size_t k, n = chosen.size()
        cdef int first = self.columns[chosen[0]]
        for k in range(n):
            if has_cell(self.fixed, self.rows[chosen[k]], self.columns[chosen[(k + 1) % n]]):
                return
        for k in range(n - 1):
            self.columns[chosen[k]] = self.columns[chosen[k + 1]]
        self.columns[chosen[n - 1]] = first
