"""Warm up the chains of a fit with one group, and record their draws in blocks."""

from typing import Any

import numpy as np

from sknetpop._core.parallel import Monitor
from sknetpop._core.storage import checks
from sknetpop._core.typing import Coded
from sknetpop.consensus._law._parameters import (
    LEAST_CHANCE,
    MAX_LOG_PARAMETER,
    N_LEVELS,
    PARAMETERS,
    RATES,
)
from sknetpop.consensus._law._predictive import (
    LAW_FIELDS,
    SNAPSHOT,
    ConsensusLaw,
    check_law_fields,
)
from sknetpop.consensus._sampler._chain import ConsensusChain
from sknetpop.consensus._sampler._copies import GroupedCopies
from sknetpop.consensus._sampler._prior import ConsensusPrior
from sknetpop.consensus._sampler._starts import search
from sknetpop.mcmc._api import MOVE_COUNTS

#: Predictions average over whole states, of which a chain keeps one in this many.
THINNING = 25
# One more search is run for each so many iterations of the warm-up, which take about as long.
_WARMUP_PER_SEARCH = 50
# No chain starts from the result of a search that is this far below the best in log posterior.
_LOG_ODDS_OF_POOR_START = 10

#: The unknowns of a chain, as files hold them: those of the noise and of its one group together.
_STATE_FIELDS = LAW_FIELDS | {
    "fresh": checks.floats("bigrams", low=LEAST_CHANCE, high=1, empty=True),
    "levels": checks.integers("copies", below=N_LEVELS),
    "sources": checks.integers("copied paths", low=-1),
}
_BLOCK_FIELDS = {
    "mode_indices": checks.integers("block draws"),
    "modes": checks.items(checks.MODE),
    "rates": checks.floats("block draws", len(RATES), low=0),
    "logs": checks.floats(
        "block draws", len(PARAMETERS), low=-MAX_LOG_PARAMETER, high=MAX_LOG_PARAMETER
    ),
    "noise_sums": checks.floats("copies", low=0),
    "snapshots": checks.items(SNAPSHOT, empty=True),
    **MOVE_COUNTS,
}


class ConsensusSampler:
    """The transition that ``ChainEstimator`` runs. ``data`` has one group."""

    block_size = 100
    state_layout = checks.all_of(
        checks.table(_STATE_FIELDS | {"n_draws": checks.integer()}),
        check_law_fields,
        checks.holds(lambda x, _: x["sources"].max() < len(x["mode"]), "point into its mode"),
    )
    block_layout = checks.all_of(
        checks.table(_BLOCK_FIELDS),
        checks.holds(
            lambda x, _: x["mode_indices"].max() < len(x["modes"]), "point into its modes"
        ),
    )

    def __init__(self, data: GroupedCopies, prior: ConsensusPrior) -> None:
        self.data = data
        [self.copies] = data.groups
        self.prior = prior
        self._starts: list[dict[str, Any]] = []

    def sizes(self) -> checks.Sizes:
        return {
            "vertices": self.data.n_vertices,
            "bigrams": len(self.data.bigram_keys),
            "copies": len(self.copies.weights),
            "copied paths": len(self.copies.path_ids),
        }

    def law(self, snapshots: list[dict[str, Any]]) -> ConsensusLaw:
        return ConsensusLaw(
            ordered=self.data.ordered,
            shrinkage=self.prior.label_shrinkage,
            bigrams=self.data.bigram_keys,
            snapshots=snapshots,
        )

    def canonical(self, mode: Coded) -> Coded:
        """Sort the paths if their order does not matter, so that equal modes compare equal."""
        return mode if self.data.ordered else tuple(sorted(mode))

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> dict[str, Any]:
        starts = self._good_starts(1 + n_warmup // _WARMUP_PER_SEARCH, monitor)
        chain = self._resume(starts[index % len(starts)], generator, monitor)
        for _ in range(n_warmup):
            chain.step()
            monitor.advance(1)
        return state_of(chain) | {"n_draws": 0}

    def sample(
        self, state: dict[str, Any], n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        chain = self._resume(state, generator, monitor)
        index_of_mode: dict[Coded, int] = {}
        mode_indices, rates, log_parameters, snapshots = [], [], [], []
        noise_sums = np.zeros(len(self.copies.weights))
        for draw in range(state["n_draws"], state["n_draws"] + n_draws):
            chain.step()
            mode = self.canonical(chain.mode(0))
            mode_indices.append(index_of_mode.setdefault(mode, len(index_of_mode)))
            by_name = chain.mean_rates()
            rates.append([by_name[name] for name in RATES])
            log_parameters.append(chain.log_parameters())
            noise_sums += chain.noise_factors(0)
            if draw % THINNING == 0:
                snapshots.append(snapshot_of(chain))
            monitor.advance(1)
        n_proposed, n_accepted = chain.move_counts()
        block = {
            "mode_indices": np.array(mode_indices),
            "modes": list(index_of_mode),
            "rates": np.array(rates),
            "logs": np.array(log_parameters),
            "noise_sums": noise_sums,
            "snapshots": snapshots,
            "n_proposed": n_proposed,
            "n_accepted": n_accepted,
        }
        return state_of(chain) | {"n_draws": state["n_draws"] + n_draws}, block

    def _resume(
        self, state: dict[str, Any], generator: np.random.Generator, monitor: Monitor
    ) -> ConsensusChain:
        return ConsensusChain(self.data, self.prior, state, [state], generator, monitor)

    def _good_starts(self, n_searches: int, monitor: Monitor) -> list[dict[str, Any]]:
        """Return the results of several searches, except those that are far below the best.

        With many copies no chain could leave a poor optimum, and it would spoil the pooled draws.
        The searches have fixed seeds, so it does not matter which worker runs them first.
        """
        if not self._starts:
            chains = [
                search(self.data, self.prior, rank, np.random.default_rng(rank), monitor)
                for rank in range(n_searches)
            ]
            scores = np.array([self._log_posterior(snapshot_of(chain)) for chain in chains])
            is_good = scores >= scores.max() - _LOG_ODDS_OF_POOR_START
            self._starts = [state_of(chains[k]) for k in np.flatnonzero(is_good)]
        return self._starts

    def _log_posterior(self, snapshot: dict[str, Any]) -> float:
        scores = self.law([snapshot]).log_probabilities(self.copies.observations)
        log_prior = self.prior.log_probability(snapshot["mode"], self.data.n_vertices)
        return float(scores @ self.copies.weights + log_prior)


def state_of(chain: ConsensusChain, group: int = 0) -> dict[str, Any]:
    """Return the unknowns of the noise and of one group, from which another chain can go on."""
    values = chain.noise_values() | chain.group_values(group)
    arrays = {name: np.array(values[name]) for name in _STATE_FIELDS if name != "mode"}
    return {"mode": values["mode"], **arrays}


def snapshot_of(chain: ConsensusChain, group: int = 0) -> dict[str, Any]:
    """Return what fixes the law of a new copy in one group.

    It holds the counts of fresh labels, and so their mean weights, which vary less than a draw.
    """
    state = state_of(chain, group)
    snapshot = {name: state[name] for name in LAW_FIELDS}
    return snapshot | {"bigram_counts": np.array(chain.bigram_counts())}
