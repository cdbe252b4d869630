"""The prior of gamma as a table, which compiled code can evaluate without the GIL.

``_prior.py`` makes the table from a SciPy distribution.
"""

cimport cython
from libc.math cimport INFINITY, log
from libcpp.algorithm cimport upper_bound

# An end of the table can come back from exp and log this far outside, and must still count as in.
cdef double ROUNDING = 1e-12


@cython.final
cdef class GammaPrior:
    """The log density of log gamma, interpolated linearly. A table of one point fixes gamma."""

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
        """Tell whether ``gamma`` lies in the support of the prior."""
        if self.is_fixed:
            return gamma == self.typical
        return self.log_density(log(gamma)) > -INFINITY

    cdef double log_density(self, double log_gamma) noexcept nogil:
        if self.is_fixed:
            return 0
        if not self.log_gammas.front() - ROUNDING <= log_gamma <= self.log_gammas.back() + ROUNDING:
            return -INFINITY
        cdef Py_ssize_t right = upper_bound(
            self.log_gammas.begin() + 1, self.log_gammas.end() - 1, log_gamma
        ) - self.log_gammas.begin()
        cdef Py_ssize_t left = right - 1
        cdef double width = self.log_gammas[right] - self.log_gammas[left]
        cdef double share = (log_gamma - self.log_gammas[left]) / width
        return (1 - share) * self.log_densities[left] + share * self.log_densities[right]
