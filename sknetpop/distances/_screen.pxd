cimport cython
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distances._population cimport Population


cdef enum Verdict:
    CLEARLY_NEARER = -1
    UNCLEAR = 0
    CLEARLY_FURTHER = 1


cdef struct Question:
    # Is the mean of (new distance - old distance), plus ``offset``, beyond ``margin`` from zero?
    double offset
    double margin
    # The margin grows by this share of the largest difference.
    double leeway


@cython.final
cdef class Screen:
    cdef Population population
    cdef Screen larger
    cdef int start
    cdef vector[int] members
    cdef vector[double] first_weights
    cdef vector[double] shares

    cdef int reweight(self, vector[double]& weights) except -1 nogil
    cdef int judge(
        self, Paths& new, vector[int]& new_known, Paths& old, vector[int]& old_known, Question asked
    ) except -2 nogil
    cdef int _extend(self, Paths& mode, vector[int]& known) except -1 nogil
