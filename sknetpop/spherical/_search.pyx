"""The first part of the warm-up: a search for the best modes, from starts of the chain's own.

A posterior can have distant local optima, hundreds of log units apart. The search climbs by the
edits that the observations vote for. It leaves an optimum by adding or removing paths one after
another, through the valley, and by removing a few and letting the rest regrow.
"""

cimport cython
from libc.math cimport INFINITY
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, append, n_paths, path_at, splice, to_coded, view
from sknetpop._core.runtime cimport Stream, below, pick
from sknetpop.distances._api cimport EditVotes, Edit, apply_edits
from sknetpop.distributions._api cimport Space
from sknetpop.spherical._posterior cimport Candidate, Posterior
from sknetpop.spherical._proposals cimport N_MOVES, ModeProposer

cdef enum:
    # So many observations find any edit that a tenth of the data want, with probability 0.97.
    N_VOTERS = 32
    # The most popular edits are always tried, and others if a quarter of the voters want them.
    N_ALWAYS_TRIED = 40
    # Random moves find what no single observation asks for, such as a split or a merge of paths.
    N_RANDOM_TRIES = 150
    # A walk through sizes compares this many ways to add or remove a path at each step. Its
    # length is bounded because each step needs a normalising constant.
    N_RESIZE_CHOICES = 6
    MAX_RESIZE_STEPS = 40
    # Each regrowth is a whole climb, so a long mode gets a random sample of the places.
    MAX_REGROWTHS = 24
    MAX_PATHS_REMOVED = 3
    # The search ends after a round with no gain, and this bound stops noise from prolonging it.
    MAX_ROUNDS = 4

# The rest are differences of log posteriors. Scores this close count as equal, and need no finer
# normalising constants.
cdef double TOLERANCE = 1
# A smaller gain may be rounding error, and would let a climb go round in circles.
cdef double LEAST_GAIN = 1e-3
# An optimum further below the best has under 1e-6 of its probability, and is not worth a jump.
cdef double RIVAL_MARGIN = 15
# A walk through sizes gives up in a valley this deep. Valleys deepen with the size of the sample.
cdef double VALLEY_DEPTH = 20
cdef double VALLEY_DEPTH_PER_OBSERVATION = 4

cdef enum Aim:
    LEAST_DISTANCE, ROUGH_SCORE, SCORE


@cython.final
cdef class Search:
    cdef Posterior posterior
    cdef ModeProposer proposer
    cdef Space space
    cdef Stream stream
    cdef EditVotes votes
    cdef vector[double] voter_law
    cdef vector[Edit*] by_slot
    cdef Paths trial
    cdef vector[Candidate*] optima
    cdef Candidate* best

    def __init__(self, Posterior posterior not None, ModeProposer proposer not None):
        cdef double total = 0
        self.posterior = posterior
        self.proposer = proposer
        self.space = posterior.space
        self.stream = posterior.stream
        self.votes = EditVotes(
            self.space.ordered,
            self.space.path_distance,
            self.space.min_length,
            self.space.max_length,
            self.stream,
            self.space.meter,
        )
        for weight in posterior.weights:
            total += weight
            self.voter_law.push_back(total)

    def run(self):
        """Return the best mode found, followed by the other optima that could compete with it."""
        cdef Candidate* optimum
        with nogil:
            self._search()
        rivals = []
        for optimum in self.optima:
            if optimum != self.best and (
                optimum.score + 3 * min(optimum.error, self.posterior.slack(optimum))
                > self.best.score - RIVAL_MARGIN
            ):
                rivals.append(to_coded(optimum.mode))
        return [to_coded(self.best.mode), *rivals]

    cdef int _search(self) except -1 nogil:
        cdef Paths* observation = self._draw_observation()
        cdef Candidate* before
        cdef Candidate* start = self.posterior.find(observation[0], NULL)
        cdef Paths single
        self._finish(self._climb(start, ROUGH_SCORE))
        # Rough scores favour small modes. A median is free of that bias.
        start = self.posterior.find(self._draw_observation()[0], self.best)
        self._finish(self._climb(start, LEAST_DISTANCE))
        observation = self._draw_observation()
        append(single, path_at(observation[0], below(self.stream, n_paths(observation[0]))))
        self._finish(self._climb(self.posterior.find(single, NULL), ROUGH_SCORE))

        for _ in range(MAX_ROUNDS):
            before = self.best
            self._walk_through_sizes(before, True)
            self._walk_through_sizes(before, False)
            self._remove_and_regrow()
            if self.best == before:
                break
        return 0

    cdef Paths* _draw_observation(self) noexcept nogil:
        return &self.posterior.data.observations[pick(self.stream, self.voter_law)]

    cdef int _finish(self, Candidate* start) except -1 nogil:
        """Climb to an optimum of the score itself, and record it."""
        if start.pinned:
            return 0
        cdef Candidate* optimum = self._climb(start, SCORE)
        if optimum.pinned:
            return 0
        self.posterior.settle(optimum)
        optimum.pinned = True
        self.optima.push_back(optimum)
        if self.best == NULL or self.posterior.exceeds(optimum, self.best, LEAST_GAIN, TOLERANCE):
            self.best = optimum
        return 0

    cdef int _improves(self, Candidate* new, Candidate* old, Aim aim) except -1 nogil:
        if aim == LEAST_DISTANCE:
            return new.total_distance < old.total_distance
        if aim == ROUGH_SCORE:
            return new.rough_score > old.rough_score + LEAST_GAIN
        return (
            new != old
            and new.rough_score > old.rough_score - self.posterior.slack(old)
            and self.posterior.exceeds(new, old, LEAST_GAIN, TOLERANCE)
        )

    cdef Candidate* _climb(self, Candidate* current, Aim aim) except NULL nogil:
        cdef Candidate* before
        # Noise in the scores could send a climb round in circles.
        for _ in range(50 + 2 * self.space.max_length + 2 * self.space.max_paths):
            self.posterior.tidy(current)
            before = current
            current = self._try_popular_edits(current, aim)
            if current == before:
                current = self._try_random_moves(current, aim)
            if current == before or current.pinned:
                break
        return current

    cdef int _hold_vote(self, Paths& mode) except -1 nogil:
        cdef size_t n_distinct = self.posterior.weights.size(), i
        self.votes.open(mode)
        for i in range(min(n_distinct, <size_t> N_VOTERS)):
            if n_distinct <= N_VOTERS:
                self.votes.vote(self.posterior.data.observations[i])
            else:
                self.votes.vote(self._draw_observation()[0])
        self.votes.close()
        self.by_slot.assign(2 * n_paths(mode) + 1, NULL)
        return 0

    cdef Candidate* _with_edit(self, Edit* edit, Candidate* near) except? NULL nogil:
        """Apply ``edit`` on top of those in ``by_slot``. Return NULL if that leaves the bounds."""
        self.by_slot[edit.slot] = edit
        apply_edits(self.votes.mode, self.by_slot, self.trial)
        self.by_slot[edit.slot] = NULL
        return self.posterior.find(self.trial, near) if self.space.contains(self.trial) else NULL

    cdef Candidate* _try_popular_edits(self, Candidate* current, Aim aim) except NULL nogil:
        cdef size_t k
        cdef int n_tried = 0
        cdef Edit* edit
        cdef Candidate* new
        self._hold_vote(current.mode)
        for k in range(self.votes.edits.size()):
            edit = &self.votes.edits[k]
            if self.by_slot[edit.slot] != NULL:
                continue
            if n_tried >= N_ALWAYS_TRIED and 4 * edit.votes < self.votes.n_voters:
                if not edit.entries.empty():
                    continue
            new = self._with_edit(edit, current)
            n_tried += new != NULL
            if new != NULL and self._improves(new, current, aim):
                self.by_slot[edit.slot] = edit
                current = new
        return current

    cdef Candidate* _try_random_moves(self, Candidate* current, Aim aim) except NULL nogil:
        cdef Candidate* new
        for _ in range(N_RANDOM_TRIES):
            if self.proposer.propose(below(self.stream, N_MOVES), current.mode) > -INFINITY:
                new = self.posterior.find(self.proposer.proposal[0], current)
                if self._improves(new, current, aim):
                    current = new
        return current

    cdef Candidate* _next_size(self, Candidate* current, bint grow) except? NULL nogil:
        """Return the best of the popular ways to add a path, or to remove one."""
        cdef size_t k
        cdef int n_tried = 0
        cdef Edit* edit
        cdef Candidate* new
        cdef Candidate* best = NULL
        self._hold_vote(current.mode)
        for k in range(self.votes.edits.size()):
            edit = &self.votes.edits[k]
            if n_tried == N_RESIZE_CHOICES:
                break
            if edit.slot % 2 == 0 if grow else edit.entries.empty():
                new = self._with_edit(edit, current)
                n_tried += 1
                if new != NULL and (best == NULL or self._improves(new, best, SCORE)):
                    best = new
        return best

    cdef int _walk_through_sizes(self, Candidate* start, bint grow) except -1 nogil:
        """Change the size one path at a time, and climb from the best size past the valley."""
        cdef Candidate* current = start
        cdef Candidate* resized
        cdef Candidate* best_resized = NULL
        cdef double floor = start.score - VALLEY_DEPTH - (
            VALLEY_DEPTH_PER_OBSERVATION * self.posterior.n_observations
        )
        cdef double allowance = self.posterior.allowance
        self.posterior.allowance = 0  # Most sizes are only passed through.
        for _ in range(MAX_RESIZE_STEPS):
            resized = self._next_size(current, grow)
            if resized == NULL:
                break
            self.posterior.settle(resized)
            if resized.score > current.score and (
                best_resized == NULL or resized.score > best_resized.score
            ):
                best_resized = resized
            current = resized
            if current.score < floor:
                break
        self.posterior.allowance = allowance
        return self._finish(best_resized) if best_resized != NULL else 0

    cdef int _remove_and_regrow(self) except -1 nogil:
        """Remove a few neighbouring paths of the best mode in turn, and let the rest regrow."""
        cdef int size = n_paths(self.best.mode), attempt, first, count
        cdef int n_trials = min(size, <int> MAX_REGROWTHS) if size > 1 else 0
        cdef Candidate* regrown
        for attempt in range(n_trials):
            size = n_paths(self.best.mode)
            first = below(self.stream, size) if n_trials == MAX_REGROWTHS else attempt % size
            count = min(1 + below(self.stream, MAX_PATHS_REMOVED), min(size - first, size - 1))
            splice(self.best.mode, first, count, view(NULL, 0), self.trial)
            regrown = self._climb(self.posterior.find(self.trial, self.best), ROUGH_SCORE)
            if self._improves(regrown, self.best, SCORE):
                self._finish(regrown)
        return 0
