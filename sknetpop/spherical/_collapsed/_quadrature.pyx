"""The posterior of gamma given a mode, by adaptive quadrature.

For n observations at a total distance D from the mode, the integrand is

    prior(log gamma) * exp(-gamma * D) / Z(mode, gamma)^n,

as a density of log gamma. Its integral is the mode's marginal likelihood, and its quantiles give
draws of gamma. Between two nodes, the log of the integrand is taken to be a straight line.

The nodes lie on a fixed lattice, and the steps between them are powers of two. So different modes
meet the same values of gamma, and share the tables that are cached for those values.
"""

cimport cython
from cython.operator cimport dereference, preincrement
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p
from libcpp.algorithm cimport upper_bound

cdef enum:
    # The lattice has the points 0 to MAX_INDEX. The sum of two indices still fits in an int.
    MAX_INDEX = 1 << 29
    # The first step is 1/256 of the prior's range, and no step is longer than a quarter of it.
    FIRST_STEP = MAX_INDEX >> 8
    MAX_STEP = MAX_INDEX >> 2
    # A flat maximum widens the step only this far, so that the step still describes one peak.
    MAX_PEAK_STEP = MAX_INDEX >> 5

# The following constants are differences of log densities.
# The tails are cut off this far below the maximum, which is at 1e-7 of its density.
cdef double CUT_OFF_DEPTH = 16
# An interval this far below the maximum, at 1e-4 of its density, is not refined.
cdef double REFINED_DEPTH = 9
# A step suits a peak if the log density falls by about 1 over it: by a value between these two.
cdef double MIN_PEAK_DROP = 0.2
cdef double MAX_PEAK_DROP = 2.5
# In a tail, the step doubles where the density is this flat or this far below the maximum.
cdef double FLAT_TAIL_DROP = 0.3
cdef double FAR_TAIL_DEPTH = 5
# With less curvature than this, three nodes do not locate the vertex of a parabola.
cdef double MIN_CURVATURE = 0.05
# A parabola is extrapolated only if its vertex is near on the scale of one observation's noise.
# Twice its rise to the vertex may be 1, plus this much for each observation.
cdef double RISE_PER_OBSERVATION = 0.3
# A node this far above the known maximum belongs to another peak, and the integral starts again.
cdef double NEW_PEAK_RISE = 1
# A midpoint further above its chord than this is not on a parabola, so its correction is capped.
cdef double MAX_BULGE = 3
# An interval over which the log density changes by less than this counts as level.
cdef double LEVEL_DROP = 1e-9
# Larger exponents would overflow.
cdef double MAX_EXPONENT = 600

# Nearly all the mass of a bell-shaped peak lies within this many steps.
cdef double STEPS_IN_PEAK = 8
# The square root of 2 pi, to the precision that a rough score needs.
cdef double ROOT_TWO_PI = 2.5
# This stands in for the mass of an interval that has none, to avoid dividing by 0.
cdef double TINY_MASS = 1e-300


cdef inline int clamp(long long index) noexcept nogil:
    """Return the nearest index that lies on the lattice."""
    return <int> max(<long long> 0, min(index, <long long> MAX_INDEX))


cdef inline double mean_exp(double a, double b) noexcept nogil:
    """Average exp over the straight line from a to b."""
    cdef double drop = fabs(a - b)
    if drop > LEVEL_DROP:
        return exp(max(a, b)) * (-expm1(-drop) / drop)
    return exp(max(a, b))


@cython.final
cdef class GammaIntegrator:
    """Call ``set_mode``, and then either ``approximate``, or ``integrate`` and ``quantiles``.

    The methods that take a ``peak`` start their search there, and update it.
    """

    def __init__(self, CurveRefiner partition not None, GammaPrior prior not None, n_observations):
        self.partition = partition
        self.prior = prior
        self.n_observations = n_observations
        self.spacing = (prior.log_gammas.back() - prior.log_gammas.front()) / MAX_INDEX

    cdef GammaPeak first_guess(self) noexcept nogil:
        """Return a peak at the median of the prior."""
        cdef GammaPeak peak = GammaPeak(index=0, step=FIRST_STEP)
        cdef double offset
        if not self.prior.is_fixed:
            offset = log(self.prior.typical) - self.prior.log_gammas[0]
            peak.index = clamp(<long long> (offset / self.spacing))
        return peak

    cdef double gamma_at(self, double index) noexcept nogil:
        if self.prior.is_fixed:
            return self.prior.typical
        return exp(self.prior.log_gammas[0] + index * self.spacing)

    cdef void set_mode(self, PartitionCurve* curve, double total_distance) noexcept nogil:
        self.curve = curve
        self.total_distance = total_distance
        self.nodes.clear()
        self.max_log_density = -INFINITY

    cdef double approximate(self, GammaPeak* peak) except? -1 nogil:
        """Return Laplace's approximation of the log integral, from a parabola on three nodes."""
        if self.prior.is_fixed:
            return self._log_density(0)
        cdef int centre = peak.index // peak.step * peak.step
        cdef double max_rise = 1 + RISE_PER_OBSERVATION * self.n_observations
        cdef double left, middle, right, curvature, shift, vertex, height, log_width
        if peak.step <= centre <= MAX_INDEX - peak.step:
            left = self._log_density(centre - peak.step)
            right = self._log_density(centre + peak.step)
            middle = self._log_density(centre)
            curvature = 2 * middle - left - right
            if curvature > MIN_CURVATURE:
                # The vertex of the parabola lies this many steps from the centre.
                shift = (right - left) / (2 * curvature)
                vertex = centre + shift * peak.step
                if shift * shift * curvature < max_rise and 0 <= vertex <= MAX_INDEX:
                    peak.index = <int> vertex
                    height = middle + shift * shift * curvature / 2
                    log_width = log(ROOT_TWO_PI * peak.step * self.spacing)
                    return height + log_width - log(curvature) / 2

        # No parabola fits here. Find the peak, and treat it as a box that is two steps wide.
        self._locate_peak(peak)
        return self.max_log_density + log(2 * peak.step * self.spacing)

    cdef double integrate(self, GammaPeak* peak, double tolerance) except? -1 nogil:
        """Return the log integral. ``tolerance`` bounds the error of each interval's chord."""
        cdef vector[int] indices
        cdef double total = 0
        cdef size_t k
        if self.prior.is_fixed:
            return self._log_density(0)
        self._locate_peak(peak)
        self.peak_width = STEPS_IN_PEAK * peak.step
        self._cover_tail(peak[0], -1)
        self._cover_tail(peak[0], 1)
        self._list_indices(indices)
        self.log_scale = self.max_log_density
        for k in range(1, indices.size()):
            total += self._area(indices[k - 1], indices[k], tolerance)
            if self.max_log_density > self.log_scale + NEW_PEAK_RISE:
                return self.integrate(peak, tolerance)
        return self.log_scale + log(total * self.spacing)

    cdef int quantiles(self, vector[double]& levels, vector[GammaNode]& out) except -1 nogil:
        """Invert the distribution function of the last integral at each of ``levels``."""
        cdef vector[int] indices
        cdef vector[double] cumulative
        cdef size_t i, k
        cdef double left, right, width, target, mass
        self._list_indices(indices)
        out.assign(levels.size(), self.nodes[indices[0]])
        if indices.size() == 1:  # Gamma is fixed.
            return 0

        cumulative.push_back(0)
        for k in range(1, indices.size()):
            left = self._log_density(indices[k - 1]) - self.max_log_density
            right = self._log_density(indices[k]) - self.max_log_density
            width = indices[k] - indices[k - 1]
            cumulative.push_back(cumulative.back() + width * mean_exp(left, right))

        for i in range(levels.size()):
            target = levels[i] * cumulative.back()
            k = upper_bound(cumulative.begin() + 1, cumulative.end() - 1, target) - (
                cumulative.begin()
            )
            mass = (target - cumulative[k - 1]) / max(cumulative[k] - cumulative[k - 1], TINY_MASS)
            self._interpolate(indices[k - 1], indices[k], mass, &out[i])
        return 0

    cdef int _interpolate(self, int left, int right, double mass, GammaNode* out) except -1 nogil:
        """Set the gamma and log Z of the point that has this share of an interval's mass below."""
        cdef GammaNode* low = &self.nodes[left]
        cdef GammaNode* high = &self.nodes[right]
        cdef double rise = max(-MAX_EXPONENT, min(high.log_density - low.log_density, MAX_EXPONENT))
        cdef double position = mass
        if fabs(rise) > LEVEL_DROP:
            # This inverts the distribution function of a truncated exponential law.
            position = min(log1p(mass * expm1(rise)) / rise, 1.0)
        out.gamma = self.gamma_at(left + position * (right - left))

        # Log Z is interpolated in gamma itself, in which it is nearly linear.
        cdef double weight = 0
        if high.gamma > low.gamma:
            weight = (out.gamma - low.gamma) / (high.gamma - low.gamma)
        out.log_partition = (1 - weight) * low.log_partition + weight * high.log_partition
        return 0

    cdef int _list_indices(self, vector[int]& indices) except -1 nogil:
        """Append the lattice indices of the nodes so far, in increasing order."""
        cdef map[int, GammaNode].iterator node = self.nodes.begin()
        while node != self.nodes.end():
            indices.push_back(dereference(node).first)
            preincrement(node)
        return 0

    cdef double _log_density(self, int index) except? -1 nogil:
        """Return the log of the integrand at a lattice point, which thereby becomes a node."""
        cdef GammaNode node
        if not self.nodes.count(index):
            node.gamma = self.gamma_at(index)
            node.log_partition = self.partition.value(self.curve, node.gamma)
            node.log_density = self.prior.log_density(log(node.gamma))
            node.log_density -= node.gamma * self.total_distance
            node.log_density -= self.n_observations * node.log_partition
            self.nodes[index] = node
            if node.log_density > self.max_log_density:
                self.max_log_density = node.log_density
                self.max_index = index
        return self.nodes[index].log_density

    cdef int _locate_peak(self, GammaPeak* peak) except -1 nogil:
        """Walk uphill with growing steps, and then shrink the step to the width of the peak."""
        cdef int step = peak.step
        cdef int n_moves = 0
        cdef bint may_grow = True
        cdef int centre
        cdef double left, right, drop
        self._log_density(peak.index // step * step)
        while True:
            centre = self.max_index
            # Which side is evaluated first decides a tie between them.
            right = self._log_density(clamp(centre + step))
            left = self._log_density(clamp(centre - step))
            drop = self.max_log_density - min(left, right)
            if self.max_index != centre:
                n_moves += 1
                if may_grow and n_moves > 1 and step < MAX_STEP:
                    step *= 2
            elif drop > MAX_PEAK_DROP and step > 1:
                step //= 2
                may_grow = False
            elif may_grow and drop < MIN_PEAK_DROP and step < MAX_PEAK_STEP:
                step *= 2
            else:
                break
        peak.index = centre
        peak.step = step
        return 0

    cdef double _log_widening(self, double width) noexcept nogil:
        """Return the log of how many times wider than the peak an interval is, or 0.

        A low density still holds much mass over a very wide interval, as beside a pole of the
        prior. This is added to its log density before it is compared with a depth.
        """
        if width > self.peak_width:
            return log(width / self.peak_width)
        return 0

    cdef int _cover_tail(self, GammaPeak peak, int direction) except -1 nogil:
        """Add nodes on one side of the peak, until the density is negligible or the prior ends."""
        cdef int index = peak.index
        cdef int step = peak.step
        cdef int end = MAX_INDEX if direction > 0 else 0
        cdef double value = self._log_density(index)
        cdef double previous
        cdef bint is_flat, is_far
        while (
            index != end and value + self._log_widening(step) > self.max_log_density - CUT_OFF_DEPTH
        ):
            index = clamp(index + direction * step)
            previous = value
            value = self._log_density(index)
            is_flat = fabs(previous - value) < FLAT_TAIL_DROP
            is_far = value < self.max_log_density - FAR_TAIL_DEPTH
            if step < MAX_STEP and (is_flat or is_far):
                step *= 2
        return 0

    cdef double _area(self, int left, int right, double tolerance) except -1 nogil:
        """Integrate exp(log density - log_scale) over an interval, in units of the lattice."""
        cdef int middle = left + (right - left) // 2
        cdef double at_left = self._log_density(left) - self.log_scale
        cdef double at_right = self._log_density(right) - self.log_scale
        cdef double log_widening = self._log_widening(right - left)
        if middle == left or max(at_left, at_right) + log_widening < -REFINED_DEPTH:
            return (right - left) * mean_exp(at_left, at_right)

        cdef double at_middle = self._log_density(middle) - self.log_scale
        if at_middle > NEW_PEAK_RISE:
            return 0  # The caller starts again from the new peak.
        # The bulge is the height of the midpoint above the chord. It matters less far down a tail.
        cdef double bulge = at_middle - (at_left + at_right) / 2
        cdef double highest = max(max(at_left, at_right), at_middle)
        if fabs(bulge) * exp((highest + log_widening) / 2) > tolerance:
            return self._area(left, middle, tolerance) + self._area(middle, right, tolerance)

        # On a parabola, each half bulges a quarter as much as the whole, and its mean height above
        # its chord is two thirds of that. So the chords are too low by a sixth of the bulge.
        cdef double left_area = (middle - left) * mean_exp(at_left, at_middle)
        cdef double right_area = (right - middle) * mean_exp(at_middle, at_right)
        return exp(min(bulge, MAX_BULGE) / 6) * (left_area + right_area)
