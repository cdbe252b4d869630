"""The updates of the published sampler: the exchange algorithm for gamma, iExchange for the mode.

The Metropolis-Hastings ratio holds the unknown factor (Z(current) / Z(proposed))^n. Each update
draws n auxiliary observations at the proposed parameters, and puts their likelihood ratio in the
place of that factor. The auxiliary data come from an inner chain, iMCMC, and so are not exact.

See sections 4, S3 and S4 of Bolt, Lunagomez and Nemeth, "Modelling Populations of Interaction
Networks via Distance Metrics".
"""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libcpp.vector cimport vector

from sknetpop._core.flat cimport (
    Corpus, Paths, arrange, log_orderings, n_entries, same_observation, sort_order, to_coded,
    vertex_t,
)
from sknetpop._core.runtime cimport Stream, below, log_uniform, uniform
from sknetpop.distributions._api cimport DistanceToMode, Moves, SampleSpace, ObservationChain
from sknetpop.spherical._shared._prior_density cimport GammaPrior


# The updates that are counted. Their names in lower case are the keys of the acceptance rates.
cpdef enum ExchangeUpdate:
    EDIT_ENTRIES
    EDIT_PATHS
    GAMMA


@cython.final
cdef class ExchangeChain:
    """A chain on the mode, gamma and the labels of any gaps.

    ``moves`` proposes modes, ``walker`` draws the auxiliary data, and ``to_mode`` measures all
    other distances. ``data`` holds the distinct observations, counted in ``weights``, and then the
    prior's mode.
    """

    cdef SampleSpace space
    cdef Stream stream
    cdef Moves moves
    cdef ObservationChain walker
    cdef DistanceToMode to_mode
    cdef Corpus data
    cdef vector[double] weights
    cdef long long n_observations
    cdef double prior_precision
    cdef GammaPrior prior

    # The settings. See ``ExchangeSettings``.
    cdef public double entry_move_probability
    cdef public double gamma_step
    cdef public long long auxiliary_burn_in
    cdef public long long auxiliary_lag

    # The observation and the entry of each gap. ``data`` holds its present label.
    cdef vector[int] gap_rows
    cdef vector[int] gap_places

    # The state, and the distances to its mode from the data and from the prior's mode.
    cdef Paths current
    cdef readonly double gamma
    cdef double total_distance
    cdef double prior_distance
    # The counts of each ``ExchangeUpdate``.
    cdef public vector[long long] n_proposed
    cdef public vector[long long] n_accepted

    # Scratch space.
    cdef Paths proposal
    cdef vector[int] order

    def __init__(
        self,
        Moves moves not None,
        ObservationChain walker not None,
        DistanceToMode to_mode not None,
        Corpus data not None,
        weights,
        double prior_precision,
        GammaPrior prior not None,
        mode,
        double gamma,
    ):
        if not 0 < len(weights) == len(data) - 1:
            raise ValueError("Each observation needs a weight.")
        self.space = moves.space
        self.stream = moves.stream
        self.moves = moves
        self.walker = walker
        self.to_mode = to_mode
        self.data = data
        self.weights = weights
        self.n_observations = round(sum(weights))
        self.prior_precision = prior_precision
        self.prior = prior
        self.current = self.space.member(mode if self.space.ordered else sorted(mode))
        self.gamma = gamma
        self.total_distance = self._measure(self.current, &self.prior_distance)
        self.n_proposed.resize(<int> GAMMA + 1)
        self.n_accepted.resize(<int> GAMMA + 1)

    @property
    def mode(self):
        return to_coded(self.current)

    @property
    def gap_labels(self):
        return [
            self.data.observations[row].entries[place]
            for row, place in zip(self.gap_rows, self.gap_places)
        ]

    def set_gaps(self, rows, places):
        """Let the chain redraw these entries of ``data``, which no other chain may then share."""
        for row, place in zip(rows, places, strict=True):
            if not 0 <= row < self.weights.size():
                raise ValueError("A gap lies outside the data.")
            if not 0 <= place < n_entries(self.data.observations[row]):
                raise ValueError("A gap lies outside its observation.")
        self.gap_rows = rows
        self.gap_places = places

    def advance(self, long long n_iterations):
        """Update the mode, gamma and the gaps in turn, this many times."""
        with nogil:
            for _ in range(n_iterations):
                self._update_mode()
                if not self.prior.is_fixed:
                    self._update_gamma()
                if not self.gap_rows.empty():
                    self._update_gaps()

    cdef double _measure(self, Paths& mode, double* prior_distance) except -1 nogil:
        """Return the total distance from the data to ``mode``, and write that of the prior's."""
        cdef double total = 0
        cdef size_t i
        self.to_mode.load(mode)
        for i in range(self.weights.size()):
            total += self.weights[i] * self.to_mode.measure(self.data.observations[i], NULL)
        prior_distance[0] = self.to_mode.measure(self.data.observations.back(), NULL)
        return total

    cdef double _simulate(self, Paths& mode, double gamma, double* to_current) except -1 nogil:
        """Draw auxiliary data, and return their total distance to ``mode``.

        Their total distance to the current mode goes to ``to_current``, unless that is NULL.
        """
        cdef double total = 0
        self.walker.start(mode, mode)
        self.walker.walk(self.auxiliary_burn_in, gamma)
        if to_current != NULL:
            self.to_mode.load(self.current)
            to_current[0] = 0
        for _ in range(self.n_observations):
            self.walker.walk(self.auxiliary_lag, gamma)
            total += self.walker.distance
            if to_current != NULL:
                to_current[0] += self.to_mode.measure(self.walker.current, NULL)
        return total

    cdef double _propose_mode(self, int move) except? -1 nogil:
        """Write ``proposal``, and return the log ratio of the reverse and forward proposals."""
        cdef double log_ratio
        if move == EDIT_ENTRIES:
            log_ratio = self.moves.edit_entries(self.current)
        else:
            log_ratio = self.moves.edit_paths(self.current)
        if log_ratio == -INFINITY:
            return log_ratio
        if self.space.ordered:
            self.proposal = self.moves.proposal
            return log_ratio
        # A multiset is kept sorted. The moves act on sequences, which share its probability.
        sort_order(self.moves.proposal, self.order)
        arrange(self.moves.proposal, self.order, self.proposal)
        log_ratio += log_orderings(self.current, self.order)
        log_ratio -= log_orderings(self.proposal, self.order)
        return log_ratio

    cdef int _update_mode(self) except -1 nogil:
        cdef int move = EDIT_PATHS
        if uniform(self.stream) < self.entry_move_probability:
            move = EDIT_ENTRIES
        cdef double log_ratio = self._propose_mode(move)
        if log_ratio == -INFINITY or same_observation(self.proposal, self.current):
            return 0
        self.n_proposed[move] += 1

        cdef double prior_distance, auxiliary_to_old
        cdef double total_distance = self._measure(self.proposal, &prior_distance)
        cdef double auxiliary_to_new = self._simulate(self.proposal, self.gamma, &auxiliary_to_old)
        log_ratio -= self.gamma * (
            total_distance - self.total_distance + auxiliary_to_old - auxiliary_to_new
        )
        # This follows the paper's equation 43. Its equation 27 has gamma here by mistake.
        log_ratio -= self.prior_precision * (prior_distance - self.prior_distance)
        if log_uniform(self.stream) < log_ratio:
            self.current = self.proposal
            self.total_distance = total_distance
            self.prior_distance = prior_distance
            self.n_accepted[move] += 1
        return 0

    cdef int _update_gamma(self) except -1 nogil:
        """Propose a uniform step in gamma, which is reflected at 0."""
        cdef double gamma = fabs(self.gamma + self.gamma_step * (2 * uniform(self.stream) - 1))
        cdef double log_ratio = self.prior.log_density(log(gamma))
        self.n_proposed[<int> GAMMA] += 1
        if log_ratio == -INFINITY:
            return 0
        # The prior is a density of log gamma, and the step is symmetric in gamma: hence a Jacobian.
        log_ratio += log(self.gamma / gamma) - self.prior.log_density(log(self.gamma))
        cdef double auxiliary_distance = self._simulate(self.current, gamma, NULL)
        log_ratio -= (gamma - self.gamma) * (self.total_distance - auxiliary_distance)
        if log_uniform(self.stream) < log_ratio:
            self.gamma = gamma
            self.n_accepted[<int> GAMMA] += 1
        return 0

    cdef int _update_gaps(self) except -1 nogil:
        """Propose for each gap a uniform vertex or an entry of the mode, with even chances."""
        cdef Paths* observation
        cdef vertex_t* entry
        cdef vertex_t old_label
        cdef double log_ratio
        cdef size_t g
        self.to_mode.load(self.current)
        for g in range(self.gap_rows.size()):
            observation = &self.data.observations[self.gap_rows[g]]
            entry = &observation.entries[self.gap_places[g]]
            old_label = entry[0]
            log_ratio = -self._log_importance(observation[0], old_label)
            if uniform(self.stream) < 0.5:
                entry[0] = below(self.stream, self.space.n_vertices)
            else:
                entry[0] = self.current.entries[below(self.stream, n_entries(self.current))]
            log_ratio += self._log_importance(observation[0], entry[0])
            if log_uniform(self.stream) >= log_ratio:
                entry[0] = old_label
        self.total_distance = self._measure(self.current, &self.prior_distance)
        return 0

    cdef double _log_importance(self, Paths& observation, vertex_t label) except? -1 nogil:
        """Return the log of a filled observation's probability over that of proposing ``label``.

        Both are up to constant factors, which cancel in the acceptance ratio.
        """
        cdef double log_target = -self.gamma * self.to_mode.measure(observation, NULL)
        cdef double proposal_weight = 1.0 / self.space.n_vertices
        cdef vertex_t vertex
        if not self.space.ordered:
            log_target -= log_orderings(observation, self.order)
        for vertex in self.current.entries:
            if vertex == label:
                proposal_weight += 1.0 / n_entries(self.current)
        return log_target - log(proposal_weight)
