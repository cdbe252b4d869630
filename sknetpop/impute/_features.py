"""The inputs of the neural network: features of each gap, and of each gap and candidate vertex.

A *target* is the index of an entry to predict. It is treated as a gap even if its label is known,
so no feature depends on that label. A *first guess* gives every vertex a probability. It chooses
the candidates, and the network learns a correction to it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sknetpop._core.encoding import GAP
from sknetpop._core.limits import CELLS_AT_ONCE
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.impute._entries import Entries
from sknetpop.impute._habits import NO_NEIGHBOUR, HabitCounter
from sknetpop.impute._population import PopulationCounts, contexts_of

#: With more vertices than this, the likeliest are candidates of their own, and the last candidate
#: stands for all the rest.
MAX_CANDIDATES = 16
#: The positions of two pair features: the log of the first guess, and a flag that is 1 for the
#: candidate that stands for the rest.
LOG_GUESS = 0
IS_REST = -1

# This bounds the memory of the pair features.
_MAX_TARGETS_AT_ONCE = 8192
# A person's shares of the vertices are shrunk towards everybody's, which count as this many visits.
_POPULATION_WEIGHT = 3
# A person's shares among similar visits are shrunk towards their own overall shares by this many.
_PERSONAL_WEIGHT = 1.5
# This part of the first guess ignores the consensus model, so that no vertex is ruled out.
_SHARE_WITHOUT_CONSENSUS = 0.01
# Rounding can leave the rest with a probability of 0 or less, whose log would not be finite.
_LEAST_PROBABILITY = 1e-12
# The time to the nearest visit is judged on the scales of minutes, of hours and of a day.
_HOUR_SCALES = (0.1, 2, 24)
# The time of a gap is given as a phase of these cycles: the day, its harmonics, and the week.
_CYCLES_PER_DAY = (1, 2, 3, 1 / 7)
# Dividing a log pause by this brings it to about the size of the other features.
_LOG_PAUSE_SCALE = 3


class Examples(NamedTuple):
    """The network's inputs for some gaps, in single precision."""

    #: Of shape (n_gaps, n_candidates, n_pair_features).
    pair_features: Any
    #: Of shape (n_gaps, n_gap_features).
    gap_features: Any
    #: The code of each candidate. ``n_vertices`` stands for the rest of the vertices.
    candidates: IntArray

    def take(self, chosen: Any) -> "Examples":
        return Examples(*(array[chosen] for array in self))

    @classmethod
    def concatenate(cls, parts: list["Examples"]) -> "Examples":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


class _Guesses(NamedTuple):
    """Three simple predictions, each with a row of probabilities for each target."""

    first: FloatArray
    personal: FloatArray
    between_neighbours: FloatArray


class FeatureBuilder:
    """Computes the features of any entries of one sample.

    Saved networks have a weight for each feature, so the order of the features is fixed.
    """

    def __init__(self, entries: Entries, n_vertices: int) -> None:
        self.entries = entries
        self._n_vertices = n_vertices
        self._habits = HabitCounter(entries, n_vertices)
        self._contexts = contexts_of(entries, n_vertices)
        self._neighbours = np.column_stack([entries.neighbours(step) for step in (-2, -1, 1, 2)])
        is_known = entries.is_known
        # Each owner's visits to each vertex. The last column is for labels that the fit lacked.
        self._visits = sparse.csr_array(
            (np.ones(is_known.sum()), (entries.owners[is_known], entries.labels[is_known])),
            shape=(len(entries.data), n_vertices + 1),
        )

    def batches(self, n_targets: int) -> Iterator[slice]:
        """Split the targets into batches whose features fit in memory."""
        size = min(max(1, CELLS_AT_ONCE // self._n_vertices), _MAX_TARGETS_AT_ONCE)
        return (slice(start, start + size) for start in range(0, n_targets, size))

    def build(
        self, targets: IntArray, population: PopulationCounts, consensus_proba: FloatArray | None
    ) -> tuple[Examples, FloatArray]:
        """Return the features of each target, hidden alone, and its first guess at every vertex.

        ``consensus_proba`` is the prediction of the consensus model, if one is used.
        """
        guesses = self._guess(targets, population, consensus_proba)
        has_rest = self._n_vertices > MAX_CANDIDATES
        if has_rest:
            n_listed = MAX_CANDIDATES - 1
            candidates = np.argpartition(-guesses.first, n_listed - 1)[:, :n_listed]
        else:
            candidates = np.tile(np.arange(self._n_vertices, dtype=np.int64), (len(targets), 1))
        listed = _Guesses(*(np.take_along_axis(proba, candidates, axis=1) for proba in guesses))

        similarity_sums, nearest = self._habits.count(targets, candidates)
        counts = similarity_sums[:, :-1]
        totals = similarity_sums[:, -1]
        pair_features = [
            np.log(np.stack([*listed, population.shares[candidates]], axis=-1)),
            population.log_lifts(self._contexts[targets], candidates),
            _personal_log_lifts(counts, totals, listed.personal),
            np.log1p(counts),
            candidates[..., None] == self._neighbours[targets, None],
            *self._nearest_visit_features(targets, nearest),
            np.zeros((*candidates.shape, 1)),  # IS_REST
        ]
        examples = Examples(
            pair_features=np.concatenate(pair_features, axis=-1, dtype=np.float32),
            gap_features=self._gap_features(targets, totals),
            candidates=candidates,
        )
        if has_rest:
            examples = self._add_rest(examples, listed)
        return examples, guesses.first

    def _guess(
        self, targets: IntArray, population: PopulationCounts, consensus_proba: FloatArray | None
    ) -> _Guesses:
        visits = self._visits[self.entries.owners[targets]].toarray()
        # Take out the target's own visit. The code of a true gap indexes the last column, which is
        # dropped.
        visits[np.arange(len(targets)), self.entries.labels[targets]] -= 1
        personal = visits[:, :-1] + _POPULATION_WEIGHT * population.shares
        personal /= personal.sum(axis=1, keepdims=True)
        between = population.proba_between_neighbours(self._contexts[targets])
        if consensus_proba is None:
            # The square root gives the evidence of the neighbours half its weight.
            first = personal * np.sqrt(between / population.shares)
            first /= first.sum(axis=1, keepdims=True)
        else:
            share = _SHARE_WITHOUT_CONSENSUS
            first = (1 - share) * consensus_proba + share * between
        return _Guesses(first, personal, between)

    def _nearest_visit_features(self, targets: IntArray, nearest: IntArray) -> list[Any]:
        """Say how close the nearest visit to each candidate is on each side, or 0 without one."""
        entries = self.entries
        targets = targets[:, None, None]
        is_found = nearest >= 0
        entries_apart = np.maximum(np.abs(nearest - targets), 1)
        features = [
            np.where(is_found, 1 / np.sqrt(entries_apart), 0),
            is_found & (entries.paths[nearest] == entries.paths[targets]),
        ]
        if entries.elapsed is not None:
            hours_apart = np.abs(entries.elapsed[nearest] - entries.elapsed[targets])
            for scale in _HOUR_SCALES:
                features.append(np.where(is_found, 1 / (1 + hours_apart / scale), 0))
        return features

    def _gap_features(self, targets: IntArray, totals: Any) -> Any:
        """Describe the circumstances of each gap, which are the same for all its candidates."""
        entries = self.entries
        neighbours = self._neighbours[targets]
        _, left, right, _ = neighbours.T
        features = [
            np.log1p(totals),
            neighbours == GAP,
            neighbours == NO_NEIGHBOUR,
            left == right,
            np.log1p(entries.n_before[targets]),
            np.log1p(entries.n_after[targets]),
        ]
        if entries.clock is not None:
            phases = 2 * np.pi / 24 * entries.clock[targets, None] * _CYCLES_PER_DAY
            features += [np.sin(phases), np.cos(phases), entries.is_weekend[targets]]
            features += [pauses[targets] / _LOG_PAUSE_SCALE for pauses in entries.log_pauses]
        return np.column_stack(features).astype(np.float32)

    def _add_rest(self, examples: Examples, listed: _Guesses) -> Examples:
        """Append the candidate that stands for all vertices that are not listed.

        Its only features are its flag, and the probability that each guess leaves for it.
        """
        left_over = np.maximum(1 - np.sum(listed, axis=2).T, _LEAST_PROBABILITY)
        rest = np.zeros_like(examples.pair_features[:, :1])
        rest[:, 0, : len(listed)] = np.log(left_over)
        rest[:, 0, IS_REST] = 1
        return examples._replace(
            pair_features=np.concatenate([examples.pair_features, rest], axis=1),
            candidates=np.column_stack([examples.candidates, np.full(len(rest), self._n_vertices)]),
        )


def _personal_log_lifts(counts: Any, totals: Any, personal: FloatArray) -> Any:
    """Compare each candidate's share among similar visits with its share among all the person's."""
    shares = personal[..., None].astype(np.float32)
    return np.log((counts / shares + _PERSONAL_WEIGHT) / (totals[:, None] + _PERSONAL_WEIGHT))
