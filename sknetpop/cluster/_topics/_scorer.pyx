"""Score new observations, and fill their gaps, under one draw of the topic model.

A new observation has proportions and insertion laws of its own, which are unknown. They are
replaced by expected counts: each path adds what it is expected to contribute, given the counts from
the others. This uses no random numbers.

Throughout, ``j`` numbers a path, ``t`` an entry of it and ``k`` a routine. ``_insertions.py``
explains the levels, and the keys of the counts.
"""

cimport cython
from cython.operator cimport dereference
from libc.math cimport log
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.path_filler cimport PathFiller
from sknetpop._core.flat cimport (
    GAP, Corpus, Path, n_entries, n_paths, path_at, path_start, vertex_t,
)
from sknetpop._core.runtime cimport Meter, cumulate, probability_at, spend
from sknetpop.cluster._topics._routine cimport (
    MAX_CONTEXT_LENGTH, N_SPECIAL_CODES, Routine, forward_table, log_path_ratio, match_odds,
    matches, read_routines,
)

import numpy as np

ctypedef unordered_map[int64_t, double] InsertionCounts

cdef enum:
    # The paths are dealt to this many folds, and each is predicted from the paths outside its
    # fold. That bounds the work for an observation with very many paths.
    N_FOLDS = 32
    NO_FOLD = -1
    # In the first pass, a path sees only the counts of those before it. In the second it sees all.
    N_PASSES = 2
    # The key of a context that holds a gap.
    NO_KEY = -1

# A routine with a smaller share of a path adds too few insertions to be worth counting.
cdef double LEAST_SHARE = 0.01


cdef inline double look_up(InsertionCounts& counts, int64_t key) noexcept nogil:
    cdef InsertionCounts.iterator found = counts.find(key)
    return 0 if found == counts.end() else dereference(found).second


@cython.final
cdef class TopicScorer(PathFiller):
    """Scores one observation at a time, under a ``TopicDraw``."""

    # The draw.
    cdef vector[Routine] routines
    cdef vector[double] alphas
    cdef int n_levels
    cdef vector[double] lower_shares
    cdef vector[double] own_weights
    cdef vector[double] frequencies
    cdef double shared_weight
    cdef int64_t base
    cdef InsertionCounts shared_counts

    # The observation's expected counts: its insertions, and each routine's alpha plus its uses.
    cdef InsertionCounts own_counts
    cdef vector[double] routine_counts
    # What each path has added to ``routine_counts``, and each entry and level to ``own_counts``.
    cdef vector[double] routine_counts_by_path
    cdef vector[double] own_counts_by_entry
    cdef int left_out_fold

    # For the path at hand: each entry's chance as an insertion, the share of such an insertion
    # that counts at each level, and the running sums of the routines' weights.
    cdef vector[double] chances
    cdef vector[double] level_shares
    cdef vector[double] weights
    cdef vector[double] forward
    cdef vector[double] backward
    cdef Meter meter

    def __init__(self, draw, frequencies, double shared_weight, Meter meter not None):
        cdef int64_t key
        read_routines(self.routines, draw)
        if not 0 < len(draw.own_weights) == len(draw.lower_shares) <= MAX_CONTEXT_LENGTH + 1:
            raise ValueError("The draw's parts do not match.")
        self.alphas = draw.alphas
        self.n_levels = len(draw.own_weights)
        self.lower_shares = draw.lower_shares
        self.own_weights = draw.own_weights
        self.shared_weight = shared_weight
        self.meter = meter
        # An unknown label counts as the rarest vertex.
        self.frequencies = np.append(frequencies, frequencies.min())
        self.n_vertices = len(frequencies)
        self.base = self.n_vertices + N_SPECIAL_CODES
        for key, count in zip(draw.keys.tolist(), draw.counts.tolist()):
            self._add_count(self.shared_counts, key, count)
        self.weights.resize(self.routines.size())

    def score(self, Corpus data not None, Py_ssize_t i):
        """Return the log probability of an observation's paths, given their number."""
        cdef double total
        self._load(data, i)
        with nogil:
            total = self._count_paths(NO_FOLD, 1)
        # The routines were weighed by their counts, whose sum grows by 1 with each path.
        return total - np.log(sum(self.alphas) + np.arange(n_paths(self.x))).sum()

    def proportions(self, Corpus data not None, Py_ssize_t i):
        """Return the proportions in which an observation uses the routines."""
        self._load(data, i)
        with nogil:
            self._count_paths(NO_FOLD, 1 + N_PASSES)
        counts = np.maximum(self.routine_counts, self.alphas)
        return counts / counts.sum()

    # The chance of an insertion.

    cdef inline int64_t _total_key(self, int64_t key) noexcept nogil:
        """Return the key of a context's total count. It has the last code in place of a vertex."""
        return key - key % self.base + self.base - 1

    cdef int _add_count(self, InsertionCounts& counts, int64_t key, double amount) except -1 nogil:
        counts[key] += amount
        counts[self._total_key(key)] += amount
        return 0

    cdef int64_t _key(self, Path path, int t, int level) noexcept nogil:
        """Return the key of entry ``t`` with its context, as ``cell_keys`` spells it."""
        cdef int64_t key = level
        cdef vertex_t digit
        cdef int back
        for back in range(<int> MAX_CONTEXT_LENGTH, 0, -1):
            if back > level:
                digit = 0
            elif back > t:
                digit = self.base - 1  # This lies before the start of the path.
            else:
                digit = path.entries[t - back]
            if digit == GAP:
                return NO_KEY
            key = key * self.base + digit
        return key * self.base + path.entries[t]

    cdef double _insertion_chance(self, Path path, int t, double* level_shares) noexcept nogil:
        """Return an entry's chance as an insertion, and write how much it counts at each level.

        The longest context that holds no gap is used.
        """
        cdef int64_t vertex = path.entries[t]
        cdef int64_t key, total_key
        cdef int level, lower
        cdef double chance = 0
        cdef double weight, population, from_below, count
        for level in range(self.n_levels):
            key = self._key(path, t, level)
            if key == NO_KEY:
                break
            total_key = key - vertex + self.base - 1  # This is _total_key without its division.
            population = look_up(self.shared_counts, key)
            population += self.shared_weight * self.frequencies[vertex]
            population /= look_up(self.shared_counts, total_key) + self.shared_weight
            weight = self.own_weights[level]
            from_below = weight * self.lower_shares[level] * chance
            count = from_below + weight * (1 - self.lower_shares[level]) * population
            # Rounding can leave a count slightly negative, once its path has been taken out.
            count += max(look_up(self.own_counts, key), 0.0)
            chance = count / (weight + max(look_up(self.own_counts, total_key), 0.0))
            for lower in range(level):
                level_shares[lower] *= from_below / count
            level_shares[level] = 1
        return chance

    cdef double _set_chances(self, Path path, int start, int stop) except? 1 nogil:
        """Set the chances of a range of entries, and return the sum of their logs."""
        cdef int t
        cdef double total = 0
        if stop - start == path.length:
            self.chances.assign(path.length, 1)
            self.level_shares.assign(path.length * self.n_levels, 0)
        for t in range(start, stop):
            if path.entries[t] != GAP:
                self.chances[t] = self._insertion_chance(
                    path, t, &self.level_shares[t * self.n_levels]
                )
                total += log(self.chances[t])
        spend(self.meter, 200.0 * (stop - start))
        return total

    # The expected counts.

    cdef double _weigh_routines(self, Path path) except? -1 nogil:
        """Leave the law of a path's routine in ``weights``, and return the log of its total."""
        cdef int k
        for k in range(<int> self.routines.size()):
            self.weights[k] = log(max(self.routine_counts[k], self.alphas[k]))
            self.weights[k] += log_path_ratio(self.routines[k], path, self.chances.data())
        spend(self.meter, 15.0 * self.routines.size() * path.length)
        return cumulate(self.weights)

    cdef int _expect_insertions(
        self, Routine& routine, Path path, double share, double* out
    ) except -1 nogil:
        """Add to ``out``, by entry and level, the expected insertions under one routine.

        ``share`` is the probability of that routine. The backward pass sends it from the last cell
        of the forward table to the first, and each cell splits what it gets among its three terms.
        """
        cdef int width = routine.prototype.size() + 1
        cdef int t, position, cell, diagonal, index
        cdef double ratio, matched, kept
        forward_table(routine, path, self.chances.data(), self.forward)
        self.backward.assign(self.forward.size(), 0)
        self.backward[self.backward.size() - 1] = share
        for t in range(path.length - 1, -1, -1):
            kept = 0
            for position in range(width - 2, -1, -1):
                cell = (t + 1) * width + position + 1
                ratio = self.backward[cell] / self.forward[cell]
                self.backward[cell - 1] += ratio * self.forward[cell - 1]
                self.backward[cell - width] += ratio * self.forward[cell - width]
                if matches(path.entries[t], routine.prototype[position]):
                    diagonal = cell - width - 1
                    matched = match_odds(routine, self.chances[t]) * self.forward[diagonal] * ratio
                    self.backward[diagonal] += matched
                    kept += matched
            for index in range(t * self.n_levels, (t + 1) * self.n_levels):
                out[index] += (share - kept) * self.level_shares[index]
        return 0

    cdef inline double* _own_counts_of(self, int j) noexcept nogil:
        return &self.own_counts_by_entry[<size_t> path_start(self.x, j) * self.n_levels]

    cdef int _add_path(self, int j, double sign) except -1 nogil:
        """Add path j's part to the observation's counts, or with a sign of -1 take it out."""
        cdef int n_routines = self.routines.size()
        cdef int t, level, k
        cdef Path path = path_at(self.x, j)
        cdef double* counts = self._own_counts_of(j)
        cdef double count
        for k in range(n_routines):
            count = self.routine_counts_by_path[<size_t> j * n_routines + k]
            self.routine_counts[k] += sign * count
        for t in range(path.length):
            for level in range(self.n_levels):
                count = counts[t * self.n_levels + level]
                if count > 0:
                    self._add_count(self.own_counts, self._key(path, t, level), sign * count)
        return 0

    cdef double _recount_path(self, int j) except? -1 nogil:
        """Replace path j's part in the counts, and return its score given the others."""
        cdef int n_routines = self.routines.size()
        cdef int index, k
        cdef Path path = path_at(self.x, j)
        cdef double* counts = self._own_counts_of(j)
        cdef double score, share
        self._add_path(j, -1)
        score = self._set_chances(path, 0, path.length)
        score += self._weigh_routines(path)
        for index in range(path.length * self.n_levels):
            counts[index] = 0
        for k in range(n_routines):
            share = probability_at(self.weights, k)
            self.routine_counts_by_path[<size_t> j * n_routines + k] = share
            if share > LEAST_SHARE:
                self._expect_insertions(self.routines[k], path, share, counts)
        self._add_path(j, 1)
        return score

    cdef double _count_paths(self, int left_out_fold, int n_passes) except? -1 nogil:
        """Count the paths outside one fold afresh, and return the sum of their last scores."""
        cdef int j
        cdef double total = 0
        self.routine_counts = self.alphas
        self.own_counts.clear()
        self.routine_counts_by_path.assign(n_paths(self.x) * self.routines.size(), 0)
        self.own_counts_by_entry.assign(<size_t> n_entries(self.x) * self.n_levels, 0)
        for _ in range(n_passes):
            total = 0
            for j in range(n_paths(self.x)):
                if j % N_FOLDS != left_out_fold:
                    total += self._recount_path(j)
        return total

    # What ``PathFiller`` asks of a subclass.

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1:
        self.left_out_fold = NO_FOLD
        return PathFiller._load(self, data, i)

    cdef int _prepare(self, int j) except -1 nogil:
        if j % N_FOLDS != self.left_out_fold:
            self.left_out_fold = j % N_FOLDS
            self._count_paths(self.left_out_fold, N_PASSES)
        return 0

    cdef int _path_at_turn(self, int turn) noexcept nogil:
        """Take the paths fold by fold, so that the others are counted once for each fold."""
        # The first ``n_larger`` folds hold one path more than the others.
        cdef int size = n_paths(self.x) // N_FOLDS
        cdef int n_larger = n_paths(self.x) % N_FOLDS
        if turn < n_larger * (size + 1):
            return turn // (size + 1) + turn % (size + 1) * N_FOLDS
        turn -= n_larger * (size + 1)
        return n_larger + turn // size + turn % size * N_FOLDS

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        """Write the log probability of path j with each vertex at ``place``.

        An entry changes only its own chance, and those of the entries whose context it is.
        """
        cdef vertex_t original = self.x.entries[place]
        cdef vertex_t vertex
        cdef Path path = path_at(self.x, j)
        cdef int start = place - path_start(self.x, j)
        cdef int stop = min(start + self.n_levels, path.length)
        cdef double unchanged = self._set_chances(path, 0, path.length)
        unchanged -= self._set_chances(path, start, stop)
        for vertex in range(self.n_vertices):
            self.x.entries[place] = vertex
            scores[vertex] = unchanged + self._set_chances(path, start, stop)
            scores[vertex] += self._weigh_routines(path)
        self.x.entries[place] = original
        return 0
