"""The compiled steps of the topic model's Gibbs sampler.

``RoutineUpdater`` has the steps that visit every path. ``draw_dirichlet_rows`` draws the laws of
the inserted entries. Throughout, ``i`` numbers an observation, ``j`` a path and ``k`` a routine.
"""

cimport cython
from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t, view
from sknetpop._core.runtime cimport (
    Meter, Stream, below, cumulate, log_uniform, pick, spend, uniform,
)
from sknetpop._core.variates cimport (
    draw_beta, draw_exponential, draw_log_dirichlet, random_standard_gamma,
)
from sknetpop.cluster._topics._routine cimport (
    MAX_PROTOTYPE_LENGTH, Routine, forward_table, log_length_factor, log_path_ratio,
    prepare_routine, read_routines, sum_alignments,
)

import numpy as np

#: The prior odds of each further entry of a prototype.
LENGTH_ODDS = 0.7
#: The shapes of the beta priors for the two rates. They expect a path to resemble its prototype.
KEEP_PRIOR = (4.0, 1.0)
INSERT_PRIOR = (1.0, 2.0)

cdef enum:
    # The edits that are proposed for each prototype in a sweep.
    N_PROPOSALS = 3
    # Paths up to this length are weighed without logarithms, which take most of their time.
    SHORT_PATH = 16

cdef enum PrototypeEdit:
    INSERT_ENTRY
    DELETE_ENTRY
    REPLACE_ENTRY
    N_EDIT_KINDS

# Above this total, a factor that underflowed cannot have mattered.
cdef double LEAST_TOTAL = 1e-40
# A sum over alignments is at least 1 and below 1e280, so such a product can take one more.
cdef double LARGEST_PRODUCT = 1e25
# No share of a Dirichlet draw is smaller than this, so that its log is finite.
cdef double LEAST_SHARE = 1e-100
# With a shape of at least this, a gamma variate is too unlikely to be tiny for logs to be needed.
cdef double SAFE_SHAPE = 0.5


@cython.final
cdef class RoutineUpdater:
    """Draws the routines given the laws of the insertions.

    ``frequencies`` is the prior for each entry of a prototype.
    """

    cdef const vertex_t[::1] entries
    cdef const int64_t[::1] path_offsets
    cdef const int64_t[::1] observation_offsets
    cdef Stream stream
    cdef Meter meter

    # The priors.
    cdef vector[double] cumulative_frequencies
    cdef double length_odds
    cdef double keep_shapes[2]
    cdef double insert_shapes[2]

    # The state during one update.
    cdef vector[Routine] routines
    cdef vector[vector[int64_t]] paths_of_routine
    cdef const double[::1] chances
    cdef vector[double] table
    # The exponential of ``log_length_factor``, by the length of a short path and then by routine.
    cdef vector[double] length_factors

    def __init__(self, data, frequencies, Stream stream not None, Meter meter not None):
        self.entries = data.entries
        self.path_offsets = data.path_offsets
        self.observation_offsets = data.observation_offsets
        self.stream = stream
        self.meter = meter
        self.cumulative_frequencies = np.cumsum(frequencies)
        self.length_odds = LENGTH_ODDS
        self.keep_shapes[0], self.keep_shapes[1] = KEEP_PRIOR
        self.insert_shapes[0], self.insert_shapes[1] = INSERT_PRIOR

    def update(self, draw, labels, chances):
        """Draw each path's routine, the prototypes, the kept entries and the routines' rates.

        ``draw`` is the last ``TopicDraw``, and ``chances`` holds each entry's probability as an
        insertion. Return the new prototypes, keep rates, insert rates and labels, a mask of the
        kept entries, and the paths' log predictive probability.
        """
        cdef vector[double] alphas = draw.alphas
        cdef int32_t[::1] new_labels = np.array(labels, dtype=np.int32)
        cdef uint8_t[::1] is_kept = np.zeros(self.entries.shape[0], dtype=np.uint8)
        cdef size_t k
        cdef double total
        read_routines(self.routines, draw)
        self.chances = chances
        n_vertices = self.cumulative_frequencies.size()
        if (
            len(labels) != self.path_offsets.shape[0] - 1
            or len(chances) != self.entries.shape[0]
            or not 0 <= labels.min() <= labels.max() < len(draw.prototypes)
            or not all([0 <= v < n_vertices for path in draw.prototypes for v in path])
        ):
            raise ValueError("The state does not match the paths.")
        with nogil:
            total = self._draw_labels(alphas, new_labels)
            for k in range(self.routines.size()):
                self._draw_prototype(self.routines[k], self.paths_of_routine[k])
                self._draw_rates(self.routines[k], self.paths_of_routine[k], is_kept)
        return (
            [tuple(self.routines[k].prototype) for k in range(self.routines.size())],
            np.array([self.routines[k].keep_rate for k in range(self.routines.size())]),
            np.array([self.routines[k].insert_rate for k in range(self.routines.size())]),
            np.asarray(new_labels),
            np.asarray(is_kept).view(bool),
            total + np.log(chances).sum(),
        )

    cdef inline Path _path(self, int64_t j) noexcept nogil:
        cdef int64_t start = self.path_offsets[j]
        return view(&self.entries[start], self.path_offsets[j + 1] - start)

    cdef inline const double* _chances_of(self, int64_t j) noexcept nogil:
        return &self.chances[self.path_offsets[j]]

    cdef double _draw_labels(self, vector[double]& alphas, int32_t[::1] labels) except? -1 nogil:
        """Draw each path's routine, with its observation's proportions integrated out.

        Return the sum of each path's ``log_path_ratio``, given the routines of the other paths.
        """
        cdef int n_routines = self.routines.size()
        cdef int k, length
        cdef Py_ssize_t i, j, start, stop
        # Each routine's alpha, plus the number of the observation's paths that use it.
        cdef vector[double] counts
        cdef vector[double] weights = vector[double](n_routines)
        cdef double total = 0
        cdef double count_of_others
        self.paths_of_routine.assign(n_routines, vector[int64_t]())
        self.length_factors.clear()
        for length in range(SHORT_PATH + 1):
            for k in range(n_routines):
                self.length_factors.push_back(exp(log_length_factor(self.routines[k], length)))

        for i in range(self.observation_offsets.shape[0] - 1):
            start = self.observation_offsets[i]
            stop = self.observation_offsets[i + 1]
            counts = alphas
            for j in range(start, stop):
                counts[labels[j]] += 1
            count_of_others = -1
            for k in range(n_routines):
                count_of_others += counts[k]
            total -= (stop - start) * log(max(count_of_others, 1e-300))
            for j in range(start, stop):
                k = labels[j]
                # Rounding must not take a count below a tiny alpha.
                counts[k] = max(counts[k] - 1, alphas[k])
                total += self._weigh_routines(j, counts, weights)
                k = pick(self.stream, weights)
                labels[j] = k
                counts[k] += 1
                self.paths_of_routine[k].push_back(j)
                spend(self.meter, n_routines * (5.0 + 5 * self._path(j).length))
        return total

    cdef double _weigh_routines(
        self, int64_t j, vector[double]& counts, vector[double]& weights
    ) noexcept nogil:
        """Write the running sums of the routines' weights for a path, and return the log total."""
        cdef int n_routines = self.routines.size()
        cdef int k
        cdef Path path = self._path(j)
        cdef const double* chances = self._chances_of(j)
        cdef double total = 0
        cdef double factor
        if path.length <= SHORT_PATH:
            for k in range(n_routines):
                factor = counts[k] * self.length_factors[path.length * n_routines + k]
                total += factor * sum_alignments(self.routines[k], path, chances)
                weights[k] = total
            if total > LEAST_TOTAL:
                return log(total)
        for k in range(n_routines):
            weights[k] = log(counts[k]) + log_path_ratio(self.routines[k], path, chances)
        return cumulate(weights)

    cdef double _log_likelihood(self, Routine& routine, vector[int64_t]& paths) except? -1 nogil:
        """Sum ``log_path_ratio`` over some paths, with one logarithm for many of them."""
        cdef double total = 0
        cdef double product = 1
        cdef int64_t j
        for j in paths:
            total += log_length_factor(routine, self._path(j).length)
            product *= sum_alignments(routine, self._path(j), self._chances_of(j))
            if product > LARGEST_PRODUCT:
                total += log(product)
                product = 1
            spend(self.meter, 5.0 + 5 * self._path(j).length)
        return total + log(product)

    cdef int _draw_prototype(self, Routine& routine, vector[int64_t]& paths) except -1 nogil:
        """Take Metropolis steps that insert, delete or replace an entry of the prototype.

        A new entry comes from its prior, which cancels, so only the prior for the length remains.
        """
        cdef double current = self._log_likelihood(routine, paths)
        cdef double proposed, log_prior_ratio
        cdef Routine trial
        cdef int length, edit
        for _ in range(N_PROPOSALS):
            trial = routine
            length = routine.prototype.size()
            edit = below(self.stream, N_EDIT_KINDS)
            if edit == INSERT_ENTRY and length < MAX_PROTOTYPE_LENGTH:
                trial.prototype.insert(
                    trial.prototype.begin() + below(self.stream, length + 1),
                    pick(self.stream, self.cumulative_frequencies),
                )
            elif edit == DELETE_ENTRY and length > 1:
                trial.prototype.erase(trial.prototype.begin() + below(self.stream, length))
            elif edit == REPLACE_ENTRY:
                trial.prototype[below(self.stream, length)] = pick(
                    self.stream, self.cumulative_frequencies
                )
            else:
                continue
            prepare_routine(trial)
            proposed = self._log_likelihood(trial, paths)
            log_prior_ratio = (<int> trial.prototype.size() - length) * log(self.length_odds)
            if log_uniform(self.stream) < proposed - current + log_prior_ratio:
                routine.prototype.swap(trial.prototype)
                prepare_routine(routine)
                current = proposed
        return 0

    cdef int _draw_rates(
        self, Routine& routine, vector[int64_t]& paths, uint8_t[::1] is_kept
    ) except -1 nogil:
        """Draw each path's alignment, and then the routine's two rates.

        A geometric number of empty tries came before each path. Drawing that number too makes the
        beta priors conjugate.
        """
        cdef double length = routine.prototype.size()
        cdef double log_empty = log(max(routine.empty_chance, 1e-300))
        cdef double n_tries = 0
        cdef double n_kept = 0
        cdef double n_entries = 0
        cdef int64_t j
        for j in paths:
            n_tries += 1 + <int64_t> (log_uniform(self.stream) / log_empty)
            n_kept += self._draw_alignment(routine, j, &is_kept[self.path_offsets[j]])
            n_entries += self._path(j).length
        routine.keep_rate = draw_beta(
            self.stream,
            self.keep_shapes[0] + n_kept,
            self.keep_shapes[1] + n_tries * length - n_kept,
        )
        routine.insert_rate = draw_beta(
            self.stream,
            self.insert_shapes[0] + n_entries - n_kept,
            self.insert_shapes[1] + n_tries * (length + 1),
        )
        return 0

    cdef int _draw_alignment(self, Routine& routine, int64_t j, uint8_t* is_kept) except -1 nogil:
        """Sample backwards through the forward table. Mark the kept entries, and count them."""
        cdef int width = routine.prototype.size() + 1
        cdef int t = self._path(j).length
        cdef int position = width - 1
        cdef int n_kept = 0
        cdef int cell
        cdef double target
        forward_table(routine, self._path(j), self._chances_of(j), self.table)
        while t > 0 and position > 0:
            cell = t * width + position
            target = uniform(self.stream) * self.table[cell]
            if target < self.table[cell - 1]:  # The prototype's entry was dropped.
                position -= 1
            elif target < self.table[cell - 1] + self.table[cell - width]:  # Entry t was inserted.
                t -= 1
            else:
                position -= 1
                t -= 1
                is_kept[t] = True
                n_kept += 1
        return n_kept


cdef inline double draw_gamma(Stream stream, double shape) noexcept nogil:
    """Draw a gamma variate. For a small shape, it is Gamma(shape + 1) * U ** (1 / shape)."""
    if shape >= 1:
        return random_standard_gamma(stream.bits, shape)
    cdef double log_share = -draw_exponential(stream) / shape
    if log_share < -300:  # The result would be far below LEAST_SHARE, so the draw is saved.
        return 0
    return random_standard_gamma(stream.bits, shape + 1) * exp(log_share)


cdef void draw_dirichlet(Stream stream, vector[double]& shapes) noexcept nogil:
    """Replace the shapes by a Dirichlet draw."""
    cdef double total = 0
    cdef double largest = 0
    cdef size_t k
    for k in range(shapes.size()):
        largest = max(largest, shapes[k])
    if largest >= SAFE_SHAPE:
        for k in range(shapes.size()):
            shapes[k] = draw_gamma(stream, shapes[k])
    else:
        draw_log_dirichlet(stream, shapes.data(), shapes.size())
        for k in range(shapes.size()):
            shapes[k] = exp(shapes[k])
    for k in range(shapes.size()):
        total += shapes[k]
    for k in range(shapes.size()):
        shapes[k] = max(shapes[k] / max(total, LEAST_SHARE), LEAST_SHARE)


def draw_dirichlet_rows(
    double weight,
    const double[::1] means,
    const double[::1] counts,
    const int64_t[::1] rows,
    Stream stream not None,
):
    """Draw many sparse laws from their Dirichlet posteriors, and return a value for each cell.

    ``rows`` is sorted, and gives the law to which each cell belongs. A row's prior has ``weight``
    and these ``means``. What they lack of 1 belongs to the cells that are not listed.
    """
    cdef Py_ssize_t n_cells = rows.shape[0]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t stop, cell
    if not n_cells == means.shape[0] == counts.shape[0]:
        raise ValueError("Each cell needs a mean, a count and a row.")
    cdef double[::1] out = np.empty(n_cells)
    cdef vector[double] shapes
    cdef double unlisted_mean
    with nogil:
        while start < n_cells:
            shapes.clear()
            unlisted_mean = 1
            stop = start
            while stop < n_cells and rows[stop] == rows[start]:
                shapes.push_back(max(weight * means[stop] + counts[stop], LEAST_SHARE))
                unlisted_mean -= means[stop]
                stop += 1
            shapes.push_back(max(weight * unlisted_mean, LEAST_SHARE))
            draw_dirichlet(stream, shapes)
            for cell in range(start, stop):
                out[cell] = shapes[cell - start]
            start = stop
    return np.asarray(out)
