"""One chain of the consensus model over any number of groups, and the greedy search that starts it.

An iteration aligns each group with its mode, updates the noise once, and edits each mode.
"""

cimport cython
from libcpp.algorithm cimport count
from libcpp.vector cimport vector

from sknetpop._core.flat cimport from_coded, path_at, path_key
from sknetpop._core.runtime cimport Meter, Stream, below, uniform
from sknetpop.consensus._law._parameters cimport (
    N_LEVELS, ModePath, NoiseLevel, loss_chance, read_mode, repeat_chance, shuffle_chance,
)
from sknetpop.consensus._sampler._alignment cimport CopyAligner
from sknetpop.consensus._sampler._group cimport CopyGroup
from sknetpop.consensus._sampler._noise cimport Noise
from sknetpop.consensus._sampler._noise_updates cimport NoiseUpdater
from sknetpop.consensus._sampler._path_moves cimport (
    ADD_PATH, MOVE_ENTRY, MOVE_PATH, REMOVE_ENTRY, REMOVE_PATH, REPLACE_PATH, PathMover,
)
from sknetpop.consensus._sampler._sweep cimport EntrySweeper
from sknetpop.consensus._sampler._workspace cimport ConsensusWorkspace

import math

from sknetpop.consensus._sampler._path_moves import MOVE_NAMES

# The most blind edits in an iteration, and in a round of the search, which has few rounds.
cdef double EDITS_IN_STEP = 4
cdef double EDITS_IN_CLIMB = 300
# With more copies than this, moves of the mode are costly and are seldom accepted, so they get only
# a share of the usual effort. Sweeps are cheaper than the other moves, and get a multiple of it.
cdef int COPIES_AT_FULL_EFFORT = 40
cdef double REDUCED_EFFORT = 0.05
cdef double SWEEP_EFFORT = 2.5
# Moves of whole paths matter most where paths are many and short. An iteration tries one for every
# two paths of a copy, fewer if those are longer than SHORT_PATH, and MAX_PATH_MOVES at most.
cdef double SHORT_PATH = 20
cdef double MAX_PATH_MOVES = 4


cdef int read_copies(copies, bigrams, CopyGroup* group) except -1:
    cdef int paths_per_copy = len(copies.path_ids) // len(copies.weights), k
    cdef double total = 0, share
    group.n_copies = len(copies.weights)
    group.paths = from_coded(copies.paths)
    group.path_ids = copies.path_ids
    group.starts = copies.starts
    group.weights = copies.weights
    group.bigrams = bigrams
    group.proposals.paths = from_coded(copies.without_gaps(copies.paths))
    for k, share in enumerate(copies.path_shares):
        total += share
        group.proposals.cumulative_shares.push_back(total)
        group.proposals.share_of[path_key(path_at(group.proposals.paths, k))] += share
    group.effort = 1 if group.n_copies <= COPIES_AT_FULL_EFFORT else REDUCED_EFFORT
    group.n_path_moves = min(
        paths_per_copy * min(1, SHORT_PATH / copies.mean_length) / 2, MAX_PATH_MOVES
    )
    return 0


@cython.final
cdef class ConsensusChain:
    """``data`` is a ``GroupedCopies`` and ``prior`` a ``ConsensusPrior``.

    The chain starts from ``noise`` and from an item of ``groups`` for each group. These are dicts
    of arrays, with the keys of ``noise_values`` and ``group_values``.
    """

    cdef Noise noise
    cdef vector[CopyGroup] groups
    cdef ConsensusWorkspace work
    cdef CopyAligner aligner
    cdef NoiseUpdater updater
    cdef EntrySweeper sweeper
    cdef PathMover mover
    cdef bint has_changed

    def __init__(self, data, prior, noise, groups, generator, monitor=None):
        cdef CopyGroup* group
        self.noise.ordered = data.ordered
        self.noise.n_vertices = data.n_vertices
        self.noise.log_parameters = noise["logs"].tolist()
        self.noise.base = noise["base"].tolist()
        self.noise.bigram_chances = noise["fresh"].tolist()
        self.noise.stops = noise["stops"].tolist()
        self.groups.resize(len(data.groups))
        for g, (copies, values) in enumerate(zip(data.groups, groups, strict=True)):
            group = &self.groups[g]
            read_copies(copies, data.bigram_indices(copies), group)
            read_mode(values, self.noise.log_parameters, group.mode)
            group.level_of = values["levels"].tolist()
            group.sources = values["sources"].tolist()
            group.is_shuffled.resize(group.sources.size())

        self.work = ConsensusWorkspace(Stream(generator), Meter(monitor))
        self.work.noise = &self.noise
        self.work.log_entry_prior = math.log(prior.another_entry / data.n_vertices)
        self.work.noise_has_changed()
        self.aligner = CopyAligner(self.work)
        self.updater = NoiseUpdater(self.work, data, prior)
        self.sweeper = EntrySweeper(self.work)
        self.mover = PathMover(self.work, prior)

    def align(self):
        """Update the pairings and the noise levels alone."""
        with nogil:
            self.aligner.align_all(self.groups)

    def step(self):
        """Update every unknown once."""
        cdef size_t g
        with nogil:
            self.work.is_greedy = False
            self.aligner.align_all(self.groups)
            self.updater.update(self.groups)
            for g in range(self.groups.size()):
                self.work.focus_on(&self.groups[g])
                self._move_mode()

    def climb(self):
        """Improve every unknown once, and return whether any mode changed."""
        cdef long n_changes = 0
        cdef size_t g
        with nogil:
            self.work.is_greedy = True
            self.aligner.align_all(self.groups)
            self.updater.update(self.groups)
            for g in range(self.groups.size()):
                self.work.focus_on(&self.groups[g])
                n_changes += self._improve_mode()
        self.has_changed = n_changes > 0
        return self.has_changed

    cdef int _move_mode(self) except -1 nogil:
        cdef CopyGroup* group = self.work.group
        if uniform(self.work.stream) < SWEEP_EFFORT * group.effort:
            self.sweeper.sweep()
        for _ in range(self._round_at_random(group.effort * group.n_path_moves)):
            self._try_anywhere(self._draw_kind(ADD_PATH, MOVE_ENTRY))
        self._edit_for_shuffles(EDITS_IN_STEP)
        return 0

    cdef long _improve_mode(self) except -1 nogil:
        """Return the number of changes."""
        cdef CopyGroup* group = self.work.group
        cdef long n_swept = self.sweeper.n_accepted, n_changes
        cdef int j
        self.sweeper.sweep()
        n_changes = self.sweeper.n_accepted - n_swept
        for j in reversed(range(<int> group.mode.size())):
            n_changes += self.mover.try_move(REMOVE_PATH, j)
        # If the mode has one path and every path is a copy of it, other paths have nothing to add.
        if group.mode.size() > 1 or count(group.sources.begin(), group.sources.end(), -1):
            n_changes += self.mover.add_common_paths()
            for _ in range(<int> group.n_path_moves + 1):
                n_changes += self._try_anywhere(ADD_PATH)
                n_changes += self._try_anywhere(REPLACE_PATH)
                n_changes += self._try_anywhere(MOVE_PATH)
        if count(group.is_shuffled.begin(), group.is_shuffled.end(), True):
            n_changes += self._edit_for_shuffles(EDITS_IN_CLIMB)
        return n_changes

    cdef int _edit_for_shuffles(self, double most) except -1 nogil:
        """The sweep's proposals ignore shuffled copies, so those call for edits at random.

        Their number may depend on the rate of shuffling, because they leave that rate alone. It
        reaches ``most`` when a third of the copies are shuffled. Return how many were accepted.
        """
        cdef double share = min(1, 3 * self.noise.levels[N_LEVELS // 2].shuffled)
        cdef int n_changes = 0
        for _ in range(self._round_at_random(self.work.group.effort * most * share)):
            n_changes += self._try_anywhere(self._draw_kind(MOVE_ENTRY, REMOVE_ENTRY))
        return n_changes

    cdef int _round_at_random(self, double mean) noexcept nogil:
        return <int> (mean + uniform(self.work.stream))

    cdef int _draw_kind(self, int first, int last) noexcept nogil:
        return first + below(self.work.stream, last - first + 1)

    cdef int _try_anywhere(self, int kind) except -1 nogil:
        cdef int n_positions = self.work.group.mode.size()
        if kind == ADD_PATH:
            n_positions += 1
        return self.mover.try_move(kind, below(self.work.stream, n_positions))

    def support(self):
        """After ``climb``, return for each group each entry's probability given all else."""
        cdef size_t g
        if self.has_changed:
            with nogil:
                self.aligner.align_all(self.groups)
                for g in range(self.groups.size()):
                    self.work.focus_on(&self.groups[g])
                    self.sweeper.sweep()
        return [self.groups[g].support for g in range(self.groups.size())]

    def mode(self, size_t g):
        cdef vector[ModePath]* mode = &self.groups.at(g).mode
        return tuple([tuple(mode[0][j].labels) for j in range(mode.size())])

    def group_values(self, size_t g):
        """Return the unknowns of one group: its mode as a tuple, and all else as lists."""
        cdef CopyGroup* group = &self.groups.at(g)
        deviations, path_deviations = [], []
        for j in range(group.mode.size()):
            deviations += <object> group.mode[j].deviations
            path_deviations.append(group.mode[j].path_deviation)
        return {
            "mode": self.mode(g),
            "deviations": deviations,
            "path_deviations": path_deviations,
            "levels": group.level_of,
            "sources": group.sources,
        }

    def noise_values(self):
        """Return the unknowns that all groups share, as lists."""
        return {
            "logs": self.log_parameters(),
            "base": self.noise.base,
            "stops": self.noise.stops,
            "fresh": self.noise.bigram_chances,
        }

    def log_parameters(self):
        return self.noise.log_parameters

    def bigram_counts(self):
        """Return how often each bigram was a fresh label in the last alignment."""
        return self.noise.counts.bigrams

    def noise_factors(self, size_t g):
        """Return the factor by which each copy of a group multiplies the odds of all edits."""
        cdef CopyGroup* group = &self.groups.at(g)
        return [self.noise.levels[level].factor for level in group.level_of]

    def mean_rates(self):
        """Return each rate by name, averaged over the levels and the parts of all modes."""
        cdef double lost = 0, replaced = 0, swapped = 0, inserted = 0
        cdef double shuffled = 0, path_lost = 0, path_inserted = 0
        cdef double n_entries = 0, n_paths = 0, chance, odds
        cdef const NoiseLevel* rates
        cdef ModePath* path
        cdef int level
        cdef size_t g, j
        for g in range(self.groups.size()):
            n_paths += N_LEVELS * self.groups[g].mode.size()
        for level in range(N_LEVELS):
            rates = &self.noise.levels[level]
            inserted += rates.insert / (1 - rates.insert) / N_LEVELS
            path_inserted += rates.inserted_paths / N_LEVELS
            for g in range(self.groups.size()):
                for j in range(self.groups[g].mode.size()):
                    path = &self.groups[g].mode[j]
                    path_lost += loss_chance(rates, path.path_loss_odds) / n_paths
                    shuffled += shuffle_chance(rates, path.labels.size()) / n_paths
                    for odds in path.loss_odds:
                        chance = loss_chance(rates, odds)
                        n_entries += 1
                        lost += chance
                        replaced += (1 - chance) * rates.replaced
                        swapped += (1 - chance) * rates.swapped
        return {
            "lost": lost / n_entries,
            "replaced": replaced / n_entries,
            "swapped": swapped / n_entries,
            "inserted": inserted,
            "repeated": repeat_chance(self.noise.log_parameters),
            "shuffled": shuffled,
            "path_lost": path_lost,
            "path_inserted": path_inserted,
        }

    def move_counts(self):
        """Return how often each kind of move was proposed, and how often it was accepted."""
        proposed = dict(zip(MOVE_NAMES, self.mover.n_proposed), sweep=self.sweeper.n_proposed)
        accepted = dict(zip(MOVE_NAMES, self.mover.n_accepted), sweep=self.sweeper.n_accepted)
        return proposed, accepted
