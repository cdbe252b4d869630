"""Weights for a matching of paths to the mode: 0 unless it is optimal, and summing to 1 over ties.

The table has a row for each path and a column for each group of the mode. ``source`` gives each
path's column, or -1.
"""

cimport cython
from libc.math cimport isfinite

from sknetpop._core.flat cimport compare_paths, path_at, same_path
from sknetpop._core.runtime cimport below, spend
from sknetpop.distances._api cimport overlap_t, row_of

# The least chance given to leaving a path unmatched, when that is one of its options.
cdef double MIN_UNMATCHED_SHARE = 0.2


cdef inline bint precedes(Chooser a, Chooser b, Paths& paths) noexcept nogil:
    cdef int order = compare_paths(path_at(paths, a.path), path_at(paths, b.path))
    return order < 0 or (order == 0 and a.group < b.group)


@cython.final
cdef class TieBreaker:
    def __init__(self, Stream stream not None, Meter meter not None):
        self.stream = stream
        self.meter = meter

    cdef double monotone_weight(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """Share the weight evenly, counting the optimal matchings within the edit recursion."""
        cdef int i, j, claimed = 0, diagonal, above, left, here, paired
        cdef double ways, ways_diagonal, ways_left
        cdef const overlap_t* row
        self.best.assign(table.n_columns, 0)
        self.ways.assign(table.n_columns, 1)
        for i in range(table.n_rows):
            row = row_of(table, i)
            if source[i] >= 0:
                claimed += row[source[i]]
            diagonal = left = 0
            ways_diagonal = ways_left = 1
            for j in range(table.n_columns):
                above, paired = self.best[j], diagonal + row[j]
                here = max(left, max(above, paired))
                # Matchings that use neither path are in both of the first two terms.
                ways = (
                    (above == here) * self.ways[j]
                    + (left == here) * ways_left
                    + (((row[j] > 0) & (paired == here)) - (diagonal == here)) * ways_diagonal
                )
                diagonal, ways_diagonal = above, self.ways[j]
                self.best[j] = left = here
                self.ways[j] = ways_left = ways
        spend(self.meter, 5.0 * table.n_rows * table.n_columns)
        if claimed < self.best.back() or not isfinite(self.ways.back()):
            return 0
        return 1 / self.ways.back()

    cdef double unordered_weight(
        self, OverlapTable table, vector[int]& source, vector[int]& copies, Paths& paths, bint bounded
    ) except -1 nogil:
        """Let the paths choose in turn among the groups that keep the matching optimal.

        Counting the optimal matchings is intractable. The weight is instead the chance that random
        choices lead to this one. With ``bounded`` each choice is the first, and the weight 0 or 1.
        """
        cdef int i, turn, n_choosers, same_paths, same_choices, k
        cdef double weight = 1
        cdef Chooser* chooser
        self.spare = copies
        for i in range(table.n_rows):
            if source[i] >= 0:
                self.spare[source[i]] -= 1
        if not self._set_prices(table, source):
            return 0
        n_choosers = self._list_choosers(table, source)

        # The order must not betray the explanation: it is sorted, or uniformly random.
        for turn in range(1, n_choosers):
            if not bounded:
                k = below(self.stream, turn + 1)
                self.choosers[k], self.choosers[turn] = self.choosers[turn], self.choosers[k]
                continue
            k = turn
            while k > 0 and precedes(self.choosers[k], self.choosers[k - 1], paths):
                self.choosers[k], self.choosers[k - 1] = self.choosers[k - 1], self.choosers[k]
                k -= 1

        for turn in range(n_choosers):
            chooser = &self.choosers[turn]
            self._find_feasible(turn)
            if bounded:
                for k in range(chooser.start, chooser.stop):
                    if self.options[k] < chooser.group and self.reachable[self.options[k]]:
                        return 0
                continue
            weight *= self._probability_of_choice(chooser)
            # Equal paths can trade groups without changing the explanation.
            same_paths = same_choices = 1
            for k in range(turn):
                if same_path(path_at(paths, self.choosers[k].path), path_at(paths, chooser.path)):
                    same_paths += 1
                    same_choices += self.choosers[k].group == chooser.group
            weight *= <double> same_paths / same_choices
        return weight

    cdef int _set_prices(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """Find the least prices at which no path prefers another group, if there are any.

        They exist exactly when the matching is optimal, and are the same for all optimal ones.
        """
        cdef int i, g, profit
        cdef bint raised = True
        cdef const overlap_t* row
        self.price.assign(table.n_columns + 1, 0)
        while raised:
            raised = False
            for i in range(table.n_rows):
                row = row_of(table, i)
                profit = row[source[i]] - self.price[source[i]] if source[i] >= 0 else 0
                if profit < 0:
                    return False
                for g in range(table.n_columns):
                    if row[g] - profit > self.price[g]:
                        if self.spare[g] > 0:
                            return False
                        self.price[g] = row[g] - profit
                        raised = True
            spend(self.meter, 2.0 * table.n_rows * table.n_columns)
        return True

    cdef int _list_choosers(self, OverlapTable table, vector[int]& source) except -1 nogil:
        """List the paths with several best groups. Unmatched paths form one more, unlimited."""
        cdef int i, g, k, profit, unmatched = table.n_columns
        cdef const overlap_t* row
        cdef Chooser chooser
        self.spare.push_back(1)
        self.open_places = self.spare
        self.n_wanting.assign(unmatched + 1, 0)
        self.options.clear()
        self.choosers.clear()
        for i in range(table.n_rows):
            row = row_of(table, i)
            profit = row[source[i]] - self.price[source[i]] if source[i] >= 0 else 0
            chooser.path = i
            chooser.group = source[i] if source[i] >= 0 else unmatched
            chooser.start = <int> self.options.size()
            for g in range(table.n_columns):
                if row[g] - self.price[g] == profit and row[g] > 0:
                    self.options.push_back(g)
            if profit == 0:
                self.options.push_back(unmatched)
            chooser.stop = <int> self.options.size()
            if chooser.stop - chooser.start > 1:
                self.choosers.push_back(chooser)
                self.open_places[chooser.group] += 1
                for k in range(chooser.start, chooser.stop):
                    self.n_wanting[self.options[k]] += 1
        spend(self.meter, table.n_rows * (10.0 + 2 * table.n_columns))
        return <int> self.choosers.size()

    cdef int _find_feasible(self, int turn) except -1 nogil:
        """Mark the groups that can take this turn's path, with later paths moving to make room.

        The moves must refill the group that the path leaves. Or they end in a spare place, and
        leave a place empty in a group whose price is 0.
        """
        cdef int n_groups = <int> self.price.size(), g, k, later
        cdef bint grown = True, may_use_spare = False
        cdef Chooser* mover
        self.reachable.assign(n_groups, False)
        self.reachable[self.choosers[turn].group] = True
        while grown:
            grown = False
            for g in range(n_groups):
                if self.reachable[g] and self.price[g] == 0:
                    may_use_spare = True
            for g in range(n_groups):
                if may_use_spare and self.spare[g] > 0:
                    self.reachable[g] = True
            for later in range(turn + 1, <int> self.choosers.size()):
                mover = &self.choosers[later]
                for k in range(mover.start, mover.stop):
                    if self.reachable[self.options[k]] and not self.reachable[mover.group]:
                        self.reachable[mover.group] = grown = True
            spend(self.meter, 20 + 3 * n_groups + 2 * self.options.size())
        return 0

    cdef double _probability_of_choice(self, Chooser* chooser) noexcept nogil:
        """Favour the groups with many open places for each path that wants one, and take one."""
        cdef int unmatched = <int> self.price.size() - 1, k, g
        cdef double share, chosen = 0, total = 0
        for k in range(chooser.start, chooser.stop):
            g = self.options[k]
            if self.reachable[g]:
                if g == unmatched:
                    share = max(1 - total, MIN_UNMATCHED_SHARE)
                else:
                    share = min(1.0, <double> self.open_places[g] / self.n_wanting[g])
                total += share
                if g == chooser.group:
                    chosen = share
            self.n_wanting[g] -= 1
        self.open_places[chooser.group] -= 1
        return chosen / total
