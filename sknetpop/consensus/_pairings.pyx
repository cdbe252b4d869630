"""Sum over the pairings of a new observation's paths with those of the mode.

``gains`` is as in _matching.pxd. Without order the sum is a permanent, which is exact when the mode
has few paths and is otherwise estimated without bias by a particle filter.
"""

cimport cython
from libc.math cimport INFINITY, exp, lgamma, log
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from sknetpop._core.runtime cimport cumulate, log_add, next_parent, pick, uniform
from sknetpop.consensus._matching cimport log_at, sum_in_order

# Listing all sets costs less than the particles until paths times sets passes this number.
cdef double MAX_LISTED = 1024
cdef int N_PARTICLES = 24


@cython.final
cdef class Pairings:
    def __init__(self, bint ordered):
        self.ordered = ordered

    cdef double sum_up(self, int n_paths, int n_sources, bint leave_out) except? -1 nogil:
        """Return the log sum, or if ``leave_out`` fill ``others`` instead."""
        cdef Cloud cloud
        self.n_paths, self.n_sources = n_paths, n_sources
        self.others.assign(n_paths * (n_sources + 1), -INFINITY)
        if self.ordered:
            sum_in_order(self.gains.data(), n_paths, n_sources, self.before)
            if leave_out:
                return self._leave_out_in_order()
            return log_at(self.before, self.before.cells.size() - 1)
        self.counts_orders = False
        self._start_cloud(cloud)
        if leave_out:
            return self._leave_out(cloud, 0, n_paths)
        self._add(cloud, 0, n_paths)
        return self._total(cloud, -1)

    cdef double sum_over_orders(self, int n_paths, int n_sources) except? -1 nogil:
        """Return the log of the ordered sum, added up over all permutations of the paths.

        Given k pairs, the other N - k paths can be lined up in the spaces around the mode's M paths
        in (N + M - k)! / M! ways. So this is (N + M)! / M! times the sum without order, with each
        pair divided by N + M less the number of pairs before it.
        """
        cdef Cloud cloud
        self.n_paths, self.n_sources = n_paths, n_sources
        self.counts_orders = True
        self._put_surest_paths_first()
        self._start_cloud(cloud)
        self._add(cloud, 0, n_paths)
        return self._total(cloud, -1) + lgamma(n_paths + n_sources + 1) - lgamma(n_sources + 1)

    cdef int _put_surest_paths_first(self) except -1 nogil:
        """Sort ``gains``, so that a stray path does not take a source from its true copy."""
        cdef vector[pair[double, int]] ranking
        cdef vector[double] unsorted = self.gains
        cdef int size = self.n_sources, i, j
        cdef double best
        for i in range(self.n_paths):
            best = -INFINITY
            for j in range(size):
                best = max(best, unsorted[i * size + j])
            ranking.push_back(pair[double, int](-best, i))
        sort(ranking.begin(), ranking.end())
        for i in range(self.n_paths):
            for j in range(size):
                self.gains[i * size + j] = unsorted[ranking[i].second * size + j]
        return 0

    cdef int _start_cloud(self, Cloud& cloud) except -1 nogil:
        self.is_exact = self.n_sources <= 4 or self.n_paths * 2.0 ** self.n_sources <= MAX_LISTED
        if self.is_exact:
            cloud.log_weights.assign(1 << self.n_sources, -INFINITY)
            cloud.log_weights[0] = 0
        else:
            cloud.log_weights.assign(N_PARTICLES, -log(N_PARTICLES))
            cloud.taken.assign(N_PARTICLES * self.n_sources, False)
        return 0

    cdef double _pair_divisor(self, Cloud& cloud, int particle) noexcept nogil:
        """Return the number by which the next pair of a particle, or of a set, is divided."""
        cdef int n_pairs = 0, j
        if not self.counts_orders:
            return 1
        for j in range(self.n_sources):
            if self.is_exact:
                n_pairs += particle >> j & 1
            else:
                n_pairs += cloud.taken[particle * self.n_sources + j]
        return self.n_paths + self.n_sources - n_pairs

    cdef int _leave_out_in_order(self) except -1 nogil:
        cdef int width = self.n_sources + 1, i, j
        cdef double before, after
        cdef int last
        self.reversed_gains.assign(self.gains.rbegin(), self.gains.rend())
        sum_in_order(self.reversed_gains.data(), self.n_paths, self.n_sources, self.after)
        for i in range(self.n_paths):
            last = (self.n_paths - i) * width - 1
            after = log_at(self.after, last)
            for j in range(width):
                before = log_at(self.before, i * width + j)
                self.others[i * width] = log_add(self.others[i * width], before + after)
                if j < self.n_sources:
                    after = log_at(self.after, last - j - 1)
                    self.others[i * width + j + 1] = before + after
        return 0

    cdef int _leave_out(self, Cloud cloud, int start, int stop) except -1 nogil:
        """``cloud`` holds all paths outside the range. So no path informs its own result."""
        cdef int middle = (start + stop) // 2, j
        cdef Cloud other
        if stop - start == 1:
            for j in range(-1, self.n_sources):
                self.others[start * (self.n_sources + 1) + j + 1] = self._total(cloud, j)
            return 0
        other = cloud
        self._add(other, middle, stop)
        self._leave_out(other, start, middle)
        self._add(cloud, start, middle)
        return self._leave_out(cloud, middle, stop)

    cdef int _add(self, Cloud& cloud, int start, int stop) except -1 nogil:
        cdef int path
        for path in range(start, stop):
            if self.is_exact:
                self._add_to_all_sets(cloud, path)
            else:
                self._add_to_particles(cloud, path)
        return 0

    cdef int _add_to_all_sets(self, Cloud& cloud, int path) except -1 nogil:
        cdef int taken, j
        cdef double log_divisor = 0
        for taken in range(<int> cloud.log_weights.size() - 1, 0, -1):
            if self.counts_orders:
                # The new pair joins a set that has one source fewer.
                log_divisor = log(self._pair_divisor(cloud, taken) + 1)
            self.options.assign(1, cloud.log_weights[taken] + log_divisor)
            for j in range(self.n_sources):
                if taken >> j & 1:
                    self.options.push_back(
                        cloud.log_weights[taken ^ 1 << j] + self.gains[path * self.n_sources + j]
                    )
            cloud.log_weights[taken] = cumulate(self.options) - log_divisor
        return 0

    cdef int _add_to_particles(self, Cloud& cloud, int path) except -1 nogil:
        """Weigh each particle by all the ways in which it can go on, resample, and go on."""
        cdef const double* gains = &self.gains[path * self.n_sources]
        cdef int size = self.n_sources, particle, parent = 0, j
        cdef double top = 0, total, offset = uniform(self.stream)
        cdef vector[char] taken = cloud.taken
        # Leaving the path unpaired is multiplied by these, and the whole is then divided by them.
        cdef vector[double] divisors = vector[double](N_PARTICLES)
        for j in range(size):
            top = max(top, gains[j])
        self.scaled.resize(size)
        for j in range(size):
            self.scaled[j] = exp(gains[j] - top)
        for particle in range(N_PARTICLES):
            divisors[particle] = self._pair_divisor(cloud, particle)
            total = exp(-top) * divisors[particle]
            for j in range(size):
                total += self.scaled[j] * (not taken[particle * size + j])
            if total > 1e-250:
                cloud.log_weights[particle] += top + log(total / divisors[particle])
                continue
            total = log(divisors[particle])
            for j in range(size):
                total = total if taken[particle * size + j] else log_add(total, gains[j])
            cloud.log_weights[particle] += total - log(divisors[particle])
        self.sums = cloud.log_weights
        cloud.log_weights.assign(N_PARTICLES, cumulate(self.sums) - log(N_PARTICLES))
        self.options.resize(size + 1)
        for particle in range(N_PARTICLES):
            parent = next_parent(self.sums, parent, particle, offset)
            self.options[0] = exp(-top) * divisors[parent]
            for j in range(size):
                cloud.taken[particle * size + j] = taken[parent * size + j]
                self.options[j + 1] = self.options[j]
                self.options[j + 1] += self.scaled[j] * (not taken[parent * size + j])
            if self.options.back() <= 1e-250:
                self.options[0] = log(divisors[parent])
                for j in range(size):
                    self.options[j + 1] = -INFINITY if taken[parent * size + j] else gains[j]
                cumulate(self.options)
            j = pick(self.stream, self.options)
            if j > 0:
                cloud.taken[particle * size + j - 1] = True
        return 0

    cdef double _total(self, Cloud& cloud, int free) except? -1 nogil:
        """Sum the weights of the sets that lack ``free``, or of all sets for -1."""
        cdef int k, count = 0
        if not self.is_exact:
            for k in range(N_PARTICLES):
                count += free < 0 or not cloud.taken[k * self.n_sources + free]
            return cloud.log_weights[0] + log(count)
        self.options.clear()
        for k in range(<int> cloud.log_weights.size()):
            if free < 0 or not k >> free & 1:
                self.options.push_back(cloud.log_weights[k])
        return cumulate(self.options)
