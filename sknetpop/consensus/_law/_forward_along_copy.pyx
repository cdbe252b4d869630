"""The forward and backward recursions of the pair hidden Markov model, along the copy.

Cell k of column t stands for k entries of the mode and t entries of the copy. A fresh label depends
on the entry before it, so a gap has a column for each vertex, where a known entry has one. That
sums over the gaps exactly. An inserted path is the case with no mode, whose entries are all fresh.
"""

cimport cython
from libc.math cimport log

from sknetpop._core.flat cimport GAP
from sknetpop.consensus._law._forward_along_mode cimport NO_LABEL, PADDING
from sknetpop.consensus._law._fresh_labels cimport fresh_chance
from sknetpop.consensus._law._parameters cimport fates_at

cdef enum:
    # The ways in which the entry after a hidden one can arise.
    NEXT_INSERTED, NEXT_REPLACED, NEXT_KEPT, N_WAYS

cdef ColumnCell ZERO = ColumnCell(0, 0)


cdef inline void add_scaled(
    ColumnCell* target, const ColumnCell* cells, double weight, int n
) noexcept nogil:
    cdef int k
    for k in range(n):
        target[k].whole += weight * cells[k].whole
        target[k].half += weight * cells[k].half


cdef inline double rescale(ColumnCell* cells, size_t n) noexcept nogil:
    """Return the log of the factor taken out, which is 0 until the cells are far from 1."""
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
cdef class EditedCopy:
    """The law of a path as an edited copy of one source. Positions and entries count from 1.

    Call ``set_source``, then ``log_probability``, and then ``fill_gaps`` or ``hide_each``.
    """

    cdef int set_source(
        self, FreshLaw* fresh, ModePath* source, const NoiseLevel* level, double repeat
    ) except -1 nogil:
        """``source`` is NULL for an inserted path."""
        cdef int k
        self.fresh = fresh
        self.is_inserted = source == NULL
        if self.is_inserted:
            self.size = 0
            self.insert = 1
            self.repeat = 0
        else:
            self.size = source.labels.size()
            self.insert = level.insert
            self.repeat = repeat
        self.fates.assign(self.size + 2 * PADDING, EntryFates(NO_LABEL, 0, 0, 0, 0))
        for k in range(self.size):
            self.fates[PADDING + k] = fates_at(level, source[0], k)
        return 0

    cdef int _n_labels(self, int t) noexcept nogil:
        """Return the number of columns at position t."""
        if t > 0 and self.path.entries[t - 1] == GAP:
            return self.fresh.n_vertices
        return 1

    cdef vertex_t _label(self, int t, int index) noexcept nogil:
        """Return the label that one of the columns at position t stands for."""
        if t == 0:
            return self.fresh.n_vertices + 1  # This is the context at the start of a path.
        if self.path.entries[t - 1] == GAP:
            return index
        return self.path.entries[t - 1]

    cdef double _end_factor(self, int t, vertex_t label) noexcept nogil:
        """Return the chance that the path ends after entry t if it does, and else goes on."""
        cdef bint is_last = t == self.path.length
        if self.is_inserted and t > 0:
            return self.fresh.stops[label] if is_last else 1 - self.fresh.stops[label]
        return 1 - self.insert if is_last else 1

    cdef ColumnCell* _column(self, ColumnCell* memory, int t, int index) noexcept nogil:
        """Return a pointer that is indexed by k, although only the band's cells are held."""
        return memory + <size_t> index * self.stride + PADDING - max(0, t - self.band.above)

    cdef ColumnCell* _backward_column(self, int t, int index) noexcept nogil:
        return self._column(&self.backward[self.first_cells[t]], t, index)

    cdef int _mix(self, int t, const ColumnCell* given, bint is_forward) except -1 nogil:
        """Multiply columns by the matrix of fresh labels between positions t and t + 1.

        The result is in ``mixed``. Between two gaps that matrix is one of rank 1 plus a sparse one,
        so the work does not grow with the square of the vocabulary.
        """
        cdef FreshLaw* fresh = self.fresh
        cdef int n_before = self._n_labels(t), n_after = self._n_labels(t + 1)
        cdef int n_results = n_after if is_forward else n_before
        cdef size_t n = self.stride
        cdef int first, second, bigram
        cdef double chance
        cdef ColumnCell* common
        self.mixed.assign((n_results + 1) * n, ZERO)
        cdef ColumnCell* mixed = self.mixed.data()
        if n_before == 1 or n_after == 1:
            for first in range(n_before):
                for second in range(n_after):
                    chance = fresh_chance(fresh, self._label(t, first), self._label(t + 1, second))
                    if is_forward:
                        add_scaled(mixed + second * n, given + first * n, chance, n)
                    else:
                        add_scaled(mixed + first * n, given + second * n, chance, n)
            return 0

        common = mixed + n_results * n
        for first in range(n_before):
            chance = fresh.shrinkage[first] if is_forward else fresh.base[first]
            add_scaled(common, given + first * n, chance, n)
        for first in range(n_before):
            chance = fresh.base[first] if is_forward else fresh.shrinkage[first]
            add_scaled(mixed + first * n, common, chance, n)
            for bigram in range(fresh.starts[first], fresh.starts[first + 1]):
                second = fresh.labels[bigram]
                if is_forward:
                    add_scaled(mixed + second * n, given + first * n, fresh.extra[bigram], n)
                else:
                    add_scaled(mixed + first * n, given + second * n, fresh.extra[bigram], n)
        return 0

    cdef double log_probability(self, Path path, Band band) except? -1 nogil:
        """Fill the backward columns, and return the log probability of the path."""
        cdef const EntryFates* fates = self.fates.data() + PADDING - 1
        cdef int n = path.length, t, index, k
        cdef ColumnCell* column
        cdef NextColumns after
        self.path = path
        self.band = band
        self.stride = min(self.size, band.below + band.above) + 1 + 2 * PADDING
        self.first_cells.assign(1, 0)
        for t in range(n + 1):
            self.first_cells.push_back(
                self.first_cells[t] + <size_t> self._n_labels(t) * self.stride
            )
        self.backward.assign(self.first_cells[n + 1], ZERO)
        self.log_scales.assign(n + 1, 0)

        # After the copy's last entry, all entries that remain of the mode are lost.
        for index in range(self._n_labels(n)):
            column = self._backward_column(n, index)
            column[self.size].whole = self._end_factor(n, self._label(n, index))
            for k in range(self.size - 1, max(0, n - band.above) - 1, -1):
                column[k].whole = fates[k + 1].lost * column[k + 1].whole
        for t in range(n - 1, -1, -1):
            if self._n_labels(t + 1) > 1:
                self._mix(t, &self.backward[self.first_cells[t + 1]], False)
            for index in range(self._n_labels(t)):
                self._find_next_columns(t, index, &after)
                self._step_backward(
                    t, self._backward_column(t, index), after, self._backward_column(t + 1, 0),
                    path.entries[t],
                )
            self.log_scales[t] = self.log_scales[t + 1] + rescale(
                &self.backward[self.first_cells[t]], self.first_cells[t + 1] - self.first_cells[t]
            )
        return log(max(self._backward_column(0, 0)[0].whole, 1e-300)) + self.log_scales[0]

    cdef int _find_next_columns(self, int t, int index, NextColumns* found) except -1 nogil:
        """Say where an insertion and a replacement lead from one column at position t."""
        cdef vertex_t label = self._label(t, index), next_label
        cdef double repeat = self.repeat if t > 0 else 0, fresh
        cdef size_t n = self.stride
        if self._n_labels(t + 1) == 1:
            next_label = self._label(t + 1, 0)
            fresh = fresh_chance(self.fresh, label, next_label)
            found.inserted = self._backward_column(t + 1, 0)
            found.replaced = found.inserted
            found.replace_weight = fresh
            if label == next_label:
                found.insert_weight = fresh + repeat * (1 - fresh)
            else:
                found.insert_weight = fresh - repeat * fresh
        else:
            # Before a gap, the chances of fresh labels are already in the mixed columns.
            self.spare.assign(n, ZERO)
            add_scaled(self.spare.data(), &self.mixed[index * n], 1 - repeat, n)
            if label < self.fresh.n_vertices:
                add_scaled(
                    self.spare.data(), &self.backward[self.first_cells[t + 1] + label * n],
                    repeat, n,
                )
            found.inserted = self._column(self.spare.data(), t + 1, 0)
            found.replaced = self._column(self.mixed.data(), t + 1, index)
            found.insert_weight = 1
            found.replace_weight = 1
        found.insert_weight *= self.insert * self._end_factor(t, label)
        return 0

    cdef void _step_backward(
        self, int t, ColumnCell* out, NextColumns after, const ColumnCell* matched, vertex_t label
    ) noexcept nogil:
        """Fill a backward column at position t. The next entry has ``label``, and may be a gap.

        ``matched`` is the first column of that entry. If it is a gap, each entry of the mode that
        is kept leads to the column of its own label, ``apart`` cells for each label further on.
        """
        cdef const EntryFates* fates = self.fates.data() + PADDING - 1
        cdef int low = max(0, t - self.band.above), high = min(self.size, t + self.band.below), k
        cdef bint is_gap = label == GAP
        cdef size_t apart = self.stride if is_gap else 0
        for k in range(high, low - 1, -1):
            out[k].whole = (
                after.insert_weight * after.inserted[k].whole
                + after.replace_weight * fates[k + 1].replaced * after.replaced[k + 1].whole
                + fates[k + 1].lost * out[k + 1].whole
            )
            out[k].half = 0
            if k == self.size:
                continue
            if is_gap or fates[k + 1].label == label:
                out[k].whole += (
                    fates[k + 1].kept * matched[apart * fates[k + 1].label + k + 1].whole
                )
            if k + 1 < self.size and (is_gap or fates[k + 2].label == label):
                out[k].whole += (
                    fates[k + 1].swapped * matched[apart * fates[k + 2].label + k + 1].half
                )
            if k > 0 and (is_gap or fates[k].label == label):
                out[k].half = matched[apart * fates[k].label + k + 1].whole

    cdef int _start_forward(self) except -1 nogil:
        """Fill the forward column before the copy's first entry, which only losses reach."""
        cdef const EntryFates* fates = self.fates.data() + PADDING - 1
        cdef ColumnCell* column
        cdef int k
        self.forward.assign(self.stride, ZERO)
        column = self._column(self.forward.data(), 0, 0)
        column[0].whole = 1
        for k in range(1, min(self.size, self.band.below) + 1):
            column[k].whole = column[k - 1].whole * fates[k].lost
        return 0

    cdef double _step_forward(self, int t, double* marginals) except? -1 nogil:
        """Move the forward columns from t - 1 to t, and return the log of the factor taken out.

        Unless it is NULL, ``marginals`` gets the probability of the path for each label at t.
        """
        cdef const EntryFates* fates = self.fates.data() + PADDING - 1
        cdef int low = max(0, t - self.band.above), high = min(self.size, t + self.band.below)
        cdef int n_before = self._n_labels(t - 1), index, k
        cdef double repeat = self.repeat if t > 1 else 0
        cdef double fresh = 1, repeated, end_factor = 1, arrival, total
        cdef vertex_t label
        # The columns at t - 1 that a fresh label, a kept one and a repeated one come from. After a
        # known entry they are all its one column.
        cdef const ColumnCell* if_fresh = self._column(self.forward.data(), t - 1, 0)
        cdef const ColumnCell* if_kept = if_fresh
        cdef const ColumnCell* if_repeated = if_fresh
        cdef const ColumnCell* backward
        cdef ColumnCell* out
        if n_before > 1:
            self._mix(t - 1, self.forward.data(), True)
            self.spare.assign(self.stride, ZERO)
            for index in range(n_before):
                add_scaled(
                    self.spare.data(), &self.forward[<size_t> index * self.stride], 1, self.stride
                )
            if_kept = self._column(self.spare.data(), t - 1, 0)

        self.next_forward.assign(<size_t> self._n_labels(t) * self.stride, ZERO)
        for index in range(self._n_labels(t)):
            label = self._label(t, index)
            if n_before == 1:
                fresh = fresh_chance(self.fresh, self._label(t - 1, 0), label)
                repeated = repeat if label == self._label(t - 1, 0) else 0
            else:
                if_fresh = self._column(self.mixed.data(), t - 1, index)
                # A label that was not seen in fitting has no column at a gap.
                if_repeated = self._column(self.forward.data(), t - 1, min(label, n_before - 1))
                repeated = repeat if label < n_before else 0
            if self.is_inserted:
                end_factor = self._end_factor(t, label)
            out = self._column(self.next_forward.data(), t, index)
            backward = self._backward_column(t, index)
            total = 0
            # The comparisons serve as factors, because a branch on a label is hard to predict.
            for k in range(low, high + 1):
                arrival = (
                    self.insert * (
                        (1 - repeat) * fresh * if_fresh[k].whole + repeated * if_repeated[k].whole
                    )
                    + fates[k].replaced * fresh * if_fresh[k - 1].whole
                    + (fates[k].label == label) * fates[k].kept * if_kept[k - 1].whole
                    + (fates[k - 1].label == label) * if_kept[k - 1].half
                )
                out[k].whole = end_factor * arrival + fates[k].lost * out[k - 1].whole
                out[k].half = (
                    (fates[k + 1].label == label) * fates[k].swapped * if_kept[k - 1].whole
                )
                total += arrival * backward[k].whole + out[k].half * backward[k].half
            if marginals != NULL:
                marginals[index] = total
        self.forward.swap(self.next_forward)
        return rescale(self.forward.data(), self.forward.size())

    cdef int fill_gaps(self, double* rows, double* log_scales) except -1 nogil:
        """Write a row for each gap, with the probability of the path for each vertex there."""
        cdef double log_scale = 0
        cdef int t
        self._start_forward()
        for t in range(1, self.path.length + 1):
            if self.path.entries[t - 1] != GAP:
                log_scale += self._step_forward(t, NULL)
                continue
            log_scales[0] = log_scale + self.log_scales[t]
            log_scale += self._step_forward(t, rows)
            rows += self.fresh.n_vertices
            log_scales += 1
        return 0

    cdef int hide_each(
        self, const double* neighbours, double* rows, double* log_scales
    ) except -1 nogil:
        """Write a row for each entry of a complete path, as if that entry alone were a gap.

        For each entry, ``neighbours`` holds the fresh chance of every vertex after the entry
        before, and then the fresh chance of the next entry after every vertex.
        """
        cdef int n = self.path.length, n_vertices = self.fresh.n_vertices, t, way, v
        cdef double log_scale = 0, repeat, as_insertion, total
        cdef double[N_WAYS] next_weights, inserted, replaced
        self._start_forward()
        for t in range(1, n + 1):
            self._sum_around(t, inserted, replaced)
            repeat = self.repeat if t > 1 else 0
            next_weights[NEXT_KEPT] = 1
            if t == n and self.is_inserted:
                # The backward column holds the chance of ending after the true label.
                next_weights[NEXT_KEPT] /= self._end_factor(n, self._label(n, 0))
            for v in range(n_vertices):
                next_weights[NEXT_REPLACED] = neighbours[n_vertices + v]
                next_weights[NEXT_INSERTED] = (1 - self.repeat) * neighbours[n_vertices + v]
                if t < n and v == self.path.entries[t]:
                    next_weights[NEXT_INSERTED] += self.repeat
                as_insertion = (1 - repeat) * neighbours[v]
                if v == self._label(t - 1, 0):
                    as_insertion += repeat
                total = 0
                for way in range(N_WAYS):
                    total += next_weights[way] * (
                        as_insertion * inserted[way] + neighbours[v] * replaced[way]
                        + self.kept_sums[N_WAYS * v + way]
                    )
                if self.is_inserted:
                    total *= self._end_factor(t, v)
                rows[v] = total
            log_scales[t - 1] = log_scale + self.log_scales[min(t + 1, n)]
            log_scale += self._step_forward(t, NULL)
            rows += n_vertices
            neighbours += 2 * n_vertices
        return 0

    cdef int _sum_around(self, int t, double* inserted, double* replaced) except -1 nogil:
        """Join the forward column before entry t to the backward columns, with no label at t.

        Given the way in which the next entry arises, one backward column serves every label. So
        for each of those ways, this sums over the alignments in which entry t is inserted, in which
        it replaces an entry, and in ``kept_sums`` those in which it keeps each vertex.
        """
        cdef const EntryFates* fates = self.fates.data() + PADDING - 1
        cdef const ColumnCell* before = self._column(self.forward.data(), t - 1, 0)
        cdef int low = max(0, t - self.band.above), high = min(self.size, t + self.band.below)
        cdef int way, k
        cdef double diagonal
        cdef ColumnCell* backward
        cdef NextColumns after
        self.spare.assign(self.stride, ZERO)
        self.kept_sums.assign(N_WAYS * self.fresh.n_vertices, 0)
        cdef double* kept = self.kept_sums.data()
        for way in range(N_WAYS):
            inserted[way] = 0
            replaced[way] = 0
            if t < self.path.length:
                backward = self._column(self.spare.data(), t, 0)
                after.inserted = self._backward_column(t + 1, 0)
                after.replaced = after.inserted
                after.insert_weight = self.insert if way == NEXT_INSERTED else 0
                after.replace_weight = 1 if way == NEXT_REPLACED else 0
                self._step_backward(
                    t, backward, after, after.inserted,
                    self.path.entries[t] if way == NEXT_KEPT else NO_LABEL,
                )
            elif way == NEXT_KEPT:
                # The end of the path, like a kept entry, does not depend on the label before it.
                backward = self._backward_column(t, 0)
            else:
                continue
            for k in range(low, high + 1):
                inserted[way] += self.insert * before[k].whole * backward[k].whole
                if k == 0:
                    continue
                diagonal = before[k - 1].whole * backward[k].whole
                replaced[way] += fates[k].replaced * diagonal
                kept[N_WAYS * fates[k].label + way] += fates[k].kept * diagonal
                if k > 1:  # The entry ends a swap.
                    kept[N_WAYS * fates[k - 1].label + way] += (
                        before[k - 1].half * backward[k].whole
                    )
                if k < self.size:  # The entry begins a swap.
                    kept[N_WAYS * fates[k + 1].label + way] += (
                        fates[k].swapped * before[k - 1].whole * backward[k].half
                    )
        return 0
