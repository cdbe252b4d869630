cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._annealing cimport Annealer
from sknetpop.distributions._envelope cimport Envelope
from sknetpop.distributions._exact cimport Recursion
from sknetpop.distributions._space cimport Space


cdef struct Anchor:
    # What the draws at one gamma say about the gap log Z - log(envelope's total) near it.
    double gamma
    double log_envelope
    bint tracks_mode
    bint annealed
    double work
    # Sums of powers 0 to 3 of distance - centre: over all draws, and weighted.
    double centre
    double nominal[4]
    double weighted[4]
    double weight_squares
    double top_weight
    # The gap and its first three derivatives.
    double gap[4]
    double error
    double reach


cdef struct Curve:
    # log Z of one mode, as a function of gamma.
    Paths mode
    bint is_exact
    Recursion recursion
    vector[Anchor] anchors
    double work
    double exact_budget_tried
    int version


@cython.final
cdef class Partition:
    cdef Space space
    cdef Envelope envelope
    cdef Annealer annealer
    cdef int n_uses
    cdef double patience

    cdef int select(self, Paths& mode) except -1 nogil
    cdef int try_exact(self, Curve* curve, double budget) except -1 nogil
    cdef int refine(self, Curve* curve, double gamma, double growth) except -1 nogil
    cdef double value(self, Curve* curve, double gamma) except? -1 nogil
    cdef int _sample(self, Anchor* anchor, double n_draws) except -1 nogil
    cdef int _anneal(self, Anchor* anchor, double work) except -1 nogil


cdef Anchor* nearest_anchor(Curve* curve, double gamma) noexcept nogil
cdef double error_at(Curve* curve, double gamma) noexcept nogil
cdef bint is_resolved(Curve* curve, double gamma) noexcept nogil
