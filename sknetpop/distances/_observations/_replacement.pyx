"""The total overlap after one path of an observation is replaced, without a new matching.

The observation's paths are the rows of a table of overlaps, and the patterns are its columns. The
new path either stays unpaired or takes one pattern j, so the best total is

    max(others_total, max over j of (others_total_without[j] + overlap with pattern j)).

The totals of the other paths do not depend on the new one. They are found once, and each new path
then costs one row of overlaps. The samplers that fill gaps try many paths in this way.
"""

cimport cython
from libcpp.algorithm cimport reverse

from sknetpop._core.flat cimport GAP, as_path, path_at, view
from sknetpop._core.runtime cimport spend
from sknetpop.distances._paths._lanes cimport padded, symbol_of
from sknetpop.distances._paths._overlap cimport LSP, overlap_step, row_of, suffix_steps

cdef enum:
    # Up to this many entries in all the trials, making each trial costs less than the shortcut.
    FEW_ENTRIES = 16


@cython.final
cdef class PathReplacer:
    """Tries new paths in the place of one row of a table.

    Call ``load`` with a table from ``bank``, and ``leave_out`` for a row. Then call ``total_with``
    or ``try_vertices`` as often as needed, and ``put_back`` to keep a new path.
    """

    def __init__(self, PathBank bank not None, Matcher matcher not None):
        self.bank = bank
        self.matcher = matcher

    cdef int load(self, OverlapTable table) except -1 nogil:
        """Take a table, which must stay valid for as long as it is used."""
        self.table = table
        self.others_total_without.resize(table.n_columns)
        self.overlaps.resize(self.bank.width)
        spend(self.bank.meter, 4.0 * table.n_rows * table.n_columns)
        if not self.matcher.ordered:
            return self._transpose_table()
        # The prefixes wait for ``leave_out``, because ``put_back`` can change their rows.
        self.prefix_totals.assign((table.n_rows + 1) * <size_t> (table.n_columns + 1), 0)
        self.n_prefix_rows = 0
        return self._fill_suffix_totals()

    cdef inline int _transpose_table(self) except -1 nogil:
        cdef OverlapTable table = self.table
        cdef size_t width = padded(table.n_rows)
        cdef int i, j
        self.transposed.assign(table.n_columns * width, 0)
        self.transposed_rows.resize(table.n_columns)
        for j in range(table.n_columns):
            self.transposed_rows[j] = self.transposed.data() + j * width
            for i in range(table.n_rows):
                self.transposed_rows[j][i] = row_of(table, i)[j]
        return 0

    cdef inline int _fill_suffix_totals(self) except -1 nogil:
        """Run the monotone recursion backwards, from the last row and column."""
        cdef OverlapTable table = self.table
        cdef size_t width = table.n_columns + 1
        cdef int i, j
        cdef int* here
        cdef const int* below
        self.suffix_totals.assign((table.n_rows + 1) * width, 0)
        for i in range(table.n_rows - 1, -1, -1):
            here = self.suffix_totals.data() + i * width
            below = here + width
            for j in range(table.n_columns - 1, -1, -1):
                here[j] = max(here[j + 1], max(below[j], below[j + 1] + row_of(table, i)[j]))
        return 0

    cdef int leave_out(self, int row) except -1 nogil:
        """Find what the other rows can reach, so that new paths can be tried in this one."""
        if self.matcher.ordered:
            return self._leave_out_of_sequence(row)
        return self._leave_out_of_multiset(row)

    cdef inline int _leave_out_of_sequence(self, int row) except -1 nogil:
        """The rows before this one take the patterns before some j, and those after it the rest."""
        cdef int j, n_columns = self.table.n_columns
        cdef size_t width = n_columns + 1
        cdef const overlap_t* overlaps
        cdef const int* above
        cdef int* here
        while self.n_prefix_rows < row:
            overlaps = row_of(self.table, self.n_prefix_rows)
            here = self.prefix_totals.data() + (self.n_prefix_rows + 1) * width
            above = here - width
            for j in range(n_columns):
                here[j + 1] = max(max(here[j], above[j + 1]), above[j] + overlaps[j])
            self.n_prefix_rows += 1

        cdef const int* before = self.prefix_totals.data() + row * width
        cdef const int* after = self.suffix_totals.data() + (row + 1) * width
        self.others_total = before[n_columns]
        for j in range(n_columns):
            self.others_total = max(self.others_total, before[j] + after[j])
            self.others_total_without[j] = before[j] + after[j + 1]
        return 0

    cdef inline int _leave_out_of_multiset(self, int row) except -1 nogil:
        """Solve the transposed table with this path's overlaps at 0.

        The patterns are then the matcher's rows, so their profits say what each adds to the total.
        """
        cdef int j, n_patterns = self.table.n_columns
        cdef OverlapTable others
        others.rows = self.transposed_rows.data()
        others.n_rows = n_patterns
        others.n_columns = self.table.n_rows
        others.offset = 0
        for j in range(n_patterns):
            others.rows[j][row] = 0
        self.others_total = self.matcher.total(others)
        for j in range(n_patterns):
            others.rows[j][row] = row_of(self.table, row)[j]
            self.others_total_without[j] = self.others_total - self.matcher.profit[j]
        return 0

    cdef int total_with(self, Path path) except -1 nogil:
        """Return the best total with ``path`` in the row that is left out."""
        cdef int j, best = self.others_total
        self.bank.overlaps(path, self.overlaps.data())
        for j in range(self.table.n_columns):
            best = max(best, self.others_total_without[j] + self.overlaps[j])
        return best

    cdef int put_back(self, int row, Path path) except -1 nogil:
        """Write a new path into the row that is left out.

        Until the next ``load``, only later rows can be left out.
        """
        cdef int j
        self.bank.overlaps(path, row_of(self.table, row))
        if not self.matcher.ordered:
            for j in range(self.table.n_columns):
                self.transposed_rows[j][row] = row_of(self.table, row)[j]
        return 0

    cdef int try_vertices(
        self, Path path, int position, vector[vertex_t]& vertices, int* totals
    ) except -1 nogil:
        """Write to ``totals`` the total with each of ``vertices`` at a position of the new path.

        Under LCS there is a shortcut. One entry adds at most 1 to a common subsequence. So a vertex
        can raise the total only through a pattern that attains it with a gap at that position.
        """
        cdef size_t k
        cdef int j, symbol, total_with_gap
        self.trial.assign(path.entries, path.entries + path.length)
        if self.bank.path_distance == LSP or vertices.size() * path.length <= FEW_ENTRIES:
            for k in range(vertices.size()):
                self.trial[position] = vertices[k]
                totals[k] = self.total_with(as_path(self.trial))
            return 0

        self.trial[position] = GAP
        total_with_gap = self.total_with(as_path(self.trial))
        self.gain_of_symbol.assign(self.bank.n_symbols, 0)
        self.reversed_prefix.assign(path.entries, path.entries + position)
        reverse(self.reversed_prefix.begin(), self.reversed_prefix.end())
        for j in range(self.table.n_columns):
            if self.others_total_without[j] + self.overlaps[j] == total_with_gap:
                self._mark_gains(path, position, j)
        for k in range(vertices.size()):
            symbol = symbol_of(self.bank.symbols, vertices[k])
            totals[k] = total_with_gap + self.gain_of_symbol[symbol]
        return 0

    cdef int _mark_gains(self, Path path, int position, int j) except -1 nogil:
        """Mark the symbols that would lengthen the common subsequence with pattern j.

        The gap splits the path into a prefix and a suffix. Entry k of the pattern can join the
        subsequence if the prefix against the entries before k, and the suffix against those after
        k, still reach the whole overlap.
        """
        cdef Path pattern = path_at(self.bank.patterns, j)
        cdef Path suffix = view(path.entries + position + 1, path.length - position - 1)
        cdef int k, n_words, step, prefix_overlap = 0
        if self.overlaps[j] == pattern.length:
            return 0
        if self.overlaps[j] == 0:
            for k in range(pattern.length):
                self.gain_of_symbol[symbol_of(self.bank.symbols, pattern.entries[k])] = 1
            return 0

        # suffix_overlaps[k] is the overlap of the suffix with the last k entries of the pattern.
        n_words = suffix_steps(suffix, 0, pattern, self.common)
        self.suffix_overlaps.resize(pattern.length)
        for k in range(pattern.length - 1):
            step = overlap_step(self.common, suffix.length, n_words, k)
            self.suffix_overlaps[k + 1] = self.suffix_overlaps[k] + step

        # On the reversed paths, the same recursion gives the overlaps of the prefix.
        self.reversed_pattern.assign(pattern.entries, pattern.entries + pattern.length)
        reverse(self.reversed_pattern.begin(), self.reversed_pattern.end())
        suffix_steps(as_path(self.reversed_prefix), 0, as_path(self.reversed_pattern), self.common)
        for k in range(pattern.length):
            if prefix_overlap + self.suffix_overlaps[pattern.length - 1 - k] == self.overlaps[j]:
                self.gain_of_symbol[symbol_of(self.bank.symbols, pattern.entries[k])] = 1
            prefix_overlap += overlap_step(self.common, position, n_words, k)
        return spend(self.bank.meter, 50 + 6.0 * pattern.length + 2.0 * path.length * n_words)
