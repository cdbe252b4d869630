"""The law of missing entries, averaged over draws of the mode and gamma.

The distance is (entries of the observation) + (entries of the mode) - 2 * overlap, and a filling
changes only the overlap. So its probability is in proportion to exp(2 * gamma * overlap), times the
duplicate factor for a multiset.

For each mode in turn, this module reduces the vertices to a few letters (see ``_problem.pxd``), has
the law of the letters summed or sampled, and spreads it over the vertices again.
"""

cimport cython
from libc.math cimport floor, log
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    GAP, Corpus, Path, Paths, n_entries, n_paths, path_at, path_start, vertex_t,
)
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Matcher, OverlapTable, PathBank, PathReplacer
from sknetpop.distributions._gaps._enumeration cimport FillingEnumerator
from sknetpop.distributions._gaps._particles cimport FillingSampler
from sknetpop.distributions._gaps._problem cimport (
    GapProblem, can_be_equal, count_gap_codes, duplicate_gain,
)
from sknetpop.distributions._space cimport SampleSpace

import numpy as np

cdef enum:
    # The exact sum may have this many terms, which the modes share by their numbers of draws.
    MAX_COMBINATIONS = 300_000
    # Even the rarest mode may have this many.
    MIN_COMBINATIONS = 3000
    # Beyond that, the modes share up to this many particles.
    MAX_PARTICLES = 300

cdef enum:
    # The value of ``loaded_mode`` when the letters must be listed again.
    NO_MODE = -1
    # The letter of the last column when every vertex is a letter of its own.
    NO_LETTER = -1


@cython.final
cdef class GapFiller:
    """Computes the laws of gaps. ``gammas`` holds an array of draws for each of ``modes``.

    A result has a column for each of ``vertices``, which are those of the modes together with
    ``extra_vertices``. A last column holds the weight of each of the other vertices.
    """

    cdef SampleSpace space
    cdef Corpus modes
    cdef double n_draws
    cdef readonly list vertices
    cdef unordered_map[vertex_t, int] column_of
    cdef PathBank bank
    cdef PathReplacer replacer
    cdef FillingEnumerator enumerator
    cdef FillingSampler sampler

    # The mode and the observation in use.
    cdef int loaded_mode
    cdef GapProblem problem
    cdef vector[int] letter_of_column
    # The vertices that the gaps would need to make two paths equal.
    cdef vector[vertex_t] duplicating_vertices

    # After ``fill`` with one mode and one gamma: the log of the mean weight of the fillings.
    cdef readonly double log_mean_weight

    def __init__(self, SampleSpace space not None, Corpus modes not None, gammas, extra_vertices):
        if len(gammas) != len(modes):
            raise ValueError("Each mode needs its own draws of gamma.")
        self.space = space
        self.modes = modes
        self.n_draws = sum(map(len, gammas))
        mode_vertices = {vertex for mode in modes.to_coded() for path in mode for vertex in path}
        self.vertices = sorted(mode_vertices.union(extra_vertices))
        self.column_of = {vertex: column for column, vertex in enumerate(self.vertices)}
        self.bank = PathBank(space.path_distance, space.meter)
        matcher = Matcher(space.ordered, space.meter)
        self.replacer = PathReplacer(self.bank, matcher)
        self.enumerator = FillingEnumerator(space, self.bank, matcher, gammas)
        self.sampler = FillingSampler(self.replacer)
        self.loaded_mode = NO_MODE

    def hide_each(self, Corpus data not None, duplicates):
        """Return a row for each entry of ``data``, with its law when it alone is hidden.

        ``duplicates`` comes from ``count_duplicates``. The caller must multiply each vertex's
        weight by 1 + ``duplicates``, since a vertex with duplicates may have no column here.
        """
        cdef Py_ssize_t n_rows = 0
        cdef Py_ssize_t i
        cdef int mode
        for i in range(len(data)):
            n_rows += n_entries(data.observations[i])
        if duplicates.shape[0] != n_rows:
            raise ValueError("duplicates needs a row for each entry.")
        result = np.zeros((n_rows, len(self.vertices) + 1))
        columns = [
            self.column_of[vertex] if self.column_of.count(vertex) else len(self.vertices)
            for vertex in duplicates.indices.tolist()
        ]
        cdef int64_t[::1] row_starts = duplicates.indptr.astype(np.int64)
        cdef int64_t[::1] cell_columns = np.array(columns, dtype=np.int64)
        cdef double[::1] cell_counts = duplicates.data
        cdef double[:, ::1] out = result
        self.duplicating_vertices.clear()
        with nogil:
            for mode in range(<int> self.modes.observations.size()):
                self._load_mode(mode)
                self._add_hidden_laws(data, row_starts, cell_columns, cell_counts, out)
        return result

    def fill(
        self, Corpus data not None, Py_ssize_t i, bint counts_duplicates, Stream stream not None
    ):
        """Return a row for each gap of observation ``i``, with its marginal law up to a factor.

        With ``counts_duplicates``, each known vertex of the observation must have a column.
        """
        cdef double share, max_combinations
        # The particles are shared out by rounding this running total to the nearest integer.
        cdef double particle_total = 0.5
        cdef int mode, n_particles
        self.sampler.stream = stream
        self._load_observation(&data.observations.at(i), counts_duplicates)
        result = np.zeros((self.problem.gap_positions.size(), len(self.vertices) + 1))
        if self.problem.gap_positions.empty():
            return result
        cdef double[:, ::1] out = result
        with nogil:
            for mode in range(<int> self.modes.observations.size()):
                self._load_mode(mode)
                self.problem.filled = self.problem.gapped
                share = self._share_of_draws(mode)
                n_particles = <int> (
                    floor(particle_total + MAX_PARTICLES * share) - floor(particle_total)
                )
                particle_total += MAX_PARTICLES * share
                max_combinations = max(<double> MIN_COMBINATIONS, MAX_COMBINATIONS * share)
                if self.enumerator.try_sum(&self.problem, mode, max_combinations):
                    self.log_mean_weight = self.enumerator.log_mean_weight
                    self._add_law(self.enumerator.law, share, &out[0, 0])
                elif n_particles > 0:
                    self._sample_fillings(mode, n_particles)
                    share = <double> n_particles / MAX_PARTICLES
                    self._add_law(self.sampler.law, share, &out[0, 0])
        return result

    cdef double _share_of_draws(self, int mode) noexcept nogil:
        return self.enumerator.gammas[mode].size() / self.n_draws

    cdef int _load_observation(self, Paths* paths, bint counts_duplicates) except -1 nogil:
        """Find the gaps of an observation, and the paths that they could make equal."""
        cdef int j, position
        self.problem.gapped = paths[0]
        self.problem.gap_positions.clear()
        self.problem.path_of_gap.clear()
        for j in range(n_paths(paths[0])):
            for position in range(path_start(paths[0], j), paths.ends[j]):
                if paths.entries[position] == GAP:
                    self.problem.gap_positions.push_back(position)
                    self.problem.path_of_gap.push_back(j)

        # The letters include the duplicating vertices, so they must be listed again if there were
        # any for the last observation, or are any for this one.
        if not self.duplicating_vertices.empty():
            self.loaded_mode = NO_MODE
        self.duplicating_vertices.clear()
        self.problem.possible_duplicates.clear()
        if counts_duplicates:
            self._find_possible_duplicates()
        if not self.duplicating_vertices.empty():
            self.loaded_mode = NO_MODE
        return 0

    cdef int _find_possible_duplicates(self) except -1 nogil:
        """Set ``problem.possible_duplicates`` and ``duplicating_vertices``."""
        cdef int size = n_paths(self.problem.gapped)
        cdef vector[int] is_possible_duplicate = vector[int](size)
        cdef vector[int] is_column_listed = vector[int](self.column_of.size())
        cdef Path path, other
        cdef vertex_t vertex
        cdef int i, j, k
        for j in range(size):
            path = path_at(self.problem.gapped, j)
            if count_gap_codes(path) == 0:
                continue
            for i in range(size):
                other = path_at(self.problem.gapped, i)
                if i == j or not can_be_equal(path, other, a_is_filled=False):
                    continue
                is_possible_duplicate[i] = True
                is_possible_duplicate[j] = True
                for k in range(path.length):
                    vertex = other.entries[k]
                    if path.entries[k] == GAP and self.column_of.count(vertex):
                        if not is_column_listed[self.column_of[vertex]]:
                            is_column_listed[self.column_of[vertex]] = True
                            self.duplicating_vertices.push_back(vertex)
        for j in range(size):
            if is_possible_duplicate[j]:
                self.problem.possible_duplicates.push_back(j)
        return 0

    cdef int _load_mode(self, int mode) except -1 nogil:
        """Load a mode into the bank, and list the letters."""
        cdef Paths* paths = &self.modes.observations[mode]
        cdef GapProblem* problem = &self.problem
        cdef int n_vertices = self.space.n_vertices
        cdef int n_own_letters
        cdef size_t column
        if mode == self.loaded_mode:
            return 0
        self.loaded_mode = NO_MODE  # An interruption must not leave a half-loaded mode in use.
        self.bank.load(paths[0])
        problem.letters.clear()
        self.letter_of_column.assign(self.column_of.size() + 1, NO_LETTER)
        self._add_letters(paths.entries)
        self._add_letters(self.duplicating_vertices)

        n_own_letters = <int> problem.letters.size()
        problem.letter_shares.assign(n_own_letters, 1.0 / n_vertices)
        problem.n_other_vertices = n_vertices - n_own_letters
        if problem.n_other_vertices > 0:
            problem.letters.push_back(GAP)
            problem.letter_shares.push_back(1 - <double> n_own_letters / n_vertices)
            for column in range(self.letter_of_column.size()):
                if self.letter_of_column[column] == NO_LETTER:
                    self.letter_of_column[column] = n_own_letters
        self.loaded_mode = mode
        return 0

    cdef int _add_letters(self, vector[vertex_t]& vertices) except -1 nogil:
        """Give each of ``vertices`` a letter of its own, unless it has one."""
        cdef vertex_t vertex
        cdef int column
        for vertex in vertices:
            column = self.column_of[vertex]
            if self.letter_of_column[column] == NO_LETTER:
                self.letter_of_column[column] = <int> self.problem.letters.size()
                self.problem.letters.push_back(vertex)
        return 0

    cdef int _add_hidden_laws(
        self,
        Corpus data,
        int64_t[::1] row_starts,
        int64_t[::1] cell_columns,
        double[::1] cell_counts,
        double[:, ::1] out,
    ) except -1 nogil:
        """Add the loaded mode's part of ``hide_each``. The three arrays hold the duplicates."""
        cdef int mode = self.loaded_mode
        cdef vector[int] overlaps = vector[int](self.problem.letters.size())
        cdef vector[double] shares
        cdef Py_ssize_t row = 0
        cdef Py_ssize_t cell
        cdef size_t i
        cdef int j, position, letter
        cdef OverlapTable table
        cdef Path path
        for i in range(data.observations.size()):
            self.bank.tabulate(data.observations[i], &table)
            self.replacer.load(table)
            for j in range(n_paths(data.observations[i])):
                self.replacer.leave_out(j)
                path = path_at(data.observations[i], j)
                for position in range(path.length):
                    self.replacer.try_vertices(
                        path, position, self.problem.letters, overlaps.data()
                    )
                    # A vertex that makes the path equal to c others counts c more times.
                    shares = self.problem.letter_shares
                    for cell in range(row_starts[row], row_starts[row + 1]):
                        letter = self.letter_of_column[cell_columns[cell]]
                        shares[letter] += cell_counts[cell] / self.space.n_vertices
                    self.enumerator.sum_one_gap(&self.problem, mode, overlaps, shares)
                    self._add_law(self.enumerator.law, self._share_of_draws(mode), &out[row, 0])
                    row += 1
        return 0

    cdef int _sample_fillings(self, int mode, int n_particles) except -1 nogil:
        """Run the sampler at the mean of the mode's gammas, and set ``log_mean_weight``."""
        cdef GapProblem* problem = &self.problem
        cdef vector[double]* gammas = &self.enumerator.gammas[mode]
        cdef double strength = 0
        cdef size_t draw
        cdef int j
        for draw in range(gammas.size()):
            strength += 2 * gammas[0][draw] / gammas.size()
        self.sampler.estimate(problem, strength, n_particles)

        # The exact sum leaves out the duplicate factor of the paths without gaps, which is the same
        # for all fillings. Take it out here too, so that the two methods agree.
        self.log_mean_weight = self.sampler.log_mean_weight
        for j in problem.possible_duplicates:
            if count_gap_codes(path_at(problem.gapped, j)) == 0:
                self.log_mean_weight -= log(duplicate_gain(problem, problem.gapped, j, stop=j))
        return 0

    cdef void _add_law(self, vector[double]& law, double weight, double* out) noexcept nogil:
        """Add each row of ``law`` to one of ``out``, splitting each letter among its vertices."""
        cdef size_t n_letters = self.problem.letters.size()
        cdef size_t n_columns = self.letter_of_column.size()
        cdef size_t row, column
        cdef int letter
        weight /= self.space.n_vertices
        for row in range(law.size() // n_letters):
            for column in range(n_columns):
                letter = self.letter_of_column[column]
                if letter != NO_LETTER:
                    out[row * n_columns + column] += (
                        weight * law[row * n_letters + letter] / self.problem.letter_shares[letter]
                    )
