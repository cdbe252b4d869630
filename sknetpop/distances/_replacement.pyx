"""The total overlap when one path of an observation is replaced, without matching anew."""

cimport cython

from sknetpop._core.runtime cimport spend
from sknetpop.distances._lanes cimport padded
from sknetpop.distances._overlap cimport row_of


@cython.final
cdef class Replacer:
    """Use ``load`` on a table from ``bank``, then ``leave_out``, then ``total_with`` at will.

    The new path either stays alone or takes pattern j. ``alone`` and ``rest[j]`` are the best that
    the other paths can do in each case.
    """

    def __init__(self, PathBank bank not None, Matcher matcher not None):
        self.bank = bank
        self.matcher = matcher

    cdef int load(self, Table table) except -1 nogil:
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

        # The edit recursion on all prefixes, and on all suffixes.
        self.before.assign((table.n_rows + 1) * width, 0)
        self.after.assign((table.n_rows + 1) * width, 0)
        for i in range(table.n_rows):
            here = self.before.data() + i * width
            for j in range(table.n_columns):
                here[width + j + 1] = max(
                    here[width + j], max(here[j + 1], here[j] + row_of(table, i)[j])
                )
        for i in range(table.n_rows - 1, -1, -1):
            here = self.after.data() + i * width
            for j in range(table.n_columns - 1, -1, -1):
                here[j] = max(
                    here[j + 1], max(here[width + j], here[width + j + 1] + row_of(table, i)[j])
                )
        return 0

    cdef int leave_out(self, int row) except -1 nogil:
        cdef int n_columns = self.table.n_columns, j
        cdef const int* before
        cdef const int* after
        cdef Table others
        if self.matcher.ordered:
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
