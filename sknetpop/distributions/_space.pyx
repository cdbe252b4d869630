"""The bounded sample space, and the sums over it that depend only on the lengths of a mode's paths.

The sums are the building blocks of the envelope in ``_drawing/_envelope.pyx``. They use two terms.

- A *variant* of a path of the mode keeps some of its entries and adds others. The kept entries are
  a subsequence under LCS, and a subpath under LSP. A variant has a factor exp(-gamma) in its weight
  for each entry that is lost or added.
- A *free* path has only added entries, so it is treated as a variant of a path of length 0.

Throughout this subpackage, the numbers passed to ``spend`` are rough running times in nanoseconds.
Budgets are counted in them, so changing one can change seeded results.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport from_coded, n_paths, path_at
from sknetpop._core.runtime cimport cumulate, log_add, spend
from sknetpop.distances._api cimport LSP, PathDistance

cdef enum:
    # The kinds of law in the cache.
    LENGTH_LAW
    LOSS_LAW
    CYCLE_LAW
    FREE_PATH_LAW

cdef enum:
    # The cache is emptied when it passes this many doubles, which is 16 MB.
    MAX_CACHE_SIZE = 2_000_000
    # The memory that a cached law takes apart from its running sums, in doubles.
    LAW_OVERHEAD = 16

# A partial sum that is a smaller share of its total may have lost terms to underflow.
cdef double MIN_RELIABLE_SHARE = 1e-250


cdef inline CountLaw* find_law(
    LawsAtGamma* laws, int64_t kind, int64_t first, int64_t second
) noexcept nogil:
    """Return the cached law with these two arguments, or a new one that is not yet known."""
    # The key has 2 bits for the kind, 32 for the first argument, and the rest for the second.
    return &laws.by_key[(second << 34) | (first << 2) | kind]


cdef inline bint is_ready(CountLaw* law, bint for_drawing) noexcept nogil:
    if for_drawing and law.cumulative.empty():
        return False
    return law.is_known


cdef inline int add_outcome(CountLaw* law, double log_weight, double* largest) except -1 nogil:
    """Append the log weight of the next count, and tell whether later counts can still matter.

    Every series in this module rises and then falls, so it can end at its first negligible term.
    """
    law.cumulative.push_back(log_weight)
    largest[0] = max(largest[0], log_weight)
    return log_weight >= largest[0] - NEGLIGIBLE_LOG_RATIO


cdef double log_newton_step(MultisetWeights* weights, int size) noexcept nogil:
    """Return the log total h[size] of the multisets of one size, from those of smaller sizes.

    With p for the power sums, Newton's identity is size * h[size] = sum_k p[k] * h[size - k].
    """
    cdef double largest = -INFINITY
    cdef double total = 0
    cdef double log_term
    cdef int k
    for k in range(1, size + 1):
        largest = max(largest, weights.log_power_sums[k] + weights.log_totals[size - k])
    for k in range(1, size + 1):
        log_term = weights.log_power_sums[k] + weights.log_totals[size - k] - largest
        if log_term > -NEGLIGIBLE_LOG_RATIO:
            total += exp(log_term)
    return largest + log(total / size)


@cython.final
cdef class SampleSpace:
    """All observations within given bounds, under one distance.

    It caches its sums, so threads must not share one. A method that returns a ``CountLaw`` always
    sets its total, and sets its running sums too if ``for_drawing`` is true.
    """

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
        cdef int n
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
        self.supersequences_by_length.resize(max_length + 1)
        self.log_factorial.push_back(0)
        for n in range(1, max(max_length, max_paths) + 1):
            self.log_factorial.push_back(self.log_factorial.back() + log(n))

    cdef bint contains(self, Paths& paths) noexcept nogil:
        """Tell whether the number of paths and their lengths are within the bounds."""
        cdef int j
        for j in range(n_paths(paths)):
            if not self.min_length <= path_at(paths, j).length <= self.max_length:
                return False
        return 1 <= n_paths(paths) <= self.max_paths

    cdef Paths member(self, object coded) except *:
        """Convert a coded observation, and raise unless it lies in the space."""
        cdef Paths paths = from_coded(coded)
        has_known_vertices = all([0 <= vertex < self.n_vertices for vertex in paths.entries])
        if not (has_known_vertices and self.contains(paths)):
            raise ValueError("The observation lies outside the sample space.")
        return paths

    cdef double log_binomial(self, int n, int k) noexcept nogil:
        return self.log_factorial[n] - self.log_factorial[k] - self.log_factorial[n - k]

    cdef void trim_cache(self) noexcept nogil:
        """Empty the cache if it has grown large. The caller must hold no pointer into it."""
        if self.cache_size > MAX_CACHE_SIZE:
            self.laws_by_gamma.clear()
            self.cache_size = 0

    cdef LawsAtGamma* laws_at(self, double gamma) except NULL nogil:
        """Return the part of the cache for ``gamma``, which the other methods take."""
        cdef LawsAtGamma* laws = &self.laws_by_gamma[gamma]
        laws.gamma = gamma
        return laws

    cdef SupersequenceCounts* count_supersequences(self, int n_kept, int n_added) except NULL nogil:
        """Count the paths with a given subsequence of ``n_kept`` entries and ``n_added`` others.

        The result also holds the counts for fewer added entries.

        The count does not depend on the entries of the subsequence. Match it greedily from the
        left. Either it is complete before the path's last entry, which is then any of V vertices.
        Or it needs the last entry, and then each added entry is one of the V - 1 vertices that
        differ from the next entry of the subsequence.
        """
        cdef SupersequenceCounts* counts = &self.supersequences_by_length[n_kept]
        cdef double log_needing_last, log_count
        cdef int added
        if counts.log_count.empty():
            counts.log_count.push_back(0)
            counts.share_needing_last.push_back(1)
        for added in range(<int> counts.log_count.size(), n_added + 1):
            log_needing_last = -INFINITY
            if n_kept > 0 and self.n_vertices > 1:
                log_needing_last = self.log_binomial(n_kept + added - 1, added)
                log_needing_last += added * log(self.n_vertices - 1)
            log_count = log_add(counts.log_count.back() + self.log_vertices, log_needing_last)
            counts.log_count.push_back(log_count)
            counts.share_needing_last.push_back(exp(log_needing_last - log_count))
        return counts

    cdef CountLaw* length_law(
        self, LawsAtGamma* laws, int n_kept, bint for_drawing
    ) except NULL nogil:
        """Return the law of the length of a variant that keeps ``n_kept`` given entries.

        The count 0 stands for the shortest length that is possible.
        """
        cdef CountLaw* law = find_law(laws, LENGTH_LAW, n_kept, 0)
        cdef double largest = -INFINITY
        cdef double log_count
        cdef int n_added
        if is_ready(law, for_drawing):
            return law
        for n_added in range(max(0, self.min_length - n_kept), self.max_length - n_kept + 1):
            if self.path_distance == LSP and n_kept > 1:
                # The kept entries form one block, which can start at n_added + 1 positions.
                log_count = log(n_added + 1) + n_added * self.log_vertices
            else:
                log_count = self.count_supersequences(n_kept, n_added).log_count[n_added]
            if not add_outcome(law, log_count - laws.gamma * n_added, &largest):
                break
        return self._finish(law, for_drawing)

    cdef CountLaw* loss_law(
        self, LawsAtGamma* laws, int length, bint for_drawing
    ) except NULL nogil:
        """Return the law of how many entries a variant loses. It keeps one, unless it is free."""
        cdef CountLaw* law = find_law(laws, LOSS_LAW, length, 0)
        cdef double largest = -INFINITY
        cdef double log_weight, log_completions
        cdef int n_lost
        if is_ready(law, for_drawing):
            return law
        for n_lost in range(max(length, 1)):
            # Count the ways to choose the kept entries.
            if self.path_distance == LSP:
                log_weight = log(n_lost + 1)
            else:
                log_weight = self.log_binomial(length, n_lost)
            log_completions = self.length_law(laws, length - n_lost, for_drawing=False).log_total
            log_weight += log_completions - laws.gamma * n_lost
            if not add_outcome(law, log_weight, &largest):
                break
        return self._finish(law, for_drawing)

    cdef CountLaw* cycle_law(self, LawsAtGamma* laws, int length, int count) except NULL nogil:
        """Return the law of a cycle's length, less 1, for drawing a multiset of ``count`` variants.

        Its weights are the terms of Newton's identity. In term k, one variant is repeated k times,
        and the other ``count - k`` form any multiset.
        """
        cdef CountLaw* law = find_law(laws, CYCLE_LAW, length, count)
        cdef MultisetWeights* weights
        cdef int k
        if is_ready(law, for_drawing=True):
            return law
        weights = self._weigh_multisets(laws, length, count)
        for k in range(1, count + 1):
            law.cumulative.push_back(weights.log_power_sums[k] + weights.log_totals[count - k])
        return self._finish(law, for_drawing=True)

    cdef double log_variant_total(self, LawsAtGamma* laws, int length, int count) except? -1 nogil:
        """Return the log weight of all sequences, or multisets, of ``count`` variants of a path."""
        if count == 0:
            return 0
        if self.ordered or count == 1:
            return count * self.loss_law(laws, length, for_drawing=False).log_total
        return self._weigh_multisets(laws, length, count).log_totals[count]

    cdef CountLaw* free_path_law(
        self, LawsAtGamma* laws, int n_kept, bint for_drawing
    ) except NULL nogil:
        """Return the law of how many free paths are added to ``n_kept`` variants."""
        cdef CountLaw* law = find_law(laws, FREE_PATH_LAW, n_kept, 0)
        cdef CountLaw* after_one
        cdef double largest = -INFINITY
        cdef double log_weight, share
        cdef int n_free
        if is_ready(law, for_drawing):
            return law

        if not self.ordered and not for_drawing and n_kept > 1:
            # In a multiset, n_kept only limits the number of free paths. So the total is a
            # partial sum of the law for n_kept = 1.
            after_one = self.free_path_law(laws, 1, for_drawing=True)
            n_free = min(self.max_paths - n_kept, <int> after_one.cumulative.size() - 1)
            share = after_one.cumulative[n_free] / after_one.cumulative.back()
            if share > MIN_RELIABLE_SHARE:
                law.log_total = after_one.log_total + log(share)
                law.is_known = True
                self.cache_size += LAW_OVERHEAD
                return law

        for n_free in range(self.max_paths - n_kept + 1):
            if n_kept + n_free == 0:
                log_weight = -INFINITY  # An observation has at least one path.
            else:
                log_weight = self.log_variant_total(laws, 0, n_free)
            if self.ordered:
                # Count the ways to interleave the free paths with the variants.
                log_weight += self.log_binomial(n_kept + n_free, n_free)
            if not add_outcome(law, log_weight, &largest):
                break
        return self._finish(law, for_drawing)

    cdef MultisetWeights* _weigh_multisets(
        self, LawsAtGamma* laws, int length, int count
    ) except NULL nogil:
        """Return the weights of the multisets of a path's variants, for sizes up to ``count``."""
        cdef MultisetWeights* weights = &laws.multisets_by_length[length]
        cdef double log_power_sum
        cdef int size
        if weights.log_totals.empty():
            weights.log_totals.push_back(0)
            weights.log_power_sums.push_back(0)
        for size in range(<int> weights.log_totals.size(), count + 1):
            log_power_sum = self._log_power_sum(laws.gamma, length, size)
            weights.log_power_sums.resize(size + 1, log_power_sum)
            weights.log_totals.push_back(log_newton_step(weights, size))
            self.cache_size += 2
            spend(self.meter, 100 + 10 * size)
        return weights

    cdef double _log_power_sum(self, double gamma, int length, int power) except? -1 nogil:
        """Return the log of the sum, over a path's variants, of their weights to a power.

        Raising a weight to a power is the same as multiplying gamma by it.
        """
        cdef double scaled_gamma = power * gamma
        if scaled_gamma < NEGLIGIBLE_LOG_RATIO + self.log_vertices + log(length + 2):
            return self.loss_law(self.laws_at(scaled_gamma), length, for_drawing=False).log_total
        # Any further edit is negligible. What remains is the path itself, or all the shortest
        # free paths.
        if length > 0:
            return 0
        return self.min_length * (self.log_vertices - scaled_gamma)

    cdef CountLaw* _finish(self, CountLaw* law, bint for_drawing) except NULL nogil:
        """Turn the log weights in ``law.cumulative`` into running sums, and set the total."""
        cdef size_t n_terms = law.cumulative.size()
        cdef vector[double] empty
        law.log_total = cumulate(law.cumulative)
        law.is_known = True
        if not for_drawing:
            law.cumulative.swap(empty)  # Unlike clear(), this frees the memory.
        self.cache_size += LAW_OVERHEAD + law.cumulative.size()
        spend(self.meter, 100 + 40 * n_terms)
        return law
