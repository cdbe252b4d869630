"""Distances between observations, from any table of distances between their paths.

Each distance is the least total cost of a *coupling*, which says which paths go together.

"edit" and "matching" pair the paths one to one, and charge for each path that stays unpaired. They
start from the cost of leaving every path unpaired, so the cost c of a pair is the change that it
makes to this, which is at most 0. For "dtw" and "emd", c is the distance between the two paths.

The two couplings that keep the order of the paths are found by the recursions

    edit: T[i, j] = min(T[i - 1, j], T[i, j - 1], T[i - 1, j - 1] + c[i, j]),
    dtw:  T[i, j] = min(T[i - 1, j], T[i, j - 1], T[i - 1, j - 1]) + c[i, j].

The other two are transport problems, which are solved by successive shortest paths.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, spend
from sknetpop.distances._paths._blocks cimport subtract_savings

import numpy as np


cdef enum Coupling:
    EDIT
    MATCHING
    DTW
    EMD


#: The coupling that each value of the argument ``metric`` chooses.
COUPLINGS = {"edit": EDIT, "matching": MATCHING, "dtw": DTW, "emd": EMD}


cdef int check_starts(starts, Py_ssize_t n_paths) except -1:
    if starts[0] != 0 or starts.max() != n_paths or (np.diff(starts) < 1).any():
        raise ValueError("The observations do not match the table.")
    return 0


@cython.final
cdef class Coupler:
    """Couples observations whose paths are among the rows and the columns of ``path_distances``.

    ``unpaired_x`` has the cost of leaving each row's path unpaired, and ``unpaired_y`` each
    column's.
    """

    cdef Coupling coupling
    cdef const double[:, ::1] path_distances
    cdef const double[::1] unpaired_x
    cdef const double[::1] unpaired_y
    cdef Meter meter

    # The costs c of the two observations at hand. The recursions overwrite them with T.
    cdef vector[double] costs
    cdef int n_rows
    cdef int n_columns
    cdef bint is_transposed

    # The transport so far: the amount in each cell, and each column's spare capacity and price.
    cdef vector[int] flow
    cdef vector[int] spare
    cdef vector[double] prices
    # Dijkstra's search: the shortest route found to each column, whether that is final, and the
    # step before each column and each row on its route.
    cdef vector[double] route_lengths
    cdef vector[char] is_settled
    cdef vector[int] row_before
    cdef vector[int] column_before

    def __init__(self, metric, path_distances, unpaired_x, unpaired_y, Meter meter not None):
        if path_distances.shape != (len(unpaired_x), len(unpaired_y)):
            raise ValueError("Each path needs a cost of its own.")
        self.coupling = COUPLINGS[metric]
        self.path_distances = path_distances
        self.unpaired_x = unpaired_x
        self.unpaired_y = unpaired_y
        self.meter = meter

    def distances(self, const int64_t[::1] starts_x, const int64_t[::1] starts_y, bint triangle):
        """Return the distances between two lists of observations.

        Observation i has the paths from ``starts[i]`` to ``starts[i + 1]``. With ``triangle``, only
        the cells above the diagonal are computed, and the others are 0.
        """
        check_starts(np.asarray(starts_x), self.path_distances.shape[0])
        check_starts(np.asarray(starts_y), self.path_distances.shape[1])
        result = np.zeros((starts_x.shape[0] - 1, starts_y.shape[0] - 1))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, j, first_column
        with nogil:
            for i in range(out.shape[0]):
                first_column = i + 1 if triangle else 0
                for j in range(first_column, out.shape[1]):
                    out[i, j] = self._solve(
                        starts_x[i], starts_x[i + 1], starts_y[j], starts_y[j + 1]
                    )
        return result

    def pairs(self):
        """Take all the rows as one observation, and all the columns as another.

        Return their distance, and the pairs [i, j] of paths that are coupled.
        """
        distance = self._solve(0, self.path_distances.shape[0], 0, self.path_distances.shape[1])
        if self.coupling == EDIT or self.coupling == DTW:
            return distance, self._trace_back()
        # A path counts as paired only if that costs less than leaving it unpaired.
        shape = (self.n_rows, self.n_columns)
        is_paired = np.reshape(self.flow, shape) * np.reshape(self.costs, shape) < 0
        if self.is_transposed:
            is_paired = is_paired.T
        return distance, np.argwhere(is_paired).tolist()

    cdef double _solve(self, int top, int bottom, int left, int right) except -1 nogil:
        """Return the distance between the observations with these rows and these columns."""
        cdef int i, j
        cdef double change, all_unpaired = 0
        self._load_costs(top, bottom, left, right)
        if self.coupling == DTW:
            return self._run_recursion()
        if self.coupling == EMD:
            # Weights of 1 / n_rows and 1 / n_columns, scaled by both counts, are whole numbers.
            return self._transport(self.n_columns, self.n_rows) / (
                <double> self.n_rows * self.n_columns
            )
        for i in range(top, bottom):
            all_unpaired += self.unpaired_x[i]
        for j in range(left, right):
            all_unpaired += self.unpaired_y[j]
        if self.coupling == MATCHING:
            change = self._transport(1, 1)
        else:
            change = self._run_recursion()
        return subtract_savings(all_unpaired, -change)

    cdef inline int _load_costs(self, int top, int bottom, int left, int right) except -1 nogil:
        cdef int i, j
        cdef double cost
        cdef bint may_stay_unpaired = self.coupling == EDIT or self.coupling == MATCHING
        # A matching gives every row a column, so there must be no more rows than columns.
        self.is_transposed = self.coupling == MATCHING and bottom - top > right - left
        if self.is_transposed:
            self.n_rows = right - left
            self.n_columns = bottom - top
        else:
            self.n_rows = bottom - top
            self.n_columns = right - left
        self.costs.resize(<size_t> self.n_rows * self.n_columns)
        for i in range(top, bottom):
            for j in range(left, right):
                cost = self.path_distances[i, j]
                if may_stay_unpaired:
                    cost = min(0.0, cost - (self.unpaired_x[i] + self.unpaired_y[j]))
                if self.is_transposed:
                    self.costs[self._cell(j - left, i - top)] = cost
                else:
                    self.costs[self._cell(i - top, j - left)] = cost
        return spend(self.meter, 20 + 3.0 * self.costs.size())

    cdef inline int _cell(self, int row, int column) noexcept nogil:
        return row * self.n_columns + column

    cdef inline double _total(self, int i, int j) noexcept nogil:
        """Read T[i, j], where -1 stands for no paths. Time warping must start with both firsts."""
        if i < 0 or j < 0:
            return INFINITY if self.coupling == DTW and i != j else 0
        return self.costs[self._cell(i, j)]

    cdef double _run_recursion(self) noexcept nogil:
        """Replace each cost by the least total for the paths up to that pair. Return the last."""
        cdef int i, j
        cdef double sideways, diagonal
        cdef double* cell = self.costs.data()
        for i in range(self.n_rows):
            for j in range(self.n_columns):
                sideways = min(self._total(i - 1, j), self._total(i, j - 1))
                diagonal = self._total(i - 1, j - 1)
                if self.coupling == DTW:
                    cell[0] += min(sideways, diagonal)
                else:
                    cell[0] = min(sideways, diagonal + cell[0])
                cell += 1
        return self.costs.back()

    cdef list _trace_back(self):
        """Return the pairs behind the last total of the recursion, in order."""
        cdef int i = self.n_rows - 1
        cdef int j = self.n_columns - 1
        cdef double above, left, diagonal
        cdef bint came_from_above, came_from_left
        pairs = []
        while i >= 0 and j >= 0:
            above = self._total(i - 1, j)
            left = self._total(i, j - 1)
            diagonal = self._total(i - 1, j - 1)
            # In a tie, time warping takes the diagonal, and the edit distance avoids it.
            if self.coupling == DTW:
                came_from_above = above < diagonal and above <= left
                came_from_left = left < diagonal
            else:
                came_from_above = above == self._total(i, j)
                came_from_left = left == self._total(i, j)
            if self.coupling == DTW or not (came_from_above or came_from_left):
                pairs.append([i, j])
            if came_from_above:
                i -= 1
            elif came_from_left:
                j -= 1
            else:
                i -= 1
                j -= 1
        pairs.reverse()
        return pairs

    cdef double _transport(self, int supply, int capacity) except? -1 nogil:
        """Return the least cost of sending each row's supply to columns of this capacity."""
        cdef int source, end, unsent
        cdef size_t k
        cdef double total = 0
        self.flow.assign(self.costs.size(), 0)
        self.spare.assign(self.n_columns, capacity)
        self.prices.assign(self.n_columns, 0)
        self.row_before.resize(self.n_columns)
        for source in range(self.n_rows):
            unsent = supply
            while unsent > 0:
                end = self._find_route(source)
                unsent -= self._send(source, end, unsent)
        for k in range(self.costs.size()):
            total += self.flow[k] * self.costs[k]
        return total

    cdef int _find_route(self, int source) except -1 nogil:
        """Run Dijkstra's search to the nearest column with spare capacity, and return that column.

        A route passes through a full column by taking back what an earlier row sent there. The
        prices are updated so that no such step has a negative length in the next search.
        """
        cdef int row, column, nearest
        cdef double length
        self.route_lengths.assign(self.n_columns, INFINITY)
        self.is_settled.assign(self.n_columns, False)
        self.column_before.assign(self.n_rows, -1)
        self._relax(source, 0)
        while True:
            nearest = self._nearest_unsettled()
            if self.spare[nearest] > 0:
                break
            self.is_settled[nearest] = True
            for row in range(source):
                if self.flow[self._cell(row, nearest)] > 0 and self.column_before[row] < 0:
                    self.column_before[row] = nearest
                    length = self.route_lengths[nearest] + self.prices[nearest]
                    self._relax(row, length - self.costs[self._cell(row, nearest)])
            spend(self.meter, 4 * (self.n_rows + self.n_columns))
        for column in range(self.n_columns):
            if self.is_settled[column]:
                self.prices[column] += self.route_lengths[column] - self.route_lengths[nearest]
        return nearest

    cdef inline int _nearest_unsettled(self) noexcept nogil:
        """Among equally near columns, prefer one with spare capacity, which ends the search."""
        cdef int column, nearest = -1
        cdef const double* lengths = self.route_lengths.data()
        for column in range(self.n_columns):
            if self.is_settled[column]:
                continue
            if (
                nearest < 0
                or lengths[column] < lengths[nearest]
                or (self.spare[column] > 0 and lengths[column] == lengths[nearest])
            ):
                nearest = column
        return nearest

    cdef inline void _relax(self, int row, double length_to_row) noexcept nogil:
        """Shorten the route to each column that is nearer by way of ``row``."""
        cdef int column
        cdef double length
        for column in range(self.n_columns):
            length = length_to_row + self.costs[self._cell(row, column)] - self.prices[column]
            if length < self.route_lengths[column] and not self.is_settled[column]:
                self.route_lengths[column] = length
                self.row_before[column] = row

    cdef int _send(self, int source, int end, int amount) noexcept nogil:
        """Send as much of ``amount`` as the route to column ``end`` allows, and return how much."""
        cdef int column
        cdef int row = self.row_before[end]
        amount = min(amount, self.spare[end])
        while row != source:
            column = self.column_before[row]
            amount = min(amount, self.flow[self._cell(row, column)])
            row = self.row_before[column]
        self.spare[end] -= amount
        column = end
        while True:
            row = self.row_before[column]
            self.flow[self._cell(row, column)] += amount
            if row == source:
                return amount
            column = self.column_before[row]
            self.flow[self._cell(row, column)] -= amount
