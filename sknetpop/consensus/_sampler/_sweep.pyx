"""Edit the entries of a mode, with the alignments of the entries summed out.

A cursor runs along each path. Forward rows before it and backward rows after it score every label
that could stand at the cursor, and none, at once. These scores leave out swaps across the cursor,
so they only propose, and the exact sums decide. The move at each position counted from the left
keeps the posterior, so the sweep does too, although the length changes.

Throughout, ``rest`` is the position in the original path of the first entry after the edit, and
``odds`` are those of losing the entry on trial.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport GAP, Path, as_path, n_paths, path_at
from sknetpop._core.runtime cimport below, cumulate, log_add, spend, uniform
from sknetpop.consensus._law._forward_along_mode cimport (
    PADDING, fill_first_row, fill_next_row, match, place_row, relative_scale,
)
from sknetpop.consensus._law._parameters cimport (
    ENTRY_SPREAD, LONGEST_SHUFFLED, LOST, EntryFates, NoiseLevel, absence_chance, entry_fates,
    log_no_insertion, log_not_empty, loss_odds, shuffle_chance,
)
from sknetpop.consensus._law._shuffled cimport chance_of_rest, start_shuffle
from sknetpop.consensus._sampler._group cimport CopyGroup
from sknetpop.consensus._sampler._noise cimport Noise

from sknetpop._core import limits

cdef int MAX_PATH_LENGTH = limits.MAX_PATH_LENGTH
# A label that raises a copy's probability by a smaller share than this is proposed like any other.
cdef double LEAST_SHARE = 1e-3

cdef enum:
    # It stands in place of a label, for no entry at the cursor.
    NO_ENTRY = -1

cdef enum:
    # The items of ``options``. The candidates follow in their order.
    OPTION_NO_ENTRY, OPTION_ANY_LABEL, FIRST_CANDIDATE


cdef inline void multiply(LongProduct* product, double factor, double power) noexcept nogil:
    factor = max(1e-100, min(factor, 1e100))
    if power != 1:
        product.log += power * log(factor)
        return
    product.factor *= factor
    if not 1e-100 < product.factor < 1e100:
        product.log += log(product.factor)
        product.factor = 1


@cython.final
cdef class EntrySweeper:
    def __init__(self, ConsensusWorkspace work not None):
        self.work = work
        self.candidate_index.assign(work.noise.n_vertices, -1)
        self.match_sums.assign(work.noise.n_vertices + 1, 0)

    cdef int sweep(self) except -1 nogil:
        """Sweep every path of the mode of the group in focus."""
        cdef int source
        self.work.group.support.clear()
        for source in range(<int> self.work.group.mode.size()):
            self._sweep_path(source)
        return 0

    cdef int _sweep_path(self, int source) except -1 nogil:
        cdef size_t n_done
        self.original = self.work.group.mode[source]
        self.done = self.original
        self.done.labels.clear()
        self.done.deviations.clear()
        self.done.loss_odds.clear()
        self.cursor = 0
        self._collect_copies(source)
        while True:
            n_done = self.done.labels.size()
            if self.work.is_greedy:
                if self._try_edit(True) or self._try_edit(False):
                    continue
            else:
                self._try_edit(uniform(self.work.stream) < 0.5)
            # Each position gets one move. If that put no entry there, the original's next stays.
            if self.done.labels.size() > n_done:
                continue
            if self.cursor == <int> self.original.labels.size():
                break
            self._keep_next_entry()
        self.work.group.mode[source] = self.done
        return 0

    cdef int _collect_copies(self, int source) except -1 nogil:
        """Sort the observations by whether their copy of a path is edited, shuffled or absent."""
        cdef CopyGroup* group = self.work.group
        cdef Noise* noise = self.work.noise
        cdef int copy, i, level
        self.n_edited = 0
        self.edited_index.assign(n_paths(group.paths) * N_LEVELS, -1)
        self.shuffled_ids.clear()
        self.shuffled_weights.clear()
        for level in range(N_LEVELS):
            self.n_observations[level] = 0
            self.n_absent[level] = 0
            self.log_otherwise_empty[level] = (
                self.work.log_all_absent(level, source) + log_no_insertion(
                    noise.levels[level].inserted_paths, group.mode.size(), noise.ordered
                )
            )
        for copy in range(group.n_copies):
            level = group.level_of[copy]
            self.n_observations[level] += group.weights[copy]
            i = group.starts[copy]
            while i < group.starts[copy + 1] and group.sources[i] != source:
                i += 1
            if i == group.starts[copy + 1]:
                self.n_absent[level] += group.weights[copy]
            elif group.is_shuffled[i]:
                self.shuffled_ids.push_back(group.path_ids[i])
                self.shuffled_weights.push_back(group.weights[copy])
            else:
                self._add_edited_copy(group.path_ids[i], level, group.weights[copy])
        return 0

    cdef int _add_edited_copy(self, int path_id, int level, double weight) except -1 nogil:
        cdef int index = self.edited_index[path_id * N_LEVELS + level]
        cdef SweptCopy* copy
        if index >= 0:
            self.edited[index].weight += weight
            return 0
        index = self.n_edited
        self.edited_index[path_id * N_LEVELS + level] = index
        self.n_edited += 1
        self.edited.resize(max(<int> self.edited.size(), self.n_edited))
        copy = &self.edited[index]
        copy.level = level
        copy.weight = weight
        copy.length = path_at(self.work.group.paths, path_id).length
        copy.entries = self.work.entries(path_id, False)
        self.work.fill_table(copy.backward, self.original, path_id, level, True)
        copy.stride = copy.length + 1 + 2 * PADDING
        copy.cells.resize(3 * copy.stride)
        copy.at_cursor = place_row(
            copy.cells.data(), 0, copy.length - copy.backward.rows.back().low
        )
        fill_first_row(&copy.at_cursor, copy.entries, self.work.noise.levels[level].insert)
        copy.before = copy.at_cursor
        return 0

    cdef int _keep_next_entry(self) except -1 nogil:
        cdef vertex_t label = self.original.labels[self.cursor]
        cdef double deviation = self.original.deviations[self.cursor]
        cdef double odds = self.original.loss_odds[self.cursor]
        cdef int k
        self.cursor += 1
        for k in range(self.n_edited):
            self._fill_trial_row(&self.edited[k], label, odds, self.cursor)
        return self._append(label, deviation, odds)

    cdef bint _try_edit(self, bint is_insertion) except -1 nogil:
        """Propose to insert an entry at the cursor, or else to remove or replace the next one."""
        cdef const double* log_parameters = self.work.noise.log_parameters
        cdef int size = self.original.labels.size()
        cdef int rest = self.cursor if is_insertion else self.cursor + 1
        cdef int n_other_entries = self.done.labels.size() + size - rest, option
        cdef vertex_t current, label
        cdef double deviation, odds, log_ratio
        if rest > size or n_other_entries >= MAX_PATH_LENGTH:
            return False
        if is_insertion:
            current = NO_ENTRY
            deviation = self.work.draw_deviation()
            odds = loss_odds(
                log_parameters[<int> LOST], exp(log_parameters[<int> ENTRY_SPREAD]), deviation
            )
        else:
            current = self.original.labels[self.cursor]
            deviation = self.original.deviations[self.cursor]
            odds = self.original.loss_odds[self.cursor]

        self._score_labels(rest, odds)
        if n_other_entries == 0:  # A path is never empty.
            self.options[OPTION_NO_ENTRY] = -INFINITY
        if self.work.is_greedy:
            # The search maximises the joint density, so removing an entry also saves the cost of
            # its deviation. It takes no label that the copies do not suggest.
            self.options[OPTION_NO_ENTRY] += deviation ** 2 / 2
            self.cumulative = self.options
            self.support = exp(self._log_proposal(current) - cumulate(self.cumulative))
            self.options[OPTION_ANY_LABEL] = -INFINITY
        self.cumulative = self.options
        option = self.work.choose(self.cumulative)
        if option == OPTION_NO_ENTRY:
            label = NO_ENTRY
        elif option == OPTION_ANY_LABEL:
            label = below(self.work.stream, self.work.noise.n_vertices)
        else:
            label = self.candidates[option - FIRST_CANDIDATE]
        if label == current or (label == NO_ENTRY and n_other_entries == 0):
            return False

        # The proposal is scored last, so that its trial rows are at hand if it is accepted.
        self.n_proposed += 1
        log_ratio = -self._log_target(current, odds, rest)
        log_ratio += self._log_target(label, odds, rest)
        if not self.work.is_greedy:
            log_ratio += self._log_proposal(current) - self._log_proposal(label)
        elif label == NO_ENTRY:
            log_ratio += deviation ** 2 / 2
        if not self.work.accept(log_ratio):
            return False
        self.n_accepted += 1
        self.cursor = rest
        if label != NO_ENTRY:
            self._append(label, deviation, odds)
        return True

    cdef int _score_labels(self, int rest, double odds) except -1 nogil:
        """Fill ``options`` with log weights, relative to one label that matches no copy."""
        cdef LongProduct entry_gain = LongProduct(1, 0)
        cdef vertex_t label
        cdef int k
        for label in self.candidates:
            self.candidate_index[label] = -1
        self.candidates.clear()
        self.candidate_gains.clear()
        for k in range(self.n_edited):
            multiply(
                &entry_gain, self._score_copy(&self.edited[k], rest, odds), self.edited[k].weight
            )
        self.options.resize(FIRST_CANDIDATE + self.candidates.size())
        self.options[OPTION_NO_ENTRY] = (
            -entry_gain.log - log(entry_gain.factor) - self.work.log_entry_prior
        )
        self.options[OPTION_ANY_LABEL] = log(self.work.noise.n_vertices)
        for k in range(<int> self.candidates.size()):
            self.options[FIRST_CANDIDATE + k] = (
                self.candidate_gains[k].log + log(self.candidate_gains[k].factor)
            )
        return 0

    cdef double _score_copy(self, SweptCopy* copy, int rest, double odds) except? -1 nogil:
        """Multiply one copy's gains into those of the candidates, and add those that it suggests.

        Return its probability with an entry that matches nothing, over that with no entry.
        """
        cdef const NoiseLevel* rates = &self.work.noise.levels[copy.level]
        cdef int size = self.original.labels.size(), t
        cdef EntryFates fates = entry_fates(rates, 0, odds, rest == size)
        cdef ForwardRow* backward = &copy.backward.rows[size - rest]
        # The backward row counts from the copy's end, so after[-t] meets forward[t].
        cdef const double* forward = copy.at_cursor.cells
        cdef const double* after = backward.cells + copy.length
        cdef int low = max(copy.at_cursor.low, copy.length - backward.high)
        cdef int high = min(copy.at_cursor.high, copy.length - backward.low)
        cdef double* matches = self.match_sums.data() - GAP  # A gap has an item too.
        cdef double if_lost = 0, if_emitted = 0, double_counted = 0
        cdef double term, with_no_entry, with_no_match, match_weight, gain
        cdef vertex_t label
        for t in range(low, high + 1):
            if_lost += forward[t] * after[-t]
            if t < copy.length:
                term = forward[t] * after[-t - 1]
                if_emitted += term
                double_counted += term * copy.entries[t + 1].inserted
                matches[copy.entries[t + 1].label] += term * copy.entries[t + 1].kept[1]
        # With no entry between them, both rows hold the insertions in one and the same space.
        with_no_entry = max(if_lost - rates.insert * double_counted, 1e-300)
        with_no_match = (
            fates.lost * if_lost + fates.replaced * if_emitted + fates.kept * matches[GAP] + 1e-300
        )
        matches[GAP] = 0

        match_weight = fates.kept / with_no_match
        for t in range(low + 1, min(high + 1, copy.length) + 1):
            label = copy.entries[t].label
            gain = matches[label] * match_weight
            matches[label] = 0
            if gain > LEAST_SHARE:
                if self.candidate_index[label] < 0:
                    self.candidate_index[label] = self.candidates.size()
                    self.candidates.push_back(label)
                    self.candidate_gains.push_back(LongProduct(1, 0))
                multiply(&self.candidate_gains[self.candidate_index[label]], 1 + gain, copy.weight)
        spend(self.work.meter, 40.0 + 8 * (high - low))
        return with_no_match / with_no_entry

    cdef double _log_proposal(self, vertex_t label) noexcept nogil:
        """Return a label's log weight. A candidate can also be drawn as any label."""
        if label == NO_ENTRY:
            return self.options[OPTION_NO_ENTRY]
        if self.candidate_index[label] < 0:
            return 0
        return log_add(0, self.options[FIRST_CANDIDATE + self.candidate_index[label]])

    cdef double _log_target(self, vertex_t label, double odds, int rest) except? -1 nogil:
        """Score the path exactly, with this entry or none between the cursor and ``rest``."""
        cdef int n_done = self.done.labels.size(), size = self.original.labels.size(), k
        cdef vertex_t last_label = self.done.labels.back() if n_done else NO_ENTRY
        cdef double last_odds = self.done.loss_odds.back() if n_done else 0
        cdef double total = 0 if label == NO_ENTRY else self.work.log_entry_prior
        cdef SweptCopy* copy
        for k in range(self.n_edited):
            copy = &self.edited[k]
            if label == NO_ENTRY:
                total += copy.weight * self._log_join(
                    copy, &copy.at_cursor, &copy.before, last_label, last_odds, rest
                )
            else:
                self._fill_trial_row(copy, label, odds, rest)
                total += copy.weight * self._log_join(
                    copy, &copy.trial, &copy.at_cursor, label, odds, rest
                )
        # A longer path has no shuffled copies, and as good as never loses all of its entries.
        if n_done + size - rest > LONGEST_SHUFFLED:
            return total

        self.whole = self.done
        if label != NO_ENTRY:
            self.whole.labels.push_back(label)
            self.whole.loss_odds.push_back(odds)
        for k in range(rest, size):
            self.whole.labels.push_back(self.original.labels[k])
            self.whole.loss_odds.push_back(self.original.loss_odds[k])
        return total + self._log_terms_of_short_path()

    cdef double _log_terms_of_short_path(self) noexcept nogil:
        """Score ``whole`` on its absences, on shuffling, and on no observation being empty."""
        cdef Noise* noise = self.work.noise
        cdef Path source = as_path(self.whole.labels)
        cdef double total = 0, log_absent, chance
        cdef double log_not_shuffled[N_LEVELS]
        cdef int level, k
        for level in range(N_LEVELS):
            log_not_shuffled[level] = log(1 - shuffle_chance(&noise.levels[level], source.length))
            log_absent = log(absence_chance(&noise.levels[level], self.whole))
            total += self.n_absent[level] * log_absent
            total -= self.n_observations[level] * log_not_empty(
                log_absent + self.log_otherwise_empty[level]
            )
        for k in range(self.n_edited):
            total += self.edited[k].weight * log_not_shuffled[self.edited[k].level]
        for k in range(<int> self.shuffled_ids.size()):
            if source.length > LONGEST_SHUFFLED:
                return -INFINITY
            chance = chance_of_rest(
                start_shuffle(source), source, path_at(self.work.group.paths, self.shuffled_ids[k]),
                noise.n_vertices, 1e-300,
            )
            total += self.shuffled_weights[k] * log(max(chance, 1e-300))
        return total

    cdef double _log_join(
        self, SweptCopy* copy, ForwardRow* row, ForwardRow* before, vertex_t label, double odds,
        int rest,
    ) noexcept nogil:
        """Join two forward rows, whose last entry has ``label``, to the original from ``rest``."""
        cdef const NoiseLevel* rates = &self.work.noise.levels[copy.level]
        cdef const Emission* entries = copy.entries
        cdef int size = self.original.labels.size(), n = copy.length, t
        cdef ForwardRow* after = &copy.backward.rows[size - rest]
        cdef double total = 0, swaps = 0, next_match = 1
        # A swap across the cut spans two entries, and goes on from the row ``beyond``. At the end
        # of the path it spans one, which is then kept.
        cdef bint has_next = rest < size
        cdef int span = 2 if has_next else 1
        cdef ForwardRow* beyond = after - 1 if has_next else after

        # Both rows hold the insertions at the cut, so the backward row's are taken out.
        for t in range(max(row.low, n - after.high), min(row.high, n - after.low) + 1):
            total += row.cells[t] * (
                after.cells[n - t] - rates.insert * entries[t + 1].inserted * after.cells[n - t - 1]
            )
        if label != NO_ENTRY:
            for t in range(
                max(before.low, n - span - beyond.high), min(before.high, n - span - beyond.low) + 1
            ):
                if has_next:
                    next_match = match(entries + t + 1, self.original.labels[rest])
                swaps += (
                    before.cells[t] * match(entries + t + span, label) * beyond.cells[n - t - span]
                    * next_match
                )
            swaps *= relative_scale(before, row) * relative_scale(beyond, after)
            total += swaps * entry_fates(rates, label, odds, False).swapped
        return log(max(total, 1e-300)) + row.log_scale + after.log_scale

    cdef void _fill_trial_row(
        self, SweptCopy* copy, vertex_t label, double odds, int rest
    ) noexcept nogil:
        """Extend the forward rows by one entry, on the band of the backward row at ``rest``."""
        cdef const NoiseLevel* rates = &self.work.noise.levels[copy.level]
        cdef ForwardRow* after = &copy.backward.rows[self.original.labels.size() - rest]
        cdef int n_done = self.done.labels.size()
        cdef int high = min(copy.length - after.low, copy.at_cursor.high + PADDING)
        cdef int low = min(max(copy.length - after.high, copy.at_cursor.low), high)
        cdef EntryFates previous = EntryFates(GAP, 0, 0, 0, 0)
        if n_done:
            previous = entry_fates(
                rates, self.done.labels.back(), self.done.loss_odds.back(), False
            )
        copy.trial = place_row(copy.cells.data() + (n_done + 1) % 3 * copy.stride, low, high)
        fill_next_row(
            &copy.trial, &copy.at_cursor, &copy.before, copy.entries, rates.insert,
            entry_fates(rates, label, odds, False), previous.label, previous.swapped,
        )

    cdef int _append(self, vertex_t label, double deviation, double odds) except -1 nogil:
        """Add the entry of the trial rows to the part that is done."""
        cdef int k
        for k in range(self.n_edited):
            self.edited[k].before = self.edited[k].at_cursor
            self.edited[k].at_cursor = self.edited[k].trial
        self.done.labels.push_back(label)
        self.done.deviations.push_back(deviation)
        self.done.loss_odds.push_back(odds)
        if self.work.is_greedy:
            self.work.group.support.push_back(self.support)
        return 0
