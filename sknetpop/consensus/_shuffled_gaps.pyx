"""Sum over the gaps of a shuffled copy.

The fillings are listed while they are few. Past that they are resampled, which keeps the sum
unbiased.
"""

cimport cython
from libcpp.algorithm cimport find

from sknetpop._core.runtime cimport uniform
from sknetpop.consensus._law cimport GAP
from sknetpop.consensus._shuffle cimport end_chance, finish, start_walk, take

# With this many kept before each gap, the sum is exact for two gaps, or three among ten labels.
cdef size_t MAX_FILLINGS = 128


@cython.final
cdef class ShuffledGaps:
    cdef int set_source(self, Path source, int n_vertices) except -1 nogil:
        cdef int k
        self.source, self.n_vertices = source, n_vertices
        self.kinds.clear()
        for k in range(source.length):
            if find(self.kinds.begin(), self.kinds.end(), source.entries[k]) == self.kinds.end():
                self.kinds.push_back(source.entries[k])
        self.kinds.push_back(n_vertices)
        return 0

    cdef double read(self, Path path) except -1 nogil:
        """Return the probability of the path."""
        cdef double total = 0
        cdef Filling* filling
        cdef size_t k
        cdef int t
        self.fillings.assign(1, Filling(start_walk(self.source), 1, -1))
        self.history.clear()
        for t in range(path.length):
            if path.entries[t] == GAP:
                self._branch()
                continue
            for k in range(self.fillings.size()):
                filling = &self.fillings[k]
                filling.weight *= take(&filling.walk, self.source, path.entries[t], self.n_vertices)
        for k in range(self.fillings.size()):
            filling = &self.fillings[k]
            filling.weight *= end_chance(&filling.walk)
            total += filling.weight
        return total

    cdef int _branch(self) except -1 nogil:
        cdef int n_kinds = self.kinds.size(), kind
        cdef double step = 0, position = 0, weight
        cdef Filling parent, child
        if self.fillings.size() > MAX_FILLINGS:
            for parent in self.fillings:
                step += parent.weight / MAX_FILLINGS
            position = step * uniform(self.stream)
        self.children.clear()
        for parent in self.fillings:
            weight = parent.weight
            if weight < step:
                position += weight
                weight = step * (position >= step)
                position -= weight
            for kind in range(n_kinds if weight > 0 else 0):
                child = Filling(parent.walk, weight, self.history.size())
                child.weight *= take(&child.walk, self.source, self.kinds[kind], self.n_vertices)
                if kind == n_kinds - 1:
                    child.weight *= self.n_vertices - kind
                self.history.push_back(Choice(kind, parent.choice))
                self.children.push_back(child)
        self.fillings.swap(self.children)
        return 0

    cdef int fill_gaps(self, int n_gaps, double* rows) except -1 nogil:
        """After ``read``, give the probability of the path with each vertex at each gap."""
        cdef int n_kinds = self.kinds.size(), gap, choice
        cdef double* by_kind
        cdef Filling filling
        self.by_kind.assign(n_gaps * n_kinds, 0)
        by_kind = self.by_kind.data()
        for filling in self.fillings:
            choice = filling.choice
            for gap in range(n_gaps - 1, -1, -1):
                by_kind[gap * n_kinds + self.history[choice].kind] += filling.weight
                choice = self.history[choice].previous
        for gap in range(n_gaps):
            by_kind[(gap + 1) * n_kinds - 1] /= max(self.n_vertices - n_kinds + 1, 1)
            self._spread(by_kind + gap * n_kinds, rows + <size_t> gap * self.n_vertices)
        return 0

    cdef int hide_each(self, Path path, double* rows) except -1 nogil:
        """Give the probability of the path with each vertex at each one entry."""
        cdef Walk walk = start_walk(self.source), other
        cdef double before = 1, chance
        cdef size_t kind
        cdef int t
        self.by_kind.resize(self.kinds.size())
        for t in range(path.length):
            for kind in range(self.kinds.size()):
                other = walk
                chance = before * take(&other, self.source, self.kinds[kind], self.n_vertices)
                self.by_kind[kind] = chance * finish(other, self.source, path, self.n_vertices, 0)
            self._spread(self.by_kind.data(), rows + <size_t> t * self.n_vertices)
            before *= take(&walk, self.source, path.entries[t], self.n_vertices)
        return 0

    cdef void _spread(self, const double* by_kind, double* row) noexcept nogil:
        cdef int n_labels = self.kinds.size() - 1, k
        for k in range(self.n_vertices):
            row[k] = by_kind[n_labels]
        for k in range(n_labels):
            row[self.kinds[k]] = by_kind[k]
