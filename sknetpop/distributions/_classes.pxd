from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._space cimport Space


cdef struct PathClass:
    # The paths with one vector of overlaps, and the share that they are of all paths of each
    # length from ``shortest`` on.
    vector[int] overlaps
    int top
    int total
    int shortest
    vector[double] shares


cdef int classify_paths(
    Space space, Paths& groups, double deadline, vector[PathClass]& classes
) except -1 nogil
cdef double log_class_weight(Space space, PathClass* members, double gamma) noexcept nogil
