"""Fill each gap by trying its labels, for the distances that have no short cut."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sknetpop._core.encoding import GAP, Encoded, Vocabulary
from sknetpop._core.missing import likeliest
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation
from sknetpop.distances._api import CostDistance, distance_matrix

_ENTRIES_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False)
class NearestFilling:
    """A label has the weight ``exp(-sharpness * distance)``, for the distance to the mean."""

    vocabulary: Vocabulary
    costs: CostDistance
    mean: Coded
    sharpness: float

    def gap_proba(self, observations: list[Observation]) -> FloatArray:
        data = self.vocabulary.encode(observations)
        return self._proba(data, np.flatnonzero(data.entries == GAP))

    def gap_codes(self, observations: list[Observation]) -> IntArray:
        return np.concatenate([likeliest(self.gap_proba([x])) for x in observations])

    def hidden_proba(self, observations: list[Observation]) -> FloatArray:
        data = self.vocabulary.encode(observations)
        return self._proba(data, np.arange(len(data.entries)))

    def _proba(self, data: Encoded, places: IntArray) -> FloatArray:
        mean, labels = Encoded.from_coded([self.mean]), np.arange(len(self.vocabulary))
        if self.costs.gains is None:  # All labels that the mean lacks act alike.
            labels[~np.isin(labels, mean.entries)] = GAP
        letters, columns = np.unique(labels, return_inverse=True)
        owners = np.searchsorted(data.entry_offsets, places, "right") - 1
        distances = np.empty((len(places), len(letters)))
        step = max(1, _ENTRIES_AT_ONCE // (len(letters) * data.sizes.max()))
        for start in range(0, len(places), step):
            part = slice(start, start + step)
            copies = data.take(owners[part].repeat(len(letters)))
            offsets = (places[part] - data.entry_offsets[owners[part]])[:, None]
            copies.entries[copies.entry_offsets[:-1].reshape(-1, len(letters)) + offsets] = letters
            distances[part] = distance_matrix(mean, copies, self.costs).reshape(-1, len(letters))
        return softmax(-self.sharpness * distances[:, columns], axis=1)
