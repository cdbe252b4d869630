"""The folds of the training data, and what the imputer learned without each of them.

The population's counts, the consensus model and the networks have all seen the training entries. So
a training entry is always predicted from the other folds: during the fit, and in any later call.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sknetpop._core.encoding import Encoded
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import IntArray
from sknetpop.consensus import ConsensusEstimator
from sknetpop.impute._entries import Entries, as_observations
from sknetpop.impute._neural_network import NeuralNetwork

#: The fold of an entry that was not among the known entries of the fit.
NO_FOLD = -1
_N_FOLDS = 5
# A fold holds whole observations if there are at least this many. With fewer, the other folds would
# be nearly empty, so each fold is a run of consecutive entries.
_FEWEST_OBSERVATIONS = 3
# More entries than this tell the consensus model little more.
_MAX_CONSENSUS_ENTRIES = 5_000


def _check_consensus(model: Any, place: str, sizes: checks.Sizes) -> None:
    record(ConsensusEstimator)(model, place, {})
    codes = list(range(sizes["vertices"]))
    checks.require(model.vertices_.tolist() == codes, place, "use the codes")


def _check_network(network: Any, place: str, sizes: checks.Sizes) -> None:
    """A fold's network has the features of the averaged network, but fewer hidden units."""
    without_width = {name: size for name, size in sizes.items() if name != "width"}
    record(NeuralNetwork)(network, place, without_width)


STORED_CONSENSUS = checks.nullable(_check_consensus)


@stored(
    "imputer_folds",
    {
        "consensus": checks.items(STORED_CONSENSUS, "folds"),
        "scorers": private(checks.items(_check_network, "folds"), attribute="networks"),
        "keys": checks.array(np.int64, "counted"),
        "numbers": checks.integers("counted", below="folds"),
    },
)
@dataclass(frozen=True, eq=False)
class Folds:
    #: For each fold, the consensus model of the other folds, if one is used.
    consensus: list[ConsensusEstimator | None]
    #: The key and the fold of each known training entry, in the order of ``PopulationCounts``.
    keys: IntArray
    numbers: IntArray
    #: For each fold, the network that was trained on the other folds.
    networks: list[NeuralNetwork]

    @classmethod
    def learn(
        cls, entries: Entries, n_vertices: int, use_consensus: bool, generator: np.random.Generator
    ) -> "Folds":
        """Assign the folds and fit their consensus models. The networks are trained afterwards."""
        owners = entries.owners[entries.is_known]
        if len(np.unique(owners)) >= _FEWEST_OBSERVATIONS:
            numbers = generator.permutation(len(entries.data))[owners] % _N_FOLDS
        else:
            numbers = np.arange(len(owners)) * _N_FOLDS // len(owners)
        # Renumber the folds, to drop any that are empty.
        used, numbers = np.unique(numbers, return_inverse=True)

        seeds = generator.integers(2**31, size=len(used)).tolist()
        consensus: list[ConsensusEstimator | None] = []
        for fold, seed in enumerate(seeds):
            others = np.unique(owners[numbers != fold])
            model = None
            if use_consensus and len(others) > 0:
                model = fit_consensus(entries.data.take(others), n_vertices, seed, n_chains=1)
            consensus.append(model)
        return cls(consensus, entries.keys[entries.is_known], numbers, networks=[])

    def of_training_entries(self, entries: Entries) -> IntArray:
        """Return the fold of each entry of the data that ``learn`` got. A gap has ``NO_FOLD``."""
        folds = np.full(len(entries.labels), NO_FOLD)
        folds[entries.is_known] = self.numbers
        return folds

    def of_keys(self, keys: IntArray) -> IntArray:
        """Return the fold of the training entry with each key, or ``NO_FOLD`` if there is none."""
        order = np.argsort(self.keys, kind="stable")
        ranks = np.searchsorted(self.keys, keys, sorter=order)
        nearest = order[np.minimum(ranks, len(order) - 1)]
        return np.where(self.keys[nearest] == keys, self.numbers[nearest], NO_FOLD)


def fit_consensus(data: Encoded, n_vertices: int, seed: int, n_chains: int) -> ConsensusEstimator:
    """Fit the consensus model to a random subset of the observations, with codes for labels.

    Short chains are enough, since only predictions are wanted and the network corrects those.
    """
    order = np.random.default_rng(seed).permutation(len(data))
    sizes = data.sizes[order]
    n_earlier_entries = sizes.cumsum() - sizes
    subset = data.take(order[n_earlier_entries < _MAX_CONSENSUS_ENTRIES])
    model = ConsensusEstimator(
        vertices=n_vertices,
        n_chains=n_chains,
        n_draws=100,
        n_warmup=50,
        random_state=seed,
        verbose=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(as_observations(subset))
