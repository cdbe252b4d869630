"""Estimate the law of gaps that have too many fillings to list, by sequential Monte Carlo.

Each particle is one filling. The target is the weight of a filling raised to a power, which rises
from 0 to 1, so the particles start uniform. At each power they are moved by a Gibbs sweep over the
gaps, reweighted, and resampled if their weights have become uneven.
"""

cimport cython
from libc.math cimport ceil, exp, log, pow
from libcpp.algorithm cimport binary_search

from sknetpop._core.flat cimport n_paths, path_at, path_start, vertex_t
from sknetpop._core.runtime cimport cumulate, next_parent, pick, probability_at, spend, uniform
from sknetpop.distributions._gaps._problem cimport duplicate_gain, is_last_gap_of_path

cdef enum:
    # A pilot run with this many particles shows how many are needed.
    PILOT_PARTICLES = 12
    # The power rises in this many equal steps.
    N_POWERS = 16
    # The law is averaged over this many sweeps of each particle at the last power.
    N_FINAL_SWEEPS = 8

# Particles are added only until the standard error of every probability is down to this.
cdef double TARGET_ERROR = 0.005
# The particles are resampled when their effective number falls below this share of all.
cdef double MIN_EFFECTIVE_SHARE = 0.7


@cython.final
cdef class FillingSampler:
    """Samples fillings with the weight exp(strength * overlap), times the duplicate factor.

    The mode is the one that is loaded in the bank of ``replacer``.
    """

    def __init__(self, PathReplacer replacer not None):
        self.replacer = replacer

    cdef int estimate(
        self, GapProblem* problem, double strength, int max_particles
    ) except -1 nogil:
        """Set ``law`` and ``log_mean_weight``. The caller must have set ``stream``."""
        cdef int n_particles = max_particles
        cdef double n_needed
        self.problem = problem
        self.strength = strength
        self.overlap_by_letter.resize(problem.letters.size())
        self.replacer.bank.tabulate(problem.filled, &self.table)
        if max_particles > 2 * PILOT_PARTICLES:
            self._anneal(PILOT_PARTICLES)
            n_needed = ceil(self._average_law() / TARGET_ERROR ** 2)
            if n_needed <= PILOT_PARTICLES:
                return 0
            n_particles = <int> min(n_needed, <double> max_particles)
        self._anneal(n_particles)
        self._average_law()
        return 0

    cdef int _anneal(self, int n_particles) except -1 nogil:
        """Take new particles to the power 1 with equal weights, and set ``log_mean_weight``."""
        cdef GapParticle blank
        cdef double log_weight
        cdef int step, p
        blank.letters.resize(self.problem.gap_positions.size())
        blank.log_weight = 0
        self.particles.assign(n_particles, blank)
        self.log_mean_weight = 0
        for step in range(N_POWERS):
            for p in range(n_particles):
                self._load_particle(&self.particles[p])
                log_weight = self._sweep(&self.particles[p], <double> step / N_POWERS, NULL)
                self.particles[p].log_weight += log_weight / N_POWERS
            self._resample(always=(step == N_POWERS - 1))
        return 0

    cdef double _average_law(self) except -1 nogil:
        """Set ``law`` to the mean of the gaps' conditional laws over further sweeps.

        Return the largest variance of any probability between the particles.
        """
        cdef size_t size = self.problem.gap_positions.size() * self.problem.letters.size()
        cdef int n_particles = <int> self.particles.size()
        cdef vector[double] sum_of_squares = vector[double](size)
        cdef vector[double] particle_law
        cdef double largest = 0
        cdef double deviation
        cdef size_t k
        cdef int p
        self.law.assign(size, 0)
        for p in range(n_particles):
            particle_law.assign(size, 0)
            self._load_particle(&self.particles[p])
            for _ in range(N_FINAL_SWEEPS):
                self._sweep(&self.particles[p], 1, particle_law.data())
            # Update the running means and the running sums of squared deviations.
            for k in range(size):
                deviation = particle_law[k] / N_FINAL_SWEEPS - self.law[k]
                self.law[k] += deviation / (p + 1)
                sum_of_squares[k] += deviation * deviation * p / (p + 1)
                largest = max(largest, sum_of_squares[k])
        return largest / max(n_particles - 1, 1)

    cdef int _resample(self, bint always) except -1 nogil:
        """Resample the particles systematically, if their weights are uneven or if ``always``."""
        cdef int n_particles = <int> self.particles.size()
        cdef int parent = 0
        cdef int p
        cdef double sum_of_squares = 0
        cdef double log_total, offset
        cdef vector[GapParticle] parents
        self.cumulative.resize(n_particles)
        for p in range(n_particles):
            self.cumulative[p] = self.particles[p].log_weight
        log_total = cumulate(self.cumulative)
        for p in range(n_particles):
            sum_of_squares += probability_at(self.cumulative, p) ** 2
        # The effective number of particles is 1 / sum_of_squares.
        if not always and MIN_EFFECTIVE_SHARE * n_particles * sum_of_squares <= 1:
            return 0

        self.log_mean_weight += log_total - log(n_particles)
        parents = self.particles
        offset = uniform(self.stream)
        for p in range(n_particles):
            parent = next_parent(self.cumulative, parent, p, offset)
            self.particles[p].letters = parents[parent].letters
            self.particles[p].log_weight = 0
        return 0

    cdef int _load_particle(self, GapParticle* particle) except -1 nogil:
        """Write a filling into the paths, and update the rows of the table that it changes."""
        cdef GapProblem* problem = self.problem
        cdef bint path_has_changed = False
        cdef vertex_t code
        cdef int gap, j
        for gap in range(<int> problem.gap_positions.size()):
            code = problem.letters[particle.letters[gap]]
            if problem.filled.entries[problem.gap_positions[gap]] != code:
                problem.filled.entries[problem.gap_positions[gap]] = code
                path_has_changed = True
            if path_has_changed and is_last_gap_of_path(problem, gap):
                j = problem.path_of_gap[gap]
                self.replacer.bank.overlaps(path_at(problem.filled, j), self.table.rows[j])
                path_has_changed = False
        return 0

    cdef double _sweep(self, GapParticle* particle, double power, double* law) except? -1 nogil:
        """Redraw each gap of the loaded particle, and return the log weight of the new filling.

        Each gap's conditional law is added to its row of ``law``, unless that is NULL.
        """
        cdef GapProblem* problem = self.problem
        cdef int n_gaps = <int> problem.gap_positions.size()
        cdef int n_letters = <int> problem.letters.size()
        cdef int letter = 0
        cdef int gap, j, k
        cdef bint may_be_duplicate = False
        cdef bint path_has_changed = False
        cdef double log_weight
        self.replacer.load(self.table)
        for gap in range(n_gaps):
            j = problem.path_of_gap[gap]
            if gap == 0 or j != problem.path_of_gap[gap - 1]:
                self.replacer.leave_out(j)
                may_be_duplicate = binary_search(
                    problem.possible_duplicates.begin(), problem.possible_duplicates.end(), j
                )
            letter = self._draw_letter(gap, power, may_be_duplicate)
            if letter != particle.letters[gap]:
                particle.letters[gap] = letter
                path_has_changed = True
            problem.filled.entries[problem.gap_positions[gap]] = problem.letters[letter]
            if law != NULL:
                for k in range(n_letters):
                    law[<size_t> gap * n_letters + k] += probability_at(self.cumulative, k)
            if path_has_changed and is_last_gap_of_path(problem, gap):
                self.replacer.put_back(j, path_at(problem.filled, j))
                path_has_changed = False

        # The overlap with the last letter drawn is that of the whole filling.
        log_weight = self.strength * self.overlap_by_letter[letter]
        for j in problem.possible_duplicates:
            log_weight += log(duplicate_gain(problem, problem.filled, j, stop=j))
        spend(self.replacer.bank.meter, 5.0 * n_gaps * n_letters)
        return log_weight

    cdef int _draw_letter(self, int gap, double power, bint may_be_duplicate) except -1 nogil:
        """Draw a letter given the other gaps, and set ``overlap_by_letter`` and ``cumulative``."""
        cdef GapProblem* problem = self.problem
        cdef int j = problem.path_of_gap[gap]
        cdef int position = problem.gap_positions[gap]
        cdef int best_overlap = 0
        cdef int shortfall = 0
        cdef double penalty = 1
        cdef double total = 0
        cdef double weight, gain
        cdef size_t letter
        self.replacer.try_vertices(
            path_at(problem.filled, j),
            position - path_start(problem.filled, j),
            problem.letters,
            self.overlap_by_letter.data(),
        )
        for letter in range(problem.letters.size()):
            best_overlap = max(best_overlap, self.overlap_by_letter[letter])

        self.cumulative.resize(problem.letters.size())
        for letter in range(problem.letters.size()):
            weight = problem.letter_shares[letter]
            if self.overlap_by_letter[letter] < best_overlap:
                # Most letters fall short by the same amount, so the last exponential is reused.
                if shortfall != best_overlap - self.overlap_by_letter[letter]:
                    shortfall = best_overlap - self.overlap_by_letter[letter]
                    penalty = exp(-power * self.strength * shortfall)
                weight *= penalty
            if may_be_duplicate:
                problem.filled.entries[position] = problem.letters[letter]
                gain = duplicate_gain(problem, problem.filled, j, stop=n_paths(problem.filled))
                if gain > 1:
                    weight *= pow(gain, power)
            total += weight
            self.cumulative[letter] = total
        return pick(self.stream, self.cumulative)
