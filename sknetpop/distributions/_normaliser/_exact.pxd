from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._normaliser._path_classes cimport PathClass
from sknetpop.distributions._space cimport SampleSpace


cdef struct ExactRecursion:
    vector[PathClass] classes
    # successors[c][s] is the state after a path of class c is added in state s. State 0 is that of
    # an observation with no paths.
    vector[vector[int]] successors
    # The total overlap with the mode in each state.
    vector[int] overlap
    # For SIM: the number of states that can be reached with the classes before each one.
    vector[int] n_states_before
    int n_mode_entries
    # The work of evaluating the recursion at one gamma.
    double cost


cdef int build_recursion(
    SampleSpace space, Paths& mode, double budget, int n_uses, ExactRecursion& recursion
) except -1 nogil
cdef double exact_log_partition(
    SampleSpace space, ExactRecursion& recursion, double gamma
) except? -1 nogil
