"""Estimate the normalising constant as in Neal, "Annealed importance sampling".

This is the last resort, for a large mode at a small gamma. A run starts with an exact draw from a
law whose total is known. It then takes iMCMC steps while the target changes gradually into the
model. Short trial runs choose the better of two starting laws.

- The *blind* start ignores the mode, and charges gamma for each entry.
- The *sharp* start is the model at a larger gamma, where rejection sampling works.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libcpp.vector cimport vector

from sknetpop._core.flat cimport n_entries, n_paths
from sknetpop.distributions._drawing._imcmc cimport DistanceToMode
from sknetpop.distributions._drawing._moves cimport Insertions, Moves
from sknetpop.distributions._space cimport LawsAtGamma

cdef enum:
    # A few very short runs measure the work of one step.
    PILOT_RUNS = 2
    PILOT_STEPS = 50
    # Each starting law gets this many trial runs.
    TRIAL_RUNS = 6
    # The final runs must be enough to give a standard error, and few enough to store.
    MIN_RUNS = 16
    MAX_RUNS = 100_000
    # The rate of acceptance at a gamma is judged from this many attempts at rejection sampling.
    N_PROBES = 100
    # Z at the sharp start is estimated from at least this many accepted draws.
    MIN_ACCEPTED = 100

# The final runs get this share of the work. The rest pays for choosing the start.
cdef double FINAL_SHARE = 0.8
# The final runs are made long enough to bring the variance of their log weights down to this.
cdef double TARGET_VARIANCE = 0.3
# A trial gives only a rough variance, so final runs have at least this share of its length.
cdef double MIN_LENGTH_RATIO = 0.25
# A variance of the log weights is capped at this before exp is applied, to avoid overflow.
cdef double MAX_EXPONENT = 50

# The search for the sharp start raises gamma in growing steps, until rejection sampling accepts
# this share of its attempts.
cdef double MIN_ACCEPTANCE = 0.2
cdef double FIRST_GAMMA_STEP = 0.1
cdef double GAMMA_STEP_GROWTH = 1.3


cdef double log_weight_variance(vector[AnnealingRun]& runs) noexcept nogil:
    """Return the sample variance of the runs' log weights."""
    cdef double mean = 0
    cdef double sum_of_squares = 0
    cdef size_t i
    for i in range(runs.size()):
        mean += runs[i].log_weight / runs.size()
    for i in range(runs.size()):
        sum_of_squares += (runs[i].log_weight - mean) ** 2
    return sum_of_squares / (runs.size() - 1)


cdef void summarise_runs(
    vector[AnnealingRun]& runs, AnnealingStart* start, AnnealingResult* result
) noexcept nogil:
    """Set all of ``result`` but the work."""
    cdef int n_runs = <int> runs.size()
    cdef double spread = log_weight_variance(runs)
    cdef double max_log_weight = -INFINITY
    cdef double total_weight = 0
    cdef double sum_squared_weights = 0
    cdef double sum_distances = 0
    cdef double sum_squared_distances = 0
    cdef double weight, distance_variance, observed_variance, lognormal_variance, biased_variance
    cdef int i
    for i in range(n_runs):
        max_log_weight = max(max_log_weight, runs[i].log_weight)
    for i in range(n_runs):
        weight = exp(runs[i].log_weight - max_log_weight)
        total_weight += weight
        sum_squared_weights += weight * weight
        sum_distances += weight * runs[i].mean_distance
        sum_squared_distances += weight * runs[i].mean_squared_distance
    result.log_partition = start.log_total + max_log_weight + log(total_weight / n_runs)
    result.mean_distance = sum_distances / total_weight
    distance_variance = sum_squared_distances / total_weight - result.mean_distance ** 2
    result.distance_sd = sqrt(max(0.0, distance_variance))
    result.log_weight_variance = spread

    # A few runs seldom show the upper tail of the weights, so the error is also judged as if the
    # weights were log-normal. At worst, the estimate is as bad as the mean of the log weights,
    # which is too low by half of their variance.
    observed_variance = sum_squared_weights / total_weight ** 2 - 1.0 / n_runs
    lognormal_variance = (exp(min(spread, MAX_EXPONENT)) - 1) / n_runs
    biased_variance = (spread / 2) ** 2 + spread / n_runs
    result.error = sqrt(
        start.log_total_variance + max(observed_variance, min(lognormal_variance, biased_variance))
    )


@cython.final
cdef class PartitionAnnealer:
    """Estimates log Z for whichever mode is loaded in ``envelope``."""

    def __init__(self, Envelope envelope not None):
        self.space = envelope.space
        self.envelope = envelope
        moves = Moves(Insertions(self.space, envelope.stream))
        self.walker = ObservationChain(moves, DistanceToMode(self.space))

    cdef int estimate(self, double gamma, double work, AnnealingResult* result) except -1 nogil:
        """Spend about ``work`` on an estimate at ``gamma``."""
        cdef AnnealingStart blind, sharp
        cdef AnnealingResult pilot, blind_trial, sharp_trial
        cdef AnnealingStart* start = &blind
        cdef AnnealingResult* trial = &blind_trial
        # Finding the sharp start and each of the two trials get a twentieth of the work.
        cdef double stage_work = work / 20
        cdef double affordable_steps, wanted_steps
        cdef long long n_steps
        cdef int n_runs
        with gil:
            self.walker.moves.insertions.set_mean_length(
                <double> n_entries(self.envelope.mode) / n_paths(self.envelope.mode)
            )
        self._find_blind_start(gamma, &blind)
        self._find_sharp_start(gamma, stage_work, &sharp)

        self._run_many(&blind, gamma, PILOT_STEPS, PILOT_RUNS, &pilot)
        n_steps = 1 + <long long> (stage_work / TRIAL_RUNS / pilot.work_per_step)
        self._run_many(&blind, gamma, n_steps, TRIAL_RUNS, &blind_trial)
        self._run_many(&sharp, gamma, n_steps, TRIAL_RUNS, &sharp_trial)
        if sharp_trial.log_weight_variance < blind_trial.log_weight_variance:
            start = &sharp
            trial = &sharp_trial

        # The variance of the log weights falls in inverse proportion to the length of a run.
        wanted_steps = n_steps * max(trial.log_weight_variance / TARGET_VARIANCE, MIN_LENGTH_RATIO)
        affordable_steps = FINAL_SHARE * work / trial.work_per_step
        n_steps = 1 + <long long> min(wanted_steps, affordable_steps / MIN_RUNS)
        n_runs = <int> max(<double> MIN_RUNS, min(affordable_steps / n_steps, <double> MAX_RUNS))
        return self._run_many(start, gamma, n_steps, n_runs, result)

    cdef int _find_blind_start(self, double gamma, AnnealingStart* start) except -1 nogil:
        """Describe the law of free paths alone, whose total is known exactly."""
        cdef LawsAtGamma* laws = self.space.laws_at(gamma)
        start.gamma = 0
        start.size_penalty = gamma
        start.log_total = self.space.free_path_law(laws, 0, for_drawing=False).log_total
        start.log_total_variance = 0
        return 0

    cdef int _find_sharp_start(
        self, double gamma, double work, AnnealingStart* start
    ) except -1 nogil:
        """Raise gamma until rejection works, and estimate Z there from the rate of acceptance."""
        cdef double step = FIRST_GAMMA_STEP
        cdef double n_accepted = 0
        cdef double n_attempts = 0
        cdef double deadline
        start.gamma = gamma
        start.size_penalty = 0
        while n_accepted < MIN_ACCEPTANCE * N_PROBES:
            start.gamma += step
            step *= GAMMA_STEP_GROWTH
            start.log_total = self.envelope.choose_tightest(start.gamma)
            n_accepted = 0
            for _ in range(N_PROBES):
                if self.envelope.try_exact_draw():
                    n_accepted += 1

        # The probes that ended the search were selected for a high rate, so they are not reused.
        n_accepted = 0
        deadline = self.space.meter.spent + work
        while self.space.meter.spent < deadline or n_accepted < MIN_ACCEPTED:
            if self.envelope.try_exact_draw():
                n_accepted += 1
            n_attempts += 1
        start.log_total += log(n_accepted / n_attempts)
        start.log_total_variance = 1 / n_accepted - 1 / n_attempts
        return 0

    cdef int _draw_first_state(self, AnnealingStart* start) except -1 nogil:
        """Put the walker at an exact draw from the starting law."""
        if start.size_penalty > 0:
            # The blind start is the blind envelope, up to a constant factor.
            self.envelope.log_total(start.size_penalty, tracks_mode=False)
            self.envelope.draw()
        else:
            self.envelope.choose_tightest(start.gamma)
            while not self.envelope.try_exact_draw():
                pass
        return self.walker.start(self.envelope.mode, self.envelope.drawn)

    cdef int _run_once(
        self, AnnealingStart* start, double gamma, long long n_steps, AnnealingRun* run
    ) except -1 nogil:
        """Move gamma and the size penalty linearly from the start to the model, in ``n_steps``."""
        cdef long long n_final_steps = 1 + n_steps // 4
        cdef long long step
        cdef double log_density_ratios = 0
        cdef double remaining
        self._draw_first_state(start)
        for step in range(1, n_steps + 1):
            # Each step's log weight is 1 / n_steps of log(model / starting law) at the state.
            log_density_ratios += (start.gamma - gamma) * self.walker.distance
            log_density_ratios += start.size_penalty * n_entries(self.walker.current)
            remaining = 1 - <double> step / n_steps
            self.walker.walk(
                1, gamma + remaining * (start.gamma - gamma), remaining * start.size_penalty
            )
        run.log_weight = log_density_ratios / n_steps

        # A quarter as many steps again, at the model itself, give the moments of the distance.
        run.mean_distance = 0
        run.mean_squared_distance = 0
        for _ in range(n_final_steps):
            self.walker.walk(1, gamma)
            run.mean_distance += self.walker.distance / n_final_steps
            run.mean_squared_distance += self.walker.distance * self.walker.distance / n_final_steps
        return 0

    cdef int _run_many(
        self,
        AnnealingStart* start,
        double gamma,
        long long n_steps,
        int n_runs,
        AnnealingResult* result,
    ) except -1 nogil:
        """Make independent runs, and summarise them in ``result``."""
        cdef double started = self.space.meter.spent
        cdef vector[AnnealingRun] runs
        cdef int i
        runs.resize(n_runs)
        for i in range(n_runs):
            self._run_once(start, gamma, n_steps, &runs[i])
        summarise_runs(runs, start, result)
        result.work_per_step = (self.space.meter.spent - started) / n_runs / n_steps
        return 0
