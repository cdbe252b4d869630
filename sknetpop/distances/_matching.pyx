"""The largest total overlap over matchings of paths: monotone ones, or all of them."""

cimport cython
from libc.limits cimport INT_MAX
from libc.stdint cimport INT16_MAX

from sknetpop._core.runtime cimport spend
from sknetpop.distances._lanes cimport best_gain, columns_with_gain, lowest_bit, padded
from sknetpop.distances._overlap cimport row_of

cdef enum:
    WORD_BITS = 64
    # Above this gain, raising prices one unit at a time is slower than computing the step.
    SMALL_GAIN = 32
    IN_TREE = -1


cdef inline int n_words(int n_columns) noexcept nogil:
    return (n_columns + WORD_BITS - 1) // WORD_BITS


cdef inline uint64_t best_columns(
    OverlapTable table, int row, const overlap_t* price, int word, int profit
) noexcept nogil:
    """Mark the columns of one word that earn a row its profit."""
    cdef int start = word * WORD_BITS, width = min(padded(table.n_columns) - start, <int> WORD_BITS)
    return columns_with_gain(row_of(table, row) + start, price + start, width, profit)


@cython.final
cdef class Matcher:
    """Solves one table of overlaps at a time, reusing its scratch.

    The unordered problem is solved by the Hungarian method, one row at a time. Columns have
    prices, a row's profit is its best overlap less price, and only pairs that earn that profit
    are matched. Prices rise only when forced, so each profit is the row's marginal value.
    """

    def __init__(self, bint ordered, Meter meter not None):
        self.ordered = ordered
        self.meter = meter

    cdef int total(self, OverlapTable table) except -1 nogil:
        if self.ordered and table.n_rows == table.n_columns == 1:
            return row_of(table, 0)[0]
        return self._monotone_total(table) if self.ordered else self._assign(table)

    cdef int pair_up(self, OverlapTable table) except -1 nogil:
        return self._monotone_pairs(table) if self.ordered else self._assign(table)

    cdef int _monotone_total(self, OverlapTable table) except -1 nogil:
        cdef int i, j, diagonal, above, left = 0
        cdef const overlap_t* row
        self.totals.assign(table.n_columns, 0)
        cdef int* totals = self.totals.data()
        for i in range(table.n_rows):
            row = row_of(table, i)
            diagonal = left = 0
            for j in range(table.n_columns):
                above = totals[j]
                left = max(left, max(above, diagonal + row[j]))
                totals[j] = left
                diagonal = above
        spend(self.meter, 20 + 1.5 * table.n_rows * table.n_columns)
        return left

    cdef int _monotone_pairs(self, OverlapTable table) except -1 nogil:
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
        i, j = table.n_rows, table.n_columns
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
        cdef int width = padded(table.n_columns), row, column, gain = 0, total = 0, word
        cdef bint has_same_gain = False
        if <int> self.price.size() < width:
            self.price.resize(width)
            self.owner.resize(width)
            self.via.resize(width)
            self.unowned.resize(n_words(width))
            self.seen.resize(n_words(width))
        self.partner.resize(table.n_rows)
        self.profit.resize(table.n_rows)
        self.tree.resize(table.n_rows)
        for column in range(width):
            # No row can afford the lanes past the last column.
            self.price[column] = 0 if column < table.n_columns else INT16_MAX
            self.owner[column] = -1
        for word in range(n_words(width)):
            self.unowned[word] = ~(<uint64_t> 0)

        for row in range(table.n_rows):
            # Copies of a path share a row of overlaps, and so their gain until a price rises.
            if not has_same_gain or table.rows[row] != table.rows[row - 1]:
                gain = best_gain(row_of(table, row), self.price.data(), width)
            self.profit[row] = gain
            self.partner[row] = -1
            has_same_gain = gain == 0 or self._take_free_column(table, row)
            if has_same_gain:
                continue
            if gain <= SMALL_GAIN:
                self._add_by_units(table, row)
            else:
                self._add_by_shortest_path(table, row)

        for row in range(table.n_rows):
            if self.partner[row] >= 0:
                total += row_of(table, row)[self.partner[row]]
        spend(self.meter, 30 + table.n_rows * (30.0 + width / 2))
        return total

    cdef inline bint _take_free_column(self, OverlapTable table, int row) noexcept nogil:
        """Match a row at once, if one of its best columns has no owner."""
        cdef int word, column
        cdef uint64_t free
        for word in range(n_words(table.n_columns)):
            free = best_columns(table, row, self.price.data(), word, self.profit[row])
            free &= self.unowned[word]
            if free:
                column = word * WORD_BITS + lowest_bit(free)
                self.partner[row] = column
                self.owner[column] = row
                self.unowned[word] ^= free & -free
                return True
        return False

    cdef void _add_by_units(self, OverlapTable table, int root) noexcept nogil:
        """Add a row by growing a tree of best columns, and raising prices one unit at a time."""
        cdef int size = 1, head = 0, row, word, column, i
        cdef int* tree = self.tree.data()
        cdef uint64_t tight
        tree[0] = root
        for word in range(n_words(table.n_columns)):
            self.seen[word] = 0
        while True:
            row = tree[head]
            for word in range(n_words(table.n_columns)):
                tight = best_columns(table, row, self.price.data(), word, self.profit[row])
                tight &= ~self.seen[word]
                if tight & self.unowned[word]:
                    column = word * WORD_BITS + lowest_bit(tight & self.unowned[word])
                    self.via[column] = row
                    self._augment(column)
                    return
                self.seen[word] |= tight
                while tight:
                    column = word * WORD_BITS + lowest_bit(tight)
                    tight &= tight - 1
                    self.via[column] = row
                    if self.profit[self.owner[column]] == 0:
                        self._release(self.owner[column])
                        return
                    tree[size] = self.owner[column]
                    size += 1
            # Copies of a path have the same profit, and want no other columns.
            while head < size and table.rows[tree[head]] == table.rows[row]:
                head += 1
            if head == size:
                # These rows want fewer columns than they number, so those columns cost one more.
                head = 0
                row = -1
                for i in range(size - 1, -1, -1):
                    self.profit[tree[i]] -= 1
                    if i > 0:
                        self.price[self.partner[tree[i]]] += 1
                    if self.profit[tree[i]] == 0:
                        row = tree[i]
                if row >= 0:
                    self._release(row)
                    return

    cdef int _add_by_shortest_path(self, OverlapTable table, int root) except -1 nogil:
        """Add a row by a shortest augmenting path, in steps of any size."""
        cdef int size = 0, row = root, poorest = root, nearest, step, column, gap, i
        cdef const overlap_t* overlaps
        self.slack.assign(table.n_columns, INT_MAX)
        cdef int* slack = self.slack.data()
        while True:
            self.tree[size] = row
            size += 1
            if self.profit[row] < self.profit[poorest]:
                poorest = row
            overlaps = row_of(table, row)
            step, nearest = self.profit[poorest], -1
            for column in range(table.n_columns):
                if slack[column] == IN_TREE:
                    continue
                gap = self.profit[row] + self.price[column] - overlaps[column]
                if gap < slack[column]:
                    slack[column] = gap
                    self.via[column] = row
                if slack[column] < step or (
                    slack[column] == step and nearest >= 0 and self.owner[column] < 0
                ):
                    step, nearest = slack[column], column
            if step > 0:
                for i in range(size):
                    self.profit[self.tree[i]] -= step
                for column in range(table.n_columns):
                    if slack[column] == IN_TREE:
                        self.price[column] += step
                    else:
                        slack[column] -= step
            spend(self.meter, 3 * table.n_columns)
            if nearest < 0:
                self._release(poorest)
                return 0
            if self.owner[nearest] < 0:
                self._augment(nearest)
                return 0
            slack[nearest] = IN_TREE
            row = self.owner[nearest]

    cdef void _augment(self, int column) noexcept nogil:
        """Give ``column`` to the row that reached it, and so on back to the new row."""
        cdef int row
        self.unowned[column // WORD_BITS] &= ~((<uint64_t> 1) << (column % WORD_BITS))
        while column >= 0:
            row = self.via[column]
            self.owner[column] = row
            self.partner[row], column = column, self.partner[row]

    cdef void _release(self, int row) noexcept nogil:
        """Leave a row with no profit unmatched, and pass its column on."""
        cdef int column = self.partner[row]
        if column >= 0:
            self.partner[row] = -1
            self._augment(column)
