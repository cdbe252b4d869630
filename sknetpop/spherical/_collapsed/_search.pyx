"""The first part of the warm-up: a search for the modes of highest posterior probability.

A posterior can have distant local optima, hundreds of log units apart, between which
Metropolis-Hastings would never pass. So each chain first runs an iterated local search.

1. It climbs from several starts. A *climb* accepts any edit that improves the mode, and finds the
   edits by a vote: each observation, once aligned with the mode, suggests changes to it.
2. It tries to leave the best optimum in two ways. One adds or removes paths one after another, even
   while the score falls. The other removes a few paths and climbs again from the rest.
"""

cimport cython
from libc.math cimport INFINITY
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Paths, append, end_path, n_paths, path_at, splice, to_coded, vertex_t, view,
)
from sknetpop._core.runtime cimport Stream, below, pick
from sknetpop.distances._api cimport CLEARLY_FURTHER, EditVotes, ModeEdit, apply_edits
from sknetpop.distributions._api cimport SampleSpace
from sknetpop.spherical._collapsed._posterior cimport CLEAR_ERRORS, Candidate, ModePosterior
from sknetpop.spherical._shared._proposals cimport JUMP, ModeProposer

cdef enum:
    # With this many voters, an edit that a tenth of the data want is found with probability 0.97.
    N_VOTERS = 32
    # This many of the most popular edits are always tried. See MIN_VOTE_SHARE for the others.
    N_ALWAYS_TRIED = 40
    # Random moves find what no single observation suggests, such as a split or a merge of paths.
    N_RANDOM_TRIES = 150
    # Noise in the scores could send a climb round in circles, so its rounds are limited. A larger
    # sample space adds more to this number.
    BASE_CLIMB_ROUNDS = 50
    # A walk through sizes compares this many ways to add or remove a path at each step. Its
    # length is bounded because each step needs a normalising constant.
    N_RESIZE_CHOICES = 6
    MAX_RESIZE_STEPS = 40
    # Each regrowth is a whole climb, so a long mode gets a random sample of the places.
    MAX_REGROWTHS = 24
    MAX_PATHS_REMOVED = 3
    # The search ends after a round with no gain, and this bound stops noise from prolonging it.
    MAX_ESCAPE_ROUNDS = 4
    # With gaps, a recheck gives rough scores to this many edits of the best mode, and precise
    # scores to the best few of those. It is repeated while it gains, up to a limit.
    N_RECHECK_EDITS = 80
    N_RECHECKED = 6
    MAX_RECHECK_ROUNDS = 8

# Beyond the most popular edits, one is tried if it removes a path or has this share of the votes.
cdef double MIN_VOTE_SHARE = 0.25
# Once the patience is spent, a climb stops if this many more rounds, each gaining as much as the
# last, would not reach the best score.
cdef double ROUNDS_TO_CATCH_UP = 3
# With a few large observations, rough scores rule out almost nothing, and every edit needs its own
# normalising constant. One search may spend this multiple of its patience on such precise scores.
cdef double PRECISE_WORK_FACTOR = 2

# The following constants are differences of log posteriors.
# A comparison with a standard error below this needs no finer normalising constants.
cdef double TOLERANCE = 1
# A smaller gain may be rounding error, and would let a climb go round in circles.
cdef double MIN_GAIN = 1e-3
# An optimum further below the best has under 1e-6 of its probability, and is not worth a jump.
cdef double RIVAL_MARGIN = 15
# A walk through sizes gives up in a valley this deep. Valleys deepen with the size of the sample.
cdef double VALLEY_DEPTH = 20
cdef double VALLEY_DEPTH_PER_OBSERVATION = 4


cdef enum ClimbObjective:
    TOTAL_DISTANCE
    ROUGH_SCORE
    PRECISE_SCORE


cdef enum Resizing:
    ADD_PATH
    REMOVE_PATH


cdef inline bint removes_path(ModeEdit* edit) noexcept nogil:
    return edit.entries.empty()


cdef inline bint resizes(ModeEdit* edit, Resizing direction) noexcept nogil:
    if direction == ADD_PATH:
        return edit.slot % 2 == 0  # The even slots are the spaces between the paths.
    return removes_path(edit)


@cython.final
cdef class ModeSearch:
    """Find local optima of a posterior, and remember them over several calls.

    A search ends early once it has spent ``patience``, in the meter's units of work, without
    finding a better optimum. The candidates that it has recorded as optima are the pinned ones.
    """

    cdef ModePosterior posterior
    cdef ModeProposer proposer
    cdef SampleSpace space
    cdef Stream stream
    # The running sums of the weights of the observations.
    cdef vector[double] cumulative_weights

    cdef EditVotes votes
    # For each slot of the mode that was voted on, the edit that has been accepted there, or NULL.
    cdef vector[ModeEdit*] accepted_edits
    # Scratch space for an edited mode.
    cdef Paths trial

    cdef vector[Candidate*] optima
    cdef Candidate* best
    cdef double patience
    # The reading of the meter at which the patience runs out.
    cdef double deadline
    cdef double work_on_precise_scores

    def __init__(self, ModePosterior posterior not None, ModeProposer proposer not None, patience):
        cdef double total = 0
        self.patience = patience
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
            self.cumulative_weights.push_back(total)

    def run(self):
        """Return the best mode found, followed by the other optima that could compete with it."""
        with nogil:
            self.work_on_precise_scores = 0
            self._climb_from_starts()
            self._escape_local_optima()
            if self.posterior.gaps is not None:
                self._recheck_until_stable()
        return self._best_and_rivals()

    def improve(self, mode):
        """Climb from ``mode``, and return the best optimum so far."""
        cdef Paths paths = self.space.member(mode)
        with nogil:
            self._climb_and_record(self.posterior.look_up_scored(paths, NULL))
        return to_coded(self.best.mode)

    def choose(self, modes):
        """Return the best of ``modes``, followed by those that could compete with it."""
        cdef Paths paths
        for mode in modes:
            paths = self.space.member(mode)
            with nogil:
                self._record(self.posterior.look_up_scored(paths, NULL))
        return self._best_and_rivals()

    cdef list _best_and_rivals(self):
        cdef Candidate* optimum
        cdef double error, margin
        modes = [to_coded(self.best.mode)]
        for optimum in self.optima:
            error = min(optimum.score_error, self.posterior.slack(optimum))
            margin = RIVAL_MARGIN + <double> CLEAR_ERRORS * error
            margin += self.best.bias - optimum.bias
            if optimum == self.best:
                continue
            if not self.posterior.score_exceeds(self.best, optimum, margin, RIVAL_MARGIN):
                modes.append(to_coded(optimum.mode))
        return modes

    cdef int _record(self, Candidate* optimum) except -1 nogil:
        """Add an optimum to the list. If it is the best so far, the patience starts again."""
        if optimum.pinned:
            return 0
        self.posterior.score_precisely(optimum)
        optimum.pinned = True
        self.optima.push_back(optimum)
        self.posterior.estimate_bias(optimum)
        if self.best == NULL or self.posterior.score_exceeds(
            optimum, self.best, MIN_GAIN + optimum.bias - self.best.bias, TOLERANCE
        ):
            self.best = optimum
            self.deadline = self.space.meter.spent + self.patience
        return 0

    # The starts

    cdef int _climb_from_starts(self) except -1 nogil:
        cdef Paths smallest, one_path
        cdef Candidate* start
        self._write_smallest_mode(smallest)
        cdef Paths* observation = self._draw_observation()

        # Start from the smallest mode, if it beats an observation. Where the model fits badly, the
        # best mode is often nearly empty.
        start = self.posterior.look_up_scored(smallest, NULL)
        if start.rough_score > self.posterior.look_up_scored(observation[0], NULL).rough_score:
            self._climb_and_record(start)

        # Start from that observation.
        start = self.posterior.look_up_scored(observation[0], NULL)
        self._climb_and_record(self._climb(start, ROUGH_SCORE))

        # Start from a median of the data. Rough scores favour small modes, and distances do not.
        observation = self._draw_observation()
        start = self.posterior.look_up_scored(observation[0], self.best)
        self._climb_and_record(self._climb(start, TOTAL_DISTANCE))

        # Start from a single path of the data.
        observation = self._draw_observation()
        append(one_path, path_at(observation[0], below(self.stream, n_paths(observation[0]))))
        start = self.posterior.look_up_scored(one_path, NULL)
        return self._climb_and_record(self._climb(start, ROUGH_SCORE))

    cdef Paths* _draw_observation(self) noexcept nogil:
        return &self.posterior.data.observations[pick(self.stream, self.cumulative_weights)]

    cdef int _write_smallest_mode(self, Paths& mode) except -1 nogil:
        """Write one path of the least length, made of the commonest vertex."""
        cdef vector[double] visits = vector[double](self.space.n_vertices)
        cdef vertex_t commonest = 0
        cdef vertex_t vertex
        cdef size_t i
        for i in range(self.posterior.weights.size()):
            for vertex in self.posterior.data.observations[i].entries:
                visits[vertex] += self.posterior.weights[i]
                if visits[vertex] > visits[commonest]:
                    commonest = vertex
        mode.entries.assign(self.space.min_length, commonest)
        end_path(mode)
        return 0

    # Climbing

    cdef int _climb_and_record(self, Candidate* start) except -1 nogil:
        """Climb to an optimum of the precise score, unless ``start`` is known to be one."""
        if start.pinned:
            return 0
        return self._record(self._climb(start, PRECISE_SCORE))

    cdef Candidate* _climb(self, Candidate* current, ClimbObjective objective) except NULL nogil:
        """Improve a mode until no edit helps, or it meets a known optimum, or it is hopeless."""
        cdef Candidate* before
        cdef double rough_score_before
        for _ in range(BASE_CLIMB_ROUNDS + 2 * self.space.max_length + 2 * self.space.max_paths):
            self.posterior.trim_caches(current)
            before = current
            rough_score_before = current.rough_score
            if objective == PRECISE_SCORE:
                if self._is_hopeless(current, self.posterior.slack(current)):
                    break
            current = self._try_popular_edits(current, objective)
            if current == before:
                current = self._try_random_moves(current, objective)
            if current == before or current.pinned:
                break
            if self._is_hopeless(current, current.rough_score - rough_score_before):
                break
        return current

    cdef int _is_hopeless(self, Candidate* current, double gain) except -1 nogil:
        """Tell whether a climb that gains this much in a round should stop for lack of patience."""
        if self.best == NULL or self.space.meter.spent < self.deadline:
            return False
        return self.posterior.score_exceeds(
            self.best, current, ROUNDS_TO_CATCH_UP * gain, RIVAL_MARGIN
        )

    cdef int _improves(
        self, Candidate* new, Candidate* old, ClimbObjective objective
    ) except -1 nogil:
        """Tell whether ``new`` is better. If so, it has a rough score, as ``old`` must have."""
        cdef double slack = 0
        if objective == PRECISE_SCORE:
            slack = self.posterior.slack(old)
        if not self.posterior.has_rough_score(new):
            if self._screen(new, old, objective, slack) == CLEARLY_FURTHER:
                return False
        self.posterior.score_roughly(new, old)
        if objective == TOTAL_DISTANCE:
            return new.total_distance < old.total_distance
        if objective == ROUGH_SCORE:
            return new.rough_score > old.rough_score + MIN_GAIN

        if new == old or new.rough_score <= old.rough_score - slack or self._is_exhausted():
            return False
        cdef double started = self.space.meter.spent
        cdef bint is_better = self.posterior.score_exceeds(new, old, MIN_GAIN, TOLERANCE)
        self.work_on_precise_scores += self.space.meter.spent - started
        return is_better

    cdef int _screen(
        self, Candidate* new, Candidate* old, ClimbObjective objective, double slack
    ) except -2 nogil:
        if objective == TOTAL_DISTANCE:
            return self.posterior.screen_distances(new, old)
        return self.posterior.screen_scores(new, old, self.posterior.likeliest_gamma(old), slack)

    cdef bint _is_exhausted(self) noexcept nogil:
        """Tell whether the budget for precise scores is spent."""
        return self.work_on_precise_scores > PRECISE_WORK_FACTOR * self.patience

    cdef int _hold_vote(self, Paths& mode) except -1 nogil:
        """Fill ``votes.edits`` with suggested edits of ``mode``, the most popular first."""
        cdef size_t n_distinct = self.posterior.weights.size()
        cdef size_t i
        self.votes.open(mode)
        if n_distinct <= N_VOTERS:
            for i in range(n_distinct):
                self.votes.vote(self.posterior.data.observations[i])
        else:
            for _ in range(N_VOTERS):
                self.votes.vote(self._draw_observation()[0])
        self.votes.close()
        self.accepted_edits.assign(2 * n_paths(mode) + 1, NULL)
        return 0

    cdef Candidate* _with_edit(self, ModeEdit* edit) except? NULL nogil:
        """Apply ``edit`` on top of the accepted ones. Return NULL if that leaves the bounds."""
        self.accepted_edits[edit.slot] = edit
        apply_edits(self.votes.mode, self.accepted_edits, self.trial)
        self.accepted_edits[edit.slot] = NULL
        if not self.space.contains(self.trial):
            return NULL
        return self.posterior.look_up(self.trial)

    cdef Candidate* _try_popular_edits(
        self, Candidate* current, ClimbObjective objective
    ) except NULL nogil:
        """Hold one vote, and accept each edit that improves the mode, at most one to a slot."""
        cdef int n_tried = 0
        cdef size_t k
        cdef bint is_popular
        cdef ModeEdit* edit
        cdef Candidate* new
        self._hold_vote(current.mode)
        for k in range(self.votes.edits.size()):
            edit = &self.votes.edits[k]
            if self.accepted_edits[edit.slot] != NULL:
                continue
            is_popular = edit.votes >= MIN_VOTE_SHARE * self.votes.n_voters
            if n_tried >= N_ALWAYS_TRIED and not is_popular and not removes_path(edit):
                continue
            new = self._with_edit(edit)
            if new == NULL:
                continue
            n_tried += 1
            if self._improves(new, current, objective):
                self.accepted_edits[edit.slot] = edit
                current = new
        return current

    cdef Candidate* _try_random_moves(
        self, Candidate* current, ClimbObjective objective
    ) except NULL nogil:
        cdef Candidate* new
        cdef int move
        for _ in range(N_RANDOM_TRIES):
            move = below(self.stream, <int> JUMP)  # This is any move but the jump.
            if self.proposer.propose(move, current.mode) > -INFINITY:
                new = self.posterior.look_up(self.proposer.proposal[0])
                if self._improves(new, current, objective):
                    current = new
        return current

    # Leaving a local optimum

    cdef int _escape_local_optima(self) except -1 nogil:
        cdef Candidate* before
        self.deadline = self.space.meter.spent + self.patience
        for _ in range(MAX_ESCAPE_ROUNDS):
            before = self.best
            self._walk_through_sizes(before, ADD_PATH)
            self._walk_through_sizes(before, REMOVE_PATH)
            self._remove_and_regrow()
            if self.best == before or self._is_exhausted():
                break
        return 0

    cdef int _walk_through_sizes(self, Candidate* start, Resizing direction) except -1 nogil:
        """Add or remove one path at a time, and climb from the best mode that a rise led to."""
        cdef Candidate* current = start
        cdef Candidate* best_resized = NULL
        cdef Candidate* resized
        cdef double lowest_score = start.score - VALLEY_DEPTH - (
            VALLEY_DEPTH_PER_OBSERVATION * self.posterior.n_observations
        )
        # The walk only passes through most sizes, so their constants are not worth refining.
        cdef double allowance = self.posterior.allowance
        self.posterior.allowance = 0
        for _ in range(MAX_RESIZE_STEPS):
            resized = self._resize(current, direction)
            if resized == NULL:
                break
            self.posterior.score_precisely(resized)
            if resized.score > current.score:
                if best_resized == NULL or resized.score > best_resized.score:
                    best_resized = resized
            current = resized
            if current.score < lowest_score or self.space.meter.spent > self.deadline:
                break
        self.posterior.allowance = allowance
        if best_resized != NULL:
            self._climb_and_record(best_resized)
        return 0

    cdef Candidate* _resize(self, Candidate* current, Resizing direction) except? NULL nogil:
        """Return the best of the popular ways to add or remove a path, or NULL if there is none."""
        cdef Candidate* best = NULL
        cdef int n_tried = 0
        cdef size_t k
        cdef Candidate* new
        self._hold_vote(current.mode)
        for k in range(self.votes.edits.size()):
            if n_tried == N_RESIZE_CHOICES:
                break
            if not resizes(&self.votes.edits[k], direction):
                continue
            n_tried += 1
            new = self._with_edit(&self.votes.edits[k])
            if new == NULL:
                continue
            if best == NULL:
                self.posterior.score_roughly(new, current)
                best = new
            elif self._improves(new, best, PRECISE_SCORE):
                best = new
        return best

    cdef int _remove_and_regrow(self) except -1 nogil:
        """At each place in the best mode, remove a few neighbouring paths and climb again."""
        cdef int size = n_paths(self.best.mode)
        if size == 1:
            return 0
        cdef int n_attempts = min(size, <int> MAX_REGROWTHS)
        cdef int attempt, first, n_removed
        cdef Candidate* regrown
        for attempt in range(n_attempts):
            if self.space.meter.spent > self.deadline:
                break
            size = n_paths(self.best.mode)  # The last attempt may have changed the best mode.
            if n_attempts == MAX_REGROWTHS:
                first = below(self.stream, size)
            else:
                first = attempt % size
            n_removed = 1 + below(self.stream, MAX_PATHS_REMOVED)
            # Stop at the end of the mode, and leave at least one path.
            n_removed = min(n_removed, min(size - first, size - 1))
            splice(self.best.mode, first, n_removed, view(NULL, 0), self.trial)
            regrown = self._climb(self.posterior.look_up_scored(self.trial, self.best), ROUGH_SCORE)
            if self._improves(regrown, self.best, PRECISE_SCORE):
                self._climb_and_record(regrown)
        return 0

    # Gaps in the data

    cdef int _recheck_until_stable(self) except -1 nogil:
        cdef Candidate* before
        for _ in range(MAX_RECHECK_ROUNDS):
            before = self.best
            self._recheck_neighbours()
            if self.best == before:
                break
        return 0

    cdef int _recheck_neighbours(self) except -1 nogil:
        """Record the most promising edits of the best mode, which corrects their scores for bias.

        A climb scores modes with one random set of seeds for the gaps. That underrates the modes
        with more entries, and the more so the more entries are missing.
        """
        cdef vector[Candidate*] neighbours
        # Minus the rough score of each neighbour, so that the best sorts first, and its index.
        cdef vector[pair[double, size_t]] ranking
        cdef Candidate* new
        cdef size_t k
        self._hold_vote(self.best.mode)
        for k in range(min(self.votes.edits.size(), <size_t> N_RECHECK_EDITS)):
            new = self._with_edit(&self.votes.edits[k])
            if new != NULL and not new.pinned:
                self.posterior.score_roughly(new, self.best)
                ranking.push_back(pair[double, size_t](-new.rough_score, neighbours.size()))
                neighbours.push_back(new)
        sort(ranking.begin(), ranking.end())
        for k in range(min(ranking.size(), <size_t> N_RECHECKED)):
            self._record(neighbours[ranking[k].second])
        return 0
