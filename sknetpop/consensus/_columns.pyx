"""The pair hidden Markov model read along the copy, which sums over its gaps exactly.

A fresh label depends on the entry before it, so a gap has a column for each vertex, where a known
entry has one. Cell k of column t stands for k entries of the mode and t of the copy. An inserted
path is the case with no mode, whose entries are all fresh.
"""

cimport cython
from libc.math cimport log

from sknetpop.consensus._fresh cimport fresh_chance
from sknetpop.consensus._law cimport GAP, step_at

cdef enum:
    # A column has this many cells of zeros on each side, so that no loop tests for its ends.
    PADDING = 2
    NO_LABEL = -2
    # With the code of a gap, every entry of the mode looks up the column of its own label.
    OWN_LABEL = GAP

cdef Cell ZERO = Cell(0, 0)


cdef inline void add(Cell* to, const Cell* cells, double weight, int n) noexcept nogil:
    cdef int k
    for k in range(n):
        to[k].whole += weight * cells[k].whole
        to[k].half += weight * cells[k].half


cdef inline double normalise(Cell* cells, size_t n) noexcept nogil:
    """Return the log of the factor taken out, which is 0 until the cells near overflow."""
    cdef double total = 0
    cdef size_t k
    for k in range(n):
        total += cells[k].whole + cells[k].half
    if total == 0 or 1e-40 < total < 1e40:
        return 0
    for k in range(n):
        cells[k].whole /= total
        cells[k].half /= total
    return log(total)


@cython.final
cdef class Columns:
    cdef int set_source(
        self, FreshLaw* law, ModePath* source, const Level* level, double repeat
    ) except -1 nogil:
        """``source`` is NULL for an inserted path. Entry k of the mode is ``steps[k + 1]``."""
        cdef int k
        self.law, self.is_inserted = law, source == NULL
        self.size = 0 if self.is_inserted else source.labels.size()
        self.insert = 1 if self.is_inserted else level.insert
        self.repeat = 0 if self.is_inserted else repeat
        self.steps.assign(self.size + 4, Step(NO_LABEL, 0, 0, 0, 0))
        for k in range(self.size):
            self.steps[k + 2] = step_at(level, source[0], k)
        return 0

    cdef int _n_labels(self, int t) noexcept nogil:
        return self.law.n_vertices if t > 0 and self.path.entries[t - 1] == GAP else 1

    cdef vertex_t _label(self, int t, int index) noexcept nogil:
        if t == 0:
            return self.law.n_vertices + 1
        return index if self.path.entries[t - 1] == GAP else self.path.entries[t - 1]

    cdef double _tail(self, int t, vertex_t label) noexcept nogil:
        """Return the chance that the path ends, or does not, after entry t as it must."""
        if not self.is_inserted or t == 0:
            return 1 - self.insert if t == self.path.length else 1
        return self.law.stops[label] if t == self.path.length else 1 - self.law.stops[label]

    cdef Cell* _column(self, Cell* room, int t, int index) noexcept nogil:
        return room + <size_t> index * self.stride + PADDING - max(0, t - self.band.above)

    cdef Cell* _back(self, int t, int index) noexcept nogil:
        return self._column(&self.backward[self.firsts[t]], t, index)

    cdef int _mix(self, int t, const Cell* given, bint is_forward) except -1 nogil:
        """Carry columns across the step from entry t to t + 1, by the weights of fresh labels."""
        cdef FreshLaw* law = self.law
        cdef int n_before = self._n_labels(t), n_after = self._n_labels(t + 1), n = self.stride
        cdef int first, second, bigram
        cdef double chance
        cdef Cell* common
        self.mixed.assign(<size_t> ((n_after if is_forward else n_before) + 1) * n, ZERO)
        cdef Cell* mixed = self.mixed.data()
        if n_before == 1 or n_after == 1:
            for first in range(n_before):
                for second in range(n_after):
                    chance = fresh_chance(law, self._label(t, first), self._label(t + 1, second))
                    if is_forward:
                        add(mixed + <size_t> second * n, given + <size_t> first * n, chance, n)
                    else:
                        add(mixed + <size_t> first * n, given + <size_t> second * n, chance, n)
            return 0
        common = mixed + <size_t> n_after * n
        for first in range(n_before):
            chance = law.shrinkage[first] if is_forward else law.base[first]
            add(common, given + <size_t> first * n, chance, n)
        for first in range(n_before):
            chance = law.base[first] if is_forward else law.shrinkage[first]
            add(mixed + <size_t> first * n, common, chance, n)
            for bigram in range(law.starts[first], law.starts[first + 1]):
                second, chance = law.labels[bigram], law.extra[bigram]
                if is_forward:
                    add(mixed + <size_t> second * n, given + <size_t> first * n, chance, n)
                else:
                    add(mixed + <size_t> first * n, given + <size_t> second * n, chance, n)
        return 0

    cdef void _retreat(
        self, int t, Cell* out, Sources sources, const Cell* matched, vertex_t label
    ) noexcept nogil:
        """Fill a backward column at t. ``matched`` is that of t + 1 for a kept ``label``."""
        cdef const Step* step = self.steps.data() + 1
        cdef int low = max(0, t - self.band.above), high = min(self.size, t + self.band.below), k
        cdef size_t apart = self.stride if label == OWN_LABEL else 0
        cdef bint is_any = label == OWN_LABEL
        for k in range(high, low - 1, -1):
            out[k].whole = (
                sources.insert_weight * sources.inserted[k].whole
                + sources.replace_weight * step[k + 1].replaced * sources.replaced[k + 1].whole
                + step[k + 1].lost * out[k + 1].whole
            )
            out[k].half = 0
            if k == self.size:
                continue
            if is_any or step[k + 1].label == label:
                out[k].whole += step[k + 1].kept * matched[apart * step[k + 1].label + k + 1].whole
            if k + 1 < self.size and (is_any or step[k + 2].label == label):
                out[k].whole += (
                    step[k + 1].swapped * matched[apart * step[k + 2].label + k + 1].half
                )
            if k > 0 and (is_any or step[k].label == label):
                out[k].half = matched[apart * step[k].label + k + 1].whole

    cdef double read(self, Path path, Band band) except? -1 nogil:
        """Fill the backward columns, and return the log probability of the path."""
        cdef int n = path.length, t, index, k
        cdef vertex_t label
        cdef Cell* column
        cdef Sources sources
        self.path, self.band = path, band
        self.stride = min(self.size, band.below + band.above) + 1 + 2 * PADDING
        self.firsts.assign(1, 0)
        for t in range(n + 1):
            self.firsts.push_back(self.firsts[t] + <size_t> self._n_labels(t) * self.stride)
        self.backward.assign(self.firsts[n + 1], ZERO)
        self.log_scales.assign(n + 1, 0)
        for index in range(self._n_labels(n)):
            column = self._back(n, index)
            column[self.size].whole = self._tail(n, self._label(n, index))
            for k in range(self.size - 1, max(0, n - band.above) - 1, -1):
                column[k].whole = self.steps[k + 2].lost * column[k + 1].whole
        for t in range(n - 1, -1, -1):
            if self._n_labels(t + 1) > 1:
                self._mix(t, &self.backward[self.firsts[t + 1]], False)
            for index in range(self._n_labels(t)):
                label = self._label(t, index)
                if self._n_labels(t + 1) == 1:
                    sources.inserted = sources.replaced = self._back(t + 1, 0)
                    sources.replace_weight = fresh_chance(self.law, label, self._label(t + 1, 0))
                    sources.insert_weight = sources.replace_weight
                    if t > 0:
                        sources.insert_weight += self.repeat * (
                            (label == self._label(t + 1, 0)) - sources.replace_weight
                        )
                else:
                    sources.replaced = self._column(self.mixed.data(), t + 1, index)
                    sources.insert_weight = sources.replace_weight = 1
                    self.spare.assign(self.stride, ZERO)
                    add(
                        self.spare.data(), &self.mixed[<size_t> index * self.stride],
                        1 - self.repeat * (t > 0), self.stride,
                    )
                    if label < self.law.n_vertices:
                        add(
                            self.spare.data(),
                            &self.backward[self.firsts[t + 1] + <size_t> label * self.stride],
                            self.repeat, self.stride,
                        )
                    sources.inserted = self._column(self.spare.data(), t + 1, 0)
                sources.insert_weight *= self.insert * self._tail(t, label)
                self._retreat(
                    t, self._back(t, index), sources, self._back(t + 1, 0), path.entries[t]
                )
            self.log_scales[t] = self.log_scales[t + 1] + normalise(
                &self.backward[self.firsts[t]], self.firsts[t + 1] - self.firsts[t]
            )
        return log(max(self._back(0, 0)[0].whole, 1e-300)) + self.log_scales[0]

    cdef int _start(self) except -1 nogil:
        cdef int k
        self.now.assign(self.stride, ZERO)
        self.now[PADDING].whole = 1
        for k in range(1, min(self.size, self.band.below) + 1):
            self.now[PADDING + k].whole = self.now[PADDING + k - 1].whole * self.steps[k + 1].lost
        return 0

    cdef double _advance(self, int t, double* marginals) except? -1 nogil:
        """Move the forward columns from t - 1 to t, and return the log of the factor taken out."""
        cdef const Step* step = self.steps.data() + 1
        cdef int low = max(0, t - self.band.above), high = min(self.size, t + self.band.below)
        cdef int n_before = self._n_labels(t - 1), index, k
        cdef double repeat = self.repeat * (t > 1), repeats, fresh = 1, total, tail, arrival
        cdef vertex_t label
        cdef const Cell* mixed = self._column(self.now.data(), t - 1, 0)
        cdef const Cell* summed = mixed
        cdef const Cell* twin = mixed
        cdef const Cell* back
        cdef Cell* out
        if n_before > 1:
            self._mix(t - 1, self.now.data(), True)
            self.spare.assign(self.stride, ZERO)
            for index in range(n_before):
                add(self.spare.data(), &self.now[<size_t> index * self.stride], 1, self.stride)
            summed = self._column(self.spare.data(), t - 1, 0)
        self.next.assign(<size_t> self._n_labels(t) * self.stride, ZERO)
        for index in range(self._n_labels(t)):
            label, out, total = self._label(t, index), self._column(self.next.data(), t, index), 0
            if n_before == 1:
                fresh = fresh_chance(self.law, self._label(t - 1, 0), label)
                repeats = repeat * (label == self._label(t - 1, 0))
            else:
                mixed = self._column(self.mixed.data(), t - 1, index)
                twin = self._column(self.now.data(), t - 1, min(label, n_before - 1))
                repeats = repeat * (label < n_before)
            back, tail = self._back(t, index), self._tail(t, label) if self.is_inserted else 1
            for k in range(low, high + 1):
                arrival = (
                    self.insert * ((1 - repeat) * fresh * mixed[k].whole + repeats * twin[k].whole)
                    + step[k].replaced * fresh * mixed[k - 1].whole
                    + (step[k].label == label) * step[k].kept * summed[k - 1].whole
                    + (step[k - 1].label == label) * summed[k - 1].half
                )
                out[k].whole = tail * arrival + step[k].lost * out[k - 1].whole
                out[k].half = (step[k + 1].label == label) * step[k].swapped * summed[k - 1].whole
                total += arrival * back[k].whole + out[k].half * back[k].half
            if marginals != NULL:
                marginals[index] = total
        self.now.swap(self.next)
        return normalise(self.now.data(), self.now.size())

    cdef int fill_gaps(self, double* rows, double* log_scales) except -1 nogil:
        """After ``read``, give the probability of the path with each vertex at each gap."""
        cdef double log_scale = 0
        cdef int t
        self._start()
        for t in range(1, self.path.length + 1):
            if self.path.entries[t - 1] != GAP:
                log_scale += self._advance(t, NULL)
                continue
            log_scales[0] = log_scale + self.log_scales[t]
            log_scale += self._advance(t, rows)
            rows, log_scales = rows + self.law.n_vertices, log_scales + 1
        return 0

    cdef int hide_each(
        self, const double* neighbours, double* rows, double* log_scales
    ) except -1 nogil:
        """After ``read``, give the probability of the path with each vertex at each one entry.

        For each entry, ``neighbours`` holds the fresh chance of every vertex after the entry
        before, and then that of the next entry after every vertex. The next entry is inserted,
        replaces one, or is kept, and each case has a backward column that serves all vertices.
        """
        cdef const Step* step = self.steps.data() + 1
        cdef int n = self.path.length, size = self.law.n_vertices, t, k, case, v, low, high
        cdef double log_scale = 0, repeat, first, total
        cdef double[3] weights, inserted, replaced
        cdef double* kept
        cdef const Cell* before
        cdef Cell* back
        cdef Sources sources
        self._start()
        for t in range(1, n + 1):
            before, repeat = self._column(self.now.data(), t - 1, 0), self.repeat * (t > 1)
            self.spare.assign(self.stride, ZERO)
            self.sparse.assign(3 * size, 0)
            kept = self.sparse.data()
            low, high = max(0, t - self.band.above), min(self.size, t + self.band.below)
            for case in range(3):
                inserted[case] = replaced[case] = 0
                if t < n:
                    back = self._column(self.spare.data(), t, 0)
                    sources.inserted = sources.replaced = self._back(t + 1, 0)
                    sources.insert_weight = self.insert * (case == 0)
                    sources.replace_weight = case == 1
                    self._retreat(
                        t, back, sources, sources.inserted,
                        self.path.entries[t] if case == 2 else NO_LABEL,
                    )
                elif case == 2:
                    back = self._back(n, 0)
                else:
                    continue
                for k in range(low, high + 1):
                    inserted[case] += self.insert * before[k].whole * back[k].whole
                    if k == 0:
                        continue
                    total = before[k - 1].whole * back[k].whole
                    replaced[case] += step[k].replaced * total
                    kept[3 * step[k].label + case] += step[k].kept * total
                    if k > 1:
                        kept[3 * step[k - 1].label + case] += before[k - 1].half * back[k].whole
                    if k < self.size:
                        kept[3 * step[k + 1].label + case] += (
                            step[k].swapped * before[k - 1].whole * back[k].half
                        )
            weights[2] = 1
            if t == n and self.is_inserted:
                weights[2] /= self._tail(n, self._label(n, 0))
            for v in range(size):
                weights[1] = neighbours[size + v]
                weights[0] = (1 - self.repeat) * weights[1]
                weights[0] += self.repeat * (t < n and v == self.path.entries[t])
                first = (1 - repeat) * neighbours[v] + repeat * (v == self._label(t - 1, 0))
                total = 0
                for case in range(3):
                    total += weights[case] * (
                        first * inserted[case] + neighbours[v] * replaced[case] + kept[3 * v + case]
                    )
                rows[v] = total * self._tail(t, v) if self.is_inserted else total
            log_scales[t - 1] = log_scale + self.log_scales[min(t + 1, n)]
            log_scale += self._advance(t, NULL)
            rows, neighbours = rows + size, neighbours + 2 * size
        return 0
