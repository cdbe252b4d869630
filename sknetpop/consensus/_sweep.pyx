"""Edit the entries of the mode, with the alignments of the entries summed out.

A cursor runs along each path. Forward rows before it and backward rows after it score every label
that could stand at the cursor, and none, at once. These scores leave out swaps across the cursor,
so they only propose, and the exact sums decide. The move at each position counted from the left
keeps the posterior, so the sweep does too, although the length changes.
"""

cimport cython
from libc.math cimport INFINITY, exp, log

from sknetpop._core.flat cimport Path, as_path, n_paths, path_at
from sknetpop._core.runtime cimport below, cumulate, log_add, spend, uniform
from sknetpop.consensus._law cimport (
    ENTRY_SPREAD, GAP, LONGEST_SHUFFLED, LOST, Level, Step, absence, log_no_insertion, log_presence,
    loss_odds, make_step, shuffle_chance,
)
from sknetpop.consensus._rows cimport PADDING, advance, match, open_row, place_row, relative_scale
from sknetpop.consensus._shuffle cimport finish, start_walk

from sknetpop._core.limits import MAX_PATH_LENGTH

cdef int MAX_LENGTH = MAX_PATH_LENGTH
# A label that raises a copy's probability by a smaller share than this is proposed like any other.
cdef double LEAST_SHARE = 1e-3

cdef enum:
    NOTHING = -1


cdef inline void multiply(Product* product, double factor, double power) noexcept nogil:
    factor = max(1e-100, min(factor, 1e100))
    if power != 1:
        product.log += power * log(factor)
        return
    product.factor *= factor
    if not 1e-100 < product.factor < 1e100:
        product.log += log(product.factor)
        product.factor = 1


@cython.final
cdef class Sweeper:
    def __init__(self, State state not None):
        self.state = state
        self.matches.assign(state.n_vertices + 1, 0)
        self.rank_of.assign(state.n_vertices, -1)

    cdef int sweep(self) except -1 nogil:
        cdef int source, k, size, n_done
        cdef bint is_greedy = self.state.is_greedy
        self.support.clear()
        for source in range(<int> self.state.mode.size()):
            self._gather(source)
            size = self.old.labels.size()
            while True:
                n_done = self.done.labels.size()
                if is_greedy:
                    if self._edit(True) or self._edit(False):
                        continue
                else:
                    self._edit(uniform(self.state.stream) < 0.5)
                if <int> self.done.labels.size() > n_done:
                    continue
                if self.cursor == size:
                    break
                self.cursor += 1
                for k in range(self.n_pairs):
                    self._extend(
                        &self.pairs[k], self.old.labels[self.cursor - 1],
                        self.old.loss_odds[self.cursor - 1], self.cursor,
                    )
                k = self.cursor - 1
                self._take(self.old.labels[k], self.old.deviations[k], self.old.loss_odds[k])
            self.state.mode[source] = self.done
        return 0

    cdef int _gather(self, int source) except -1 nogil:
        """Collect the copies of one path of the mode, and put the cursor at its start."""
        cdef int copy, i, level, path_id
        cdef int* index
        cdef Pair* pair
        self.old = self.done = self.state.mode[source]
        self.done.labels.clear()
        self.done.deviations.clear()
        self.done.loss_odds.clear()
        self.shuffled_ids.clear()
        self.shuffled_weights.clear()
        self.cursor = self.n_pairs = 0
        self.pair_of.assign(n_paths(self.state.paths) * N_LEVELS, -1)
        for level in range(N_LEVELS):
            self.n_absent[level] = self.n_copies[level] = 0
            self.log_otherwise_empty[level] = self.state.log_absence(level, source)
            self.log_otherwise_empty[level] += log_no_insertion(
                &self.state.levels[level], self.state.mode.size(), self.state.ordered
            )
        for copy in range(self.state.n_copies):
            level = self.state.level_of[copy]
            self.n_copies[level] += self.state.weights[copy]
            for i in range(self.state.starts[copy], self.state.starts[copy + 1]):
                if self.state.sources[i] == source:
                    break
            else:
                self.n_absent[level] += self.state.weights[copy]
                continue
            path_id = self.state.path_ids[i]
            if self.state.is_shuffled[i]:
                self.shuffled_ids.push_back(path_id)
                self.shuffled_weights.push_back(self.state.weights[copy])
                continue
            index = &self.pair_of[path_id * N_LEVELS + level]
            if index[0] < 0:
                index[0] = self.n_pairs
                self.n_pairs += 1
                self.pairs.resize(max(<int> self.pairs.size(), self.n_pairs))
                pair = &self.pairs[index[0]]
                pair.level, pair.weight = level, 0
                pair.length = path_at(self.state.paths, path_id).length
                pair.copy = self.state.positions(path_id, False)
                self.state.tabulate(pair.backward, self.old, path_id, level, True)
                pair.stride = pair.length + 1 + 2 * PADDING
                pair.cells.resize(3 * pair.stride)
                pair.now = pair.before = place_row(
                    pair.cells.data(), 0, pair.length - pair.backward.rows.back().low
                )
                open_row(&pair.now, pair.copy, self.state.levels[level].insert)
            self.pairs[index[0]].weight += self.state.weights[copy]
        return 0

    cdef bint _edit(self, bint is_insertion) except -1 nogil:
        """Propose to insert an entry at the cursor, or to remove or replace the next one."""
        cdef int size = self.old.labels.size(), rest = self.cursor + (not is_insertion), option
        cdef int n_others = self.done.labels.size() + size - rest
        cdef vertex_t current = NOTHING, label
        cdef double deviation, odds, log_ratio
        if rest > size or n_others >= MAX_LENGTH:
            return False
        if is_insertion:
            deviation = self.state.draw_deviation()
            odds = loss_odds(
                self.state.logs[<int> LOST], exp(self.state.logs[<int> ENTRY_SPREAD]), deviation
            )
        else:
            current, deviation = self.old.labels[self.cursor], self.old.deviations[self.cursor]
            odds = self.old.loss_odds[self.cursor]
        self._score_labels(rest, odds)
        if n_others == 0:
            self.options[0] = -INFINITY
        if self.state.is_greedy:
            # The search weighs the deviation's density, and takes no label that lacks evidence.
            self.options[0] += deviation ** 2 / 2
            self.cumulative = self.options
            self.chance = exp(self._log_proposal(current) - cumulate(self.cumulative))
            self.options[1] = -INFINITY
        self.cumulative = self.options
        option = self.state.choose(self.cumulative)
        if option < 2:
            label = NOTHING if option == 0 else below(self.state.stream, self.state.n_vertices)
        else:
            label = self.candidates[option - 2]
        if label == current or (label == NOTHING and n_others == 0):
            return False

        self.n_proposed += 1
        log_ratio = -self._log_target(current, odds, rest)
        log_ratio += self._log_target(label, odds, rest)
        if not self.state.is_greedy:
            log_ratio += self._log_proposal(current) - self._log_proposal(label)
        elif label == NOTHING:
            log_ratio += deviation ** 2 / 2
        if not self.state.accept(log_ratio):
            return False
        self.n_accepted += 1
        self.cursor = rest
        if label != NOTHING:
            self._take(label, deviation, odds)
        return True

    cdef int _score_labels(self, int rest, double odds) except -1 nogil:
        """Give ``options`` the log weights of no entry, of any label, and of each candidate."""
        cdef int size = self.old.labels.size(), k, t, low, high
        cdef double nothing, lost, emitted, base, term
        cdef double* matches = self.matches.data() + 1
        cdef const double* after
        cdef const Level* rates
        cdef Product common = Product(1, 0)
        cdef vertex_t label
        cdef Pair* pair
        cdef Row* row
        cdef Step step
        for label in self.candidates:
            self.rank_of[label] = -1
        self.candidates.clear()
        self.gains.clear()
        for k in range(self.n_pairs):
            pair = &self.pairs[k]
            rates, row = &self.state.levels[pair.level], &pair.backward.rows[size - rest]
            step, after = make_step(rates, 0, odds, rest == size), row.cells + pair.length
            low = max(pair.now.low, pair.length - row.high)
            high = min(pair.now.high, pair.length - row.low)
            nothing = lost = emitted = 0
            for t in range(low, high + 1):
                lost += pair.now.cells[t] * after[-t]
                if t < pair.length:
                    term = pair.now.cells[t] * after[-t - 1]
                    emitted += term
                    nothing -= term * pair.copy[t + 1].inserted
                    matches[pair.copy[t + 1].label] += term * pair.copy[t + 1].kept[1]
            nothing = max(lost + rates.insert * nothing, 1e-300)
            base = step.lost * lost + step.replaced * emitted + step.kept * matches[GAP] + 1e-300
            multiply(&common, base / nothing, pair.weight)
            matches[GAP], base = 0, step.kept / base
            for t in range(low + 1, min(high + 1, pair.length) + 1):
                label = pair.copy[t].label
                term, matches[label] = matches[label] * base, 0
                if term > LEAST_SHARE:
                    if self.rank_of[label] < 0:
                        self.rank_of[label] = self.candidates.size()
                        self.candidates.push_back(label)
                        self.gains.push_back(Product(1, 0))
                    multiply(&self.gains[self.rank_of[label]], 1 + term, pair.weight)
            spend(self.state.meter, 40.0 + 8 * (high - low))
        self.options.resize(self.gains.size() + 2)
        self.options[0] = -common.log - log(common.factor) - self.state.log_entry_prior
        self.options[1] = log(self.state.n_vertices)
        for k in range(<int> self.gains.size()):
            self.options[k + 2] = self.gains[k].log + log(self.gains[k].factor)
        return 0

    cdef double _log_proposal(self, vertex_t label) noexcept nogil:
        if label == NOTHING:
            return self.options[0]
        return log_add(0, self.options[self.rank_of[label] + 2]) if self.rank_of[label] >= 0 else 0

    cdef double _log_target(self, vertex_t label, double odds, int rest) except? -1 nogil:
        """Score the path with this entry, or none, between the cursor and position ``rest``."""
        cdef double total = 0 if label == NOTHING else self.state.log_entry_prior
        cdef int n_done = self.done.labels.size(), size = self.old.labels.size(), k
        cdef Pair* pair
        for k in range(self.n_pairs):
            pair = &self.pairs[k]
            if label != NOTHING:
                self._extend(pair, label, odds, rest)
                total += pair.weight * self._log_join(
                    pair, &pair.trial, &pair.now, label, odds, rest
                )
            else:
                total += pair.weight * self._log_join(
                    pair, &pair.now, &pair.before, self.done.labels.back() if n_done else NOTHING,
                    self.done.loss_odds.back() if n_done else 0, rest,
                )
        # A longer path than this is also as good as never copied as an empty one.
        if n_done + size - rest > LONGEST_SHUFFLED:
            return total
        self.scratch = self.done
        if label != NOTHING:
            self.scratch.labels.push_back(label)
            self.scratch.loss_odds.push_back(odds)
        for k in range(rest, size):
            self.scratch.labels.push_back(self.old.labels[k])
            self.scratch.loss_odds.push_back(self.old.loss_odds[k])
        return total + self._log_whole()

    cdef double _log_whole(self) noexcept nogil:
        """Score the scratch path on the observations that lack it or hold a shuffled copy."""
        cdef Path source = as_path(self.scratch.labels)
        cdef double total = 0, log_absent, chance
        cdef double log_edited[N_LEVELS]
        cdef int k
        for k in range(N_LEVELS):
            log_edited[k] = log(1 - shuffle_chance(&self.state.levels[k], source.length))
            log_absent = log(absence(&self.state.levels[k], self.scratch))
            total += self.n_absent[k] * log_absent
            total -= self.n_copies[k] * log_presence(log_absent + self.log_otherwise_empty[k])
        for k in range(self.n_pairs):
            total += self.pairs[k].weight * log_edited[self.pairs[k].level]
        for k in range(<int> self.shuffled_ids.size()):
            if source.length > LONGEST_SHUFFLED:
                return -INFINITY
            chance = finish(
                start_walk(source), source, path_at(self.state.paths, self.shuffled_ids[k]),
                self.state.n_vertices, 1e-300,
            )
            total += self.shuffled_weights[k] * log(max(chance, 1e-300))
        return total

    cdef double _log_join(
        self, Pair* pair, Row* row, Row* before, vertex_t label, double odds, int rest
    ) noexcept nogil:
        """Join the forward rows, which end with ``label``, to the old path from ``rest`` on."""
        cdef int size = self.old.labels.size(), n = pair.length, t
        cdef const Level* rates = &self.state.levels[pair.level]
        cdef const Position* copy = pair.copy
        cdef Row* after = &pair.backward.rows[size - rest]
        cdef Row* later = after - (rest < size)
        cdef int span = 1 + (rest < size)
        cdef double total = 0, swaps = 0
        # Both rows hold the insertions at the cut, so the backward row's are taken out.
        for t in range(max(row.low, n - after.high), min(row.high, n - after.low) + 1):
            total += row.cells[t] * (
                after.cells[n - t] - rates.insert * copy[t + 1].inserted * after.cells[n - t - 1]
            )
        if label != NOTHING:
            for t in range(
                max(before.low, n - span - later.high), min(before.high, n - span - later.low) + 1
            ):
                swaps += (
                    before.cells[t] * match(copy + t + span, label) * later.cells[n - t - span]
                    * (match(copy + t + 1, self.old.labels[rest]) if rest < size else 1)
                )
            swaps *= relative_scale(before, row) * relative_scale(later, after)
            total += swaps * make_step(rates, label, odds, False).swapped
        return log(max(total, 1e-300)) + row.log_scale + after.log_scale

    cdef void _extend(self, Pair* pair, vertex_t label, double odds, int rest) noexcept nogil:
        """Fill the trial row, on the band of the backward row at ``rest``."""
        cdef const Level* rates = &self.state.levels[pair.level]
        cdef Row* after = &pair.backward.rows[self.old.labels.size() - rest]
        cdef int n_done = self.done.labels.size()
        cdef int high = min(pair.length - after.low, pair.now.high + 2)
        cdef int low = min(max(pair.length - after.high, pair.now.low), high)
        pair.trial = place_row(pair.cells.data() + (n_done + 1) % 3 * pair.stride, low, high)
        advance(
            &pair.trial, &pair.now, &pair.before, pair.copy, rates.insert,
            make_step(rates, label, odds, False), self.done.labels.back() if n_done else GAP,
            make_step(rates, 0, self.done.loss_odds.back(), False).swapped if n_done else 0,
        )

    cdef int _take(self, vertex_t label, double deviation, double odds) except -1 nogil:
        """Move the cursor past the entry of the trial rows."""
        cdef int k
        for k in range(self.n_pairs):
            self.pairs[k].before = self.pairs[k].now
            self.pairs[k].now = self.pairs[k].trial
        self.support.push_back(self.chance)
        self.done.labels.push_back(label)
        self.done.deviations.push_back(deviation)
        self.done.loss_odds.push_back(odds)
        return 0
