"""Deal weighted observations into folds, for the estimators that cross-validate inside ``fit``."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import fsum

import numpy as np

from sknetpop._core.typing import Coded, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class DistinctObservations:
    """The distinct observations in sorted order, so that the order of the rows has no effect.

    A *copy* is the unit that a fold holds out. Whole weights stand for repeats, so an observation
    of weight 3 has three copies. If any weight is not whole, each row is one copy.
    """

    observations: list[Coded]
    #: The total weight of each observation, over all rows that hold it.
    weights: FloatArray
    n_copies: IntArray

    @classmethod
    def from_rows(cls, rows: Sequence[Coded], weights: FloatArray) -> "DistinctObservations":
        """Merge the rows that hold equal observations. ``weights`` must be positive."""
        weights_of: dict[Coded, list[float]] = defaultdict(list)
        for row, weight in zip(rows, weights.tolist(), strict=True):
            weights_of[row].append(weight)
        observations = sorted(weights_of)
        # An exact sum does not depend on the order of its terms.
        totals = np.array([fsum(weights_of[x]) for x in observations])
        has_fractions = (weights % 1).any()
        if has_fractions:
            n_rows = Counter(rows)
            return cls(observations, totals, np.array([n_rows[x] for x in observations]))
        return cls(observations, totals, totals.astype(np.int64))

    @property
    def copy_weights(self) -> FloatArray:
        """The weight of one copy of each observation."""
        return self.weights / self.n_copies

    def deal(self, n_folds: int) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Deal the copies to the folds in turn.

        For each fold, yield the weight of each observation in training and in the held-out part.
        """
        ends = np.cumsum(self.n_copies)
        for fold in range(n_folds):
            # Copy number c goes to fold c % n_folds. This is how many copies the fold has got by
            # the end of each observation.
            n_dealt = (ends + n_folds - 1 - fold) // n_folds
            n_held_out = np.diff(n_dealt, prepend=0)
            n_training = self.n_copies - n_held_out
            yield n_training * self.copy_weights, n_held_out * self.copy_weights
