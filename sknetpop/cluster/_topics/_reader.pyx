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

from sknetpop._core.flat cimport (
    Corpus, Path, Paths, n_entries, n_paths, path_at, path_start, vertex_t,
)
from sknetpop._core.runtime cimport Meter, cumulate, probability_at, spend
from sknetpop.cluster._topics._fillings cimport Filling, branch, normalise, order_gaps, thin
from sknetpop.cluster._topics._routine cimport (
    GAP, Routine, log_ratio, match_odds, matches, read_routines, tabulate,
)

import numpy as np

ctypedef unordered_map[int64_t, double] Counts

cdef enum:
    # A path is predicted from the paths outside its group, which bounds the work.
    N_GROUPS = 32
    N_PASSES = 2
    # Each gap of a path is tried with this many fillings, and fewer if that would take more than
    # MAX_WORK entries. Three gaps on seven vertices are then exact, and two on twenty.
    MAX_TRIALS = 400
    MAX_WORK = 40_000

cdef double LEAST_SHARE = 0.01
# Steps of this size spread the offsets of successive thinnings evenly.
cdef double GOLDEN_STEP = 0.6180339887498949


cdef inline double look_up(Counts& counts, int64_t key) noexcept nogil:
    cdef Counts.iterator found = counts.find(key)
    return 0 if found == counts.end() else dereference(found).second


@cython.final
cdef class TopicReader:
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
    cdef Paths x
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
        self.base = len(frequencies) + 2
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

    cdef double _log_probability(self, Path path) except? -1 nogil:
        """Score a path, up to the total of ``uses``, and leave its routine's law in ``weights``."""
        cdef int size = self.own_weights.size(), t, k
        cdef double total = 0
        self.chances.assign(path.length, 1)
        self.reach.assign(path.length * size, 0)
        for t in range(path.length):
            if path.entries[t] != GAP:
                self.chances[t] = self._chance(path, t, &self.reach[t * size])
                total += log(self.chances[t])
        for k in range(<int> self.routines.size()):
            self.weights[k] = log(max(self.uses[k], self.alphas[k]))
            self.weights[k] += log_ratio(self.routines[k], path, self.chances.data())
        spend(self.meter, (200 + 15.0 * self.routines.size()) * path.length)
        return total + cumulate(self.weights)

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
        score = self._log_probability(path)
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
        self.x = data.observations.at(i)
        if not all([GAP <= entry <= self.base - 2 for entry in self.x.entries]):
            raise ValueError("A code lies outside the vocabulary.")
        if not all([path_at(self.x, j).length for j in range(n_paths(self.x))]):
            raise ValueError("A path is empty.")
        return 0

    def summarise(self, Corpus data not None, Py_ssize_t i):
        """Return the log probability of the paths given their number, and the proportions."""
        cdef double total
        cdef int j
        self._load(data, i)
        with nogil:
            total = self._read(-1, 1)
            for _ in range(N_PASSES):
                for j in range(n_paths(self.x)):
                    self._absorb(j)
        uses = np.maximum(self.uses, self.alphas)
        total -= np.log(sum(self.alphas) + np.arange(n_paths(self.x))).sum()
        return total, uses / uses.sum()

    def fill(self, Corpus data not None, Py_ssize_t i, bint every_entry, double offset):
        """Return weights for each gap, or for each entry as if it alone were one.

        ``offset``, from 0 to 1, chooses among the fillings of a path that has too many to list.
        """
        cdef int group, j, place, n_vertices = self.base - 2, n_rows = 0
        cdef vector[int] rows, places
        cdef vertex_t truth
        cdef bint has_read
        self._load(data, i)
        for truth in self.x.entries:
            rows.push_back(n_rows if every_entry or truth == GAP else -1)
            n_rows += rows.back() >= 0
        cdef double[:, ::1] out = np.zeros((n_rows, n_vertices))
        with nogil:
            for group in range(N_GROUPS):
                has_read, j = False, group
                while j < n_paths(self.x):
                    places.clear()
                    for place in range(path_start(self.x, j), self.x.ends[j]):
                        if rows[place] >= 0:
                            places.push_back(place)
                    if not has_read and not places.empty():
                        self._read(group, N_PASSES)
                        has_read = True
                    if every_entry or places.size() == 1:
                        for place in places:
                            self._add_law(j, place, 1, &out[rows[place], 0])
                    elif not places.empty():
                        self._fill_together(j, places, offset, &out[rows[places[0]], 0])
                    j += N_GROUPS
        return np.asarray(out)

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        cdef vertex_t vertex, original = self.x.entries[place]
        for vertex in range(self.base - 2):
            self.x.entries[place] = vertex
            scores[vertex] = self._log_probability(path_at(self.x, j))
        self.x.entries[place] = original
        return 0

    cdef int _add_law(self, int j, int place, double weight, double* out) except -1 nogil:
        """Add the law of one entry, given the rest of its path."""
        cdef vector[double] law = vector[double](self.base - 2)
        cdef size_t vertex
        self._try_vertices(j, place, law.data())
        normalise(law)
        for vertex in range(law.size()):
            out[vertex] += weight * law[vertex]
        return 0

    cdef int _fill_together(
        self, int j, vector[int]& places, double offset, double* out
    ) except -1 nogil:
        """Fill one gap after another in all ways, and thin the fillings whenever they are many.

        An open gap cuts the context of what follows, but that only guides the thinning.
        """
        cdef size_t n_vertices = self.base - 2, n_gaps = places.size(), k, gap
        cdef double cost = <double> n_vertices * n_gaps * path_at(self.x, j).length
        cdef size_t most = <size_t> max(2.0, min(<double> MAX_TRIALS / n_vertices, MAX_WORK / cost))
        cdef vector[Filling] fillings = vector[Filling](1)
        cdef vector[double] scores
        cdef vector[size_t] order
        cdef bint is_exact = True
        cdef int place
        fillings[0].vertices.assign(n_gaps, GAP)
        fillings[0].weight, fillings[0].score = 1, 0
        order_gaps(places, path_start(self.x, j), self.x.ends[j], order)
        for gap in order:
            is_exact &= fillings.size() <= most
            thin(fillings, most, offset)
            offset = (offset + GOLDEN_STEP) % 1
            scores.resize(fillings.size() * n_vertices)
            for k in range(fillings.size()):
                self._put(places, fillings[k])
                self._try_vertices(j, places[gap], &scores[k * n_vertices])
            branch(fillings, gap, scores)
        if not is_exact:
            thin(fillings, most, offset)
        for k in range(fillings.size()):
            self._put(places, fillings[k])
            for gap in range(n_gaps):
                if is_exact:
                    out[gap * n_vertices + fillings[k].vertices[gap]] += fillings[k].weight
                else:
                    self._add_law(j, places[gap], fillings[k].weight, out + gap * n_vertices)
        for place in places:
            self.x.entries[place] = GAP
        return 0

    cdef void _put(self, vector[int]& places, Filling& filling) noexcept nogil:
        cdef size_t gap
        for gap in range(places.size()):
            self.x.entries[places[gap]] = filling.vertices[gap]
