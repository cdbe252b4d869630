cimport cython
from libcpp.vector cimport vector

from sknetpop.consensus._counts cimport Counts, Losses
from sknetpop.consensus._law cimport N_LEVELS, N_PARAMETERS
from sknetpop.consensus._state cimport State


cdef struct Family:
    # The entries of the mode, or its paths: things with rates of loss around a common one.
    int common
    int spread
    Losses* losses
    vector[double*] deviations


cdef struct Target:
    int kind
    int index
    Family* family


@cython.final
cdef class RateUpdater:
    cdef State state
    cdef Counts* counts
    cdef double prior_means[N_PARAMETERS]
    cdef double prior_scales[N_PARAMETERS]
    cdef double label_shrinkage
    cdef double stop_prior[2]
    cdef vector[int] context_ends
    cdef vector[int] bigram_labels

    cdef Family entries
    cdef Family paths
    cdef double factors[N_LEVELS]
    cdef vector[double] held
    cdef vector[double] shapes

    cdef int update(self, Counts* counts) except -1 nogil
    cdef int _update_family(self, Family* family) except -1 nogil
    cdef int _update_labels(self) except -1 nogil
    cdef int _draw_shares(self) except -1 nogil
    cdef void _move(self, double* value, int kind, int index, Family* family) noexcept nogil
    cdef double _log_density(self, Target* target) noexcept nogil
    cdef void _set_factors(self) noexcept nogil
    cdef double _of_fates(self) noexcept nogil
    cdef double _of_insertions(self) noexcept nogil
    cdef double _of_shuffles(self) noexcept nogil
    cdef double _of_path_insertions(self) noexcept nogil
    cdef double _of_losses(self, Family* family, int start, int stop) noexcept nogil
