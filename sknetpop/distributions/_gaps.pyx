"""The law of missing entries, averaged over draws of the mode and gamma.

Filling the gaps leaves the number of entries as it is, so a filling has probability in proportion
to exp(2 * gamma * overlap). All vertices outside a mode act alike, and form one *letter*.
"""

cimport cython
from libc.math cimport exp, floor, log
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Corpus, Paths, n_entries, n_paths, path_at, path_start, vertex_t
from sknetpop._core.runtime cimport Stream, pick, probability_at
from sknetpop.distances._api cimport Matcher, PathBank, Replacer, Table, overlap_t
from sknetpop.distributions._space cimport Space

import numpy as np

cdef enum:
    GAP = -1
    # Fillings are listed one by one up to this many in all, shared among the modes.
    MAX_FILLINGS = 300_000
    MIN_FILLINGS = 3000
    N_RUNS = 200
    N_ANNEALING_SWEEPS = 25
    N_FINAL_SWEEPS = 8


cdef struct Variant:
    # The fillings of one path that have the same overlaps: their share of all its fillings, and
    # that share split by gap and letter.
    vector[overlap_t] overlaps
    double share
    vector[double] letter_shares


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
    cdef vector[vertex_t] letters
    cdef vector[double] letter_shares
    cdef vector[int] letter_of_column

    cdef Paths paths
    cdef vector[int] gaps
    cdef vector[int] path_of_gap
    cdef vector[int] totals
    cdef vector[double] levels
    cdef string key
    # The probability of each letter, a row for each gap.
    cdef vector[double] law

    def __init__(self, Space space not None, Corpus modes not None, gammas):
        """``gammas`` holds an array of draws for each mode."""
        if len(gammas) != len(modes):
            raise ValueError("Each mode needs its own draws of gamma.")
        self.space = space
        self.modes = modes
        self.gammas = gammas
        self.n_draws = sum(map(len, gammas))
        self.known_levels.resize(len(modes))
        self.vertices = sorted({v for mode in modes.to_coded() for path in mode for v in path})
        self.column_of = {vertex: column for column, vertex in enumerate(self.vertices)}
        self.bank = PathBank(space.path_distance, space.meter)
        self.matcher = Matcher(space.ordered, space.meter)
        self.replacer = Replacer(self.bank, self.matcher)
        self.mode = -1

    def hide_each(self, Corpus data not None):
        """Return a row for each entry of ``data``: its law when it alone is hidden."""
        cdef Py_ssize_t i, row = 0
        for i in range(len(data)):
            row += n_entries(data.observations[i])
        result = np.zeros((row, len(self.vertices) + 1))
        cdef double[:, ::1] out = result
        cdef int mode, j, position
        cdef Table table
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
                            self._single_law()
                            self._add(0, self.gammas[mode].size() / self.n_draws, &out[row, 0])
                            row += 1
        return result

    def fill(self, Corpus data not None, Py_ssize_t i, Stream stream not None):
        """Return a row for each gap of observation ``i``: its marginal law, up to a factor."""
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

    cdef int _select(self, int mode) except -1 nogil:
        cdef Paths* paths = &self.modes.observations[mode]
        cdef int k, column, n_vertices = self.space.n_vertices
        if mode == self.mode:
            return 0
        self.mode = -1
        self.bank.load(paths[0])
        self.letters.clear()
        self.letter_of_column.assign(self.column_of.size() + 1, -1)
        for k in range(n_entries(paths[0])):
            column = self.column_of[paths.entries[k]]
            if self.letter_of_column[column] < 0:
                self.letter_of_column[column] = <int> self.letters.size()
                self.letters.push_back(paths.entries[k])
        self.letter_shares.assign(self.letters.size(), 1.0 / n_vertices)
        if <int> self.letters.size() < n_vertices:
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

    cdef int _single_law(self) except -1 nogil:
        cdef size_t letter, n_letters = self.letters.size()
        cdef int least = self.totals[0], most = least
        for letter in range(n_letters):
            least, most = min(least, self.totals[letter]), max(most, self.totals[letter])
        self.levels.assign(most - least + 1, 0)
        for letter in range(n_letters):
            self.levels[most - self.totals[letter]] += self.letter_shares[letter]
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
        if n_gaps * self.space.log_vertices > 600:  # The shares would underflow.
            return False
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
        cdef int choice, rest, most = 0, n_letters = <int> self.letters.size()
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
        cdef vector[double] run_law
        cdef double strength = 0, log_weight, top = 0, total_weight = 0, weight
        cdef int run, sweep, overlap
        for k in range(self.gammas[self.mode].size()):
            strength += 2 * self.gammas[self.mode][k] / self.gammas[self.mode].size()
        self.law.assign(size, 0)
        for run in range(n_runs):
            log_weight = 0
            for sweep in range(N_ANNEALING_SWEEPS):
                overlap = self._sweep(strength * sweep / N_ANNEALING_SWEEPS, stream, NULL)
                log_weight += strength / N_ANNEALING_SWEEPS * overlap
            run_law.assign(size, 0)
            for _ in range(N_FINAL_SWEEPS):
                self._sweep(strength, stream, run_law.data())
            if run == 0 or log_weight > top:
                total_weight *= exp(top - log_weight) if run else 0
                top = log_weight
            weight = exp(log_weight - top)
            total_weight += weight
            for k in range(size):
                self.law[k] += (run_law[k] / N_FINAL_SWEEPS - self.law[k]) * weight / total_weight
        return 0

    cdef int _sweep(self, double strength, Stream stream, double* law) except -1 nogil:
        """Redraw each gap given the rest, add its law to ``law``, and return the overlap."""
        cdef size_t gap, letter, n_letters = self.letters.size()
        cdef int j, most, chosen = 0
        cdef double total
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
                total += self.letter_shares[letter] * exp(strength * (self.totals[letter] - most))
                self.levels[letter] = total
            for letter in range(n_letters if law != NULL else 0):
                law[gap * n_letters + letter] += probability_at(self.levels, letter)
            chosen = pick(stream, self.levels)
            self.paths.entries[self.gaps[gap]] = self.letters[chosen]
        return self.totals[chosen]
