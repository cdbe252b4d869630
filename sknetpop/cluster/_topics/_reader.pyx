"""Read new observations under one draw of the topic model.

An observation's own proportions and insertion weights follow from expected counts: each path adds
what it is expected to contribute, given the counts from the others.
"""

cimport cython
from cython.operator cimport dereference
from libc.math cimport log
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.filler cimport PathFiller
from sknetpop._core.flat cimport (
    Corpus, Path, n_entries, n_paths, path_at, path_start, vertex_t,
)
from sknetpop._core.runtime cimport Meter, cumulate, probability_at, spend
from sknetpop.cluster._topics._routine cimport (
    GAP, Routine, log_ratio, match_odds, matches, read_routines, tabulate,
)

import numpy as np

ctypedef unordered_map[int64_t, double] Counts

cdef enum:
    # A path is predicted from the paths outside its group, which bounds the work.
    N_GROUPS = 32
    N_PASSES = 2

cdef double LEAST_SHARE = 0.01


cdef inline double look_up(Counts& counts, int64_t key) noexcept nogil:
    cdef Counts.iterator found = counts.find(key)
    return 0 if found == counts.end() else dereference(found).second


@cython.final
cdef class TopicReader(PathFiller):
    """Keys are those of ``_insertions.cell_keys``. A context's total has the last code."""

    cdef vector[Routine] routines
    cdef vector[double] alphas
    cdef vector[double] lower_shares
    cdef vector[double] own_weights
    cdef vector[double] frequencies
    cdef double shared_weight
    cdef int64_t base
    cdef Counts shared
    cdef Counts own
    cdef Meter meter
    cdef int left_out
    cdef vector[double] uses
    # What each path has added to ``uses``, and each entry and level to ``own``.
    cdef vector[double] added_uses
    cdef vector[double] added_own
    cdef vector[double] chances
    cdef vector[double] reach
    cdef vector[double] weights
    cdef vector[double] table
    cdef vector[double] flow

    def __init__(self, draw, frequencies, double shared_weight, Meter meter not None):
        cdef int64_t key
        read_routines(self.routines, draw.prototypes, draw.keeps, draw.inserts)
        self.alphas, self.lower_shares = draw.alphas, draw.lower_shares
        self.own_weights, self.shared_weight, self.meter = draw.own_weights, shared_weight, meter
        if len(draw.alphas) != len(draw.keeps) or not (
            0 < len(draw.own_weights) == len(draw.lower_shares) <= 3
        ):
            raise ValueError("The draw's parts do not match.")
        # An unknown label counts as the rarest vertex.
        self.frequencies = np.append(frequencies, frequencies.min())
        self.n_vertices, self.base = len(frequencies), len(frequencies) + 2
        for key, count in zip(draw.keys.tolist(), draw.counts.tolist()):
            self._add(self.shared, key, count)
        self.weights.resize(self.routines.size())

    cdef int _add(self, Counts& counts, int64_t key, double amount) except -1 nogil:
        counts[key] += amount
        counts[key - key % self.base + self.base - 1] += amount
        return 0

    cdef int64_t _key(self, Path path, int t, int level) noexcept nogil:
        """Return -1 if the context holds a gap."""
        cdef int64_t key = level
        cdef vertex_t entry
        cdef int back
        for back in range(2, 0, -1):
            entry = 0 if back > level else self.base - 1 if back > t else path.entries[t - back]
            if entry == GAP:
                return -1
            key = key * self.base + entry
        return key * self.base + path.entries[t]

    cdef double _chance(self, Path path, int t, double* reach) noexcept nogil:
        """Return an entry's chance as an insertion, and write how much it counts at each level."""
        cdef int64_t key, total, vertex = path.entries[t]
        cdef int level, lower
        cdef double chance = 0, shared, weight, below, whole
        for level in range(<int> self.own_weights.size()):
            key, weight = self._key(path, t, level), self.own_weights[level]
            if key < 0:
                break
            total = key - vertex + self.base - 1
            shared = look_up(self.shared, key) + self.shared_weight * self.frequencies[vertex]
            shared /= look_up(self.shared, total) + self.shared_weight
            below = weight * self.lower_shares[level] * chance
            whole = below + weight * (1 - self.lower_shares[level]) * shared
            whole += max(look_up(self.own, key), 0.0)
            chance = whole / (weight + max(look_up(self.own, total), 0.0))
            for lower in range(level):
                reach[lower] *= below / whole
            reach[level] = 1
        return chance

    cdef double _set_chances(self, Path path, int start, int stop) except? 1 nogil:
        """Set the chances of a range of entries, and return the sum of their logs."""
        cdef int size = self.own_weights.size(), t
        cdef double total = 0
        if stop - start == path.length:
            self.chances.assign(path.length, 1)
            self.reach.assign(path.length * size, 0)
        for t in range(start, stop):
            if path.entries[t] != GAP:
                self.chances[t] = self._chance(path, t, &self.reach[t * size])
                total += log(self.chances[t])
        spend(self.meter, 200.0 * (stop - start))
        return total

    cdef double _weigh_routines(self, Path path) except? -1 nogil:
        """Leave the law of a path's routine in ``weights``, and return the log of its total."""
        cdef int k
        for k in range(<int> self.routines.size()):
            self.weights[k] = log(max(self.uses[k], self.alphas[k]))
            self.weights[k] += log_ratio(self.routines[k], path, self.chances.data())
        spend(self.meter, 15.0 * self.routines.size() * path.length)
        return cumulate(self.weights)

    cdef int _expect_insertions(
        self, Routine& routine, Path path, double share, double* out
    ) except -1 nogil:
        """Pass ``share`` back through the table of alignments, and take off what is kept."""
        cdef int width = routine.prototype.size() + 1, size = self.lower_shares.size()
        cdef int t, k, cell, level
        cdef double unit, kept
        tabulate(routine, path, self.chances.data(), self.table)
        self.flow.assign(self.table.size(), 0)
        self.flow[self.flow.size() - 1] = share
        for t in range(path.length - 1, -1, -1):
            kept = 0
            for k in range(width - 2, -1, -1):
                cell = (t + 1) * width + k + 1
                unit = self.flow[cell] / self.table[cell]
                self.flow[cell - 1] += unit * self.table[cell - 1]
                self.flow[cell - width] += unit * self.table[cell - width]
                if matches(path.entries[t], routine.prototype[k]):
                    unit *= match_odds(routine, self.chances[t]) * self.table[cell - width - 1]
                    self.flow[cell - width - 1] += unit
                    kept += unit
            for level in range(size):
                out[t * size + level] += (share - kept) * self.reach[t * size + level]
        return 0

    cdef int _apply(self, int j, double sign) except -1 nogil:
        cdef int size = self.lower_shares.size(), n = self.routines.size(), t, level, k
        cdef Path path = path_at(self.x, j)
        cdef double* added = &self.added_own[<size_t> path_start(self.x, j) * size]
        for k in range(n):
            self.uses[k] += sign * self.added_uses[<size_t> j * n + k]
        for t in range(path.length):
            for level in range(size):
                if added[t * size + level] > 0:
                    self._add(self.own, self._key(path, t, level), sign * added[t * size + level])
        return 0

    cdef double _absorb(self, int j) except? -1 nogil:
        """Replace path j's part in the counts, and return its score given the others."""
        cdef int size = self.lower_shares.size(), n = self.routines.size(), k
        cdef Path path = path_at(self.x, j)
        cdef double* added = &self.added_own[<size_t> path_start(self.x, j) * size]
        cdef double score, share
        self._apply(j, -1)
        score = self._set_chances(path, 0, path.length)
        score += self._weigh_routines(path)
        for k in range(path.length * size):
            added[k] = 0
        for k in range(n):
            share = self.added_uses[<size_t> j * n + k] = probability_at(self.weights, k)
            if share > LEAST_SHARE:
                self._expect_insertions(self.routines[k], path, share, added)
        self._apply(j, 1)
        return score

    cdef double _read(self, int left_out, int n_passes) except? -1 nogil:
        """Count all groups but one. The result is the sum of the last pass's scores."""
        cdef int j
        cdef double total = 0
        self.uses = self.alphas
        self.own.clear()
        self.added_uses.assign(n_paths(self.x) * self.routines.size(), 0)
        self.added_own.assign(n_entries(self.x) * self.lower_shares.size(), 0)
        for _ in range(n_passes):
            total = 0
            for j in range(n_paths(self.x)):
                if j % N_GROUPS != left_out:
                    total += self._absorb(j)
        return total

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1:
        self.left_out = -1
        return PathFiller._load(self, data, i)

    def score(self, Corpus data not None, Py_ssize_t i):
        """Return the log probability of an observation's paths, given their number."""
        cdef double total
        self._load(data, i)
        with nogil:
            total = self._read(-1, 1)
        return total - np.log(sum(self.alphas) + np.arange(n_paths(self.x))).sum()

    def proportions(self, Corpus data not None, Py_ssize_t i):
        """Return the proportions in which an observation uses the routines."""
        self._load(data, i)
        with nogil:
            self._read(-1, 1 + N_PASSES)
        uses = np.maximum(self.uses, self.alphas)
        return uses / uses.sum()

    cdef int _prepare(self, int j) except -1 nogil:
        if j % N_GROUPS != self.left_out:
            self.left_out = j % N_GROUPS
            self._read(self.left_out, N_PASSES)
        return 0

    cdef int _path_at_turn(self, int turn) noexcept nogil:
        """Take the paths group by group, so that the others are read once for each group."""
        cdef int size = n_paths(self.x) // N_GROUPS, n_larger = n_paths(self.x) % N_GROUPS
        if turn < n_larger * (size + 1):
            return turn // (size + 1) + turn % (size + 1) * N_GROUPS
        turn -= n_larger * (size + 1)
        return n_larger + turn // size + turn % size * N_GROUPS

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        """An entry changes only its own chance, and those of the entries whose context it is."""
        cdef vertex_t vertex, original = self.x.entries[place]
        cdef Path path = path_at(self.x, j)
        cdef int start = place - path_start(self.x, j)
        cdef int stop = min(start + <int> self.own_weights.size(), path.length)
        cdef double others = self._set_chances(path, 0, path.length)
        others -= self._set_chances(path, start, stop)
        for vertex in range(self.base - 2):
            self.x.entries[place] = vertex
            scores[vertex] = others + self._set_chances(path, start, stop)
            scores[vertex] += self._weigh_routines(path)
        self.x.entries[place] = original
        return 0
