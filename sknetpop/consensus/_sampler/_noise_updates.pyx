"""Update the noise and the deviations of all groups, given the counts of edits.

The rates and deviations take slice sampling steps, and the weights of fresh labels Gibbs steps. The
greedy search takes Newton steps and posterior means in their place.
"""

cimport cython
from libc.math cimport exp, fabs, log, log1p

from sknetpop._core.runtime cimport log_uniform, spend, uniform
from sknetpop._core.variates cimport draw_beta, draw_log_gamma
from sknetpop.consensus._law._parameters cimport (
    ENTRY_SPREAD, INSERTED, LOST, NOISE_SPREAD, PATH_INSERTED, PATH_LOST, PATH_SPREAD, REPEATED,
    REPLACED, SHUFFLED, SWAPPED, least_chance, level_factor, log_no_insertion, log_path_insertion,
    loss_odds, max_log_parameter, max_log_spread,
)
from sknetpop.consensus._sampler._noise cimport EditCounts, InsertedPathCounts, NoiseCounts

# A slice of this width covers most of a prior, and shrinks to a sharp posterior in a few steps.
cdef double SLICE_WIDTH = 4
# Newton's method takes differences over this distance, and stops after a step of twice that size.
cdef double DIFFERENCE = 0.01
cdef int MAX_NEWTON_STEPS = 4
# Beyond this many customers, a Chinese restaurant opens too few new tables to be worth the time.
cdef double MAX_SEATED = 1e4


@cython.final
cdef class NoiseUpdater:
    def __init__(self, ConsensusWorkspace work not None, data, prior):
        self.work = work
        self.noise = work.noise
        self.prior_means = prior.log_medians
        self.prior_scales = prior.log_scales
        self.label_shrinkage = prior.label_shrinkage
        self.stop_prior = prior.stop_counts
        self.context_ends = data.context_ends
        self.bigram_labels = data.bigram_labels
        self.entries.common = LOST
        self.entries.spread = ENTRY_SPREAD
        self.paths.common = PATH_LOST
        self.paths.spread = PATH_SPREAD

    cdef int update(self, vector[CopyGroup]& groups) except -1 nogil:
        """The counts must be those of an alignment with the present modes."""
        cdef size_t g
        cdef int parameter
        self.entries.parts.clear()
        self.paths.parts.clear()
        for g in range(groups.size()):
            self._collect_parts(&groups[g])
        self._set_level_factors()
        for parameter in range(<int> NOISE_SPREAD + 1):
            self._update(Conditional(NON_CENTRED, parameter, NULL))
        self._set_level_factors()
        self._update_hierarchy(&self.entries)
        self._update_hierarchy(&self.paths)
        self._update_base_weights()
        self._update_bigram_chances()
        self._update_stops()
        self.work.noise_has_changed()
        return spend(
            self.work.meter, 2e3 * self.entries.parts.size() + 100 * self.bigram_labels.size()
        )

    cdef int _collect_parts(self, CopyGroup* group) except -1 nogil:
        cdef size_t j, k, item = 0
        for j in range(group.mode.size()):
            self.paths.parts.push_back(LosablePart(
                &group.mode[j].path_deviation,
                &group.path_losses.tried[j * N_LEVELS],
                &group.path_losses.lost[j * N_LEVELS],
            ))
            for k in range(group.mode[j].deviations.size()):
                self.entries.parts.push_back(LosablePart(
                    &group.mode[j].deviations[k],
                    &group.entry_losses.tried[item],
                    &group.entry_losses.lost[item],
                ))
                item += N_LEVELS
        return 0

    cdef int _update_hierarchy(self, LossHierarchy* hierarchy) except -1 nogil:
        """Update the deviations, and then their spread in both parametrisations.

        With weak data the spread mixes well only if the deviations are held fixed, and with strong
        data only if each part's log odds are. The greedy search leaves the spread alone, since its
        joint maximum with the deviations is no estimate of it.
        """
        cdef const double* log_common = &self.noise.log_parameters[hierarchy.common]
        cdef const double* log_spread = &self.noise.log_parameters[hierarchy.spread]
        cdef int n_parts = hierarchy.parts.size(), k
        for k in range(n_parts):
            self._update(Conditional(DEVIATION, k, hierarchy))
        if self.work.is_greedy:
            return 0
        self._update(Conditional(NON_CENTRED, hierarchy.spread, NULL))

        self.held_log_odds.resize(n_parts)
        for k in range(n_parts):
            self.held_log_odds[k] = (
                log_common[0] + exp(log_spread[0]) * hierarchy.parts[k].deviation[0]
            )
        self._update(Conditional(CENTRED, hierarchy.common, hierarchy))
        self._update(Conditional(CENTRED, hierarchy.spread, hierarchy))
        for k in range(n_parts):
            hierarchy.parts[k].deviation[0] = (
                (self.held_log_odds[k] - log_common[0]) / exp(log_spread[0])
            )
        return 0

    cdef int _update_base_weights(self) except -1 nogil:
        """Draw the base weights of the hierarchical Dirichlet law, with its rows summed out.

        The fresh labels of a bigram are the customers of a Chinese restaurant, and each table that
        they open counts once for the label's base weight.
        """
        cdef size_t bigram
        cdef int label, n_seated
        cdef double count, shape, new_table
        self.shapes.assign(self.noise.n_vertices, 1)
        for bigram in range(self.bigram_labels.size()):
            label = self.bigram_labels[bigram]
            count = self.noise.counts.bigrams[bigram]
            shape = self.label_shrinkage * self.noise.base[label]
            n_seated = 0
            while n_seated < min(count, MAX_SEATED):
                # With weights, the last customer can be a fraction of one.
                new_table = min(count - n_seated, 1) * shape / (shape + n_seated)
                self.shapes[label] += self.work.draw_indicator(new_table)
                n_seated += 1
        self._draw_dirichlet()
        self.noise.base = self.shapes
        return 0

    cdef int _update_bigram_chances(self) except -1 nogil:
        """Draw each context's row, with one share for all labels that never follow it."""
        cdef int start = 0, end, bigram
        cdef double shape, other_shapes, count
        for end in self.context_ends:
            if end == start:
                continue
            self.shapes.clear()
            other_shapes = self.label_shrinkage
            for bigram in range(start, end):
                shape = self.label_shrinkage * self.noise.base[self.bigram_labels[bigram]]
                count = self.noise.counts.bigrams[bigram]
                if self.work.is_greedy:
                    # The greedy search uses posterior means. Subtract one from each count, so that
                    # an entry does not raise the probability of its own label.
                    count = max(count - 1, 0)
                self.shapes.push_back(shape + count)
                other_shapes -= shape
            self.shapes.push_back(max(other_shapes, 1e-9))
            self._draw_dirichlet()
            for bigram in range(start, end):
                self.noise.bigram_chances[bigram] = self.shapes[bigram - start]
            start = end
        return 0

    cdef int _update_stops(self) except -1 nogil:
        cdef size_t context
        cdef double ends, goes_on, chance
        for context in range(self.noise.stops.size()):
            ends = self.stop_prior[0] + self.noise.counts.stops[context]
            goes_on = self.stop_prior[1] + self.noise.counts.continuations[context]
            if self.work.is_greedy:
                chance = ends / (ends + goes_on)
            else:
                chance = max(draw_beta(self.work.stream, ends, goes_on), least_chance)
            self.noise.stops[context] = chance
        return 0

    cdef int _draw_dirichlet(self) except -1 nogil:
        """Replace the shapes by a Dirichlet draw, or by its mean in the greedy search."""
        cdef double total = 0
        cdef size_t k
        for k in range(self.shapes.size()):
            if not self.work.is_greedy:
                self.shapes[k] = exp(max(draw_log_gamma(self.work.stream, self.shapes[k]), -600))
            total += self.shapes[k]
        for k in range(self.shapes.size()):
            self.shapes[k] = max(self.shapes[k] / total, least_chance)
        return 0

    cdef void _update(self, Conditional conditional) noexcept nogil:
        cdef double limit = max_log_parameter
        cdef double* value
        if conditional.kind == DEVIATION:
            value = conditional.hierarchy.parts[conditional.index].deviation
        else:
            value = &self.noise.log_parameters[conditional.index]
            if conditional.index >= NOISE_SPREAD:
                limit = max_log_spread
        if self.work.is_greedy:
            self._newton_steps(value, limit, &conditional)
        else:
            self._slice_step(value, limit, &conditional)

    cdef void _slice_step(self, double* value, double limit, Conditional* law) noexcept nogil:
        """Draw from an interval of fixed width, which shrinks until a value lies in the slice."""
        cdef double start = value[0]
        cdef double height = self._log_density(law) + log_uniform(self.work.stream)
        cdef double low = start - SLICE_WIDTH * uniform(self.work.stream)
        cdef double high = low + SLICE_WIDTH
        while high - low > 1e-12:
            value[0] = low + (high - low) * uniform(self.work.stream)
            if fabs(value[0]) <= limit and self._log_density(law) >= height:
                return
            if value[0] < start:
                low = value[0]
            else:
                high = value[0]
        value[0] = start

    cdef void _newton_steps(self, double* value, double limit, Conditional* law) noexcept nogil:
        """Climb by Newton's method on finite differences, in steps of at most 1."""
        cdef double start, middle, left, right, step
        for _ in range(MAX_NEWTON_STEPS):
            start = value[0]
            middle = self._log_density(law)
            value[0] = start - DIFFERENCE
            left = self._log_density(law)
            value[0] = start + DIFFERENCE
            right = self._log_density(law)
            step = DIFFERENCE / 2 * (right - left) / max(2 * middle - left - right, 1e-9)
            value[0] = max(-limit, min(start + max(-1, min(step, 1)), limit))
            if fabs(step) < 2 * DIFFERENCE:
                return

    cdef double _log_density(self, Conditional* law) noexcept nogil:
        """Return the terms of the log posterior that depend on one value."""
        cdef const double* log_parameters = self.noise.log_parameters
        cdef NoiseCounts* counts = &self.noise.counts
        cdef LossHierarchy* hierarchy = law.hierarchy
        cdef int index = law.index
        cdef double total, deviation, log_odds, squares = 0
        if law.kind == DEVIATION:
            deviation = hierarchy.parts[index].deviation[0]
            return self._log_losses(hierarchy, index, index + 1) - deviation ** 2 / 2

        deviation = (log_parameters[index] - self.prior_means[index]) / self.prior_scales[index]
        total = -deviation ** 2 / 2
        if law.kind == CENTRED:
            for log_odds in self.held_log_odds:
                squares += (log_odds - log_parameters[hierarchy.common]) ** 2
            squares *= exp(-2 * log_parameters[hierarchy.spread])
            return (
                total - squares / 2 - self.held_log_odds.size() * log_parameters[hierarchy.spread]
            )
        if index == REPEATED:
            log_odds = log_parameters[index]
            return (
                total + counts.repeats * log_odds
                - log1p(exp(log_odds)) * (counts.repeats + counts.non_repeats)
            )
        if index == NOISE_SPREAD:
            self._set_level_factors()
        if index in (NOISE_SPREAD, REPLACED, SWAPPED):
            total += self._log_fates()
        if index in (NOISE_SPREAD, INSERTED):
            total += self._log_insertions()
        if index in (NOISE_SPREAD, SHUFFLED):
            total += self._log_shuffles()
        if index in (NOISE_SPREAD, PATH_INSERTED):
            total += self._log_path_insertions()
        if index in (NOISE_SPREAD, LOST, ENTRY_SPREAD):
            total += self._log_losses(&self.entries, 0, self.entries.parts.size())
        if index in (NOISE_SPREAD, PATH_LOST, PATH_SPREAD):
            total += self._log_losses(&self.paths, 0, self.paths.parts.size())
        return total

    cdef void _set_level_factors(self) noexcept nogil:
        cdef int level
        for level in range(N_LEVELS):
            self.level_factors[level] = level_factor(self.noise.log_parameters, level)

    # Each of the following methods returns the log likelihood of one kind of count.

    cdef double _log_fates(self) noexcept nogil:
        cdef double replaced = exp(self.noise.log_parameters[<int> REPLACED])
        cdef double swapped = exp(self.noise.log_parameters[<int> SWAPPED])
        cdef double total = 0, factor
        cdef EditCounts* edits
        cdef int level
        for level in range(N_LEVELS):
            edits = &self.noise.counts.edits[level]
            factor = self.level_factors[level]
            total += (
                edits.replaced * log(factor * replaced) + edits.swapped * log(factor * swapped)
                - (edits.kept + edits.replaced + edits.swapped)
                * log1p(factor * (replaced + swapped))
            )
        return total

    cdef double _log_insertions(self) noexcept nogil:
        cdef double odds, total = 0
        cdef EditCounts* edits
        cdef int level
        for level in range(N_LEVELS):
            edits = &self.noise.counts.edits[level]
            odds = self.level_factors[level] * exp(self.noise.log_parameters[<int> INSERTED])
            total += edits.inserted * log(odds) - (edits.inserted + edits.spaces) * log1p(odds)
        return total

    cdef double _log_shuffles(self) noexcept nogil:
        cdef double odds, total = 0
        cdef EditCounts* edits
        cdef int level
        for level in range(N_LEVELS):
            edits = &self.noise.counts.edits[level]
            odds = self.level_factors[level] * exp(self.noise.log_parameters[<int> SHUFFLED])
            total += edits.shuffled * log(odds) - edits.could_shuffle * log1p(odds)
        return total

    cdef double _log_path_insertions(self) noexcept nogil:
        cdef double common_mean = exp(self.noise.log_parameters[<int> PATH_INSERTED])
        cdef double mean, total = 0
        cdef bint ordered = self.noise.ordered
        cdef InsertedPathCounts counts
        cdef int level, size
        for counts in self.noise.counts.by_mode_size:
            size = counts.n_mode_paths
            for level in range(N_LEVELS):
                mean = self.level_factors[level] * common_mean
                total += counts.inserted_paths[level] * log_path_insertion(mean, size, ordered)
                total += counts.observations[level] * log_no_insertion(mean, size, ordered)
        return total

    cdef double _log_losses(self, LossHierarchy* hierarchy, int start, int stop) noexcept nogil:
        cdef double log_common = self.noise.log_parameters[hierarchy.common]
        cdef double spread = exp(self.noise.log_parameters[hierarchy.spread])
        cdef double total = 0, odds
        cdef LosablePart* part
        cdef int k, level
        for k in range(start, stop):
            part = &hierarchy.parts[k]
            odds = loss_odds(log_common, spread, part.deviation[0])
            for level in range(N_LEVELS):
                if part.tried[level] > 0:
                    total -= part.tried[level] * log(1 + self.level_factors[level] * odds)
                if part.lost[level] > 0:
                    total += part.lost[level] * log(self.level_factors[level] * odds)
        return total
