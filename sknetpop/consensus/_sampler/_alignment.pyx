"""Draw each copy's alignment with its mode and then its noise level, and count the edits.

For one copy, the paths are first paired with their sources, with the alignments of the entries
summed out. Each pair's alignment is then drawn backwards through its forward table.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memset

from sknetpop._core.flat cimport GAP, Path, n_paths, path_at, path_start
from sknetpop._core.runtime cimport below, cumulate, pick, spend, uniform
from sknetpop._core.variates cimport draw_binomial, draw_negative_binomial
from sknetpop.consensus._law._forward_along_mode cimport Emission, ForwardRow, match, relative_scale
from sknetpop.consensus._law._pairings cimport log_cell, sum_in_order
from sknetpop.consensus._law._parameters cimport (
    LONGEST_SHUFFLED, REPEATED, EntryFates, ModePath, NoiseLevel, absence_chance, fates_at,
    level_score, log_no_insertion, log_not_empty, log_path_insertion, loss_chance,
)
from sknetpop.consensus._sampler._noise cimport Noise, NoiseCounts

# The cached tables are dropped when they hold this many cells, which take 128 MB.
cdef double MAX_CACHED_CELLS = 1 << 24
# The greedy search holds the mean level near the middle with this force. Otherwise all copies could
# take the top level, under rates that are far too low for a new copy.
cdef double CENTRING = 10
# Taking each copy's best level overstates the spread of the levels. So the search draws them too,
# once there are enough copies for the chance in those draws not to sway the mode.
cdef int FEWEST_TO_DRAW_LEVELS = 20

cdef enum:
    # The last step of a pairing of paths.
    PAIR_BOTH, INSERT_PATH, LOSE_SOURCE, N_PAIRING_STEPS

cdef enum:
    # The last step of an alignment of entries.
    KEEP, LOSE, REPLACE, INSERT, SWAP, N_ALIGNMENT_STEPS


@cython.final
cdef class CopyAligner:
    def __init__(self, ConsensusWorkspace work not None):
        self.work = work

    cdef int align_all(self, vector[CopyGroup]& groups) except -1 nogil:
        """Update the pairings and levels of every group, and replace all counts."""
        cdef size_t g
        cdef int level
        self._clear_noise_counts()
        self.n_copies = 0
        self.score_sum = 0
        for g in range(groups.size()):
            self.n_copies += groups[g].n_copies
            for level in groups[g].level_of:
                self.score_sum += level_score(level)
        for g in range(groups.size()):
            self.work.focus_on(&groups[g])
            self._align_group()
        return 0

    cdef int _clear_noise_counts(self) except -1 nogil:
        cdef Noise* noise = self.work.noise
        memset(noise.counts.edits, 0, sizeof(noise.counts.edits))
        noise.counts.by_mode_size.clear()
        noise.counts.repeats = 0
        noise.counts.non_repeats = 0
        noise.counts.bigrams.assign(noise.bigram_chances.size(), 0)
        noise.counts.stops.assign(noise.stops.size(), 0)
        noise.counts.continuations.assign(noise.stops.size(), 0)
        return 0

    cdef int _align_group(self) except -1 nogil:
        cdef CopyGroup* group = self.work.group
        cdef int copy, start, count, level
        self._prepare_group()
        for copy in range(group.n_copies):
            start = group.starts[copy]
            count = group.starts[copy + 1] - start
            self._find_gains(copy)
            if self.work.noise.ordered:
                self._pair_in_order(&group.sources[start], count)
            else:
                self._pair_freely(&group.sources[start], count)
            self._trace_copy(copy)
            self.score_sum -= level_score(group.level_of[copy])
            level = self._choose_level()
            group.level_of[copy] = level
            self.score_sum += level_score(level)
            self._record(level, group.weights[copy])
            spend(self.work.meter, 500.0 + 50.0 * self.gains.size())
        for level in range(N_LEVELS):
            self._add_empty_observations(level)
        return self._add_group_counts()

    cdef int _prepare_group(self) except -1 nogil:
        """Clear the group's counts, and compute what no alignment changes."""
        cdef CopyGroup* group = self.work.group
        cdef int n_sources = group.mode.size(), level, j
        self._forget_tables()
        self.first_entry.assign(1, 0)
        for j in range(n_sources):
            self.first_entry.push_back(self.first_entry[j] + group.mode[j].labels.size())
        group.entry_losses.tried.assign(self.first_entry[n_sources] * N_LEVELS, 0)
        group.entry_losses.lost = group.entry_losses.tried
        group.path_losses.tried.assign(n_sources * N_LEVELS, 0)
        group.path_losses.lost = group.path_losses.tried
        memset(&self.group_counts, 0, sizeof(InsertedPathCounts))
        self.group_counts.n_mode_paths = n_sources

        self.absence_chances.resize(n_sources * N_LEVELS)
        self.log_pair_costs.resize(n_sources * N_LEVELS)
        self.log_entry_divisors.assign(n_sources * N_LEVELS, 0)
        for level in range(N_LEVELS):
            self._prepare_level(level)
        return 0

    cdef int _prepare_level(self, int level) except -1 nogil:
        cdef const NoiseLevel* rates = &self.work.noise.levels[level]
        cdef LevelLogFactors* factors = &self.log_factors[level]
        cdef int n_sources = self.work.group.mode.size(), j, item
        cdef bint ordered = self.work.noise.ordered
        cdef ModePath* source
        cdef double log_absent, odds
        factors.per_edit = log(rates.factor)
        factors.per_survivor = log(rates.kept)
        factors.per_space = log1p(-rates.insert)
        factors.per_short_copy = log1p(-rates.shuffled)
        factors.per_inserted_path = log_path_insertion(rates.inserted_paths, n_sources, ordered)
        factors.constant = log_no_insertion(rates.inserted_paths, n_sources, ordered)
        self.log_empty[level] = factors.constant
        for j in range(n_sources):
            source = &self.work.group.mode[j]
            item = j * N_LEVELS + level
            self.absence_chances[item] = absence_chance(rates, source[0])
            log_absent = log(self.absence_chances[item])
            self.log_empty[level] += log_absent
            self.log_pair_costs[item] = log_absent + factors.per_inserted_path
            factors.constant -= log1p(rates.factor * source.path_loss_odds)
            for odds in source.loss_odds:
                self.log_entry_divisors[item] += log1p(rates.factor * odds)
        factors.constant -= log_not_empty(self.log_empty[level])
        return 0

    cdef int _forget_tables(self) except -1 nogil:
        """The tables keep their memory for the next use, unless they have grown too large."""
        if self.n_cached_cells > MAX_CACHED_CELLS:
            self.tables.clear()
        self.first_table.assign(n_paths(self.work.group.paths) * N_LEVELS, -1)
        self.table_odds.clear()
        self.n_cached_cells = 0
        return 0

    cdef int _find_gains(self, int copy) except -1 nogil:
        """Fill ``gains`` for each of a copy's paths and each source, as ``_pairings.pxd`` says."""
        cdef CopyGroup* group = self.work.group
        cdef int level = group.level_of[copy], n_sources = group.mode.size(), i, j, path_id, first
        cdef ForwardTable* table
        if self.n_cached_cells > MAX_CACHED_CELLS:
            self._forget_tables()
        self.gains.clear()
        for i in range(group.starts[copy], group.starts[copy + 1]):
            path_id = group.path_ids[i]
            first = self.first_table[path_id * N_LEVELS + level]
            if first < 0:
                first = self.table_odds.size()
                self.first_table[path_id * N_LEVELS + level] = first
                self.tables.resize(max(<int> self.tables.size(), first + n_sources))
                for j in range(n_sources):
                    table = &self.tables[first + j]
                    self.work.fill_table(table[0], group.mode[j], path_id, level, False)
                    self.n_cached_cells += table.cells.size()
                    self.table_odds.push_back(
                        self.work.copy_odds(table[0], group.mode[j], path_id, level)
                    )
            for j in range(n_sources):
                self.gains.push_back(
                    self.table_odds[first + j].log_odds - self.log_pair_costs[j * N_LEVELS + level]
                )
        return 0

    cdef double _gain(self, int path, int source) noexcept nogil:
        if source < 0:
            return 0
        return self.gains[path * self.work.group.mode.size() + source]

    cdef int _pair_in_order(self, int* sources, int count) except -1 nogil:
        """Draw the sources of all paths at once, backwards through the sums over pairings."""
        cdef int n_sources = self.work.group.mode.size(), width = n_sources + 1
        cdef int i = count, j = n_sources, cell, step
        sum_in_order(self.gains.data(), count, n_sources, self.sums)
        self.options.resize(N_PAIRING_STEPS)
        while i > 0:
            step = INSERT_PATH
            if j > 0:
                cell = i * width + j
                self.options[PAIR_BOTH] = (
                    log_cell(self.sums, cell - width - 1) + self._gain(i - 1, j - 1)
                )
                self.options[INSERT_PATH] = log_cell(self.sums, cell - width)
                self.options[LOSE_SOURCE] = log_cell(self.sums, cell - 1)
                step = self.work.choose(self.options)
            if step != INSERT_PATH:
                j -= 1
            if step != LOSE_SOURCE:
                i -= 1
                sources[i] = j if step == PAIR_BOTH else -1
        return 0

    cdef int _pair_freely(self, int* sources, int count) except -1 nogil:
        """Let each path take any free source or none, and then trade sources with other paths."""
        cdef int n_sources = self.work.group.mode.size(), i, j, other
        cdef double log_ratio
        self.is_taken.assign(n_sources, False)
        for i in range(count):
            if sources[i] >= 0:
                self.is_taken[sources[i]] = True
        self.options.resize(n_sources + 1)
        for i in range(count):
            if sources[i] >= 0:
                self.is_taken[sources[i]] = False
            self.options[0] = 0
            for j in range(n_sources):
                self.options[j + 1] = self._gain(i, j)
                if self.is_taken[j]:
                    self.options[j + 1] = -INFINITY
            sources[i] = self.work.choose(self.options) - 1
            if sources[i] >= 0:
                self.is_taken[sources[i]] = True

        # If the paths far outnumber the sources, each tries only a few random partners.
        for i in range(count):
            for j in range(min(count, n_sources + 1)):
                other = j if count <= n_sources + 1 else below(self.work.stream, count)
                if sources[i] == sources[other]:
                    continue
                log_ratio = (
                    self._gain(i, sources[other]) + self._gain(other, sources[i])
                    - self._gain(i, sources[i]) - self._gain(other, sources[other])
                )
                if self.work.accept(log_ratio):
                    sources[i], sources[other] = sources[other], sources[i]
        return 0

    cdef int _trace_copy(self, int copy) except -1 nogil:
        """Given a copy's pairing, draw what became of each path and entry of the mode.

        The counts of fresh labels do not depend on the level, and go straight to the noise. The
        others wait in ``edits`` until the level has been drawn.
        """
        cdef CopyGroup* group = self.work.group
        cdef int level = group.level_of[copy], n_sources = group.mode.size()
        cdef int i, j, entry, path_id, first, length
        cdef double weight = group.weights[copy], lost
        memset(&self.edits, 0, sizeof(EditCounts))
        self.n_inserted_paths = 0
        self.lost_entries.clear()
        self.second_entries_of_swaps.clear()
        self.path_fates.assign(n_sources, PATH_IS_LOST)
        for i in range(group.starts[copy], group.starts[copy + 1]):
            j = group.sources[i]
            path_id = group.path_ids[i]
            if j < 0:
                self._count_inserted_path(path_id, weight)
                continue
            first = self.first_table[path_id * N_LEVELS + level]
            group.is_shuffled[i] = uniform(self.work.stream) < self.table_odds[first + j].shuffled
            if group.is_shuffled[i]:
                self.path_fates[j] = PATH_IS_SHUFFLED
            else:
                self.path_fates[j] = PATH_IS_EDITED
                self._trace_pair(path_id, j, level, weight)

        # A source with no copy was either lost whole, or lost each of its entries.
        for j in range(n_sources):
            if self.path_fates[j] != PATH_IS_LOST:
                continue
            lost = loss_chance(&self.work.noise.levels[level], group.mode[j].path_loss_odds)
            if self.work.draw_indicator(lost / self.absence_chances[j * N_LEVELS + level]) < 0.5:
                self.path_fates[j] = PATH_IS_EDITED
                for entry in range(self.first_entry[j], self.first_entry[j + 1]):
                    self.lost_entries.push_back(entry)

        for j in range(n_sources):
            length = group.mode[j].labels.size()
            if self.path_fates[j] == PATH_IS_EDITED:
                self.edits.spaces += length + 1
            elif self.path_fates[j] == PATH_IS_SHUFFLED:
                self.edits.shuffled += 1
            if self.path_fates[j] != PATH_IS_LOST and length <= LONGEST_SHUFFLED:
                self.edits.could_shuffle += 1
        self.edits.spaces -= self.second_entries_of_swaps.size()  # A swap has no space inside.
        return 0

    cdef int _trace_pair(self, int path_id, int source, int level, double weight) except -1 nogil:
        """Draw the alignment of a path with its source, from their ends to their starts.

        The greedy search draws it too, since the best alignment has too few edits.
        """
        cdef ModePath* path = &self.work.group.mode[source]
        cdef const NoiseLevel* rates = &self.work.noise.levels[level]
        cdef const Emission* copy = self.work.entries(path_id, False)
        cdef int first = self.first_table[path_id * N_LEVELS + level], step, option
        cdef ForwardRow* rows = self.tables[first + source].rows.data()
        cdef int size = path.labels.size(), k = size, t = rows[k].high
        # The terms of cell t of row k, on the scale of row k - 1.
        cdef double terms[N_ALIGNMENT_STEPS]
        cdef double target
        cdef EntryFates fates
        while k > 0:
            fates = fates_at(rates, path[0], k - 1)
            terms[KEEP] = fates.kept * match(copy + t, fates.label) * rows[k - 1].cells[t - 1]
            terms[LOSE] = fates.lost * rows[k - 1].cells[t]
            terms[REPLACE] = fates.replaced * rows[k - 1].cells[t - 1]
            terms[INSERT] = (
                rates.insert * copy[t].inserted * rows[k].cells[t - 1]
                / relative_scale(rows + k - 1, rows + k)
            )
            terms[SWAP] = 0
            if k > 1 and match(copy + t - 1, fates.label) > 0:
                terms[SWAP] = (
                    fates_at(rates, path[0], k - 2).swapped * copy[t - 1].kept[1]
                    * match(copy + t, path.labels[k - 2]) * rows[k - 2].cells[t - 2]
                    * relative_scale(rows + k - 2, rows + k - 1)
                )
            # If every term has underflowed, this default still stays within the band.
            step = LOSE if t <= rows[k - 1].high else REPLACE
            target = uniform(self.work.stream) * (
                terms[KEEP] + terms[LOSE] + terms[REPLACE] + terms[INSERT] + terms[SWAP]
            )
            for option in range(N_ALIGNMENT_STEPS):
                if terms[option] > 0 and target >= 0:
                    step = option
                    target -= terms[option]

            if step == INSERT:
                self._count_insertion(path_id, t, weight)
                t -= 1
            elif step == LOSE:
                self.lost_entries.push_back(self.first_entry[source] + k - 1)
                k -= 1
            elif step == SWAP:
                self.edits.swapped += 1
                self.second_entries_of_swaps.push_back(self.first_entry[source] + k - 1)
                k -= 2
                t -= 2
            else:
                if step == REPLACE:
                    self.edits.replaced += 1
                    self._count_fresh(path_id, t, weight)
                elif k == size and self.work.draw_indicator(
                    rates.swapped / (rates.swapped + rates.kept)
                ) > 0.5:
                    # The last entry is also kept if its fate was a swap.
                    self.edits.swapped += 1
                else:
                    self.edits.kept += 1
                k -= 1
                t -= 1
        while t > 0:
            self._count_insertion(path_id, t, weight)
            t -= 1
        return 0

    cdef void _count_inserted_path(self, int path_id, double weight) noexcept nogil:
        cdef NoiseCounts* counts = &self.work.noise.counts
        cdef Path path = path_at(self.work.group.paths, path_id)
        cdef int t, context
        self.n_inserted_paths += 1
        for t in range(1, path.length + 1):
            self._count_fresh(path_id, t, weight)
            context = self.work.stop_context(path.entries[t - 1])
            if t < path.length:
                counts.continuations[context] += weight
            else:
                counts.stops[context] += weight

    cdef void _count_insertion(self, int path_id, int t, double weight) noexcept nogil:
        """Count entry t as inserted, and draw whether it is fresh or repeats the one before."""
        cdef Noise* noise = self.work.noise
        cdef const Emission* copy = self.work.entries(path_id, False)
        cdef double fresh = 1
        self.edits.inserted += 1
        if t > 1 and copy[t].label != GAP and copy[t - 1].label != GAP:
            if copy[t].label == copy[t - 1].label:
                fresh = self.work.draw_indicator(
                    1 / (1 + exp(noise.log_parameters[<int> REPEATED])) / copy[t].inserted
                )
            noise.counts.repeats += weight * (1 - fresh)
            noise.counts.non_repeats += weight * fresh
        self._count_fresh(path_id, t, weight * fresh)

    cdef void _count_fresh(self, int path_id, int t, double weight) noexcept nogil:
        cdef CopyGroup* group = self.work.group
        cdef int bigram = group.bigrams[path_start(group.paths, path_id) + t - 1]
        cdef NoiseCounts* counts = &self.work.noise.counts
        if bigram >= 0:
            counts.bigrams[bigram] += weight

    cdef double _log_weight_at(self, int level) noexcept nogil:
        """Return the log probability of the copy's alignment at a level, less a constant."""
        cdef EditCounts* edits = &self.edits
        cdef LevelLogFactors* factors = &self.log_factors[level]
        cdef vector[ModePath]* mode = &self.work.group.mode
        cdef double n_edits = edits.replaced + edits.swapped + edits.inserted + edits.shuffled
        cdef double total, odds
        cdef int j, entry
        n_edits += self.lost_entries.size()
        total = (
            factors.constant + n_edits * factors.per_edit
            + (edits.kept + edits.replaced + edits.swapped) * factors.per_survivor
            + (edits.inserted + edits.spaces) * factors.per_space
            + self.n_inserted_paths * factors.per_inserted_path
            + edits.could_shuffle * factors.per_short_copy
        )
        for j in range(<int> mode.size()):
            if self.path_fates[j] == PATH_IS_LOST:
                total += factors.per_edit
            elif self.path_fates[j] == PATH_IS_EDITED:
                total -= self.log_entry_divisors[j * N_LEVELS + level]
        # The second entry of a swap could not be lost, so its divisor is given back.
        for entry in self.second_entries_of_swaps:
            j = 0
            while entry >= self.first_entry[j + 1]:
                j += 1
            odds = mode[0][j].loss_odds[entry - self.first_entry[j]]
            total += log1p(self.work.noise.levels[level].factor * odds)
        return total

    cdef int _choose_level(self) except -1 nogil:
        cdef int level
        self.options.resize(N_LEVELS)
        for level in range(N_LEVELS):
            self.options[level] = self._log_weight_at(level)
            if self.work.is_greedy:
                self.options[level] -= (
                    CENTRING / self.n_copies * (self.score_sum + level_score(level)) ** 2
                )
        if self.n_copies < FEWEST_TO_DRAW_LEVELS:
            return self.work.choose(self.options)
        cumulate(self.options)
        return pick(self.work.stream, self.options)

    cdef void _record(self, int level, double weight) noexcept nogil:
        """Add the copy's edits to the counts of its level."""
        cdef CopyGroup* group = self.work.group
        cdef EditCounts* total = &self.work.noise.counts.edits[level]
        cdef int j, entry
        total.kept += weight * self.edits.kept
        total.replaced += weight * self.edits.replaced
        total.swapped += weight * self.edits.swapped
        total.inserted += weight * self.edits.inserted
        total.spaces += weight * self.edits.spaces
        total.shuffled += weight * self.edits.shuffled
        total.could_shuffle += weight * self.edits.could_shuffle
        self.group_counts.inserted_paths[level] += weight * self.n_inserted_paths
        self.group_counts.observations[level] += weight
        for j in range(<int> group.mode.size()):
            group.path_losses.tried[j * N_LEVELS + level] += weight
            if self.path_fates[j] == PATH_IS_LOST:
                group.path_losses.lost[j * N_LEVELS + level] += weight
            elif self.path_fates[j] == PATH_IS_EDITED:
                for entry in range(self.first_entry[j], self.first_entry[j + 1]):
                    group.entry_losses.tried[entry * N_LEVELS + level] += weight
        for entry in self.lost_entries:
            group.entry_losses.lost[entry * N_LEVELS + level] += weight
        for entry in self.second_entries_of_swaps:
            group.entry_losses.tried[entry * N_LEVELS + level] -= weight

    cdef int _add_empty_observations(self, int level) except -1 nogil:
        """Draw the empty observations that were thrown away before the ones that were seen.

        With these counted, the likelihood of the rates needs no divisor for not being empty.
        """
        cdef CopyGroup* group = self.work.group
        cdef EditCounts* total = &self.work.noise.counts.edits[level]
        cdef double n_seen = self.group_counts.observations[level]
        cdef double not_empty = exp(log_not_empty(self.log_empty[level]))
        cdef double n_empty, lost, n_lost, n_emptied
        cdef int j, entry, length
        if n_seen == 0 or not_empty == 1:
            return 0
        if self.work.is_greedy:
            n_empty = n_seen * (1 / not_empty - 1)
        else:
            n_empty = draw_negative_binomial(self.work.stream, n_seen, not_empty)
        self.group_counts.observations[level] += n_empty
        for j in range(<int> group.mode.size()):
            # In each of them, the source was either lost whole or lost all of its entries.
            lost = loss_chance(&self.work.noise.levels[level], group.mode[j].path_loss_odds)
            lost = min(lost / self.absence_chances[j * N_LEVELS + level], 1)
            if self.work.is_greedy:
                n_lost = n_empty * lost
            else:
                n_lost = draw_binomial(self.work.stream, n_empty, lost)
            n_emptied = n_empty - n_lost
            group.path_losses.tried[j * N_LEVELS + level] += n_empty
            group.path_losses.lost[j * N_LEVELS + level] += n_lost
            length = group.mode[j].labels.size()
            total.spaces += n_emptied * (length + 1)
            if length <= LONGEST_SHUFFLED:
                total.could_shuffle += n_emptied
            for entry in range(self.first_entry[j], self.first_entry[j + 1]):
                group.entry_losses.tried[entry * N_LEVELS + level] += n_emptied
                group.entry_losses.lost[entry * N_LEVELS + level] += n_emptied
        return 0

    cdef int _add_group_counts(self) except -1 nogil:
        """Add the group's inserted paths to those of the groups whose modes have as many paths."""
        cdef vector[InsertedPathCounts]* by_mode_size = &self.work.noise.counts.by_mode_size
        cdef InsertedPathCounts* total
        cdef size_t k
        cdef int level
        for k in range(by_mode_size.size()):
            total = &by_mode_size[0][k]
            if total.n_mode_paths == self.group_counts.n_mode_paths:
                for level in range(N_LEVELS):
                    total.inserted_paths[level] += self.group_counts.inserted_paths[level]
                    total.observations[level] += self.group_counts.observations[level]
                return 0
        by_mode_size.push_back(self.group_counts)
        return 0
