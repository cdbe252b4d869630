"""One chain of the consensus model: its iterations, and the greedy search that starts it."""

cimport cython
from libc.math cimport exp
from libcpp.algorithm cimport count
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, uniform
from sknetpop.consensus._aligner cimport Aligner
from sknetpop.consensus._law cimport N_LEVELS, REPEATED, Level, loss_chance, shuffle_chance
from sknetpop.consensus._moves cimport (
    ADD_PATH, MOVE_ENTRY, MOVE_PATH, REMOVE_PATH, REPLACE_PATH, PathMover,
)
from sknetpop.consensus._rates cimport RateUpdater
from sknetpop.consensus._state cimport State
from sknetpop.consensus._sweep cimport Sweeper

# The most blind edits in an iteration, and in a round of the search, which has few rounds.
cdef double EDITS_IN_STEP = 4, EDITS_IN_CLIMB = 300
# Sweeps are cheaper than other moves, so they thin out only at this many times as many copies.
cdef double SWEEP_EFFORT = 2.5


@cython.final
cdef class Chain:
    """See ``State`` for the first three arguments."""

    cdef readonly State state
    cdef Aligner aligner
    cdef RateUpdater updater
    cdef Sweeper sweeper
    cdef PathMover mover
    cdef double n_moves
    cdef double effort
    cdef bint has_changed

    def __init__(self, copies, prior, values, generator, monitor=None):
        self.state = State(copies, prior, values, Stream(generator), Meter(monitor))
        self.aligner, self.sweeper = Aligner(self.state), Sweeper(self.state)
        self.updater = RateUpdater(self.state, copies, prior)
        self.mover = PathMover(self.state, copies, prior)
        # Moves of whole paths matter most where paths are many and short. With many copies all
        # moves of the mode are costly and are seldom accepted, so they get less effort.
        n_paths = len(copies.path_ids) / len(copies.weights)
        self.n_moves = min(n_paths * min(0.5, 10 / copies.mean_length), 4)
        self.effort = max(0.05, min(1, 40 / len(copies.weights)))

    def align(self):
        """Update the pairings and the noise levels alone."""
        self.aligner.align_all()

    def step(self):
        """Update every unknown once."""
        with nogil:
            self.state.is_greedy = False
            self.aligner.align_all()
            self.updater.update(&self.aligner.counts)
            if uniform(self.state.stream) < SWEEP_EFFORT * self.effort:
                self.sweeper.sweep()
            for _ in range(<int> (self.effort * self.n_moves + uniform(self.state.stream))):
                self._move(below(self.state.stream, <int> MOVE_ENTRY + 1))
            self._edit_for_shuffles(EDITS_IN_STEP)

    def climb(self):
        """Improve every unknown once, and return whether the mode changed."""
        cdef long n_changes = -self.sweeper.n_accepted
        cdef vector[int]* sources = &self.state.sources
        cdef int j
        with nogil:
            self.state.is_greedy = True
            self.aligner.align_all()
            self.updater.update(&self.aligner.counts)
            self.sweeper.sweep()
            n_changes += self.sweeper.n_accepted
            for j in reversed(range(<int> self.state.mode.size())):
                n_changes += self.mover.move(REMOVE_PATH, j)
            if self.state.mode.size() > 1 or count(sources.begin(), sources.end(), -1):
                n_changes += self.mover.add_common_paths()
                for _ in range(<int> self.n_moves + 1):
                    n_changes += self._move(ADD_PATH) + self._move(REPLACE_PATH)
                    n_changes += self._move(MOVE_PATH)
            n_changes += self._edit_for_shuffles(EDITS_IN_CLIMB)
        self.has_changed = n_changes > 0
        return self.has_changed

    cdef int _move(self, int kind) except -1 nogil:
        cdef int n_places = self.state.mode.size() + (kind == ADD_PATH)
        return self.mover.move(kind, below(self.state.stream, n_places))

    cdef int _edit_for_shuffles(self, double most) except -1 nogil:
        """The sweep's proposals are blind to shuffled copies, so those call for blind edits.

        Their number may depend on the rate of shuffling, because they leave that rate alone.
        """
        cdef vector[char]* shuffled = &self.state.is_shuffled
        cdef double share = self.state.levels[N_LEVELS // 2].shuffled
        cdef int n_changes = 0
        if self.state.is_greedy and not count(shuffled.begin(), shuffled.end(), True):
            return 0
        for _ in range(<int> (self.effort * most * min(1, 3 * share) + uniform(self.state.stream))):
            n_changes += self._move(<int> MOVE_ENTRY + below(self.state.stream, 3))
        return n_changes

    def support(self):
        """After ``climb``, return the probability of each entry of the mode given all else."""
        if self.has_changed:
            with nogil:
                self.aligner.align_all()
                self.sweeper.sweep()
        return self.sweeper.support

    def noise(self):
        """Return each copy's factor on the odds of all edits."""
        return [self.state.levels[level].factor for level in self.state.level_of]

    def logs(self):
        return self.state.logs

    def bigram_counts(self):
        return self.aligner.counts.bigrams

    def mean_rates(self):
        """Average the chances of RATES in _prior.py over the levels and over the mode."""
        cdef double lost = 0, replaced = 0, swapped = 0, inserted = 0, path_lost = 0, paths = 0
        cdef double n_entries = 0, n_paths = N_LEVELS * self.state.mode.size(), chance, odds
        cdef double shuffled = 0
        cdef const Level* rates
        cdef int level
        cdef size_t j
        for level in range(N_LEVELS):
            rates = &self.state.levels[level]
            inserted += rates.insert / (1 - rates.insert) / N_LEVELS
            paths += rates.inserted_paths / N_LEVELS
            for j in range(self.state.mode.size()):
                path_lost += loss_chance(rates, self.state.mode[j].path_loss_odds) / n_paths
                shuffled += shuffle_chance(rates, self.state.mode[j].labels.size()) / n_paths
                for odds in self.state.mode[j].loss_odds:
                    chance = loss_chance(rates, odds)
                    n_entries += 1
                    lost += chance
                    replaced += (1 - chance) * rates.replaced
                    swapped += (1 - chance) * rates.swapped
        return [
            lost / n_entries, replaced / n_entries, swapped / n_entries, inserted,
            1 / (1 + exp(-self.state.logs[<int> REPEATED])), shuffled, path_lost, paths,
        ]

    def move_counts(self):
        """Return how often each of MOVES in _sampler.py was proposed, and how often accepted."""
        return (
            list(self.mover.n_proposed) + [self.sweeper.n_proposed],
            list(self.mover.n_accepted) + [self.sweeper.n_accepted],
        )
