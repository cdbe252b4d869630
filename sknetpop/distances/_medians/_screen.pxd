cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distances._observations._population cimport SampleDistances


cdef enum ScreenVerdict:
    # Where the new mode lies from the data, compared with the old one.
    CLEARLY_NEARER = -1
    UNCLEAR = 0
    CLEARLY_FURTHER = 1


cdef struct ScreenThreshold:
    # The screen asks whether the mean of (new distance - old distance), plus ``offset``, is
    # further than ``margin`` from zero.
    double offset
    double margin
    # The margin grows by this share of the largest difference.
    double leeway


@cython.final
cdef class Screen:
    # The indices of this subsample's observations. It extends the next smaller subsample.
    cdef vector[int] members
    # The members that the smaller subsamples lack, which are those from ``n_inherited`` on.
    cdef SampleDistances new_members
    cdef int n_inherited
    # The next larger subsample, or None.
    cdef Screen larger
    # Each member's weight when it was drawn, and its present weight divided by that.
    cdef vector[double] drawn_weights
    cdef vector[double] weight_ratios

    cdef int reweight(self, vector[double]& weights) except -1 nogil
    cdef int judge(
        self, Paths& new, vector[int]& new_known, Paths& old, vector[int]& old_known,
        ScreenThreshold asked,
    ) except -2 nogil
    cdef int _extend_distances(self, Paths& mode, vector[int]& known) except -1 nogil
