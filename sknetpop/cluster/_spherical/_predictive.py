"""Missing entries under a mixture, whose components are weighted by the known entries."""

from dataclasses import dataclass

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
    log_copies,
)

_ENTRIES_AT_ONCE = 1 << 22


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
class Atom:
    """A mode and gamma of one component. ``log_scale`` is the log of its weight over Z."""

    family: SphericalFamily
    mode: Coded
    gamma: float
    log_scale: float

    @property
    def _predictive(self) -> SphericalPredictive:
        return SphericalPredictive(self.family, [self.mode], [np.array([self.gamma])])

    def _log_joint(self, data: Encoded) -> FloatArray:
        distances = distance_matrix(Encoded.from_coded([self.mode]), data, self.family.distance)
        return self.log_scale - self.gamma * distances[0]

    def hidden(self, observations: list[Observation]) -> tuple[FloatArray, FloatArray]:
        """Return each entry's probabilities when hidden, and the log weight of the others.

        The probability of the others is that of any one filling, divided by the probability of that
        filling given them.
        """
        proba = self._predictive.hidden_proba(observations)
        data = self.family.vocabulary.encode(observations)
        owners = np.repeat(np.arange(len(data)), data.sizes)
        positions = np.arange(len(owners)) - data.entry_offsets[owners]
        best, joint = proba.argmax(axis=1), self._log_joint(data)[owners]
        changed = np.flatnonzero(best != data.entries)
        for part in np.array_split(
            changed, 1 + data.sizes[owners[changed]].sum() // _ENTRIES_AT_ONCE
        ):
            if len(part):
                copies = data.take(owners[part])
                copies.entries[copies.entry_offsets[:-1] + positions[part]] = best[part]
                joint[part] = self._log_joint(copies)
        joint += np.log1p(self._predictive.twins(observations)[np.arange(len(best)), best])
        return proba, joint - np.log(proba.max(axis=1))

    def gaps(self, observations: list[Observation]) -> tuple[FloatArray, FloatArray]:
        """Return each gap's probabilities, and the log weight of the known entries around it."""
        proba, log_joint = self._weigh_gaps(observations)
        return proba, np.repeat(log_joint, list(map(count_gaps, observations)))

    def known(self, observations: list[Observation]) -> FloatArray:
        """Return the log probability of this atom and the known entries. All must have gaps."""
        log_joint = self._weigh_gaps(observations)[1]
        log_joint += np.log(len(self.family.vocabulary)) * np.array(
            list(map(count_gaps, observations))
        )
        if not self.family.ordered:
            # Exchanging two paths that have the same gaps gives no new multiset.
            log_joint -= [log_copies([path for path in x if None in path]) for x in observations]
        return log_joint

    def _weigh_gaps(self, observations: list[Observation]) -> tuple[FloatArray, FloatArray]:
        """Return each gap's probabilities, and each observation's log mean over its fillings."""
        proba, log_means = self._predictive.weigh_gaps(observations)
        sizes = np.array([sum(map(len, x)) for x in observations]) + sum(map(len, self.mode))
        return proba, self.log_scale - self.gamma * sizes + log_means


def mix(parts: list[tuple[FloatArray, FloatArray]]) -> FloatArray:
    probas, log_weights = zip(*parts, strict=True)
    if not len(probas[0]):
        return probas[0]
    return np.einsum("kr,krv->rv", softmax(log_weights, axis=0), probas)
