"""Sum over the pairings of a new observation's paths with those of the mode.

With order, the sum is a recursion like that of an alignment. Without order it is a permanent, which
is built up one path at a time over the sets of sources that are taken. That is exact when the mode
has few paths. Otherwise a particle filter over the sets estimates it without bias.
"""

cimport cython
from libc.math cimport INFINITY, lgamma
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from sknetpop._core.runtime cimport cumulate, log_add, next_parent, pick, uniform

# Listing all sets costs less than the particles until paths times sets passes this number, and
# always if there are so few sources that the sets are fewer than the particles.
cdef double MAX_LISTED = 1024
cdef int ALWAYS_LISTED_SOURCES = 4
cdef int N_PARTICLES = 24
# A sum of scaled gains below this has lost its precision, and is taken again in logarithms.
cdef double UNDERFLOW = 1e-250


@cython.final
cdef class Pairings:
    """Set ``stream`` and ``gains`` before each sum."""

    def __init__(self, bint ordered):
        self.ordered = ordered

    cdef double log_sum(self, int n_paths, int n_sources) except? -1 nogil:
        cdef TakenSets sets
        self.n_paths = n_paths
        self.n_sources = n_sources
        if self.ordered:
            sum_in_order(self.gains.data(), n_paths, n_sources, self.forward)
            return log_cell(self.forward, self.forward.cells.size() - 1)
        self._start(sets, False)
        self._add_paths(sets, 0, n_paths)
        return self._log_total(sets, -1)

    cdef double log_sum_over_orders(self, int n_paths, int n_sources) except? -1 nogil:
        """Return the log of the ordered sum, added up over all permutations of the paths.

        Given k pairs, the other N - k paths can be lined up in the spaces around the mode's M paths
        in (N + M - k)! / M! ways. So this is (N + M)! / M! times the sum without order, with each
        pair divided by N + M less the number of pairs before it.
        """
        cdef TakenSets sets
        self.n_paths = n_paths
        self.n_sources = n_sources
        self._put_surest_paths_first()
        self._start(sets, True)
        self._add_paths(sets, 0, n_paths)
        return self._log_total(sets, -1) + lgamma(n_paths + n_sources + 1) - lgamma(n_sources + 1)

    cdef int leave_each_out(self, int n_paths, int n_sources) except -1 nogil:
        """Fill ``log_others``."""
        cdef TakenSets sets
        self.n_paths = n_paths
        self.n_sources = n_sources
        self.log_others.assign(n_paths * (n_sources + 1), -INFINITY)
        if self.ordered:
            return self._leave_out_in_order()
        self._start(sets, False)
        return self._leave_out(sets, 0, n_paths)

    cdef int _put_surest_paths_first(self) except -1 nogil:
        """Sort ``gains``, so that a stray path does not take a source from its true copy."""
        cdef vector[pair[double, int]] ranking
        cdef vector[double] unsorted = self.gains
        cdef int n_sources = self.n_sources, i, j
        cdef double best
        for i in range(self.n_paths):
            best = -INFINITY
            for j in range(n_sources):
                best = max(best, unsorted[i * n_sources + j])
            ranking.push_back(pair[double, int](-best, i))
        sort(ranking.begin(), ranking.end())
        for i in range(self.n_paths):
            for j in range(n_sources):
                self.gains[i * n_sources + j] = unsorted[ranking[i].second * n_sources + j]
        return 0

    cdef int _start(self, TakenSets& sets, bint counts_orders) except -1 nogil:
        """Put all weight on the empty set."""
        self.counts_orders = counts_orders
        self.lists_all_sets = (
            self.n_sources <= ALWAYS_LISTED_SOURCES
            or self.n_paths * 2.0 ** self.n_sources <= MAX_LISTED
        )
        if self.lists_all_sets:
            sets.log_weights.assign(1 << self.n_sources, -INFINITY)
            sets.log_weights[0] = 0
        else:
            sets.log_weights.assign(N_PARTICLES, -log(N_PARTICLES))
            sets.is_taken.assign(N_PARTICLES * self.n_sources, False)
        return 0

    cdef double _pair_divisor(self, TakenSets& sets, int index) noexcept nogil:
        """Return the number by which a set's next pair is divided in the sum over orders."""
        cdef int n_pairs = 0, j
        if not self.counts_orders:
            return 1
        for j in range(self.n_sources):
            if self.lists_all_sets:
                n_pairs += (index >> j) & 1
            else:
                n_pairs += sets.is_taken[index * self.n_sources + j]
        return self.n_paths + self.n_sources - n_pairs

    cdef int _leave_out_in_order(self) except -1 nogil:
        """Multiply the sum over the paths before each one by the sum over those after it."""
        cdef int width = self.n_sources + 1, i, j, row_end
        cdef double before, after
        cdef double* others
        self.reversed_gains.assign(self.gains.rbegin(), self.gains.rend())
        sum_in_order(self.gains.data(), self.n_paths, self.n_sources, self.forward)
        sum_in_order(self.reversed_gains.data(), self.n_paths, self.n_sources, self.backward)
        for i in range(self.n_paths):
            others = &self.log_others[i * width]
            row_end = (self.n_paths - i) * width - 1
            after = log_cell(self.backward, row_end)
            for j in range(width):
                before = log_cell(self.forward, i * width + j)
                others[0] = log_add(others[0], before + after)
                if j < self.n_sources:
                    after = log_cell(self.backward, row_end - j - 1)
                    others[j + 1] = before + after
        return 0

    cdef int _leave_out(self, TakenSets sets, int start, int stop) except -1 nogil:
        """Leave out each path from ``start`` to ``stop``, given ``sets`` with all others added.

        Halving the range adds each path only about log(n) times.
        """
        cdef int middle = (start + stop) // 2, j
        cdef TakenSets with_second_half
        if stop - start == 1:
            for j in range(-1, self.n_sources):
                self.log_others[start * (self.n_sources + 1) + j + 1] = self._log_total(sets, j)
            return 0
        with_second_half = sets
        self._add_paths(with_second_half, middle, stop)
        self._leave_out(with_second_half, start, middle)
        self._add_paths(sets, start, middle)
        return self._leave_out(sets, middle, stop)

    cdef int _add_paths(self, TakenSets& sets, int start, int stop) except -1 nogil:
        cdef int path
        for path in range(start, stop):
            if self.lists_all_sets:
                self._add_to_all_sets(sets, path)
            else:
                self._add_to_particles(sets, path)
        return 0

    cdef int _add_to_all_sets(self, TakenSets& sets, int path) except -1 nogil:
        """The path leaves a set as it was, or has taken one of that set's sources."""
        cdef const double* gains = &self.gains[path * self.n_sources]
        cdef int taken, j
        cdef double log_divisor = 0
        # Going downwards, each set reads smaller ones that do not yet hold this path.
        for taken in range(<int> sets.log_weights.size() - 1, 0, -1):
            if self.counts_orders:
                # The new pair joins a set that has one source fewer.
                log_divisor = log(self._pair_divisor(sets, taken) + 1)
            self.options.assign(1, sets.log_weights[taken] + log_divisor)
            for j in range(self.n_sources):
                if (taken >> j) & 1:
                    self.options.push_back(sets.log_weights[taken ^ (1 << j)] + gains[j])
            sets.log_weights[taken] = cumulate(self.options) - log_divisor
        return 0

    cdef int _add_to_particles(self, TakenSets& sets, int path) except -1 nogil:
        """Weigh each particle by all the ways in which it can go on, resample, and go on."""
        cdef const double* gains = &self.gains[path * self.n_sources]
        cdef int n_sources = self.n_sources, particle, parent = 0, option, j
        cdef double top = 0, total, offset = uniform(self.stream)
        cdef vector[char] was_taken = sets.is_taken
        cdef const char* taken
        # Instead of dividing every gain by its particle's divisor, the option of leaving the path
        # unpaired is multiplied by it, and the total is divided.
        cdef vector[double] divisors = vector[double](N_PARTICLES)
        for j in range(n_sources):
            top = max(top, gains[j])
        self.scaled_gains.resize(n_sources)
        for j in range(n_sources):
            self.scaled_gains[j] = exp(gains[j] - top)

        for particle in range(N_PARTICLES):
            taken = &was_taken[particle * n_sources]
            divisors[particle] = self._pair_divisor(sets, particle)
            total = exp(-top) * divisors[particle]
            for j in range(n_sources):  # The flag is a factor, to spare a branch.
                total += self.scaled_gains[j] * (not taken[j])
            if total > UNDERFLOW:
                sets.log_weights[particle] += top + log(total / divisors[particle])
                continue
            total = log(divisors[particle])
            for j in range(n_sources):
                if not taken[j]:
                    total = log_add(total, gains[j])
            sets.log_weights[particle] += total - log(divisors[particle])

        self.cumulative = sets.log_weights
        sets.log_weights.assign(N_PARTICLES, cumulate(self.cumulative) - log(N_PARTICLES))
        self.options.resize(n_sources + 1)
        for particle in range(N_PARTICLES):
            parent = next_parent(self.cumulative, parent, particle, offset)
            taken = &was_taken[parent * n_sources]
            # Option 0 leaves the path unpaired, and option j + 1 takes source j.
            self.options[0] = exp(-top) * divisors[parent]
            for j in range(n_sources):
                sets.is_taken[particle * n_sources + j] = taken[j]
                self.options[j + 1] = self.options[j] + self.scaled_gains[j] * (not taken[j])
            if self.options.back() <= UNDERFLOW:
                self.options.assign(n_sources + 1, -INFINITY)
                self.options[0] = log(divisors[parent])
                for j in range(n_sources):
                    if not taken[j]:
                        self.options[j + 1] = gains[j]
                cumulate(self.options)
            option = pick(self.stream, self.options)
            if option > 0:
                sets.is_taken[particle * n_sources + option - 1] = True
        return 0

    cdef double _log_total(self, TakenSets& sets, int free_source) except? -1 nogil:
        """Sum the weights of the sets that leave a source free, or of all sets for -1."""
        cdef int k, count = 0
        if not self.lists_all_sets:
            for k in range(N_PARTICLES):
                if free_source < 0 or not sets.is_taken[k * self.n_sources + free_source]:
                    count += 1
            return sets.log_weights[0] + log(count)  # Resampling has made the weights equal.
        self.options.clear()
        for k in range(<int> sets.log_weights.size()):
            if free_source < 0 or not (k >> free_source) & 1:
                self.options.push_back(sets.log_weights[k])
        return cumulate(self.options)
