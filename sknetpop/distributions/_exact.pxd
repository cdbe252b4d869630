from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._classes cimport PathClass
from sknetpop.distributions._space cimport Space


cdef struct Recursion:
    # successors[c][s] is the state after a path of class c is added in state s, and overlap[s]
    # is the total overlap with the mode there. State 0 is that of no paths.
    vector[PathClass] classes
    vector[vector[int]] successors
    vector[int] overlap
    # For SIM: how many states the classes before each one can reach.
    vector[int] n_sources
    int mode_size
    double cost


cdef int build_recursion(
    Space space, Paths& mode, double budget, int n_uses, Recursion& recursion
) except -1 nogil
cdef double exact_log_partition(Space space, Recursion& recursion, double gamma) except? -1 nogil
