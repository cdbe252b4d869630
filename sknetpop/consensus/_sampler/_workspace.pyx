"""What the moves of one chain share: its random choices, and scratch space for one group at a time.

The chain and the greedy search make the same moves. They differ only in the four methods at the end
of this file, which either draw a value or take the best one.
"""

cimport cython
from libc.math cimport exp, log

from sknetpop._core.flat cimport GAP, Path, as_path, n_entries, n_paths, path_at, path_start
from sknetpop._core.runtime cimport cumulate, log_uniform, pick, spend, uniform
from sknetpop._core.variates cimport draw_normal
from sknetpop.consensus._law._band cimport Band, find_band
from sknetpop.consensus._law._forward_along_mode cimport (
    NO_LABEL, PADDING, fill_first_row, fill_next_row, place_row,
)
from sknetpop.consensus._law._parameters cimport (
    EntryFates, NoiseLevel, absence_chance, fates_at, repeat_chance, set_levels, set_loss_odds,
    shuffle_chance,
)
from sknetpop.consensus._law._shuffled cimport chance_of_rest, start_shuffle
from sknetpop.distances._api cimport LCS

# The greedy search ignores smaller gains than this, so that rounding cannot make it cycle.
cdef double LEAST_GAIN = 1e-7
# The chance of a shuffled copy is dropped once it falls below this share of an edited copy's.
cdef double NEGLIGIBLE = 1e-7


@cython.final
cdef class ConsensusWorkspace:
    def __init__(self, Stream stream not None, Meter meter not None):
        self.stream = stream
        self.meter = meter
        self.bank = PathBank(LCS, meter)

    cdef void noise_has_changed(self) noexcept nogil:
        set_levels(self.noise.log_parameters, self.noise.levels)
        self.group = NULL

    cdef int focus_on(self, CopyGroup* group) except -1 nogil:
        """Compute what the noise implies for a group, unless that is already at hand."""
        cdef Emission blank
        cdef size_t j
        cdef int path_id
        if group == self.group:
            return 0
        self.group = group
        for j in range(group.mode.size()):
            set_loss_odds(self.noise.log_parameters, group.mode[j])

        # A blank entry stands between the paths, and there are two before the first.
        blank.label = NO_LABEL
        blank.kept[0] = 0
        blank.kept[1] = 0
        blank.inserted = 0
        self.forward_entries.assign(n_entries(group.paths) + n_paths(group.paths) + 2, blank)
        self.reversed_entries = self.forward_entries
        self.log_as_inserted.assign(n_paths(group.paths), 0)
        self.log_as_fresh = self.log_as_inserted
        for path_id in range(n_paths(group.paths)):
            self._weigh_entries(path_id)
        return 0

    cdef void _weigh_entries(self, int path_id) noexcept nogil:
        """Find the weights of a path's entries, relative to their chances as fresh labels."""
        cdef Path path = path_at(self.group.paths, path_id)
        cdef const int* bigrams = &self.group.bigrams[path_start(self.group.paths, path_id)]
        cdef int start = path_start(self.group.paths, path_id) + path_id + 2, t
        cdef double repeat = repeat_chance(self.noise.log_parameters), stop
        # These are running products of the chances of the length, and of the inverse chances of
        # the labels. They are moved into the logarithms before they leave the range of a double.
        cdef double length_chance = 1, inverse_chance = 1
        cdef Emission entry
        for t in range(path.length):
            entry.label = path.entries[t]
            entry.inserted = 1
            if entry.label == GAP:
                entry.kept[0] = 1
                entry.kept[1] = 1
            else:
                entry.kept[0] = 0
                entry.kept[1] = 1 / self.noise.bigram_chances[bigrams[t]]
                if t > 0 and path.entries[t - 1] != GAP:
                    entry.inserted = 1 - repeat
                    if path.entries[t - 1] == entry.label:
                        entry.inserted += repeat * entry.kept[1]
            self.forward_entries[start + t] = entry
            self.reversed_entries[start + path.length - 1 - t] = entry

            stop = self.noise.stops[self.stop_context(entry.label)]
            length_chance *= stop if t + 1 == path.length else 1 - stop
            inverse_chance *= entry.kept[1]
            if length_chance / inverse_chance < 1e-200 or t + 1 == path.length:
                self.log_as_inserted[path_id] += log(length_chance / inverse_chance)
                self.log_as_fresh[path_id] -= log(inverse_chance)
                length_chance = 1
                inverse_chance = 1

    cdef int stop_context(self, vertex_t label) noexcept nogil:
        """Return a label's index in ``stops``, where a gap comes after the vertices."""
        return self.noise.n_vertices if label == GAP else label

    cdef const Emission* entries(self, int path_id, bint is_reversed) noexcept nogil:
        """Return a path's entries, counted from 1."""
        cdef int start = path_start(self.group.paths, path_id) + path_id + 1
        if is_reversed:
            return self.reversed_entries.data() + start
        return self.forward_entries.data() + start

    cdef double log_all_absent(self, int level, int skipped) noexcept nogil:
        """Return the log chance that no path of the mode has a copy, apart from ``skipped``."""
        cdef double total = 0
        cdef int j
        for j in range(<int> self.group.mode.size()):
            if j != skipped:
                total += log(absence_chance(&self.noise.levels[level], self.group.mode[j]))
        return total

    cdef int fill_table(
        self, ForwardTable& table, ModePath& source, int path_id, int level, bint is_reversed
    ) except -1 nogil:
        """Run the forward recursion. On the reversed paths, it gives the backward rows."""
        cdef const NoiseLevel* rates = &self.noise.levels[level]
        cdef Path path = path_at(self.group.paths, path_id)
        cdef const Emission* copy = self.entries(path_id, is_reversed)
        cdef int size = source.labels.size(), k, stride
        cdef Band band
        cdef EntryFates fates, previous = EntryFates(GAP, 0, 0, 0, 0)
        find_band(self.bank, self.band_scratch, rates, source, path, &band)
        stride = min(path.length, band.below + band.above) + 1 + 2 * PADDING
        if table.cells.size() < <size_t> (size + 1) * stride:
            table.cells.resize(<size_t> (size + 1) * stride)
        table.rows.resize(size + 1)
        cdef ForwardRow* rows = table.rows.data()
        rows[0] = place_row(table.cells.data(), 0, band.above)
        fill_first_row(rows, copy, rates.insert)
        for k in range(1, size + 1):
            fates = fates_at(rates, source, size - k if is_reversed else k - 1)
            rows[k] = place_row(
                table.cells.data() + <size_t> k * stride,
                max(0, k - band.below),
                min(path.length, k + band.above),
            )
            # A swap has the chance of the entry that comes first in the mode.
            fill_next_row(
                rows + k, rows + k - 1, rows + max(k - 2, 0), copy, rates.insert, fates,
                previous.label, fates.swapped if is_reversed else previous.swapped,
            )
            previous = fates
        spend(self.meter, 4.0 * size * stride)
        return 0

    cdef CopyOdds copy_odds(
        self, ForwardTable& table, ModePath& source, int path_id, int level
    ) noexcept nogil:
        """Given its forward table, compare a path as a copy of ``source`` and as inserted."""
        cdef const NoiseLevel* rates = &self.noise.levels[level]
        cdef ForwardRow* row = &table.rows.back()
        cdef Path labels = as_path(source.labels)
        cdef double share = shuffle_chance(rates, labels.length)
        cdef double not_lost = 1 / (1 + rates.factor * source.path_loss_odds)
        # The chance of an edited copy is edited * scale.
        cdef double edited = max(row.cells[row.high] * (1 - rates.insert) * (1 - share), 1e-300)
        cdef double log_scale = row.log_scale + self.log_as_fresh[path_id], scale = exp(log_scale)
        cdef double shuffled = 0, total
        if share > 0:
            shuffled = share * chance_of_rest(
                start_shuffle(labels), labels, path_at(self.group.paths, path_id),
                self.noise.n_vertices, max(NEGLIGIBLE * edited * scale / share, 1e-290),
            )
        if shuffled == 0:
            return CopyOdds(log(edited * not_lost) + log_scale - self.log_as_inserted[path_id], 0)
        total = edited * scale + shuffled
        return CopyOdds(log(total * not_lost) - self.log_as_inserted[path_id], shuffled / total)

    cdef int choose(self, vector[double]& log_weights) noexcept nogil:
        """Draw an index by its weight, which overwrites the weights, or take the largest."""
        if self.is_greedy:
            return argmax(log_weights)
        cumulate(log_weights)
        return pick(self.stream, log_weights)

    cdef bint accept(self, double log_ratio) noexcept nogil:
        """Apply the Metropolis-Hastings rule, or accept only a gain."""
        if self.is_greedy:
            return log_ratio > LEAST_GAIN
        return log_ratio > log_uniform(self.stream)

    cdef double draw_indicator(self, double chance) noexcept nogil:
        """Draw 1 with this chance and else 0, or take the mean."""
        if self.is_greedy:
            return chance
        return 1 if uniform(self.stream) < chance else 0

    cdef double draw_deviation(self) noexcept nogil:
        """Draw a deviation from its prior, or take that prior's mode."""
        if self.is_greedy:
            return 0
        return draw_normal(self.stream)
