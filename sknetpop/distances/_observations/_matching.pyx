"""The largest total overlap over the matchings between two lists of paths.

Under LCS or LSP, pairing two paths saves twice their overlap against leaving both unpaired. So the
distance between observations x and y is ``entries(x) + entries(y) - 2 * total``. See Bolt,
Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance Metrics".

The edit distance allows only monotone matchings, which keep the order of the paths. The best total
for the first i and j paths is

    T[i, j] = max(T[i - 1, j], T[i, j - 1], T[i - 1, j - 1] + overlap[i, j]).

The matching distance allows every matching. It is solved as in Kuhn, "The Hungarian method for the
assignment problem", by adding one row of the table at a time. Each column has a *price*. A row's
*profit* is its largest overlap less price, or 0 if it does better unpaired. The columns that give
it that profit are *tight*, and a row is only ever matched to a tight column. Prices rise only when
they must, so each row's profit is also what it adds to the total.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.stdint cimport INT16_MAX, UINT64_MAX

from sknetpop._core.runtime cimport spend
from sknetpop.distances._paths._lanes cimport WORD_BITS, bit_in_word, lowest_bit, padded, words_for
from sknetpop.distances._paths._overlap cimport row_of


cdef extern from "distances/_observations/_matching_lanes.h" nogil:
    int best_profit(const overlap_t* row, const overlap_t* price, int width)
    uint64_t columns_with_profit(
        const overlap_t* row, const overlap_t* price, int width, int profit
    )


cdef enum:
    # Above this profit, raising the prices one unit at a time is slower than computing the step.
    MAX_UNIT_STEPS = 32
    # This stands in place of the slack of a column that has joined the tree.
    IN_TREE = -1


cdef inline uint64_t tight_columns(
    OverlapTable table, int row, const overlap_t* price, int word, int profit
) noexcept nogil:
    """Mark a row's tight columns among the 64 that belong to one word."""
    cdef int start = word * WORD_BITS
    cdef int width = min(padded(table.n_columns) - start, <int> WORD_BITS)
    return columns_with_profit(row_of(table, row) + start, price + start, width, profit)


@cython.final
cdef class Matcher:
    """Solves one table of overlaps at a time, and reuses its scratch space for the next.

    If ``ordered`` is true, only monotone matchings count.
    """

    def __init__(self, bint ordered, Meter meter not None):
        self.ordered = ordered
        self.meter = meter

    cdef int total(self, OverlapTable table) except -1 nogil:
        """Return the largest total overlap."""
        if not self.ordered:
            return self._assign(table)
        if table.n_rows == table.n_columns == 1:
            return row_of(table, 0)[0]
        return self._monotone_total(table)

    cdef int pair_up(self, OverlapTable table) except -1 nogil:
        """Return the largest total overlap, and leave a matching that attains it in ``partner``."""
        if not self.ordered:
            return self._assign(table)
        return self._monotone_pairs(table)

    cdef int _monotone_total(self, OverlapTable table) except -1 nogil:
        """Run the recursion, and keep only one row of it."""
        cdef int i, j, diagonal, above, left = 0
        cdef const overlap_t* overlaps
        self.totals.assign(table.n_columns, 0)
        cdef int* totals = self.totals.data()
        for i in range(table.n_rows):
            overlaps = row_of(table, i)
            diagonal = 0
            left = 0
            for j in range(table.n_columns):
                above = totals[j]
                left = max(left, max(above, diagonal + overlaps[j]))
                totals[j] = left
                diagonal = above
        spend(self.meter, 20 + 1.5 * table.n_rows * table.n_columns)
        return left

    cdef int _monotone_pairs(self, OverlapTable table) except -1 nogil:
        """Fill the whole table of the recursion, and trace the pairs back from its last cell."""
        cdef int i, j
        cdef size_t width = table.n_columns + 1
        cdef int* above
        cdef int* here
        self.totals.assign((table.n_rows + 1) * width, 0)
        for i in range(table.n_rows):
            above = self.totals.data() + i * width
            here = above + width
            for j in range(table.n_columns):
                here[j + 1] = max(here[j], max(above[j + 1], above[j] + row_of(table, i)[j]))
            spend(self.meter, 10 + 2 * width)

        self.partner.assign(table.n_rows, -1)
        i = table.n_rows
        j = table.n_columns
        while i > 0 and j > 0:
            if self.totals[i * width + j] == self.totals[(i - 1) * width + j]:
                i -= 1
            elif self.totals[i * width + j] == self.totals[i * width + j - 1]:
                j -= 1
            else:
                i -= 1
                j -= 1
                self.partner[i] = j
        return self.totals.back()

    cdef int _assign(self, OverlapTable table) except -1 nogil:
        """Run the Hungarian method, and return the total."""
        cdef int width = padded(table.n_columns)
        cdef int row
        cdef int profit = 0
        cdef int total = 0
        cdef bint prices_are_unchanged = False
        self._reset_assignment(table.n_rows, table.n_columns)
        for row in range(table.n_rows):
            # Copies of a path can share one row of overlaps. They then have the same profit too,
            # until a price rises.
            if not prices_are_unchanged or table.rows[row] != table.rows[row - 1]:
                profit = best_profit(row_of(table, row), self.price.data(), width)
            self.profit[row] = profit
            self.partner[row] = -1
            if profit == 0 or self._take_free_column(table, row):
                prices_are_unchanged = True
                continue
            prices_are_unchanged = False
            if profit <= MAX_UNIT_STEPS:
                self._add_by_unit_steps(table, row)
            else:
                self._add_by_shortest_path(table, row)

        for row in range(table.n_rows):
            if self.partner[row] >= 0:
                total += row_of(table, row)[self.partner[row]]
        spend(self.meter, 30 + table.n_rows * (30.0 + width // 2))
        return total

    cdef inline int _reset_assignment(self, int n_rows, int n_columns) except -1 nogil:
        """Make room for a table, and leave each column without an owner, at the price 0."""
        cdef int column, word, width = padded(n_columns)
        if <int> self.price.size() < width:
            self.price.resize(width)
            self.owner.resize(width)
            self.reached_from.resize(width)
            self.unowned.resize(words_for(width))
            self.reached.resize(words_for(width))
        self.partner.resize(n_rows)
        self.profit.resize(n_rows)
        self.tree.resize(n_rows)
        for column in range(width):
            # The padding after the last column gets a price that no row can afford.
            self.price[column] = 0 if column < n_columns else INT16_MAX
            self.owner[column] = -1
        for word in range(words_for(width)):
            self.unowned[word] = UINT64_MAX
        return 0

    cdef inline bint _take_free_column(self, OverlapTable table, int row) noexcept nogil:
        """Match a row at once if one of its tight columns has no owner, and say whether it did."""
        cdef int word, column
        cdef uint64_t free
        for word in range(words_for(table.n_columns)):
            free = tight_columns(table, row, self.price.data(), word, self.profit[row])
            free &= self.unowned[word]
            if free:
                column = word * WORD_BITS + lowest_bit(free)
                self.partner[row] = column
                self.owner[column] = row
                self.unowned[word] ^= free & -free  # Clear the lowest bit of ``free``.
                return True
        return False

    cdef void _add_by_unit_steps(self, OverlapTable table, int root) noexcept nogil:
        """Add the row ``root`` by a breadth-first search along tight columns and their owners.

        The search ends at a column with no owner, or at a row with no profit, which can give up
        its column. Whenever it finds neither, the prices in the tree rise by 1.
        """
        cdef int row, word, column
        cdef int* tree = self.tree.data()
        cdef int tree_size = 1
        cdef int n_visited = 0
        cdef uint64_t tight
        tree[0] = root
        for word in range(words_for(table.n_columns)):
            self.reached[word] = 0
        while True:
            row = tree[n_visited]
            for word in range(words_for(table.n_columns)):
                tight = tight_columns(table, row, self.price.data(), word, self.profit[row])
                tight &= ~self.reached[word]
                if tight & self.unowned[word]:
                    column = word * WORD_BITS + lowest_bit(tight & self.unowned[word])
                    self.reached_from[column] = row
                    self._augment(column)
                    return
                self.reached[word] |= tight
                while tight:
                    column = word * WORD_BITS + lowest_bit(tight)
                    tight &= tight - 1  # Clear the lowest bit.
                    self.reached_from[column] = row
                    if self.profit[self.owner[column]] == 0:
                        self._release(self.owner[column])
                        return
                    tree[tree_size] = self.owner[column]
                    tree_size += 1
            # Move past this row and its copies, which have the same tight columns.
            while n_visited < tree_size and table.rows[tree[n_visited]] == table.rows[row]:
                n_visited += 1
            if n_visited == tree_size:
                # The tree has more rows than tight columns, so these columns are too cheap.
                row = self._raise_prices_by_one(tree_size)
                if row >= 0:
                    self._release(row)
                    return
                n_visited = 0

    cdef inline int _raise_prices_by_one(self, int tree_size) noexcept nogil:
        """Return the first row of the tree that is left with no profit, or -1."""
        cdef int i, row, without_profit = -1
        for i in range(tree_size - 1, -1, -1):
            row = self.tree[i]
            self.profit[row] -= 1
            if i > 0:  # The root has no column yet.
                self.price[self.partner[row]] += 1
            if self.profit[row] == 0:
                without_profit = row
        return without_profit

    cdef int _add_by_shortest_path(self, OverlapTable table, int root) except -1 nogil:
        """Add the row ``root`` by a shortest augmenting path, with steps of any size.

        Each step raises the prices until a new column is tight, or until the poorest row of the
        tree has no profit left.
        """
        cdef int nearest, step, column, shortfall
        cdef int tree_size = 0
        cdef int row = root
        cdef int poorest = root
        cdef const overlap_t* overlaps
        self.slack.assign(table.n_columns, INT_MAX)
        cdef int* slack = self.slack.data()
        while True:
            self.tree[tree_size] = row
            tree_size += 1
            if self.profit[row] < self.profit[poorest]:
                poorest = row
            overlaps = row_of(table, row)
            step = self.profit[poorest]
            nearest = -1
            for column in range(table.n_columns):
                if slack[column] == IN_TREE:
                    continue
                shortfall = self.profit[row] + self.price[column] - overlaps[column]
                if shortfall < slack[column]:
                    slack[column] = shortfall
                    self.reached_from[column] = row
                # Among equally near columns, one with no owner ends the search soonest.
                if slack[column] < step or (
                    slack[column] == step and nearest >= 0 and self.owner[column] < 0
                ):
                    step = slack[column]
                    nearest = column
            if step > 0:
                self._raise_prices(step, tree_size, table.n_columns)
            spend(self.meter, 3 * table.n_columns)
            if nearest < 0:
                self._release(poorest)
                return 0
            if self.owner[nearest] < 0:
                self._augment(nearest)
                return 0
            slack[nearest] = IN_TREE
            row = self.owner[nearest]

    cdef inline void _raise_prices(self, int step, int tree_size, int n_columns) noexcept nogil:
        """Raise the prices in the tree by ``step``, which brings the other columns nearer."""
        cdef int i, column
        cdef int* slack = self.slack.data()
        for i in range(tree_size):
            self.profit[self.tree[i]] -= step
        for column in range(n_columns):
            if slack[column] == IN_TREE:
                self.price[column] += step
            else:
                slack[column] -= step

    cdef void _augment(self, int column) noexcept nogil:
        """Give ``column`` to the row that reached it, and that row's old column to the row that
        reached that one, and so on back to the root."""
        cdef int row, old_column
        self.unowned[column // WORD_BITS] &= ~bit_in_word(column)
        while column >= 0:
            row = self.reached_from[column]
            old_column = self.partner[row]
            self.owner[column] = row
            self.partner[row] = column
            column = old_column

    cdef void _release(self, int row) noexcept nogil:
        """Leave a row with no profit unpaired, and pass its column on towards the root."""
        cdef int column = self.partner[row]
        if column >= 0:
            self.partner[row] = -1
            self._augment(column)
