"""Distances between observations, from any table of distances between their paths."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, spend

import numpy as np

cdef enum:
    # The order is that of METRICS in _costs.py.
    EDIT
    MATCHING
    DTW
    EMD


cdef int check_starts(starts, Py_ssize_t n_paths) except -1:
    if starts[0] != 0 or starts.max() != n_paths or (np.diff(starts) < 1).any():
        raise ValueError("The observations do not match the table.")
    return 0


@cython.final
cdef class Coupler:
    """``table`` has the distances between two lists of paths, and ``alone`` each one's own cost."""

    cdef int metric
    cdef const double[:, ::1] table
    cdef const double[::1] alone_x
    cdef const double[::1] alone_y
    cdef Meter meter
    # The costs of the pair in hand, with n rows and m columns.
    cdef vector[double] costs
    cdef int n
    cdef int m
    cdef bint is_transposed
    cdef vector[int] flow
    cdef vector[int] room
    cdef vector[double] prices
    cdef vector[double] reach
    cdef vector[char] is_done
    cdef vector[int] row_before
    cdef vector[int] column_before

    def __init__(self, int metric, table, alone_x, alone_y, Meter meter not None):
        if table.shape != (len(alone_x), len(alone_y)):
            raise ValueError("Each path needs a cost of its own.")
        self.metric, self.table, self.meter = metric, table, meter
        self.alone_x, self.alone_y = alone_x, alone_y

    def distances(self, const int64_t[::1] starts_x, const int64_t[::1] starts_y, bint triangle):
        """Observation i has the paths from ``starts[i]``. A triangle leaves out the lower half."""
        check_starts(np.asarray(starts_x), self.table.shape[0])
        check_starts(np.asarray(starts_y), self.table.shape[1])
        result = np.zeros((starts_x.shape[0] - 1, starts_y.shape[0] - 1))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(out.shape[0]):
                for j in range(i + 1 if triangle else 0, out.shape[1]):
                    out[i, j] = self._solve(
                        starts_x[i], starts_x[i + 1], starts_y[j], starts_y[j + 1]
                    )
        return result

    def pairs(self):
        """Take the table for two observations, and return their distance and the coupled paths."""
        cdef double distance = self._solve(0, self.table.shape[0], 0, self.table.shape[1])
        cdef int i = self.n - 1, j = self.m - 1
        if self.metric in (MATCHING, EMD):
            found = np.reshape(self.flow, (self.n, self.m)) * np.reshape(self.costs, (self.n, -1))
            return distance, np.argwhere((found.T if self.is_transposed else found) < 0).tolist()
        pairs = []
        while i >= 0 and j >= 0:
            steps = [self._total(i - 1, j - 1), self._total(i - 1, j), self._total(i, j - 1)]
            if self.metric == DTW:
                step = steps.index(min(steps))
            else:
                step = 1 if steps[1] == self._total(i, j) else 2 * (steps[2] == self._total(i, j))
            if self.metric == DTW or step == 0:
                pairs.append([i, j])
            i, j = i - (step != 2), j - (step != 1)
        return distance, pairs[::-1]

    cdef double _solve(self, int top, int bottom, int left, int right) except -1 nogil:
        cdef int i, j
        cdef double alone = 0, total, cost
        cdef bint may_stay_alone = self.metric == EDIT or self.metric == MATCHING
        self.is_transposed = self.metric == MATCHING and bottom - top > right - left
        self.n, self.m = bottom - top, right - left
        if self.is_transposed:
            self.n, self.m = self.m, self.n
        self.costs.resize(<size_t> self.n * self.m)
        for i in range(top, bottom):
            alone += self.alone_x[i]
            for j in range(left, right):
                cost = self.table[i, j]
                if may_stay_alone:
                    cost = min(0.0, cost - (self.alone_x[i] + self.alone_y[j]))
                self.costs[
                    (j - left) * self.m + i - top if self.is_transposed
                    else (i - top) * self.m + j - left
                ] = cost
        for j in range(left, right):
            alone += self.alone_y[j]
        spend(self.meter, 20 + 3.0 * self.costs.size())
        if self.metric == EMD:
            return self._transport(self.m, self.n) / (<double> self.n * self.m)
        total = self._transport(1, 1) if self.metric == MATCHING else self._in_order()
        if not may_stay_alone:
            return total
        return alone + total if alone + total > 1e-12 * alone else 0

    cdef inline double _total(self, int i, int j) noexcept nogil:
        if i < 0 or j < 0:
            return INFINITY if self.metric == DTW and i != j else 0
        return self.costs[i * self.m + j]

    cdef double _in_order(self) noexcept nogil:
        """Replace each cost by the least total for the paths up to that pair."""
        cdef int i, j
        cdef double sideways, diagonal
        cdef double* cell = self.costs.data()
        for i in range(self.n):
            for j in range(self.m):
                sideways = min(self._total(i - 1, j), self._total(i, j - 1))
                diagonal = self._total(i - 1, j - 1)
                if self.metric == DTW:
                    cell[0] += min(sideways, diagonal)
                else:
                    cell[0] = min(sideways, diagonal + cell[0])
                cell += 1
        return self.costs.back()

    cdef double _transport(self, int supply, int capacity) except? -1 nogil:
        """Send each row's supply to the columns at the least cost, by successive shortest paths."""
        cdef int source, left
        cdef size_t k
        cdef double total = 0
        self.flow.assign(self.costs.size(), 0)
        self.room.assign(self.m, capacity)
        self.prices.assign(self.m, 0)
        self.row_before.resize(self.m)
        for source in range(self.n):
            left = supply
            while left:
                left -= self._push(source, self._find_route(source), left)
        for k in range(self.costs.size()):
            total += self.flow[k] * self.costs[k]
        return total

    cdef int _find_route(self, int source) except -1 nogil:
        """Run Dijkstra's search to the nearest column with room, and update the prices."""
        cdef int i, j, nearest
        self.reach.assign(self.m, INFINITY)
        self.is_done.assign(self.m, False)
        self.column_before.assign(self.n, -1)
        self._relax(source, 0)
        while True:
            nearest = -1
            for j in range(self.m):
                if not self.is_done[j] and (
                    nearest < 0
                    or self.reach[j] < self.reach[nearest]
                    or self.room[j] and self.reach[j] == self.reach[nearest]
                ):
                    nearest = j
            if self.room[nearest]:
                break
            self.is_done[nearest] = True
            for i in range(source):
                if self.flow[i * self.m + nearest] and self.column_before[i] < 0:
                    self.column_before[i] = nearest
                    self._relax(
                        i,
                        self.reach[nearest] + self.prices[nearest]
                        - self.costs[i * self.m + nearest],
                    )
            spend(self.meter, 4 * (self.n + self.m))
        for j in range(self.m):
            if self.is_done[j]:
                self.prices[j] += self.reach[j] - self.reach[nearest]
        return nearest

    cdef inline void _relax(self, int row, double base) noexcept nogil:
        cdef int j
        cdef double length
        for j in range(self.m):
            length = base + self.costs[row * self.m + j] - self.prices[j]
            if length < self.reach[j] and not self.is_done[j]:
                self.reach[j], self.row_before[j] = length, row

    cdef int _push(self, int source, int end, int amount) noexcept nogil:
        cdef int row = self.row_before[end], column = end
        amount = min(amount, self.room[end])
        while row != source:
            amount = min(amount, self.flow[row * self.m + self.column_before[row]])
            row = self.row_before[self.column_before[row]]
        self.room[end] -= amount
        while True:
            row = self.row_before[column]
            self.flow[row * self.m + column] += amount
            if row == source:
                return amount
            column = self.column_before[row]
            self.flow[row * self.m + column] -= amount
