"""Update the rates and the weights of fresh labels, given the counts of edits."""

cimport cython
from libc.math cimport exp, fabs, log, log1p

from sknetpop._core.runtime cimport log_uniform, spend, uniform
from sknetpop._core.variates cimport draw_beta, draw_log_gamma
from sknetpop.consensus._counts cimport Tally
from sknetpop.consensus._law cimport (
    ENTRY_SPREAD, INSERTED, LOST, NOISE_SPREAD, PATH_INSERTED, PATH_LOST, PATH_SPREAD, REPEATED,
    REPLACED, SHUFFLED, SWAPPED, Level, level_score, log_no_insertion, log_path_insertion,
    loss_odds,
)

# A slice of this width covers most of a prior, and shrinks to a sharp posterior in a few steps.
cdef double SLICE_WIDTH = 4
# These bounds keep every product in the rows far from overflow. Priors give them no real mass.
cdef double MAX_VALUE = 25
cdef double MAX_LOG_SPREAD = 1.75
cdef double LEAST_CHANCE = 1e-20

cdef enum Kind:
    # A parameter with the deviations held, one with the rates of loss held, and a deviation.
    PARAMETER, CENTRED, DEVIATION


@cython.final
cdef class RateUpdater:
    def __init__(self, State state not None, copies, prior):
        self.state = state
        self.prior_means, self.prior_scales = prior.log_medians, prior.log_scales
        self.label_shrinkage, self.stop_prior = prior.label_shrinkage, prior.stop_counts
        self.context_ends, self.bigram_labels = copies.context_ends, copies.bigram_labels
        self.entries.common, self.entries.spread = LOST, ENTRY_SPREAD
        self.paths.common, self.paths.spread = PATH_LOST, PATH_SPREAD

    cdef int update(self, Counts* counts) except -1 nogil:
        cdef size_t j, k
        cdef int parameter
        self.counts, self.entries.losses, self.paths.losses = counts, &counts.entries, &counts.paths
        self.entries.deviations.clear()
        self.paths.deviations.clear()
        for j in range(self.state.mode.size()):
            self.paths.deviations.push_back(&self.state.mode[j].path_deviation)
            for k in range(self.state.mode[j].deviations.size()):
                self.entries.deviations.push_back(&self.state.mode[j].deviations[k])
        self._set_factors()
        for parameter in range(<int> NOISE_SPREAD + 1):
            self._move(&self.state.logs[parameter], PARAMETER, parameter, NULL)
        self._set_factors()
        self._update_family(&self.entries)
        self._update_family(&self.paths)
        self._update_labels()
        spend(self.state.meter, 2e3 * self.entries.deviations.size() + 100 * counts.bigrams.size())
        return self.state.refresh()

    cdef int _update_family(self, Family* family) except -1 nogil:
        """Weak data tie the spread to the rates, and strong data tie it to the deviations.

        It is therefore moved once with each held. The greedy search leaves the spread alone, since
        its joint maximum with the deviations is no estimate of it.
        """
        cdef double* logs = self.state.logs
        cdef int size = family.deviations.size(), k
        for k in range(size):
            self._move(family.deviations[k], DEVIATION, k, family)
        if self.state.is_greedy:
            return 0
        self._move(logs + family.spread, PARAMETER, family.spread, NULL)
        self.held.resize(size)
        for k in range(size):
            self.held[k] = logs[family.common] + exp(logs[family.spread]) * family.deviations[k][0]
        self._move(logs + family.common, CENTRED, family.common, family)
        self._move(logs + family.spread, CENTRED, family.spread, family)
        for k in range(size):
            family.deviations[k][0] = (
                (self.held[k] - logs[family.common]) / exp(logs[family.spread])
            )
        return 0

    cdef int _update_labels(self) except -1 nogil:
        """Update the hierarchical Dirichlet law of fresh labels, and the stops of inserted paths.

        The base weights are drawn with the rows summed out, through the tables of a Chinese
        restaurant. A row is drawn only for the bigrams in the data, with one share for the rest.
        """
        cdef size_t context, bigram
        cdef int start = 0, label, seated
        cdef double shape, rest, count, first, second
        self.shapes.assign(self.state.n_vertices, 1)
        for bigram in range(self.bigram_labels.size()):
            label, count, seated = self.bigram_labels[bigram], self.counts.bigrams[bigram], 0
            shape = self.label_shrinkage * self.state.base[label]
            while seated < min(count, 1e4):
                first = min(count - seated, 1) * shape / (shape + seated)
                self.shapes[label] += self.state.flip(first)
                seated += 1
        self._draw_shares()
        self.state.base = self.shapes

        for context in range(self.context_ends.size()):
            self.shapes.clear()
            rest = self.label_shrinkage
            for bigram in range(start, self.context_ends[context]):
                shape = self.label_shrinkage * self.state.base[self.bigram_labels[bigram]]
                count = self.counts.bigrams[bigram]
                # In the mean, a label would vouch for itself, so the greedy search leaves one out.
                self.shapes.push_back(shape + max(count - self.state.is_greedy, 0))
                rest -= shape
            if not self.shapes.empty():
                self.shapes.push_back(max(rest, 1e-9))
                self._draw_shares()
            for bigram in range(start, self.context_ends[context]):
                self.state.fresh[bigram] = self.shapes[bigram - start]
            start = self.context_ends[context]

        for context in range(self.state.stops.size()):
            first = self.stop_prior[0] + self.counts.stops[context]
            second = self.stop_prior[1] + self.counts.continuations[context]
            self.state.stops[context] = first / (first + second)
            if not self.state.is_greedy:
                self.state.stops[context] = max(
                    draw_beta(self.state.stream, first, second), LEAST_CHANCE
                )
        return 0

    cdef int _draw_shares(self) except -1 nogil:
        """Replace the shapes by a Dirichlet draw, or by its mean in the greedy search."""
        cdef double total = 0
        cdef size_t k
        for k in range(self.shapes.size()):
            if not self.state.is_greedy:
                self.shapes[k] = exp(max(draw_log_gamma(self.state.stream, self.shapes[k]), -600))
            total += self.shapes[k]
        for k in range(self.shapes.size()):
            self.shapes[k] = max(self.shapes[k] / total, LEAST_CHANCE)
        return 0

    cdef void _move(self, double* value, int kind, int index, Family* family) noexcept nogil:
        """Take one step of the slice sampler, or in the greedy search a few of Newton's method."""
        cdef Target target = Target(kind, index, family)
        cdef double start = value[0], height = self._log_density(&target), low, high, step
        cdef double limit = MAX_LOG_SPREAD
        if kind == DEVIATION or index < NOISE_SPREAD:
            limit = MAX_VALUE
        if self.state.is_greedy:
            for _ in range(4):
                value[0] = start - 0.01
                low = self._log_density(&target)
                value[0] = start + 0.01
                high = self._log_density(&target)
                step = 0.005 * (high - low) / max(2 * height - low - high, 1e-9)
                value[0] = start = max(-limit, min(start + max(-1, min(step, 1)), limit))
                if fabs(step) < 0.02:
                    return
                height = self._log_density(&target)
            return
        height += log_uniform(self.state.stream)
        low = start - SLICE_WIDTH * uniform(self.state.stream)
        high = low + SLICE_WIDTH
        while high - low > 1e-12:
            value[0] = low + (high - low) * uniform(self.state.stream)
            if fabs(value[0]) <= limit and self._log_density(&target) >= height:
                return
            if value[0] < start:
                low = value[0]
            else:
                high = value[0]
        value[0] = start

    cdef double _log_density(self, Target* target) noexcept nogil:
        cdef double* logs = self.state.logs
        cdef int index = target.index
        cdef Family* family = target.family
        cdef double total, squares = 0, held
        if target.kind == DEVIATION:
            return self._of_losses(family, index, index + 1) - family.deviations[index][0] ** 2 / 2
        total = -((logs[index] - self.prior_means[index]) / self.prior_scales[index]) ** 2 / 2
        if target.kind == CENTRED:
            for held in self.held:
                squares += (held - logs[family.common]) ** 2
            squares *= exp(-2 * logs[family.spread])
            return total - squares / 2 - self.held.size() * logs[family.spread]
        if index == REPEATED:
            return total + self.counts.repeats * logs[index] - log1p(exp(logs[index])) * (
                self.counts.repeats + self.counts.non_repeats
            )
        if index == NOISE_SPREAD:
            self._set_factors()
        if index in (NOISE_SPREAD, REPLACED, SWAPPED):
            total += self._of_fates()
        if index in (NOISE_SPREAD, INSERTED):
            total += self._of_insertions()
        if index in (NOISE_SPREAD, SHUFFLED):
            total += self._of_shuffles()
        if index in (NOISE_SPREAD, PATH_INSERTED):
            total += self._of_path_insertions()
        if index in (NOISE_SPREAD, LOST, ENTRY_SPREAD):
            total += self._of_losses(&self.entries, 0, self.entries.deviations.size())
        if index in (NOISE_SPREAD, PATH_LOST, PATH_SPREAD):
            total += self._of_losses(&self.paths, 0, self.paths.deviations.size())
        return total

    cdef void _set_factors(self) noexcept nogil:
        cdef int level
        for level in range(N_LEVELS):
            self.factors[level] = exp(exp(self.state.logs[<int> NOISE_SPREAD]) * level_score(level))

    cdef double _of_fates(self) noexcept nogil:
        cdef double replaced = exp(self.state.logs[<int> REPLACED]), total = 0
        cdef double swapped = exp(self.state.logs[<int> SWAPPED])
        cdef int level
        cdef Tally* tally
        for level in range(N_LEVELS):
            tally = &self.counts.tallies[level]
            total += (
                tally.replaced * log(self.factors[level] * replaced)
                + tally.swapped * log(self.factors[level] * swapped)
                - (tally.kept + tally.replaced + tally.swapped)
                * log1p(self.factors[level] * (replaced + swapped))
            )
        return total

    cdef double _of_insertions(self) noexcept nogil:
        cdef double odds, total = 0
        cdef int level
        cdef Tally* tally
        for level in range(N_LEVELS):
            tally = &self.counts.tallies[level]
            odds = self.factors[level] * exp(self.state.logs[<int> INSERTED])
            total += tally.inserted * log(odds) - (tally.inserted + tally.spaces) * log1p(odds)
        return total

    cdef double _of_shuffles(self) noexcept nogil:
        cdef double odds, total = 0
        cdef int level
        cdef Tally* tally
        for level in range(N_LEVELS):
            tally = &self.counts.tallies[level]
            odds = self.factors[level] * exp(self.state.logs[<int> SHUFFLED])
            total += tally.shuffled * log(odds) - tally.could_shuffle * log1p(odds)
        return total

    cdef double _of_path_insertions(self) noexcept nogil:
        cdef double total = 0
        cdef int size = self.state.mode.size(), level
        cdef Tally* tally
        cdef Level rates
        for level in range(N_LEVELS):
            tally = &self.counts.tallies[level]
            rates.inserted_paths = self.factors[level] * exp(self.state.logs[<int> PATH_INSERTED])
            total += tally.inserted_paths * log_path_insertion(&rates, size, self.state.ordered)
            total += tally.observations * log_no_insertion(&rates, size, self.state.ordered)
        return total

    cdef double _of_losses(self, Family* family, int start, int stop) noexcept nogil:
        cdef double spread = exp(self.state.logs[family.spread]), total = 0, odds, tried, lost
        cdef int k, level
        for k in range(start, stop):
            odds = loss_odds(self.state.logs[family.common], spread, family.deviations[k][0])
            for level in range(N_LEVELS):
                tried = family.losses.tried[k * N_LEVELS + level]
                lost = family.losses.lost[k * N_LEVELS + level]
                if tried > 0:
                    total -= tried * log(1 + self.factors[level] * odds)
                if lost > 0:
                    total += lost * log(self.factors[level] * odds)
        return total
