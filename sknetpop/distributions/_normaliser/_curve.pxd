cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._drawing._envelope cimport Envelope
from sknetpop.distributions._normaliser._annealing cimport PartitionAnnealer
from sknetpop.distributions._normaliser._exact cimport ExactRecursion
from sknetpop.distributions._space cimport SampleSpace


cdef struct Anchor:
    # An estimate of log Z at one gamma and near it.
    double gamma
    # The log total of the envelope at that gamma, and which of the two envelopes it is.
    double log_envelope
    bint tracks_mode
    bint is_annealed
    double work

    # Sums of the powers 0 to 3 of (distance - centre) over the draws. The envelope's sums use the
    # nominal distance. The model's use the true distance and the importance weights. So item 0 is
    # the number of draws in the first, and the total weight in the second.
    double centre
    double envelope_sums[4]
    double model_sums[4]
    double sum_squared_weights
    double max_weight

    # log(Z / the envelope's total) and its first three derivatives in gamma.
    double log_ratio[4]
    # The standard error of log_ratio[0].
    double error
    # The change in gamma over which the draws stay useful, which is about 1 / sd(distance).
    double reach


cdef struct PartitionCurve:
    # log Z of one mode, as a function of gamma. It rests on the recursion if ``is_exact``, and
    # otherwise on the anchors.
    Paths mode
    bint is_exact
    ExactRecursion recursion
    vector[Anchor] anchors
    # The work spent on refinements, and the budget of the last attempt at the recursion.
    double work
    double exact_budget_tried
    # This rises whenever the values change, so that users know to update what they derived.
    int version


@cython.final
cdef class CurveRefiner:
    cdef SampleSpace space
    cdef Envelope envelope
    cdef PartitionAnnealer annealer
    cdef int n_uses
    cdef double patience

    cdef int try_exact(self, PartitionCurve* curve, double budget) except -1 nogil
    cdef int refine(self, PartitionCurve* curve, double gamma, double growth) except -1 nogil
    cdef double value(self, PartitionCurve* curve, double gamma) except? -1 nogil
    cdef int _load_mode(self, Paths& mode) except -1 nogil
    cdef int _add_anchor(self, PartitionCurve* curve, double gamma) except -1 nogil
    cdef bint _should_anneal(self, Anchor* anchor) noexcept nogil
    cdef int _add_draws(self, Anchor* anchor, double n_draws) except -1 nogil
    cdef int _anneal(self, Anchor* anchor, double work) except -1 nogil


cdef Anchor* nearest_anchor(PartitionCurve* curve, double gamma) noexcept nogil
cdef double error_at(PartitionCurve* curve, double gamma) noexcept nogil
cdef bint is_resolved(PartitionCurve* curve, double gamma) noexcept nogil
