"""The envelope: a law that bounds SIS or SIM from above, has a known total, and is easy to draw.

It gives exact draws by rejection, and estimates of the normalising constant Z by importance
sampling.

The envelope drops each path of the mode or replaces it by a variant, and then adds free paths
(``_space.pyx`` defines both terms). A draw is an observation with an *explanation*, which says
which path of the mode each path came from and which entries it kept. The *nominal distance* counts
the edits in the explanation, and the envelope gives the draw the mass exp(-gamma * that count).

An observation has many explanations, and the cheapest have its true distance to the mode. Give
those importance weights that sum to 1, and give all others the weight 0. The weighted draws then
follow the model, and Z is the envelope's total times the mean weight.

That envelope *tracks* the mode. At a small gamma it is loose, because long paths match the mode by
chance in very many ways. A second, *blind* envelope is tighter there. It draws free paths only, and
its nominal distance is the lower bound (entries of the draw) - (entries of the mode).
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport (
    Corpus, append, as_path, clear, group_paths, n_entries, n_paths, path_at, view,
)
from sknetpop._core.runtime cimport below, cumulate, pick, select, spend, uniform
from sknetpop.distances._api cimport LSP, OverlapTable, find_common
from sknetpop.distributions._space cimport CountLaw, SupersequenceCounts

cdef enum:
    # The values of ``bank_contents``.
    BANK_IS_STALE
    BANK_HAS_GROUPS
    BANK_HAS_MODE

cdef enum:
    # The group of a free path.
    FREE = -1


@cython.final
cdef class Envelope:
    """The two envelopes of one mode.

    Call ``load``, and set an envelope with ``log_total`` or ``choose_tightest``. Then repeat
    ``draw`` and ``weigh`` for importance sampling, or ``try_exact_draw`` for rejection sampling.
    """

    def __init__(self, SampleSpace space not None, Stream stream not None):
        self.space = space
        self.stream = stream
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)
        self.weigher = MatchingWeigher(stream, space.meter)

    cdef int load(self, Paths& mode) except -1 nogil:
        """Set the mode."""
        self.mode = mode
        if self.space.ordered:
            self.groups = mode
            self.copies.assign(n_paths(mode), 1)
        else:
            group_paths(mode, self.groups, self.copies)
        if self.tail_weights.size() <= self.copies.size():
            self.group_weights.resize(self.copies.size())
            self.tail_weights.resize(self.copies.size() + 1)
        self.bank_contents = BANK_IS_STALE
        return 0

    cdef double log_total(self, double gamma, bint tracks_mode) except? -1 nogil:
        """Set one of the envelopes, and return the log of its total, which is at least log Z."""
        cdef LawsAtGamma* laws
        cdef double log_free_total
        self.space.trim_cache()
        laws = self.space.laws_at(gamma)
        self.gamma = gamma
        self.tracks_mode = tracks_mode
        if tracks_mode:
            return self._log_tracking_total(laws)
        log_free_total = self.space.free_path_law(laws, 0, for_drawing=False).log_total
        return log_free_total + gamma * n_entries(self.mode)

    cdef double choose_tightest(self, double gamma) except? -1 nogil:
        """Set the envelope with the smaller total, and return the log of that total."""
        cdef double blind = self.log_total(gamma, tracks_mode=False)
        cdef double tracking = self.log_total(gamma, tracks_mode=True)
        self.tracks_mode = tracking <= blind
        return min(tracking, blind)

    cdef int draw(self) except -1 nogil:
        """Draw an observation and its explanation from the envelope."""
        cdef LawsAtGamma* laws = self.space.laws_at(self.gamma)
        cdef int n_kept = self._draw_kept_counts()
        cdef CountLaw* free_path_law = self.space.free_path_law(laws, n_kept, for_drawing=True)
        cdef int n_free = pick(self.stream, free_path_law.cumulative)
        cdef int group
        clear(self.drawn)
        self.source.clear()
        self.is_canonical = True
        # Each new path adds its length, less twice the number of entries that it keeps.
        if self.tracks_mode:
            self.nominal_distance = n_entries(self.mode)
        else:
            self.nominal_distance = -n_entries(self.mode)

        if self.space.ordered:
            self._add_sequence(laws, n_kept, n_free)
        else:
            for group in range(n_paths(self.groups)):
                self._add_multiset(laws, group, self.n_kept_by_group[group])
            self._add_multiset(laws, FREE, n_free)
        return spend(self.space.meter, 100 + 90 * n_paths(self.drawn) + 10 * n_entries(self.drawn))

    cdef double weigh(self, bint bounded) except -1 nogil:
        """Return the importance weight of the last draw. If it is positive, ``distance`` is set.

        With ``bounded`` the weight is at most 1, as rejection needs. Without it, the weight has
        the same mean and a smaller variance.
        """
        cdef OverlapTable table
        if not self.is_canonical:
            return 0
        if self.tracks_mode and self.bank_contents != BANK_HAS_GROUPS:
            self.bank.load(self.groups)
            self.bank_contents = BANK_HAS_GROUPS
        elif not self.tracks_mode and self.bank_contents != BANK_HAS_MODE:
            self.bank.load(self.mode)
            self.bank_contents = BANK_HAS_MODE
        self.bank.tabulate(self.drawn, &table)

        if not self.tracks_mode:
            self.distance = n_entries(self.drawn) + n_entries(self.mode)
            self.distance -= 2 * self.matcher.total(table)
            return exp(self.gamma * (self.nominal_distance - self.distance))
        self.distance = self.nominal_distance
        if self.space.ordered:
            return self.weigher.ordered_weight(table, self.source)
        return self.weigher.unordered_weight(table, self.source, self.copies, self.drawn, bounded)

    cdef int try_exact_draw(self) except -1 nogil:
        """Make one attempt at rejection sampling, and tell whether ``drawn`` was accepted."""
        cdef double weight
        self.draw()
        weight = self.weigh(bounded=True)
        return uniform(self.stream) < weight

    cdef double _log_tracking_total(self, LawsAtGamma* laws) except? -1 nogil:
        """Tabulate the law of how many paths each group keeps, and return its log total."""
        cdef int n_groups = n_paths(self.groups)
        cdef int n_mode_paths = n_paths(self.mode)
        cdef int half = n_mode_paths // 2
        cdef double log_scale = 0
        cdef double log_tilt = 0
        cdef double log_weight
        cdef int group, n_kept

        # Each kept path leaves room for one free path fewer, which can cost a huge factor. Tilting
        # the groups' weights by a typical such factor keeps the terms that matter from
        # underflowing. The tilt is undone below.
        if n_mode_paths > 1:
            log_tilt = self.space.free_path_law(laws, half, for_drawing=False).log_total
            log_tilt -= self.space.free_path_law(laws, half + 1, for_drawing=False).log_total

        self.tail_weights[n_groups].assign(1, 1.0)
        for group in range(n_groups - 1, -1, -1):
            log_scale += self._weigh_group(laws, group, log_tilt)
            self._convolve_tail(group)

        self.kept_cumulative.resize(n_mode_paths + 1)
        for n_kept in range(n_mode_paths + 1):
            log_weight = -INFINITY
            if self.tail_weights[0][n_kept] > 0:
                log_weight = log(self.tail_weights[0][n_kept]) + n_kept * log_tilt
                log_weight += self.space.free_path_law(laws, n_kept, for_drawing=False).log_total
            self.kept_cumulative[n_kept] = log_weight
        spend(self.space.meter, n_mode_paths * (120.0 + n_mode_paths))
        return log_scale + cumulate(self.kept_cumulative)

    cdef double _weigh_group(self, LawsAtGamma* laws, int group, double log_tilt) except? -1 nogil:
        """Set ``group_weights[group]``, scaled to sum to 1, and return the log of the scale."""
        cdef int length = path_at(self.groups, group).length
        cdef int n_copies = self.copies[group]
        cdef double largest = -INFINITY
        cdef double total = 0
        cdef double* weights
        cdef int n_kept
        self.group_weights[group].resize(n_copies + 1)
        weights = self.group_weights[group].data()
        for n_kept in range(n_copies + 1):
            weights[n_kept] = self.space.log_variant_total(laws, length, n_kept) - n_kept * log_tilt
            # A dropped path loses all of its entries.
            weights[n_kept] -= self.gamma * length * (n_copies - n_kept)
            largest = max(largest, weights[n_kept])
        for n_kept in range(n_copies + 1):
            weights[n_kept] = exp(weights[n_kept] - largest)
            total += weights[n_kept]
        for n_kept in range(n_copies + 1):
            weights[n_kept] /= total
        return largest + log(total)

    cdef int _convolve_tail(self, int group) except -1 nogil:
        """Set ``tail_weights[group]`` from this group's weights and the tail that follows it."""
        cdef const double* weights = self.group_weights[group].data()
        cdef const double* later = self.tail_weights[group + 1].data()
        cdef int n_later_terms = <int> self.tail_weights[group + 1].size()
        cdef double* tail
        cdef int n_here, n_later
        self.tail_weights[group].assign(n_later_terms + self.copies[group], 0)
        tail = self.tail_weights[group].data()
        for n_here in range(self.copies[group] + 1):
            for n_later in range(n_later_terms):
                tail[n_here + n_later] += weights[n_here] * later[n_later]
        return 0

    cdef int _draw_kept_counts(self) except -1 nogil:
        """Draw ``n_kept_by_group``, and return its sum."""
        cdef int n_wanted, n_left, n_later_paths, most, fewest, group, k
        cdef double target, weight
        self.n_kept_by_group.assign(n_paths(self.groups), 0)
        if not self.tracks_mode:
            return 0
        n_wanted = pick(self.stream, self.kept_cumulative)
        n_left = n_wanted
        for group in range(n_paths(self.groups)):
            n_later_paths = <int> self.tail_weights[group + 1].size() - 1
            most = min(n_left, self.copies[group])
            fewest = max(0, n_left - n_later_paths)
            target = uniform(self.stream) * self.tail_weights[group][n_left]
            for k in range(most, fewest - 1, -1):
                weight = self.group_weights[group][k] * self.tail_weights[group + 1][n_left - k]
                # If rounding leaves the target unreached, the last possible count is taken.
                if weight > 0:
                    self.n_kept_by_group[group] = k
                target -= weight
                if target < 0:
                    break
            n_left -= self.n_kept_by_group[group]
        return n_wanted - n_left

    cdef int _add_sequence(self, LawsAtGamma* laws, int n_kept, int n_free) except -1 nogil:
        """Draw variants of the kept paths in their order, with free paths at uniform places."""
        cdef int group = 0
        while n_kept + n_free > 0:
            if select(self.stream, n_free, n_kept + n_free):
                self._add_variant(laws, FREE, n_repeats=1)
                n_free -= 1
            else:
                while self.n_kept_by_group[group] == 0:
                    group += 1
                self._add_variant(laws, group, n_repeats=1)
                group += 1
                n_kept -= 1
        return 0

    cdef int _add_multiset(self, LawsAtGamma* laws, int group, int count) except -1 nogil:
        """Draw a multiset of ``count`` variants of a group's path, by Polya's construction.

        The multiset is split into the cycles of a random permutation. A cycle of length k repeats
        one variant k times, so that variant is drawn at k times gamma.
        """
        cdef int length = 0 if group == FREE else path_at(self.groups, group).length
        cdef int n_repeats
        while count > 0:
            n_repeats = 1
            if count > 1:
                n_repeats += pick(self.stream, self.space.cycle_law(laws, length, count).cumulative)
            if n_repeats == 1:
                self._add_variant(laws, group, n_repeats)
            else:
                self._add_variant(self.space.laws_at(n_repeats * laws.gamma), group, n_repeats)
            count -= n_repeats
        return 0

    cdef int _add_variant(self, LawsAtGamma* laws, int group, int n_repeats) except -1 nogil:
        """Draw one variant of a group's path, and append it ``n_repeats`` times to the draw."""
        cdef Path original = view(NULL, 0) if group == FREE else path_at(self.groups, group)
        cdef int n_kept = original.length
        cdef int block_start = 0
        cdef int length
        cdef bint keeps_block, may_be_ambiguous
        cdef CountLaw* law

        if original.length > 1:
            law = self.space.loss_law(laws, original.length, for_drawing=True)
            n_kept -= pick(self.stream, law.cumulative)
        law = self.space.length_law(laws, n_kept, for_drawing=True)
        length = max(n_kept, self.space.min_length) + pick(self.stream, law.cumulative)

        self._draw_kept_positions(original.length, n_kept)
        keeps_block = self.space.path_distance == LSP and n_kept > 1
        if keeps_block:
            block_start = self._draw_superpath(original, length)
        else:
            self._draw_supersequence(original, length)

        # Two paths can share entries in several ways. Only the way that find_common reports may
        # count, or the variant would be counted more than once. There is no choice if the whole
        # original is kept, unless it is a block that could lie elsewhere in a longer variant.
        may_be_ambiguous = n_kept < original.length or (keeps_block and length > n_kept)
        if self.is_canonical and may_be_ambiguous:
            find_common(original, as_path(self.variant), self.space.path_distance, self.common)
            spend(self.space.meter, 50 + 2.0 * original.length * length)
            if self.common.first != self.kept_positions:
                self.is_canonical = False
            elif keeps_block and self.common.second[0] != block_start:
                self.is_canonical = False

        for _ in range(n_repeats):
            append(self.drawn, as_path(self.variant))
            self.source.push_back(group)
            self.nominal_distance += length - 2 * n_kept
        return 0

    cdef int _draw_kept_positions(self, int length, int n_kept) except -1 nogil:
        """Choose ``n_kept`` positions of a path uniformly. Under LSP they are consecutive."""
        cdef int start, k
        self.kept_positions.clear()
        if n_kept == length:
            for k in range(length):
                self.kept_positions.push_back(k)
        elif self.space.path_distance == LSP:
            start = below(self.stream, length - n_kept + 1)
            for k in range(start, start + n_kept):
                self.kept_positions.push_back(k)
        else:
            for k in range(length):
                if select(self.stream, n_kept - <int> self.kept_positions.size(), length - k):
                    self.kept_positions.push_back(k)
        return 0

    cdef int _draw_superpath(self, Path original, int length) except -1 nogil:
        """Draw ``variant`` with the kept entries in one block, and return where that starts."""
        cdef int n_kept = <int> self.kept_positions.size()
        cdef int start = below(self.stream, length - n_kept + 1)
        cdef int k
        self.variant.resize(length)
        self._draw_uniform_entries(0, start)
        for k in range(n_kept):
            self.variant[start + k] = original.entries[self.kept_positions[k]]
        self._draw_uniform_entries(start + n_kept, length)
        return start

    cdef int _draw_supersequence(self, Path original, int length) except -1 nogil:
        """Draw ``variant`` uniformly from the paths that have the kept entries as a subsequence.

        This follows the recursion in ``SampleSpace.count_supersequences``.
        """
        cdef int n_kept = <int> self.kept_positions.size()
        cdef int n_placed = 0
        cdef int end = 0
        cdef int k
        cdef vertex_t next_kept, other
        cdef SupersequenceCounts* counts
        self.variant.resize(length)

        # Draw where a greedy match of the subsequence ends.
        if n_kept > 0:
            counts = self.space.count_supersequences(n_kept, length - n_kept)
            end = length
            while end > n_kept and uniform(self.stream) >= counts.share_needing_last[end - n_kept]:
                end -= 1

        for k in range(end):
            next_kept = original.entries[self.kept_positions[n_placed]]
            if k == end - 1 or select(self.stream, n_kept - 1 - n_placed, end - 1 - k):
                self.variant[k] = next_kept
                n_placed += 1
            else:
                # Any vertex but the next kept one, which the greedy match would have taken.
                other = below(self.stream, self.space.n_vertices - 1)
                if other >= next_kept:
                    other += 1
                self.variant[k] = other
        self._draw_uniform_entries(end, length)
        return 0

    cdef void _draw_uniform_entries(self, int start, int stop) noexcept nogil:
        cdef int n_vertices = self.space.n_vertices
        cdef int k
        for k in range(start, stop):
            self.variant[k] = below(self.stream, n_vertices)


def draw_exactly(
    SampleSpace space not None,
    Stream stream not None,
    mode,
    const double[::1] gammas,
    double head_start,
    double work_per_draw,
):
    """Draw by rejection at each gamma in turn, and return the draws that were made.

    It stops early once the work passes ``head_start`` plus ``work_per_draw`` for each draw made.
    """
    cdef Paths mode_paths = space.member(mode)
    cdef Envelope envelope = Envelope(space, stream)
    cdef Corpus draws = Corpus()
    cdef double deadline = space.meter.spent + head_start
    cdef Py_ssize_t n_drawn = 0
    with nogil:
        envelope.load(mode_paths)
        while n_drawn < gammas.shape[0] and space.meter.spent < deadline:
            if gammas[n_drawn] != envelope.gamma:
                envelope.choose_tightest(gammas[n_drawn])
            if envelope.try_exact_draw():
                draws.add(envelope.drawn)
                deadline += work_per_draw
                n_drawn += 1
    return draws.to_coded()
