cimport cython
from libcpp.vector cimport vector

from sknetpop.consensus._law._parameters cimport N_LEVELS, N_PARAMETERS
from sknetpop.consensus._sampler._group cimport CopyGroup
from sknetpop.consensus._sampler._noise cimport Noise
from sknetpop.consensus._sampler._workspace cimport ConsensusWorkspace


cdef struct LosablePart:
    # An entry or a path of some group's mode. Each count has an item for every level.
    double* deviation
    const double* tried
    const double* lost


cdef struct LossHierarchy:
    # All entries, or all paths, with the parameters of their common rate of loss and its spread.
    vector[LosablePart] parts
    int common
    int spread


cdef enum ConditionalKind:
    # A parameter with the deviations held fixed, a parameter with each part's own log odds held
    # fixed, and the deviation of one part.
    NON_CENTRED, CENTRED, DEVIATION


cdef struct Conditional:
    # The law of one value given all others. The index is that of a parameter, or else of a part.
    ConditionalKind kind
    int index
    LossHierarchy* hierarchy


@cython.final
cdef class NoiseUpdater:
    cdef ConsensusWorkspace work
    cdef Noise* noise
    cdef double prior_means[N_PARAMETERS]
    cdef double prior_scales[N_PARAMETERS]
    cdef double label_shrinkage
    cdef double stop_prior[2]
    # The bigrams of context u end at context_ends[u].
    cdef vector[int] context_ends
    cdef vector[int] bigram_labels

    cdef LossHierarchy entries
    cdef LossHierarchy paths
    cdef double level_factors[N_LEVELS]
    cdef vector[double] held_log_odds
    cdef vector[double] shapes

    cdef int update(self, vector[CopyGroup]& groups) except -1 nogil
    cdef int _collect_parts(self, CopyGroup* group) except -1 nogil
    cdef int _update_hierarchy(self, LossHierarchy* hierarchy) except -1 nogil
    cdef int _update_base_weights(self) except -1 nogil
    cdef int _update_bigram_chances(self) except -1 nogil
    cdef int _update_stops(self) except -1 nogil
    cdef int _draw_dirichlet(self) except -1 nogil
    cdef void _update(self, Conditional conditional) noexcept nogil
    cdef void _slice_step(self, double* value, double limit, Conditional* law) noexcept nogil
    cdef void _newton_steps(self, double* value, double limit, Conditional* law) noexcept nogil
    cdef double _log_density(self, Conditional* law) noexcept nogil
    cdef void _set_level_factors(self) noexcept nogil
    cdef double _log_fates(self) noexcept nogil
    cdef double _log_insertions(self) noexcept nogil
    cdef double _log_shuffles(self) noexcept nogil
    cdef double _log_path_insertions(self) noexcept nogil
    cdef double _log_losses(self, LossHierarchy* hierarchy, int start, int stop) noexcept nogil
