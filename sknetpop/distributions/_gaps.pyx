"""The law of missing entries, averaged over draws of the mode and gamma.

Filling the gaps leaves the number of entries as it is, so a filling has probability in proportion
to exp(2 * gamma * overlap), and for a multiset to prod(copies!). Each vertex of the mode is a
*letter*, as is each that could make two paths equal. All others act alike, and form one letter.
"""

cimport cython
from libc.math cimport exp, floor, log
from libc.stdint cimport int64_t
from libcpp.algorithm cimport binary_search
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Corpus, Path, Paths, n_entries, n_paths, path_at, path_key, path_start, same_path, vertex_t,
)
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Matcher, PathBank, Replacer, OverlapTable, overlap_t
from sknetpop.distributions._copies cimport GAP, can_be_equal, chance_of_tie, gain_from_copies
from sknetpop.distributions._gap_annealing cimport GapAnnealer, GapTask
from sknetpop.distributions._space cimport Space

import numpy as np

cdef enum:
    # Fillings are listed one by one up to this many in all, shared among the modes.
    MAX_FILLINGS = 300_000
    MIN_FILLINGS = 3000
    # Beyond that they are sampled, with up to this many particles in all.
    MAX_PARTICLES = 300


cdef struct Variant:
    # The fillings of one path that have the same overlaps: their share of all its fillings, and
    # that share split by gap and letter.
    vector[overlap_t] overlaps
    double share
    vector[double] letter_shares
    # A filling that can equal another path is a variant of its own, in a group. Others have -1.
    int group


cdef struct Group:
    int n_copies
    double chance_of_tie


@cython.final
cdef class GapFiller:
    """Results have a column for each of ``vertices`` and a last one for any other vertex."""

    cdef Space space
    cdef Corpus modes
    cdef vector[vector[double]] gammas
    cdef double n_draws
    cdef unordered_map[vertex_t, int] column_of
    cdef readonly list vertices
    cdef vector[unordered_map[string, vector[double]]] known_levels
    cdef PathBank bank
    cdef Matcher matcher
    cdef Replacer replacer
    cdef GapAnnealer annealer

    # The mode in use, and the observation with its gaps.
    cdef int mode
    cdef Paths gapped
    cdef GapTask task
    cdef vector[int] letter_of_column
    # The vertices that the gaps would need to make two paths equal.
    cdef vector[vertex_t] twin_vertices
    cdef vector[Group] groups
    cdef unordered_map[string, int] group_ids
    cdef vector[int] totals
    cdef vector[double] levels
    cdef string key
    # The probability of each letter, a row for each gap.
    cdef vector[double] law
    # After ``fill`` with one mode and one gamma: the log of the mean weight of the fillings.
    cdef readonly double log_mean_weight

    def __init__(self, Space space not None, Corpus modes not None, gammas, vertices):
        """``gammas`` holds an array of draws for each mode. ``vertices`` get columns, too."""
        if len(gammas) != len(modes):
            raise ValueError("Each mode needs its own draws of gamma.")
        self.space = space
        self.modes = modes
        self.gammas = gammas
        self.n_draws = sum(map(len, gammas))
        self.known_levels.resize(len(modes))
        self.vertices = sorted({v for x in modes.to_coded() for p in x for v in p}.union(vertices))
        self.column_of = {vertex: column for column, vertex in enumerate(self.vertices)}
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)
        self.replacer = Replacer(self.bank, self.matcher)
        self.annealer = GapAnnealer(self.replacer)
        self.mode = -1

    def hide_each(self, Corpus data not None, twins):
        """Return a row for each entry of ``data``: its law when it alone is hidden.

        ``twins`` comes from ``count_twins``. The caller multiplies the result by 1 + ``twins``.
        """
        cdef Py_ssize_t i, cell, row = 0
        for i in range(len(data)):
            row += n_entries(data.observations[i])
        result = np.zeros((row, len(self.vertices) + 1))
        cdef double[:, ::1] out = result
        if twins.shape[0] != row:
            raise ValueError("twins needs a row for each entry.")
        cdef int64_t[::1] starts = twins.indptr.astype(np.int64), columns = np.array(
            [self.column_of[v] if self.column_of.count(v) else len(self.vertices)
             for v in twins.indices.tolist()],
            dtype=np.int64,
        )
        cdef double[::1] counts = twins.data
        cdef vector[double] shares
        cdef int mode, j, position
        cdef OverlapTable table
        cdef Path path
        self.twin_vertices.clear()
        with nogil:
            for mode in range(<int> self.gammas.size()):
                self._select(mode)
                row = 0
                for i in range(<Py_ssize_t> data.observations.size()):
                    self.task.paths = data.observations[i]
                    self.bank.tabulate(self.task.paths, &table)
                    self.replacer.load(table)
                    for j in range(n_paths(self.task.paths)):
                        self.replacer.leave_out(j)
                        path = path_at(self.task.paths, j)
                        for position in range(path.length):
                            self.replacer.try_vertices(
                                path, position, self.task.letters, self.totals.data()
                            )
                            shares = self.task.letter_shares
                            for cell in range(starts[row], starts[row + 1]):
                                shares[self.letter_of_column[columns[cell]]] += (
                                    counts[cell] / self.space.n_vertices
                                )
                            self._single_law(shares)
                            self._add(0, self.gammas[mode].size() / self.n_draws, &out[row, 0])
                            row += 1
        return result

    def fill(self, Corpus data not None, Py_ssize_t i, bint counts_copies, Stream stream not None):
        """Return a row for each gap of observation ``i``: its marginal law, up to a factor.

        With ``counts_copies``, each known vertex of the observation must have a column.
        """
        cdef int mode, gap, j, position, n_particles
        cdef double share, covered = 0.5
        cdef Paths* original = &data.observations.at(i)
        self.annealer.stream = stream
        self.task.gaps.clear()
        self.task.path_of_gap.clear()
        for j in range(n_paths(original[0])):
            for position in range(path_start(original[0], j), original.ends[j]):
                if original.entries[position] == GAP:
                    self.task.gaps.push_back(position)
                    self.task.path_of_gap.push_back(j)
        result = np.zeros((self.task.gaps.size(), len(self.vertices) + 1))
        cdef double[:, ::1] out = result
        with nogil:
            self.gapped = original[0]
            self._find_twins(counts_copies)
            for mode in range(<int> self.gammas.size() if out.shape[0] else 0):
                self._select(mode)
                self.task.paths = original[0]
                share = self.gammas[mode].size() / self.n_draws
                n_particles = <int> (floor(covered + MAX_PARTICLES * share) - floor(covered))
                covered += MAX_PARTICLES * share
                if not self._enumerate(max(<double> MIN_FILLINGS, MAX_FILLINGS * share)):
                    if n_particles == 0:
                        continue
                    self._anneal(n_particles)
                    share = <double> n_particles / MAX_PARTICLES
                for gap in range(out.shape[0]):
                    self._add(gap, share, &out[gap, 0])
        return result

    cdef int _find_twins(self, bint counts_copies) except -1 nogil:
        cdef int i, j, k, n = n_paths(self.gapped) if counts_copies else 0
        cdef vector[int] n_gaps = vector[int](n_paths(self.gapped)), is_twin = vector[int](n)
        cdef vector[int] is_listed = vector[int](self.column_of.size())
        cdef Path path, other
        if not self.twin_vertices.empty():
            self.mode = -1
        self.task.twin_paths.clear()
        self.twin_vertices.clear()
        for j in self.task.path_of_gap:
            n_gaps[j] += 1
        for j in range(n):
            path = path_at(self.gapped, j)
            for i in range(n if n_gaps[j] else 0):
                other = path_at(self.gapped, i)
                if i == j or not can_be_equal(path, other, False):
                    continue
                is_twin[i] = is_twin[j] = True
                for k in range(path.length):
                    if path.entries[k] == GAP and self.column_of.count(other.entries[k]):
                        if not is_listed[self.column_of[other.entries[k]]]:
                            is_listed[self.column_of[other.entries[k]]] = True
                            self.twin_vertices.push_back(other.entries[k])
                            self.mode = -1
        for j in range(n):
            if is_twin[j]:
                self.task.twin_paths.push_back(j)
        return 0

    cdef int _select(self, int mode) except -1 nogil:
        cdef Paths* paths = &self.modes.observations[mode]
        cdef vector[vertex_t] special
        cdef vertex_t vertex
        cdef int column, n_vertices = self.space.n_vertices
        if mode == self.mode:
            return 0
        self.mode = -1
        self.bank.load(paths[0])
        self.task.letters.clear()
        self.letter_of_column.assign(self.column_of.size() + 1, -1)
        special = paths.entries
        special.insert(special.end(), self.twin_vertices.begin(), self.twin_vertices.end())
        for vertex in special:
            column = self.column_of[vertex]
            if self.letter_of_column[column] < 0:
                self.letter_of_column[column] = <int> self.task.letters.size()
                self.task.letters.push_back(vertex)
        self.task.n_others = n_vertices - <int> self.task.letters.size()
        self.task.letter_shares.assign(self.task.letters.size(), 1.0 / n_vertices)
        if self.task.n_others:
            for column in range(<int> self.letter_of_column.size()):
                if self.letter_of_column[column] < 0:
                    self.letter_of_column[column] = <int> self.task.letters.size()
            self.task.letter_shares.push_back(1 - <double> self.task.letters.size() / n_vertices)
            self.task.letters.push_back(GAP)
        self.totals.resize(self.task.letters.size())
        self.mode = mode
        return 0

    cdef void _add(self, int gap, double weight, double* out) noexcept nogil:
        """Add a row of ``law`` to ``out``, splitting each letter among its vertices."""
        cdef size_t column
        cdef int letter
        weight /= self.space.n_vertices
        for column in range(self.letter_of_column.size()):
            letter = self.letter_of_column[column]
            if letter >= 0:
                out[column] += (
                    weight * self.law[gap * self.task.letters.size() + letter]
                    / self.task.letter_shares[letter]
                )

    cdef int _single_law(self, vector[double]& shares) except -1 nogil:
        cdef size_t letter, n_letters = self.task.letters.size()
        cdef int least = self.totals[0], most = least
        for letter in range(n_letters):
            least, most = min(least, self.totals[letter]), max(most, self.totals[letter])
        self.levels.assign(most - least + 1, 0)
        for letter in range(n_letters):
            self.levels[most - self.totals[letter]] += shares[letter]
        cdef vector[double]* odds = self._odds()
        self.law.resize(n_letters)
        for letter in range(n_letters):
            self.law[letter] = self.task.letter_shares[letter] * odds[0][most - self.totals[letter]]
        return 0

    cdef vector[double]* _odds(self) except NULL nogil:
        """Given the share of fillings at each shortfall in overlap, return each one's density."""
        cdef vector[double]* gammas = &self.gammas[self.mode]
        cdef size_t draw, level, n_levels = self.levels.size()
        cdef double ratio, total, term
        self.key.assign(<const char*> self.levels.data(), n_levels * sizeof(double))
        cdef vector[double]* odds = &self.known_levels[self.mode][self.key]
        if not odds.empty():
            return odds
        odds.resize(n_levels)
        for draw in range(gammas.size()):
            ratio, total = exp(-2 * gammas[0][draw]), 0
            for level in range(n_levels):
                total = total * ratio + self.levels[n_levels - 1 - level]
            term = 1 / total / gammas.size()
            for level in range(n_levels):
                odds[0][level] += term
                term *= ratio
        return odds

    cdef int _group(self, int j) except -2 nogil:
        """Return the group of path j as it is now filled, or -1 if no other path can equal it."""
        cdef Path path = path_at(self.task.paths, j), other
        cdef Group group
        cdef bint can_tie = False, is_complete = True
        cdef int i, k
        for k in range(path.length):
            is_complete &= path.entries[k] != GAP
        group.n_copies, group.chance_of_tie = 0, chance_of_tie(path, self.task.n_others)
        for i in self.task.twin_paths:
            other = path_at(self.gapped, i)
            if i != j and can_be_equal(path, other, True):
                can_tie = True
                group.n_copies += is_complete and same_path(path, other)
        if not can_tie:
            return -1
        if not self.group_ids.count(path_key(path)):
            self.group_ids[path_key(path)] = <int> self.groups.size()
            self.groups.push_back(group)
        return self.group_ids[path_key(path)]

    cdef int _list_variants(self, int first, int count, vector[Variant]& variants) except -1 nogil:
        """Group the fillings of the ``count`` gaps from ``first`` on, which lie in one path."""
        cdef int n_letters = <int> self.task.letters.size(), j = self.task.path_of_gap[first]
        cdef int gap, place
        cdef vector[int] digits = vector[int](count)
        cdef unordered_map[string, int] ids
        cdef Variant blank
        cdef Variant* variant
        cdef double share
        cdef size_t n_bytes = self.bank.width * sizeof(overlap_t)
        blank.overlaps.resize(self.bank.width)
        blank.letter_shares.resize(count * n_letters)
        blank.share = 0
        while True:
            share = 1
            for gap in range(count):
                place = self.task.gaps[first + gap]
                self.task.paths.entries[place] = self.task.letters[digits[gap]]
                share *= self.task.letter_shares[digits[gap]]
            self.bank.overlaps(path_at(self.task.paths, j), blank.overlaps.data())
            self.key.assign(<const char*> blank.overlaps.data(), n_bytes)
            blank.group = self._group(j)
            self.key.append(<const char*> &blank.group, sizeof(int))
            if not ids.count(self.key):
                ids[self.key] = <int> variants.size()
                variants.push_back(blank)
            variant = &variants[ids[self.key]]
            variant.share += share
            for gap in range(count):
                variant.letter_shares[gap * n_letters + digits[gap]] += share
            gap = 0
            while gap < count and digits[gap] == n_letters - 1:
                digits[gap] = 0
                gap += 1
            if gap == count:
                return 0
            digits[gap] += 1

    cdef int _enumerate(self, double limit) except -1 nogil:
        """Set ``law`` exactly, unless that takes more than ``limit`` fillings."""
        cdef int n_gaps = <int> self.task.gaps.size(), n_letters = <int> self.task.letters.size()
        cdef vector[vector[Variant]] variants
        cdef vector[int] firsts
        cdef double n_choices = 1
        cdef int first = 0, count
        # The shares would underflow, or the counts of copies overflow.
        if n_gaps * max(self.space.log_vertices, log(1 + self.task.twin_paths.size())) > 600:
            return False
        self.groups.clear()
        self.group_ids.clear()
        while first < n_gaps:
            count = 1
            while first + count < n_gaps and (
                self.task.path_of_gap[first + count] == self.task.path_of_gap[first]
            ):
                count += 1
            if count > 1 and count * log(n_letters) > log(4 * limit):
                return False
            variants.resize(variants.size() + 1)
            self._list_variants(first, count, variants.back())
            n_choices *= variants.back().size()
            if n_choices > limit and not firsts.empty():
                return False
            firsts.push_back(first)
            first += count
        return self._combine(variants, firsts, <int> n_choices)

    cdef int _combine(
        self, vector[vector[Variant]]& variants, vector[int]& firsts, int n_choices
    ) except -1 nogil:
        """Sum over every choice of one variant for each path with gaps."""
        cdef vector[int] totals = vector[int](n_choices)
        cdef vector[double] shares = vector[double](n_choices, 1)
        cdef vector[double] mass
        cdef double gamma, total
        cdef vector[int] joined
        cdef Group* group
        cdef int choice, rest, g, most = 0, n_letters = <int> self.task.letters.size()
        cdef size_t p, v, k, stride = 1
        cdef Variant* variant
        cdef OverlapTable table
        self.bank.tabulate(self.task.paths, &table)
        for choice in range(n_choices):
            rest = choice
            for p in range(variants.size()):
                variant = &variants[p][rest % variants[p].size()]
                rest //= variants[p].size()
                table.rows[self.task.path_of_gap[firsts[p]]] = variant.overlaps.data()
                shares[choice] *= variant.share
                if variant.group >= 0:
                    group = &self.groups[variant.group]
                    shares[choice] *= 1 + group.n_copies * group.chance_of_tie
                    group.n_copies += 1
                    joined.push_back(variant.group)
            for g in joined:
                self.groups[g].n_copies -= 1
            joined.clear()
            totals[choice] = self.matcher.total(table)
            most = max(most, totals[choice])

        self.levels.clear()
        for choice in range(n_choices):
            if most - totals[choice] >= <int> self.levels.size():
                self.levels.resize(most - totals[choice] + 1)
            self.levels[most - totals[choice]] += shares[choice]
        gamma, total = self.gammas[self.mode][0], 0
        for k in range(self.levels.size()):
            total += self.levels[k] * exp(-2 * gamma * k)
        self.log_mean_weight = log(total) + 2 * gamma * most
        cdef vector[double]* odds = self._odds()
        self.law.assign(self.task.gaps.size() * n_letters, 0)
        for p in range(variants.size()):
            mass.assign(variants[p].size(), 0)
            for choice in range(n_choices):
                v = choice // stride % mass.size()
                mass[v] += shares[choice] * odds[0][most - totals[choice]]
            for v in range(mass.size()):
                variant = &variants[p][v]
                for k in range(variant.letter_shares.size()):
                    self.law[firsts[p] * n_letters + k] += (
                        mass[v] * variant.letter_shares[k] / variant.share
                    )
            stride *= mass.size()
        return True

    cdef int _anneal(self, int n_particles) except -1 nogil:
        """Estimate ``law`` at the mode's mean gamma."""
        cdef double gamma, strength = 0
        cdef int j
        for gamma in self.gammas[self.mode]:
            strength += 2 * gamma / self.gammas[self.mode].size()
        self.annealer.estimate(&self.task, strength, n_particles)
        self.law.swap(self.annealer.law)
        self.log_mean_weight = self.annealer.log_mean
        # The listing does not count the copies among the complete paths.
        for j in self.task.twin_paths:
            if not binary_search(self.task.path_of_gap.begin(), self.task.path_of_gap.end(), j):
                self.log_mean_weight -= log(
                    gain_from_copies(self.gapped, j, self.task.twin_paths, j, 1)
                )
        return 0
