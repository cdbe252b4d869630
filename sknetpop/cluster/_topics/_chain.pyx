"""The steps of the topic model's sampler that visit every path."""

cimport cython
from libc.math cimport exp, log
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Path, vertex_t, view
from sknetpop._core.runtime cimport (
    Meter, Stream, below, cumulate, log_uniform, pick, spend, uniform,
)
from sknetpop._core.variates cimport draw_beta
from sknetpop.cluster._topics._routine cimport (
    MAX_PROTOTYPE_LENGTH, Routine, log_factor, log_ratio, prepare, read_routines, sum_alignments,
    tabulate,
)

import numpy as np

cdef enum:
    N_PROPOSALS = 3
    # Paths up to this length are weighed without logarithms, which take most of their time.
    SHORT_PATH = 16

# Above this total, a factor that underflowed cannot have mattered.
cdef double LEAST_TOTAL = 1e-40
# A sum over alignments is at least 1 and below 1e280, so such a product can take one more.
cdef double LARGEST_PRODUCT = 1e25

#: The longest prototype, and the prior odds of each further entry.
MAX_LENGTH, LENGTH_ODDS = MAX_PROTOTYPE_LENGTH, 0.7
#: The shapes of the beta priors.
KEEP_PRIOR, INSERT_PRIOR = (4.0, 1.0), (1.0, 2.0)


@cython.final
cdef class TopicSweeper:
    """``frequencies`` is the prior for each entry of a prototype."""

    cdef const vertex_t[::1] entries
    cdef const int64_t[::1] starts
    cdef const int64_t[::1] first_path
    cdef vector[double] vertex_law
    cdef Stream stream
    cdef Meter meter
    cdef double length_odds
    cdef double keep_shapes[2]
    cdef double insert_shapes[2]
    cdef vector[Routine] routines
    cdef vector[vector[int64_t]] members
    cdef vector[double] table
    # The exponential of ``log_factor``, by the length of a short path and then by routine.
    cdef vector[double] factors
    cdef const double[::1] chances

    def __init__(self, data, frequencies, Stream stream not None, Meter meter not None):
        self.entries, self.starts = data.entries, data.path_offsets
        self.first_path, self.vertex_law = data.observation_offsets, np.cumsum(frequencies)
        self.stream, self.meter, self.length_odds = stream, meter, LENGTH_ODDS
        self.keep_shapes[0], self.keep_shapes[1] = KEEP_PRIOR
        self.insert_shapes[0], self.insert_shapes[1] = INSERT_PRIOR

    def sweep(self, prototypes, keeps, inserts, vector[double] alphas, labels, chances):
        """Draw each path's routine, the prototypes, the kept entries and the routines' rates.

        ``chances`` holds each entry's probability as an insertion. Return the new prototypes,
        rates and labels, a mask of the kept entries, and the paths' log predictive probability.
        """
        cdef int32_t[::1] new_labels = np.array(labels, dtype=np.int32)
        cdef uint8_t[::1] kept = np.zeros(self.entries.shape[0], dtype=np.uint8)
        cdef size_t k
        cdef double total
        read_routines(self.routines, prototypes, keeps, inserts)
        self.chances = chances
        if (
            (len(labels), len(chances)) != (self.starts.shape[0] - 1, self.entries.shape[0])
            or not 0 <= labels.min() <= labels.max() < len(prototypes) == len(alphas)
            or not all([0 <= v < self.vertex_law.size() for path in prototypes for v in path])
        ):
            raise ValueError("The state does not match the paths.")
        with nogil:
            total = self._draw_labels(alphas, new_labels)
            for k in range(self.routines.size()):
                self._draw_prototype(self.routines[k], self.members[k])
                self._draw_rates(self.routines[k], self.members[k], kept)
        return (
            [tuple(self.routines[k].prototype) for k in range(self.routines.size())],
            np.array([self.routines[k].keep for k in range(self.routines.size())]),
            np.array([self.routines[k].insert for k in range(self.routines.size())]),
            np.asarray(new_labels),
            np.asarray(kept).view(bool),
            total + np.log(chances).sum(),
        )

    cdef inline Path _path(self, int64_t j) noexcept nogil:
        return view(&self.entries[self.starts[j]], self.starts[j + 1] - self.starts[j])

    cdef double _draw_labels(self, vector[double]& alphas, int32_t[::1] labels) except? -1 nogil:
        cdef int size = self.routines.size(), k, length
        cdef Py_ssize_t i, j
        cdef vector[double] counts, weights = alphas
        cdef double total = 0, n_others
        self.members.assign(size, vector[int64_t]())
        self.factors.clear()
        for length in range(SHORT_PATH + 1):
            for k in range(size):
                self.factors.push_back(exp(log_factor(self.routines[k], length)))
        for i in range(self.first_path.shape[0] - 1):
            counts, n_others = alphas, -1
            for j in range(self.first_path[i], self.first_path[i + 1]):
                counts[labels[j]] += 1
            for k in range(size):
                n_others += counts[k]
            total -= (self.first_path[i + 1] - self.first_path[i]) * log(max(n_others, 1e-300))
            for j in range(self.first_path[i], self.first_path[i + 1]):
                k = labels[j]
                counts[k] = max(counts[k] - 1, alphas[k])
                total += self._weigh_routines(j, counts, weights)
                k = labels[j] = pick(self.stream, weights)
                counts[k] += 1
                self.members[k].push_back(j)
                spend(self.meter, size * (5.0 + 5 * self._path(j).length))
        return total

    cdef double _weigh_routines(
        self, int64_t j, vector[double]& counts, vector[double]& weights
    ) noexcept nogil:
        """Write the running sums of the routines' weights for a path, and return the log total."""
        cdef int size = self.routines.size(), k
        cdef Path path = self._path(j)
        cdef const double* chances = &self.chances[self.starts[j]]
        cdef double total = 0
        for k in range(size if path.length <= SHORT_PATH else 0):
            total += counts[k] * self.factors[path.length * size + k] * sum_alignments(
                self.routines[k], path, chances
            )
            weights[k] = total
        if total > LEAST_TOTAL:
            return log(total)
        for k in range(size):
            weights[k] = log(counts[k]) + log_ratio(self.routines[k], path, chances)
        return cumulate(weights)

    cdef double _log_likelihood(self, Routine& routine, vector[int64_t]& paths) except? -1 nogil:
        cdef double total = 0, product = 1
        cdef int64_t j
        for j in paths:
            total += log_factor(routine, self._path(j).length)
            product *= sum_alignments(routine, self._path(j), &self.chances[self.starts[j]])
            if product > LARGEST_PRODUCT:
                total, product = total + log(product), 1
            spend(self.meter, 5.0 + 5 * self._path(j).length)
        return total + log(product)

    cdef int _draw_prototype(self, Routine& routine, vector[int64_t]& paths) except -1 nogil:
        """Insert, delete or replace an entry. A new one comes from its prior, which cancels."""
        cdef double current = self._log_likelihood(routine, paths), proposed, log_odds
        cdef Routine trial
        cdef int length, move
        for _ in range(N_PROPOSALS):
            trial, length, move = routine, routine.prototype.size(), below(self.stream, 3)
            if move == 0 and length < MAX_PROTOTYPE_LENGTH:
                trial.prototype.insert(
                    trial.prototype.begin() + below(self.stream, length + 1),
                    pick(self.stream, self.vertex_law),
                )
            elif move == 1 and length > 1:
                trial.prototype.erase(trial.prototype.begin() + below(self.stream, length))
            elif move == 2:
                trial.prototype[below(self.stream, length)] = pick(self.stream, self.vertex_law)
            else:
                continue
            prepare(trial)
            proposed = self._log_likelihood(trial, paths)
            log_odds = (<int> trial.prototype.size() - length) * log(self.length_odds)
            if log_uniform(self.stream) < proposed - current + log_odds:
                routine.prototype.swap(trial.prototype)
                prepare(routine)
                current = proposed
        return 0

    cdef int _draw_rates(
        self, Routine& routine, vector[int64_t]& paths, uint8_t[::1] kept
    ) except -1 nogil:
        """The empty draws that each path replaced count too, which makes the rates conjugate."""
        cdef double n_draws = 0, n_kept = 0, n_entries = 0, length = routine.prototype.size()
        cdef int64_t j
        for j in paths:
            n_draws += 1 + <int64_t> (log_uniform(self.stream) / log(max(routine.empty, 1e-300)))
            n_kept += self._draw_alignment(routine, j, &kept[self.starts[j]])
            n_entries += self._path(j).length
        routine.keep = draw_beta(
            self.stream,
            self.keep_shapes[0] + n_kept,
            self.keep_shapes[1] + n_draws * length - n_kept,
        )
        routine.insert = draw_beta(
            self.stream,
            self.insert_shapes[0] + n_entries - n_kept,
            self.insert_shapes[1] + n_draws * (length + 1),
        )
        return 0

    cdef int _draw_alignment(self, Routine& routine, int64_t j, uint8_t* kept) except -1 nogil:
        cdef int width = routine.prototype.size() + 1, t = self._path(j).length, k = width - 1
        cdef int n_kept = 0, cell
        cdef double target
        tabulate(routine, self._path(j), &self.chances[self.starts[j]], self.table)
        while t > 0 and k > 0:
            cell = t * width + k
            target = uniform(self.stream) * self.table[cell]
            if target < self.table[cell - 1]:
                k -= 1
            elif target < self.table[cell - 1] + self.table[cell - width]:
                t -= 1
            else:
                t, k, n_kept = t - 1, k - 1, n_kept + 1
                kept[t] = True
        return n_kept
