"""Draw orders of an observation's paths that lie near a mode, with importance weights.

The method is that of Neal, "Annealed importance sampling". The target gives an order the weight
exp(strength * overlap), where the overlap is the number of entries that the edit distance keeps.
An order starts uniform, and is moved by Gibbs steps while the strength rises from 0. A step takes
out one path and draws a new place for it.
"""

cimport cython
from libc.math cimport expm1, log1p
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, from_coded, n_paths
from sknetpop._core.runtime cimport Stream, below, cumulate, pick, shuffle, spend
from sknetpop.distances._api cimport OverlapTable, PathBank, overlap_t, row_of
from sknetpop.distributions._space cimport SampleSpace

# A run takes this many steps, times the number of paths, times the most pairs in an alignment.
cdef double STEPS_PER_PATH_AND_PAIR = 60
# A run is shortened so that it fills at most this many cells, in about a twentieth of a second.
cdef double MAX_CELLS = 5e7


@cython.final
cdef class OrderAnnealer:
    """Draws orders of one observation, guided by one mode."""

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
    # For each place that the moving path can take: the total overlap, and the weight.
    cdef vector[int] overlap_by_place
    cdef vector[double] weights

    def __init__(self, SampleSpace space not None, mode, observation, Stream stream not None):
        cdef Paths mode_paths = space.member(mode)
        cdef Paths paths = from_coded(observation)
        cdef int i, j
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.bank.load(mode_paths)
        self.bank.tabulate(paths, &self.table)
        for i in range(n_paths(paths)):
            self.order.push_back(i)
            for j in range(n_paths(mode_paths)):
                self.largest_overlap = max(self.largest_overlap, <int> row_of(self.table, i)[j])

    def run(self, double strength):
        """Return an order, and its log importance weight relative to a uniformly random order."""
        cdef int n_rows = self.table.n_rows
        cdef int n_columns = self.table.n_columns
        # A step fills the two recursions, and then combines them.
        cdef double cells_per_step = 3.0 * n_rows * (n_columns + 1)
        cdef double wanted_steps = STEPS_PER_PATH_AND_PAIR * n_rows * min(n_rows, n_columns)
        cdef int n_steps = <int> max(1.0, min(wanted_steps, MAX_CELLS / cells_per_step))
        # The steps are equal in log(1 + strength * largest overlap). So the strength rises evenly
        # until the heaviest pair of paths begins to matter, and geometrically from there.
        cdef double span = log1p(strength * max(self.largest_overlap, 1))
        cdef double current_strength = 0
        cdef double log_weight = 0
        cdef double next_strength
        cdef int overlap = 0
        cdef int step
        with nogil:
            shuffle(self.stream, self.order.data(), n_rows)
            for step in range(1, n_steps + 1):
                overlap = self._move_one_path(current_strength)
                next_strength = strength * expm1(span * step / n_steps) / expm1(span)
                log_weight += (next_strength - current_strength) * overlap
                current_strength = next_strength
                spend(self.bank.meter, cells_per_step)
        # Dividing by the target turns a weight for it into a weight for uniform orders.
        return self.order, log_weight - strength * overlap

    cdef int _move_one_path(self, double strength) except -1 nogil:
        """Take one Gibbs step, and return the overlap of the new order."""
        cdef int n_places = self.table.n_rows
        cdef int width = self.table.n_columns + 1
        cdef int old_place = below(self.stream, n_places)
        cdef int path = self.order[old_place]
        cdef const overlap_t* row = row_of(self.table, path)
        cdef int place, j, cell, best
        self.order.erase(self.order.begin() + old_place)
        self._align_other_paths()

        self.overlap_by_place.resize(n_places)
        self.weights.resize(n_places)
        for place in range(n_places):
            # The path stays unpaired, or is paired with path j of the mode.
            best = self.backward[0]
            for j in range(width - 1):
                cell = place * width + j
                best = max(best, self.forward[cell] + row[j] + self.backward[cell + 1])
            self.overlap_by_place[place] = best
            self.weights[place] = strength * best
        cumulate(self.weights)
        place = pick(self.stream, self.weights)
        self.order.insert(self.order.begin() + place, path)
        return self.overlap_by_place[place]

    cdef int _align_other_paths(self) except -1 nogil:
        """Run the edit recursion in both directions, on the paths that are left in ``order``."""
        cdef int n_rows = <int> self.order.size()
        cdef int width = self.table.n_columns + 1
        cdef const overlap_t* row
        cdef int p, j, cell
        self.forward.assign((n_rows + 1) * width, 0)
        self.backward.assign((n_rows + 1) * width, 0)
        for p in range(n_rows):
            row = row_of(self.table, self.order[p])
            for j in range(width - 1):
                cell = (p + 1) * width + j + 1
                self.forward[cell] = max(
                    max(self.forward[cell - 1], self.forward[cell - width]),
                    self.forward[cell - width - 1] + row[j],
                )
        for p in range(n_rows - 1, -1, -1):
            row = row_of(self.table, self.order[p])
            for j in range(width - 2, -1, -1):
                cell = p * width + j
                self.backward[cell] = max(
                    max(self.backward[cell + 1], self.backward[cell + width]),
                    self.backward[cell + width + 1] + row[j],
                )
        return 0
