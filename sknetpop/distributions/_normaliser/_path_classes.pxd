from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._space cimport SampleSpace

cdef enum:
    # The automaton and the recursion store each overlap in one byte of a state.
    MAX_STORED_OVERLAP = 255


cdef struct PathClass:
    # The paths that have these overlaps with the distinct paths of the mode.
    vector[int] overlaps
    int max_overlap
    int sum_of_overlaps
    # shares[k] is the share of all paths of length ``min_length + k`` that are in the class.
    int min_length
    vector[double] shares


cdef int classify_paths(
    SampleSpace space, Paths& groups, double deadline, vector[PathClass]& classes
) except -1 nogil
cdef double log_class_weight(SampleSpace space, PathClass* path_class, double gamma) noexcept nogil
