"""The weighted graph sampler (WGS) of Scott's thesis, for whole-number weights."""

cimport cython
from libc.math cimport INFINITY, floor
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, spend, uniform
from sknetpop.graph._nulls._cells cimport has_cell
from sknetpop.graph._nulls._weighted cimport WeightTable

# The thesis closes a walk as soon as it can. A small chance of going on makes every walk possible.
cdef double CLOSING = 0.9


cdef struct Change:
    int row
    int column
    double weight
    int sign


@cython.final
cdef class StrengthChain:
    """A walk alternates columns and rows. It adds a multiple of -1, +1, -1, ... to its cells.

    The multiple is drawn given that this walk or its reverse was chosen.
    """

    cdef WeightTable table
    cdef bint symmetric
    cdef Stream stream
    cdef Meter meter
    cdef vector[int] active
    cdef vector[int] n_free
    cdef vector[int] walk
    cdef vector[Change] changes

    def __init__(
        self,
        WeightTable table not None,
        fixed,
        bint symmetric,
        Stream stream not None,
        Meter meter not None,
    ):
        cdef int row, column
        self.table, self.symmetric, self.stream, self.meter = table, symmetric, stream, meter
        for column in range(table.n_columns):
            if not table.rows_of_column[column].empty():
                self.active.push_back(column)
        self.n_free.assign(table.n_rows, self.active.size())
        for row, column in zip(fixed[0].tolist(), fixed[1].tolist()):
            self.n_free[row] -= not table.rows_of_column.at(column).empty()

    def cells(self):
        return self.table.cells()

    def advance(self, int64_t n_steps):
        cdef int64_t _step
        with nogil:
            for _step in range(0 if self.active.empty() else n_steps):
                if self._choose_walk():
                    self._list_changes()
                    self._shift()
                spend(self.meter, 100 + 20.0 * self.walk.size() * self.walk.size())

    cdef inline bint _can_close(self, int row, int column) noexcept nogil:
        return column != self.walk[0] and not has_cell(self.table.fixed, row, self.walk[0])

    cdef int _choose_walk(self) except -1 nogil:
        """Fill ``walk`` with column, row, column, ..., row. Tell whether it has closed."""
        cdef int column = self.active[below(self.stream, self.active.size())], row = -1, other
        cdef vector[int]* rows
        self.walk.clear()
        while <int> self.walk.size() < 4 * (self.table.n_rows + self.table.n_columns):
            self.walk.push_back(column)
            rows = &self.table.rows_of_column[column]
            if rows.size() == 1 and rows[0][0] == row:
                return False
            other = row
            while other == row:
                other = rows[0][below(self.stream, rows.size())]
            row = other
            self.walk.push_back(row)
            if self._can_close(row, column) and uniform(self.stream) < CLOSING:
                return row != self.walk[1]
            if self.n_free[row] < 2:
                return False
            other = column
            while other == column or has_cell(self.table.fixed, row, other):
                other = self.active[below(self.stream, self.active.size())]
            column = other
        return False

    cdef inline int _column_at(self, int k) noexcept nogil:
        return self.walk[k if k < <int> self.walk.size() else 0]

    cdef int _find(self, int row, int column) noexcept nogil:
        cdef int k
        if self.symmetric and row > column:
            row, column = column, row
        for k in range(<int> self.changes.size()):
            if self.changes[k].row == row and self.changes[k].column == column:
                return k
        return -1

    cdef int _list_changes(self) except -1 nogil:
        """A cell that the walk passes more than once gets the sum of its signs."""
        cdef Change change
        cdef int k, place
        self.changes.clear()
        for k in range(<int> self.walk.size()):
            change.row, change.column = self.walk[k | 1], self._column_at(k + (k & 1))
            if self.symmetric and change.row > change.column:
                change.row, change.column = change.column, change.row
            change.sign, place = 1 if k & 1 else -1, self._find(change.row, change.column)
            if place >= 0:
                self.changes[place].sign += change.sign
            else:
                change.weight = self.table.get(change.row, change.column)
                self.changes.push_back(change)
        return 0

    cdef inline bint _is_positive(self, int row, int column, double shift) noexcept nogil:
        cdef Change* change = &self.changes[self._find(row, column)]
        return change.weight + change.sign * shift > 0

    cdef int _degree(self, int column, double shift) noexcept nogil:
        cdef int degree = self.table.rows_of_column[column].size()
        cdef Change change
        for change in self.changes:
            if change.column == column or (self.symmetric and change.row == column):
                degree += (change.weight + change.sign * shift > 0) - (change.weight > 0)
        return degree

    cdef double _chance(self, double shift) noexcept nogil:
        """Return the chance of choosing the walk, either way round, after a shift."""
        cdef int length = self.walk.size(), turn, step, k, row, column, previous
        cdef double total = 0, chance
        for turn in range(2):
            chance, previous = 1, -1
            for step in range(length // 2):
                k = length - 2 * step if turn else 2 * step
                column, row = self._column_at(k), self.walk[k - 1 if turn else k + 1]
                if not self._is_positive(row, column, shift):
                    chance = 0
                    break
                chance /= self._degree(column, shift) - (
                    previous >= 0 and self._is_positive(previous, column, shift)
                )
                if 2 * step + 2 < length:
                    chance *= (1 - CLOSING * self._can_close(row, column)) / (self.n_free[row] - 1)
                previous = row
            total += chance
        return total

    cdef int _shift(self) except -1 nogil:
        cdef double low = -INFINITY, high = INFINITY, shift, target, at_low, at_high, inside = 0
        cdef Change change
        for change in self.changes:
            if change.sign > 0:
                low = max(low, -floor(change.weight / change.sign))
            elif change.sign < 0:
                high = min(high, floor(change.weight / -change.sign))
        if low == high or high == INFINITY:
            return 0
        at_low, at_high = self._chance(low), self._chance(high)
        if high - low > 1:
            inside = self._chance(low + 1) * (high - low - 1)
        target = uniform(self.stream) * (at_low + at_high + inside)
        if target < inside:
            shift = low + 1 + floor(uniform(self.stream) * (high - low - 1))
        else:
            shift = low if target < inside + at_low else high if at_high > 0 else 0
        for change in self.changes:
            if change.sign * shift != 0:
                self.table.put(change.row, change.column, change.weight + change.sign * shift)
                if self.symmetric:
                    self.table.put(change.column, change.row, change.weight + change.sign * shift)
        return 0
