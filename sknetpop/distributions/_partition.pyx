"""log Z of a mode as a function of gamma, made as precise as its user needs.

Each refinement tries the exact recursion with a budget in proportion to the work done so far, and
otherwise adds draws from the envelope. If those keep missing, it anneals.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.string cimport memset

from sknetpop._core.flat cimport same_observation
from sknetpop.distributions._annealing cimport Annealed
from sknetpop.distributions._exact cimport build_recursion, exact_log_partition

cdef enum:
    FIRST_DRAWS = 128

cdef double FIRST_EXACT_BUDGET = 4e5
cdef double MAX_EXACT_BUDGET = 2e9
# With fewer effective draws than this, neither an estimate nor its error is to be trusted.
cdef double MIN_EFFECTIVE_DRAWS = 25
# Distances from an anchor are measured in its reach, 1 / sd(distance).
cdef double NEARBY = 0.3


cdef inline double effective_draws(Anchor* anchor) noexcept nogil:
    if anchor.weight_squares == 0:
        return 0
    return anchor.weighted[0] * anchor.weighted[0] / anchor.weight_squares


cdef inline double reaches_away(Anchor* anchor, double gamma) noexcept nogil:
    return fabs(gamma - anchor.gamma) / anchor.reach


cdef inline bint is_closing_in(Anchor* anchor, double gamma) noexcept nogil:
    """Tell whether the mode holds much of the anchor's law, and still more at ``gamma``."""
    return gamma > anchor.gamma and anchor.log_envelope < 1


cdef inline double log_precision(Anchor* anchor, double gamma) noexcept nogil:
    """Reweighting draws to another gamma multiplies their variance by exp(reaches ** 2).

    Towards a larger gamma the factor is also at most Z.
    """
    if is_closing_in(anchor, gamma):
        return -2 * log(anchor.error) - min(reaches_away(anchor, gamma) ** 2, anchor.log_envelope)
    return -2 * log(anchor.error) - reaches_away(anchor, gamma) ** 2


cdef double gap_at(Anchor* anchor, double gamma) noexcept nogil:
    """Follow the Taylor series within the anchor's reach, and its tangent beyond."""
    cdef double shift = gamma - anchor.gamma, near = max(-anchor.reach, min(shift, anchor.reach))
    cdef double* gap = anchor.gap
    cdef double value = gap[0] + near * (gap[1] + near * (gap[2] / 2 + near * gap[3] / 6))
    if is_closing_in(anchor, gamma):
        # All that the envelope has in excess lies at a distance of at least 1.
        value *= exp(near - shift)
    else:
        value += (shift - near) * (gap[1] + near * (gap[2] + near * gap[3] / 2))
    return min(value, max(0.0, gap[0]))


cdef void cumulants(double* sums, double* out) noexcept nogil:
    cdef double mean = sums[1] / sums[0], second = sums[2] / sums[0]
    out[1] = mean
    out[2] = max(0.0, second - mean * mean)
    out[3] = sums[3] / sums[0] - 3 * mean * second + 2 * mean * mean * mean


cdef void summarise(Anchor* anchor) noexcept nogil:
    """The derivatives of log Z are cumulants of the distance, with alternating signs.

    Taking those of the envelope from the same draws cancels most of their noise.
    """
    cdef double nominal[4]
    cdef double weighted[4]
    cdef double n_draws = anchor.nominal[0], total = anchor.weighted[0]
    cdef double effective = effective_draws(anchor)
    cumulants(anchor.nominal, nominal)
    anchor.reach = 1 / max(1.5, sqrt(nominal[2]))
    anchor.gap[1] = anchor.gap[2] = anchor.gap[3] = 0
    if effective == 0:
        anchor.gap[0], anchor.error = -log(2 * n_draws), 2
        return
    anchor.gap[0] = log(total / n_draws)
    # The last term allows for rare weights, large or zero, that the draws have not met.
    anchor.error = sqrt(
        max(0.0, 1 / effective - 1 / n_draws) + 2 * (anchor.top_weight / total) ** 2
    )
    if effective >= MIN_EFFECTIVE_DRAWS:
        cumulants(anchor.weighted, weighted)
        anchor.gap[1] = nominal[1] - weighted[1]
        anchor.gap[2] = weighted[2] - nominal[2]
        anchor.gap[3] = nominal[3] - weighted[3]


cdef Anchor* nearest_anchor(Curve* curve, double gamma) noexcept nogil:
    """Return the closest anchor, or NULL if none is nearby."""
    cdef Anchor* nearest = NULL
    cdef double least = NEARBY
    cdef size_t a
    for a in range(curve.anchors.size()):
        if reaches_away(&curve.anchors[a], gamma) <= least:
            nearest = &curve.anchors[a]
            least = reaches_away(nearest, gamma)
    return nearest


cdef double error_at(Curve* curve, double gamma) noexcept nogil:
    """Return the standard error of ``Partition.value``."""
    cdef double precision = 0
    cdef size_t a
    if curve.is_exact:
        return 0
    for a in range(curve.anchors.size()):
        precision += exp(log_precision(&curve.anchors[a], gamma))
    return 1 / sqrt(precision) if precision > 0 else INFINITY


cdef bint is_resolved(Curve* curve, double gamma) noexcept nogil:
    """Tell whether the value and its error near ``gamma`` rest on enough draws."""
    cdef Anchor* anchor = nearest_anchor(curve, gamma)
    if curve.is_exact or anchor == NULL:
        return curve.is_exact
    return anchor.annealed or effective_draws(anchor) >= MIN_EFFECTIVE_DRAWS


@cython.final
cdef class Partition:
    """Evaluates and refines curves.

    ``n_uses`` is how often an exact curve is expected to be evaluated, and ``patience`` the work
    to spend on the envelope at one gamma before turning to annealing, which 0 forces.
    """

    def __init__(self, Envelope envelope not None, int n_uses, double patience):
        self.space = envelope.space
        self.envelope = envelope
        self.annealer = Annealer(envelope)
        self.n_uses = n_uses
        self.patience = patience

    cdef int select(self, Paths& mode) except -1 nogil:
        """Point the envelope at ``mode``."""
        if not same_observation(self.envelope.mode, mode):
            self.envelope.load(mode)
        return 0

    cdef int try_exact(self, Curve* curve, double budget) except -1 nogil:
        cdef Recursion recursion
        budget = min(budget, MAX_EXACT_BUDGET)
        if not curve.is_exact and budget >= 4 * curve.exact_budget_tried:
            curve.exact_budget_tried = budget
            if build_recursion(self.space, curve.mode, budget, self.n_uses, recursion):
                curve.recursion = recursion
                curve.is_exact = True
                curve.version += 1
        return curve.is_exact

    cdef int refine(self, Curve* curve, double gamma, double growth) except -1 nogil:
        """Open an anchor at ``gamma``, or multiply the effort at a nearby one by ``growth``."""
        cdef Anchor fresh
        cdef double started = self.space.meter.spent
        if self.try_exact(curve, max(FIRST_EXACT_BUDGET, 2 * curve.work)):
            return 0
        self.select(curve.mode)
        cdef Anchor* anchor = nearest_anchor(curve, gamma)
        if anchor == NULL:
            memset(&fresh, 0, sizeof(Anchor))
            fresh.log_envelope = self.envelope.tightest(gamma)
            fresh.gamma, fresh.tracks_mode = gamma, self.envelope.tracks_mode
            self._sample(&fresh, FIRST_DRAWS)
            curve.anchors.push_back(fresh)
        elif anchor.annealed or (
            anchor.work >= self.patience
            and (self.patience == 0 or effective_draws(anchor) < MIN_EFFECTIVE_DRAWS)
        ):
            self._anneal(anchor, growth * anchor.work)
        else:
            self._sample(anchor, (growth - 1) * anchor.nominal[0])
        curve.work += self.space.meter.spent - started
        curve.version += 1
        return 0

    cdef double value(self, Curve* curve, double gamma) except? -1 nogil:
        """Return log Z: the anchors' values, each weighted by its precision at ``gamma``."""
        cdef double top = -INFINITY, total = 0, total_weight = 0, weight
        cdef double envelopes[2]
        cdef Anchor* anchor
        cdef size_t a
        if curve.is_exact:
            return exact_log_partition(self.space, curve.recursion, gamma)
        self.select(curve.mode)
        if curve.anchors.empty():
            return self.envelope.tightest(gamma)
        envelopes[0] = self.envelope.log_total(gamma, False)
        envelopes[1] = self.envelope.log_total(gamma, True)
        for a in range(curve.anchors.size()):
            top = max(top, log_precision(&curve.anchors[a], gamma))
        for a in range(curve.anchors.size()):
            anchor = &curve.anchors[a]
            weight = exp(log_precision(anchor, gamma) - top)
            total += weight * (envelopes[anchor.tracks_mode] + gap_at(anchor, gamma))
            total_weight += weight
        # Z lies between the mode's own term, 1, and either envelope.
        return max(0.0, min(total / total_weight, min(envelopes[0], envelopes[1])))

    cdef int _sample(self, Anchor* anchor, double n_draws) except -1 nogil:
        cdef double weight, power, started = self.space.meter.spent
        cdef int k
        self.envelope.log_total(anchor.gamma, anchor.tracks_mode)
        for _ in range(1 + <long long> n_draws):
            self.envelope.draw()
            if anchor.nominal[0] == 0:
                anchor.centre = self.envelope.nominal_distance
            weight = self.envelope.weigh(False)
            anchor.weight_squares += weight * weight
            anchor.top_weight = max(anchor.top_weight, weight)
            power = 1
            for k in range(4):
                anchor.nominal[k] += power
                anchor.weighted[k] += weight
                power *= self.envelope.nominal_distance - anchor.centre
                weight *= self.envelope.distance - anchor.centre
        anchor.work += self.space.meter.spent - started
        summarise(anchor)
        return 0

    cdef int _anneal(self, Anchor* anchor, double work) except -1 nogil:
        cdef Annealed result
        cdef double step = 1e-4 * anchor.gamma
        self.annealer.estimate(anchor.gamma, work, &result)
        cdef double here = self.envelope.log_total(anchor.gamma, anchor.tracks_mode)
        cdef double above = self.envelope.log_total(anchor.gamma + step, anchor.tracks_mode)
        cdef double below = self.envelope.log_total(anchor.gamma - step, anchor.tracks_mode)
        anchor.annealed = True
        anchor.work = work
        anchor.gap[0] = result.log_partition - here
        anchor.gap[1] = -result.mean_distance - (above - below) / (2 * step)
        anchor.gap[2] = anchor.gap[3] = 0
        anchor.error = max(result.error, 1e-6)
        anchor.reach = 1 / max(1.5, result.distance_sd)
        return 0
