"""Gibbs samplers for the latent forest of the PAPER model with Erdos-Renyi noise."""

cimport cython
from libc.math cimport exp, lgamma, log, sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, log_uniform, spend, uniform
from sknetpop._core.variates cimport draw_exponential, draw_normal

import numpy as np

cdef enum:
    NONE = -1

cdef double PRIOR_RATE = 0.1
cdef double MOST_MEAN_DEPTH = 100


@cython.final
cdef class ForestChain:
    """A node attracts a child with the weight ``slope * degree + offset``.

    ``root_weight`` is that of starting a new tree, or 0 for a fixed number of them. Unless there is
    just one root, each has a loop that adds 2 to its degree.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] neighbours
    cdef int n
    cdef double slope
    cdef double offset
    cdef int root_degree
    cdef bint is_open
    cdef bint learns_root_weight
    cdef readonly double root_weight
    cdef Stream stream
    cdef Meter meter
    cdef vector[int] parent
    cdef vector[int] n_children
    cdef int n_roots
    # Set by _survey: parents before children, the size of each subtree, and each node's root.
    cdef vector[int] order
    cdef vector[int] size
    cdef vector[int] root_of
    cdef vector[int] waiting
    cdef vector[double] values
    cdef vector[double] totals
    cdef vector[int] options
    cdef vector[double] cumulative

    def __init__(
        self,
        starts,
        neighbours,
        parents,
        double slope,
        double offset,
        double root_weight,
        bint learns_root_weight,
        Stream stream not None,
        Meter meter not None,
    ):
        cdef const int32_t[::1] given = parents
        cdef int u
        self.starts, self.neighbours, self.n = starts, neighbours, len(parents)
        if (
            len(starts) != self.n + 1
            or not NONE == parents.min() <= parents.max() < self.n
            or not 0 <= neighbours.min(initial=0) <= neighbours.max(initial=0) < self.n
        ):
            raise ValueError("The forest does not match the graph.")
        self.slope, self.offset, self.stream, self.meter = slope, offset, stream, meter
        self.root_weight, self.learns_root_weight = root_weight, learns_root_weight
        self.n_roots, self.is_open = np.count_nonzero(parents == NONE), root_weight > 0
        self.root_degree = 2 if self.is_open or self.n_roots > 1 else 0
        self.parent.assign(self.n, NONE)
        self.n_children.resize(self.n)
        for u in range(self.n):
            self._attach(u, given[u])
        self.order.resize(self.n)
        self.root_of.resize(self.n)
        self.values.resize(self.n)
        self.totals.resize(self.n)
        if not self._survey():
            raise ValueError("The parents form a cycle.")

    @property
    def parents(self):
        return np.array(<int[:self.n]> self.parent.data(), dtype=np.int32)

    def trees(self):
        """Return the root of each node's tree."""
        return np.array(<int[:self.n]> self.root_of.data(), dtype=np.int32)

    def arrival_times(self):
        """Draw an order of arrival given the forest. Fixed roots all have the time 0."""
        self._draw_arrival_times()
        return np.array(<double[:self.n]> self.values.data())

    def advance(self, int n_sweeps, bint collapsed, double[::1] root_sums):
        """Add each sweep's root probabilities to ``root_sums``, and describe the last forest.

        The result is the number of roots, that of leaves, and the largest degree of a root.
        """
        cdef int u, n_leaves = 0
        cdef int64_t top = 0
        if root_sums.shape[0] != self.n:
            raise ValueError("Each node needs a sum.")
        with nogil:
            for _ in range(n_sweeps):
                self._draw_roots(root_sums)
                self._survey()
                if self.n_roots > 1 and not self.is_open:
                    self._move_a_root()
                if collapsed:
                    self._graft_subtrees()
                else:
                    self._draw_arrival_times()
                    self._draw_parents()
                self._survey()
                if self.learns_root_weight:
                    self._draw_root_weight()
            for u in range(self.n):
                n_leaves += self.n_children[u] == 0
                if self.parent[u] == NONE:
                    top = max(top, self.starts[u + 1] - self.starts[u])
        return self.n_roots, n_leaves, top

    cdef inline void _attach(self, int u, int parent) noexcept nogil:
        if self.parent[u] != NONE:
            self.n_children[self.parent[u]] -= 1
        if parent != NONE:
            self.n_children[parent] += 1
        self.parent[u] = parent

    cdef inline double _attraction(self, int u) noexcept nogil:
        cdef int degree = self.n_children[u] + (self.root_degree if self.parent[u] == NONE else 1)
        return self.slope * degree + self.offset

    cdef int _survey(self) except -1 nogil:
        """Peel off the leaves until none is left, and tell whether that took every node."""
        cdef int u, v, place = self.n
        self.waiting = self.n_children
        self.size.assign(self.n, 1)
        for u in range(self.n):
            v = u
            while v != NONE and self.waiting[v] == 0:
                self.waiting[v] = -1
                place -= 1
                self.order[place] = v
                if self.parent[v] != NONE:
                    self.size[self.parent[v]] += self.size[v]
                    self.waiting[self.parent[v]] -= 1
                v = self.parent[v]
        for u in self.order:
            self.root_of[u] = u if self.parent[u] == NONE else self.root_of[self.parent[u]]
        spend(self.meter, 50 + 15.0 * self.n)
        return place == 0

    cdef int _draw_roots(self, double[::1] root_sums) except -1 nogil:
        """Weigh each node by the histories that start there, and draw a root for each tree.

        Moving the root to a child multiplies that count by size / (rest). The counts are scaled
        by that of a centroid, which has the most.
        """
        cdef vector[double]* counts = &self.values
        cdef int k, u, parent, whole
        cdef double weight
        counts.assign(self.n, 1)
        for k in range(self.n - 1, -1, -1):
            u = self.order[k]
            parent, whole = self.parent[u], self.size[self.root_of[u]]
            self.totals[u] = 0
            if parent != NONE and 2 * self.size[u] > whole:
                counts[0][parent] = flush(counts[0][u] * (whole - self.size[u]) / self.size[u])
        for u in self.order:
            parent, whole = self.parent[u], self.size[self.root_of[u]]
            if parent != NONE and 2 * self.size[u] <= whole:
                counts[0][u] = flush(counts[0][parent] * self.size[u] / (whole - self.size[u]))
        for u in range(self.n):
            if self.root_degree and self.size[self.root_of[u]] > 1:
                weight = self.slope * (self.n_children[u] + (self.parent[u] != NONE)) + self.offset
                counts[0][u] *= weight * (weight + self.slope)
            self.totals[self.root_of[u]] += counts[0][u]
        for u in range(self.n):
            counts[0][u] /= self.totals[self.root_of[u]]
            root_sums[u] += counts[0][u]
        for u in range(self.n):
            if self.parent[u] == NONE:
                self.totals[u] = uniform(self.stream)
        for u in range(self.n):
            weight = self.totals[self.root_of[u]]
            self.totals[self.root_of[u]] -= counts[0][u]
            if 0 <= weight < counts[0][u]:
                self._make_root(u)
        return 0

    cdef void _make_root(self, int u) noexcept nogil:
        cdef int below = NONE, above
        while u != NONE:
            above = self.parent[u]
            self._attach(u, below)
            below, u = u, above

    cdef int _move_a_root(self) except -1 nogil:
        """Hang one tree from another, and cut off any subtree in its place.

        The other moves cannot take a root far, or into another component. This is a Gibbs step
        given the joined forest, to which each way of cutting leads back with the chance
        1 / (n_roots * degree).
        """
        cdef int u, host, root = NONE, skips = <int>(uniform(self.stream) * self.n_roots)
        cdef int64_t degree
        cdef double depths = 0
        while skips >= 0:
            root += 1
            skips -= self.parent[root] == NONE
        degree = self.starts[root + 1] - self.starts[root]
        if degree == 0:
            return 0
        host = self.neighbours[self.starts[root] + <int64_t>(uniform(self.stream) * degree)]
        if self.root_of[host] == root:
            return 0
        self._attach(root, host)
        self._survey()
        for u in range(self.n):
            depths += self.size[u]
        # Declining is valid, since it depends on the joined forest alone.
        if depths <= MOST_MEAN_DEPTH * self.n:
            root = self._choose_cut()
            spend(self.meter, 5 * depths + 30.0 * self.n)
        self._attach(root, NONE)
        return self._survey()

    cdef int _choose_cut(self) noexcept nogil:
        """Draw the node to cut off, as the winner of a race between exponential clocks."""
        cdef int u, v, best = NONE
        cdef double weight, scale, score, highest = 0
        for u in range(self.n):
            v = self.parent[u]
            if v == NONE:
                continue
            weight = self.size[u] * self._attraction(u) / (self._attraction(v) - self.slope)
            weight, scale = weight / (self.starts[u + 1] - self.starts[u]), 0
            while self.parent[v] != NONE:
                weight *= self.size[v] / <double>(self.size[v] - self.size[u])
                if weight > 1e200:
                    weight, scale = 1, scale + log(weight)
                v = self.parent[v]
            score = scale + log(weight / draw_exponential(self.stream))
            if best == NONE or score > highest:
                best, highest = u, score
        return best

    cdef int _draw_arrival_times(self) except -1 nogil:
        """In a uniform history, the next node is drawn in proportion to the size of its subtree."""
        cdef int u
        for u in self.order:
            if self.parent[u] != NONE:
                self.values[u] = self.values[self.parent[u]]
                self.values[u] += draw_exponential(self.stream) / self.size[u]
            else:
                self.values[u] = draw_exponential(self.stream) / self.size[u] if self.is_open else 0
        return 0

    cdef inline int _offer(self, int option, double weight) except -1 nogil:
        self.cumulative.push_back(weight + (0 if self.options.empty() else self.cumulative.back()))
        self.options.push_back(option)
        return 0

    cdef int _open_choice(self, int u) except -1 nogil:
        """Take ``u`` from its parent's children, and offer it a tree of its own if allowed."""
        cdef double n_noisy, n_pairs, gain
        self.options.clear()
        self.cumulative.clear()
        if self.parent[u] != NONE:
            self.n_children[self.parent[u]] -= 1
        else:
            self.n_roots -= 1
        if self.is_open:
            # A root turns one more edge into noise, and attracts its own children more strongly.
            n_noisy = self.neighbours.shape[0] / 2.0 - self.n + self.n_roots + 1
            n_pairs = self.n * (self.n - 1.0) / 2 - self.n + self.n_roots + 1
            gain = 1 + self.slope * self.n_children[u] / (self.slope + self.offset)
            self._offer(NONE, self.root_weight * gain * n_noisy / max(n_pairs, 1.0))
        return spend(self.meter, 20 + 5 * (self.starts[u + 1] - self.starts[u]))

    cdef int _close_choice(self, int u) noexcept nogil:
        """With no option of any weight, ``u`` keeps its parent."""
        cdef size_t k = 0
        cdef double target
        if not self.options.empty() and self.cumulative.back() > 0:
            if self.options.size() > 1:
                target = uniform(self.stream) * self.cumulative.back()
                while k + 1 < self.options.size() and self.cumulative[k] <= target:
                    k += 1
            self.parent[u] = self.options[k]
        if self.parent[u] != NONE:
            self.n_children[self.parent[u]] += 1
        else:
            self.n_roots += 1
        return 0

    cdef int _draw_parents(self) except -1 nogil:
        cdef int u, w
        cdef int64_t edge
        for u in range(self.n):
            if self.parent[u] == NONE and not self.is_open:
                continue
            self._open_choice(u)
            for edge in range(self.starts[u], self.starts[u + 1]):
                w = self.neighbours[edge]
                if self.values[w] < self.values[u]:
                    self._offer(w, self._attraction(w))
            self._close_choice(u)
        return 0

    cdef int _graft_subtrees(self) except -1 nogil:
        """With the history summed out, a subtree can hang from any neighbour outside it."""
        cdef int u, w, v, depth
        cdef int64_t edge
        cdef double weight
        for u in range(self.n):
            if self.parent[u] == NONE and not self.is_open:
                continue
            self._grow_ancestors(u, -self.size[u])
            self._open_choice(u)
            for edge in range(self.starts[u], self.starts[u + 1]):
                v = w = self.neighbours[edge]
                weight, depth = self._attraction(w), 0
                while v != NONE and v != u:
                    if self.parent[v] != NONE or self.is_open:
                        weight = flush(weight * self.size[v] / (self.size[v] + self.size[u]))
                    v, depth = self.parent[v], depth + 1
                if v == NONE:
                    self._offer(w, weight)
                spend(self.meter, 5 * depth)
            self._close_choice(u)
            self._grow_ancestors(u, self.size[u])
        return 0

    cdef void _grow_ancestors(self, int u, int change) noexcept nogil:
        while self.parent[u] != NONE:
            u = self.parent[u]
            self.size[u] += change

    cdef double _root_weight_density(self, double weight) noexcept nogil:
        """Return the log density of its log."""
        cdef double ratio = weight / (2 * self.slope + self.offset)
        cdef double total = self.n_roots * log(weight) - PRIOR_RATE * weight
        return total + lgamma(ratio + 1) - lgamma(ratio + self.n)

    cdef void _draw_root_weight(self) noexcept nogil:
        cdef double step = 2 * draw_normal(self.stream) / sqrt(self.n_roots)
        cdef double trial = self.root_weight * exp(step)
        cdef double gain = self._root_weight_density(trial)
        if log_uniform(self.stream) < gain - self._root_weight_density(self.root_weight):
            self.root_weight = trial


cdef inline double flush(double value) noexcept nogil:
    """Subnormal numbers are slow."""
    return value if value > 1e-280 else 0
