"""The data and the unknowns of one chain, which all of its moves share."""

cimport cython
from libc.math cimport exp, log

from sknetpop._core.flat cimport append, as_path, clear, from_coded, n_paths, path_at, path_start
from sknetpop._core.runtime cimport cumulate, log_uniform, pick, spend, uniform
from sknetpop._core.variates cimport draw_normal
from sknetpop.consensus._law cimport (
    GAP, REPEATED, Step, absence, make_band, set_levels, set_odds, shuffle_chance, step_at,
)
from sknetpop.consensus._rows cimport NO_LABEL, PADDING, advance, open_row, place_row
from sknetpop.consensus._shuffle cimport finish, start_walk
from sknetpop.distances._api cimport LCS

# Up to this length a band would save little, and every alignment is summed.
cdef int LONGEST_WITHOUT_BAND = 24
# The greedy search ignores smaller gains than this, so that rounding cannot make it cycle.
cdef double LEAST_GAIN = 1e-7
# The chance of a shuffled copy is dropped once it falls below this share of the total.
cdef double NEGLIGIBLE = 1e-7


cdef int read_mode(values, vector[ModePath]& mode) except -1:
    cdef int start = 0, j
    deviations = values["deviations"].tolist()
    mode.resize(len(values["mode"]))
    for j, path in enumerate(values["mode"]):
        mode[j].labels, mode[j].deviations = path, deviations[start:start + len(path)]
        mode[j].path_deviation = values["path_deviations"][j]
        start += len(path)
    return 0


@cython.final
cdef class Bander:
    """Finds the band of alignments between a path of the mode and a copy."""

    def __init__(self, Meter meter not None):
        self.bank = PathBank(LCS, meter)

    cdef int find(self, const Level* level, ModePath& path, Path copy, Band* band) except -1 nogil:
        band.below, band.above = path.labels.size(), copy.length
        if min(band.below, band.above) > LONGEST_WITHOUT_BAND:
            if self.pattern.entries != path.labels:
                clear(self.pattern)
                append(self.pattern, as_path(path.labels))
                self.bank.load(self.pattern)
                self.overlaps.resize(self.bank.width)
            self.bank.overlaps(copy, self.overlaps.data())
            band[0] = make_band(level, path, copy.length, self.overlaps[0])
        return 0


@cython.final
cdef class State:
    """``copies`` and ``prior`` are the classes of those names, and ``values`` is as in ``dump``."""

    def __init__(self, copies, prior, values, Stream stream not None, Meter meter not None):
        self.stream, self.meter, self.bander = stream, meter, Bander(meter)
        self.ordered, self.n_vertices = copies.ordered, copies.n_vertices
        self.paths = from_coded(copies.paths)
        self.path_ids, self.starts = copies.path_ids, copies.starts
        self.weights, self.bigrams = copies.weights, copies.bigrams
        self.n_copies = self.weights.size()
        self.log_entry_prior = log(prior.another_entry / self.n_vertices)

        self.logs = values["logs"].tolist()
        read_mode(values, self.mode)
        self.level_of, self.sources = values["levels"].tolist(), values["sources"].tolist()
        self.base, self.fresh = values["base"].tolist(), values["fresh"].tolist()
        self.stops = values["stops"].tolist()
        self.is_shuffled.resize(self.sources.size())
        self.refresh()

    def coded_mode(self):
        return tuple([tuple(self.mode[j].labels) for j in range(self.mode.size())])

    def dump(self):
        """Return the unknowns: the mode as a tuple, and all else as lists."""
        paths = range(self.mode.size())
        return {
            "mode": self.coded_mode(),
            "logs": self.logs,
            "deviations": [x for j in paths for x in list(self.mode[j].deviations)],
            "path_deviations": [self.mode[j].path_deviation for j in paths],
            "base": self.base,
            "stops": self.stops,
            "fresh": self.fresh,
            "levels": self.level_of,
            "sources": self.sources,
        }

    cdef int refresh(self) except -1 nogil:
        cdef double repeat = 1 / (1 + exp(-self.logs[<int> REPEATED])), continues, rarity
        cdef int path_id, t, first, start
        cdef size_t j
        cdef Path path
        cdef Position position
        set_levels(self.logs, self.levels)
        for j in range(self.mode.size()):
            set_odds(self.logs, self.mode[j])

        position.label, position.kept[0], position.kept[1], position.inserted = NO_LABEL, 0, 0, 0
        self.forward.assign(self.paths.entries.size() + n_paths(self.paths) + 2, position)
        self.backward = self.forward
        self.log_as_inserted.assign(n_paths(self.paths), 0)
        self.log_as_fresh = self.log_as_inserted
        for path_id in range(n_paths(self.paths)):
            path, first = path_at(self.paths, path_id), path_start(self.paths, path_id)
            start, continues, rarity = first + path_id + 2, 1, 1
            for t in range(path.length):
                position.label, position.kept[1], position.inserted = path.entries[t], 1, 1
                position.kept[0] = position.label == GAP
                if position.label != GAP:
                    position.kept[1] = 1 / self.fresh[self.bigrams[first + t]]
                    if t > 0 and path.entries[t - 1] != GAP:
                        position.inserted = 1 - repeat + repeat * position.kept[1] * (
                            path.entries[t - 1] == position.label
                        )
                self.forward[start + t] = self.backward[start + path.length - 1 - t] = position
                if t + 1 < path.length:
                    continues *= 1 - self.stops[self.context(position.label)]
                else:
                    continues *= self.stops[self.context(position.label)]
                rarity *= position.kept[1]
                if continues / rarity < 1e-200 or t + 1 == path.length:
                    self.log_as_inserted[path_id] += log(continues / rarity)
                    self.log_as_fresh[path_id] -= log(rarity)
                    continues = rarity = 1
        return 0

    cdef int context(self, vertex_t label) noexcept nogil:
        """What follows a gap has weights of its own, after those of the vertices."""
        return self.n_vertices if label == GAP else label

    cdef const Position* positions(self, int path_id, bint is_reversed) noexcept nogil:
        """Return a path's entries, counted from 1."""
        cdef int start = path_start(self.paths, path_id) + path_id + 1
        return (self.backward.data() if is_reversed else self.forward.data()) + start

    cdef double log_absence(self, int level, int skipped) noexcept nogil:
        """Return the log chance that no path of the mode has a copy, but perhaps ``skipped``."""
        cdef double total = 0
        cdef int j
        for j in range(<int> self.mode.size()):
            if j != skipped:
                total += log(absence(&self.levels[level], self.mode[j]))
        return total

    cdef int choose(self, vector[double]& log_weights) noexcept nogil:
        cdef int best = 0, k
        if not self.is_greedy:
            cumulate(log_weights)
            return pick(self.stream, log_weights)
        for k in range(<int> log_weights.size()):
            if log_weights[k] > log_weights[best]:
                best = k
        return best

    cdef bint accept(self, double log_ratio) noexcept nogil:
        return log_ratio > (LEAST_GAIN if self.is_greedy else log_uniform(self.stream))

    cdef double flip(self, double chance) noexcept nogil:
        """Draw 1 with this chance and else 0. The greedy search takes the mean."""
        if self.is_greedy:
            return chance
        return uniform(self.stream) < chance

    cdef double draw_deviation(self) noexcept nogil:
        return 0 if self.is_greedy else draw_normal(self.stream)

    cdef int tabulate(
        self, Table& table, ModePath& path, int path_id, int level, bint is_reversed
    ) except -1 nogil:
        cdef const Level* rates = &self.levels[level]
        cdef const Position* copy = self.positions(path_id, is_reversed)
        cdef int size = path.labels.size(), length = path_at(self.paths, path_id).length, k, stride
        cdef Band band
        cdef Step step, previous
        cdef Row* rows
        self.bander.find(rates, path, path_at(self.paths, path_id), &band)
        stride = min(length, band.below + band.above) + 1 + 2 * PADDING
        if table.cells.size() < <size_t> (size + 1) * stride:
            table.cells.resize(<size_t> (size + 1) * stride)
        table.rows.resize(size + 1)
        rows = table.rows.data()
        rows[0] = place_row(table.cells.data(), 0, band.above)
        open_row(rows, copy, rates.insert)
        previous.label, previous.swapped = GAP, 0
        for k in range(1, size + 1):
            step = step_at(rates, path, size - k if is_reversed else k - 1)
            rows[k] = place_row(
                table.cells.data() + <size_t> k * stride,
                max(0, k - band.below),
                min(length, k + band.above),
            )
            advance(
                rows + k, rows + k - 1, rows + max(k - 2, 0), copy, rates.insert, step,
                previous.label, step.swapped if is_reversed else previous.swapped,
            )
            previous = step
        spend(self.meter, 4.0 * size * stride)
        return 0

    cdef Gain gain(self, Table& table, ModePath& path, int path_id, int level) noexcept nogil:
        """Compare a path as a copy of ``path`` with its labels and length as an inserted path."""
        cdef const Level* rates = &self.levels[level]
        cdef Row* row = &table.rows.back()
        cdef Path source = as_path(path.labels)
        cdef double share = shuffle_chance(rates, source.length), shuffled = 0
        cdef double edited = max(row.cells[row.high] * (1 - rates.insert) * (1 - share), 1e-300)
        cdef double log_scale = row.log_scale + self.log_as_fresh[path_id], scale = exp(log_scale)
        cdef double not_lost = 1 / (1 + rates.factor * path.path_loss_odds), total
        if share > 0:
            shuffled = share * finish(
                start_walk(source), source, path_at(self.paths, path_id), self.n_vertices,
                max(NEGLIGIBLE * edited * scale / share, 1e-290),
            )
        if shuffled == 0:
            total = log(edited * not_lost) + log_scale
        else:
            total = log((edited * scale + shuffled) * not_lost)
            shuffled /= edited * scale + shuffled
        return Gain(total - self.log_as_inserted[path_id], shuffled)
