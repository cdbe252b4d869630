"""The total overlap when one path of an observation is replaced, without matching anew."""

cimport cython
from libcpp.algorithm cimport reverse

from sknetpop._core.flat cimport GAP, as_path, path_at, view
from sknetpop._core.runtime cimport spend
from sknetpop.distances._lanes cimport padded
from sknetpop.distances._overlap cimport adds_nothing, row_of, slot, suffix_steps
from sknetpop.distances._path_distance cimport LSP

cdef enum:
    # Up to this many entries in all, trying each vertex costs less than splitting the path.
    FEW_ENTRIES = 16


@cython.final
cdef class Replacer:
    """Use ``load`` on a table from ``bank``, then ``leave_out``, then try new paths at will.

    The new path either stays alone or takes pattern j. ``alone`` and ``rest[j]`` are the best that
    the other paths can do in each case.
    """

    def __init__(self, PathBank bank not None, Matcher matcher not None):
        self.bank = bank
        self.matcher = matcher

    cdef int load(self, OverlapTable table) except -1 nogil:
        cdef int i, j
        cdef size_t width = table.n_columns + 1 if self.matcher.ordered else padded(table.n_rows)
        cdef int* here
        self.table = table
        self.rest.resize(table.n_columns)
        self.overlaps.resize(self.bank.width)
        spend(self.bank.meter, 4.0 * table.n_rows * table.n_columns)
        if not self.matcher.ordered:
            self.transposed.assign(table.n_columns * width, 0)
            self.transposed_rows.resize(table.n_columns)
            for j in range(table.n_columns):
                self.transposed_rows[j] = self.transposed.data() + j * width
                for i in range(table.n_rows):
                    self.transposed_rows[j][i] = row_of(table, i)[j]
            return 0

        # The edit recursion on all suffixes. That on the prefixes waits for ``leave_out``.
        self.before.assign((table.n_rows + 1) * width, 0)
        self.after.assign((table.n_rows + 1) * width, 0)
        self.n_before = 0
        for i in range(table.n_rows - 1, -1, -1):
            here = self.after.data() + i * width
            for j in range(table.n_columns - 1, -1, -1):
                here[j] = max(
                    here[j + 1], max(here[width + j], here[width + j + 1] + row_of(table, i)[j])
                )
        return 0

    cdef int leave_out(self, int row) except -1 nogil:
        cdef int n_columns = self.table.n_columns, j
        cdef int* before
        cdef const int* after
        cdef OverlapTable others
        if self.matcher.ordered:
            while self.n_before < row:
                before = self.before.data() + <size_t> self.n_before * (n_columns + 1)
                for j in range(n_columns):
                    before[n_columns + j + 2] = max(
                        max(before[n_columns + j + 1], before[j + 1]),
                        before[j] + row_of(self.table, self.n_before)[j],
                    )
                self.n_before += 1
            before = self.before.data() + <size_t> row * (n_columns + 1)
            after = self.after.data() + <size_t> (row + 1) * (n_columns + 1)
            self.alone = before[n_columns]
            for j in range(n_columns):
                self.alone = max(self.alone, before[j] + after[j])
                self.rest[j] = before[j] + after[j + 1]
            return 0

        # With the patterns as the solver's rows, its profits say what each is worth to the others.
        others.rows = self.transposed_rows.data()
        others.n_rows, others.n_columns, others.offset = n_columns, self.table.n_rows, 0
        for j in range(n_columns):
            others.rows[j][row] = 0
        self.alone = self.matcher.total(others)
        for j in range(n_columns):
            others.rows[j][row] = row_of(self.table, row)[j]
            self.rest[j] = self.alone - self.matcher.profit[j]
        return 0

    cdef int total_with(self, Path path) except -1 nogil:
        cdef int j, best = self.alone
        self.bank.overlaps(path, self.overlaps.data())
        for j in range(self.table.n_columns):
            best = max(best, self.rest[j] + self.overlaps[j])
        return best

    cdef int put_back(self, int row, Path path) except -1 nogil:
        """Write a new path into the row left out. Until ``load``, only later rows can follow."""
        cdef int j
        self.bank.overlaps(path, row_of(self.table, row))
        for j in range(0 if self.matcher.ordered else self.table.n_columns):
            self.transposed_rows[j][row] = row_of(self.table, row)[j]
        return 0

    cdef int try_vertices(
        self, Path path, int position, vector[vertex_t]& vertices, int* totals
    ) except -1 nogil:
        """Write the total with each of ``vertices`` at a position of the new path.

        One entry adds at most 1 to a common subsequence. So only the patterns that reach the best
        total without that entry can raise it.
        """
        cdef size_t k
        cdef int j, blank
        self.text.assign(path.entries, path.entries + path.length)
        if self.bank.path_distance == LSP or vertices.size() * path.length <= FEW_ENTRIES:
            for k in range(vertices.size()):
                self.text[position] = vertices[k]
                totals[k] = self.total_with(as_path(self.text))
            return 0
        self.text[position] = GAP
        blank = self.total_with(as_path(self.text))
        self.gains.assign(self.bank.n_slots, False)
        self.text.resize(position)
        reverse(self.text.begin(), self.text.end())
        for j in range(self.table.n_columns):
            if self.rest[j] + self.overlaps[j] == blank:
                self._mark_gains(path, position, j)
        for k in range(vertices.size()):
            totals[k] = blank + self.gains[slot(self.bank.slot_of, vertices[k])]
        return 0

    cdef int _mark_gains(self, Path path, int position, int j) except -1 nogil:
        """Mark the entries of pattern j that a longest common subsequence can skip at the position.

        ``text`` holds the entries before the position, in reverse.
        """
        cdef Path pattern = path_at(self.bank.patterns, j)
        cdef Path suffix = view(path.entries + position + 1, path.length - position - 1)
        cdef int size = pattern.length, n_words, k, prefix_overlap = 0
        if self.overlaps[j] == size:
            return 0
        if self.overlaps[j] == 0:
            for k in range(size):
                self.gains[slot(self.bank.slot_of, pattern.entries[k])] = True
            return 0
        n_words = suffix_steps(suffix, 0, pattern, self.common)
        self.suffix_overlaps.resize(size)
        for k in range(size - 1):
            self.suffix_overlaps[k + 1] = self.suffix_overlaps[k] + 1 - adds_nothing(
                self.common, suffix.length, n_words, k
            )
        self.pattern.assign(pattern.entries, pattern.entries + size)
        reverse(self.pattern.begin(), self.pattern.end())
        suffix_steps(as_path(self.text), 0, as_path(self.pattern), self.common)
        for k in range(size):
            if prefix_overlap + self.suffix_overlaps[size - 1 - k] == self.overlaps[j]:
                self.gains[slot(self.bank.slot_of, pattern.entries[k])] = True
            prefix_overlap += 1 - adds_nothing(self.common, position, n_words, k)
        return spend(self.bank.meter, 50 + 6.0 * size + 2.0 * path.length * n_words)
