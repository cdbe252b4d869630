"""Missing entries under laws that see an observation as its counts of steps between vertices."""

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t
from libcpp.algorithm cimport lower_bound
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, n_entries, n_paths, path_start, to_coded
from sknetpop._core.runtime cimport Meter, Stream, cumulate, pick, probability_at, spend

import numpy as np

cdef enum:
    GAP = -1
    MAX_LISTED = 100_000
    N_RESTARTS = 12
    N_COOLING_SWEEPS = 10
    N_KEPT_SWEEPS = 20


cdef class StepLaw:
    """Adding a step multiplies an observation's probability by a factor that depends on the counts.

    The code ``n_vertices`` stands for an unknown label, and the next for the start of a path.
    """

    cdef int n_vertices
    cdef vector[vector[int]] counts
    cdef vector[int] totals
    cdef vector[int] rows_in_use

    def __init__(self, int n_vertices):
        self.n_vertices = n_vertices
        self.counts.resize(n_vertices + 2)
        self.totals.resize(n_vertices + 2)

    cdef double log_factor(self, int tail, int head) noexcept nogil:
        return 0

    cdef int add(self, int tail, int head, int change) except -1 nogil:
        if self.counts[tail].empty():
            self.counts[tail].resize(self.n_vertices + 1)
            self.rows_in_use.push_back(tail)
        self.counts[tail][head] += change
        self.totals[tail] += change
        return 0

    cdef int count(self, int tail, int head) noexcept nogil:
        return 0 if self.counts[tail].empty() else self.counts[tail][head]

    cdef int forget(self) except -1 nogil:
        cdef int tail
        for tail in self.rows_in_use:
            self.counts[tail].clear()
            self.counts[tail].shrink_to_fit()
            self.totals[tail] = 0
        self.rows_in_use.clear()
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

    def __init__(self, seen, shares, base, double weight, int order):
        if seen.shape != (len(shares), len(base)) or len(shares) != len(base) + 1:
            raise ValueError("The tables do not match.")
        StepLaw.__init__(self, len(base) - 1)
        self.starts, self.heads, self.seen = seen.indptr, seen.indices, seen.data
        self.shares, self.base, self.weight, self.order = shares, base, weight, order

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
            elif self._before(k) != GAP:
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
        if self._before(k) != GAP:
            self.law.add(self._before(k), known, change)
        if self._after(k) != GAP:
            self.law.add(known, self._after(k), change)
        self.x.entries[k] = vertex
        return 0

    cdef int _log_factors(self, int k, double* out) except -1 nogil:
        """Write the log factor of each vertex at the gap ``k``."""
        cdef int before = self._before(k), after = self._after(k), vertex
        for vertex in range(self.n_vertices):
            out[vertex] = 0
            if before != GAP:
                out[vertex] += self.law.log_factor(before, vertex)
                self.law.add(before, vertex, 1)
            if after != GAP:
                out[vertex] += self.law.log_factor(vertex, after)
            if before != GAP:
                self.law.add(before, vertex, -1)
        return spend(self.meter, 60.0 * self.n_vertices)

    def log_weights(self, Corpus data not None):
        """Return the sum of each observation's log factors."""
        cdef double[::1] out = np.empty(len(data))
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                out[i] = self._load(data.observations[i])
        return np.asarray(out)

    def hide_each(self, Corpus data not None):
        """Return unnormalised log probabilities for each entry, when it alone is hidden."""
        cdef Py_ssize_t i, row = 0, n = len(data)
        cdef int k, truth
        n_rows = sum([n_entries(data.observations[i]) for i in range(n)])
        cdef double[:, ::1] out = np.empty((n_rows, self.n_vertices))
        with nogil:
            for i in range(n):
                self._load(data.observations[i])
                if not self.gaps.empty():
                    with gil:
                        raise ValueError("The observations must be complete.")
                for k in range(n_entries(self.x)):
                    truth = self.x.entries[k]
                    self._set(k, GAP)
                    self._log_factors(k, &out[row, 0])
                    self._set(k, truth)
                    row += 1
        return np.asarray(out)

    def fill(self, Corpus data not None, Py_ssize_t i, Stream stream not None):
        """Return unnormalised probabilities for the gaps of observation ``i``."""
        cdef double top = -INFINITY
        self._load(data.observations.at(i))
        cdef double[:, ::1] out = np.zeros((self.gaps.size(), self.n_vertices))
        cdef bint is_small = out.shape[0] * log(self.n_vertices + 0.01) <= log(<double> MAX_LISTED)
        with nogil:
            if out.shape[0] == 1 or (out.shape[0] and is_small):
                self._list(0, 0, &top, out)
            elif out.shape[0]:
                self._sample(stream, out)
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

    cdef int _sample(self, Stream stream, double[:, ::1] out) except -1 nogil:
        """Average the Gibbs conditionals over several annealed runs."""
        cdef int sweep, vertex
        cdef size_t g
        for _ in range(N_RESTARTS):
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
                    self._redraw(k, 1, stream)
            draws.append(to_coded(self.x))
        return draws
