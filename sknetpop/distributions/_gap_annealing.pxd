cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, vertex_t
from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport Replacer, OverlapTable


cdef struct GapTask:
    # The letters of the mode, with the share of all vertices that each stands for.
    vector[vertex_t] letters
    vector[double] letter_shares
    int n_others
    # The observation as it is being filled, and the place and the path of each gap.
    Paths paths
    vector[int] gaps
    vector[int] path_of_gap
    # The paths that can equal another.
    vector[int] twin_paths


cdef struct Particle:
    # The letter in each gap.
    vector[int] letters
    double log_weight


@cython.final
cdef class GapAnnealer:
    cdef Replacer replacer
    cdef Stream stream
    cdef GapTask* task
    cdef double strength
    cdef OverlapTable table
    cdef vector[Particle] particles
    cdef vector[int] totals
    cdef vector[double] weights
    # The probability of each letter, a row for each gap, and the log of a filling's mean weight.
    cdef vector[double] law
    cdef double log_mean

    cdef int estimate(self, GapTask* task, double strength, int most_particles) except -1 nogil
    cdef double _run(self, int n_particles) except -1 nogil
    cdef int _resample(self, double least_share) except -1 nogil
    cdef int _put(self, Particle* particle) except -1 nogil
    cdef double _sweep(self, Particle* particle, double power, double* law) except? -1 nogil
    cdef int _draw_letter(self, int gap, double power, bint is_twin) except -1 nogil
