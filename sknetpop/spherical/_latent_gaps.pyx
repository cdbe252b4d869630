"""The missing entries of the training data, as a part of the chain's state.

If the chain held the labels themselves, they would follow the present mode and then vote for it,
and the chain would stay in any local optimum. So it holds a uniform *seed* for each gap. A mode
turns the seeds into labels one after another, each by its law given the known entries and the
labels before it. Call the probability of that filling q. The chain's target is then

    prior(mode, gamma) * product over observations of p(filled observation | mode, gamma) / q,

and averaging it over the seeds gives the posterior given the known entries. A new mode is judged
with the fillings that it gives itself. This is the correlated pseudo-marginal method of
Deligiannidis, Doucet and Pitt. The law behind q uses a fixed *seed gamma*, which affects only how
fast the chain mixes.

The seeds are updated by a Gibbs sweep over the labels, followed by a draw of seeds that give those
labels. For a multiset, p is the probability of one listing of its paths.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport sort, unique

from sknetpop._core.flat cimport (
    Corpus, Path, log_orderings, n_entries, n_paths, path_at, path_start, same_observation,
)
from sknetpop._core.runtime cimport below, log_add, log_uniform, spend, uniform
from sknetpop.distances._api cimport Matcher, OverlapTable
from sknetpop.distributions._api cimport GAP

import numpy as np

cdef enum:
    # A likelihood is estimated from this many random seeds, and as many from the posterior.
    N_ESTIMATES = 8
    N_BURN_IN_SWEEPS = 3
    # A jump between modes chooses among this many sets of seeds for each observation.
    N_TRIES = 12

# No label is less likely than this exponent allows, so that every filling has some seed.
cdef double MAX_EXPONENT = 600


cdef inline bint differ_only_at(Path a, Path b, int position) noexcept nogil:
    cdef int k
    if a.length != b.length:
        return False
    for k in range(a.length):
        if k != position and a.entries[k] != b.entries[k]:
            return False
    return True


@cython.final
cdef class LatentGaps:
    """``data`` holds all observations, with GAP for a missing entry. The first seeds are random.

    The methods that Python calls take ``members``, a mask over all observations.
    """

    def __init__(self, Space space not None, Stream stream not None, Corpus data not None):
        cdef Incomplete observation
        cdef int row, j, place
        cdef double n_all_entries = 0
        self.space = space
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.replacer = Replacer(self.bank, Matcher(space.ordered, space.meter))
        for row in range(len(data)):
            observation.row = row
            observation.paths = data.observations[row]
            observation.gaps.clear()
            for j in range(n_paths(observation.paths)):
                for place in range(path_start(observation.paths, j), observation.paths.ends[j]):
                    if observation.paths.entries[place] == GAP:
                        observation.gaps.push_back(Gap(j, place, 0, 0, 0))
            if not observation.gaps.empty():
                self._draw_seeds(&observation)
                self.observations.push_back(observation)
            self.n_gaps += observation.gaps.size()
            n_all_entries += n_entries(observation.paths)
        self.share = self.n_gaps / n_all_entries

    def set_mode(self, mode, double seed_gamma):
        """Choose the mode and the gamma with which the other methods turn seeds into labels."""
        cdef Paths paths = self.space.member(mode)
        self.load(paths, seed_gamma)

    def read_members(self, const unsigned char[::1] members):
        """Return the members that have gaps, their distances to the mode and their log factors."""
        cdef vector[int] rows, distances
        cdef vector[double] log_factors
        cdef Incomplete* observation
        cdef int k
        self._check_members(len(members))
        with nogil:
            for k in range(<int> self.observations.size()):
                if members[self.observations[k].row]:
                    observation = self.read(k)
                    rows.push_back(observation.row)
                    distances.push_back(observation.distance)
                    log_factors.push_back(observation.log_factor)
        return np.array(rows, dtype=int), np.array(distances), np.array(log_factors)

    def redraw_members(self, const unsigned char[::1] members, double gamma):
        """Update the seeds of these observations, given the mode and ``gamma``."""
        cdef int k
        self._check_members(len(members))
        with nogil:
            for k in range(<int> self.observations.size()):
                if members[self.observations[k].row]:
                    self.redraw(k, gamma)

    def copy_labels(self, const unsigned char[::1] members, vertex_t[::1] labels):
        """Write the members' fillings into ``labels``, which lists all gaps in reading order."""
        cdef int k, g, first = 0
        cdef Incomplete* observation
        self._check_members(len(members), len(labels))
        with nogil:
            for k in range(<int> self.observations.size()):
                observation = &self.observations[k]
                if members[observation.row]:
                    self.read(k)
                    for g in range(<int> observation.gaps.size()):
                        labels[first + g] = observation.gaps[g].label
                first += observation.gaps.size()

    def set_labels(self, const unsigned char[::1] members, const vertex_t[::1] labels):
        """Draw seeds that give the members these fillings."""
        cdef int k, g, first = 0
        cdef Incomplete* observation
        self._check_members(len(members), len(labels))
        with nogil:
            for k in range(<int> self.observations.size()):
                observation = &self.observations[k]
                if members[observation.row]:
                    for g in range(<int> observation.gaps.size()):
                        observation.gaps[g].label = labels[first + g]
                    self._sweep(observation, SEEDS_FROM_LABELS, self.seed_gamma)
                first += observation.gaps.size()

    def _check_members(self, int n_members, n_labels=None):
        if self.mode_number == 0:
            raise ValueError("No mode has been set.")
        if not self.observations.empty() and self.observations.back().row >= n_members:
            raise ValueError("Each observation needs a mark.")
        if n_labels not in (None, self.n_gaps):
            raise ValueError("Each gap needs a label.")

    cdef int load(self, Paths& mode, double seed_gamma) except -1 nogil:
        if seed_gamma == self.seed_gamma and same_observation(mode, self.mode):
            return 0
        self.mode = mode
        self.seed_gamma = seed_gamma
        self.mode_number += 1
        self.bank.load(mode)
        self.letters = mode.entries
        sort(self.letters.begin(), self.letters.end())
        self.letters.erase(unique(self.letters.begin(), self.letters.end()), self.letters.end())
        self.letters.push_back(GAP)
        self.overlaps.resize(self.letters.size())
        return 0

    cdef Incomplete* read(self, int k) except NULL nogil:
        """Fill observation k under the mode. Its term of the target is then

        exp(log_factor - gamma * distance) / Z.
        """
        cdef Incomplete* observation = &self.observations[k]
        if observation.mode_number != self.mode_number:
            self._sweep(observation, LABELS_FROM_SEEDS, self.seed_gamma)
        return observation

    cdef int redraw(self, int k, double gamma) except -1 nogil:
        cdef Incomplete* observation = self.read(k)
        self._sweep(observation, GIBBS_SWEEP, gamma)
        return self._sweep(observation, SEEDS_FROM_LABELS, self.seed_gamma)

    cdef double estimate_bias(self, int k, double gamma) except? -1 nogil:
        """Return how far the log of observation k's term lies above its log-likelihood.

        One set of seeds serves to compare neighbouring modes, which fill most gaps alike. Distant
        modes need the likelihood itself. It is estimated here by the geometric bridge of Meng and
        Wong, between random seeds, whose terms are mostly too low, and posterior ones.
        """
        cdef Incomplete* observation = self.read(k)
        cdef Incomplete trial = observation[0]
        cdef double from_random = -INFINITY, from_posterior = -INFINITY
        for _ in range(N_ESTIMATES):
            self._draw_seeds(&trial)
            self._sweep(&trial, LABELS_FROM_SEEDS, self.seed_gamma)
            from_random = log_add(from_random, self._log_term(&trial, gamma) / 2)
        for _ in range(N_BURN_IN_SWEEPS):
            self._sweep(&trial, GIBBS_SWEEP, gamma)
        for _ in range(N_ESTIMATES):
            self._sweep(&trial, GIBBS_SWEEP, gamma)
            self._sweep(&trial, SEEDS_FROM_LABELS, self.seed_gamma)
            from_posterior = log_add(from_posterior, -self._log_term(&trial, gamma) / 2)
        return self._log_term(observation, gamma) - (from_random - from_posterior)

    cdef double propose_seeds(self, Side old, Side new, vector[double]& weights) except? -1 nogil:
        """Choose seeds that suit a new mode, and return the log ratio of the proposals.

        The present seeds were drawn to suit the old mode, and with many gaps they would nearly
        always keep the chain there. So each observation chooses among its own and some random ones,
        in proportion to their terms under the new mode. This is multiple-try Metropolis.
        """
        cdef vector[Incomplete] trials = self.observations
        cdef vector[double] old_terms, new_terms, first_terms, chosen_terms, old_sums, new_sums
        cdef double log_ratio = 0
        cdef size_t k
        self.before_proposal = self.observations
        self._log_terms(self.observations, old, first_terms)
        self._log_terms(self.observations, new, chosen_terms)
        old_sums = first_terms
        new_sums = chosen_terms
        for _ in range(N_TRIES - 1):
            for k in range(trials.size()):
                self._draw_seeds(&trials[k])
            self._log_terms(trials, old, old_terms)
            self._log_terms(trials, new, new_terms)
            for k in range(trials.size()):
                old_sums[k] = log_add(old_sums[k], old_terms[k])
                new_sums[k] = log_add(new_sums[k], new_terms[k])
                if log_uniform(self.stream) < new_terms[k] - new_sums[k]:
                    self.observations[k] = trials[k]
                    chosen_terms[k] = new_terms[k]
        for k in range(trials.size()):
            log_ratio += weights[trials[k].row] * (
                (first_terms[k] - old_sums[k]) - (chosen_terms[k] - new_sums[k])
            )
        return log_ratio

    cdef void restore_seeds(self) noexcept nogil:
        """Undo ``propose_seeds``."""
        self.observations.swap(self.before_proposal)

    cdef int _log_terms(
        self, vector[Incomplete]& observations, Side side, vector[double]& terms
    ) except -1 nogil:
        cdef size_t k
        self.load(side.mode[0], self.seed_gamma)
        terms.resize(observations.size())
        for k in range(observations.size()):
            if observations[k].mode_number != self.mode_number:
                self._sweep(&observations[k], LABELS_FROM_SEEDS, self.seed_gamma)
            terms[k] = self._log_term(&observations[k], side.gamma)
        return 0

    cdef double _log_term(self, Incomplete* observation, double gamma) noexcept nogil:
        return observation.log_factor - gamma * observation.distance

    cdef int _draw_seeds(self, Incomplete* observation) except -1 nogil:
        cdef size_t g
        for g in range(observation.gaps.size()):
            observation.gaps[g].choice = uniform(self.stream)
            observation.gaps[g].fallback = below(self.stream, self.space.n_vertices)
        observation.mode_number = -1
        return 0

    cdef int _sweep(self, Incomplete* observation, Action action, double gamma) except -1 nogil:
        """Visit the gaps in order. Only a Gibbs sweep sees the labels of the later ones."""
        cdef int n_gaps = observation.gaps.size(), g, index, overlap = 0
        cdef double log_q = 0, choice
        cdef Gap* gap
        cdef OverlapTable table
        self.filled = observation.paths
        if action == GIBBS_SWEEP:
            for g in range(n_gaps):
                self.filled.entries[observation.gaps[g].place] = observation.gaps[g].label
        self.bank.tabulate(self.filled, &table)
        self.replacer.load(table)
        for g in range(n_gaps):
            gap = &observation.gaps[g]
            if g == 0 or gap.path != observation.gaps[g - 1].path:
                self.replacer.leave_out(gap.path)
            self._find_law(gap, gamma)
            if action == LABELS_FROM_SEEDS:
                gap.label = self._label_of_seed(gap.choice, gap.fallback)
            elif action == SEEDS_FROM_LABELS:
                self._draw_seed_for_label(gap)
            else:
                choice = uniform(self.stream)
                gap.label = self._label_of_seed(choice, below(self.stream, self.space.n_vertices))
            self.filled.entries[gap.place] = gap.label
            index = self._index_of(gap.label)
            overlap = self.overlaps.back() if index < 0 else self.favoured[index].overlap
            log_q += log((self.base_weight + self._excess(index)) / self.running_sums.back())
            if g + 1 < n_gaps and gap.path != observation.gaps[g + 1].path:
                self.replacer.put_back(gap.path, path_at(self.filled, gap.path))

        observation.distance = n_entries(self.filled) + n_entries(self.mode) - 2 * overlap
        observation.log_factor = -log_q
        if not self.space.ordered:
            observation.log_factor -= log_orderings(self.filled, self.order)
        observation.mode_number = -1 if action == GIBBS_SWEEP else self.mode_number
        return spend(self.space.meter, n_gaps * (100.0 + 5 * n_paths(self.filled)))

    cdef int _find_law(self, Gap* gap, double gamma) except -1 nogil:
        """Weigh each label by exp(2 * gamma * overlap), and by the copies that its path then has.

        Every vertex gets ``base_weight``, and the favoured ones get more. ``running_sums`` starts
        with the base weight of all vertices, and goes on with each favoured one's excess.
        """
        cdef int position = gap.place - path_start(self.filled, gap.path), best
        cdef size_t k
        cdef double weight
        self.replacer.try_vertices(
            path_at(self.filled, gap.path), position, self.letters, self.overlaps.data()
        )
        best = self.overlaps.back()
        self.favoured.clear()
        for k in range(self.letters.size()):
            if self.overlaps[k] > self.overlaps.back():
                self.favoured.push_back(Favoured(self.letters[k], self.overlaps[k], 1))
                best = max(best, self.overlaps[k])
        if not self.space.ordered:
            self._favour_equal_paths(gap)

        self.base_weight = exp(-min(2 * gamma * (best - self.overlaps.back()), MAX_EXPONENT))
        self.running_sums.assign(1, self.space.n_vertices * self.base_weight)
        for k in range(self.favoured.size()):
            weight = exp(-min(2 * gamma * (best - self.favoured[k].overlap), MAX_EXPONENT))
            weight *= self.favoured[k].n_copies
            self.running_sums.push_back(self.running_sums.back() + (weight - self.base_weight))
        return 0

    cdef int _favour_equal_paths(self, Gap* gap) except -1 nogil:
        cdef Path path = path_at(self.filled, gap.path), other
        cdef int position = gap.place - path_start(self.filled, gap.path), j, index
        for j in range(n_paths(self.filled)):
            other = path_at(self.filled, j)
            if j == gap.path or not differ_only_at(path, other, position):
                continue
            if other.entries[position] == GAP:
                continue
            index = self._index_of(other.entries[position])
            if index < 0:
                self.favoured.push_back(Favoured(other.entries[position], self.overlaps.back(), 2))
            else:
                self.favoured[index].n_copies += 1
        return 0

    cdef int _index_of(self, vertex_t vertex) noexcept nogil:
        """Return the place of a vertex in ``favoured``, or -1."""
        cdef int index
        for index in range(<int> self.favoured.size()):
            if self.favoured[index].vertex == vertex:
                return index
        return -1

    cdef double _excess(self, int index) noexcept nogil:
        return 0 if index < 0 else self.running_sums[index + 1] - self.running_sums[index]

    cdef vertex_t _label_of_seed(self, double choice, vertex_t fallback) noexcept nogil:
        cdef double target = choice * self.running_sums.back()
        cdef int index
        for index in range(<int> self.favoured.size() - 1, -1, -1):
            if target >= self.running_sums[index] and self._excess(index) > 0:
                return self.favoured[index].vertex
        return fallback

    cdef void _draw_seed_for_label(self, Gap* gap) noexcept nogil:
        """Draw uniformly among the seeds that give the gap's label."""
        cdef int index = self._index_of(gap.label)
        cdef double excess = self._excess(index), target
        if uniform(self.stream) * (self.base_weight + excess) < excess:
            target = self.running_sums[index] + uniform(self.stream) * excess
            gap.fallback = below(self.stream, self.space.n_vertices)
        else:
            target = uniform(self.stream) * self.running_sums[0]
            gap.fallback = gap.label
        gap.choice = target / self.running_sums.back()
