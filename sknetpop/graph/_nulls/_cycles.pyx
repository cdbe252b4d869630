"""The k-cycle sampler of Scott's thesis, for real weights with degrees near the observed ones."""

cimport cython
from libc.stdint cimport int64_t
from libcpp.algorithm cimport find
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, spend, uniform
from sknetpop.graph._nulls._cells cimport has_cell
from sknetpop.graph._nulls._weighted cimport WeightTable

cdef enum:
    NONE = -1

# Weights that differ by rounding alone are tied.
cdef double TIE = 1 + 1e-12


@cython.final
cdef class CycleChain:
    """Each edge (u, v) multiplies a graph's density by ``row_odds[u] * column_odds[v]``.

    Cell j of a cycle has the row ``rows[j // 2]`` and the column ``columns[(j + 1) // 2 % k]``.
    Only the last can be empty.
    """

    cdef WeightTable table
    cdef int slack
    cdef vector[int] row_degrees
    cdef vector[int] column_degrees
    cdef vector[double] row_odds
    cdef vector[double] column_odds
    cdef Stream stream
    cdef Meter meter
    cdef vector[int] rows
    cdef vector[int] columns
    cdef vector[double] weights

    def __init__(
        self,
        WeightTable table not None,
        degrees,
        odds,
        int slack,
        Stream stream not None,
        Meter meter not None,
    ):
        if {tuple(map(len, degrees)), tuple(map(len, odds))} != {(table.n_rows, table.n_columns)}:
            raise ValueError("Each row and column needs a degree and odds.")
        self.table, self.slack, self.stream, self.meter = table, slack, stream, meter
        self.row_degrees, self.column_degrees = degrees
        self.row_odds, self.column_odds = odds

    def cells(self):
        return self.table.cells()

    def advance(self, int64_t n_steps):
        cdef int64_t _step
        with nogil:
            for _step in range(0 if self.table.keys.empty() else n_steps):
                if self._choose_cycle():
                    self._shift()
                spend(self.meter, 100.0 * self.rows.size())

    cdef int _extend(self, vector[int]& taken, vector[int]& choices) except -1 nogil:
        """Add one of ``choices`` other than the last taken. Tell whether it is new."""
        cdef int item = taken.back()
        if choices.size() < 2:
            return False
        while item == taken.back():
            item = choices[below(self.stream, choices.size())]
        if find(taken.begin(), taken.end(), item) != taken.end():
            return False
        taken.push_back(item)
        return True

    cdef int _choose_cycle(self) except -1 nogil:
        cdef int64_t key = self.table.keys[<size_t> (uniform(self.stream) * self.table.keys.size())]
        self.rows.assign(1, <int> (key // self.table.n_columns))
        self.columns.assign(1, <int> (key % self.table.n_columns))
        while self.rows.size() < 2 or uniform(self.stream) < 0.5:
            if not self._extend(self.columns, self.table.columns_of_row[self.rows.back()]):
                return False
            if not self._extend(self.rows, self.table.rows_of_column[self.columns.back()]):
                return False
        return not has_cell(self.table.fixed, self.rows.back(), self.columns[0])

    cdef inline int _row(self, int j) noexcept nogil:
        return self.rows[j // 2]

    cdef inline int _column(self, int j) noexcept nogil:
        return self.columns[(j + 1) // 2 % self.columns.size()]

    cdef inline int _row_degree(self, int j) noexcept nogil:
        """Degrees here are those with every cell of the cycle filled."""
        cdef bint gains = self.weights.back() == 0 and self._row(j) == self.rows.back()
        return self.table.columns_of_row[self._row(j)].size() + gains

    cdef inline int _column_degree(self, int j) noexcept nogil:
        cdef bint gains = self.weights.back() == 0 and self._column(j) == self.columns[0]
        return self.table.rows_of_column[self._column(j)].size() + gains

    cdef bint _keeps_degrees(self, int emptied) noexcept nogil:
        cdef int j, row, column, row_change, column_change
        for j in range(<int> self.weights.size()):
            row, column = self._row(j), self._column(j)
            row_change = self._row_degree(j) - self.row_degrees[row]
            column_change = self._column_degree(j) - self.column_degrees[column]
            if emptied != NONE:
                row_change -= row == self._row(emptied)
                column_change -= column == self._column(emptied)
            if max(max(row_change, -row_change), max(column_change, -column_change)) > self.slack:
                return False
        return True

    cdef inline double _ways(self, int j) noexcept nogil:
        """The chance of choosing the cycle with cell ``j`` last is in proportion to this."""
        return (self._row_degree(j) - 1.0) * (self._column_degree(j) - 1.0)

    cdef double _end_mass(self, int emptied, double all_ways) noexcept nogil:
        """Weigh an end of the segment. One that empties two cells could not choose this cycle."""
        cdef double n_edges = self.table.keys.size() + (self.weights.back() == 0)
        cdef int j
        for j in range(emptied % 2, <int> self.weights.size()):
            if j % 2 == emptied % 2 and j != emptied:
                if self.weights[j] <= self.weights[emptied] * TIE:
                    return 0
        if not self._keeps_degrees(emptied):
            return 0
        return n_edges / (n_edges - 1) * self._ways(emptied) / all_ways / (
            self.row_odds[self._row(emptied)] * self.column_odds[self._column(emptied)]
        )

    cdef int _shift(self) except -1 nogil:
        """Add one amount to the even cells and take it from the odd ones."""
        cdef int size = 2 * self.rows.size(), j, even = 0, odd = 1
        cdef double all_ways = 0, low, high, at_low, at_high, inside, target, shift
        self.weights.resize(size)
        for j in range(size):
            self.weights[j] = self.table.get(self._row(j), self._column(j))
            if j % 2 == 0 and self.weights[j] < self.weights[even]:
                even = j
            elif j % 2 and self.weights[j] < self.weights[odd]:
                odd = j
        for j in range(size):
            all_ways += self._ways(j)
        low, high = -self.weights[even], self.weights[odd]
        at_low, at_high = self._end_mass(even, all_ways), self._end_mass(odd, all_ways)
        inside = (high - low) * self._keeps_degrees(NONE)
        target = uniform(self.stream) * (inside + at_low + at_high)
        if target < inside:
            shift = low + (high - low) * uniform(self.stream)
        else:
            shift = low if target < inside + at_low else high if at_high > 0 else 0
        for j in range(size if shift != 0 else 0):
            self.table.put(
                self._row(j), self._column(j), self.weights[j] + (-shift if j % 2 else shift)
            )
        return 0
