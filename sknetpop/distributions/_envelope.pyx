"""A law that bounds the model from above, has a known total, and can be drawn from directly.

It drops each mode path or replaces it by a variant, and adds free paths. A draw is an observation
with an *explanation*: which mode path each path came from, and which entries it kept. It weighs
exp(-gamma * nominal distance), and the cheapest explanations have the true distance. So the model
is the envelope with all but one of each observation's explanations struck out, and
Z = total * E[weight], where the weights of an observation's cheapest explanations sum to 1.

At small gamma long paths match the mode by chance in very many ways. There a second envelope is
tighter: it has free paths only, and bounds the overlap by the size of the mode.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport (
    append, as_path, clear, group_paths, n_entries, n_paths, path_at, view,
)
from sknetpop._core.runtime cimport below, cumulate, pick, select, spend, uniform
from sknetpop.distances._api cimport LSP, OverlapTable, find_common
from sknetpop.distributions._space cimport Supersequences

cdef enum:
    NOTHING, GROUPS, WHOLE_MODE

cdef enum:
    FREE = -1


@cython.final
cdef class Envelope:
    """Use ``load``, then ``log_total`` or ``tightest``, then ``draw`` and ``weigh`` in turn."""

    def __init__(self, Space space not None, Stream stream not None):
        self.space = space
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)
        self.ties = TieBreaker(stream, space.meter)

    cdef int load(self, Paths& mode) except -1 nogil:
        self.mode = mode
        if self.space.ordered:
            self.groups = mode
            self.copies.assign(n_paths(mode), 1)
        else:
            group_paths(mode, self.groups, self.copies)
        if self.tail_weights.size() <= self.copies.size():
            self.group_weights.resize(self.copies.size())
            self.tail_weights.resize(self.copies.size() + 1)
        self.bank_holds = NOTHING
        return 0

    cdef double log_total(self, double gamma, bint tracks_mode) except? -1 nogil:
        """Set the law, and return the log of its total weight, which is at least log Z."""
        cdef int n_groups = n_paths(self.groups), size = n_paths(self.mode), g, k, rest, length
        cdef double log_scale = 0, log_price = 0, top, total
        cdef vector[double]* weights
        cdef double* tail
        cdef double* later
        self.space.trim()
        cdef GammaLaws* laws = self.space.laws_at(gamma)
        self.gamma = gamma
        self.tracks_mode = tracks_mode
        if not tracks_mode:
            return self.space.free_law(laws, 0, False).log_total + gamma * n_entries(self.mode)

        # A kept path takes a place from the free ones. Charging that keeps the products in range.
        if size > 1:
            log_price = self.space.free_law(laws, size // 2, False).log_total
            log_price -= self.space.free_law(laws, size // 2 + 1, False).log_total

        # tail_weights[g][k]: the weight of keeping k paths from groups g, g + 1, ...
        self.tail_weights[n_groups].assign(1, 1.0)
        for g in range(n_groups - 1, -1, -1):
            length = path_at(self.groups, g).length
            weights = &self.group_weights[g]
            weights.resize(self.copies[g] + 1)
            top, total = -INFINITY, 0
            for k in range(self.copies[g] + 1):
                weights[0][k] = self.space.log_variants(laws, length, k) - k * log_price
                weights[0][k] -= gamma * length * (self.copies[g] - k)
                top = max(top, weights[0][k])
            for k in range(self.copies[g] + 1):
                weights[0][k] = exp(weights[0][k] - top)
                total += weights[0][k]
            log_scale += top + log(total)
            self.tail_weights[g].assign(self.tail_weights[g + 1].size() + self.copies[g], 0)
            tail, later = self.tail_weights[g].data(), self.tail_weights[g + 1].data()
            for k in range(self.copies[g] + 1):
                weights[0][k] /= total
                for rest in range(<int> self.tail_weights[g + 1].size()):
                    tail[k + rest] += weights[0][k] * later[rest]

        self.kept_law.resize(size + 1)
        for k in range(size + 1):
            self.kept_law[k] = -INFINITY
            if self.tail_weights[0][k] > 0:
                self.kept_law[k] = log(self.tail_weights[0][k]) + k * log_price
                self.kept_law[k] += self.space.free_law(laws, k, False).log_total
        spend(self.space.meter, size * (120.0 + size))
        return log_scale + cumulate(self.kept_law)

    cdef double tightest(self, double gamma) except? -1 nogil:
        """Set the envelope with the smaller total, and return the log of that."""
        cdef double blind = self.log_total(gamma, False), tracking = self.log_total(gamma, True)
        self.tracks_mode = tracking <= blind
        return min(tracking, blind)

    cdef int draw(self) except -1 nogil:
        cdef GammaLaws* laws = self.space.laws_at(self.gamma)
        cdef int n_kept = self._choose_counts(), g
        cdef int n_free = pick(self.stream, self.space.free_law(laws, n_kept, True).cumulative)
        clear(self.drawn)
        self.source.clear()
        self.canonical = True
        self.nominal_distance = n_entries(self.mode) * (1 if self.tracks_mode else -1)
        if self.space.ordered:
            g = 0
            while n_kept + n_free > 0:
                if select(self.stream, n_free, n_kept + n_free):
                    self._add_variant(laws, FREE, 1)
                    n_free -= 1
                    continue
                while self.n_variants[g] == 0:
                    g += 1
                self._add_variant(laws, g, 1)
                g += 1
                n_kept -= 1
        else:
            for g in range(n_paths(self.groups)):
                self._add_multiset(laws, g, self.n_variants[g])
            self._add_multiset(laws, FREE, n_free)
        return spend(self.space.meter, 100 + 90 * n_paths(self.drawn) + 10 * n_entries(self.drawn))

    cdef double weigh(self, bint bounded) except -1 nogil:
        """Return the weight of the last draw. If it is positive, ``distance`` is set.

        With ``bounded`` it is at most 1. Otherwise it has the same mean and a smaller variance.
        """
        cdef OverlapTable table
        cdef int holds = GROUPS if self.tracks_mode else WHOLE_MODE
        if not self.canonical:
            return 0
        if self.bank_holds != holds:
            self.bank.load((&self.groups if self.tracks_mode else &self.mode)[0])
            self.bank_holds = holds
        self.bank.tabulate(self.drawn, &table)
        if not self.tracks_mode:
            self.distance = n_entries(self.drawn) + n_entries(self.mode)
            self.distance -= 2 * self.matcher.total(table)
            return exp(self.gamma * (self.nominal_distance - self.distance))
        self.distance = self.nominal_distance
        if self.space.ordered:
            return self.ties.monotone_weight(table, self.source)
        return self.ties.unordered_weight(table, self.source, self.copies, self.drawn, bounded)

    cdef int attempt(self) except -1 nogil:
        """Draw once, and tell whether ``drawn`` now holds an exact draw from the model."""
        self.draw()
        cdef double weight = self.weigh(True)
        return uniform(self.stream) < weight

    cdef int _choose_counts(self) except -1 nogil:
        """Draw how many paths of each group are kept, and return their sum."""
        cdef int total, left, g, k, n_later
        cdef double target, weight
        self.n_variants.assign(n_paths(self.groups), 0)
        if not self.tracks_mode:
            return 0
        total = left = pick(self.stream, self.kept_law)
        for g in range(n_paths(self.groups)):
            n_later = <int> self.tail_weights[g + 1].size() - 1
            target = uniform(self.stream) * self.tail_weights[g][left]
            for k in range(min(left, self.copies[g]), max(0, left - n_later) - 1, -1):
                weight = self.group_weights[g][k] * self.tail_weights[g + 1][left - k]
                if weight > 0:
                    self.n_variants[g] = k
                target -= weight
                if target < 0:
                    break
            left -= self.n_variants[g]
        return total - left

    cdef int _add_multiset(self, GammaLaws* laws, int group, int count) except -1 nogil:
        """Draw a multiset of variants as the cycles of a permutation, by Polya's construction."""
        cdef int length = 0 if group == FREE else path_at(self.groups, group).length, repeats
        while count > 0:
            repeats = 1
            if count > 1:
                repeats += pick(
                    self.stream, self.space.cycle_law(laws, length, count, True).cumulative
                )
            self._add_variant(
                laws if repeats == 1 else self.space.laws_at(repeats * laws.gamma), group, repeats
            )
            count -= repeats
        return 0

    cdef int _add_variant(self, GammaLaws* laws, int group, int repeats) except -1 nogil:
        cdef Path original = view(NULL, 0) if group == FREE else path_at(self.groups, group)
        cdef int n_kept = original.length, length, start, k
        if original.length > 1:
            n_kept -= pick(self.stream, self.space.loss_law(laws, original.length, True).cumulative)
        length = max(n_kept, self.space.min_length)
        length += pick(self.stream, self.space.length_law(laws, n_kept, True).cumulative)

        self.kept_at.clear()
        if self.space.path_distance == LSP or n_kept == original.length:
            start = 0
            if n_kept < original.length:
                start = below(self.stream, original.length - n_kept + 1)
            for k in range(n_kept):
                self.kept_at.push_back(start + k)
        else:
            for k in range(original.length):
                if select(self.stream, n_kept - <int> self.kept_at.size(), original.length - k):
                    self.kept_at.push_back(k)
        start = self._embed(original, length)

        # Of the ways in which the two paths share this much, only the one that find_common
        # reports counts. A whole subsequence can be shared in no other way.
        if self.canonical and (n_kept < original.length or (start >= 0 and length > n_kept)):
            find_common(original, as_path(self.variant), self.space.path_distance, self.common)
            spend(self.space.meter, 50 + 2.0 * original.length * length)
            self.canonical = self.common.first == self.kept_at and (
                start < 0 or self.common.second[0] == start
            )
        for _ in range(repeats):
            append(self.drawn, as_path(self.variant))
            self.source.push_back(group)
            self.nominal_distance += length - 2 * n_kept
        return 0

    cdef int _embed(self, Path original, int length) except -2 nogil:
        """Build a uniform path around the kept entries. Return the start of their block, or -1."""
        cdef int n_kept = <int> self.kept_at.size(), n_vertices = self.space.n_vertices
        cdef int end = 0, start = -1, n_placed = 0, k
        cdef vertex_t awaited, other
        cdef Supersequences* row
        self.variant.resize(length)
        if self.space.path_distance == LSP and n_kept > 1:
            start = below(self.stream, length - n_kept + 1)
            end = start + n_kept
            for k in range(start):
                self.variant[k] = below(self.stream, n_vertices)
            for k in range(n_kept):
                self.variant[start + k] = original.entries[self.kept_at[k]]
        elif n_kept > 0:
            row = self.space.supersequences(n_kept, length - n_kept)
            end = length
            while end > n_kept and uniform(self.stream) >= row.tight_share[end - n_kept]:
                end -= 1
            for k in range(end):
                awaited = original.entries[self.kept_at[n_placed]]
                if k == end - 1 or select(self.stream, n_kept - 1 - n_placed, end - 1 - k):
                    self.variant[k] = awaited
                    n_placed += 1
                else:
                    other = below(self.stream, n_vertices - 1)
                    self.variant[k] = other + (other >= awaited)
        for k in range(end, length):
            self.variant[k] = below(self.stream, n_vertices)
        return start
