"""Predict entries from the population's counts, the consensus model and a network."""

from typing import NamedTuple

import numpy as np

from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.consensus import ConsensusEstimator
from sknetpop.impute._entries import Entries, as_observations
from sknetpop.impute._features import FeatureBuilder
from sknetpop.impute._neural_network import NeuralNetwork
from sknetpop.impute._population import PopulationCounts

# The consensus model hides each entry in turn only in a complete observation. One that has gaps is
# read this many times instead, and each reading hides entries that lie this far apart.
_N_READINGS = 8
# This keeps 0 / 0 from arising where every vertex is a candidate, so that no rest is left.
_TINY = 1e-300


class GapPredictor(NamedTuple):
    """All that was learned from the training data, or from all its folds but one."""

    population: PopulationCounts
    consensus: ConsensusEstimator | None
    network: NeuralNetwork

    def proba(self, builder: FeatureBuilder, targets: IntArray) -> FloatArray:
        """Hide each target alone, and return its probability of each vertex."""
        from_consensus = consensus_proba(self.consensus, builder.entries, targets)
        examples, first_guess = builder.build(targets, self.population, from_consensus)
        candidate_proba = self.network.proba(examples)
        # The vertices that are not listed share the last candidate's probability, in proportion to
        # the first guess. The code of that candidate indexes an extra column, which is dropped.
        proba = np.column_stack([first_guess, np.zeros(len(targets))])
        np.put_along_axis(proba, examples.candidates, 0, axis=1)
        proba *= candidate_proba[:, -1:] / np.maximum(proba.sum(axis=1, keepdims=True), _TINY)
        np.put_along_axis(proba, examples.candidates, candidate_proba, axis=1)
        return proba[:, :-1]


def consensus_proba(
    model: ConsensusEstimator | None, entries: Entries, targets: IntArray
) -> FloatArray | None:
    """Predict each target without its own label, or return None if there is no model."""
    if model is None:
        return None
    proba = np.empty((len(targets), len(model.vertices_)))
    is_known = entries.is_known[targets]
    owner_has_gaps = np.isin(entries.owners[targets], entries.owners[~entries.is_known])

    def predict(is_chosen: np.ndarray, shown: Entries, hide_each: bool) -> None:
        """Fill the chosen rows of ``proba``, from the observations that hold their targets."""
        if not is_chosen.any():
            return
        chosen = targets[is_chosen]
        owners = np.unique(entries.owners[chosen])
        observations = as_observations(shown.data.take(owners))
        has_row = np.isin(entries.owners, owners)
        if hide_each:
            rows = model._hidden_proba(observations)
        else:
            rows = model.predict_proba(observations)
            has_row &= ~shown.is_known
        proba[is_chosen] = rows[np.cumsum(has_row)[chosen] - 1]

    predict(~owner_has_gaps, entries, hide_each=True)
    predict(~is_known, entries, hide_each=False)
    for reading in range(_N_READINGS):
        is_hidden = np.arange(len(entries.labels)) % _N_READINGS == reading
        is_chosen = owner_has_gaps & is_known & is_hidden[targets]
        predict(is_chosen, entries.hiding(is_hidden), hide_each=False)
    return proba
