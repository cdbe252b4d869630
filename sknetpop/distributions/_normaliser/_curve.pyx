"""log Z of a mode as a function of gamma, refined until it is as precise as its user needs.

A *curve* is exact if the recursion in ``_exact.pyx`` was affordable. Otherwise it is estimated at
a few values of gamma, its *anchors*. An anchor holds log(Z / the envelope's total) with three
derivatives, from importance sampling. The envelope's total is known at every gamma, so a Taylor
series of this ratio gives log Z nearby. Several anchors are averaged by their precisions.

Each refinement first tries the recursion, with a budget in proportion to the work done so far. If
that fails, it adds draws from the envelope. If nearly all of those have the weight 0, it turns to
annealed importance sampling.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.string cimport memset

from sknetpop._core.flat cimport same_observation
from sknetpop._core.runtime cimport Stream
from sknetpop.distributions._normaliser._annealing cimport AnnealingResult
from sknetpop.distributions._normaliser._exact cimport build_recursion, exact_log_partition

cdef enum:
    # A new anchor starts with this many draws, which are enough to find its reach.
    FIRST_DRAWS = 128
    # With fewer effective draws than this, neither an estimate nor its error can be trusted.
    MIN_EFFECTIVE_DRAWS = 25
    # The recursion is tried again only with this many times the last budget, so that the failed
    # attempts together cost little more than the last one.
    EXACT_BUDGET_GROWTH = 4

# The budgets for the recursion run from under a millisecond to about two seconds.
cdef double FIRST_EXACT_BUDGET = 4e5
cdef double MAX_EXACT_BUDGET = 2e9
# An anchor serves a gamma within this many reaches, where its variance is under a tenth larger.
cdef double NEARBY_REACHES = 0.3
# A smaller spread of the distance counts as this one. That limits the reach, because distances
# too rare to have been drawn can matter at another gamma.
cdef double MIN_DISTANCE_SD = 1.5
# The standard error given to an anchor whose draws all have the weight 0.
cdef double ERROR_WITHOUT_HITS = 2
# Annealing runs can all agree, and an error of 0 would give an infinite precision.
cdef double MIN_ANNEALING_ERROR = 1e-6
# The step of the finite difference for the envelope's slope, as a share of gamma.
cdef double RELATIVE_GAMMA_STEP = 1e-4

# On the way to a tolerance, a refinement multiplies the effort by a factor in this range. It aims
# for a margin more than the current error calls for, since that error is itself an estimate.
cdef double MIN_GROWTH = 1.25
cdef double MAX_GROWTH = 4.0
cdef double GROWTH_MARGIN = 1.1
# Annealing starts afresh each time, so it is repeated only with this many times the work or more.
cdef double MIN_ANNEALING_GROWTH = 1.5


cdef inline double effective_draws(Anchor* anchor) noexcept nogil:
    """Return the effective sample size of the importance weights."""
    if anchor.sum_squared_weights == 0:
        return 0
    return anchor.model_sums[0] * anchor.model_sums[0] / anchor.sum_squared_weights


cdef inline double reaches_away(Anchor* anchor, double gamma) noexcept nogil:
    """Return the distance from the anchor to ``gamma``, in units of the anchor's reach."""
    return fabs(gamma - anchor.gamma) / anchor.reach


cdef inline bint concentrates_on_mode(Anchor* anchor, double gamma) noexcept nogil:
    """Tell whether the mode has over 1 / e of the anchor's envelope, and more at ``gamma``."""
    return gamma > anchor.gamma and anchor.log_envelope < 1


cdef inline double log_precision(Anchor* anchor, double gamma) noexcept nogil:
    """Return minus the log of the variance of the anchor's estimate at ``gamma``.

    Reweighting draws to another gamma multiplies their variance by about exp(reaches ** 2).
    Towards a larger gamma, the factor is also at most Z.
    """
    cdef double log_inflation = reaches_away(anchor, gamma) ** 2
    if concentrates_on_mode(anchor, gamma):
        log_inflation = min(log_inflation, anchor.log_envelope)
    return -2 * log(anchor.error) - log_inflation


cdef double log_ratio_at(Anchor* anchor, double gamma) noexcept nogil:
    """Extrapolate log(Z / the envelope's total) from the anchor to ``gamma``.

    It follows the Taylor series within the anchor's reach, and the tangent of the series beyond.
    """
    cdef double* terms = anchor.log_ratio
    cdef double shift = gamma - anchor.gamma
    cdef double near = max(-anchor.reach, min(shift, anchor.reach))
    cdef double value = terms[0] + near * (terms[1] + near * (terms[2] / 2 + near * terms[3] / 6))
    cdef double slope
    if concentrates_on_mode(anchor, gamma):
        # The envelope's excess over Z lies at distances of 1 or more, so it decays exponentially.
        value *= exp(near - shift)
    else:
        slope = terms[1] + near * (terms[2] + near * terms[3] / 2)
        value += (shift - near) * slope
    # The true value is at most 0, so extrapolation must not raise an estimate above that.
    return min(value, max(0.0, terms[0]))


cdef void find_cumulants(double* sums, double* cumulants) noexcept nogil:
    """Set the cumulants 1 to 3, from the sums of the powers 0 to 3."""
    cdef double mean = sums[1] / sums[0]
    cdef double mean_square = sums[2] / sums[0]
    cumulants[1] = mean
    cumulants[2] = max(0.0, mean_square - mean * mean)
    cumulants[3] = sums[3] / sums[0] - 3 * mean * mean_square + 2 * mean * mean * mean


cdef void summarise_draws(Anchor* anchor) noexcept nogil:
    """Set the anchor's log ratio with its derivatives, its error and its reach, from its sums.

    The derivatives of the log of a total are the cumulants of the distance, with alternating signs.
    Estimating the envelope's from the same draws as the model's cancels most of their noise.
    """
    cdef double envelope_cumulants[4]
    cdef double model_cumulants[4]
    cdef double n_draws = anchor.envelope_sums[0]
    cdef double total_weight = anchor.model_sums[0]
    cdef double n_effective = effective_draws(anchor)
    cdef double variance
    cdef int k
    find_cumulants(anchor.envelope_sums, envelope_cumulants)
    anchor.reach = 1 / max(MIN_DISTANCE_SD, sqrt(envelope_cumulants[2]))
    for k in range(1, 4):
        anchor.log_ratio[k] = 0
    if n_effective == 0:
        # Guess as if half a draw had been accepted.
        anchor.log_ratio[0] = -log(2 * n_draws)
        anchor.error = ERROR_WITHOUT_HITS
        return

    anchor.log_ratio[0] = log(total_weight / n_draws)
    variance = max(0.0, 1 / n_effective - 1 / n_draws)
    # Allow for rare weights, large or zero, that the draws have not met.
    variance += 2 * (anchor.max_weight / total_weight) ** 2
    anchor.error = sqrt(variance)
    if n_effective >= MIN_EFFECTIVE_DRAWS:
        find_cumulants(anchor.model_sums, model_cumulants)
        anchor.log_ratio[1] = envelope_cumulants[1] - model_cumulants[1]
        anchor.log_ratio[2] = model_cumulants[2] - envelope_cumulants[2]
        anchor.log_ratio[3] = envelope_cumulants[3] - model_cumulants[3]


cdef Anchor* nearest_anchor(PartitionCurve* curve, double gamma) noexcept nogil:
    """Return the anchor that is closest to ``gamma``, or NULL if none is nearby."""
    cdef Anchor* nearest = NULL
    cdef double least = NEARBY_REACHES
    cdef size_t a
    for a in range(curve.anchors.size()):
        if reaches_away(&curve.anchors[a], gamma) <= least:
            nearest = &curve.anchors[a]
            least = reaches_away(nearest, gamma)
    return nearest


cdef double error_at(PartitionCurve* curve, double gamma) noexcept nogil:
    """Return the standard error of ``CurveRefiner.value``."""
    cdef double precision = 0
    cdef size_t a
    if curve.is_exact:
        return 0
    for a in range(curve.anchors.size()):
        precision += exp(log_precision(&curve.anchors[a], gamma))
    return 1 / sqrt(precision) if precision > 0 else INFINITY


cdef bint is_resolved(PartitionCurve* curve, double gamma) noexcept nogil:
    """Tell whether the value at ``gamma`` and its error rest on enough draws to be trusted."""
    cdef Anchor* anchor
    if curve.is_exact:
        return True
    anchor = nearest_anchor(curve, gamma)
    if anchor == NULL:
        return False
    return anchor.is_annealed or effective_draws(anchor) >= MIN_EFFECTIVE_DRAWS


@cython.final
cdef class CurveRefiner:
    """Evaluates and refines the curves of any number of modes in one space.

    ``n_uses`` is how often an exact curve is expected to be evaluated, which counts towards its
    cost. ``patience`` is the work to spend on importance sampling at one anchor before turning to
    annealing. A patience of 0 forces annealing.
    """

    def __init__(self, Envelope envelope not None, int n_uses, double patience):
        self.space = envelope.space
        self.envelope = envelope
        self.annealer = PartitionAnnealer(envelope)
        self.n_uses = n_uses
        self.patience = patience

    cdef int try_exact(self, PartitionCurve* curve, double budget) except -1 nogil:
        """Try to build the exact recursion within ``budget``, and tell if the curve is exact."""
        cdef ExactRecursion recursion
        budget = min(budget, MAX_EXACT_BUDGET)
        if not curve.is_exact and budget >= EXACT_BUDGET_GROWTH * curve.exact_budget_tried:
            curve.exact_budget_tried = budget
            if build_recursion(self.space, curve.mode, budget, self.n_uses, recursion):
                curve.recursion = recursion
                curve.is_exact = True
                curve.version += 1
        return curve.is_exact

    cdef int refine(self, PartitionCurve* curve, double gamma, double growth) except -1 nogil:
        """Add an anchor at ``gamma``, or multiply the effort at a nearby one by ``growth``."""
        cdef double started = self.space.meter.spent
        cdef Anchor* anchor
        if self.try_exact(curve, max(FIRST_EXACT_BUDGET, 2 * curve.work)):
            return 0
        self._load_mode(curve.mode)
        anchor = nearest_anchor(curve, gamma)
        if anchor == NULL:
            self._add_anchor(curve, gamma)
        elif self._should_anneal(anchor):
            self._anneal(anchor, work=growth * anchor.work)
        else:
            self._add_draws(anchor, n_draws=(growth - 1) * anchor.envelope_sums[0])
        curve.work += self.space.meter.spent - started
        curve.version += 1
        return 0

    cdef double value(self, PartitionCurve* curve, double gamma) except? -1 nogil:
        """Return log Z at ``gamma``. A curve that was never refined gives an upper bound."""
        cdef double max_log_precision = -INFINITY
        cdef double weighted_sum = 0
        cdef double total_weight = 0
        cdef double log_blind, log_tracking, log_envelope, weight
        cdef Anchor* anchor
        cdef size_t a
        if curve.is_exact:
            return exact_log_partition(self.space, curve.recursion, gamma)
        self._load_mode(curve.mode)
        if curve.anchors.empty():
            return self.envelope.choose_tightest(gamma)

        log_blind = self.envelope.log_total(gamma, tracks_mode=False)
        log_tracking = self.envelope.log_total(gamma, tracks_mode=True)
        for a in range(curve.anchors.size()):
            max_log_precision = max(max_log_precision, log_precision(&curve.anchors[a], gamma))
        for a in range(curve.anchors.size()):
            anchor = &curve.anchors[a]
            weight = exp(log_precision(anchor, gamma) - max_log_precision)
            log_envelope = log_tracking if anchor.tracks_mode else log_blind
            weighted_sum += weight * (log_envelope + log_ratio_at(anchor, gamma))
            total_weight += weight
        # Z is at least the mode's own term, which is 1, and at most the total of either envelope.
        return max(0.0, min(weighted_sum / total_weight, min(log_blind, log_tracking)))

    cdef int _load_mode(self, Paths& mode) except -1 nogil:
        if not same_observation(self.envelope.mode, mode):
            self.envelope.load(mode)
        return 0

    cdef int _add_anchor(self, PartitionCurve* curve, double gamma) except -1 nogil:
        cdef Anchor anchor
        memset(&anchor, 0, sizeof(Anchor))
        anchor.gamma = gamma
        anchor.log_envelope = self.envelope.choose_tightest(gamma)
        anchor.tracks_mode = self.envelope.tracks_mode
        self._add_draws(&anchor, FIRST_DRAWS)
        curve.anchors.push_back(anchor)
        return 0

    cdef bint _should_anneal(self, Anchor* anchor) noexcept nogil:
        if anchor.is_annealed or self.patience == 0:
            return True
        return anchor.work >= self.patience and effective_draws(anchor) < MIN_EFFECTIVE_DRAWS

    cdef int _add_draws(self, Anchor* anchor, double n_draws) except -1 nogil:
        """Add just over ``n_draws`` importance samples from the envelope to the anchor."""
        cdef double started = self.space.meter.spent
        cdef double weight, envelope_term, model_term
        cdef int power
        self.envelope.log_total(anchor.gamma, anchor.tracks_mode)
        for _ in range(1 + <long long> n_draws):
            self.envelope.draw()
            if anchor.envelope_sums[0] == 0:
                # Centring on the first draw avoids cancellation in the cumulants.
                anchor.centre = self.envelope.nominal_distance
            weight = self.envelope.weigh(bounded=False)
            anchor.sum_squared_weights += weight * weight
            anchor.max_weight = max(anchor.max_weight, weight)
            envelope_term = 1
            model_term = weight
            for power in range(4):
                anchor.envelope_sums[power] += envelope_term
                anchor.model_sums[power] += model_term
                envelope_term *= self.envelope.nominal_distance - anchor.centre
                model_term *= self.envelope.distance - anchor.centre
        anchor.work += self.space.meter.spent - started
        summarise_draws(anchor)
        return 0

    cdef int _anneal(self, Anchor* anchor, double work) except -1 nogil:
        """Replace the anchor's estimate by one from annealing, which gives only one derivative."""
        cdef AnnealingResult result
        cdef double step = RELATIVE_GAMMA_STEP * anchor.gamma
        cdef double log_envelope, log_above, log_below
        self.annealer.estimate(anchor.gamma, work, &result)
        log_envelope = self.envelope.log_total(anchor.gamma, anchor.tracks_mode)
        log_above = self.envelope.log_total(anchor.gamma + step, anchor.tracks_mode)
        log_below = self.envelope.log_total(anchor.gamma - step, anchor.tracks_mode)
        anchor.is_annealed = True
        anchor.work = work
        anchor.log_ratio[0] = result.log_partition - log_envelope
        anchor.log_ratio[1] = -result.mean_distance - (log_above - log_below) / (2 * step)
        anchor.log_ratio[2] = 0
        anchor.log_ratio[3] = 0
        anchor.error = max(result.error, MIN_ANNEALING_ERROR)
        anchor.reach = 1 / max(MIN_DISTANCE_SD, result.distance_sd)
        return 0


cdef class LogPartitionCurve:
    """The curve of one mode, for use from Python, with a limit on the total work.

    ``method`` can force "importance" or "annealing", so that tests can check them on small modes.
    """

    cdef CurveRefiner partition
    cdef PartitionCurve curve
    cdef double max_work

    def __init__(
        self, SampleSpace space not None, Stream stream not None, mode, double max_work,
        method="auto",
    ):
        self.curve.mode = space.member(mode)
        self.max_work = max_work
        # A value and a finite difference take three evaluations. Importance sampling gets an eighth
        # of the budget to show that it works, which leaves most of it for annealing.
        self.partition = CurveRefiner(Envelope(space, stream), n_uses=3, patience=max_work / 8)
        if method != "auto":
            self.curve.exact_budget_tried = INFINITY
            self.partition.patience = 0 if method == "annealing" else INFINITY

    def refine(self, double gamma, double tol):
        """Work until the standard error at ``gamma`` is within ``tol``, or the budget is spent."""
        cdef PartitionCurve* curve = &self.curve
        cdef Anchor* newest
        cdef double error, growth, affordable
        with nogil:
            # An exact answer is worth a hundredth of the budget, even if a rough one would do.
            self.partition.try_exact(curve, self.max_work / 100)
            while curve.work < self.max_work:
                error = error_at(curve, gamma)
                if is_resolved(curve, gamma) and error <= tol:
                    break
                # The variance falls in inverse proportion to the effort.
                growth = max(MIN_GROWTH, min(GROWTH_MARGIN * (error / tol) ** 2, MAX_GROWTH))
                if not curve.anchors.empty():
                    newest = &curve.anchors.back()
                    affordable = (self.max_work - curve.work) / newest.work
                    if not newest.is_annealed:
                        # New draws add to the old ones. Going a little over the budget ends the
                        # loop, where stopping just short would lead to many tiny refinements.
                        growth = min(growth, 1.05 + affordable)
                    elif affordable < MIN_ANNEALING_GROWTH:
                        break
                    else:
                        growth = min(growth, affordable)
                self.partition.refine(curve, gamma, growth)

    def value(self, double gamma):
        """Return log Z at ``gamma``."""
        return self.partition.value(&self.curve, gamma)

    def error(self, double gamma):
        """Return the standard error of ``value``."""
        return error_at(&self.curve, gamma)

    @property
    def method(self):
        """How the newest part of the curve was computed: "exact", "importance" or "annealing"."""
        if self.curve.is_exact:
            return "exact"
        if not self.curve.anchors.empty() and self.curve.anchors.back().is_annealed:
            return "annealing"
        return "importance"
