"""Metropolis-Hastings on the mode with gamma integrated out, and exact draws of gamma given it."""

cimport cython
from cython.operator cimport dereference, preincrement
from libc.math cimport INFINITY, fabs, log, sqrt
from libcpp.string cimport string
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from sknetpop._core.flat cimport Paths, to_coded
from sknetpop._core.runtime cimport (
    Stream, below, cumulate, log_uniform, pick, probability_at, spend, uniform,
)
from sknetpop.distances._api cimport CLEARLY_FURTHER
from sknetpop.distributions._api cimport Curve, error_at, is_resolved
from sknetpop.spherical._gamma cimport Node
from sknetpop.spherical._posterior cimport Candidate, Posterior
from sknetpop.spherical._proposals cimport N_MOVES, ModeProposer

cdef enum:
    JUMP = N_MOVES
    # Jumps go to modes with known scores and are cheap, so an iteration adds one for so many modes.
    OPTIMA_PER_JUMP = 4
    # The optima's first scores are noisy, so the work on them is shared out in this many rounds.
    N_WEIGHINGS = 3
    # With more draws at one mode than this, log Z is interpolated between the quadrature's nodes.
    FEW_DRAWS = 16

# The error that log Z may leave in gamma, as a share of its posterior standard deviation.
cdef double GAMMA_TOLERANCE = 0.03
# An optimum with less probability than this is refined only if the chain meets a close call.
cdef double LEAST_WEIGHED_SHARE = 0.01
# Log Z is evaluated at each draw for this much work, or a few milliseconds, and then interpolated.
cdef double WORK_AT_DRAWS = 4e6
# This share of the proposals that the screen refuses goes on, which keeps the chain exact.
cdef double SECOND_CHANCE = 0.02


@cython.final
cdef class ModeChain:
    """``optima`` are likely modes between which the chain may jump."""

    cdef Posterior posterior
    cdef ModeProposer proposer
    cdef Stream stream
    cdef Candidate* current
    cdef vector[Candidate*] optima
    cdef vector[double] move_law
    cdef vector[Candidate*] trace
    # The screen needs a gamma that does not depend on the state. Without optima there is none.
    cdef double screen_gamma
    cdef public double slack
    cdef public vector[long long] n_proposed
    cdef public vector[long long] n_accepted

    def __init__(self, Posterior posterior not None, ModeProposer proposer not None, mode, optima):
        cdef Paths paths
        self.posterior = posterior
        self.proposer = proposer
        self.stream = posterior.stream
        self.set_optima(optima)
        paths = posterior.space.member(mode)
        self.current = posterior.find(paths, NULL)
        self.n_proposed.resize(JUMP + 1)
        self.n_accepted.resize(JUMP + 1)
        self.set_move_weights([1.0] * (JUMP + 1))

    @property
    def mode(self):
        return to_coded(self.current.mode)

    def set_optima(self, optima):
        cdef Paths paths
        self.optima.clear()
        for optimum in optima:
            paths = self.posterior.space.member(optimum)
            self.optima.push_back(self.posterior.find(paths, NULL))
            self.optima.back().pinned = True
        self.screen_gamma = self.posterior.likeliest_gamma(self.optima[0]) if optima else 0

    def suggest_slack(self):
        return self.posterior.slack(self.current)

    def set_move_weights(self, weights):
        """Set how often each move of the proposer is tried, and last the jump."""
        if len(weights) != JUMP + 1:
            raise ValueError("Each move needs a weight.")
        self.move_law = [sum(weights[:k + 1]) for k in range(JUMP + 1)]

    def weigh_optima(self, double allowance):
        """Refine the optima's log Z by their probabilities, and return the allowance that is left.

        The draws of gamma would need this later. Done first, it also gives the chain better odds.
        """
        cdef vector[double] shares = vector[double](self.optima.size())
        cdef double part, share
        cdef size_t k
        cdef int n_left
        with nogil:
            for n_left in range(N_WEIGHINGS if self.optima.size() > 1 else 0, 0, -1):
                for k in range(self.optima.size()):
                    self.posterior.settle(self.optima[k])
                    shares[k] = self.optima[k].score + min(self.optima[k].error, 2)
                cumulate(shares)
                part = allowance / (n_left * n_left + 1)
                for k in range(self.optima.size()):
                    share = probability_at(shares, k)
                    if share > LEAST_WEIGHED_SHARE:
                        self.posterior.allowance = part * share
                        self._polish(self.optima[k], GAMMA_TOLERANCE / sqrt(share))
                        allowance -= part * share - self.posterior.allowance
        return max(allowance, 0)

    def advance(self, int n_iterations, int n_steps, double allowance, bint record):
        """Run iterations of ``n_steps`` proposals, each adding ``allowance`` for log Z."""
        with nogil:
            for _ in range(n_iterations):
                self.posterior.allowance += allowance
                for _ in range(n_steps):
                    self._step(pick(self.stream, self.move_law))
                for _ in range(self.optima.size() // OPTIMA_PER_JUMP):
                    self._step(JUMP)
                self.current.n_visits += 1
                if record:
                    self.current.pinned = True
                    self.trace.push_back(self.current)

    cdef int _step(self, int move) except -1 nogil:
        """Make one proposal, with delayed acceptance (Christen and Fox).

        The first stage uses a subsample and the second rough scores. Both pass whatever they put
        within ``slack`` of the current mode. Each stage corrects for those before it, so the slack
        affects only the speed.
        """
        cdef int verdict
        cdef double log_ratio = 0, rough_ratio, threshold
        cdef Candidate* old = self.current
        cdef Candidate* new
        self.posterior.tidy(old)
        spend(self.posterior.space.meter, 100)
        if move == JUMP:
            new = self._pick_jump()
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

        if move != JUMP and self.screen_gamma > 0:
            verdict = self.posterior.glance(
                new, old, self.screen_gamma, self.slack + fabs(log_ratio), False
            )
            if verdict == CLEARLY_FURTHER and uniform(self.stream) > SECOND_CHANCE:
                return 0
            log_ratio -= verdict * log(SECOND_CHANCE)
        self.posterior.measure(new, old)
        rough_ratio = new.rough_score - old.rough_score + log_ratio
        if log_uniform(self.stream) > rough_ratio + self.slack:
            return 0
        threshold = log_uniform(self.stream) - log_ratio
        threshold += min(0.0, self.slack + rough_ratio) - min(0.0, self.slack - rough_ratio)
        # The more of the posterior two modes hold, the more the odds between them matter.
        if self.posterior.exceeds(
            new, old, threshold, 1 / sqrt(2 + min(new.n_visits, old.n_visits))
        ):
            self.current = new
            self.n_accepted[move] += 1
        return 0

    cdef Candidate* _pick_jump(self) noexcept nogil:
        cdef size_t k
        for k in range(self.optima.size()):
            if self.optima[k] == self.current:
                return self.optima[below(self.stream, <int> self.optima.size())]
        return self.current

    def draw_gammas(self, double allowance):
        """Return the recorded modes, and for each draw its mode's index, gamma, log Z and error."""
        cdef unordered_map[size_t, int] ids
        cdef vector[Candidate*] modes
        cdef vector[vector[int]] members
        cdef vector[int] indices
        cdef vector[double] gammas, log_partitions, errors
        cdef vector[Node] nodes
        cdef size_t t, m, k, n_draws = self.trace.size()
        cdef double share
        with nogil:
            for t in range(n_draws):
                if not ids.count(<size_t> self.trace[t]):
                    ids[<size_t> self.trace[t]] = <int> modes.size()
                    modes.push_back(self.trace[t])
                    members.resize(modes.size())
                indices.push_back(ids[<size_t> self.trace[t]])
                members[indices.back()].push_back(t)
            gammas.resize(n_draws)
            log_partitions.resize(n_draws)
            errors.resize(n_draws)
            for m in range(modes.size()):
                share = <double> members[m].size() / n_draws
                self.posterior.allowance = allowance * share
                self._polish(modes[m], GAMMA_TOLERANCE / sqrt(share))
                self._draw_given(modes[m], members[m].size(), nodes)
                for k in range(members[m].size()):
                    t = members[m][k]
                    gammas[t], log_partitions[t] = nodes[k].gamma, nodes[k].log_partition
                    errors[t] = error_at(&modes[m].shared.curve, gammas[t])
        return (
            [to_coded(modes[m].mode) for m in range(modes.size())],
            indices,
            gammas,
            log_partitions,
            errors,
        )

    cdef int _polish(self, Candidate* candidate, double tolerance) except -1 nogil:
        """Refine log Z across the bulk of gamma's posterior.

        An error of e in log Z moves gamma by about e * sqrt(n) posterior standard deviations.
        """
        cdef vector[double] levels
        cdef vector[Node] nodes
        cdef double worst, error, gamma = 0
        cdef size_t k
        levels.push_back(0.5)
        levels.push_back(0.05)
        levels.push_back(0.95)
        levels.push_back(0.002)
        self.posterior.settle(candidate)
        cdef Curve* curve = &candidate.shared.curve
        while not curve.is_exact and self.posterior.allowance > 0:
            self.posterior.integrator.set_mode(curve, candidate.total_distance)
            self.posterior.integrator.integrate(&candidate.peak, 0.3)
            self.posterior.integrator.quantiles(levels, nodes)
            worst = 0
            for k in range(nodes.size()):
                # The tails hold few draws, so more error is allowed there.
                error = error_at(curve, nodes[k].gamma) / (1 if k == 0 else 2 if k < 3 else 8)
                if k == 0 and not is_resolved(curve, nodes[k].gamma):
                    error = INFINITY
                if error > worst:
                    worst, gamma = error, nodes[k].gamma
            if worst * sqrt(self.posterior.n_observations) <= tolerance:
                break
            self.posterior.refine(candidate, gamma)
        return self.posterior.settle(candidate)

    cdef int _draw_given(self, Candidate* candidate, int count, vector[Node]& out) except -1 nogil:
        cdef vector[double] levels
        cdef Curve* curve = &candidate.shared.curve
        cdef int k
        for _ in range(count):
            levels.push_back(uniform(self.stream))
        self.posterior.integrator.set_mode(curve, candidate.total_distance)
        self.posterior.integrator.integrate(&candidate.peak, max(0.1 / sqrt(count), 0.005))
        self.posterior.integrator.quantiles(levels, out)
        cdef double deadline = self.posterior.space.meter.spent + WORK_AT_DRAWS
        for k in range(count):
            if count > FEW_DRAWS and self.posterior.space.meter.spent > deadline:
                break
            out[k].log_partition = self.posterior.partition.value(curve, out[k].gamma)
        return 0

    def contenders(self):
        """List the modes that got a fine score: the mode, the score, its error, and its curve."""
        cdef unordered_map[string, Candidate].iterator item = self.posterior.candidates.begin()
        cdef Candidate* candidate
        found = []
        while item != self.posterior.candidates.end():
            candidate = &dereference(item).second
            if candidate.shared != NULL:
                found.append((
                    to_coded(candidate.mode),
                    candidate.score,
                    candidate.error,
                    to_coded(candidate.shared.curve.mode),
                ))
            preincrement(item)
        return sorted(found)
