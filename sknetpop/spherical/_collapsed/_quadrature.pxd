cimport cython
from libcpp.map cimport map
from libcpp.vector cimport vector

from sknetpop.distributions._api cimport PartitionCurve, CurveRefiner
from sknetpop.spherical._shared._prior_density cimport GammaPrior


cdef struct GammaNode:
    # A value of gamma, with log Z and the log of the integrand there.
    double gamma
    double log_partition
    double log_density


cdef struct GammaPeak:
    # A lattice point near the maximum, and a step over which the log density changes by about 1.
    int index
    int step


@cython.final
cdef class GammaIntegrator:
    cdef CurveRefiner partition
    cdef GammaPrior prior
    cdef double n_observations
    # The distance in log gamma between neighbouring points of the lattice.
    cdef double spacing

    # The mode at hand: its log Z as a function of gamma, and the total distance of the data to it.
    cdef PartitionCurve* curve
    cdef double total_distance
    # The nodes that have been evaluated for it, by lattice index, and the highest among them.
    cdef map[int, GammaNode] nodes
    cdef double max_log_density
    cdef int max_index
    # During ``integrate``: the log density to which areas are relative, and the width of the peak.
    cdef double log_scale
    cdef double peak_width

    cdef GammaPeak first_guess(self) noexcept nogil
    cdef double gamma_at(self, double index) noexcept nogil
    cdef void set_mode(self, PartitionCurve* curve, double total_distance) noexcept nogil
    cdef double approximate(self, GammaPeak* peak) except? -1 nogil
    cdef double integrate(self, GammaPeak* peak, double tolerance) except? -1 nogil
    cdef int quantiles(self, vector[double]& levels, vector[GammaNode]& out) except -1 nogil
    cdef int _interpolate(self, int left, int right, double mass, GammaNode* out) except -1 nogil
    cdef int _list_indices(self, vector[int]& indices) except -1 nogil
    cdef double _log_density(self, int index) except? -1 nogil
    cdef int _locate_peak(self, GammaPeak* peak) except -1 nogil
    cdef double _log_widening(self, double width) noexcept nogil
    cdef int _cover_tail(self, GammaPeak peak, int direction) except -1 nogil
    cdef double _area(self, int left, int right, double tolerance) except -1 nogil
