cimport cython
from libcpp.vector cimport vector

from sknetpop._core.runtime cimport Stream
from sknetpop.distances._api cimport OverlapTable, PathReplacer
from sknetpop.distributions._gaps._problem cimport GapProblem


cdef struct GapParticle:
    # The index of the letter in each gap.
    vector[int] letters
    double log_weight


@cython.final
cdef class FillingSampler:
    cdef PathReplacer replacer
    cdef Stream stream
    cdef GapProblem* problem
    cdef double strength
    cdef vector[GapParticle] particles
    # The overlaps of the filled paths with those of the mode.
    cdef OverlapTable table
    # The total overlap with each letter in the gap that was last drawn.
    cdef vector[int] overlap_by_letter
    # Running sums of weights, of the letters or of the particles.
    cdef vector[double] cumulative

    # The results: the probability of each letter, with a row for each gap, and the log of the mean
    # weight of a filling.
    cdef vector[double] law
    cdef double log_mean_weight

    cdef int estimate(self, GapProblem* problem, double strength, int max_particles) except -1 nogil
    cdef int _anneal(self, int n_particles) except -1 nogil
    cdef double _average_law(self) except -1 nogil
    cdef int _resample(self, bint always) except -1 nogil
    cdef int _load_particle(self, GapParticle* particle) except -1 nogil
    cdef double _sweep(self, GapParticle* particle, double power, double* law) except? -1 nogil
    cdef int _draw_letter(self, int gap, double power, bint may_be_duplicate) except -1 nogil
