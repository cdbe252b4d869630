"""Metropolis-Hastings for the PAPER model with sequential noise.

Times count from 0. A node that arrives at time t >= 2 gets a noise edge to each earlier node with
the chance ``rate * (slope * degree + offset) / total``, where the total is over the earlier nodes.
The likelihood takes every pair as having no such edge, and then corrects that edge by edge.
"""

cimport cython
from libc.math cimport INFINITY, exp, floor, lgamma, log, log1p, pow
from libc.stdint cimport int32_t, int64_t
from libcpp.algorithm cimport binary_search, find
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Meter, Stream, below, log_uniform, spend, uniform
from sknetpop._core.variates cimport draw_normal

import numpy as np

cdef enum:
    NONE = -1
    ALPHA = 0
    RATE = 1
    NOISE_ALPHA = 2

# Stands for the log of 0, so that a chain can leave an impossible start.
cdef double IMPOSSIBLE = -50
cdef double PRIOR_RATE = 0.1


cdef inline double attraction(double alpha, int degree) noexcept nogil:
    return 1 if alpha == INFINITY else degree + alpha


@cython.final
cdef class SequentialChain:
    """``parameters`` are alpha, the noise's rate and its alpha. ``learns`` marks the unknown."""

    cdef vector[vector[int]] neighbours
    cdef int n
    cdef readonly vector[double] parameters
    cdef vector[char] learns
    cdef double deletion
    cdef Stream stream
    cdef Meter meter
    cdef readonly vector[int] parent
    cdef readonly vector[int] order
    cdef vector[int] time
    # In order of arrival.
    cdef vector[vector[int]] children
    cdef vector[int] touched

    def __init__(
        self,
        const int64_t[::1] starts,
        const int32_t[::1] neighbours,
        parents,
        order,
        parameters,
        learns,
        double deletion,
        Stream stream not None,
        Meter meter not None,
    ):
        cdef int u
        self.n = len(parents)
        times = np.argsort(order)
        if (
            (starts.shape[0] - 1, len(parameters), len(learns)) != (self.n, 3, 3)
            or self.n < 2
            or not np.array_equal(np.sort(order), np.arange(self.n))
            or parents[order[0]] != NONE
            or parents[order[1:]].min() < 0
            or (times[parents[order[1:]]] >= np.arange(1, self.n)).any()
        ):
            raise ValueError("The history does not match the tree.")
        self.parameters, self.learns, self.deletion = parameters, learns, deletion
        self.parent, self.order, self.time = parents.tolist(), order.tolist(), times.tolist()
        self.stream, self.meter = stream, meter
        self.children.resize(self.n)
        for u in range(self.n):
            self.neighbours.push_back(sorted(neighbours[starts[u]:starts[u + 1]]))
            if u:
                self.children[self.parent[self.order[u]]].push_back(self.order[u])

    def advance(self, int n_sweeps, double[::1] root_sums):
        """Add each sweep's root probabilities to ``root_sums``, and describe the last tree.

        The result is the number of roots, that of leaves, and the degree of the root.
        """
        cdef int u, k, n_leaves = 0, n_early = min(self.n, 20 + self.n // 4)
        if root_sums.shape[0] != self.n:
            raise ValueError("Each node needs a sum.")
        with nogil:
            for _ in range(n_sweeps):
                for u in range(self.n):
                    self._move_parent(u)
                    self._swap(1 + below(self.stream, self.n - 1))
                # The root depends most on the first arrivals, so they get more moves.
                for _ in range(n_early):
                    self._swap(<int> pow(self.n, uniform(self.stream) ** 2))
                    self._move_parent(self.order[<int> pow(self.n, uniform(self.stream) ** 2)])
                    if uniform(self.stream) < 0.5:
                        self._exchange_first_two()
                    root_sums[self.order[0]] += 0.5 / n_early
                    root_sums[self.order[1]] += 0.5 / n_early
                for k in range(3):
                    if self.learns[k]:
                        self._move_parameter(k)
            for u in range(self.n):
                n_leaves += self.children[u].empty()
        return 1, n_leaves, self.neighbours[self.order[0]].size()

    cdef inline bint _is_edge(self, int u, int v) noexcept nogil:
        return binary_search(self.neighbours[u].begin(), self.neighbours[u].end(), v)

    cdef inline int _degree_before(self, int u, int t) noexcept nogil:
        cdef int low = 0, high = self.children[u].size(), middle
        while low < high:
            middle = (low + high) >> 1
            if self.time[self.children[u][middle]] < t:
                low = middle + 1
            else:
                high = middle
        return low + (self.parent[u] != NONE)

    cdef inline double _shift(self) noexcept nogil:
        """The chance of a noise edge at time t is ``_pull(degree) / (t - _shift())``."""
        return 2 / (2 + self.parameters[NOISE_ALPHA])

    cdef inline double _pull(self, int degree) noexcept nogil:
        cdef double alpha = self.parameters[NOISE_ALPHA]
        return self.parameters[RATE] * (1 if alpha == INFINITY else (degree + alpha) / (2 + alpha))

    cdef double _log_silence(self, int degree, int first, int last) noexcept nogil:
        """Return the log chance of no noise edge to a node at any time from first to last."""
        cdef double shift = self._shift(), limit = shift + self._pull(degree), total = 0
        cdef int start = <int> max(<double> first, min(floor(limit) + 1, last + 1.0))
        if start == last:
            total = log((last - limit) / (last - shift))
        elif start < last:
            total = lgamma(last + 1 - limit) - lgamma(start - limit)
            total -= lgamma(last + 1 - shift) - lgamma(start - shift)
        return total + IMPOSSIBLE * (start - first)

    cdef double _node_term(self, int u, int first, int last) noexcept nogil:
        cdef int degree = self.parent[u] != NONE, child, t
        cdef double total = 0
        first = max(first, max(2, self.time[u] + 1))
        for child in self.children[u]:
            t = self.time[child]
            if t >= last:
                break
            if t >= first:
                total, first = total + self._log_silence(degree, first, t), t + 1
            degree += 1
        return total + (self._log_silence(degree, first, last) if first <= last else 0)

    cdef double _pair_term(self, int early, int late, bint is_edge) noexcept nogil:
        """Correct for a pair that is an edge of the graph or of the tree."""
        cdef int t = self.time[late]
        cdef double total = 0, chance
        if self.parent[late] == early:
            total = 0 if is_edge else log(self.deletion / (1 - self.deletion))
        if t < 2:
            return total
        chance = self._pull(self._degree_before(early, t)) / (t - self._shift())
        if chance >= 1:
            return total - IMPOSSIBLE
        return total - log1p(-chance) if self.parent[late] == early else log(chance / (1 - chance))

    cdef double _terms(self, int k, int first, int last) except? -1 nogil:
        """Sum the terms of touched node ``k`` for the times from first to last, each pair once."""
        cdef int u = self.touched[k], v, early, late
        cdef double total = self._node_term(u, first, last)
        for v in self.neighbours[u]:
            early, late = (u, v) if self.time[u] < self.time[v] else (v, u)
            if first <= self.time[late] <= last and not self._came_before(v, k):
                total += self._pair_term(early, late, True)
        if self.deletion > 0:
            for v in self.children[u]:
                if first <= self.time[v] <= last and not self._is_edge(u, v):
                    total += 0 if self._came_before(v, k) else self._pair_term(u, v, False)
            v = self.parent[u]
            if v != NONE and first <= self.time[u] <= last and not self._is_edge(u, v):
                total += 0 if self._came_before(v, k) else self._pair_term(v, u, False)
        spend(self.meter, 200 + 30.0 * self.neighbours[u].size())
        return total

    cdef inline bint _came_before(self, int u, int k) noexcept nogil:
        cdef vector[int].iterator end = self.touched.begin() + k
        return find(self.touched.begin(), end, u) != end

    cdef double _touched_terms(self, int first, int last) except? -1 nogil:
        cdef double total = 0
        cdef int k
        for k in range(<int> self.touched.size()):
            if not self._came_before(self.touched[k], k):
                total += self._terms(k, first, last)
        return total

    cdef void _sort_children(self, int u) noexcept nogil:
        cdef int* children = self.children[u].data()
        cdef int k, place, child
        for k in range(1, <int> self.children[u].size()):
            place, child = k, children[k]
            while place and self.time[children[place - 1]] > self.time[child]:
                children[place] = children[place - 1]
                place -= 1
            children[place] = child

    cdef int _set_parent(self, int u, int parent) except -1 nogil:
        cdef vector[int]* siblings
        if self.parent[u] != NONE:
            siblings = &self.children[self.parent[u]]
            siblings.erase(find(siblings.begin(), siblings.end(), u))
        self.parent[u] = parent
        if parent != NONE:
            self.children[parent].push_back(u)
            self._sort_children(parent)
        return 0

    cdef void _exchange_times(self, int u, int v) noexcept nogil:
        self.time[u], self.time[v] = self.time[v], self.time[u]
        self.order[self.time[u]], self.order[self.time[v]] = u, v

    cdef int _exchange_first_two(self) except -1 nogil:
        """Both orders are equally likely."""
        cdef int root = self.order[0], second = self.order[1]
        self._set_parent(second, NONE)
        self._exchange_times(root, second)
        return self._set_parent(root, second)

    cdef int _swap(self, int first) except -1 nogil:
        cdef int last = first + 1 + below(self.stream, first + 1), u, v, attempt
        cdef double threshold
        if last >= self.n:
            return 0
        u, v = self.order[first], self.order[last]
        if self.time[self.parent[v]] >= first or self._degree_before(u, last + 1) > 1:
            return 0
        self.touched.assign(4, u)
        self.touched[1], self.touched[2], self.touched[3] = v, self.parent[u], self.parent[v]
        threshold = self._touched_terms(first, last) + log_uniform(self.stream)
        for attempt in range(2):
            self._exchange_times(u, v)
            self._sort_children(self.parent[u])
            self._sort_children(self.parent[v])
            if attempt == 0 and self._touched_terms(first, last) > threshold:
                break
        return 0

    cdef double _proposal_chance(self, int u, int w, double any_share) noexcept nogil:
        cdef double among_neighbours = self._is_edge(u, w) / max(1.0, self.neighbours[u].size())
        return any_share / self.time[u] + (1 - any_share) * among_neighbours

    cdef int _move_parent(self, int u) except -1 nogil:
        """Propose a neighbour or, if tree edges can be deleted, any earlier node."""
        cdef int t = self.time[u], old = self.parent[u], new, size = self.neighbours[u].size()
        cdef double any_share = 0 if self.deletion == 0 else 0.3 if size else 1
        cdef double alpha = self.parameters[ALPHA], threshold
        if t < 2:
            return 0
        if uniform(self.stream) < any_share:
            new = self.order[below(self.stream, t)]
        else:
            new = self.neighbours[u][below(self.stream, size)] if size else old
        if new == old or self.time[new] > t:
            return 0
        self.touched.assign(2, old)
        self.touched[1] = new
        threshold = self._touched_terms(t, self.n - 1) + log_uniform(self.stream) + log(
            attraction(alpha, self._degree_before(old, self.n) - 1)
            / attraction(alpha, self._degree_before(new, self.n))
            * self._proposal_chance(u, new, any_share) / self._proposal_chance(u, old, any_share)
        )
        self._set_parent(u, new)
        if self._touched_terms(t, self.n - 1) <= threshold:
            self._set_parent(u, old)
        return 0

    cdef double _parameter_density(self, int k) except? -1 nogil:
        """Return the log density of the log of parameter ``k``."""
        cdef double value = self.parameters[k], total = log(value) - PRIOR_RATE * value
        cdef int u, v
        for u in range(self.n):
            if k == ALPHA:
                for v in range(1, self._degree_before(u, self.n)):
                    total += log(v + value)
                total -= log(2 * (u - 1) + u * value) if u >= 2 else 0
                continue
            total += self._node_term(u, 0, self.n - 1)
            for v in self.neighbours[u]:
                total += self._pair_term(v, u, True) if self.time[v] < self.time[u] else 0
            if self.parent[u] != NONE and not self._is_edge(u, self.parent[u]):
                total += self._pair_term(self.parent[u], u, False)
            spend(self.meter, 200 + 30.0 * self.neighbours[u].size())
        return total

    cdef int _move_parameter(self, int k) except -1 nogil:
        cdef double old = self.parameters[k]
        cdef double threshold = self._parameter_density(k) + log_uniform(self.stream)
        # The step's size is drawn between that for a sharp posterior and that for a flat one.
        cdef double scale = 2 * pow(self.n, -uniform(self.stream) / 2)
        self.parameters[k] *= exp(scale * draw_normal(self.stream))
        if not self._parameter_density(k) > threshold:
            self.parameters[k] = old
        return 0
