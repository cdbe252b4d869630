"""Metropolis-Hastings on the mode with gamma integrated out, and exact draws of gamma given it.

A proposal passes through the three stages of ``_posterior.pyx``: the screen, the rough score and
the precise score. Any stage can refuse it, and each corrects for those before it, so the chain
keeps the posterior. This is the delayed acceptance of Christen and Fox.

The chain records only modes. Once a block is complete, ``draw_gammas`` draws a gamma for each.
"""

cimport cython
from cython.operator cimport dereference, preincrement
from libc.math cimport INFINITY, fabs, log, sqrt
from libcpp.map cimport map
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, to_coded
from sknetpop._core.runtime cimport (
    Stream, below, cumulate, log_uniform, pick, probability_at, spend, uniform,
)
from sknetpop.distances._api cimport CLEARLY_FURTHER
from sknetpop.distributions._api cimport PartitionCurve, error_at, is_resolved
from sknetpop.spherical._collapsed._latent_gaps cimport JumpEnd
from sknetpop.spherical._collapsed._posterior cimport Candidate, ModePosterior
from sknetpop.spherical._collapsed._quadrature cimport GammaNode
from sknetpop.spherical._shared._proposals cimport JUMP, ModeProposer

cdef enum:
    # Jumps go to modes with known scores and are cheap, so an iteration adds one for so many modes.
    OPTIMA_PER_JUMP = 4
    # A jump that also chooses new seeds for the gaps costs as much as several iterations.
    ITERATIONS_PER_GAP_JUMP = 5
    # The optima's first scores are noisy, so the work on them is shared out in this many rounds.
    N_WEIGHING_ROUNDS = 3
    # Up to this many draws at one mode, log Z is always evaluated at each of their gammas.
    FEW_DRAWS = 16
    # The index in ``optima`` of a mode that is not there.
    NOT_AN_OPTIMUM = -1

# The screen lets this share of the proposals through that it would refuse. With none, the later
# stages could not correct for it.
cdef double SECOND_CHANCE = 0.02
# An optimum with less probability than this is refined only if the chain meets a close call.
cdef double MIN_WEIGHED_SHARE = 0.01
# In sharing out that work, a noisy score is raised by its standard error, up to this much.
cdef double MAX_OPTIMISM = 2

# The error that log Z may leave in gamma, as a share of its posterior standard deviation.
cdef double GAMMA_TOLERANCE = 0.03
# The quantiles of gamma at which that error is checked, the median first, and the multiple of it
# that each may have. The tails hold few draws, so more error is allowed there.
cdef vector[double] CHECKED_LEVELS = [0.5, 0.05, 0.95, 0.002]
cdef vector[double] ALLOWED_MULTIPLES = [1, 2, 2, 8]
# The tolerance of the quadrature that finds those quantiles.
cdef double CHECK_QUADRATURE_TOLERANCE = 0.3
# The tolerance of the quadrature for one draw of gamma. For more draws it shrinks as their Monte
# Carlo error does, down to a limit.
cdef double DRAW_QUADRATURE_TOLERANCE = 0.1
cdef double MIN_QUADRATURE_TOLERANCE = 0.005

# Work, in the meter's units of about a nanosecond. The first is the overhead of one proposal.
cdef double WORK_PER_STEP = 100
# After this much work on log Z at the draws of one mode, the rest keep interpolated values.
cdef double WORK_AT_DRAWS = 4e6


cdef struct GammaDraws:
    # For each recorded iteration: gamma, log Z there, and the standard error of log Z.
    vector[double] gammas
    vector[double] log_partitions
    vector[double] errors


cdef inline double odds_tolerance(Candidate* new, Candidate* old) noexcept nogil:
    """Return the error allowed in the log odds of two modes. It falls as both gain visits."""
    return 1 / sqrt(2 + min(new.n_visits, old.n_visits))


@cython.final
cdef class ModeChain:
    """A chain that starts at ``mode``. ``optima`` are likely modes between which it may jump."""

    cdef ModePosterior posterior
    cdef ModeProposer proposer
    cdef Stream stream
    cdef Candidate* current
    cdef long long n_iterations
    cdef vector[Candidate*] optima
    cdef vector[double] gammas_of_optima

    cdef vector[double] cumulative_move_weights
    # The screen needs a gamma that does not depend on the state. It is skipped if this is 0.
    cdef double screen_gamma
    # The screen and the rough score pass any proposal that they put within this much of the
    # current mode's score. It affects only the speed.
    cdef public double slack
    # The counts of each ``ModeMove``.
    cdef public vector[long long] n_proposed
    cdef public vector[long long] n_accepted

    # The recorded modes, and the total distance of the data to each, which varies with any gaps.
    cdef vector[Candidate*] recorded_modes
    cdef vector[double] recorded_distances

    # The gaps are redrawn once in so many iterations, or never if this is 0.
    cdef public int redraw_interval
    cdef readonly double work_on_gaps
    # The gamma with which the gaps were last redrawn.
    cdef readonly double last_gamma

    def __init__(
        self, ModePosterior posterior not None, ModeProposer proposer not None, mode, optima
    ):
        cdef int n_moves = <int> JUMP + 1
        cdef Paths paths
        self.posterior = posterior
        self.proposer = proposer
        self.stream = posterior.stream
        self.set_optima(optima)
        paths = posterior.space.member(mode)
        self.current = posterior.look_up_scored(paths, NULL)
        self.n_proposed.resize(n_moves)
        self.n_accepted.resize(n_moves)
        self.set_move_weights([1.0] * n_moves)

    @property
    def mode(self):
        return to_coded(self.current.mode)

    def set_optima(self, optima):
        """Choose the targets of the jumps. The first should be the best."""
        cdef Paths paths
        cdef Candidate* candidate
        self.optima.clear()
        self.gammas_of_optima.clear()
        for optimum in optima:
            paths = self.posterior.space.member(optimum)
            candidate = self.posterior.look_up_scored(paths, NULL)
            candidate.pinned = True
            self.optima.push_back(candidate)
            self.gammas_of_optima.push_back(self.posterior.likeliest_gamma(candidate))
        if optima:
            self.screen_gamma = self.gammas_of_optima[0]
        elif self.posterior.gaps is not None:
            self.screen_gamma = self.posterior.seed_gamma
        else:
            self.screen_gamma = 0

    def suggest_slack(self):
        """Return a value for ``slack`` that suits the current mode."""
        return self.posterior.slack(self.current)

    def set_move_weights(self, weights):
        """Set how often each ``ModeMove`` is tried."""
        if len(weights) != <int> JUMP + 1:
            raise ValueError("Each move needs a weight.")
        self.cumulative_move_weights = [sum(weights[:k + 1]) for k in range(len(weights))]

    def weigh_optima(self, double allowance):
        """Refine log Z of each optimum by its probability, and return the allowance that is left.

        The draws of gamma would need this later. Done first, it also gives the chain more precise
        odds between the optima.
        """
        cdef int n_left
        if self.optima.size() > 1:
            with nogil:
                # The rounds get 1/10, 1/5 and 1/2 of what is left, as the probabilities firm up.
                for n_left in range(N_WEIGHING_ROUNDS, 0, -1):
                    self._weigh_once(allowance / (n_left * n_left + 1), &allowance)
        return max(allowance, 0)

    cdef int _weigh_once(self, double budget, double* allowance) except -1 nogil:
        """Share ``budget`` among the optima, and subtract what they spend from ``allowance``."""
        cdef vector[double] weights = vector[double](self.optima.size())
        cdef Candidate* optimum
        cdef double share
        cdef size_t k
        for k in range(self.optima.size()):
            optimum = self.optima[k]
            self.posterior.score_precisely(optimum)
            weights[k] = optimum.score + min(optimum.score_error, MAX_OPTIMISM)
        cumulate(weights)
        for k in range(self.optima.size()):
            share = probability_at(weights, k)
            if share > MIN_WEIGHED_SHARE:
                self.posterior.allowance = budget * share
                self._refine_for_gamma(self.optima[k], GAMMA_TOLERANCE / sqrt(share))
                allowance[0] -= budget * share - self.posterior.allowance
        return 0

    def contenders(self):
        """List the modes that have a precise score.

        Each item holds the mode, its score, the standard error of that, and a key. Modes with the
        same key share their estimate of log Z, and so their error.
        """
        cdef unordered_map[string, Candidate].iterator item = self.posterior.candidates.begin()
        cdef Candidate* candidate
        contenders = []
        while item != self.posterior.candidates.end():
            candidate = &dereference(item).second
            if candidate.shared != NULL:
                mode = to_coded(candidate.mode)
                key = to_coded(candidate.shared.curve.mode)
                contenders.append((mode, candidate.score, candidate.score_error, key))
            preincrement(item)
        return sorted(contenders)

    # The updates of the mode

    def advance(self, int n_iterations, int n_steps, double allowance, bint record):
        """Run iterations of ``n_steps`` proposals, and perhaps record the mode after each.

        Each iteration adds ``allowance`` to the work that may be spent on close calls.
        """
        with nogil:
            for _ in range(n_iterations):
                self.posterior.allowance += allowance
                self._iterate(n_steps)
                if record:
                    self.current.pinned = True
                    self.recorded_modes.push_back(self.current)
                    self.recorded_distances.push_back(self.current.total_distance)

    cdef int _iterate(self, int n_steps) except -1 nogil:
        if self.redraw_interval != 0:
            if self.n_iterations % self.redraw_interval == 0:
                self._redraw_gaps()
            if self.n_iterations % ITERATIONS_PER_GAP_JUMP == 0:
                self._jump_with_gaps()
        self.n_iterations += 1
        for _ in range(n_steps):
            self._step(pick(self.stream, self.cumulative_move_weights))
        for _ in range(<int> self.optima.size() // OPTIMA_PER_JUMP):
            self._step(JUMP)
        self.current.n_visits += 1
        return 0

    cdef int _step(self, int move) except -1 nogil:
        """Make one proposal, and accept or refuse it."""
        cdef Candidate* old = self.current
        cdef Candidate* new
        cdef double log_ratio = 0
        self.posterior.trim_caches(old)
        spend(self.posterior.space.meter, WORK_PER_STEP)
        if move == JUMP:
            new = self._draw_jump_target()
        else:
            log_ratio = self.proposer.propose(move, old.mode)
            if log_ratio == -INFINITY:
                return 0
            new = self.posterior.look_up(self.proposer.proposal[0])
            # The moves act on sequences, over which a multiset's probability is split.
            log_ratio += old.log_orderings - new.log_orderings
        if new == old:
            return 0
        self.n_proposed[move] += 1
        if self._accepts(new, old, log_ratio, move != JUMP and self.screen_gamma > 0):
            self.current = new
            self.n_accepted[move] += 1
        return 0

    cdef int _accepts(
        self, Candidate* new, Candidate* old, double log_ratio, bint use_screen
    ) except -1 nogil:
        """Decide by delayed acceptance. ``log_ratio`` is that of the reverse and forward proposals.

        Passing a stage is treated as a part of the proposal. So the next stage takes in the ratio
        of the chances that the reverse move and the forward move pass it.
        """
        cdef int verdict
        if use_screen:
            verdict = self.posterior.screen_scores(
                new, old, self.screen_gamma, self.slack + fabs(log_ratio)
            )
            if verdict == CLEARLY_FURTHER and uniform(self.stream) > SECOND_CHANCE:
                return False
            # The verdict is 1 if the forward move needs the second chance, -1 if the reverse does.
            log_ratio -= verdict * log(SECOND_CHANCE)

        # The rough stage passes the move with probability min(1, exp(slack + rough_ratio)).
        self.posterior.score_roughly(new, old)
        cdef double rough_ratio = new.rough_score - old.rough_score + log_ratio
        if log_uniform(self.stream) > rough_ratio + self.slack:
            return False

        # The uniform is drawn first, so that log Z need only be precise enough to compare with it.
        cdef double threshold = log_uniform(self.stream) - log_ratio
        threshold += min(0.0, self.slack + rough_ratio) - min(0.0, self.slack - rough_ratio)
        return self.posterior.score_exceeds(new, old, threshold, odds_tolerance(new, old))

    cdef Candidate* _draw_jump_target(self) noexcept nogil:
        """Draw an optimum. Any other mode stays put, since no jump could lead back to it."""
        if self._index_among_optima() == NOT_AN_OPTIMUM:
            return self.current
        return self.optima[below(self.stream, <int> self.optima.size())]

    cdef int _index_among_optima(self) noexcept nogil:
        """Return the index of the current mode in ``optima``, or NOT_AN_OPTIMUM."""
        cdef int k
        for k in range(<int> self.optima.size()):
            if self.optima[k] == self.current:
                return k
        return NOT_AN_OPTIMUM

    # The updates of the gaps

    cdef int _redraw_gaps(self) except -1 nogil:
        """Draw gamma given the filled data, and then the gaps given the mode and that gamma."""
        cdef vector[GammaNode] draws
        cdef Candidate* reference = self.current if self.optima.empty() else self.optima[0]
        cdef double started = self.posterior.space.meter.spent
        self.posterior.score_precisely(self.current)
        self._draw_gammas_given(self.current, self.current.total_distance, 1, draws)
        self.last_gamma = draws[0].gamma
        self.posterior.redraw_gaps(self.current, self.last_gamma, reference)
        self.work_on_gaps += self.posterior.space.meter.spent - started
        return 0

    cdef int _jump_with_gaps(self) except -1 nogil:
        """Propose another optimum, together with seeds of the gaps that suit it."""
        cdef int n_optima = self.optima.size()
        cdef int source = self._index_among_optima()
        if source == NOT_AN_OPTIMUM or n_optima < 2:
            return 0
        cdef int target = (source + 1 + below(self.stream, n_optima - 1)) % n_optima
        cdef Candidate* old = self.current
        cdef Candidate* new = self.optima[target]
        if new == old:
            return 0

        cdef double started = self.posterior.space.meter.spent
        cdef double log_ratio = self.posterior.gaps.propose_seeds(
            JumpEnd(&old.mode, self.gammas_of_optima[source]),
            JumpEnd(&new.mode, self.gammas_of_optima[target]),
            self.posterior.weights,
        )
        # The new mode is scored with the new seeds, and the old one keeps its score from the old.
        self.posterior.epoch += 1
        self.posterior.score_roughly(new, new)
        self.work_on_gaps += self.posterior.space.meter.spent - started

        self.n_proposed[<int> JUMP] += 1
        cdef double jump_threshold = log_uniform(self.stream) - log_ratio
        if self.posterior.score_exceeds(new, old, jump_threshold, odds_tolerance(new, old)):
            self.current = new
            self.n_accepted[<int> JUMP] += 1
        else:
            # With the old seeds back, the new mode's score is void and the old one's is valid.
            self.posterior.gaps.restore_seeds()
            self.posterior.epoch += 1
            old.epoch = self.posterior.epoch
        return 0

    # The draws of gamma

    def draw_gammas(self, double allowance):
        """Draw a gamma for each recorded mode, and spend up to about ``allowance`` on log Z.

        Return the distinct modes, and four lists with an item for each draw: the index of its mode,
        gamma, log Z, and the standard error of log Z.
        """
        cdef size_t n_draws = self.recorded_modes.size()
        cdef vector[Candidate*] modes
        cdef vector[int] mode_indices
        cdef vector[vector[int]] times_by_mode
        cdef GammaDraws draws
        cdef size_t t, m
        cdef double share
        with nogil:
            self._number_recorded_modes(modes, mode_indices)
            times_by_mode.resize(modes.size())
            for t in range(n_draws):
                times_by_mode[mode_indices[t]].push_back(t)
            draws.gammas.resize(n_draws)
            draws.log_partitions.resize(n_draws)
            draws.errors.resize(n_draws)
            for m in range(modes.size()):
                share = <double> times_by_mode[m].size() / n_draws
                self.posterior.allowance = allowance * share
                self._refine_for_gamma(modes[m], GAMMA_TOLERANCE / sqrt(share))
                self._draw_gammas_at(modes[m], times_by_mode[m], draws)
        coded_modes = [to_coded(modes[m].mode) for m in range(modes.size())]
        return coded_modes, mode_indices, draws.gammas, draws.log_partitions, draws.errors

    cdef int _number_recorded_modes(
        self, vector[Candidate*]& modes, vector[int]& mode_indices
    ) except -1 nogil:
        """List the distinct recorded modes, and the index among them of each draw."""
        cdef unordered_map[size_t, int] index_by_address
        cdef size_t t, address
        for t in range(self.recorded_modes.size()):
            address = <size_t> self.recorded_modes[t]
            if not index_by_address.count(address):
                index_by_address[address] = <int> modes.size()
                modes.push_back(self.recorded_modes[t])
            mode_indices.push_back(index_by_address[address])
        return 0

    cdef int _draw_gammas_at(
        self, Candidate* candidate, vector[int]& times, GammaDraws& out
    ) except -1 nogil:
        """Fill in the draws at these iterations, which all recorded ``candidate``."""
        # Draws with the same total distance share one quadrature. Without gaps, that is all.
        cdef map[double, vector[int]] times_by_distance
        cdef map[double, vector[int]].iterator group
        cdef vector[int]* group_times
        cdef vector[GammaNode] draws
        cdef size_t k
        cdef int t
        for k in range(times.size()):
            times_by_distance[self.recorded_distances[times[k]]].push_back(times[k])
        group = times_by_distance.begin()
        while group != times_by_distance.end():
            group_times = &dereference(group).second
            self._draw_gammas_given(candidate, dereference(group).first, group_times.size(), draws)
            for k in range(draws.size()):
                t = group_times[0][k]
                out.gammas[t] = draws[k].gamma
                out.log_partitions[t] = draws[k].log_partition
                out.errors[t] = error_at(&candidate.shared.curve, draws[k].gamma)
            preincrement(group)
        return 0

    cdef int _draw_gammas_given(
        self, Candidate* candidate, double total_distance, int n_draws, vector[GammaNode]& out
    ) except -1 nogil:
        """Draw from the conditional posterior of gamma, by inverting its distribution function."""
        cdef PartitionCurve* curve = &candidate.shared.curve
        cdef vector[double] levels
        cdef int k
        for _ in range(n_draws):
            levels.push_back(uniform(self.stream))
        cdef double tolerance = DRAW_QUADRATURE_TOLERANCE / sqrt(n_draws)
        self.posterior.integrator.set_mode(curve, total_distance)
        self.posterior.integrator.integrate(
            &candidate.peak, max(tolerance, MIN_QUADRATURE_TOLERANCE)
        )
        self.posterior.integrator.quantiles(levels, out)

        # The quantiles come with an interpolated log Z. Replace it while that is affordable.
        cdef double deadline = self.posterior.space.meter.spent + WORK_AT_DRAWS
        for k in range(n_draws):
            if n_draws > FEW_DRAWS and self.posterior.space.meter.spent > deadline:
                break
            out[k].log_partition = self.posterior.partition.value(curve, out[k].gamma)
        return 0

    cdef int _refine_for_gamma(self, Candidate* candidate, double tolerance) except -1 nogil:
        """Refine log Z across the bulk of gamma's posterior, each time where it is worst.

        An error of e in log Z moves gamma by about e * sqrt(n) posterior standard deviations. The
        work stops when that is within ``tolerance``, or when the allowance is spent.
        """
        cdef vector[GammaNode] quantiles
        cdef double worst_gamma = 0
        cdef double worst_error, error
        cdef size_t k
        self.posterior.score_precisely(candidate)
        cdef PartitionCurve* curve = &candidate.shared.curve
        while not curve.is_exact and self.posterior.allowance > 0:
            self.posterior.integrator.set_mode(curve, candidate.total_distance)
            self.posterior.integrator.integrate(&candidate.peak, CHECK_QUADRATURE_TOLERANCE)
            self.posterior.integrator.quantiles(CHECKED_LEVELS, quantiles)
            worst_error = 0
            for k in range(quantiles.size()):
                error = error_at(curve, quantiles[k].gamma) / ALLOWED_MULTIPLES[k]
                # At the median, an estimate whose own error is unreliable is never good enough.
                if k == 0 and not is_resolved(curve, quantiles[k].gamma):
                    error = INFINITY
                if error > worst_error:
                    worst_error = error
                    worst_gamma = quantiles[k].gamma
            if worst_error * sqrt(self.posterior.n_observations) <= tolerance:
                break
            self.posterior.refine(candidate, worst_gamma)
        return self.posterior.score_precisely(candidate)
