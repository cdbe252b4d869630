"""The bounded sample space, and the sums over it that depend on a mode only through its lengths.

A *variant* of a mode path keeps some of its entries (a subsequence for LCS, a subpath for LSP)
and adds others, and weighs exp(-gamma) for each entry lost or added. A *free* path is all added
entries, so it is treated as the variant of a path of length 0.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport from_coded, n_paths, path_at
from sknetpop._core.runtime cimport cumulate, log_add, spend
from sknetpop.distances._api cimport LSP, PathDistance

cdef enum:
    LENGTH, LOSS, CYCLE, FREE

cdef size_t MAX_STORED = 2_000_000
# All series here rise and then fall, so each ends this far, in logs, below its largest term.
cdef double NEGLIGIBLE = 45
# A smaller share of a sum may have lost terms to underflow.
cdef double LEAST_SHARE = 1e-250


cdef inline Law* find_law(GammaLaws* laws, int64_t kind, int64_t a, int64_t b) noexcept nogil:
    return &laws.by_key[(b << 34) | (a << 2) | kind]


cdef inline bint is_ready(Law* law, bint draws) noexcept nogil:
    return law.known and not (draws and law.cumulative.empty())


cdef inline int add_term(Law* law, double log_weight, double* top) except -1 nogil:
    """Add an outcome, and tell whether later ones can still matter."""
    law.cumulative.push_back(log_weight)
    top[0] = max(top[0], log_weight)
    return log_weight >= top[0] - NEGLIGIBLE


@cython.final
cdef class Space:
    """Observations within bounds, under one distance. It caches, so each thread has its own."""

    def __init__(
        self,
        bint ordered,
        PathDistance path_distance,
        int n_vertices,
        int min_length,
        int max_length,
        int max_paths,
        Meter meter not None,
    ):
        if n_vertices < 1 or max_paths < 1 or not 1 <= min_length <= max_length:
            raise ValueError("The sample space is empty.")
        self.ordered = ordered
        self.path_distance = path_distance
        self.n_vertices = n_vertices
        self.min_length = min_length
        self.max_length = max_length
        self.max_paths = max_paths
        self.meter = meter
        self.log_vertices = log(n_vertices)
        self.supersequence_rows.resize(max_length + 1)
        self.log_factorial.push_back(0)
        cdef int n
        for n in range(1, max(max_length, max_paths) + 1):
            self.log_factorial.push_back(self.log_factorial.back() + log(n))

    cdef bint contains(self, Paths& paths) noexcept nogil:
        cdef int j
        for j in range(n_paths(paths)):
            if not self.min_length <= path_at(paths, j).length <= self.max_length:
                return False
        return 1 <= n_paths(paths) <= self.max_paths

    cdef Paths member(self, object coded) except *:
        """Convert a coded observation, which must lie in the space."""
        cdef Paths paths = from_coded(coded)
        if not self.contains(paths) or not all(
            [0 <= vertex < self.n_vertices for vertex in paths.entries]
        ):
            raise ValueError("The observation lies outside the sample space.")
        return paths

    cdef double log_binomial(self, int n, int k) noexcept nogil:
        return self.log_factorial[n] - self.log_factorial[k] - self.log_factorial[n - k]

    cdef void trim(self) noexcept nogil:
        """Empty the cache if it has grown large. No pointer into it may be in use."""
        if self.n_stored > MAX_STORED:
            self.laws_by_gamma.clear()
            self.n_stored = 0

    cdef GammaLaws* laws_at(self, double gamma) except NULL nogil:
        cdef GammaLaws* laws = &self.laws_by_gamma[gamma]
        laws.gamma = gamma
        return laws

    cdef Supersequences* supersequences(self, int n_kept, int n_added) except NULL nogil:
        """Count the paths that hold a subsequence. The count is the same whatever its entries.

        Matched greedily from the left, it is either complete before the last entry, which is then
        arbitrary, or ends there, and each entry passed over differs from the one awaited.
        """
        cdef Supersequences* row = &self.supersequence_rows[n_kept]
        cdef double tight, total
        cdef int added
        if row.log_count.empty():
            row.log_count.push_back(0)
            row.tight_share.push_back(1)
        for added in range(<int> row.log_count.size(), n_added + 1):
            tight = -INFINITY
            if n_kept > 0 and self.n_vertices > 1:
                tight = self.log_binomial(n_kept + added - 1, added)
                tight += added * log(self.n_vertices - 1)
            total = log_add(row.log_count.back() + self.log_vertices, tight)
            row.log_count.push_back(total)
            row.tight_share.push_back(exp(tight - total))
        return row

    cdef Law* length_law(self, GammaLaws* laws, int n_kept, bint draws) except NULL nogil:
        """Weigh the paths built around ``n_kept`` entries, by length from the shortest allowed."""
        cdef Law* law = find_law(laws, LENGTH, n_kept, 0)
        cdef double top = -INFINITY, log_count
        cdef int added
        if is_ready(law, draws):
            return law
        for added in range(max(0, self.min_length - n_kept), self.max_length - n_kept + 1):
            if self.path_distance == LSP and n_kept > 1:
                log_count = log(added + 1) + added * self.log_vertices
            else:
                log_count = self.supersequences(n_kept, added).log_count[added]
            if not add_term(law, log_count - laws.gamma * added, &top):
                break
        return self._finish(law, draws)

    cdef Law* loss_law(self, GammaLaws* laws, int length, bint draws) except NULL nogil:
        """Weigh the variants of a path by the number of entries lost, which is never all."""
        cdef Law* law = find_law(laws, LOSS, length, 0)
        cdef double top = -INFINITY, log_weight
        cdef int lost
        if is_ready(law, draws):
            return law
        for lost in range(max(length, 1)):
            log_weight = (
                log(lost + 1) if self.path_distance == LSP else self.log_binomial(length, lost)
            )
            log_weight += self.length_law(laws, length - lost, False).log_total - laws.gamma * lost
            if not add_term(law, log_weight, &top):
                break
        return self._finish(law, draws)

    cdef Law* cycle_law(self, GammaLaws* laws, int length, int count, bint draws) except NULL nogil:
        """Weigh the multisets of ``count`` variants by Newton's identity, times ``count``.

        Outcome j is the term in which one variant stands j + 1 times, and so weighs as one does
        at j + 1 times gamma.
        """
        cdef Law* law = find_law(laws, CYCLE, length, count)
        cdef int repeats
        if is_ready(law, draws):
            return law
        cdef Multisets* known = self._multisets(laws, length, count)
        for repeats in range(1, count + 1):
            law.cumulative.push_back(known.repeated[repeats] + known.totals[count - repeats])
        return self._finish(law, draws)

    cdef Multisets* _multisets(self, GammaLaws* laws, int length, int count) except NULL nogil:
        """Extend the totals of ``cycle_law`` up to ``count``."""
        cdef Multisets* known = &laws.by_length[length]
        cdef double top, total, term
        cdef int size, repeats
        if known.totals.empty():
            known.totals.push_back(0)
            known.repeated.push_back(0)
        for size in range(<int> known.totals.size(), count + 1):
            if size * laws.gamma < NEGLIGIBLE + self.log_vertices + log(length + 2):
                term = self.loss_law(self.laws_at(size * laws.gamma), length, False).log_total
            else:  # Only the variants with the fewest edits count.
                term = 0 if length else self.min_length * (self.log_vertices - size * laws.gamma)
            known.repeated.resize(size + 1, term)
            top, total = -INFINITY, 0
            for repeats in range(1, size + 1):
                top = max(top, known.repeated[repeats] + known.totals[size - repeats])
            for repeats in range(1, size + 1):
                term = known.repeated[repeats] + known.totals[size - repeats] - top
                if term > -NEGLIGIBLE:
                    total += exp(term)
            known.totals.push_back(top + log(total / size))
            self.n_stored += 2
            spend(self.meter, 100 + 10 * size)
        return known

    cdef double log_variants(self, GammaLaws* laws, int length, int count) except? -1 nogil:
        """Return the log weight of all sequences, or multisets, of ``count`` variants."""
        if count == 0:
            return 0
        if self.ordered or count == 1:
            return count * self.loss_law(laws, length, False).log_total
        return self._multisets(laws, length, count).totals[count]

    cdef Law* free_law(self, GammaLaws* laws, int n_kept, bint draws) except NULL nogil:
        """Weigh the ways to add free paths to ``n_kept`` variants, by how many are added."""
        cdef Law* law = find_law(laws, FREE, n_kept, 0)
        cdef double top = -INFINITY, log_weight
        cdef int n_free
        cdef Law* longest
        cdef double share
        if is_ready(law, draws):
            return law
        if not self.ordered and not draws and n_kept > 1:
            # The terms are those for one variant, of which fewer are allowed.
            longest = self.free_law(laws, 1, True)
            n_free = min(self.max_paths - n_kept, <int> longest.cumulative.size() - 1)
            share = longest.cumulative[n_free] / longest.cumulative.back()
            if share > LEAST_SHARE:
                law.log_total, law.known = longest.log_total + log(share), True
                self.n_stored += 16
                return law
        for n_free in range(self.max_paths - n_kept + 1):
            log_weight = self.log_variants(laws, 0, n_free) if n_kept + n_free else -INFINITY
            if self.ordered:
                log_weight += self.log_binomial(n_kept + n_free, n_free)
            if not add_term(law, log_weight, &top):
                break
        return self._finish(law, draws)

    cdef Law* _finish(self, Law* law, bint draws) except NULL nogil:
        cdef size_t n_terms = law.cumulative.size()
        cdef vector[double] nothing
        law.log_total = cumulate(law.cumulative)
        law.known = True
        if not draws:
            law.cumulative.swap(nothing)
        self.n_stored += 16 + law.cumulative.size()
        spend(self.meter, 100 + 40 * n_terms)
        return law
