"""A local search over all observations for the least total distance to a sample."""

cimport cython
from libc.math cimport INFINITY, pow
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, from_coded, n_paths, path_at, splice, to_coded, view
from sknetpop._core.runtime cimport Meter, Stream, below, pick
from sknetpop.distances._population cimport Population
from sknetpop.distances._screen cimport CLEARLY_FURTHER, Question, Screen
from sknetpop.distances._votes cimport EditVotes, Edit, apply_edits

from sknetpop.distances._screen import make_screen

cdef enum:
    N_VOTERS = 48
    N_EDITS_TRIED = 150


@cython.final
cdef class MedianSearch:
    """Minimises the weighted sum of distances to a power, by edits that the sample votes for."""

    cdef Corpus data
    cdef Stream stream
    cdef Population population
    cdef Screen screen
    cdef EditVotes votes
    cdef vector[double] weights
    cdef vector[double] voter_law
    cdef double power
    cdef int min_length
    cdef int max_length
    cdef int max_paths
    cdef Meter meter
    cdef double max_work

    def __init__(
        self,
        Corpus data not None,
        weights,
        double power,
        geometry,
        bounds,
        Stream stream not None,
        Meter meter not None,
    ):
        if not 0 < len(weights) == len(data):
            raise ValueError("Each observation needs a weight.")
        ordered, path_distance = geometry
        self.min_length, self.max_length, self.max_paths = bounds
        self.data, self.stream, self.power, self.meter = data, stream, power, meter
        self.weights, self.voter_law = weights, weights.cumsum()
        self.population = Population(data, ordered, path_distance, meter)
        if power == 1:
            self.screen = make_screen(data, weights, ordered, path_distance, meter)
        self.votes = EditVotes(
            ordered, path_distance, self.min_length, self.max_length, stream, meter
        )

    def run(self, start, int n_kicks, double max_work=INFINITY):
        """Descend from ``start``, and again after removing a few paths, or from another member."""
        cdef Paths best = from_coded(start), trial
        cdef double least, total
        cdef int count, first, kick
        self.max_work = max_work
        with nogil:
            least = self._descend(best, 2)
            for kick in range(n_kicks):
                count = min(1 + below(self.stream, 3), n_paths(best) - 1)
                first = below(self.stream, n_paths(best) - count + 1)
                splice(best, first, count, view(NULL, 0), trial)
                if kick % 2 or count == 0:
                    trial = self.data.observations[pick(self.stream, self.voter_law)]
                total = self._descend(trial, 1)
                if total <= least:
                    least, best = total, trial
            least = self._descend(best, 2)
        return to_coded(best), least

    cdef double _total(self, Paths& candidate) except -1 nogil:
        cdef double total = 0
        cdef size_t i
        cdef int j
        if not 0 < n_paths(candidate) <= self.max_paths:
            return INFINITY
        for j in range(n_paths(candidate)):
            if not self.min_length <= path_at(candidate, j).length <= self.max_length:
                return INFINITY
        self.population.measure(candidate)
        for i in range(self.weights.size()):
            total += self.weights[i] * pow(self.population.distances[i], self.power)
        return total

    cdef double _descend(self, Paths& current, int patience) except -1 nogil:
        """Improve ``current`` in place, until ``patience`` votes in a row bring nothing."""
        cdef double least = self._total(current), before
        cdef int n_idle = 0
        while n_idle < patience and self.meter.spent < self.max_work:
            before, least = least, self._try_popular_edits(current, least)
            n_idle = 0 if least < before else n_idle + 1
        return least

    cdef double _try_popular_edits(self, Paths& current, double least) except -1 nogil:
        cdef vector[Edit*] by_slot
        cdef size_t n = self.weights.size(), i, k
        cdef Paths trial
        cdef vector[int] screened, screened_trial
        cdef Edit* edit
        cdef double total
        by_slot.assign(2 * n_paths(current) + 1, NULL)
        self.votes.open(current)
        for i in range(min(n, <size_t> N_VOTERS)):
            k = i if n <= N_VOTERS else pick(self.stream, self.voter_law)
            self.votes.vote(self.data.observations[k])
        self.votes.close()
        for k in range(self.votes.edits.size()):
            edit = &self.votes.edits[k]
            if by_slot[edit.slot] != NULL or (k >= N_EDITS_TRIED and not edit.entries.empty()):
                continue
            by_slot[edit.slot] = edit
            apply_edits(self.votes.mode, by_slot, trial)
            screened_trial.clear()
            total = INFINITY
            if self.screen is None or n_paths(trial) == 0 or CLEARLY_FURTHER != self.screen.judge(
                trial, screened_trial, current, screened, Question(0, 0, 0)
            ):
                total = self._total(trial)
            if total < least:
                least, screened = total, screened_trial
                current.entries, current.ends = trial.entries, trial.ends
            else:
                by_slot[edit.slot] = NULL
        return least
