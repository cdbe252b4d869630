"""The posterior of gamma given a mode, by adaptive quadrature.

All densities are in log gamma. The nodes lie on a fixed dyadic lattice, so that different modes
meet the same values of gamma and share the tables cached for them.
"""

cimport cython
from cython.operator cimport dereference, preincrement
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p
from libcpp.algorithm cimport upper_bound

cdef enum:
    # The lattice has the points 0 to MAX_INDEX. The sum of two indices still fits in an int.
    MAX_INDEX = 1 << 29
    # A search starts with 256 steps across the prior, and climbs with no fewer than 4.
    FIRST_STEP = MAX_INDEX >> 8
    MAX_STEP = MAX_INDEX >> 2
    # A flat top widens the step only this far, so that the step still describes one peak.
    MAX_PEAK_STEP = MAX_INDEX >> 5

# The rest are differences of log densities. The tails are cut where they have fallen this far
# below the top, at 1e-7 of it, and are not refined beyond the second depth, at 1e-4 of it.
cdef double CUT_OFF_DEPTH = 16
cdef double REFINED_DEPTH = 9
# A step suits a peak if the density falls by about 1 over it, that is, between these two values.
cdef double MIN_PEAK_DROP = 0.2
cdef double MAX_PEAK_DROP = 2.5
# In a tail the steps double where the density is this flat or this far below the top.
cdef double FLAT_TAIL_DROP = 0.3
cdef double FAR_TAIL_DEPTH = 5
# With less curvature than this, three nodes do not locate the top of a parabola.
cdef double MIN_CURVATURE = 0.05
# Larger exponents would overflow.
cdef double MAX_EXPONENT = 600

# Nearly all the mass of a bell-shaped peak lies within this many steps.
cdef double STEPS_IN_PEAK = 8
# The square root of 2 pi, to the precision that a rough score needs.
cdef double ROOT_TWO_PI = 2.5


cdef inline int clamp(long long index) noexcept nogil:
    return <int> max(<long long> 0, min(index, <long long> MAX_INDEX))


cdef inline double mean_exp(double a, double b) noexcept nogil:
    """Average exp over the straight line from a to b."""
    cdef double drop = fabs(a - b)
    return exp(max(a, b)) * (-expm1(-drop) / drop if drop > 1e-9 else 1)


@cython.final
cdef class GammaPrior:
    """A density of log gamma, linear in logs between given points. One point fixes gamma."""

    def __init__(self, log_gammas, log_densities, double typical):
        if not 0 < len(log_gammas) == len(log_densities):
            raise ValueError("The prior needs one density for each point.")
        self.log_gammas = log_gammas
        self.log_densities = log_densities
        self.is_fixed = len(log_gammas) == 1
        self.typical = typical

    def __reduce__(self):
        return GammaPrior, (self.log_gammas, self.log_densities, self.typical)

    def admits(self, double gamma):
        return gamma == self.typical if self.is_fixed else self.log_density(log(gamma)) > -INFINITY

    cdef double log_density(self, double log_gamma) noexcept nogil:
        if self.is_fixed:
            return 0
        if not self.log_gammas.front() - 1e-12 <= log_gamma <= self.log_gammas.back() + 1e-12:
            return -INFINITY
        cdef Py_ssize_t right = upper_bound(
            self.log_gammas.begin() + 1, self.log_gammas.end() - 1, log_gamma
        ) - self.log_gammas.begin()
        cdef double share = (log_gamma - self.log_gammas[right - 1]) / (
            self.log_gammas[right] - self.log_gammas[right - 1]
        )
        return (1 - share) * self.log_densities[right - 1] + share * self.log_densities[right]


@cython.final
cdef class Integrator:
    """Use ``set_mode``, then ``approximate``, or ``integrate`` and then ``quantiles``."""

    def __init__(self, Partition partition not None, GammaPrior prior not None, n_observations):
        self.partition = partition
        self.prior = prior
        self.n_observations = n_observations
        self.spacing = (prior.log_gammas.back() - prior.log_gammas.front()) / MAX_INDEX

    cdef Peak first_guess(self) noexcept nogil:
        cdef Peak peak
        peak.index, peak.step = 0, FIRST_STEP
        if not self.prior.is_fixed:
            peak.index = clamp(
                <long long> ((log(self.prior.typical) - self.prior.log_gammas[0]) / self.spacing)
            )
        return peak

    cdef double gamma_at(self, double index) noexcept nogil:
        if self.prior.is_fixed:
            return self.prior.typical
        return exp(self.prior.log_gammas[0] + index * self.spacing)

    cdef void set_mode(self, Curve* curve, double total_distance) noexcept nogil:
        self.curve = curve
        self.total_distance = total_distance
        self.nodes.clear()
        self.top = -INFINITY

    cdef double approximate(self, Peak* peak) except? -1 nogil:
        """Return Laplace's approximation of the log integral, starting the search at ``peak``."""
        if self.prior.is_fixed:
            return self._density(0)
        cdef int centre = peak.index // peak.step * peak.step
        cdef double left, middle, right, curvature, shift, log_width
        # The parabola holds while the top is close on the scale of one observation's noise.
        cdef double max_rise = 1 + 0.3 * self.n_observations
        if peak.step <= centre <= MAX_INDEX - peak.step:
            left, right = self._density(centre - peak.step), self._density(centre + peak.step)
            middle = self._density(centre)
            curvature = 2 * middle - left - right
            shift = (right - left) / (2 * curvature) if curvature > MIN_CURVATURE else INFINITY
            if fabs(shift) < INFINITY and shift * shift * curvature < max_rise:
                if 0 <= centre + shift * peak.step <= MAX_INDEX:
                    peak.index = <int> (centre + shift * peak.step)
                    middle += shift * shift * curvature / 2
                    log_width = log(ROOT_TWO_PI * peak.step * self.spacing)
                    return middle + log_width - log(curvature) / 2
        self._climb(peak)
        return self.top + log(2 * peak.step * self.spacing)

    cdef double integrate(self, Peak* peak, double tolerance) except? -1 nogil:
        """Return the log integral. Intervals are halved until they sag less than ``tolerance``."""
        cdef vector[int] edges
        cdef double total = 0
        cdef size_t k
        if self.prior.is_fixed:
            return self._density(0)
        self._climb(peak)
        self.usual_width = STEPS_IN_PEAK * peak.step
        self._extend(peak[0], -1)
        self._extend(peak[0], 1)
        self._list_nodes(edges)
        self.reference = self.top
        for k in range(1, edges.size()):
            total += self._area(edges[k - 1], edges[k], tolerance)
            if self.top > self.reference + 1:  # A higher peak has come to light between the nodes.
                return self.integrate(peak, tolerance)
        return self.reference + log(total * self.spacing)

    cdef int quantiles(self, vector[double]& levels, vector[Node]& out) except -1 nogil:
        """Invert the distribution function of the last integral at each of ``levels``."""
        cdef vector[int] edges
        cdef vector[double] masses
        cdef Node* a
        cdef Node* b
        cdef size_t i, k
        cdef double share, rise
        self._list_nodes(edges)
        out.assign(levels.size(), self.nodes[edges[0]])
        masses.push_back(0)
        for k in range(1, edges.size()):
            masses.push_back(masses.back() + (edges[k] - edges[k - 1]) * mean_exp(
                self._density(edges[k - 1]) - self.top, self._density(edges[k]) - self.top
            ))
        for i in range(levels.size() if edges.size() > 1 else 0):
            share = levels[i] * masses.back()
            k = upper_bound(masses.begin() + 1, masses.end() - 1, share) - masses.begin()
            share = (share - masses[k - 1]) / max(masses[k] - masses[k - 1], 1e-300)
            a, b = &self.nodes[edges[k - 1]], &self.nodes[edges[k]]
            rise = max(-MAX_EXPONENT, min(b.log_density - a.log_density, MAX_EXPONENT))
            if fabs(rise) > 1e-9:
                share = min(log1p(share * expm1(rise)) / rise, 1.0)
            out[i].gamma = self.gamma_at(edges[k - 1] + share * (edges[k] - edges[k - 1]))
            share = (out[i].gamma - a.gamma) / (b.gamma - a.gamma) if b.gamma > a.gamma else 0
            out[i].log_partition = (1 - share) * a.log_partition + share * b.log_partition
        return 0

    cdef int _list_nodes(self, vector[int]& edges) except -1 nogil:
        cdef map[int, Node].iterator node = self.nodes.begin()
        while node != self.nodes.end():
            edges.push_back(dereference(node).first)
            preincrement(node)
        return 0

    cdef double _density(self, int index) except? -1 nogil:
        cdef Node node
        if not self.nodes.count(index):
            node.gamma = self.gamma_at(index)
            node.log_partition = self.partition.value(self.curve, node.gamma)
            node.log_density = self.prior.log_density(log(node.gamma))
            node.log_density -= node.gamma * self.total_distance
            node.log_density -= self.n_observations * node.log_partition
            self.nodes[index] = node
            if node.log_density > self.top:
                self.top = node.log_density
                self.top_index = index
        return self.nodes[index].log_density

    cdef int _climb(self, Peak* peak) except -1 nogil:
        """Walk uphill with growing steps, then shrink the step to the width of the peak."""
        cdef int step = peak.step, centre, n_moves = 0
        cdef bint may_grow = True
        cdef double lowest
        self._density(peak.index // step * step)
        while True:
            centre = self.top_index
            lowest = min(self._density(clamp(centre - step)), self._density(clamp(centre + step)))
            if self.top_index != centre:
                n_moves += 1
                if may_grow and n_moves > 1 and step < MAX_STEP:
                    step *= 2
            elif self.top - lowest > MAX_PEAK_DROP and step > 1:
                step //= 2
                may_grow = False
            elif may_grow and self.top - lowest < MIN_PEAK_DROP and step < MAX_PEAK_STEP:
                step *= 2
            else:
                break
        peak.index, peak.step = centre, step
        return 0

    cdef double _widening(self, double width) noexcept nogil:
        """A low density still matters where it is far wider than the peak, as beside a pole."""
        return log(width / self.usual_width) if width > self.usual_width else 0

    cdef int _extend(self, Peak peak, int direction) except -1 nogil:
        cdef double value = self._density(peak.index), before
        cdef int end = MAX_INDEX if direction > 0 else 0
        while peak.index != end and value + self._widening(peak.step) > self.top - CUT_OFF_DEPTH:
            peak.index = clamp(peak.index + direction * peak.step)
            before, value = value, self._density(peak.index)
            if peak.step < MAX_STEP and (
                fabs(before - value) < FLAT_TAIL_DROP or value < self.top - FAR_TAIL_DEPTH
            ):
                peak.step *= 2
        return 0

    cdef double _area(self, int left, int right, double tolerance) except -1 nogil:
        """Integrate exp(density - reference) over an interval, in units of the lattice."""
        cdef int middle = left + (right - left) // 2
        cdef double a = self._density(left) - self.reference
        cdef double b = self._density(right) - self.reference
        cdef double widening = self._widening(right - left)
        if middle == left or max(a, b) + widening < -REFINED_DEPTH:
            return (right - left) * mean_exp(a, b)
        cdef double m = self._density(middle) - self.reference, sag = m - (a + b) / 2
        if m > 1:
            return 0
        if fabs(sag) * exp((max(max(a, b), m) + widening) / 2) > tolerance:
            return self._area(left, middle, tolerance) + self._area(middle, right, tolerance)
        # On a parabola each half sags a quarter as much, and by two thirds of that on average.
        return exp(min(sag, 3.0) / 6) * (
            (middle - left) * mean_exp(a, m) + (right - middle) * mean_exp(m, b)
        )
