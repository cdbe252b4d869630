"""What ``predict``, ``predict_proba`` and ``score`` mean for every estimator on paths."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations
from sknetpop._core.validation import check_observations, like_input

_CELLS_AT_ONCE = 1 << 21
_MAX_LISTED_FILLINGS = 100_000
# Probabilities that differ by rounding alone are tied.
_TIE_TOLERANCE = 1e-9


def fill_gaps(observation: Observation, labels: Iterator[Hashable]) -> Observation:
    """Replace each gap, in reading order, by the next of ``labels``."""
    return [
        tuple([next(labels) if label is None else label for label in path]) for path in observation
    ]


def hide_each(observation: Observation) -> list[Observation]:
    """Return a copy for each entry, in which that entry is a gap."""
    return [
        [*observation[:j], (*path[:k], None, *path[k + 1 :]), *observation[j + 1 :]]
        for j, path in enumerate(observation)
        for k in range(len(path))
    ]


def gap_proba_by_listing(
    observation: Observation,
    labels: list[Hashable],
    distances: Callable[[list[Observation]], FloatArray],
    gammas: list[FloatArray],
) -> FloatArray:
    """Try every filling, since a callable distance offers no short cut.

    ``distances`` gives a column for each mode, and ``gammas`` holds the draws that go with each.
    """
    n_gaps = sum(path.count(None) for path in observation)
    if len(labels) ** n_gaps > _MAX_LISTED_FILLINGS:
        raise ValueError(
            f"An observation has {n_gaps} gaps and so {len(labels)}**{n_gaps} fillings. With a "
            f"callable distance each is tried, up to {_MAX_LISTED_FILLINGS:,}. Hide fewer "
            "entries at a time, or use a built-in distance."
        )
    proba = np.zeros((n_gaps, len(labels)))
    if n_gaps == 0:
        return proba
    fillings = np.array(list(product(range(len(labels)), repeat=n_gaps)))
    filled = [fill_gaps(observation, (labels[v] for v in row)) for row in fillings]
    joint = np.zeros(len(fillings))
    for column, draws in zip(distances(filled).T, gammas, strict=True):
        values, index, counts = np.unique(column, return_inverse=True, return_counts=True)
        shares = softmax(np.log(counts) - np.outer(draws, values), axis=1).sum(axis=0)
        joint += (shares / counts)[index]
    for gap in range(n_gaps):
        proba[gap] = np.bincount(fillings[:, gap], joint / joint.sum(), len(labels))
    return proba


def likeliest(proba: FloatArray) -> IntArray:
    """Return each row's likeliest code, and the first of any that are tied."""
    return (proba >= proba.max(axis=1, keepdims=True) * (1 - _TIE_TOLERANCE)).argmax(axis=1)


def true_proba(proba: FloatArray, truth: IntArray) -> FloatArray:
    """Return each row's probability of its true code, which is 0 for an unknown label."""
    known = truth < proba.shape[1]
    return np.where(known, proba[np.arange(len(proba)), np.where(known, truth, 0)], 0.0)


def top_k_credit(proba: FloatArray, truth: IntArray, k: int = 1) -> FloatArray:
    """Return the chance that the truth is among the ``k`` likeliest, with ties broken at random."""
    chosen = true_proba(proba, truth)[:, None]
    n_better = np.count_nonzero(proba > chosen * (1 + _TIE_TOLERANCE), axis=1)
    n_tied = np.count_nonzero(proba >= chosen * (1 - _TIE_TOLERANCE), axis=1) - n_better
    credit = np.clip((k - n_better) / np.maximum(n_tied, 1), 0, 1)
    return np.where(truth < proba.shape[1], credit, 0.0)


class PathEstimator(BaseEstimator, metaclass=ABCMeta):
    """Base of the estimators on paths. A subclass's ``fit`` calls ``_set_vocabulary``."""

    _vocabulary: Vocabulary

    def _set_vocabulary(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self.vertices_ = vocabulary.to_array()

    def _check_paths(self, X: Observations, allow_missing: bool = False) -> list[Observation]:
        check_is_fitted(self)
        return check_observations(X, allow_missing=allow_missing)

    @abstractmethod
    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row of probabilities for each gap, in reading order."""

    @abstractmethod
    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row of probabilities for each entry, as if it alone were a gap."""

    def _hide_each_entry(self, X: Observations) -> Iterator[tuple[FloatArray, IntArray]]:
        """Yield ``_hidden_proba`` and the true codes, for a few observations at a time."""
        observations = self._check_paths(X)
        start, n_cells = 0, 0
        for stop, observation in enumerate(observations, 1):
            n_cells += sum(map(len, observation)) * len(self._vocabulary)
            if n_cells >= _CELLS_AT_ONCE or stop == len(observations):
                batch = observations[start:stop]
                yield self._hidden_proba(batch), self._vocabulary.encode(batch).entries
                start, n_cells = stop, 0

    def predict_proba(self, X: Observations) -> FloatArray:
        """Give the probability of each vertex at each missing entry.

        The gaps of one observation are treated jointly: each row sums over the other gaps.

        Parameters
        ----------
        X : sequence of observations
            None, NaN or ``pd.NA`` marks a missing entry.

        Returns
        -------
        ndarray of shape (n_missing_entries, n_vertices)
            The rows are in reading order, and the columns follow ``vertices_``.
        """
        observations = self._check_paths(X, allow_missing=True)
        return self._gap_proba(observations)

    def predict(self, X: Observations) -> Observations:
        """Fill each missing entry with its likeliest vertex.

        Parameters
        ----------
        X : sequence of observations
            None, NaN or ``pd.NA`` marks a missing entry.

        Returns
        -------
        list or Series of observations
            A Series if ``X`` is one. A tie goes to the vertex that comes first in ``vertices_``.
        """
        observations = self._check_paths(X, allow_missing=True)
        best = likeliest(self._gap_proba(observations))
        labels = (self._vocabulary.labels[code] for code in best)
        return like_input([fill_gaps(observation, labels) for observation in observations], X)

    def score(self, X: Observations, y: Any = None) -> float:
        """Hide each entry in turn, and return the share that is predicted correctly.

        A tie among k vertices that includes the truth scores 1/k. A label that was not seen in
        ``fit`` counts as a miss.

        Parameters
        ----------
        X : sequence of observations
            Complete observations.
        y : ignored
            Present for scikit-learn's interface.

        Returns
        -------
        float
            The accuracy over all entries.
        """
        credits = [top_k_credit(proba, truth) for proba, truth in self._hide_each_entry(X)]
        return float(np.concatenate(credits).mean())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.one_d_array = True
        return tags
