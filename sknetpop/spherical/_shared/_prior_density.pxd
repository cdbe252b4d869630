cimport cython
from libcpp.vector cimport vector


@cython.final
cdef class GammaPrior:
    # The table: increasing values of log gamma, and the log density of log gamma at each.
    cdef vector[double] log_gammas
    cdef vector[double] log_densities
    cdef readonly bint is_fixed
    # The median of the prior, or the value of a fixed gamma.
    cdef readonly double typical

    cdef double log_density(self, double log_gamma) noexcept nogil
