"""Draw each copy's alignment with the mode and then its noise level, and count the edits."""

cimport cython
from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memset

from sknetpop._core.flat cimport Path, n_paths, path_at, path_start
from sknetpop._core.runtime cimport below, cumulate, pick, spend, uniform
from sknetpop._core.variates cimport draw_binomial, draw_negative_binomial
from sknetpop.consensus._law cimport (
    GAP, LONGEST_SHUFFLED, REPEATED, Level, ModePath, Step, absence, level_score, log_no_insertion,
    log_path_insertion, log_presence, loss_chance, step_at,
)
from sknetpop.consensus._matching cimport log_at, sum_in_order
from sknetpop.consensus._rows cimport Position, Row, match, relative_scale

# The tables are dropped when they hold this many cells, which take 128 MB.
cdef double MAX_CELLS = 1 << 24

# The greedy search holds the mean level near the middle with this force. Otherwise all copies could
# take the top level, under rates that are far too low for a new one.
cdef double CENTRING = 10
# The best levels overstate their spread. So the search draws them too, once there are enough copies
# for the chance in that not to sway the mode.
cdef int FEWEST_TO_DRAW_LEVELS = 20

cdef enum Move:
    KEEP, LOSE, REPLACE, INSERT, SWAP


@cython.final
cdef class Aligner:
    def __init__(self, State state not None):
        self.state = state

    cdef int align_all(self) except -1 nogil:
        cdef int copy, start, size
        self._prepare()
        self.other_scores = 0
        for copy in range(self.state.n_copies):
            self.other_scores += level_score(self.state.level_of[copy])
        for copy in range(self.state.n_copies):
            start = self.state.starts[copy]
            size = self.state.starts[copy + 1] - start
            self._find_gains(copy)
            if self.state.ordered:
                self._pair_in_order(&self.state.sources[start], size)
            else:
                self._pair_freely(&self.state.sources[start], size)
            self._trace_copy(copy)
            self.other_scores -= level_score(self.state.level_of[copy])
            self.state.level_of[copy] = self._choose_level()
            self.other_scores += level_score(self.state.level_of[copy])
            self._record(self.state.level_of[copy], self.state.weights[copy])
            spend(self.state.meter, 500.0 + 50.0 * self.gains.size())
        return self._add_empty_observations()

    cdef int _prepare(self) except -1 nogil:
        cdef int size = self.state.mode.size(), level, j
        cdef size_t k
        cdef const Level* rates
        cdef ModePath* path
        cdef LevelCosts* costs
        self._forget_tables()
        self.first_entry.assign(1, 0)
        for j in range(size):
            self.first_entry.push_back(self.first_entry[j] + self.state.mode[j].labels.size())
        memset(self.counts.tallies, 0, sizeof(self.counts.tallies))
        self.counts.entries.tried.assign(self.first_entry[size] * N_LEVELS, 0)
        self.counts.entries.lost = self.counts.entries.tried
        self.counts.paths.tried.assign(size * N_LEVELS, 0)
        self.counts.paths.lost = self.counts.paths.tried
        self.counts.repeats = self.counts.non_repeats = 0
        self.counts.bigrams.assign(self.state.fresh.size(), 0)
        self.counts.stops.assign(self.state.stops.size(), 0)
        self.counts.continuations = self.counts.stops

        self.absences.resize(size * N_LEVELS)
        self.log_pair_costs.resize(size * N_LEVELS)
        self.log_entry_totals.assign(size * N_LEVELS, 0)
        for level in range(N_LEVELS):
            rates, costs = &self.state.levels[level], &self.level_costs[level]
            costs.per_edit, costs.per_survivor = log(rates.factor), log(rates.kept)
            costs.per_space, costs.per_short_copy = log1p(-rates.insert), log1p(-rates.shuffled)
            costs.per_inserted_path = log_path_insertion(rates, size, self.state.ordered)
            costs.constant = log_no_insertion(rates, size, self.state.ordered)
            self.log_empty[level] = costs.constant
            for j in range(size):
                path = &self.state.mode[j]
                self.absences[j * N_LEVELS + level] = absence(rates, path[0])
                self.log_pair_costs[j * N_LEVELS + level] = log(self.absences[j * N_LEVELS + level])
                self.log_empty[level] += self.log_pair_costs[j * N_LEVELS + level]
                self.log_pair_costs[j * N_LEVELS + level] += costs.per_inserted_path
                costs.constant -= log1p(rates.factor * path.path_loss_odds)
                for k in range(path.labels.size()):
                    self.log_entry_totals[j * N_LEVELS + level] += log1p(
                        rates.factor * path.loss_odds[k]
                    )
            costs.constant -= log_presence(self.log_empty[level])
        return 0

    cdef int _forget_tables(self) except -1 nogil:
        if self.n_cells > MAX_CELLS:
            self.tables.clear()
        self.first_table.assign(n_paths(self.state.paths) * N_LEVELS, -1)
        self.table_gains.clear()
        self.n_cells = 0
        return 0

    cdef int _find_gains(self, int copy) except -1 nogil:
        cdef int level = self.state.level_of[copy], size = self.state.mode.size(), i, j, path_id
        cdef int* first
        cdef Table* table
        if self.n_cells > MAX_CELLS:
            self._forget_tables()
        self.gains.clear()
        for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
            path_id = self.state.path_ids[i]
            first = &self.first_table[path_id * N_LEVELS + level]
            if first[0] < 0:
                first[0] = self.table_gains.size()
                self.tables.resize(max(<int> self.tables.size(), first[0] + size))
                for j in range(size):
                    table = &self.tables[first[0] + j]
                    self.state.tabulate(table[0], self.state.mode[j], path_id, level, False)
                    self.n_cells += table.cells.size()
                    self.table_gains.push_back(
                        self.state.gain(table[0], self.state.mode[j], path_id, level)
                    )
            for j in range(size):
                self.gains.push_back(
                    self.table_gains[first[0] + j].log_odds
                    - self.log_pair_costs[j * N_LEVELS + level]
                )
        return 0

    cdef int _pair_in_order(self, int* sources, int count) except -1 nogil:
        cdef int size = self.state.mode.size(), i = count, j = size, cell, option
        sum_in_order(self.gains.data(), count, size, self.sums)
        self.options.resize(3)
        while i > 0:
            option, cell = 1, i * (size + 1) + j
            if j > 0:
                self.options[0] = log_at(self.sums, cell - size - 2) + self._gain(i - 1, j - 1)
                self.options[1] = log_at(self.sums, cell - size - 1)
                self.options[2] = log_at(self.sums, cell - 1)
                option = self.state.choose(self.options)
            j -= option != 1
            if option != 2:
                i -= 1
                sources[i] = j if option == 0 else -1
        return 0

    cdef int _pair_freely(self, int* sources, int count) except -1 nogil:
        """Let each path take any free path of the mode or none, and then trade with another."""
        cdef int size = self.state.mode.size(), i, j, other
        self.holders.assign(size + 1, -1)
        for i in range(count):
            self.holders[sources[i] + 1] = i
        self.options.resize(size + 1)
        for i in range(count):
            self.holders[sources[i] + 1] = self.holders[0] = -1
            for j in range(-1, size):
                self.options[j + 1] = self._gain(i, j) if self.holders[j + 1] < 0 else -INFINITY
            sources[i] = self.state.choose(self.options) - 1
            self.holders[sources[i] + 1] = i
        for i in range(count):
            for j in range(min(count, size + 1)):
                other = j if count <= size + 1 else below(self.state.stream, count)
                if sources[i] != sources[other] and self.state.accept(
                    self._gain(i, sources[other]) + self._gain(other, sources[i])
                    - self._gain(i, sources[i]) - self._gain(other, sources[other])
                ):
                    sources[i], sources[other] = sources[other], sources[i]
        return 0

    cdef double _gain(self, int path, int source) noexcept nogil:
        return self.gains[path * self.state.mode.size() + source] if source >= 0 else 0

    cdef int _trace_copy(self, int copy) except -1 nogil:
        cdef int level = self.state.level_of[copy], size = self.state.mode.size(), i, j, t, context
        cdef double weight = self.state.weights[copy], lost
        cdef Path path
        memset(&self.tally, 0, sizeof(Tally))
        self.lost_entries.clear()
        self.skipped_entries.clear()
        self.outcomes.assign(size, IS_LOST)
        for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
            j = self.state.sources[i]
            if j >= 0:
                t = self.first_table[self.state.path_ids[i] * N_LEVELS + level]
                self.state.is_shuffled[i] = (
                    uniform(self.state.stream) < self.table_gains[t + j].shuffled
                )
                self.outcomes[j] = IS_SHUFFLED if self.state.is_shuffled[i] else IS_EDITED
                if self.outcomes[j] == IS_EDITED:
                    self._trace_pair(self.state.path_ids[i], j, level, weight)
                continue
            self.tally.inserted_paths += 1
            path = path_at(self.state.paths, self.state.path_ids[i])
            for t in range(path.length):
                self._count_fresh(self.state.path_ids[i], t + 1, weight)
                context = self.state.context(path.entries[t])
                if t + 1 < path.length:
                    self.counts.continuations[context] += weight
                else:
                    self.counts.stops[context] += weight
        for j in range(size):
            lost = loss_chance(&self.state.levels[level], self.state.mode[j].path_loss_odds)
            if self.outcomes[j] == IS_LOST and (
                self.state.flip(lost / self.absences[j * N_LEVELS + level]) < 0.5
            ):
                self.outcomes[j] = IS_EDITED
                for t in range(self.first_entry[j], self.first_entry[j + 1]):
                    self.lost_entries.push_back(t)
        for j in range(size):
            t = self.state.mode[j].labels.size()
            self.tally.spaces += (self.outcomes[j] == IS_EDITED) * (t + 1)
            self.tally.shuffled += self.outcomes[j] == IS_SHUFFLED
            self.tally.could_shuffle += self.outcomes[j] != IS_LOST and t <= LONGEST_SHUFFLED
        self.tally.spaces -= self.skipped_entries.size()
        return 0

    cdef int _trace_pair(self, int path_id, int source, int level, double weight) except -1 nogil:
        cdef ModePath* path = &self.state.mode[source]
        cdef const Level* rates = &self.state.levels[level]
        cdef const Position* copy = self.state.positions(path_id, False)
        cdef int first = self.first_table[path_id * N_LEVELS + level], move, option
        cdef Row* rows = self.tables[first + source].rows.data()
        cdef int size = path.labels.size(), k = size, t = rows[k].high
        cdef double ways[5]
        cdef double scale, target
        cdef Step step
        while k > 0:
            step, scale = step_at(rates, path[0], k - 1), relative_scale(rows + k - 1, rows + k)
            ways[<int> KEEP] = step.kept * match(copy + t, step.label) * rows[k - 1].cells[t - 1]
            ways[<int> LOSE] = step.lost * rows[k - 1].cells[t]
            ways[<int> REPLACE] = step.replaced * rows[k - 1].cells[t - 1]
            ways[<int> INSERT] = rates.insert * copy[t].inserted * rows[k].cells[t - 1] / scale
            ways[<int> SWAP] = 0
            if k > 1 and match(copy + t - 1, step.label) > 0:
                ways[<int> SWAP] = (
                    step_at(rates, path[0], k - 2).swapped * copy[t - 1].kept[1]
                    * match(copy + t, path.labels[k - 2]) * rows[k - 2].cells[t - 2]
                    * relative_scale(rows + k - 2, rows + k - 1)
                )
            # The greedy search draws these too, since the best alignment has too few edits.
            # If every way has underflowed, this default still stays within the band.
            move = LOSE if t <= rows[k - 1].high else REPLACE
            target = uniform(self.state.stream) * (ways[0] + ways[1] + ways[2] + ways[3] + ways[4])
            for option in range(5):
                if ways[option] > 0 and target >= 0:
                    move, target = option, target - ways[option]

            if move == INSERT:
                self._count_insertion(path_id, t, weight)
            elif move == LOSE:
                self.lost_entries.push_back(self.first_entry[source] + k - 1)
            elif move == REPLACE:
                self.tally.replaced += 1
                self._count_fresh(path_id, t, weight)
            elif move == SWAP:
                self.tally.swapped += 1
                self.skipped_entries.push_back(self.first_entry[source] + k - 1)
            elif k == size and self.state.flip(rates.swapped / (rates.swapped + rates.kept)) > 0.5:
                self.tally.swapped += 1
            else:
                self.tally.kept += 1
            k -= (move != INSERT) + (move == SWAP)
            t -= (move != LOSE) + (move == SWAP)
        while t > 0:
            self._count_insertion(path_id, t, weight)
            t -= 1
        return 0

    cdef void _count_insertion(self, int path_id, int t, double weight) noexcept nogil:
        cdef const Position* copy = self.state.positions(path_id, False)
        cdef double fresh
        self.tally.inserted += 1
        if t > 1 and copy[t].label != GAP and copy[t - 1].label != GAP:
            fresh = 1 / (1 + exp(self.state.logs[<int> REPEATED])) / copy[t].inserted
            fresh = self.state.flip(fresh) if copy[t].label == copy[t - 1].label else 1
            self.counts.repeats += weight * (1 - fresh)
            weight *= fresh
            self.counts.non_repeats += weight
        self._count_fresh(path_id, t, weight)

    cdef void _count_fresh(self, int path_id, int t, double weight) noexcept nogil:
        cdef int bigram = self.state.bigrams[path_start(self.state.paths, path_id) + t - 1]
        if bigram >= 0:
            self.counts.bigrams[bigram] += weight

    cdef int _choose_level(self) except -1 nogil:
        cdef Tally* tally = &self.tally
        cdef double n_edits = tally.replaced + tally.swapped + tally.inserted + tally.shuffled
        cdef int level, j, entry
        cdef LevelCosts* costs
        n_edits += self.lost_entries.size()
        self.options.resize(N_LEVELS)
        for level in range(N_LEVELS):
            costs = &self.level_costs[level]
            self.options[level] = (
                costs.constant + n_edits * costs.per_edit
                + (tally.kept + tally.replaced + tally.swapped) * costs.per_survivor
                + (tally.inserted + tally.spaces) * costs.per_space
                + tally.inserted_paths * costs.per_inserted_path
                + tally.could_shuffle * costs.per_short_copy
            )
            for j in range(<int> self.state.mode.size()):
                if self.outcomes[j] == IS_LOST:
                    self.options[level] += costs.per_edit
                elif self.outcomes[j] == IS_EDITED:
                    self.options[level] -= self.log_entry_totals[j * N_LEVELS + level]
            for entry in self.skipped_entries:
                j = 0
                while entry >= self.first_entry[j + 1]:
                    j += 1
                self.options[level] += log1p(
                    self.state.levels[level].factor
                    * self.state.mode[j].loss_odds[entry - self.first_entry[j]]
                )
            if self.state.is_greedy:
                self.options[level] -= CENTRING / self.state.n_copies * (
                    self.other_scores + level_score(level)
                ) ** 2
        if self.state.n_copies < FEWEST_TO_DRAW_LEVELS:
            return self.state.choose(self.options)
        cumulate(self.options)
        return pick(self.state.stream, self.options)

    cdef void _record(self, int level, double weight) noexcept nogil:
        cdef Tally* total = &self.counts.tallies[level]
        cdef int j, entry
        total.kept += weight * self.tally.kept
        total.replaced += weight * self.tally.replaced
        total.swapped += weight * self.tally.swapped
        total.inserted += weight * self.tally.inserted
        total.spaces += weight * self.tally.spaces
        total.inserted_paths += weight * self.tally.inserted_paths
        total.could_shuffle += weight * self.tally.could_shuffle
        total.shuffled += weight * self.tally.shuffled
        total.observations += weight
        for j in range(<int> self.state.mode.size()):
            self.counts.paths.tried[j * N_LEVELS + level] += weight
            self.counts.paths.lost[j * N_LEVELS + level] += weight * (self.outcomes[j] == IS_LOST)
            if self.outcomes[j] != IS_EDITED:
                continue
            for entry in range(self.first_entry[j], self.first_entry[j + 1]):
                self.counts.entries.tried[entry * N_LEVELS + level] += weight
        for entry in self.lost_entries:
            self.counts.entries.lost[entry * N_LEVELS + level] += weight
        for entry in self.skipped_entries:
            self.counts.entries.tried[entry * N_LEVELS + level] -= weight

    cdef int _add_empty_observations(self) except -1 nogil:
        """Draw the empty observations that were thrown away before the ones that were seen.

        With these counted, the likelihood of the rates has no divisor.
        """
        cdef int level, j, entry, size
        cdef double present, n_empty, lost, n_lost
        cdef Tally* tally
        for level in range(N_LEVELS):
            tally, present = &self.counts.tallies[level], exp(log_presence(self.log_empty[level]))
            if tally.observations == 0 or present == 1:
                continue
            n_empty = tally.observations * (1 / present - 1)
            if not self.state.is_greedy:
                n_empty = draw_negative_binomial(self.state.stream, tally.observations, present)
            tally.observations += n_empty
            for j in range(<int> self.state.mode.size()):
                lost = loss_chance(&self.state.levels[level], self.state.mode[j].path_loss_odds)
                lost = min(lost / self.absences[j * N_LEVELS + level], 1)
                if self.state.is_greedy:
                    n_lost = n_empty * lost
                else:
                    n_lost = draw_binomial(self.state.stream, n_empty, lost)
                self.counts.paths.tried[j * N_LEVELS + level] += n_empty
                self.counts.paths.lost[j * N_LEVELS + level] += n_lost
                size = self.state.mode[j].labels.size()
                tally.spaces += (n_empty - n_lost) * (size + 1)
                tally.could_shuffle += (n_empty - n_lost) * (size <= LONGEST_SHUFFLED)
                for entry in range(self.first_entry[j], self.first_entry[j + 1]):
                    self.counts.entries.tried[entry * N_LEVELS + level] += n_empty - n_lost
                    self.counts.entries.lost[entry * N_LEVELS + level] += n_empty - n_lost
        return 0
