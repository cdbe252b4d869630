"""The fallback for the normalising constant: Neal, "Annealed importance sampling".

There are two routes to the model, each from a law with exact draws and a known total: down from
a larger gamma, or from the law that ignores the mode. A short trial picks the easier one.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libcpp.vector cimport vector

from sknetpop._core.flat cimport n_entries, n_paths
from sknetpop.distributions._moves cimport Insertions, Moves
from sknetpop.distributions._walker cimport DistanceToMode

cdef enum:
    TRIAL_RUNS = 6
    MIN_RUNS = 16
    MAX_RUNS = 100_000

cdef double TARGET_VARIANCE = 0.3
cdef double MIN_ACCEPTANCE = 0.2


@cython.final
cdef class Annealer:
    """Estimates for the mode that ``envelope`` holds."""

    def __init__(self, Envelope envelope not None):
        self.space = envelope.space
        self.envelope = envelope
        self.walker = Walker(
            Moves(Insertions(self.space, envelope.stream)), DistanceToMode(self.space)
        )

    cdef int estimate(self, double gamma, double work, Annealed* result) except -1 nogil:
        """Spend about ``work`` on an estimate."""
        cdef Route routes[2]
        cdef Annealed trials[2]
        cdef int best
        cdef long long n_steps
        cdef double affordable
        with gil:
            self.walker.moves.insertions.set_mean_length(
                <double> n_entries(self.envelope.mode) / n_paths(self.envelope.mode)
            )
        routes[0].gamma, routes[0].size_penalty, routes[0].variance = 0, gamma, 0
        routes[0].log_total = self.space.free_law(self.space.laws_at(gamma), 0, False).log_total
        self._route_from_above(gamma, work / 20, &routes[1])

        self._run(&routes[0], gamma, 50, 2, result)
        n_steps = 1 + <long long> (work / 20 / TRIAL_RUNS / result.work_per_step)
        for best in range(2):
            self._run(&routes[best], gamma, n_steps, TRIAL_RUNS, &trials[best])
        best = trials[1].log_weight_variance < trials[0].log_weight_variance

        # The variance of the log weights falls in proportion to the length of a run.
        affordable = 0.8 * work / trials[best].work_per_step
        n_steps = 1 + <long long> min(
            n_steps * max(trials[best].log_weight_variance / TARGET_VARIANCE, 0.25),
            affordable / MIN_RUNS,
        )
        return self._run(
            &routes[best],
            gamma,
            n_steps,
            <int> max(<double> MIN_RUNS, min(affordable / n_steps, <double> MAX_RUNS)),
            result,
        )

    cdef int _route_from_above(self, double gamma, double work, Route* route) except -1 nogil:
        """Raise gamma until the envelope is tight, and estimate Z there."""
        cdef double step = 0.1, accepted = 0, n_tries = 1, deadline
        route.gamma, route.size_penalty = gamma, 0
        while accepted < MIN_ACCEPTANCE * n_tries:
            route.gamma += step
            step *= 1.3
            route.log_total = self.envelope.tightest(route.gamma)
            accepted, n_tries = 0, 100
            for _ in range(100):
                accepted += self.envelope.attempt()
        accepted = n_tries = 0
        deadline = self.space.meter.spent + work
        while self.space.meter.spent < deadline or accepted < 100:
            accepted += self.envelope.attempt()
            n_tries += 1
        route.log_total += log(accepted / n_tries)
        route.variance = 1 / accepted - 1 / n_tries
        return 0

    cdef int _start(self, Route* route) except -1 nogil:
        if route.size_penalty > 0:
            self.envelope.log_total(route.size_penalty, False)
            self.envelope.draw()
        else:
            self.envelope.tightest(route.gamma)
            while not self.envelope.attempt():
                pass
        return self.walker.start(self.envelope.mode, self.envelope.drawn)

    cdef int _run(
        self, Route* route, double gamma, long long n_steps, int n_runs, Annealed* result
    ) except -1 nogil:
        cdef vector[double] log_weights, means, squares
        cdef double log_weight, left, mean, square, top = -INFINITY
        cdef double total = 0, total_squares = 0, weight, started = self.space.meter.spent
        cdef long long step, n_extra = 1 + n_steps // 4
        cdef int run
        for _ in range(n_runs):
            self._start(route)
            log_weight = mean = square = 0
            for step in range(1, n_steps + 1):
                log_weight += (route.gamma - gamma) * self.walker.distance
                log_weight += route.size_penalty * n_entries(self.walker.current)
                left = 1 - <double> step / n_steps
                self.walker.walk(1, gamma + left * (route.gamma - gamma), left * route.size_penalty)
            for _ in range(n_extra):
                self.walker.walk(1, gamma)
                mean += self.walker.distance / n_extra
                square += self.walker.distance * self.walker.distance / n_extra
            log_weights.push_back(log_weight / n_steps)
            means.push_back(mean)
            squares.push_back(square)
            top = max(top, log_weights.back())

        mean = square = 0
        for run in range(n_runs):
            weight = exp(log_weights[run] - top)
            total += weight
            total_squares += weight * weight
            mean += weight * means[run]
            square += weight * squares[run]
        result.log_partition = route.log_total + top + log(total / n_runs)
        result.mean_distance = mean / total
        result.distance_sd = sqrt(max(0.0, square / total - result.mean_distance ** 2))
        result.log_weight_variance = variance(log_weights)
        result.work_per_step = (self.space.meter.spent - started) / n_runs / n_steps
        # A few runs seldom show the upper tail of the weights, so the error is also judged from
        # the spread of their logs. If that is wide, the estimate can be low by half the variance.
        result.error = sqrt(
            route.variance
            + max(
                total_squares / total ** 2 - 1.0 / n_runs,
                min(
                    (exp(min(result.log_weight_variance, 50.0)) - 1) / n_runs,
                    (result.log_weight_variance / 2) ** 2 + result.log_weight_variance / n_runs,
                ),
            )
        )
        return 0


cdef double variance(vector[double]& values) noexcept nogil:
    cdef double mean = 0, total = 0
    cdef size_t i
    for i in range(values.size()):
        mean += values[i] / values.size()
    for i in range(values.size()):
        total += (values[i] - mean) ** 2
    return total / (values.size() - 1)
