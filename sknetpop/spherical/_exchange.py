"""The published sampler: its settings, its warm-up and its blocks of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sknetpop._core.encoding import GAP, Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.parallel import Monitor
from sknetpop._core.parameters import InputTypeError, check_integer, check_real
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded
from sknetpop.distributions._api import STORED_GAMMA, Insertions, Moves, SphericalFamily, Walker
from sknetpop.spherical._exchange_chain import UPDATE_NAMES, ExchangeChain
from sknetpop.spherical._gaps import STORED_GAPS, GapState
from sknetpop.spherical._informed import InformedInsertions
from sknetpop.spherical._problem import STORED_DRAWS, Draws, Problem

_TARGET_GAMMA_ACCEPTANCE = 0.35
_MAX_EDITS = 1000


@dataclass(frozen=True)
class ExchangeSettings:
    """The keys of ``exchange_params``. The manual's page on the method explains each."""

    thin: int = 10
    init: Coded | None = None
    gamma_init: float | None = None
    gamma_step: float | None = None
    entry_move_probability: float = 0.7
    max_entry_edits: int = 2
    max_path_edits: int = 1
    mean_path_length: float | None = None
    smoothing: float | None = None
    aux_burn_in: int | None = None
    aux_lag: int = 30
    aux_entry_move_probability: float = 0.7
    aux_max_entry_edits: int = 2
    aux_max_path_edits: int = 1
    aux_mean_path_length: float | None = None

    @classmethod
    def from_params(
        cls, params: Mapping[str, Any] | None, family: SphericalFamily
    ) -> "ExchangeSettings":
        if params is not None and not isinstance(params, Mapping):
            raise InputTypeError(f"exchange_params must be a dict or None, got {params!r}.")
        known = [field.name for field in fields(cls)]
        checked: dict[str, Any] = {}
        for key, value in (params or {}).items():
            name = f"exchange_params[{key!r}]"
            if key not in known:
                raise ValueError(f"{name} is unknown. The keys are {', '.join(known)}.")
            if value is None:
                continue
            if key == "init":
                checked[key] = family.code_member(value, name)
            elif key.endswith("probability"):
                checked[key] = check_real(value, name, low=0, high=1)
            elif key.endswith("edits"):
                checked[key] = check_integer(value, name, high=_MAX_EDITS)
            elif key in ("thin", "aux_lag", "aux_burn_in"):
                checked[key] = check_integer(value, name, low=key != "aux_burn_in", high=10**12)
            else:
                checked[key] = check_real(value, name, low=0, strict=True)
        return cls(**checked)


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
    state_layout, block_layout = record(ExchangeState), STORED_DRAWS

    def __init__(self, problem: Problem, settings: ExchangeSettings) -> None:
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
        """The first chain starts at the Fréchet mean, and the others at random observations."""
        problem, settings = self._problem, self._settings
        state = ExchangeState(
            settings.init
            or (problem.draw_observation(generator) if index else problem.frechet_mean),
            settings.gamma_init or problem.gamma_prior.typical,
            settings.gamma_step or 2 / np.sqrt(problem.n_observations),
        )
        chain = self._make_chain(state, generator, monitor)
        for iteration in range(n_warmup):
            accepted = chain.n_accepted[-1]
            chain.advance(settings.thin)
            if settings.gamma_step is None and not problem.gamma_prior.is_fixed:
                rate = (chain.n_accepted[-1] - accepted) / settings.thin
                chain.gamma_step *= np.exp(
                    (rate - _TARGET_GAMMA_ACCEPTANCE) / (1 + iteration) ** 0.4
                )
            monitor.advance(1)
        return _state_of(chain)

    def sample(
        self, state: ExchangeState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[ExchangeState, Draws]:
        chain = self._make_chain(state, generator, monitor)
        ids: dict[Coded, int] = {}
        indices, gammas = np.empty(n_draws, dtype=np.intp), np.empty(n_draws)
        for t in range(n_draws):
            chain.advance(self._settings.thin)
            indices[t], gammas[t] = ids.setdefault(chain.mode, len(ids)), chain.gamma
            monitor.advance(1)
        unknown = np.full(n_draws, np.nan)
        draws = Draws(
            modes=list(ids),
            mode_indices=indices,
            gammas=gammas,
            log_partitions=unknown,
            log_partition_errors=unknown,
            mode_probability_error=np.nan,
            n_proposed=dict(zip(UPDATE_NAMES, chain.n_proposed, strict=True)),
            n_accepted=dict(zip(UPDATE_NAMES, chain.n_accepted, strict=True)),
        )
        return _state_of(chain), draws

    def _make_chain(
        self, state: ExchangeState, generator: np.random.Generator, monitor: Monitor
    ) -> ExchangeChain:
        problem, settings, family = self._problem, self._settings, self._problem.family
        space, stream = family.make_space(Meter(monitor)), Stream(generator)
        size = sum(map(len, problem.frechet_mean))

        smoothing = settings.smoothing or 0.25 / space.n_vertices
        informed = InformedInsertions(space, stream, self._corpus, smoothing, 0)
        informed.set_mean_length(settings.mean_path_length or space.min_length + 1)
        moves = Moves(informed)
        moves.max_entry_edits, moves.max_path_edits = (
            settings.max_entry_edits,
            settings.max_path_edits,
        )

        plain = Insertions(space, stream)
        plain.set_mean_length(settings.aux_mean_path_length or space.min_length + 1)
        walker = Walker(Moves(plain), family.make_distance_to_mode(space))
        walker.moves.max_entry_edits = settings.aux_max_entry_edits
        walker.moves.max_path_edits = settings.aux_max_path_edits
        walker.entry_move_probability = settings.aux_entry_move_probability

        corpus = self._corpus
        if problem.recorded is not None:  # The chain writes into its data, and so needs a copy.
            filled = problem.as_filled(state.gaps).to_coded()
            corpus = Corpus(Encoded.from_coded([*filled, problem.prior_mode]))
        chain = ExchangeChain(
            moves,
            walker,
            family.make_distance_to_mode(space),
            corpus,
            problem.weights,
            problem.prior_precision,
            problem.gamma_prior,
            state.mode,
            state.gamma,
        )
        if problem.recorded is not None:
            data = problem.as_recorded()
            gaps = np.flatnonzero(data.entries == GAP)
            rows = np.searchsorted(data.entry_offsets, gaps, "right") - 1
            chain.set_gaps(rows.tolist(), (gaps - data.entry_offsets[rows]).tolist())
        chain.entry_move_probability = settings.entry_move_probability
        chain.gamma_step = state.gamma_step
        chain.auxiliary_lag = settings.aux_lag
        # The paper's burn-in is 3,000 steps for a mode of about 30 entries.
        burn_in = settings.aux_burn_in
        chain.auxiliary_burn_in = min(100 * size, 3000) if burn_in is None else burn_in
        return chain


def _state_of(chain: ExchangeChain) -> ExchangeState:
    gaps = None
    if labels := chain.gap_labels:
        gaps = GapState(np.array(labels, dtype=np.int32), np.array([chain.gamma]))
    return ExchangeState(chain.mode, chain.gamma, chain.gamma_step, gaps)
