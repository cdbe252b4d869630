"""The missing entries of the training data, as a part of the chain's state.

If the chain held the labels of the gaps, they would copy the present mode and then count as
evidence for it, so the chain would stay in any local optimum. It therefore holds a uniform *seed*
for each gap. A mode turns the seeds into labels one after another, each by its law given the known
entries and the labels before it. Call the probability of that filling q. The chain's target is

    prior(mode, gamma) * product over observations of p(filled observation | mode, gamma) / q,

and averaging it over the seeds gives the posterior given the known entries. So a proposed mode is
scored on the fillings that it gives itself. This is the correlated pseudo-marginal method of
Deligiannidis, Doucet and Pitt. The law behind q uses a fixed *seed gamma*, which affects only how
fast the chain mixes.

The seeds are updated by a Gibbs sweep over the labels, followed by a draw of seeds that give those
labels. For a multiset, p is the probability of one order of its paths.
"""

cimport cython
from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport sort, unique

from sknetpop._core.flat cimport (
    GAP, Corpus, Path, log_orderings, n_entries, n_paths, path_at, path_start, same_observation,
)
from sknetpop._core.runtime cimport below, log_add, log_uniform, spend, uniform
from sknetpop.distances._api cimport Matcher, OverlapTable

import numpy as np

cdef enum:
    # A likelihood is estimated from this many random seeds, and as many from the posterior.
    N_BRIDGE_DRAWS = 8
    # The Gibbs sweeps that turn a random filling into one from the posterior.
    N_BURN_IN_SWEEPS = 3
    # A jump between modes chooses among this many sets of seeds for each observation.
    N_TRIES = 12
    # The ``mode_number`` of an observation whose labels do not come from its seeds.
    NO_MODE = -1
    # The index in ``favoured`` of a vertex that is not there.
    NOT_FAVOURED = -1

# No label has less log weight than this below the best, so that every filling has some seed.
cdef double MAX_LOG_WEIGHT_DROP = 600
# The work of visiting a gap, and more for each path, in the meter's units of about a nanosecond.
cdef double WORK_PER_GAP = 100
cdef double WORK_PER_GAP_AND_PATH = 5


cdef inline bint differ_only_at(Path a, Path b, int position) noexcept nogil:
    cdef int k
    if a.length != b.length:
        return False
    for k in range(a.length):
        if k != position and a.entries[k] != b.entries[k]:
            return False
    return True


cdef inline double label_weight(double gamma, int lost_overlap) noexcept nogil:
    """Weigh a label against the best one. Each entry of lost overlap adds 2 to the distance."""
    return exp(-min(2 * gamma * lost_overlap, MAX_LOG_WEIGHT_DROP))


cdef inline double log_term(GappedObservation* observation, double gamma) noexcept nogil:
    """Return the log of an observation's term of the target, without the normalising constant."""
    return observation.log_factor - gamma * observation.distance


cdef int list_gaps(Paths& paths, vector[SeededGap]& gaps) except -1 nogil:
    cdef int j, place
    gaps.clear()
    for j in range(n_paths(paths)):
        for place in range(path_start(paths, j), paths.ends[j]):
            if paths.entries[place] == GAP:
                gaps.push_back(SeededGap(path=j, place=place, choice=0, fallback=0, label=0))
    return 0


@cython.final
cdef class LatentGaps:
    """The seeds of all gaps, which start at random.

    ``data`` holds all observations, with GAP for a missing entry. The methods that Python calls
    take ``members``, a mask over all of them. The compiled methods take ``k``, an index among the
    observations that have gaps.
    """

    def __init__(self, SampleSpace space not None, Stream stream not None, Corpus data not None):
        cdef GappedObservation observation
        cdef int row
        cdef double n_all_entries = 0
        self.space = space
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.replacer = PathReplacer(self.bank, Matcher(space.ordered, space.meter))
        for row in range(len(data)):
            observation.row = row
            observation.paths = data.observations[row]
            list_gaps(observation.paths, observation.gaps)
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
        cdef GappedObservation* observation
        cdef int k
        self._check_members(len(members))
        with nogil:
            for k in range(<int> self.observations.size()):
                if members[self.observations[k].row]:
                    observation = self.fill(k)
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
        cdef int first_gap = 0
        cdef int k, g
        cdef GappedObservation* observation
        self._check_members(len(members), len(labels))
        with nogil:
            for k in range(<int> self.observations.size()):
                observation = &self.observations[k]
                if members[observation.row]:
                    self.fill(k)
                    for g in range(<int> observation.gaps.size()):
                        labels[first_gap + g] = observation.gaps[g].label
                first_gap += observation.gaps.size()

    def set_labels(self, const unsigned char[::1] members, const vertex_t[::1] labels):
        """Draw seeds that give the members these fillings."""
        cdef int first_gap = 0
        cdef int k, g
        cdef GappedObservation* observation
        self._check_members(len(members), len(labels))
        with nogil:
            for k in range(<int> self.observations.size()):
                observation = &self.observations[k]
                if members[observation.row]:
                    for g in range(<int> observation.gaps.size()):
                        observation.gaps[g].label = labels[first_gap + g]
                    self._sweep(observation, SEEDS_FROM_LABELS, self.seed_gamma)
                first_gap += observation.gaps.size()

    def _check_members(self, int n_members, n_labels=None):
        if self.mode_number == 0:
            raise ValueError("No mode has been set.")
        if not self.observations.empty() and self.observations.back().row >= n_members:
            raise ValueError("Each observation needs a mark.")
        if n_labels is not None and n_labels != self.n_gaps:
            raise ValueError("Each gap needs a label.")

    cdef int load(self, Paths& mode, double seed_gamma) except -1 nogil:
        """Do the work of ``set_mode``. The fillings stay valid if neither argument has changed."""
        cdef vector[vertex_t]* vertices = &self.mode_vertices
        if seed_gamma == self.seed_gamma and same_observation(mode, self.mode):
            return 0
        self.mode = mode
        self.seed_gamma = seed_gamma
        self.mode_number += 1
        self.bank.load(mode)
        vertices[0] = mode.entries
        sort(vertices.begin(), vertices.end())
        vertices.erase(unique(vertices.begin(), vertices.end()), vertices.end())
        vertices.push_back(GAP)
        self.overlaps.resize(vertices.size())
        return 0

    cdef GappedObservation* fill(self, int k) except NULL nogil:
        """Return observation ``k``, with the labels that its seeds give under the mode."""
        cdef GappedObservation* observation = &self.observations[k]
        if observation.mode_number != self.mode_number:
            self._sweep(observation, LABELS_FROM_SEEDS, self.seed_gamma)
        return observation

    cdef int redraw(self, int k, double gamma) except -1 nogil:
        """Update the seeds of observation ``k``, given the mode and ``gamma``."""
        cdef GappedObservation* observation = self.fill(k)
        self._sweep(observation, GIBBS_SWEEP, gamma)
        return self._sweep(observation, SEEDS_FROM_LABELS, self.seed_gamma)

    cdef double estimate_bias(self, int k, double gamma) except? -1 nogil:
        """Return how far the log of observation k's term lies above its log-likelihood.

        One set of seeds is enough to compare neighbouring modes, which fill most gaps alike.
        Distant modes must be compared by the likelihood itself. It is estimated here by bridge
        sampling, with the geometric bridge of Meng and Wong:

            likelihood = E[sqrt(term)] for random seeds / E[1 / sqrt(term)] for posterior seeds.
        """
        cdef GappedObservation* observation = self.fill(k)
        cdef GappedObservation trial = observation[0]
        cdef double log_numerator = -INFINITY
        cdef double log_denominator = -INFINITY
        for _ in range(N_BRIDGE_DRAWS):
            self._draw_seeds(&trial)
            self._sweep(&trial, LABELS_FROM_SEEDS, self.seed_gamma)
            log_numerator = log_add(log_numerator, log_term(&trial, gamma) / 2)
        for _ in range(N_BURN_IN_SWEEPS):
            self._sweep(&trial, GIBBS_SWEEP, gamma)
        for _ in range(N_BRIDGE_DRAWS):
            self._sweep(&trial, GIBBS_SWEEP, gamma)
            self._sweep(&trial, SEEDS_FROM_LABELS, self.seed_gamma)
            log_denominator = log_add(log_denominator, -log_term(&trial, gamma) / 2)
        return log_term(observation, gamma) - (log_numerator - log_denominator)

    cdef double propose_seeds(
        self, JumpEnd old, JumpEnd new, vector[double]& weights
    ) except? -1 nogil:
        """Choose seeds that suit a new mode, and return the log ratio of the proposals.

        The present seeds were drawn to suit the old mode, and with many gaps they would nearly
        always keep the chain there. So each observation chooses among its own and some random ones,
        in proportion to their terms under the new mode. This is multiple-try Metropolis.
        """
        cdef vector[GappedObservation] trials = self.observations
        # For each observation, in logs: the term of its present seeds under the old mode, that of
        # its chosen seeds under the new mode, and the terms of one try and of all tries under both.
        cdef vector[double] present_terms, chosen_terms, old_terms, new_terms, old_sums, new_sums
        cdef double log_ratio = 0
        cdef double log_reverse, log_forward
        cdef size_t k
        self.before_proposal = self.observations
        self._log_terms(self.observations, old, present_terms)
        self._log_terms(self.observations, new, chosen_terms)
        old_sums = present_terms
        new_sums = chosen_terms
        for _ in range(N_TRIES - 1):
            for k in range(trials.size()):
                self._draw_seeds(&trials[k])
            self._log_terms(trials, old, old_terms)
            self._log_terms(trials, new, new_terms)
            for k in range(trials.size()):
                old_sums[k] = log_add(old_sums[k], old_terms[k])
                new_sums[k] = log_add(new_sums[k], new_terms[k])
                # Reservoir sampling: a try replaces the choice with its share of the sum so far.
                if log_uniform(self.stream) < new_terms[k] - new_sums[k]:
                    self.observations[k] = trials[k]
                    chosen_terms[k] = new_terms[k]
        for k in range(trials.size()):
            log_reverse = present_terms[k] - old_sums[k]
            log_forward = chosen_terms[k] - new_sums[k]
            log_ratio += weights[trials[k].row] * (log_reverse - log_forward)
        return log_ratio

    cdef void restore_seeds(self) noexcept nogil:
        """Undo ``propose_seeds``."""
        self.observations.swap(self.before_proposal)

    cdef int _log_terms(
        self, vector[GappedObservation]& observations, JumpEnd end, vector[double]& terms
    ) except -1 nogil:
        """Fill the observations under the mode at one end of a jump, and write their log terms."""
        cdef size_t k
        self.load(end.mode[0], self.seed_gamma)
        terms.resize(observations.size())
        for k in range(observations.size()):
            if observations[k].mode_number != self.mode_number:
                self._sweep(&observations[k], LABELS_FROM_SEEDS, self.seed_gamma)
            terms[k] = log_term(&observations[k], end.gamma)
        return 0

    cdef int _draw_seeds(self, GappedObservation* observation) except -1 nogil:
        cdef size_t g
        for g in range(observation.gaps.size()):
            observation.gaps[g].choice = uniform(self.stream)
            observation.gaps[g].fallback = below(self.stream, self.space.n_vertices)
        observation.mode_number = NO_MODE
        return 0

    cdef int _sweep(
        self, GappedObservation* observation, GapSweep kind, double gamma
    ) except -1 nogil:
        """Visit the gaps in order, and record the distance and the log factor of the filling.

        The law of a gap depends on the labels before it. Only in a Gibbs sweep does it depend on
        the later labels too.
        """
        cdef int n_gaps = observation.gaps.size()
        cdef int overlap = 0
        cdef double log_q = 0
        cdef int g, index
        cdef SeededGap* gap
        cdef OverlapTable table
        self.filled = observation.paths
        if kind == GIBBS_SWEEP:
            for g in range(n_gaps):
                self.filled.entries[observation.gaps[g].place] = observation.gaps[g].label
        self.bank.tabulate(self.filled, &table)
        self.replacer.load(table)

        for g in range(n_gaps):
            gap = &observation.gaps[g]
            # The replacer takes a path out of the matching while the gaps of that path are filled.
            if g == 0 or gap.path != observation.gaps[g - 1].path:
                self.replacer.leave_out(gap.path)
            self._find_law(gap, gamma)
            self._update_gap(gap, kind)
            self.filled.entries[gap.place] = gap.label
            index = self._index_of(gap.label)
            if index == NOT_FAVOURED:
                overlap = self.overlaps.back()
            else:
                overlap = self.favoured[index].overlap
            log_q += log((self.base_weight + self._excess(index)) / self.cumulative.back())
            if g + 1 < n_gaps and gap.path != observation.gaps[g + 1].path:
                self.replacer.put_back(gap.path, path_at(self.filled, gap.path))

        # The overlap after the last gap is that of the whole filled observation.
        observation.distance = n_entries(self.filled) + n_entries(self.mode) - 2 * overlap
        observation.log_factor = -log_q
        if not self.space.ordered:
            observation.log_factor -= log_orderings(self.filled, self.order)
        observation.mode_number = NO_MODE if kind == GIBBS_SWEEP else self.mode_number
        cdef double work_per_gap = WORK_PER_GAP + WORK_PER_GAP_AND_PATH * n_paths(self.filled)
        return spend(self.space.meter, n_gaps * work_per_gap)

    cdef void _update_gap(self, SeededGap* gap, GapSweep kind) noexcept nogil:
        """Set the label or the seed of the gap whose law has just been found."""
        cdef double choice
        cdef vertex_t fallback
        if kind == LABELS_FROM_SEEDS:
            gap.label = self._label_of_seed(gap.choice, gap.fallback)
        elif kind == SEEDS_FROM_LABELS:
            self._draw_seed_for_label(gap)
        else:
            choice = uniform(self.stream)
            fallback = below(self.stream, self.space.n_vertices)
            gap.label = self._label_of_seed(choice, fallback)

    cdef int _find_law(self, SeededGap* gap, double gamma) except -1 nogil:
        """Weigh each label by exp(2 * gamma * overlap), and by the copies that its path then has.

        The result is written to ``favoured``, ``base_weight`` and ``cumulative``.
        """
        cdef int position = gap.place - path_start(self.filled, gap.path)
        cdef size_t k
        cdef double weight
        self.replacer.try_vertices(
            path_at(self.filled, gap.path), position, self.mode_vertices, self.overlaps.data()
        )
        cdef int base_overlap = self.overlaps.back()
        cdef int best_overlap = base_overlap
        self.favoured.clear()
        for k in range(self.mode_vertices.size()):
            if self.overlaps[k] > base_overlap:
                self.favoured.push_back(
                    FavouredVertex(
                        vertex=self.mode_vertices[k], overlap=self.overlaps[k], n_copies=1
                    )
                )
                best_overlap = max(best_overlap, self.overlaps[k])
        if not self.space.ordered:
            self._favour_equal_paths(gap)

        self.base_weight = label_weight(gamma, best_overlap - base_overlap)
        self.cumulative.assign(1, self.space.n_vertices * self.base_weight)
        for k in range(self.favoured.size()):
            weight = label_weight(gamma, best_overlap - self.favoured[k].overlap)
            weight *= self.favoured[k].n_copies
            self.cumulative.push_back(self.cumulative.back() + (weight - self.base_weight))
        return 0

    cdef int _favour_equal_paths(self, SeededGap* gap) except -1 nogil:
        """Count, for each label, the other paths that the gap's path would then equal.

        A multiset shares its probability among its distinct orders, and equal paths leave fewer of
        those. A label that makes c copies of a path therefore gains the factor c.
        """
        cdef Path path = path_at(self.filled, gap.path)
        cdef int position = gap.place - path_start(self.filled, gap.path)
        cdef Path other
        cdef vertex_t label
        cdef int j, index
        for j in range(n_paths(self.filled)):
            other = path_at(self.filled, j)
            if j == gap.path or not differ_only_at(path, other, position):
                continue
            label = other.entries[position]
            if label == GAP:
                continue
            index = self._index_of(label)
            if index == NOT_FAVOURED:
                self.favoured.push_back(
                    FavouredVertex(vertex=label, overlap=self.overlaps.back(), n_copies=2)
                )
            else:
                self.favoured[index].n_copies += 1
        return 0

    cdef int _index_of(self, vertex_t vertex) noexcept nogil:
        """Return the index of a vertex in ``favoured``, or NOT_FAVOURED."""
        cdef int index
        for index in range(<int> self.favoured.size()):
            if self.favoured[index].vertex == vertex:
                return index
        return NOT_FAVOURED

    cdef double _excess(self, int index) noexcept nogil:
        """Return the weight that a vertex has beyond ``base_weight``."""
        if index == NOT_FAVOURED:
            return 0
        return self.cumulative[index + 1] - self.cumulative[index]

    cdef vertex_t _label_of_seed(self, double choice, vertex_t fallback) noexcept nogil:
        cdef double target = choice * self.cumulative.back()
        cdef int index
        for index in range(<int> self.favoured.size() - 1, -1, -1):
            if target >= self.cumulative[index] and self._excess(index) > 0:
                return self.favoured[index].vertex
        return fallback

    cdef void _draw_seed_for_label(self, SeededGap* gap) noexcept nogil:
        """Draw uniformly among the seeds that give the gap's label."""
        cdef int index = self._index_of(gap.label)
        cdef double excess = self._excess(index)
        cdef double target
        if uniform(self.stream) * (self.base_weight + excess) < excess:
            # The choice picks the label as a favoured vertex, so the fallback can be anything.
            target = self.cumulative[index] + uniform(self.stream) * excess
            gap.fallback = below(self.stream, self.space.n_vertices)
        else:
            # The choice picks no favoured vertex, so the fallback must be the label.
            target = uniform(self.stream) * self.cumulative[0]
            gap.fallback = gap.label
        gap.choice = target / self.cumulative.back()
