"""The law of gaps that have too many fillings to list, by sequential Monte Carlo.

Each particle is one filling. They start uniform, and are reweighted, resampled and moved by Gibbs
sweeps while the power on the law of the fillings rises from 0 to 1.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport ceil, exp, log, pow
from libcpp.algorithm cimport binary_search

from sknetpop._core.flat cimport path_at, path_start
from sknetpop._core.runtime cimport cumulate, next_parent, pick, probability_at, spend, uniform
from sknetpop.distributions._copies cimport gain_from_copies

cdef enum:
    # A first run with this many particles shows how many are needed.
    FIRST_PARTICLES = 12
    N_POWERS = 16
    # The law is averaged over this many sweeps of each particle.
    N_FINAL_SWEEPS = 8

# No more particles are used than bring the standard error of every probability down to this.
cdef double ENOUGH_PRECISION = 0.005
# The particles are resampled when their effective number falls below this share.
cdef double LEAST_EFFECTIVE_SHARE = 0.7


@cython.final
cdef class GapAnnealer:
    """A filling has the weight exp(strength * overlap), times the factor for its equal paths."""

    def __init__(self, Replacer replacer not None):
        self.replacer = replacer

    cdef int estimate(self, GapTask* task, double strength, int most_particles) except -1 nogil:
        """Set ``law`` and ``log_mean``. The caller sets ``stream`` first."""
        cdef double needed
        self.task, self.strength = task, strength
        self.totals.resize(task.letters.size())
        self.replacer.bank.tabulate(task.paths, &self.table)
        if most_particles > 2 * FIRST_PARTICLES:
            needed = ceil(self._run(FIRST_PARTICLES) / ENOUGH_PRECISION ** 2)
            if needed <= FIRST_PARTICLES:
                return 0
            most_particles = <int> min(needed, <double> most_particles)
        self._run(most_particles)
        return 0

    cdef double _run(self, int n_particles) except -1 nogil:
        """Return the largest variance of a probability among the particles."""
        cdef size_t size = self.task.gaps.size() * self.task.letters.size(), k
        cdef vector[double] own_law, squares = vector[double](size)
        cdef double worst = 0, change
        cdef int step, p
        self.particles.assign(n_particles, Particle(vector[int](self.task.gaps.size()), 0))
        self.log_mean = 0
        for step in range(N_POWERS):
            for p in range(n_particles):
                self._put(&self.particles[p])
                change = self._sweep(&self.particles[p], <double> step / N_POWERS, NULL)
                self.particles[p].log_weight += change / N_POWERS
            self._resample(LEAST_EFFECTIVE_SHARE if step + 1 < N_POWERS else 2)

        self.law.assign(size, 0)
        for p in range(n_particles):
            own_law.assign(size, 0)
            self._put(&self.particles[p])
            for _ in range(N_FINAL_SWEEPS):
                self._sweep(&self.particles[p], 1, own_law.data())
            for k in range(size):
                change = own_law[k] / N_FINAL_SWEEPS - self.law[k]
                self.law[k] += change / (p + 1)
                squares[k] += change * change * p / (p + 1)
                worst = max(worst, squares[k])
        return worst / max(n_particles - 1, 1)

    cdef int _resample(self, double least_share) except -1 nogil:
        """Resample systematically, if the effective share of the particles is below the least."""
        cdef int n = self.particles.size(), p, parent = 0
        cdef double log_total, squares = 0, offset
        cdef vector[Particle] parents
        self.weights.resize(n)
        for p in range(n):
            self.weights[p] = self.particles[p].log_weight
        log_total = cumulate(self.weights)
        for p in range(n):
            squares += probability_at(self.weights, p) ** 2
        if least_share * n * squares <= 1:
            return 0
        self.log_mean += log_total - log(n)
        parents, offset = self.particles, uniform(self.stream)
        for p in range(n):
            parent = next_parent(self.weights, parent, p, offset)
            self.particles[p] = Particle(parents[parent].letters, 0)
        return 0

    cdef int _put(self, Particle* particle) except -1 nogil:
        """Write a filling into the paths, and update the rows of the table that it changes."""
        cdef GapTask* task = self.task
        cdef int n_gaps = task.gaps.size(), gap, j
        cdef bint has_changed = False
        cdef vertex_t letter
        for gap in range(n_gaps):
            j, letter = task.path_of_gap[gap], task.letters[particle.letters[gap]]
            has_changed |= task.paths.entries[task.gaps[gap]] != letter
            task.paths.entries[task.gaps[gap]] = letter
            if has_changed and (gap + 1 == n_gaps or task.path_of_gap[gap + 1] != j):
                self.replacer.bank.overlaps(path_at(task.paths, j), self.table.rows[j])
                has_changed = False
        return 0

    cdef double _sweep(self, Particle* particle, double power, double* law) except? -1 nogil:
        """Redraw each gap from its law to a power, and add that law to ``law``.

        Return the log weight of the new filling.
        """
        cdef GapTask* task = self.task
        cdef int n_gaps = task.gaps.size(), n_letters = task.letters.size(), gap, j, k, letter = 0
        cdef bint is_twin = False, has_changed = False
        cdef double log_weight
        self.replacer.load(self.table)
        for gap in range(n_gaps):
            j = task.path_of_gap[gap]
            if gap == 0 or j != task.path_of_gap[gap - 1]:
                self.replacer.leave_out(j)
                is_twin = binary_search(task.twin_paths.begin(), task.twin_paths.end(), j)
            letter = self._draw_letter(gap, power, is_twin)
            has_changed |= letter != particle.letters[gap]
            particle.letters[gap] = letter
            task.paths.entries[task.gaps[gap]] = task.letters[letter]
            for k in range(n_letters if law != NULL else 0):
                law[<size_t> gap * n_letters + k] += probability_at(self.weights, k)
            if has_changed and (gap + 1 == n_gaps or task.path_of_gap[gap + 1] != j):
                self.replacer.put_back(j, path_at(task.paths, j))
                has_changed = False
        log_weight = self.strength * self.totals[letter]
        for j in task.twin_paths:
            log_weight += log(gain_from_copies(task.paths, j, task.twin_paths, j, task.n_others))
        spend(self.replacer.bank.meter, 5.0 * n_gaps * n_letters)
        return log_weight

    cdef int _draw_letter(self, int gap, double power, bint is_twin) except -1 nogil:
        """Leave each letter's overlap in ``totals``, and the running sums in ``weights``."""
        cdef GapTask* task = self.task
        cdef int j = task.path_of_gap[gap], place = task.gaps[gap], most = 0, shortfall = 0
        cdef size_t letter
        cdef double total = 0, penalty = 1, weight, copies
        self.replacer.try_vertices(
            path_at(task.paths, j), place - path_start(task.paths, j), task.letters,
            self.totals.data(),
        )
        self.weights.resize(task.letters.size())
        for letter in range(task.letters.size()):
            most = max(most, self.totals[letter])
        for letter in range(task.letters.size()):
            weight = task.letter_shares[letter]
            if self.totals[letter] < most:
                if shortfall != most - self.totals[letter]:
                    shortfall = most - self.totals[letter]
                    penalty = exp(-power * self.strength * shortfall)
                weight *= penalty
            if is_twin:
                task.paths.entries[place] = task.letters[letter]
                copies = gain_from_copies(task.paths, j, task.twin_paths, INT_MAX, task.n_others)
                weight *= pow(copies, power) if copies > 1 else 1
            total += weight
            self.weights[letter] = total
        return pick(self.stream, self.weights)
