"""The law of missing entries, averaged over draws of the mode and gamma.

Filling the gaps leaves the number of entries as it is, so a filling has probability in proportion
to exp(2 * gamma * overlap), and for a multiset to prod(copies!). Each vertex of the mode is a
*letter*, as is each that could make two paths equal. All others act alike, and form one letter.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport exp, floor, log, pow
from libc.stdint cimport int64_t
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Corpus, Path, Paths, n_entries, n_paths, path_at, path_key, path_start, same_path, vertex_t,
)
from sknetpop._core.runtime cimport Stream, pick, probability_at
from sknetpop.distances._api cimport Matcher, PathBank, Replacer, Table, overlap_t
from sknetpop.distributions._copies cimport GAP, can_be_equal, chance_of_tie, gain_from_copies
from sknetpop.distributions._space cimport Space

import numpy as np

cdef enum:
    # Fillings are listed one by one up to this many in all, shared among the modes.
    MAX_FILLINGS = 300_000
    MIN_FILLINGS = 3000
    N_RUNS = 200
    MIN_RUNS = 12
    N_ANNEALING_SWEEPS = 25
    N_FINAL_SWEEPS = 8

# The runs end early once no probability has a larger standard error. All 200 leave up to 0.035.
cdef double ENOUGH_PRECISION = 0.005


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

    # The mode in use, and its letters with the share of all vertices that each stands for.
    cdef int mode
    cdef int n_others
    cdef vector[vertex_t] letters
    cdef vector[double] letter_shares
    cdef vector[int] letter_of_column

    # The observation with its gaps, and as it is being filled.
    cdef Paths gapped
    cdef Paths paths
    # The paths that can equal another, and the vertices that their gaps would need for it.
    cdef vector[int] twin_paths
    cdef vector[vertex_t] twin_vertices
    cdef vector[Group] groups
    cdef unordered_map[string, int] group_ids
    cdef vector[int] gaps
    cdef vector[int] path_of_gap
    cdef vector[int] totals
    cdef vector[double] levels
    cdef string key
    # The probability of each letter, a row for each gap.
    cdef vector[double] law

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
        cdef Table table
        self.twin_vertices.clear()
        with nogil:
            for mode in range(<int> self.gammas.size()):
                self._select(mode)
                row = 0
                for i in range(<Py_ssize_t> data.observations.size()):
                    self.paths = data.observations[i]
                    self.bank.tabulate(self.paths, &table)
                    self.replacer.load(table)
                    for j in range(n_paths(self.paths)):
                        self.replacer.leave_out(j)
                        for position in range(path_start(self.paths, j), self.paths.ends[j]):
                            self._try_letters(j, position)
                            shares = self.letter_shares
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
        cdef int mode, gap, j, position, n_runs
        cdef double share, covered = 0.5
        cdef Paths* original = &data.observations.at(i)
        self.gaps.clear()
        self.path_of_gap.clear()
        for j in range(n_paths(original[0])):
            for position in range(path_start(original[0], j), original.ends[j]):
                if original.entries[position] == GAP:
                    self.gaps.push_back(position)
                    self.path_of_gap.push_back(j)
        result = np.zeros((self.gaps.size(), len(self.vertices) + 1))
        cdef double[:, ::1] out = result
        with nogil:
            self.gapped = original[0]
            self._find_twins(counts_copies)
            for mode in range(<int> self.gammas.size() if out.shape[0] else 0):
                self._select(mode)
                self.paths = original[0]
                share = self.gammas[mode].size() / self.n_draws
                n_runs = <int> (floor(covered + N_RUNS * share) - floor(covered))
                covered += N_RUNS * share
                if not self._enumerate(max(<double> MIN_FILLINGS, MAX_FILLINGS * share)):
                    self._anneal(n_runs, stream)
                    share = <double> n_runs / N_RUNS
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
        self.twin_paths.clear()
        self.twin_vertices.clear()
        for j in self.path_of_gap:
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
                self.twin_paths.push_back(j)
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
        self.letters.clear()
        self.letter_of_column.assign(self.column_of.size() + 1, -1)
        special = paths.entries
        special.insert(special.end(), self.twin_vertices.begin(), self.twin_vertices.end())
        for vertex in special:
            column = self.column_of[vertex]
            if self.letter_of_column[column] < 0:
                self.letter_of_column[column] = <int> self.letters.size()
                self.letters.push_back(vertex)
        self.n_others = n_vertices - <int> self.letters.size()
        self.letter_shares.assign(self.letters.size(), 1.0 / n_vertices)
        if self.n_others:
            for column in range(<int> self.letter_of_column.size()):
                if self.letter_of_column[column] < 0:
                    self.letter_of_column[column] = <int> self.letters.size()
            self.letter_shares.push_back(1 - <double> self.letters.size() / n_vertices)
            self.letters.push_back(GAP)
        self.totals.resize(self.letters.size())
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
                    weight * self.law[gap * self.letters.size() + letter]
                    / self.letter_shares[letter]
                )

    cdef int _try_letters(self, int j, int position) except -1 nogil:
        """Set ``totals`` to the overlap with each letter at a position of the path left out."""
        cdef vertex_t original = self.paths.entries[position]
        cdef size_t letter
        for letter in range(self.letters.size()):
            self.paths.entries[position] = self.letters[letter]
            self.totals[letter] = self.replacer.total_with(path_at(self.paths, j))
        self.paths.entries[position] = original
        return 0

    cdef int _single_law(self, vector[double]& shares) except -1 nogil:
        cdef size_t letter, n_letters = self.letters.size()
        cdef int least = self.totals[0], most = least
        for letter in range(n_letters):
            least, most = min(least, self.totals[letter]), max(most, self.totals[letter])
        self.levels.assign(most - least + 1, 0)
        for letter in range(n_letters):
            self.levels[most - self.totals[letter]] += shares[letter]
        cdef vector[double]* odds = self._odds()
        self.law.resize(n_letters)
        for letter in range(n_letters):
            self.law[letter] = self.letter_shares[letter] * odds[0][most - self.totals[letter]]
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
        cdef Path path = path_at(self.paths, j), other
        cdef Group group
        cdef bint can_tie = False, is_complete = True
        cdef int i, k
        for k in range(path.length):
            is_complete &= path.entries[k] != GAP
        group.n_copies, group.chance_of_tie = 0, chance_of_tie(path, self.n_others)
        for i in self.twin_paths:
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
        cdef int n_letters = <int> self.letters.size(), gap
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
                self.paths.entries[self.gaps[first + gap]] = self.letters[digits[gap]]
                share *= self.letter_shares[digits[gap]]
            self.bank.overlaps(path_at(self.paths, self.path_of_gap[first]), blank.overlaps.data())
            self.key.assign(<const char*> blank.overlaps.data(), n_bytes)
            blank.group = self._group(self.path_of_gap[first])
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
        cdef int n_gaps = <int> self.gaps.size(), n_letters = <int> self.letters.size()
        cdef vector[vector[Variant]] variants
        cdef vector[int] firsts
        cdef double n_choices = 1
        cdef int first = 0, count
        # The shares would underflow, or the counts of copies overflow.
        if n_gaps * max(self.space.log_vertices, log(1 + self.twin_paths.size())) > 600:
            return False
        self.groups.clear()
        self.group_ids.clear()
        while first < n_gaps:
            count = 1
            while first + count < n_gaps and (
                self.path_of_gap[first + count] == self.path_of_gap[first]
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
        cdef vector[int] joined
        cdef Group* group
        cdef int choice, rest, g, most = 0, n_letters = <int> self.letters.size()
        cdef size_t p, v, k, stride = 1
        cdef Variant* variant
        cdef Table table
        self.bank.tabulate(self.paths, &table)
        for choice in range(n_choices):
            rest = choice
            for p in range(variants.size()):
                variant = &variants[p][rest % variants[p].size()]
                rest //= variants[p].size()
                table.rows[self.path_of_gap[firsts[p]]] = variant.overlaps.data()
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
        cdef vector[double]* odds = self._odds()
        self.law.assign(self.gaps.size() * n_letters, 0)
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

    cdef int _anneal(self, int n_runs, Stream stream) except -1 nogil:
        """Estimate ``law`` at the mode's mean gamma, by weighted runs of annealed Gibbs sweeps."""
        cdef size_t size = self.gaps.size() * self.letters.size(), k
        cdef vector[double] run_law, squares = vector[double](size)
        cdef double worst, change
        cdef double strength = 0, log_weight, top = 0, total_weight = 0, weight
        cdef int run, sweep, overlap
        cdef double step = 1.0 / N_ANNEALING_SWEEPS
        for k in range(self.gammas[self.mode].size()):
            strength += 2 * self.gammas[self.mode][k] / self.gammas[self.mode].size()
        self.law.assign(size, 0)
        for run in range(n_runs):
            log_weight = 0
            for sweep in range(N_ANNEALING_SWEEPS):
                overlap = self._sweep(strength, sweep * step, stream, NULL)
                log_weight += step * (strength * overlap + self._log_copies())
            run_law.assign(size, 0)
            for _ in range(N_FINAL_SWEEPS):
                self._sweep(strength, 1, stream, run_law.data())
            if run == 0 or log_weight > top:
                total_weight *= exp(top - log_weight) if run else 0
                top = log_weight
            weight = exp(log_weight - top)
            total_weight += weight
            worst = 0
            for k in range(size):
                change = run_law[k] / N_FINAL_SWEEPS - self.law[k]
                self.law[k] += change * weight / total_weight
                squares[k] += change * change if run else 0
                worst = max(worst, squares[k])
            # With weights of at most 1, their total is no more than the effective number of runs.
            if run + 1 >= MIN_RUNS and worst / run < ENOUGH_PRECISION ** 2 * total_weight:
                break
        return 0

    cdef double _log_copies(self) noexcept nogil:
        cdef double total = 0
        cdef int j
        for j in self.twin_paths:
            total += log(gain_from_copies(self.paths, j, self.twin_paths, j, self.n_others))
        return total

    cdef int _sweep(
        self, double strength, double power, Stream stream, double* law
    ) except -1 nogil:
        """Redraw each gap from its law to a power, add that to ``law``, and return the overlap."""
        cdef size_t gap, letter, n_letters = self.letters.size()
        cdef int j, most, chosen = 0
        cdef double total, weight
        cdef Table table
        self.levels.resize(n_letters)
        for gap in range(self.gaps.size()):
            j = self.path_of_gap[gap]
            if gap == 0 or j != self.path_of_gap[gap - 1]:
                self.bank.tabulate(self.paths, &table)
                self.replacer.load(table)
                self.replacer.leave_out(j)
            self._try_letters(j, self.gaps[gap])
            most, total = 0, 0
            for letter in range(n_letters):
                most = max(most, self.totals[letter])
            for letter in range(n_letters):
                self.paths.entries[self.gaps[gap]] = self.letters[letter]
                weight = gain_from_copies(self.paths, j, self.twin_paths, INT_MAX, self.n_others)
                weight = pow(weight, power) if weight > 1 else 1
                weight *= exp(power * strength * (self.totals[letter] - most))
                total += self.letter_shares[letter] * weight
                self.levels[letter] = total
            for letter in range(n_letters if law != NULL else 0):
                law[gap * n_letters + letter] += probability_at(self.levels, letter)
            chosen = pick(stream, self.levels)
            self.paths.entries[self.gaps[gap]] = self.letters[chosen]
        return self.totals[chosen]
