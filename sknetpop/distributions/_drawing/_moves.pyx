"""Two Metropolis-Hastings moves on a sequence of paths: one edits entries, and one whole paths.

They are those of Bolt, Lunagomez and Nemeth, "Modelling Populations of Interaction Networks via
Distance Metrics", sections S3.3 and S3.4. Both treat all positions alike, so they also serve for
multisets, whatever order the paths are kept in.
"""

cimport cython
from libc.math cimport INFINITY, log

from sknetpop._core.flat cimport append, as_path, clear, end_path, n_entries, n_paths, path_at, view
from sknetpop._core.runtime cimport below, pick, probability_at, select, spend

# Inserted paths exceed the shortest length by at least this on average, so their lengths vary.
cdef double MIN_MEAN_EXCESS = 0.25
# The weight of a uniform law of lengths, beside 1 for the geometric law. It lets a path of any
# length be inserted, and therefore lets one be deleted.
cdef double UNIFORM_LENGTH_WEIGHT = 0.02
# A product of probabilities is moved into a sum of logs below this value, before it can underflow.
cdef double MIN_PRODUCT = 1e-200


cdef class Insertions:
    """The law of what the moves insert: uniform entries, and paths of about geometric length.

    A subclass can override the ``cdef`` methods to propose what the data suggest.
    """

    def __init__(self, SampleSpace space not None, Stream stream not None):
        self.space = space
        self.stream = stream
        self.set_mean_length(space.min_length + 1)

    cpdef int set_mean_length(self, double mean) except -1:
        """Set the mean of the geometric law of an inserted path's length."""
        cdef int n_lengths = self.space.max_length - self.space.min_length + 1
        cdef double mean_excess = max(mean - self.space.min_length, MIN_MEAN_EXCESS)
        cdef double ratio = mean_excess / (mean_excess + 1)
        # The geometric weights 1, ratio, ratio ** 2, ... sum to mean_excess + 1.
        cdef double uniform_weight = UNIFORM_LENGTH_WEIGHT * (mean_excess + 1) / n_lengths
        cdef double geometric_weight = 1
        cdef double total = 0
        self.length_law.clear()
        for _ in range(n_lengths):
            total += geometric_weight + uniform_weight
            self.length_law.push_back(total)
            geometric_weight *= ratio
        return 0

    cdef vertex_t draw_entry(self, Path neighbours) noexcept nogil:
        """Draw an entry for a path that keeps the entries ``neighbours``, which may be none."""
        return below(self.stream, self.space.n_vertices)

    cdef double entry_probability(self, Path neighbours, vertex_t vertex) noexcept nogil:
        """Return the probability that ``draw_entry`` gives ``vertex``."""
        return 1.0 / self.space.n_vertices

    cdef int draw_path(self, vector[vertex_t]& entries) except -1 nogil:
        """Draw a new path, and append its entries to ``entries``."""
        cdef int length = self.space.min_length + pick(self.stream, self.length_law)
        for _ in range(length):
            entries.push_back(self.draw_entry(view(NULL, 0)))
        return 0

    cdef double log_path_probability(self, Path path) except? -1 nogil:
        """Return the log probability that ``draw_path`` gives ``path``."""
        cdef double log_earlier = 0
        cdef double product = probability_at(self.length_law, path.length - self.space.min_length)
        cdef int k
        for k in range(path.length):
            product *= self.entry_probability(view(NULL, 0), path.entries[k])
            if product < MIN_PRODUCT:
                log_earlier += log(product)
                product = 1
        return log_earlier + log(product)


@cython.final
cdef class Moves:
    """Proposes changes to an observation.

    Each move sets ``proposal`` and ``origin``. It returns the log of the Hastings ratio, which is
    the probability of the reverse proposal over that of the forward one. A proposal outside the
    bounds is left unfinished, and gives minus infinity.
    """

    def __init__(self, Insertions insertions not None):
        self.space = insertions.space
        self.stream = insertions.stream
        self.insertions = insertions
        self.max_entry_edits = 2
        self.max_path_edits = 1

    cdef double edit_entries(self, Paths& current) except? -1 nogil:
        """The edit allocation move: spread insertions and deletions of entries over the paths."""
        cdef int size = n_paths(current)
        cdef double log_ratio = 0
        cdef int n_edits, j
        spend(self.space.meter, 150 + 12 * size + n_entries(current))
        n_edits = 1 + below(self.stream, self.max_entry_edits)
        self.edits_by_path.assign(size, 0)
        for _ in range(n_edits):
            self.edits_by_path[below(self.stream, size)] += 1

        clear(self.proposal)
        self.origin.resize(size)
        for j in range(size):
            if self.edits_by_path[j] == 0:
                append(self.proposal, path_at(current, j))
                self.origin[j] = j
            else:
                log_ratio += self._edit_path(path_at(current, j), self.edits_by_path[j])
                if log_ratio == -INFINITY:
                    break
                self.origin[j] = -1
        return log_ratio

    cdef double _edit_path(self, Path path, int n_edits) except? -1 nogil:
        """Append an edited path to the proposal, and return its term of the log Hastings ratio."""
        cdef int n_deleted = below(self.stream, min(n_edits, path.length) + 1)
        cdef int n_inserted = n_edits - n_deleted
        cdef int length = path.length - n_deleted + n_inserted
        cdef int n_copied = 0
        cdef int k
        cdef double log_ratio
        cdef vertex_t vertex
        cdef Path kept
        if not self.space.min_length <= length <= self.space.max_length:
            return -INFINITY
        # The number of deletions is uniform, over a range that differs in the reverse move.
        log_ratio = log((min(n_edits, path.length) + 1.0) / (min(n_edits, length) + 1))

        self.kept_entries.clear()
        self.deleted_entries.clear()
        for k in range(path.length):
            if select(self.stream, n_deleted - <int> self.deleted_entries.size(), path.length - k):
                self.deleted_entries.push_back(path.entries[k])
            else:
                self.kept_entries.push_back(path.entries[k])
        kept = as_path(self.kept_entries)
        # The reverse move would have to insert the deleted entries.
        for vertex in self.deleted_entries:
            log_ratio += log(self.insertions.entry_probability(kept, vertex))

        for k in range(length):
            if select(self.stream, n_inserted - (k - n_copied), length - k):
                vertex = self.insertions.draw_entry(kept)
                log_ratio -= log(self.insertions.entry_probability(kept, vertex))
            else:
                vertex = kept.entries[n_copied]
                n_copied += 1
            self.proposal.entries.push_back(vertex)
        end_path(self.proposal)
        return log_ratio

    cdef double edit_paths(self, Paths& current) except? -1 nogil:
        """The path insertion and deletion move: remove some whole paths and add others."""
        cdef int size = n_paths(current)
        cdef int n_edits = 1 + below(self.stream, self.max_path_edits)
        cdef int n_to_delete = below(self.stream, min(n_edits, size) + 1)
        cdef int n_to_insert = n_edits - n_to_delete
        cdef int new_size = size - n_to_delete + n_to_insert
        cdef int next_original = 0
        cdef int j
        cdef double log_ratio
        spend(self.space.meter, 150 + 15 * size + n_entries(current))
        if not 1 <= new_size <= self.space.max_paths:
            return -INFINITY
        # The number of deletions is uniform, over a range that differs in the reverse move.
        log_ratio = log((min(n_edits, size) + 1.0) / (min(n_edits, new_size) + 1))

        self.is_deleted.assign(size, False)
        for j in range(size):
            if select(self.stream, n_to_delete, size - j):
                n_to_delete -= 1
                self.is_deleted[j] = True
                log_ratio += self.insertions.log_path_probability(path_at(current, j))

        clear(self.proposal)
        self.origin.resize(new_size)
        for j in range(new_size):
            if select(self.stream, n_to_insert, new_size - j):
                n_to_insert -= 1
                self.insertions.draw_path(self.proposal.entries)
                end_path(self.proposal)
                log_ratio -= self.insertions.log_path_probability(path_at(self.proposal, j))
                self.origin[j] = -1
            else:
                while self.is_deleted[next_original]:
                    next_original += 1
                append(self.proposal, path_at(current, next_original))
                self.origin[j] = next_original
                next_original += 1
        return log_ratio
