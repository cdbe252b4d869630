"""A Markov chain of any order, in which each context leans on the next shorter one.

Contexts are the nodes of a tree, and a child reaches one entry further back than its parent.
"""

cimport cython
from cython.operator cimport dereference
from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.path_filler cimport PathFiller
from sknetpop._core.flat cimport (
    GAP, Corpus, Path, n_entries, n_paths, path_at, path_start, to_coded, vertex_t,
)
from sknetpop._core.runtime cimport Meter, Stream, pick, spend

import numpy as np


cdef struct Tree:
    # A key is a node times ``base``, plus a code.
    int64_t base
    unordered_map[int64_t, int] children
    unordered_map[int64_t, double] counts
    vector[double] totals


cdef inline int reset(Tree& tree, int n_vertices) except -1 nogil:
    tree.base = n_vertices + 2
    tree.children.clear()
    tree.counts.clear()
    tree.totals.assign(1, 0)
    return 0


cdef inline int grow(Tree& tree, int node, vertex_t before) except -1 nogil:
    cdef int* child = &tree.children[node * tree.base + before]
    if child[0] == 0:
        child[0] = <int> tree.totals.size()
        tree.totals.push_back(0)
    return child[0]


cdef inline int tally(Tree& tree, int node, vertex_t vertex, double amount) except -1 nogil:
    tree.counts[node * tree.base + vertex] += amount
    tree.totals[node] += amount
    return 0


cdef inline int child_of(Tree& tree, int node, vertex_t before) noexcept nogil:
    """Return the node that reaches back to ``before``, or -1 if that context was never counted."""
    cdef unordered_map[int64_t, int].iterator found = tree.children.find(node * tree.base + before)
    return -1 if found == tree.children.end() else dereference(found).second


cdef inline double count_of(Tree& tree, int node, vertex_t vertex) noexcept nogil:
    cdef unordered_map[int64_t, double].iterator found = tree.counts.find(node * tree.base + vertex)
    return 0 if found == tree.counts.end() else dereference(found).second


cdef inline double lean(
    Tree& tree, int node, vertex_t vertex, double weight, double chance
) noexcept nogil:
    """Return a vertex's share after a context, with ``weight`` more counts at this ``chance``."""
    return (count_of(tree, node, vertex) + weight * chance) / (tree.totals[node] + weight)


@cython.final
cdef class ContextChain(PathFiller):
    """A window is an entry and those before it, backwards. ``n_vertices + 1`` precedes a path."""

    cdef int longest_context
    cdef int order
    cdef double shrinkage
    cdef double prior_weight
    cdef Tree shared
    # The counts of the observation at hand, after whole contexts.
    cdef Tree own
    cdef int left_out
    cdef Meter meter

    def __init__(
        self, const vertex_t[:, ::1] windows, const double[::1] counts, int n_vertices,
        double smoothing, double prior_weight,
    ):
        cdef Py_ssize_t row
        cdef int node, back
        if windows.shape[0] != counts.shape[0]:
            raise ValueError("Each window needs its count.")
        self.longest_context = windows.shape[1] - 1
        self.n_vertices = n_vertices
        self.meter = Meter()
        self.configure(self.longest_context, smoothing, prior_weight)
        reset(self.shared, n_vertices)
        for row in range(windows.shape[0]):
            node = 0
            for back in range(self.order + 1):
                if windows[row, back] == GAP:
                    break
                node = grow(self.shared, node, windows[row, back]) if back else 0
                tally(self.shared, node, windows[row, 0], counts[row])

    def configure(self, int order, double smoothing, double prior_weight):
        """Change the settings and keep the counts, which also serve every lower order."""
        if not 0 <= order <= self.longest_context:
            raise ValueError("The windows are too short for this order.")
        self.order = order
        self.shrinkage = self.n_vertices * smoothing
        self.prior_weight = prior_weight

    cdef inline vertex_t _before(self, Path path, int t, int back) noexcept nogil:
        return self.n_vertices + 1 if back > t else path.entries[t - back]

    cdef int _own_node(self, Path path, int t) except -2 nogil:
        """Return -1 unless the chain adapts and the whole context is known."""
        cdef int node = 0, back
        if self.prior_weight == INFINITY or path.entries[t] == GAP:
            return -1
        for back in range(1, self.order + 1):
            if self._before(path, t, back) == GAP:
                return -1
            node = grow(self.own, node, self._before(path, t, back))
        return node

    cdef double _chance(self, Path path, int t, int own_node) noexcept nogil:
        cdef vertex_t vertex = path.entries[t]
        cdef int node = 0, back
        cdef double chance = lean(self.shared, 0, vertex, self.shrinkage, 1.0 / self.n_vertices)
        for back in range(1, self.order + 1):
            if self._before(path, t, back) == GAP:
                break
            node = child_of(self.shared, node, self._before(path, t, back))
            if node < 0:
                break
            chance = lean(self.shared, node, vertex, self.shrinkage, chance)
        if own_node < 0:
            return chance
        return lean(self.own, own_node, vertex, self.prior_weight, chance)

    cdef double _take_in(self, int j, int start, int stop) except? -1 nogil:
        """Score some entries of path j, and count each before the next."""
        cdef Path path = path_at(self.x, j)
        cdef double total = 0
        cdef int t, node
        for t in range(start, min(stop, path.length)):
            if path.entries[t] != GAP:
                node = self._own_node(path, t)
                total += log(self._chance(path, t, node))
                if node >= 0:
                    tally(self.own, node, path.entries[t], 1)
                spend(self.meter, 30 * self.order)
        return total

    cdef int _take_out(self, int j, int start, int stop) except -1 nogil:
        cdef Path path = path_at(self.x, j)
        cdef int t, node
        for t in range(start, min(stop, path.length) if self.prior_weight < INFINITY else 0):
            node = self._own_node(path, t)
            if node >= 0:
                tally(self.own, node, path.entries[t], -1)
        return 0

    cdef int _load(self, Corpus data, Py_ssize_t i) except -1:
        reset(self.own, self.n_vertices)
        self.left_out = -1
        return PathFiller._load(self, data, i)

    cdef int _prepare(self, int j) except -1 nogil:
        cdef int other
        for other in range(n_paths(self.x) if self.left_out < 0 else 0):
            self._take_in(other, 0, path_at(self.x, other).length)
        if self.left_out >= 0:
            self._take_in(self.left_out, 0, path_at(self.x, self.left_out).length)
        self.left_out = j
        return self._take_out(j, 0, path_at(self.x, j).length)

    cdef int _try_vertices(self, int j, int place, double* scores) except -1 nogil:
        """The order in which entries are counted does not matter, so those affected come last."""
        cdef int start = place - path_start(self.x, j), stop = start + self.order + 1
        cdef int length = path_at(self.x, j).length
        cdef double rest = self._take_in(j, 0, start) + self._take_in(j, stop, length)
        self._try_in_window(j, place, rest, scores)
        self._take_out(j, 0, start)
        return self._take_out(j, stop, length)

    cdef int _try_in_window(self, int j, int place, double rest, double* scores) except -1 nogil:
        """Score the entry at ``place`` and those that depend on it, which must not be counted."""
        cdef Path path = path_at(self.x, j)
        cdef int start = place - path_start(self.x, j), t
        cdef int stop = min(start + self.order + 1, path.length)
        cdef vertex_t vertex, original = self.x.entries[place]
        for vertex in range(self.n_vertices):
            self.x.entries[place] = vertex
            scores[vertex] = rest
            for t in range(start, stop):
                if path.entries[t] != GAP:
                    scores[vertex] += log(self._chance_in_window(path, start, t))
        self.x.entries[place] = original
        return spend(self.meter, 15.0 * self.n_vertices * (stop - start) * (self.order + 1))

    cdef double _chance_in_window(self, Path path, int start, int t) noexcept nogil:
        """Return the chance of entry t, as if those from ``start`` up to it had been counted."""
        cdef double chance = self._chance(path, t, -1), matching = 0, total = 0
        cdef int node = 0, back, earlier
        if self.prior_weight == INFINITY:
            return chance
        for back in range(1, self.order + 1):
            if self._before(path, t, back) == GAP:
                return chance
            if node >= 0:
                node = child_of(self.own, node, self._before(path, t, back))
        if node >= 0:
            matching = count_of(self.own, node, path.entries[t])
            total = self.own.totals[node]
        for earlier in range(start, t):
            if path.entries[earlier] != GAP and self._share_context(path, earlier, t):
                matching += path.entries[earlier] == path.entries[t]
                total += 1
        return (matching + self.prior_weight * chance) / (total + self.prior_weight)

    cdef inline bint _share_context(self, Path path, int first, int second) noexcept nogil:
        cdef int back
        for back in range(1, self.order + 1):
            if self._before(path, first, back) != self._before(path, second, back):
                return False
        return True

    def hide(self, Corpus data not None, const unsigned char[::1] is_hidden):
        """Return log weights of the vertices for each entry that is marked, with it alone hidden.

        A gap is not summed over here. It only cuts the contexts that hold it.
        """
        cdef double[:, ::1] out = np.empty((np.count_nonzero(is_hidden), self.n_vertices))
        cdef Py_ssize_t i, entry = 0, row = 0
        cdef int j, t
        for i in range(len(data)):
            self._load(data, i)
            if entry + n_entries(self.x) > is_hidden.shape[0]:
                raise ValueError("Each entry needs a mark.")
            with nogil:
                if self.prior_weight < INFINITY:
                    for j in range(n_paths(self.x)):
                        self._take_in(j, 0, path_at(self.x, j).length)
                for j in range(n_paths(self.x)):
                    for t in range(path_at(self.x, j).length):
                        if is_hidden[entry]:
                            self._take_out(j, t, t + self.order + 1)
                            self._try_in_window(j, path_start(self.x, j) + t, 0, &out[row, 0])
                            self._take_in(j, t, t + self.order + 1)
                            row += 1
                        entry += 1
        return np.asarray(out)

    def log_weights(self, Corpus data not None):
        """Return the log probability of each observation's entries, given its shape."""
        cdef double[::1] out = np.zeros(len(data))
        cdef Py_ssize_t i
        cdef int j
        for i in range(len(data)):
            self._load(data, i)
            with nogil:
                for j in range(n_paths(self.x)):
                    out[i] += self._take_in(j, 0, path_at(self.x, j).length)
        return np.asarray(out)

    def draw(self, Corpus blanks not None, Stream stream not None):
        """Return an observation in the shape of each of ``blanks``."""
        cdef vector[double] sums = vector[double](self.n_vertices)
        cdef int j, t, node, vertex
        cdef vertex_t* entry
        drawn = []
        for i in range(len(blanks)):
            self._load(blanks, i)
            with nogil:
                for j in range(n_paths(self.x)):
                    for t in range(path_at(self.x, j).length):
                        entry = &self.x.entries[path_start(self.x, j) + t]
                        entry[0] = 0
                        node = self._own_node(path_at(self.x, j), t)
                        for vertex in range(self.n_vertices):
                            entry[0] = vertex
                            sums[vertex] = self._chance(path_at(self.x, j), t, node)
                            if vertex:
                                sums[vertex] += sums[vertex - 1]
                        entry[0] = pick(stream, sums)
                        self._take_in(j, t, t + 1)
            drawn.append(to_coded(self.x))
        return drawn
