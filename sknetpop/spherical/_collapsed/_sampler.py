"""The default sampler: search, tune, share the optima between the chains, and then draw.

It is *collapsed* because gamma is integrated out, so that the chain moves on the mode alone.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from sknetpop._core.parallel import Monitor
from sknetpop._core.storage import checks, record
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._kernels import (
    BLOCK_ALLOWANCE,
    ITERATION_ALLOWANCE,
    SEARCH_ALLOWANCE,
    ChainKernels,
)
from sknetpop.spherical._collapsed._tuning import (
    MOVE_NAMES,
    CollapsedState,
    best_seed_gamma,
    retune,
)
from sknetpop.spherical._shared._draws import STORED_BLOCK, SphericalBlock
from sknetpop.spherical._shared._gaps import GapState
from sknetpop.spherical._shared._problem import SphericalProblem

#: The warm-up runs one search for every so many of its iterations.
WARMUP_PER_SEARCH = 200
# The warm-up is cut into this many windows, and the chain is tuned again after each.
_N_TUNING_WINDOWS = 5
# The cost of a step is unknown in the first window, so its iterations take only this many.
_FIRST_N_STEPS = 2
# The progress bar moves after this many iterations.
_ITERATIONS_AT_ONCE = 25

# This many perturbations give the error of the modes' probabilities to about 5%.
_N_PERTURBATIONS = 200
# Only so many modes are perturbed: the best, once each score has gained this many standard errors.
_N_PERTURBED_MODES = 500
_OPTIMISM = 3
# An infinite error is replaced by this one, so that the perturbed scores stay finite.
_MAX_SCORE_ERROR = 1e6


class CollapsedSampler:
    """Metropolis-Hastings on the mode with known normalising constants.

    ``effort`` multiplies the budgets of work. Each block of draws starts with empty caches, so that
    it depends only on the chain's state, and a resumed chain equals an unbroken one.
    """

    block_size = 500
    state_layout = record(CollapsedState)
    block_layout = STORED_BLOCK

    def __init__(self, problem: SphericalProblem, effort: float = 1.0) -> None:
        self._problem = problem
        self._effort = effort
        self._corpus = problem.make_corpus()

    def sizes(self) -> checks.Sizes:
        return self._problem.sizes(n_modes=1)

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> CollapsedState:
        """Search for the best modes, and tune a chain that starts at the best of them."""
        if n_warmup == 0:
            return CollapsedState(self._problem.draw_observation(generator))
        kernels = ChainKernels(self._problem, self._corpus, generator, monitor)
        optima = self._search(kernels, n_searches=max(1, n_warmup // WARMUP_PER_SEARCH))
        chain = kernels.make_chain(optima[0], optima)
        state = self._tune(kernels, chain, optima, n_warmup, monitor)
        if kernels.gaps is None:
            return state
        labels = kernels.gap_labels(state.mode)
        seed_gamma = best_seed_gamma(
            kernels.gaps, kernels.everyone, labels, state.mode, chain.last_gamma
        )
        return replace(state, gaps=GapState(labels, np.array([seed_gamma])))

    def _search(self, kernels: ChainKernels, n_searches: int) -> tuple[Coded, ...]:
        """Return the best mode of all the searches, followed by its rivals."""
        search = kernels.make_search(self._effort)
        for _ in range(n_searches):
            kernels.posterior.allowance = self._effort * SEARCH_ALLOWANCE
            optima = search.run()  # It remembers the optima of its earlier runs.
        kernels.posterior.allowance = 0
        return tuple(optima)

    def _tune(
        self,
        kernels: ChainKernels,
        chain: ModeChain,
        optima: tuple[Coded, ...],
        n_warmup: int,
        monitor: Monitor,
    ) -> CollapsedState:
        state = CollapsedState(
            mode=optima[0], optima=optima, n_steps=_FIRST_N_STEPS, slack=chain.suggest_slack()
        )
        for window in np.array_split(np.arange(n_warmup), min(n_warmup, _N_TUNING_WINDOWS)):
            kernels.configure(chain, state)
            work_before = kernels.work_on_moves - chain.work_on_gaps
            self._advance(chain, len(window), state.n_steps, monitor, keep_draws=False)
            work_after = kernels.work_on_moves - chain.work_on_gaps
            state = retune(
                state,
                chain,
                searched_optima=optima,
                n_steps=len(window) * state.n_steps,
                work=work_after - work_before,
                cost_factor=kernels.cost_factor,
            )
            chain.set_optima(state.optima)
        return state

    def share_optima(self, states: list[CollapsedState]) -> list[CollapsedState]:
        """Let every chain jump to the best optima that any of the warm-ups found.

        A chain that found none of them would hardly get there. It takes the state of a chain that
        found the best, and is marked, so that the diagnostics can report it.
        """
        found = list(dict.fromkeys(mode for state in states for mode in state.optima))
        if len(found) < 2:
            return states
        # The comparison belongs to no chain, so it has a fixed seed. It needs less than a search.
        kernels = ChainKernels(self._problem, self._corpus, np.random.default_rng(0), Monitor())
        best = tuple(kernels.make_search(self._effort / 2).choose(found))
        leader = next(state for state in states if best[0] in state.optima)
        shared = []
        for state in states:
            if set(best) & set(state.optima):
                shared.append(replace(state, optima=tuple(dict.fromkeys(state.optima + best))))
            else:
                shared.append(replace(leader, optima=best, is_borrowed=True))
        return shared

    def sample(
        self, state: CollapsedState, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[CollapsedState, SphericalBlock]:
        """Draw a block of modes, and then a gamma for each."""
        kernels = ChainKernels(self._problem, self._corpus, generator, monitor)
        kernels.restore_gaps(state.mode, state.gaps)
        chain = kernels.make_chain(state.mode, state.optima)
        kernels.configure(chain, state)
        allowance_left = chain.weigh_optima(self._effort * BLOCK_ALLOWANCE)
        # The caches are empty, so the first close calls need more than the iterations bring.
        kernels.posterior.allowance = self._effort * SEARCH_ALLOWANCE / 2
        self._advance(chain, n_draws, state.n_steps, monitor, keep_draws=True)
        modes, mode_indices, gammas, log_partitions, errors = chain.draw_gammas(allowance_left)
        block = SphericalBlock(
            modes=modes,
            mode_indices=np.array(mode_indices),
            gammas=np.array(gammas),
            log_partitions=np.array(log_partitions),
            log_partition_errors=np.array(errors),
            mode_probability_error=_mode_probability_error(chain, generator),
            n_proposed=dict(zip(MOVE_NAMES, chain.n_proposed, strict=True)),
            n_accepted=dict(zip(MOVE_NAMES, chain.n_accepted, strict=True)),
        )
        if kernels.gaps is not None:
            seed_gammas = np.array([kernels.posterior.seed_gamma])
            state = replace(state, gaps=GapState(kernels.gap_labels(chain.mode), seed_gammas))
        return replace(state, mode=chain.mode), block

    def _advance(
        self,
        chain: ModeChain,
        n_iterations: int,
        n_steps: int,
        monitor: Monitor,
        *,
        keep_draws: bool,
    ) -> None:
        for done in range(0, n_iterations, _ITERATIONS_AT_ONCE):
            count = min(_ITERATIONS_AT_ONCE, n_iterations - done)
            chain.advance(count, n_steps, self._effort * ITERATION_ALLOWANCE, record=keep_draws)
            monitor.advance(count)


def _mode_probability_error(chain: ModeChain, generator: np.random.Generator) -> float:
    """Return the largest standard error that log Z leaves in the probability of a mode.

    It is found by simulation: each estimate of log Z is perturbed by its own standard error.
    """
    contenders = chain.contenders()
    if not contenders:
        return 0.0
    scores: FloatArray = np.array([score for _, score, _, _ in contenders])
    errors = np.minimum([error for _, _, error, _ in contenders], _MAX_SCORE_ERROR)
    likely = np.argsort(-(scores + _OPTIMISM * errors), kind="stable")[:_N_PERTURBED_MODES]

    # Modes with the same key share an estimate of log Z, and so get the same noise.
    number_of_key: dict[Coded, int] = {}
    keys = np.array([number_of_key.setdefault(key, len(number_of_key)) for *_, key in contenders])
    likely_keys, key_of_mode = np.unique(keys[likely], return_inverse=True)
    noise = generator.standard_normal((_N_PERTURBATIONS, len(likely_keys)))[:, key_of_mode]
    probabilities = softmax(scores[likely] + errors[likely] * noise, axis=1)
    return float(probabilities.std(axis=0).max())
