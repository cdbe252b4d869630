"""The posterior of the mode, with gamma integrated out.

The *score* of a mode m is the log of its unnormalised posterior probability,

    -prior_precision * d(m, prior mode) + log integral of prior(gamma) exp(-gamma D) / Z(m, gamma)^n

for n observations at a total distance D from m. Most proposed modes are poor, so a mode is judged
in three stages of rising cost, and the results are cached.

1. The *screen* compares two modes on subsamples of the data.
2. The *rough score* uses all the data. It replaces Z by the total of the envelope, an upper bound
   with a closed form, and the integral by Laplace's approximation.
3. The *precise score* uses an estimate of Z, and quadrature. The estimate is refined only for
   *close calls*, which are comparisons that its error could reverse.
"""

cimport cython
from cython.operator cimport dereference, preincrement
from libc.math cimport fabs, hypot

from sknetpop._core.flat cimport (
    arrange, log_orderings, n_entries, n_paths, sort_order, vertex_t, write_key,
)
from sknetpop._core.runtime cimport spend
from sknetpop.distances._api cimport UNCLEAR
from sknetpop.distributions._api cimport Envelope, error_at, is_resolved, nearest_anchor
from sknetpop.spherical._collapsed._latent_gaps cimport GappedObservation
from sknetpop.spherical._shared._prior_density cimport GammaPrior

from sknetpop.distances._api import make_screen

cdef enum:
    # An integral needs log Z at about this many gammas, which the choice of a method allows for.
    NODES_PER_INTEGRAL = 25
    # An estimate of log Z holds only near its gamma, its anchor, and can move the peak away from
    # there. One precise score follows the peak with at most this many new anchors.
    MAX_NEW_ANCHORS = 6
    # The ``curve_version`` of a candidate whose precise score is out of date.
    STALE = -1

    # The caches are trimmed whenever they have grown by this much.
    MAX_NEW_BYTES = 24_000_000
    # Rough sizes of what a candidate and a curve hold on the heap, beyond their mode and key.
    CANDIDATE_HEAP_BYTES = 250
    CURVE_HEAP_BYTES = 1000
    # The work of finding a mode in the cache, apart from its key, in the meter's units.
    LOOK_UP_WORK = 200

# The tolerance of the quadrature behind a precise score. See ``GammaIntegrator.integrate``.
cdef double QUADRATURE_TOLERANCE = 0.3
# After this much work on importance sampling at one gamma, log Z may be found by annealing.
cdef double PARTITION_PATIENCE = 1e8
# Each refinement multiplies the work behind an estimate of log Z by this factor.
cdef double REFINEMENT_GROWTH = 2
# Draws begin to resemble their mode at a gamma of 1 + log V. Until the warm-up has tuned it, the
# seed gamma is this share of that.
cdef double FIRST_SEED_GAMMA_SHARE = 0.8
# An estimate of log Z with a larger standard error rests on a handful of draws. It is then far
# too low more often than not, and the truth can lie anywhere up to the envelope's total.
cdef double UNRELIABLE_ERROR = 0.6
# Even if the envelope is tight, a mode this far behind on rough scores gets a precise score.
cdef double MIN_SLACK = 6


cdef inline double envelope_doubt(Candidate* candidate) noexcept nogil:
    """Return half of the difference between the precise score and the rough one."""
    return fabs(candidate.score - candidate.rough_score) / 2


cdef inline void shift_score(Candidate* candidate, double shift) noexcept nogil:
    candidate.log_prior += shift
    candidate.rough_score += shift


@cython.final
cdef class ModePosterior:
    """Score and compare modes.

    ``data`` holds the distinct observations, counted in ``weights``, and then the prior's mode.
    If there are ``gaps``, ``data`` holds provisional labels in them, for the search and the screen.

    A pointer to a candidate stays valid until ``trim_caches``, and beyond if it is pinned.
    """

    def __init__(
        self,
        SampleSpace space not None,
        Stream stream not None,
        Corpus data not None,
        weights,
        double prior_precision,
        GammaPrior prior not None,
        LatentGaps gaps=None,
    ):
        if not 0 < len(weights) == len(data) - 1:
            raise ValueError("Each observation needs a weight.")
        self.space = space
        self.stream = stream
        self.data = data
        self.weights = weights
        self.n_observations = sum(weights)
        self.prior_precision = prior_precision
        self.gaps = gaps
        self.seed_gamma = FIRST_SEED_GAMMA_SHARE * (1 + space.log_vertices)
        self.epoch = 1  # A new candidate has the epoch 0, and so counts as not scored.
        self.population = SampleDistances(data, space.ordered, space.path_distance, space.meter)
        self.screen = make_screen(data, weights, space.ordered, space.path_distance, space.meter)
        cdef int n_nodes = 1 if prior.is_fixed else NODES_PER_INTEGRAL
        self.partition = CurveRefiner(Envelope(space, stream), n_nodes, PARTITION_PATIENCE)
        self.integrator = GammaIntegrator(self.partition, prior, self.n_observations)

    def reweight(self, weights):
        """Change the weights, and keep the distances and constants. Chains must be made anew."""
        cdef unordered_map[string, Candidate].iterator item = self.candidates.begin()
        cdef Candidate* candidate
        if len(weights) != <Py_ssize_t> self.weights.size():
            raise ValueError("Each observation needs a weight.")
        self.weights = weights
        self.n_observations = sum(weights)
        self.integrator.n_observations = self.n_observations
        self.forget_scores()
        if self.screen is not None:
            self.screen.reweight(self.weights)
        while item != self.candidates.end():
            candidate = &dereference(item).second
            candidate.pinned = False
            candidate.n_visits = 0
            candidate.shared = NULL
            preincrement(item)

    def forget_scores(self):
        """Call this after changing the seeds or ``seed_gamma``. Chains must be made anew."""
        self.epoch += 1
        # A caller that does this once, as a mixture does, will need the same distances again.
        self.keeps_distances = True

    # The cache of candidates

    cdef Candidate* look_up(self, Paths& mode) except NULL nogil:
        """Return the candidate for ``mode``, which may have no score yet."""
        cdef Paths* canonical = &mode
        if not self.space.ordered:
            sort_order(mode, self.order)
            arrange(mode, self.order, self.sorted_mode)
            canonical = &self.sorted_mode
        write_key(canonical[0], self.key)
        spend(self.space.meter, LOOK_UP_WORK + 2 * self.key.size())
        cdef Candidate* candidate = &self.candidates[self.key]
        if n_paths(candidate.mode) == 0:  # The map has just created it.
            self.n_new_bytes += sizeof(Candidate) + 2 * self.key.size() + CANDIDATE_HEAP_BYTES
            candidate.mode = canonical[0]
            if not self.space.ordered:
                candidate.log_orderings = log_orderings(candidate.mode, self.order)
        return candidate

    cdef Candidate* look_up_scored(self, Paths& mode, Candidate* near) except NULL nogil:
        """Return the candidate for ``mode`` with a rough score. See ``score_roughly``."""
        cdef Candidate* candidate = self.look_up(mode)
        self.score_roughly(candidate, near)
        return candidate

    cdef int trim_caches(self, Candidate* current) except -1 nogil:
        """If the caches have grown large, keep only ``current`` and the pinned candidates."""
        cdef unordered_map[string, Candidate].iterator item = self.candidates.begin()
        cdef unordered_map[string, SharedCurve].iterator shared = self.curves.begin()
        cdef Candidate* candidate
        if self.n_new_bytes < <size_t> MAX_NEW_BYTES:
            return 0
        self.n_new_bytes = 0
        while item != self.candidates.end():
            candidate = &dereference(item).second
            if not candidate.pinned and candidate != current:
                item = self.candidates.erase(item)
                continue
            if candidate.shared != NULL:
                candidate.shared.in_use = True
            preincrement(item)
        while shared != self.curves.end():
            if dereference(shared).second.in_use:
                dereference(shared).second.in_use = False
                preincrement(shared)
            else:
                shared = self.curves.erase(shared)
        return 0

    # Stage 1: the screen

    cdef int screen_scores(
        self, Candidate* new, Candidate* old, double gamma, double margin
    ) except -2 nogil:
        """Tell from subsamples whether the rough scores at ``gamma`` differ by over ``margin``.

        The result is the screen's verdict, where CLEARLY_FURTHER means that ``new`` is worse.
        """
        cdef ScreenThreshold question
        if self.screen is None or new == old:
            return UNCLEAR
        # The screen compares mean distances, so each term of the score is divided by gamma * n.
        cdef double scale = gamma * self.n_observations
        question.offset = (self._log_envelope(new, gamma) - self._log_envelope(old, gamma)) / gamma
        question.margin = margin / scale
        question.leeway = self.prior_precision / scale
        return self._ask_screen(new, old, question)

    cdef int screen_distances(self, Candidate* new, Candidate* old) except -2 nogil:
        """Tell from subsamples whether ``new`` is clearly further from the data, or nearer."""
        if self.screen is None or new == old:
            return UNCLEAR
        return self._ask_screen(new, old, ScreenThreshold(0, 0, 0))

    cdef int _ask_screen(
        self, Candidate* new, Candidate* old, ScreenThreshold question
    ) except -2 nogil:
        if self.gaps is not None:
            # The screen sees provisional labels, which can mislead it by about their share.
            question.leeway += self.gaps.share
        return self.screen.judge(
            new.mode, new.subsample_distances, old.mode, old.subsample_distances, question
        )

    cdef double _log_envelope(self, Candidate* candidate, double gamma) except? -1 nogil:
        if candidate.screen_gamma != gamma:
            self.envelope_curve.mode = candidate.mode
            candidate.screen_log_envelope = self.partition.value(&self.envelope_curve, gamma)
            candidate.screen_gamma = gamma
        return candidate.screen_log_envelope

    # Stage 2: rough scores

    cdef bint has_rough_score(self, Candidate* candidate) noexcept nogil:
        return candidate.epoch == self.epoch

    cdef int score_roughly(self, Candidate* candidate, Candidate* near) except -1 nogil:
        """Set ``rough_score``. The search for gamma starts at the peak of ``near``, if not NULL."""
        cdef vector[int]* distances = &candidate.distances
        cdef size_t i
        if self.has_rough_score(candidate):
            return 0
        if distances.empty():
            self.population.measure(candidate.mode)
            distances = &self.population.distances
            if self.keeps_distances:
                candidate.distances = self.population.distances
                self.n_new_bytes += sizeof(int) * distances.size()

        candidate.total_distance = 0
        for i in range(self.weights.size()):
            candidate.total_distance += self.weights[i] * distances[0][i]
        # The last distance is that to the prior's mode.
        candidate.log_prior = -self.prior_precision * distances.back()
        if self.gaps is not None:
            self._add_gap_terms(candidate, distances[0])

        if near == NULL:
            candidate.peak = self.integrator.first_guess()
        else:
            candidate.peak = near.peak
        self.envelope_curve.mode = candidate.mode
        self.integrator.set_mode(&self.envelope_curve, candidate.total_distance)
        candidate.rough_score = candidate.log_prior + self.integrator.approximate(&candidate.peak)
        candidate.epoch = self.epoch
        candidate.curve_version = STALE
        return 0

    cdef double likeliest_gamma(self, Candidate* candidate) noexcept nogil:
        """Return gamma at the peak, rounded to its step so that close modes share their tables."""
        cdef GammaPeak peak = candidate.peak
        return self.integrator.gamma_at((peak.index + peak.step // 2) // peak.step * peak.step)

    # Stage 3: precise scores

    cdef int score_precisely(self, Candidate* candidate) except -1 nogil:
        """Bring ``score`` and its error up to date, with log Z estimated at the peak of gamma."""
        cdef int n_rounds = 0
        cdef double error
        if candidate.shared == NULL:
            candidate.shared = self._look_up_curve(candidate.mode)
            candidate.curve_version = STALE
        cdef PartitionCurve* curve = &candidate.shared.curve
        cdef double gamma = self.integrator.gamma_at(candidate.peak.index)
        if curve.version == 0:  # The curve has no estimate yet.
            self.refine(candidate, gamma)

        # Each refinement raises the version of the curve, and so causes another round.
        while candidate.curve_version != curve.version:
            candidate.curve_version = curve.version
            self.integrator.set_mode(curve, candidate.total_distance)
            candidate.score = candidate.log_prior
            candidate.score += self.integrator.integrate(&candidate.peak, QUADRATURE_TOLERANCE)
            gamma = self.integrator.gamma_at(candidate.peak.index)
            n_rounds += 1
            if not curve.is_exact and n_rounds <= MAX_NEW_ANCHORS:
                if nearest_anchor(curve, gamma) == NULL:
                    self.refine(candidate, gamma)
            error = error_at(curve, gamma)
            candidate.score_error = self.n_observations * error
            if error > UNRELIABLE_ERROR and not is_resolved(curve, gamma):
                candidate.score_error = max(candidate.score_error, envelope_doubt(candidate))
        return 0

    cdef int refine(self, Candidate* candidate, double gamma) except -1 nogil:
        """Improve log Z near ``gamma`` for a candidate with a curve, and charge the allowance."""
        cdef double started = self.space.meter.spent
        cdef PartitionCurve* curve = &candidate.shared.curve
        self.partition.refine(curve, gamma, REFINEMENT_GROWTH)
        self.allowance -= self.space.meter.spent - started
        if curve.is_exact:  # It then holds the table of the exact recursion.
            self.n_new_bytes += (
                sizeof(int) * curve.recursion.overlap.size() * curve.recursion.classes.size()
            )
        return 0

    cdef double slack(self, Candidate* candidate) except -1 nogil:
        """Guess by how much rough scores can misjudge the difference to a neighbouring mode."""
        self.score_precisely(candidate)
        return MIN_SLACK + min(envelope_doubt(candidate), self.n_observations)

    cdef int score_exceeds(
        self, Candidate* new, Candidate* old, double threshold, double tolerance
    ) except -1 nogil:
        """Tell whether the score of ``new`` minus that of ``old`` is above ``threshold``.

        The normalising constants are refined until the answer is clear, or the standard error of
        the difference is within ``tolerance``, or the allowance is spent.
        """
        cdef double margin, error
        cdef Candidate* noisier
        while True:
            self.score_precisely(new)
            self.score_precisely(old)
            margin = new.score - old.score - threshold
            error = hypot(new.score_error, old.score_error)
            # The errors of two modes that share a curve cancel.
            if new.shared == old.shared:
                return margin > 0
            if error <= tolerance or fabs(margin) > <double> CLEAR_ERRORS * error:
                return margin > 0
            if self.allowance <= 0:
                break
            noisier = new if new.score_error > old.score_error else old
            self.work_on_close_calls -= self.space.meter.spent
            self.refine(noisier, self.integrator.gamma_at(noisier.peak.index))
            self.work_on_close_calls += self.space.meter.spent

        # The call is still close, and no work is left. The rough scores are biased but free of
        # noise, so shrink the margin towards theirs, the more the larger its error is.
        cdef double rough_margin = new.rough_score - old.rough_score - threshold
        cdef double trust = 1
        if error > 1:
            trust = 1 / (1 + (2 * error / self.slack(old)) ** 2)
        if trust > 0:
            return rough_margin + (margin - rough_margin) * trust > 0
        return rough_margin > 0

    cdef SharedCurve* _look_up_curve(self, Paths& mode) except NULL nogil:
        """Return the curve of ``mode``, whose key numbers the vertices in order of first use."""
        cdef unordered_map[vertex_t, vertex_t] numbers
        cdef Paths renamed = mode
        cdef vertex_t next_number
        cdef int k
        for k in range(n_entries(mode)):
            next_number = <vertex_t> numbers.size()
            if not numbers.count(mode.entries[k]):
                numbers[mode.entries[k]] = next_number
            renamed.entries[k] = numbers[mode.entries[k]]
        write_key(renamed, self.key)
        cdef SharedCurve* shared = &self.curves[self.key]
        if n_paths(shared.curve.mode) == 0:  # The map has just created it.
            shared.curve.mode = renamed
            self.n_new_bytes += sizeof(SharedCurve) + 2 * self.key.size() + CURVE_HEAP_BYTES
        return shared

    # Gaps in the data

    cdef int _add_gap_terms(self, Candidate* candidate, vector[int]& provisional) except -1 nogil:
        """Replace the ``provisional`` distances by those of the candidate's own fillings.

        The log factors of the fillings do not depend on gamma, so they join its log prior.
        """
        cdef GappedObservation* observation
        cdef double weight
        cdef int k
        self.gaps.load(candidate.mode, self.seed_gamma)
        candidate.log_prior += self.score_shift
        for k in range(<int> self.gaps.observations.size()):
            weight = self.weights[self.gaps.observations[k].row]
            if weight > 0:
                observation = self.gaps.fill(k)
                candidate.total_distance += weight * (
                    observation.distance - provisional[observation.row]
                )
                candidate.log_prior += weight * observation.log_factor
        return 0

    cdef int redraw_gaps(
        self, Candidate* current, double gamma, Candidate* reference
    ) except -1 nogil:
        """Update all seeds given the current mode and gamma, and start a new epoch.

        New seeds shift all scores by about the same amount. That is undone by holding the score of
        ``reference`` fixed, so that the tuning can compare scores from different epochs.
        """
        cdef double score_before = reference.rough_score
        cdef int k
        self.gaps.load(current.mode, self.seed_gamma)
        for k in range(<int> self.gaps.observations.size()):
            self.gaps.redraw(k, gamma)
        self.epoch += 1
        self.score_roughly(current, current)
        self.score_roughly(reference, reference)

        cdef double shift = score_before - reference.rough_score
        self.score_shift += shift
        shift_score(current, shift)
        if reference != current:
            shift_score(reference, shift)
        return 0

    cdef int estimate_bias(self, Candidate* candidate) except -1 nogil:
        """Set ``bias``, by which the present seeds flatter the candidate. It is 0 without gaps."""
        cdef double weight
        cdef int k
        candidate.bias = 0
        if self.gaps is None:
            return 0
        self.gaps.load(candidate.mode, self.seed_gamma)
        for k in range(<int> self.gaps.observations.size()):
            weight = self.weights[self.gaps.observations[k].row]
            candidate.bias += weight * self.gaps.estimate_bias(k, self.likeliest_gamma(candidate))
        return 0
