"""An iterated local search for the Fréchet mean, under LCS or LSP.

The *loss* of a candidate is the weighted sum of its distances to the sample, each raised to a
power. A descent makes the edits that the sample votes for, while they lower the loss. A *kick* then
moves away from the best candidate so far, and the search descends again from there.
"""

cimport cython
from libc.math cimport INFINITY, pow
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, from_coded, n_paths, path_at, splice, to_coded, view
from sknetpop._core.runtime cimport Meter, Stream, below, pick
from sknetpop.distances._medians._screen cimport CLEARLY_FURTHER, ScreenThreshold, Screen
from sknetpop.distances._medians._votes cimport ModeEdit, EditVotes, apply_edits
from sknetpop.distances._observations._population cimport SampleDistances

from sknetpop.distances._medians._screen import make_screen

cdef enum:
    # These two bound the work of a round, however large the sample is. Only so many observations
    # vote, and only so many of the leading edits are tried, apart from the removals of paths.
    MAX_VOTERS = 48
    MAX_EDITS_TRIED = 150
    # A kick removes at most this many neighbouring paths.
    MAX_PATHS_KICKED = 3
    # A descent ends after this many rounds in a row without a gain. The votes are random, so a
    # second round can still find one, but the many descents after kicks do not wait for it.
    PATIENCE = 2
    PATIENCE_AFTER_A_KICK = 1


@cython.final
cdef class OverlapSearch:
    """Searches among the observations of up to ``max_paths`` paths, whose lengths lie between
    ``min_length`` and ``max_length``."""

    cdef Corpus data
    cdef vector[double] weights
    cdef vector[double] cumulative_weights
    cdef double power
    cdef int min_length
    cdef int max_length
    cdef int max_paths
    cdef Stream stream
    cdef Meter meter
    cdef double max_work
    cdef SampleDistances population
    cdef EditVotes votes
    # This is None if the sample is small, or if the power is not 1.
    cdef Screen screen

    def __init__(
        self,
        Corpus data not None,
        weights,
        double power,
        ordered,
        path_distance,
        int min_length,
        int max_length,
        int max_paths,
        Stream stream not None,
        Meter meter not None,
    ):
        if not 0 < len(weights) == len(data):
            raise ValueError("Each observation needs a weight.")
        self.data = data
        self.weights = weights
        self.cumulative_weights = weights.cumsum()
        self.power = power
        self.min_length = min_length
        self.max_length = max_length
        self.max_paths = max_paths
        self.stream = stream
        self.meter = meter
        self.population = SampleDistances(data, ordered, path_distance, meter)
        if power == 1:
            self.screen = make_screen(data, weights, ordered, path_distance, meter)
        self.votes = EditVotes(ordered, path_distance, min_length, max_length, stream, meter)

    def run(self, start, int n_kicks, double max_work):
        """Return the best observation found. No round starts once the meter shows ``max_work``."""
        cdef Paths best = from_coded(start)
        cdef Paths trial
        cdef double best_loss, loss
        cdef int kick
        self.max_work = max_work
        with nogil:
            best_loss = self._descend(best, PATIENCE)
            for kick in range(n_kicks):
                self._kick(best, kick, trial)
                loss = self._descend(trial, PATIENCE_AFTER_A_KICK)
                if loss <= best_loss:
                    best_loss = loss
                    best = trial
            self._descend(best, PATIENCE)
        return to_coded(best)

    cdef int _kick(self, Paths& best, int kick, Paths& out) except -1 nogil:
        """Write a new start to ``out``: by turns ``best`` less a few paths, or a random member."""
        cdef int n_removed = min(1 + below(self.stream, MAX_PATHS_KICKED), n_paths(best) - 1)
        cdef int first = below(self.stream, n_paths(best) - n_removed + 1)
        cdef Paths* member
        if kick % 2 == 0 and n_removed > 0:
            return splice(best, first, n_removed, view(NULL, 0), out)
        member = &self.data.observations[pick(self.stream, self.cumulative_weights)]
        out.entries = member.entries
        out.ends = member.ends
        return 0

    cdef double _loss(self, Paths& candidate) except -1 nogil:
        """Return the loss, which is infinite for a candidate outside the bounds."""
        cdef double loss = 0
        cdef size_t i
        cdef int j
        if not 0 < n_paths(candidate) <= self.max_paths:
            return INFINITY
        for j in range(n_paths(candidate)):
            if not self.min_length <= path_at(candidate, j).length <= self.max_length:
                return INFINITY
        self.population.measure(candidate)
        for i in range(self.weights.size()):
            loss += self.weights[i] * pow(self.population.distances[i], self.power)
        return loss

    cdef double _descend(self, Paths& current, int patience) except -1 nogil:
        """Improve ``current`` in place, and return its loss."""
        cdef double loss = self._loss(current)
        cdef double loss_before
        cdef int n_idle_rounds = 0
        while n_idle_rounds < patience and self.meter.spent < self.max_work:
            loss_before = loss
            self._collect_votes(current)
            loss = self._try_edits(current, loss)
            if loss < loss_before:
                n_idle_rounds = 0
            else:
                n_idle_rounds += 1
        return loss

    cdef int _collect_votes(self, Paths& current) except -1 nogil:
        """Let all of a small sample vote, and draw the voters of a large one by their weights."""
        cdef size_t voter
        cdef int _draw
        self.votes.open(current)
        if self.weights.size() <= MAX_VOTERS:
            for voter in range(self.weights.size()):
                self.votes.vote(self.data.observations[voter])
        else:
            for _draw in range(MAX_VOTERS):
                voter = pick(self.stream, self.cumulative_weights)
                self.votes.vote(self.data.observations[voter])
        return self.votes.close()

    cdef double _try_edits(self, Paths& current, double loss) except -1 nogil:
        """Try the edits in the order of their votes, and keep each one that lowers the loss.

        A slot takes at most one edit in a round. Return the new loss of ``current``.
        """
        cdef vector[ModeEdit*] kept_edits
        cdef ModeEdit* edit
        cdef Paths trial
        cdef double trial_loss
        # The screen's caches of distances.
        cdef vector[int] current_known, trial_known
        cdef size_t rank
        kept_edits.assign(2 * n_paths(current) + 1, NULL)
        for rank in range(self.votes.edits.size()):
            edit = &self.votes.edits[rank]
            if kept_edits[edit.slot] != NULL:
                continue
            if rank >= MAX_EDITS_TRIED and not edit.entries.empty():
                continue
            kept_edits[edit.slot] = edit
            apply_edits(self.votes.mode, kept_edits, trial)
            trial_known.clear()
            if self._is_clearly_worse(trial, trial_known, current, current_known):
                trial_loss = INFINITY
            else:
                trial_loss = self._loss(trial)
            if trial_loss < loss:
                loss = trial_loss
                current_known = trial_known
                current.entries = trial.entries
                current.ends = trial.ends
            else:
                kept_edits[edit.slot] = NULL
        return loss

    cdef bint _is_clearly_worse(
        self, Paths& trial, vector[int]& trial_known, Paths& current, vector[int]& current_known
    ) except -1 nogil:
        cdef ScreenThreshold any_change = ScreenThreshold(offset=0, margin=0, leeway=0)
        if self.screen is None or n_paths(trial) == 0:
            return False
        return CLEARLY_FURTHER == self.screen.judge(
            trial, trial_known, current, current_known, any_change
        )
