"""Missing entries under laws that see an observation as its counts of steps between vertices."""

cimport cython
from cython.operator cimport dereference
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t
from libcpp.algorithm cimport lower_bound
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport GAP, Corpus, Paths, n_entries, n_paths, path_start, to_coded
from sknetpop._core.runtime cimport (
    Meter, Stream, below, cumulate, pick, probability_at, spend, uniform,
)

import numpy as np

cdef enum:
    MAX_LISTED = 100_000
    # The runs for one observation try about this many vertices at each gap, in each sweep.
    TRIED_VERTICES = 768
    N_COOLING_SWEEPS = 10
    N_KEPT_SWEEPS = 20
    # With more vertices than this, most take no part in a given step, and are dealt with at once.
    FEW_VERTICES = 64


cdef class StepLaw:
    """Adding a step multiplies an observation's probability by a factor that depends on the counts.

    The code ``n_vertices`` stands for an unknown label, and the next for the start of a path.
    """

    cdef int n_vertices
    # The counts by tail and head: in a table for few vertices, and else in a hash table.
    cdef vector[int] table
    cdef unordered_map[int64_t, int] counts
    cdef vector[int] totals
    # The vertices that the observation has held since the last call of ``forget``.
    cdef vector[int] touched
    cdef vector[char] is_touched

    def __init__(self, int n_vertices):
        self.n_vertices = n_vertices
        self.totals.resize(n_vertices + 2)
        self.is_touched.resize(n_vertices + 2)
        self.table.resize((n_vertices + 2) ** 2 if n_vertices <= FEW_VERTICES else 0)

    cdef double log_factor(self, int tail, int head) noexcept nogil:
        return 0

    cdef int guess(self, int before, int after, double* out, vector[int]& wrong) except -1 nogil:
        """Write the log factors of the steps through each vertex, and list where they are wrong."""
        return 0

    cdef int draw(self, int tail, Stream stream) except -1 nogil:
        return 0

    cdef int add(self, int tail, int head, int change) except -1 nogil:
        cdef int64_t key = <int64_t> tail * (self.n_vertices + 2) + head
        self.totals[tail] += change
        if not self.table.empty():
            self.table[key] += change
            return 0
        self.counts[key] += change
        if self.counts[key] == 0:
            self.counts.erase(key)
        return 0

    cdef int touch(self, int vertex) except -1 nogil:
        if not self.is_touched[vertex]:
            self.is_touched[vertex] = True
            self.touched.push_back(vertex)
        return 0

    cdef int count(self, int tail, int head) noexcept nogil:
        cdef int64_t key = <int64_t> tail * (self.n_vertices + 2) + head
        if not self.table.empty():
            return self.table[key]
        cdef unordered_map[int64_t, int].iterator found = self.counts.find(key)
        return 0 if found == self.counts.end() else dereference(found).second

    cdef int forget(self) except -1 nogil:
        cdef int vertex
        for vertex in self.touched:
            self.totals[vertex] = self.is_touched[vertex] = 0
        self.totals[self.n_vertices + 1] = 0
        self.touched.clear()
        self.counts.clear()
        self.table.assign(self.table.size(), 0)
        return 0


@cython.final
cdef class MarkovLaw(StepLaw):
    """A Polya urn that starts with ``weight`` balls in the population's proportions.

    Those are ``seen[tail, head] + shares[tail] * base[head]``, with ``seen`` a sorted CSR array.
    """

    cdef vector[int64_t] starts
    cdef vector[int] heads
    cdef vector[double] seen
    cdef vector[double] shares
    cdef vector[double] base
    cdef double weight
    cdef int order
    # For many vertices: ``seen`` by columns, logs, running sums, and the heads drawn for each tail.
    cdef vector[int64_t] column_starts
    cdef vector[int] tails
    cdef vector[double] log_shares
    cdef vector[double] log_base
    cdef vector[double] base_law
    cdef unordered_map[int, vector[int]] drawn

    def __init__(self, seen, shares, base, double weight, int order):
        if seen.shape != (len(shares), len(base)) or len(shares) != len(base) + 1:
            raise ValueError("The tables do not match.")
        StepLaw.__init__(self, len(base) - 1)
        self.starts, self.heads, self.seen = seen.indptr, seen.indices, seen.data
        self.shares, self.base, self.weight, self.order = shares, base, weight, order
        if self.n_vertices > FEW_VERTICES:
            columns = seen.tocsc()
            self.column_starts, self.tails = columns.indptr.tolist(), columns.indices.tolist()
            self.log_shares, self.log_base = np.log(shares).tolist(), np.log(base).tolist()
            self.base_law = np.cumsum(base[:self.n_vertices]).tolist()

    cdef int guess(self, int before, int after, double* out, vector[int]& wrong) except -1 nogil:
        cdef int vertex, tail = before if self.order else self.n_vertices + 1
        cdef int64_t k
        cdef double into = before != GAP, onward = after != GAP and self.order, level = 0
        if before != GAP:
            level = self.log_shares[tail] - log(1 + self.totals[tail] / self.weight)
            for k in range(self.starts[tail], self.starts[tail + 1]):
                wrong.push_back(self.heads[k])
        if onward:
            level += self.log_base[after]
            for k in range(self.column_starts[after], self.column_starts[after + 1]):
                wrong.push_back(self.tails[k])
        elif after != GAP:  # With order 0, the entry before counts towards the next one's total.
            self.totals[tail] += before != GAP
            level += self.log_factor(tail, after)
            self.totals[tail] -= before != GAP
        for vertex in range(self.n_vertices):
            out[vertex] = level + into * self.log_base[vertex] + onward * self.log_shares[vertex]
        if self.weight < INFINITY:
            wrong.insert(wrong.end(), self.touched.begin(), self.touched.end())
        return 0

    cdef int draw(self, int tail, Stream stream) except -1 nogil:
        """Draw from the observation's own steps, from those seen, or from ``base``."""
        tail = tail if self.order else self.n_vertices + 1
        cdef vector[int]* own = &self.drawn[tail]
        cdef double left
        cdef int64_t k
        own.resize(self.totals[tail])  # What is more came from earlier observations.
        if uniform(stream) * (1 + self.weight / max(own.size(), 1e-300)) < 1:
            own.push_back(own[0][below(stream, <int> own.size())])
            return own.back()
        left = uniform(stream)
        for k in range(self.starts[tail], self.starts[tail + 1]):
            left -= self.seen[k]
            if left < 0:
                own.push_back(self.heads[k])
                return own.back()
        own.push_back(pick(stream, self.base_law))
        return own.back()

    cdef double log_factor(self, int tail, int head) noexcept nogil:
        tail = tail if self.order else self.n_vertices + 1
        cdef double chance = self.shares[tail] * self.base[head]
        cdef int64_t k = lower_bound(
            self.heads.begin() + self.starts[tail], self.heads.begin() + self.starts[tail + 1], head
        ) - self.heads.begin()
        if k < self.starts[tail + 1] and self.heads[k] == head:
            chance += self.seen[k]
        if self.weight == INFINITY:
            return log(chance)
        return log(
            (self.weight * chance + self.count(tail, head)) / (self.weight + self.totals[tail])
        )

    cdef int add(self, int tail, int head, int change) except -1 nogil:
        return StepLaw.add(self, tail if self.order else self.n_vertices + 1, head, change)


@cython.final
cdef class GraphLaw(StepLaw):
    """The factor is exp(-gamma) to the change in the graph's distance to ``mode``."""

    cdef const int64_t[:, ::1] mode
    cdef double gamma
    cdef bint directed
    cdef bint self_loops
    cdef bint binary

    def __init__(self, mode, double gamma, bint directed, bint self_loops, bint binary):
        if mode.shape[0] != mode.shape[1]:
            raise ValueError("The mode must be square.")
        StepLaw.__init__(self, len(mode))
        self.mode, self.gamma = mode, gamma
        self.directed, self.self_loops, self.binary = directed, self_loops, binary

    cdef double log_factor(self, int tail, int head) noexcept nogil:
        if tail > self.n_vertices or (tail == head and not self.self_loops):
            return 0
        cdef int count = self.count(tail, head)
        if not self.directed and tail != head:
            count += self.count(head, tail)
        if self.binary and count:
            return 0
        if max(tail, head) < self.n_vertices and count < self.mode[tail, head]:
            return self.gamma
        return -self.gamma

    cdef int guess(self, int before, int after, double* out, vector[int]& wrong) except -1 nogil:
        cdef int vertex, size = self.n_vertices
        cdef bint enters = GAP < before <= size, leaves = after != GAP
        for vertex in range(size):
            out[vertex] = self.gamma * (
                2 * (enters and before < size and self.mode[before, vertex] > 0) - enters
                + 2 * (leaves and after < size and self.mode[vertex, after] > 0) - leaves
            )
        wrong.insert(wrong.end(), self.touched.begin(), self.touched.end())
        return 0


@cython.final
cdef class StepSolver:
    """Predicts, scores and draws entries under a law. Codes must be at most ``law.n_vertices``."""

    cdef StepLaw law
    cdef Meter meter
    cdef int n_vertices
    cdef Paths x
    cdef vector[char] is_first
    cdef vector[int] gaps
    cdef vector[double] weights
    cdef vector[int] special

    def __init__(self, StepLaw law not None, Meter meter not None):
        self.law, self.meter, self.n_vertices = law, meter, law.n_vertices
        self.weights.resize(law.n_vertices)

    cdef double _load(self, Paths& x) except? -1 nogil:
        """Count the steps between known entries, and return the sum of their log factors."""
        cdef int j, k, vertex
        cdef double total = 0
        self.x = x
        self.law.forget()
        self.gaps.clear()
        self.is_first.assign(n_entries(x) + 1, False)
        for j in range(n_paths(x) + 1):
            self.is_first[path_start(x, j)] = True
        for k in range(n_entries(x)):
            vertex = x.entries[k]
            if not GAP <= vertex <= self.n_vertices:
                with gil:
                    raise ValueError("A code lies outside the vocabulary.")
            if vertex == GAP:
                self.gaps.push_back(k)
                continue
            self.law.touch(vertex)
            if self._before(k) != GAP:
                total += self.law.log_factor(self._before(k), vertex)
                self.law.add(self._before(k), vertex, 1)
        spend(self.meter, 50.0 * n_entries(x))
        return total

    cdef inline int _before(self, int k) noexcept nogil:
        return self.n_vertices + 1 if self.is_first[k] else self.x.entries[k - 1]

    cdef inline int _after(self, int k) noexcept nogil:
        return GAP if self.is_first[k + 1] else self.x.entries[k + 1]

    cdef int _set(self, int k, int vertex) except -1 nogil:
        """Change entry ``k``, to or from a gap."""
        cdef int change = -1 if vertex == GAP else 1
        cdef int known = self.x.entries[k] if vertex == GAP else vertex
        self.law.touch(known)
        if self._before(k) != GAP:
            self.law.add(self._before(k), known, change)
        if self._after(k) != GAP:
            self.law.add(known, self._after(k), change)
        self.x.entries[k] = vertex
        return 0

    cdef int _log_factors(self, int k, double* out) except -1 nogil:
        """Write the log factor of each vertex at the gap ``k``."""
        cdef int before = self._before(k), after = self._after(k), vertex
        cdef size_t i, count = self.n_vertices
        if self.n_vertices > FEW_VERTICES:
            self.special.clear()
            self.law.guess(before, after, out, self.special)
            count = self.special.size()
        for i in range(count):
            vertex = self.special[i] if self.n_vertices > FEW_VERTICES else i
            if vertex >= self.n_vertices:
                continue
            out[vertex] = 0
            if before != GAP:
                out[vertex] += self.law.log_factor(before, vertex)
                self.law.add(before, vertex, 1)
            if after != GAP:
                out[vertex] += self.law.log_factor(vertex, after)
            if before != GAP:
                self.law.add(before, vertex, -1)
        return spend(self.meter, 60.0 * count + 2 * self.n_vertices)

    def log_weights(self, Corpus data not None):
        """Return the sum of each observation's log factors."""
        cdef double[::1] out = np.empty(len(data))
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                out[i] = self._load(data.observations[i])
        return np.asarray(out)

    def hide_each(self, Corpus data not None, rows=slice(None)):
        """Return unnormalised log probabilities for these entries, when each alone is hidden."""
        cdef Py_ssize_t i, row, n = len(data)
        cdef int k, truth
        n_rows = sum([n_entries(data.observations[i]) for i in range(n)])
        chosen = range(n_rows)[rows]
        cdef double[:, ::1] out = np.empty((len(chosen), self.n_vertices))
        row = -chosen.start
        with nogil:
            for i in range(n):
                self._load(data.observations[i])
                if not self.gaps.empty():
                    with gil:
                        raise ValueError("The observations must be complete.")
                for k in range(n_entries(self.x)):
                    if 0 <= row < out.shape[0]:
                        truth = self.x.entries[k]
                        self._set(k, GAP)
                        self._log_factors(k, &out[row, 0])
                        self._set(k, truth)
                    row += 1
        return np.asarray(out)

    def fill(self, Corpus data not None, Py_ssize_t i, int most_runs, Stream stream not None):
        """Return unnormalised probabilities for the gaps of observation ``i``."""
        cdef double top = -INFINITY
        self._load(data.observations.at(i))
        cdef double[:, ::1] out = np.zeros((self.gaps.size(), self.n_vertices))
        cdef bint is_small = out.shape[0] * log(self.n_vertices + 0.01) <= log(<double> MAX_LISTED)
        with nogil:
            if out.shape[0] == 1 or (out.shape[0] and is_small):
                self._list(0, 0, &top, out)
            elif out.shape[0]:
                self._sample(most_runs, stream, out)
        return np.asarray(out)

    cdef int _list(self, size_t g, double level, double* top, double[:, ::1] out) except -1 nogil:
        """Add up all fillings of the gaps from ``g`` on, in units of exp(top)."""
        cdef vector[double] factors = vector[double](self.n_vertices)
        cdef int vertex, other
        cdef size_t h
        cdef double weight
        self._log_factors(self.gaps[g], factors.data())
        if g + 1 < self.gaps.size():
            for vertex in range(self.n_vertices):
                self._set(self.gaps[g], vertex)
                self._list(g + 1, level + factors[vertex], top, out)
                self._set(self.gaps[g], GAP)
            return 0
        for vertex in range(self.n_vertices):
            if level + factors[vertex] > top[0] + 100:
                weight, top[0] = exp(top[0] - level - factors[vertex]), level + factors[vertex]
                for h in range(g + 1):
                    for other in range(self.n_vertices):
                        out[h, other] *= weight
            weight = exp(level + factors[vertex] - top[0])
            out[g, vertex] += weight
            for h in range(g):
                out[h, self.x.entries[self.gaps[h]]] += weight
        return 0

    cdef int _sample(self, int most_runs, Stream stream, double[:, ::1] out) except -1 nogil:
        """Average the Gibbs conditionals over several annealed runs."""
        cdef int sweep, vertex
        cdef size_t g
        # Many vertices seldom meet in one observation, so its gaps are then nearly independent.
        for _ in range(max(1, min(most_runs, <int> TRIED_VERTICES // self.n_vertices))):
            for sweep in range(N_COOLING_SWEEPS + N_KEPT_SWEEPS):
                for g in range(self.gaps.size()):
                    self._redraw(self.gaps[g], min(1.0, (sweep + 1.0) / N_COOLING_SWEEPS), stream)
                    for vertex in range(self.n_vertices if sweep >= N_COOLING_SWEEPS else 0):
                        out[g, vertex] += probability_at(self.weights, vertex)
        return 0

    cdef int _redraw(self, int k, double power, Stream stream) except -1 nogil:
        cdef int vertex
        if self.x.entries[k] != GAP:
            self._set(k, GAP)
        self._log_factors(k, self.weights.data())
        for vertex in range(self.n_vertices):
            self.weights[vertex] *= power
        cumulate(self.weights)
        return self._set(k, pick(stream, self.weights))

    def draw(self, Corpus blanks not None, Stream stream not None):
        """Fill the gaps in reading order, which is an exact draw from a Markov law."""
        cdef int k
        draws = []
        for i in range(len(blanks)):
            self._load(blanks.observations[i])
            with nogil:
                for k in self.gaps:
                    if self.n_vertices > FEW_VERTICES:
                        self._set(k, self.law.draw(self._before(k), stream))
                    else:
                        self._redraw(k, 1, stream)
            draws.append(to_coded(self.x))
        return draws
