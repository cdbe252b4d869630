"""The published sampler: its warm-up and its blocks of draws. ``_chain.pyx`` gives the method."""

from dataclasses import dataclass

import numpy as np

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded
from sknetpop.distributions._api import (
    STORED_GAMMA,
    Insertions,
    Moves,
    ObservationChain,
    SampleSpace,
)
from sknetpop.spherical._exchange._chain import ExchangeChain, ExchangeUpdate
from sknetpop.spherical._exchange._params import ExchangeSettings
from sknetpop.spherical._shared._draws import STORED_BLOCK, SphericalBlock
from sknetpop.spherical._shared._gaps import STORED_GAPS, GapState
from sknetpop.spherical._shared._problem import SphericalProblem
from sknetpop.spherical._shared._proposals import TOTAL_SMOOTHING, InformedInsertions

_UPDATE_NAMES = tuple(name.lower() for name in ExchangeUpdate.__members__)

# The posterior of gamma narrows as 1 / sqrt(n). The first step for gamma is this multiple of that.
_FIRST_GAMMA_STEP = 2
# The warm-up adapts the step towards this acceptance rate, by changes that shrink as this power of
# the iteration.
_TARGET_GAMMA_ACCEPTANCE = 0.35
_ADAPTATION_DECAY = 0.4
# The paper's auxiliary chain has a burn-in of 3,000 steps for a mode of about 30 entries.
_BURN_IN_PER_ENTRY = 100
_MAX_BURN_IN = 3000


@stored(
    "exchange_state",
    {
        "mode": checks.MODE,
        "gamma": STORED_GAMMA,
        "gamma_step": checks.number(0),
        "gaps": STORED_GAPS,
    },
)
@dataclass(frozen=True)
class ExchangeState:
    """Where a chain stands, and how it is tuned."""

    mode: Coded
    gamma: float
    gamma_step: float
    gaps: GapState | None = None


class ExchangeSampler:
    """The exchange and iExchange algorithms, with auxiliary data from iMCMC."""

    block_size = 50
    state_layout = record(ExchangeState)
    block_layout = STORED_BLOCK

    def __init__(self, problem: SphericalProblem, settings: ExchangeSettings) -> None:
        if settings.gamma_init is not None and not problem.gamma_prior.admits(settings.gamma_init):
            raise ValueError(
                f"exchange_params['gamma_init'] is {settings.gamma_init}, which gamma_prior rules "
                "out."
            )
        self._problem = problem
        self._settings = settings
        self._corpus = problem.make_corpus()

    def sizes(self) -> checks.Sizes:
        return self._problem.sizes(n_modes=1)

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> ExchangeState:
        """Burn the chain in, and tune the step for gamma unless the user has set it."""
        thin = self._settings.thin
        tunes_step = self._settings.gamma_step is None and not self._problem.gamma_prior.is_fixed
        chain = self._make_chain(self._first_state(index, generator), generator, monitor)
        for iteration in range(n_warmup):
            accepted_before = chain.n_accepted[ExchangeUpdate.GAMMA]
            chain.advance(thin)
            if tunes_step:
                rate = (chain.n_accepted[ExchangeUpdate.GAMMA] - accepted_before) / thin
                excess = rate - _TARGET_GAMMA_ACCEPTANCE
                chain.gamma_step *= np.exp(excess / (1 + iteration) ** _ADAPTATION_DECAY)
            monitor.advance(1)
        return _state_of(chain)

    def sample(
        self, state: ExchangeState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[ExchangeState, SphericalBlock]:
        chain = self._make_chain(state, generator, monitor)
        index_of_mode: dict[Coded, int] = {}
        mode_indices = np.empty(n_draws, dtype=np.intp)
        gammas = np.empty(n_draws)
        for t in range(n_draws):
            chain.advance(self._settings.thin)
            mode_indices[t] = index_of_mode.setdefault(chain.mode, len(index_of_mode))
            gammas[t] = chain.gamma
            monitor.advance(1)
        unknown = np.full(n_draws, np.nan)
        block = SphericalBlock(
            modes=list(index_of_mode),
            mode_indices=mode_indices,
            gammas=gammas,
            log_partitions=unknown,
            log_partition_errors=unknown,
            mode_probability_error=np.nan,
            n_proposed=dict(zip(_UPDATE_NAMES, chain.n_proposed, strict=True)),
            n_accepted=dict(zip(_UPDATE_NAMES, chain.n_accepted, strict=True)),
        )
        return _state_of(chain), block

    def _first_state(self, index: int, generator: np.random.Generator) -> ExchangeState:
        """By default, chain 0 starts at the Fréchet mean and the others at random observations."""
        problem = self._problem
        settings = self._settings
        if settings.init is not None:
            mode = settings.init
        elif index == 0:
            mode = problem.frechet_mean
        else:
            mode = problem.draw_observation(generator)
        return ExchangeState(
            mode=mode,
            gamma=settings.gamma_init or problem.gamma_prior.typical,
            gamma_step=settings.gamma_step or _FIRST_GAMMA_STEP / np.sqrt(problem.n_observations),
        )

    def _make_chain(
        self, state: ExchangeState, generator: np.random.Generator, monitor: Monitor
    ) -> ExchangeChain:
        problem = self._problem
        space = problem.family.make_space(Meter(monitor))
        stream = Stream(generator)
        chain = ExchangeChain(
            moves=self._make_mode_moves(space, stream),
            walker=self._make_auxiliary_chain(space, stream),
            to_mode=problem.family.make_distance_to_mode(space),
            data=self._corpus_for(state),
            weights=problem.weights,
            prior_precision=problem.prior_precision,
            prior=problem.gamma_prior,
            mode=state.mode,
            gamma=state.gamma,
        )
        if problem.recorded is not None:
            chain.set_gaps(*_locate_gaps(problem.as_recorded()))
        chain.entry_move_probability = self._settings.entry_move_probability
        chain.gamma_step = state.gamma_step
        chain.auxiliary_lag = self._settings.aux_lag
        chain.auxiliary_burn_in = self._auxiliary_burn_in()
        return chain

    def _make_mode_moves(self, space: SampleSpace, stream: Stream) -> Moves:
        settings = self._settings
        smoothing = settings.smoothing or TOTAL_SMOOTHING / space.n_vertices
        insertions = InformedInsertions(space, stream, self._corpus, smoothing, seen_path_share=0)
        insertions.set_mean_length(settings.mean_path_length or space.min_length + 1)
        moves = Moves(insertions)
        moves.max_entry_edits = settings.max_entry_edits
        moves.max_path_edits = settings.max_path_edits
        return moves

    def _make_auxiliary_chain(self, space: SampleSpace, stream: Stream) -> ObservationChain:
        settings = self._settings
        insertions = Insertions(space, stream)
        insertions.set_mean_length(settings.aux_mean_path_length or space.min_length + 1)
        walker = ObservationChain(
            Moves(insertions), self._problem.family.make_distance_to_mode(space)
        )
        walker.moves.max_entry_edits = settings.aux_max_entry_edits
        walker.moves.max_path_edits = settings.aux_max_path_edits
        walker.entry_move_probability = settings.aux_entry_move_probability
        return walker

    def _auxiliary_burn_in(self) -> int:
        if self._settings.aux_burn_in is not None:
            return self._settings.aux_burn_in
        n_entries = sum(map(len, self._problem.frechet_mean))
        return min(_BURN_IN_PER_ENTRY * n_entries, _MAX_BURN_IN)

    def _corpus_for(self, state: ExchangeState) -> Corpus:
        """Return the chain's data. A chain writes into any gaps, and then needs its own copy."""
        if self._problem.recorded is None:
            return self._corpus
        filled = self._problem.as_filled(state.gaps).to_coded()
        return Corpus(Encoded.from_coded([*filled, self._problem.prior_mode]))


def _locate_gaps(data: Encoded) -> tuple[list[int], list[int]]:
    """Return the observation of each gap, and its index among that observation's entries."""
    gaps = np.flatnonzero(data.entries == GAP)
    rows = np.searchsorted(data.entry_offsets, gaps, side="right") - 1
    places = gaps - data.entry_offsets[rows]
    return rows.tolist(), places.tolist()


def _state_of(chain: ExchangeChain) -> ExchangeState:
    gaps = None
    if labels := chain.gap_labels:
        # This sampler has no seeds. Its gamma only fills the field, which a stored state needs.
        gaps = GapState(np.array(labels, dtype=np.int32), seed_gammas=np.array([chain.gamma]))
    return ExchangeState(chain.mode, chain.gamma, chain.gamma_step, gaps)
