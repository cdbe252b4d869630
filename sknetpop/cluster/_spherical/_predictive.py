"""Missing entries under a mixture of spherical models.

The posterior is reduced to a few atoms, each a mode with one gamma. The prediction for a gap is
the mean of the atoms' predictions, weighted by how well each explains the known entries.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sknetpop._core.encoding import Encoded
from sknetpop._core.missing import count_gaps
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded, FloatArray, Observation
from sknetpop.distances._api import distance_matrix
from sknetpop.distributions._api import (
    STORED_GAMMA,
    SphericalFamily,
    SphericalPredictive,
    log_duplicate_factor,
)

# Edited copies of the observations are made in batches of about this many entries.
_ENTRIES_AT_ONCE = 1 << 22


class AtomPrediction(NamedTuple):
    """What one atom says of some missing entries."""

    #: A row of probabilities for each entry.
    proba: FloatArray
    #: For each entry, the log probability of the atom and of the rest of the entry's observation,
    #: up to a term that is the same for all atoms.
    log_weights: FloatArray


@stored(
    "mixture_atom",
    {
        "family": record(SphericalFamily),
        "mode": checks.MODE,
        "gamma": STORED_GAMMA,
        "log_scale": checks.number(),
    },
)
@dataclass(frozen=True, eq=False)
class MixtureAtom:
    """A mode and gamma of one component. ``log_scale`` is ``log(weight / Z)``."""

    family: SphericalFamily
    mode: Coded
    gamma: float
    log_scale: float

    @property
    def _predictive(self) -> SphericalPredictive:
        return SphericalPredictive(self.family, [self.mode], [np.array([self.gamma])])

    def _log_joint(self, data: Encoded) -> FloatArray:
        """Return the log probability of this atom and each complete observation."""
        distances = distance_matrix(Encoded.from_coded([self.mode]), data, self.family.distance)
        return self.log_scale - self.gamma * distances[0]

    def predict_hidden(self, observations: list[Observation]) -> AtomPrediction:
        """Predict each entry of complete observations, as if it alone were a gap.

        The weight follows from ``p(rest) = p(rest, v) / p(v | rest)``, which holds for any vertex
        v. The likeliest v is used, since its probability cannot underflow.
        """
        proba = self._predictive.hidden_proba(observations)
        best = proba.argmax(axis=1)
        data = self.family.vocabulary.encode(observations)
        owners = np.repeat(np.arange(len(data)), data.sizes)
        positions = np.arange(len(owners)) - data.entry_offsets[owners]

        # Where v is not the true entry, score a copy of the observation that has v in its place.
        log_joint = self._log_joint(data)[owners]
        changed = np.flatnonzero(best != data.entries)
        n_batches = 1 + data.sizes[owners[changed]].sum() // _ENTRIES_AT_ONCE
        for batch in np.array_split(changed, n_batches):
            if len(batch):
                copies = data.take(owners[batch])
                copies.entries[copies.entry_offsets[:-1] + positions[batch]] = best[batch]
                log_joint[batch] = self._log_joint(copies)
        # In a multiset, the gap could lie in any of the paths that equal the filled one.
        n_equal_paths = self._predictive.twins(observations)[np.arange(len(best)), best]
        log_joint += np.log1p(n_equal_paths)
        return AtomPrediction(proba, log_joint - np.log(proba.max(axis=1)))

    def predict_gaps(self, observations: list[Observation]) -> AtomPrediction:
        """Predict each gap, summed over the other gaps of its observation."""
        proba, log_means = self._average_over_fillings(observations)
        return AtomPrediction(proba, np.repeat(log_means, list(map(count_gaps, observations))))

    def log_joint_with_gaps(self, observations: list[Observation]) -> FloatArray:
        """Return the log probability of this atom and the known entries. All must have gaps."""
        _, log_means = self._average_over_fillings(observations)
        n_gaps = np.array(list(map(count_gaps, observations)))
        # The sum over the fillings is their mean times their number.
        log_joint = log_means + np.log(len(self.family.vocabulary)) * n_gaps
        if not self.family.ordered:
            # Exchanging two paths that have the same gaps gives no new multiset.
            log_joint -= [
                log_duplicate_factor([path for path in x if None in path]) for x in observations
            ]
        return log_joint

    def _average_over_fillings(
        self, observations: list[Observation]
    ) -> tuple[FloatArray, FloatArray]:
        """Return each gap's probabilities, and each observation's log mean over its fillings."""
        proba, log_means = self._predictive.weigh_gaps(observations)
        # Those means are relative to the distance at which no entry matches the mode.
        sizes = np.array([sum(map(len, x)) for x in observations]) + sum(map(len, self.mode))
        return proba, self.log_scale - self.gamma * sizes + log_means


def mix_predictions(predictions: list[AtomPrediction]) -> FloatArray:
    """Average the atoms' rows, each with the posterior probability of its atom."""
    probas, log_weights = zip(*predictions, strict=True)
    if len(probas[0]) == 0:
        return probas[0]
    return np.einsum("kr,krv->rv", softmax(log_weights, axis=0), probas)
