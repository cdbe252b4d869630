"""Start, run and record the chains of the consensus model."""

from math import ceil
from typing import Any

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.storage import checks
from sknetpop._core.typing import Coded
from sknetpop.consensus._chain import Chain
from sknetpop.consensus._copies import Copies
from sknetpop.consensus._layouts import BLOCK, CHAIN_STATE
from sknetpop.consensus._predictive import Predictive
from sknetpop.consensus._prior import N_LEVELS, Prior
from sknetpop.distances._api import Geometry, PathDistance, distance_matrix

MOVES = (
    *("add path", "remove path", "replace path", "move path"),
    *("move entry", "add entry", "remove entry", "sweep"),
)
#: Predictions average over whole states, of which a chain keeps one in this many.
THINNING = 25
# A start is chosen among this many observations.
_MAX_CANDIDATES = 32
# A search that is still moving by then is trading modes that are about equally good.
_MAX_CLIMBS = 20
# One more search is run for each so many iterations of the warm-up, which take about as long.
_WARMUP_PER_START = 50
_LOG_ODDS_OF_POOR_START = 10
# The first round of the search sees the rates of the prior, so it cannot be the last.
_MIN_CLIMBS = 3


class ConsensusSampler:
    block_size = 100
    state_layout = CHAIN_STATE
    block_layout = BLOCK

    def __init__(self, copies: Copies, prior: Prior) -> None:
        self.copies, self.prior = copies, prior
        self._starts: list[dict[str, Any]] = []

    def sizes(self) -> checks.Sizes:
        copies = self.copies
        return {
            "vertices": copies.n_vertices,
            "bigrams": len(copies.bigram_labels),
            "copies": len(copies.weights),
            "copied paths": len(copies.path_ids),
        }

    def search(self, index: int, generator: np.random.Generator, monitor: Monitor | None) -> Chain:
        """Climb from the medoid if ``index`` is 0, and else from another central observation."""
        values = self.first_values(self._start(index, generator))
        chain = Chain(self.copies, self.prior, values, generator, monitor)
        for n_climbs in range(1, _MAX_CLIMBS + 1):
            if not chain.climb() and n_climbs >= _MIN_CLIMBS:
                break
        return chain

    def _start(self, index: int, generator: np.random.Generator) -> Coded:
        observations = self.copies.observations
        chosen = generator.permutation(len(observations))[:_MAX_CANDIDATES]
        candidates = [self.copies.without_gaps(observations[k]) for k in sorted(chosen)]
        encoded = Encoded.from_coded(candidates)
        totals = distance_matrix(encoded, encoded, Geometry(self.copies.ordered, PathDistance.LCS))
        ranking = np.argsort(totals.sum(axis=1), kind="stable")
        return candidates[ranking[index % ceil(len(ranking) / 2)]]

    def _good_starts(self, n_starts: int, monitor: Monitor) -> list[dict[str, Any]]:
        """Return the results of several searches, but for those that are far below the best.

        With many copies no chain could leave a poor optimum, and it would spoil the pooled draws.
        The searches have fixed seeds, so it does not matter which worker runs them first.
        """
        if not self._starts:
            chains = [self.search(k, np.random.default_rng(k), monitor) for k in range(n_starts)]
            scores = np.array([self._log_posterior(snapshot_of(chain)) for chain in chains])
            is_good = scores >= scores.max() - _LOG_ODDS_OF_POOR_START
            self._starts = [values_of(chains[k]) for k in np.flatnonzero(is_good)]
        return self._starts

    def _log_posterior(self, snapshot: dict[str, Any]) -> float:
        scores = self.law([snapshot]).log_probabilities(self.copies.observations)
        log_prior = self.prior.log_odds(snapshot["mode"], self.copies.n_vertices)
        return float(scores @ self.copies.weights + log_prior)

    def law(self, snapshots: list[dict[str, Any]]) -> Predictive:
        shrinkage = self.prior.label_shrinkage
        return Predictive(self.copies.ordered, shrinkage, self.copies.bigram_keys, snapshots)

    def first_values(self, mode: Coded) -> dict[str, Any]:
        copies, (stop, go) = self.copies, self.prior.stop_counts
        base = (copies.label_counts + 1) / (copies.label_counts + 1).sum()
        return {
            "mode": mode,
            "logs": np.array(self.prior.log_medians),
            "deviations": np.zeros(sum(map(len, mode))),
            "path_deviations": np.zeros(len(mode)),
            "base": base,
            "stops": np.full(copies.n_vertices + 1, stop / (stop + go)),
            "fresh": base[copies.bigram_labels],
            "levels": np.full(len(copies.weights), N_LEVELS // 2),
            "sources": np.full(len(copies.path_ids), -1),
        }

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> dict[str, Any]:
        starts = self._good_starts(1 + n_warmup // _WARMUP_PER_START, monitor)
        chain = Chain(self.copies, self.prior, starts[index % len(starts)], generator, monitor)
        for _ in range(n_warmup):
            chain.step()
            monitor.advance(1)
        return values_of(chain) | {"n_draws": 0}

    def sample(
        self, state: dict[str, Any], n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        chain = Chain(self.copies, self.prior, state, generator, monitor)
        ids: dict[Coded, int] = {}
        indices, rates, logs, snapshots = [], [], [], []
        noise = np.zeros(len(self.copies.weights))
        for draw in range(state["n_draws"], state["n_draws"] + n_draws):
            chain.step()
            indices.append(ids.setdefault(self.canonical(chain.state.coded_mode()), len(ids)))
            rates.append(chain.mean_rates())
            logs.append(chain.logs())
            noise += chain.noise()
            if draw % THINNING == 0:
                snapshots.append(snapshot_of(chain))
            monitor.advance(1)
        proposed, accepted = (dict(zip(MOVES, x, strict=True)) for x in chain.move_counts())
        block = {
            "mode_indices": np.array(indices),
            "modes": list(ids),
            "rates": np.array(rates),
            "logs": np.array(logs),
            "noise_sums": noise,
            "snapshots": snapshots,
            "n_proposed": proposed,
            "n_accepted": accepted,
        }
        return values_of(chain) | {"n_draws": state["n_draws"] + n_draws}, block

    def canonical(self, mode: Coded) -> Coded:
        return mode if self.copies.ordered else tuple(sorted(mode))


def values_of(chain: Chain) -> dict[str, Any]:
    """Return all unknowns of a chain, from which another can go on."""
    return {k: v if k == "mode" else np.array(v) for k, v in chain.state.dump().items()}


def snapshot_of(chain: Chain) -> dict[str, Any]:
    """Return what fixes the law of a new observation.

    It holds the counts of fresh labels, and so their mean weights, which vary less than a draw.
    """
    values = values_of(chain)
    del values["fresh"], values["levels"], values["sources"]
    return values | {"bigram_counts": np.array(chain.bigram_counts())}
