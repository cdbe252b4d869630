cimport cython

from sknetpop._core.flat cimport Paths
from sknetpop.distributions._envelope cimport Envelope
from sknetpop.distributions._space cimport Space
from sknetpop.distributions._walker cimport Walker


cdef struct Annealed:
    double log_partition
    double error
    double mean_distance
    double distance_sd
    double log_weight_variance
    double work_per_step


cdef struct Route:
    # Runs start from exp(-gamma * distance - size_penalty * entries), whose log total is known.
    double gamma
    double size_penalty
    double log_total
    double variance


@cython.final
cdef class Annealer:
    cdef Space space
    cdef Envelope envelope
    cdef Walker walker

    cdef int estimate(self, double gamma, double work, Annealed* result) except -1 nogil
    cdef int _route_from_above(self, double gamma, double work, Route* route) except -1 nogil
    cdef int _start(self, Route* route) except -1 nogil
    cdef int _run(
        self, Route* route, double gamma, long long n_steps, int n_runs, Annealed* result
    ) except -1 nogil
