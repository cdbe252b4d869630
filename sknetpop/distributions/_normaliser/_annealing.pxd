cimport cython

from sknetpop.distributions._drawing._envelope cimport Envelope
from sknetpop.distributions._drawing._imcmc cimport ObservationChain
from sknetpop.distributions._space cimport SampleSpace


cdef struct AnnealingStart:
    # The law exp(-gamma * distance - size_penalty * number of entries) that the runs start from.
    double gamma
    double size_penalty
    # The log of its total, and the variance of that value if it is an estimate.
    double log_total
    double log_total_variance


cdef struct AnnealingRun:
    double log_weight
    # The means of the distance and of its square, over steps taken at the target.
    double mean_distance
    double mean_squared_distance


cdef struct AnnealingResult:
    # The estimate of log Z, and its standard error.
    double log_partition
    double error
    # The mean and the standard deviation of the distance under the model.
    double mean_distance
    double distance_sd
    # What is needed to plan further runs.
    double log_weight_variance
    double work_per_step


@cython.final
cdef class PartitionAnnealer:
    cdef SampleSpace space
    cdef Envelope envelope
    cdef ObservationChain walker

    cdef int estimate(self, double gamma, double work, AnnealingResult* result) except -1 nogil
    cdef int _find_blind_start(self, double gamma, AnnealingStart* start) except -1 nogil
    cdef int _find_sharp_start(
        self, double gamma, double work, AnnealingStart* start
    ) except -1 nogil
    cdef int _draw_first_state(self, AnnealingStart* start) except -1 nogil
    cdef int _run_once(
        self, AnnealingStart* start, double gamma, long long n_steps, AnnealingRun* run
    ) except -1 nogil
    cdef int _run_many(
        self,
        AnnealingStart* start,
        double gamma,
        long long n_steps,
        int n_runs,
        AnnealingResult* result,
    ) except -1 nogil
