"""Draw orders of an observation's paths that lie near a mode, with importance weights.

This is the annealed importance sampling of Neal. An order starts uniform, and is moved by Gibbs
steps while its weight rises from 1 to exp(strength * overlap), where the overlap is the number of
entries that the edit distance keeps. A step takes out one path and draws a new place for it.
"""

cimport cython
from libc.math cimport expm1, log1p
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, from_coded, n_paths
from sknetpop._core.runtime cimport Stream, below, cumulate, pick, shuffle, spend
from sknetpop.distances._api cimport PathBank, OverlapTable, row_of
from sknetpop.distributions._space cimport Space

# A run takes this many steps for each path and each pair that an alignment can hold.
cdef double STEPS_PER_PATH_AND_PAIR = 60
# But it fills no more cells of the recursions than this, which takes about a twentieth of a second.
cdef double MAX_CELLS = 5e7


@cython.final
cdef class OrderAnnealer:
    cdef Stream stream
    cdef PathBank bank
    # The overlap of each path of the observation with each path of the mode.
    cdef OverlapTable table
    cdef int largest_overlap
    cdef vector[int] order
    # Cell (p, j) of ``forward`` is the best overlap of the first p paths of the order with the
    # first j of the mode. That of ``backward`` is for the paths from p on and from j on.
    cdef vector[int] forward
    cdef vector[int] backward
    cdef vector[int] totals
    cdef vector[double] weights

    def __init__(self, Space space not None, mode, observation, Stream stream not None):
        cdef Paths patterns = space.member(mode), paths = from_coded(observation)
        cdef int i, j
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.bank.load(patterns)
        self.bank.tabulate(paths, &self.table)
        for i in range(n_paths(paths)):
            self.order.push_back(i)
            for j in range(n_paths(patterns)):
                self.largest_overlap = max(self.largest_overlap, <int> row_of(self.table, i)[j])

    def run(self, double strength):
        """Return an order, and its log weight as a stand-in for a uniformly random order."""
        cdef int n_rows = self.table.n_rows, n_columns = self.table.n_columns, step, overlap = 0
        cdef double n_cells = 3.0 * n_rows * (n_columns + 1)
        cdef double n_wanted = STEPS_PER_PATH_AND_PAIR * n_rows * min(n_rows, n_columns)
        cdef int n_steps = <int> max(1.0, min(n_wanted, MAX_CELLS / n_cells))
        # The power rises evenly until the heaviest pair matters, and geometrically from there.
        cdef double span = log1p(strength * max(self.largest_overlap, 1))
        cdef double log_weight = 0, reached = 0, next_strength
        with nogil:
            shuffle(self.stream, self.order.data(), n_rows)
            for step in range(1, n_steps + 1):
                overlap = self._move_one_path(reached)
                next_strength = strength * expm1(span * step / n_steps) / expm1(span)
                log_weight += (next_strength - reached) * overlap
                reached = next_strength
                spend(self.bank.meter, n_cells)
        return self.order, log_weight - strength * overlap

    cdef int _move_one_path(self, double strength) except -1 nogil:
        """Take one Gibbs step, and return the overlap of the new order."""
        cdef int n_places = self.table.n_rows, width = self.table.n_columns + 1, place, j
        cdef int taken_from = below(self.stream, n_places)
        cdef int path = self.order[taken_from]
        self.order.erase(self.order.begin() + taken_from)
        self._align_the_others()
        self.totals.assign(n_places, self.backward[0])
        self.weights.resize(n_places)
        for place in range(n_places):
            for j in range(width - 1):
                self.totals[place] = max(
                    self.totals[place],
                    self.forward[place * width + j]
                    + row_of(self.table, path)[j]
                    + self.backward[place * width + j + 1],
                )
            self.weights[place] = strength * self.totals[place]
        cumulate(self.weights)
        place = pick(self.stream, self.weights)
        self.order.insert(self.order.begin() + place, path)
        return self.totals[place]

    cdef int _align_the_others(self) except -1 nogil:
        cdef int n_rows = self.order.size(), width = self.table.n_columns + 1, p, j, cell
        self.forward.assign((n_rows + 1) * width, 0)
        self.backward.assign((n_rows + 1) * width, 0)
        for p in range(n_rows):
            for j in range(width - 1):
                cell = (p + 1) * width + j + 1
                self.forward[cell] = max(
                    max(self.forward[cell - 1], self.forward[cell - width]),
                    self.forward[cell - width - 1] + row_of(self.table, self.order[p])[j],
                )
        for p in range(n_rows - 1, -1, -1):
            for j in range(width - 2, -1, -1):
                cell = p * width + j
                self.backward[cell] = max(
                    max(self.backward[cell + 1], self.backward[cell + width]),
                    self.backward[cell + width + 1] + row_of(self.table, self.order[p])[j],
                )
        return 0
