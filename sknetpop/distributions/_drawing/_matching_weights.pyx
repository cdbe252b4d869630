"""The importance weight of a draw from the envelope, from how it matches its paths to the mode.

The weight is 0 unless the matching is optimal. The weights of an observation's optimal matchings
sum to 1, in expectation where they are random, so that the observation is counted once.

In every method, ``table`` holds the overlaps, with a row for each path of the draw and a column for
each group of the mode. ``source`` is the matching: it gives each path's column, or -1.
"""

cimport cython
from libc.math cimport isfinite

from sknetpop._core.flat cimport Path, compare_paths, path_at, same_path
from sknetpop._core.runtime cimport below, spend
from sknetpop.distances._api cimport overlap_t, row_of

# The least weight of staying unmatched, when that is one of a path's options. Every optimal
# matching needs a positive probability, and the value affects only the variance.
cdef double MIN_UNMATCHED_SHARE = 0.2


cdef inline bint sorts_before(TiedPath a, TiedPath b, Paths& paths) noexcept nogil:
    """Compare two tied paths by their entries, and then by their groups."""
    cdef int order = compare_paths(path_at(paths, a.path), path_at(paths, b.path))
    return order < 0 or (order == 0 and a.group < b.group)


cdef inline void swap_turns(vector[TiedPath]& tied_paths, int i, int j) noexcept nogil:
    cdef TiedPath first = tied_paths[i]
    tied_paths[i] = tied_paths[j]
    tied_paths[j] = first


cdef inline int profit_of(const overlap_t* row, int group, vector[int]& price) noexcept nogil:
    """Return a path's overlap with a group less the group's price, or 0 if it is unmatched."""
    if group < 0:
        return 0
    return row[group] - price[group]


@cython.final
cdef class MatchingWeigher:
    """Holds the scratch space for ``ordered_weight`` (SIS) and ``unordered_weight`` (SIM)."""

    def __init__(self, Stream stream not None, Meter meter not None):
        self.stream = stream
        self.meter = meter

    cdef double ordered_weight(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """Return 1 over the number of optimal matchings, which the edit recursion counts."""
        cdef int claimed_overlap = 0
        cdef int i, j, diagonal, above, left, paired, best
        cdef double count, count_diagonal, count_left
        cdef const overlap_t* row
        self.best_overlap.assign(table.n_columns, 0)
        self.n_matchings.assign(table.n_columns, 1)
        for i in range(table.n_rows):
            row = row_of(table, i)
            if source[i] >= 0:
                claimed_overlap += row[source[i]]
            diagonal = 0
            left = 0
            count_diagonal = 1
            count_left = 1
            for j in range(table.n_columns):
                above = self.best_overlap[j]
                paired = diagonal + row[j]
                best = max(left, max(above, paired))
                # An optimal matching leaves out path i, leaves out column j, or pairs the two.
                # Those that leave out both are counted twice, and so are subtracted once. The
                # conditions are factors because a branch on a tie would often be mispredicted.
                count = (
                    (above == best) * self.n_matchings[j]
                    + (left == best) * count_left
                    + (((row[j] > 0) & (paired == best)) - (diagonal == best)) * count_diagonal
                )
                diagonal = above
                count_diagonal = self.n_matchings[j]
                left = best
                count_left = count
                self.best_overlap[j] = best
                self.n_matchings[j] = count
        spend(self.meter, 5.0 * table.n_rows * table.n_columns)
        if claimed_overlap < self.best_overlap.back() or not isfinite(self.n_matchings.back()):
            return 0
        return 1 / self.n_matchings.back()

    cdef double unordered_weight(
        self,
        OverlapTable table,
        vector[int]& source,
        vector[int]& copies,
        Paths& paths,
        bint bounded,
    ) except -1 nogil:
        """Return the weight of a matching in any order, to groups with the given ``copies``.

        Counting the optimal matchings is intractable. Instead, let the paths choose in turn among
        the groups that keep the matching optimal. The weight is the probability that their choices
        lead to this matching. With ``bounded`` each path takes its first option, so the weight is 0
        or 1. Otherwise the choices are random.
        """
        cdef int i
        self.n_spare = copies
        for i in range(table.n_rows):
            if source[i] >= 0:
                self.n_spare[source[i]] -= 1
        if not self._find_prices(table, source):
            return 0
        self._list_tied_paths(table, source)
        if not bounded:
            return self._probability_of_matching(paths)
        if self._is_first_matching(paths):
            return 1
        return 0

    cdef int _find_prices(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """Find the least prices at which no path prefers another group, and tell if there are any.

        These are the dual variables of the assignment problem. They exist exactly when the
        matching is optimal, and they are the same for all optimal matchings.
        """
        cdef int i, group, profit
        cdef bint has_risen = True
        cdef const overlap_t* row
        self.price.assign(table.n_columns + 1, 0)
        while has_risen:
            has_risen = False
            for i in range(table.n_rows):
                row = row_of(table, i)
                profit = profit_of(row, source[i], self.price)
                if profit < 0:
                    return False
                for group in range(table.n_columns):
                    if row[group] - profit > self.price[group]:
                        # A group with a spare copy must have the price 0.
                        if self.n_spare[group] > 0:
                            return False
                        self.price[group] = row[group] - profit
                        has_risen = True
            spend(self.meter, 2.0 * table.n_rows * table.n_columns)
        return True

    cdef int _list_tied_paths(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """List the paths that have the same profit from several groups, with those groups."""
        cdef int unmatched = table.n_columns
        cdef int i, group, k, profit
        cdef const overlap_t* row
        cdef TiedPath tied
        self.n_spare.push_back(1)  # There is always room for one more unmatched path.
        self.n_open = self.n_spare
        self.n_rivals.assign(unmatched + 1, 0)
        self.options.clear()
        self.tied_paths.clear()
        for i in range(table.n_rows):
            row = row_of(table, i)
            profit = profit_of(row, source[i], self.price)
            tied.path = i
            tied.group = source[i] if source[i] >= 0 else unmatched
            tied.start = <int> self.options.size()
            for group in range(table.n_columns):
                if row[group] - self.price[group] == profit and row[group] > 0:
                    self.options.push_back(group)
            if profit == 0:
                self.options.push_back(unmatched)
            tied.stop = <int> self.options.size()
            if tied.stop - tied.start > 1:
                self.tied_paths.push_back(tied)
                self.n_open[tied.group] += 1
                for k in range(tied.start, tied.stop):
                    self.n_rivals[self.options[k]] += 1
        return spend(self.meter, table.n_rows * (10.0 + 2 * table.n_columns))

    cdef int _is_first_matching(self, Paths& paths) except -1 nogil:
        """Tell whether each tied path, in its turn, has the first group that it could take."""
        cdef int n_tied = <int> self.tied_paths.size()
        cdef int turn, k
        cdef TiedPath* tied
        # The order in which the paths were drawn depends on the explanation, and that of the
        # turns must not. So sort them, by insertion.
        for turn in range(1, n_tied):
            k = turn
            while k > 0 and sorts_before(self.tied_paths[k], self.tied_paths[k - 1], paths):
                swap_turns(self.tied_paths, k, k - 1)
                k -= 1

        for turn in range(n_tied):
            tied = &self.tied_paths[turn]
            self._mark_feasible_groups(turn)
            for k in range(tied.start, tied.stop):
                if self.options[k] < tied.group and self.is_feasible[self.options[k]]:
                    return False
        return True

    cdef double _probability_of_matching(self, Paths& paths) except -1 nogil:
        """Return an unbiased estimate of the chance that random choices give this matching."""
        cdef int n_tied = <int> self.tied_paths.size()
        cdef int turn, earlier, n_equal, n_equal_in_group
        cdef double weight = 1
        cdef TiedPath* tied
        cdef Path path
        # The order of the turns must not depend on the explanation, so shuffle them.
        for turn in range(1, n_tied):
            swap_turns(self.tied_paths, below(self.stream, turn + 1), turn)

        for turn in range(n_tied):
            tied = &self.tied_paths[turn]
            self._mark_feasible_groups(turn)
            weight *= self._take_turn(tied)
            # Equal paths can swap groups without changing the explanation. Over all turns, these
            # ratios multiply to the multinomial coefficient that counts such swaps.
            path = path_at(paths, tied.path)
            n_equal = 1
            n_equal_in_group = 1
            for earlier in range(turn):
                if same_path(path_at(paths, self.tied_paths[earlier].path), path):
                    n_equal += 1
                    if self.tied_paths[earlier].group == tied.group:
                        n_equal_in_group += 1
            weight *= <double> n_equal / n_equal_in_group
        return weight

    cdef int _mark_feasible_groups(self, int turn) except -1 nogil:
        """Mark the groups that can take this turn's path, if later paths move to make room.

        The chain of moves must end by refilling the group that the path leaves. Or it may end at a
        spare copy, if the copy that is then left empty is in a group whose price is 0.
        """
        cdef int n_groups = <int> self.price.size()
        cdef int group, k, later
        cdef bint has_grown = True
        cdef bint may_use_spare = False
        cdef TiedPath* mover
        self.is_feasible.assign(n_groups, False)
        self.is_feasible[self.tied_paths[turn].group] = True
        while has_grown:
            has_grown = False
            for group in range(n_groups):
                if self.is_feasible[group] and self.price[group] == 0:
                    may_use_spare = True
            if may_use_spare:
                for group in range(n_groups):
                    if self.n_spare[group] > 0:
                        self.is_feasible[group] = True
            for later in range(turn + 1, <int> self.tied_paths.size()):
                mover = &self.tied_paths[later]
                for k in range(mover.start, mover.stop):
                    if self.is_feasible[self.options[k]] and not self.is_feasible[mover.group]:
                        self.is_feasible[mover.group] = True
                        has_grown = True
            spend(self.meter, 20 + 3 * n_groups + 2 * self.options.size())
        return 0

    cdef double _take_turn(self, TiedPath* tied) noexcept nogil:
        """Return the probability that a tied path chooses its own group, and take a copy of it.

        The choice favours groups with many open copies for each path that could take one. That
        makes the optimal matchings about equally likely, and so the weights vary little.
        """
        cdef int unmatched = <int> self.price.size() - 1
        cdef int k, group
        cdef double chosen = 0
        cdef double total = 0
        cdef double share
        for k in range(tied.start, tied.stop):
            group = self.options[k]
            if self.is_feasible[group]:
                if group == unmatched:
                    # This option is listed last, and gets what the others leave.
                    share = max(1 - total, MIN_UNMATCHED_SHARE)
                else:
                    share = min(1.0, <double> self.n_open[group] / self.n_rivals[group])
                total += share
                if group == tied.group:
                    chosen = share
            self.n_rivals[group] -= 1
        self.n_open[tied.group] -= 1
        return chosen / total
