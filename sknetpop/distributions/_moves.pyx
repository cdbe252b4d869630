"""The two moves of Bolt, Lunagomez and Nemeth on a sequence of paths (their S3.3 and S3.4).

Each returns the log of the reverse proposal's probability over the forward one's, or minus
infinity for a proposal outside the bounds. Both treat all positions alike, so they also serve
multisets, whatever order the paths are kept in.
"""

cimport cython
from libc.math cimport INFINITY, log

from sknetpop._core.flat cimport append, as_path, clear, end_path, n_entries, n_paths, path_at, view
from sknetpop._core.runtime cimport below, pick, probability_at, select, spend


cdef class Insertions:
    """What the moves insert: uniform entries, and paths of geometric length."""

    def __init__(self, Space space not None, Stream stream not None):
        self.space = space
        self.stream = stream
        self.set_mean_length(space.min_length + 1)

    cpdef int set_mean_length(self, double mean) except -1:
        cdef double extra = max(mean - self.space.min_length, 0.25)
        cdef double ratio = extra / (extra + 1), weight = 1, total = 0
        cdef int n_lengths = self.space.max_length - self.space.min_length + 1
        self.length_law.clear()
        for _ in range(n_lengths):
            # The floor lets a path of any length be inserted, and therefore deleted.
            total += weight + 0.02 * (extra + 1) / n_lengths
            self.length_law.push_back(total)
            weight *= ratio
        return 0

    cdef vertex_t draw_entry(self, Path neighbours) noexcept nogil:
        """Draw an entry for a path that keeps the entries ``neighbours``, which may be none."""
        return below(self.stream, self.space.n_vertices)

    cdef double entry_probability(self, Path neighbours, vertex_t vertex) noexcept nogil:
        return 1.0 / self.space.n_vertices

    cdef int draw_path(self, vector[vertex_t]& entries) except -1 nogil:
        """Push the entries of a new path."""
        for _ in range(self.space.min_length + pick(self.stream, self.length_law)):
            entries.push_back(self.draw_entry(view(NULL, 0)))
        return 0

    cdef double log_path_probability(self, Path path) except? -1 nogil:
        cdef double total = 0
        cdef double product = probability_at(self.length_law, path.length - self.space.min_length)
        cdef int k
        for k in range(path.length):
            product *= self.entry_probability(view(NULL, 0), path.entries[k])
            if product < 1e-200:
                total += log(product)
                product = 1
        return total + log(product)


@cython.final
cdef class Moves:
    def __init__(self, Insertions insertions not None):
        self.space = insertions.space
        self.stream = insertions.stream
        self.insertions = insertions
        self.max_entry_edits = 2
        self.max_path_edits = 1

    cdef double edit_entries(self, Paths& current) except? -1 nogil:
        """Edit allocation: spread some insertions and deletions of entries over the paths."""
        cdef int size = n_paths(current), j
        cdef double log_ratio = 0
        spend(self.space.meter, 150 + 12 * size + n_entries(current))
        self.n_edits.assign(size, 0)
        for _ in range(1 + below(self.stream, self.max_entry_edits)):
            self.n_edits[below(self.stream, size)] += 1
        clear(self.proposal)
        self.origin.resize(size)
        for j in range(size):
            if self.n_edits[j] == 0:
                append(self.proposal, path_at(current, j))
                self.origin[j] = j
                continue
            log_ratio += self._edit_path(path_at(current, j), self.n_edits[j])
            if log_ratio == -INFINITY:
                break
            self.origin[j] = -1
        return log_ratio

    cdef double _edit_path(self, Path path, int n_edits) except? -1 nogil:
        cdef int n_deleted = below(self.stream, min(n_edits, path.length) + 1), n_copied = 0, k
        cdef int n_inserted = n_edits - n_deleted, length = path.length - n_deleted + n_inserted
        cdef vertex_t vertex
        if not self.space.min_length <= length <= self.space.max_length:
            return -INFINITY
        cdef double log_ratio = log((min(n_edits, path.length) + 1.0) / (min(n_edits, length) + 1))
        self.kept.clear()
        self.removed.clear()
        for k in range(path.length):
            if select(self.stream, n_deleted - <int> self.removed.size(), path.length - k):
                self.removed.push_back(path.entries[k])
            else:
                self.kept.push_back(path.entries[k])
        for k in range(n_deleted):
            log_ratio += log(self.insertions.entry_probability(as_path(self.kept), self.removed[k]))
        for k in range(length):
            if select(self.stream, n_inserted - (k - n_copied), length - k):
                vertex = self.insertions.draw_entry(as_path(self.kept))
                log_ratio -= log(self.insertions.entry_probability(as_path(self.kept), vertex))
            else:
                vertex = self.kept[n_copied]
                n_copied += 1
            self.proposal.entries.push_back(vertex)
        end_path(self.proposal)
        return log_ratio

    cdef double edit_paths(self, Paths& current) except? -1 nogil:
        """Path insertion and deletion: remove some whole paths and add others."""
        cdef int size = n_paths(current), n_edits = 1 + below(self.stream, self.max_path_edits)
        cdef int n_deleted = below(self.stream, min(n_edits, size) + 1), j, source = 0
        cdef int n_inserted = n_edits - n_deleted, new_size = size - n_deleted + n_inserted
        spend(self.space.meter, 150 + 15 * size + n_entries(current))
        if not 1 <= new_size <= self.space.max_paths:
            return -INFINITY
        cdef double log_ratio = log((min(n_edits, size) + 1.0) / (min(n_edits, new_size) + 1))
        self.n_edits.assign(size, 0)
        for j in range(size):
            if select(self.stream, n_deleted, size - j):
                n_deleted -= 1
                self.n_edits[j] = 1
                log_ratio += self.insertions.log_path_probability(path_at(current, j))
        clear(self.proposal)
        self.origin.resize(new_size)
        for j in range(new_size):
            if select(self.stream, n_inserted, new_size - j):
                n_inserted -= 1
                self.insertions.draw_path(self.proposal.entries)
                end_path(self.proposal)
                log_ratio -= self.insertions.log_path_probability(path_at(self.proposal, j))
                self.origin[j] = -1
                continue
            while self.n_edits[source]:
                source += 1
            append(self.proposal, path_at(current, source))
            self.origin[j] = source
            source += 1
        return log_ratio
