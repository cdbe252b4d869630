cimport cython
from libcpp.map cimport map
from libcpp.vector cimport vector

from sknetpop.distributions._api cimport Curve, Partition


@cython.final
cdef class GammaPrior:
    cdef vector[double] log_gammas
    cdef vector[double] log_densities
    cdef readonly bint is_fixed
    cdef readonly double typical

    cdef double log_density(self, double log_gamma) noexcept nogil


cdef struct Node:
    double gamma
    double log_partition
    double log_density


cdef struct Peak:
    # A lattice point near the top of a density, and a step over which that changes by about 1.
    int index
    int step


@cython.final
cdef class Integrator:
    cdef Partition partition
    cdef GammaPrior prior
    cdef double n_observations
    cdef double spacing
    cdef Curve* curve
    cdef double total_distance
    cdef map[int, Node] nodes
    cdef double top
    cdef int top_index
    cdef double reference
    cdef double usual_width

    cdef Peak first_guess(self) noexcept nogil
    cdef double gamma_at(self, double index) noexcept nogil
    cdef void set_mode(self, Curve* curve, double total_distance) noexcept nogil
    cdef double approximate(self, Peak* peak) except? -1 nogil
    cdef double integrate(self, Peak* peak, double tolerance) except? -1 nogil
    cdef int quantiles(self, vector[double]& levels, vector[Node]& out) except -1 nogil
    cdef int _list_nodes(self, vector[int]& edges) except -1 nogil
    cdef double _density(self, int index) except? -1 nogil
    cdef int _climb(self, Peak* peak) except -1 nogil
    cdef double _widening(self, double width) noexcept nogil
    cdef int _extend(self, Peak peak, int direction) except -1 nogil
    cdef double _area(self, int left, int right, double tolerance) except -1 nogil
