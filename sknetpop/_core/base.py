"""The base classes of all estimators.

The underscored methods and the tags here are all that other subpackages may ask of an estimator
beyond its public interface. Each has a default, so that callers need not probe for it.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.missing import Predictions, fill_gaps, likeliest, top_k_credit
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations
from sknetpop._core.validation import check_observations, like_input

# Scores are computed on this many probabilities at a time, which take 16 MB.
_CELLS_AT_ONCE = 1 << 21


@dataclass
class ModelTags:
    """What kind of model an estimator is, with its present parameters."""

    #: What ``sample`` draws and ``score_samples`` scores. Multisets are unordered lists of paths.
    sample_space: Literal["sequences", "multisets", "graphs"] | None = None
    #: Whether ``score_samples`` can be computed. It cannot for a distance of the user's own.
    has_likelihood: bool = False
    #: Whether a model of sequences gives all orders of the same paths one probability, or nearly.
    ignores_order: bool = False
    #: Whether it also takes a log, which it cuts with its parameter ``sequencer``.
    reads_logs: bool = False


@dataclass
class EstimatorTags(Tags):
    """The tags of scikit-learn, and ours."""

    model_tags: ModelTags = field(default_factory=ModelTags)


class Centre(NamedTuple):
    """The typical observation of a model, and the distance by which others are near to it."""

    #: "mode" or "mean".
    name: str
    observation: Observation
    #: The arguments ``metric`` and ``path_metric``, or None for a distance of the user's own.
    metrics: tuple[str, str] | None


class LabelledGraph(NamedTuple):
    labels: list[Hashable]
    matrix: IntArray
    directed: bool


class Estimator(BaseEstimator):
    """Base of every model."""

    def _posterior_draws(self) -> dict[str, Any]:
        """Return an array of shape (n_chains, n_draws, ...) for each quantity of a Bayesian fit."""
        raise InputTypeError(f"{type(self).__name__} has no posterior draws.")

    def _sampler_statistics(self) -> dict[str, Any]:
        """Return what the sampler reports of each draw, under the names that ArviZ uses."""
        return {}

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        """Score each observation under each draw, in the shape (n_chains, n_draws, len(X)).

        The draws may be thinned. ``X`` is None for the training data, and the result is None if
        the model does not keep those, or has no likelihood.
        """
        return None

    def _typical_graph(self) -> LabelledGraph | None:
        """Return the one typical graph of a fitted model, if it has such a thing."""
        return None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inherited = {tag.name: getattr(tags, tag.name) for tag in fields(tags)}
        likelihood = ModelTags(has_likelihood=hasattr(self, "score_samples"))
        return EstimatorTags(**inherited, model_tags=likelihood)


def model_tags(model: Any) -> ModelTags:
    """Return a model's tags. One from outside the package counts as a model of sequences."""
    if isinstance(model, Estimator):
        return model.__sklearn_tags__().model_tags
    return ModelTags("sequences", hasattr(model, "score_samples"))


class PathEstimator(Estimator, metaclass=ABCMeta):
    """Base of the estimators on paths. A subclass's ``fit`` calls ``_set_vocabulary``."""

    _vocabulary: Vocabulary

    def _set_vocabulary(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self.vertices_ = vocabulary.to_array()

    def _check_paths(self, X: Observations, allow_missing: bool = False) -> list[Observation]:
        check_is_fitted(self)
        observations = check_observations(X, allow_missing=allow_missing)
        self._vocabulary.warn_if_foreign(observations)
        return observations

    def _space_for(self, observations: list[Observation]) -> dict[str, Any]:
        """Return values for the unset parameters of the sample space, so that it holds these."""
        is_unset = self.get_params(deep=False).get("vertices", 0) is None
        return {"vertices": Vocabulary.learn(observations).labels} if is_unset else {}

    @abstractmethod
    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row of probabilities for each gap, in reading order."""

    @abstractmethod
    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row of probabilities for each entry, as if it alone were a gap."""

    def _centre(self) -> Centre | None:
        """Return the one typical observation of a fitted model, if it has such a thing."""
        return None

    def _distances_to_centre(self, observations: list[Observation]) -> FloatArray:
        """A model whose centre has no named ``metrics`` measures the distances itself."""
        raise NotImplementedError

    def _training_observations(self) -> list[Observation] | None:
        """Return the training data, if the model keeps them."""
        return None

    def _limited_draws(self) -> list[Observation] | None:
        """Return the few draws that a summary can afford, if ``sample`` is too slow for it."""
        return None

    def _batches(
        self, observations: list[Observation], sizes: Iterable[int]
    ) -> Iterator[list[Observation]]:
        """Group observations with these numbers of rows, so that a group's fit in memory."""
        start, n_rows = 0, 0
        for stop, size in enumerate(sizes, 1):
            n_rows += size
            if n_rows >= self._rows_at_once or stop == len(observations):
                yield observations[start:stop]
                start, n_rows = stop, 0

    @property
    def _rows_at_once(self) -> int:
        return max(1, _CELLS_AT_ONCE // len(self._vocabulary))

    def _hidden_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        """Yield the rows of ``_hidden_proba``, some at a time."""
        sizes = (sum(map(len, x)) for x in observations)
        return map(self._hidden_proba, self._batches(observations, sizes))

    def _gap_codes(self, observations: list[Observation]) -> IntArray:
        """Return the likeliest code for each gap."""
        sizes = (sum(path.count(None) for path in x) for x in observations)
        return np.concatenate(
            [likeliest(self._gap_proba(x)) for x in self._batches(observations, sizes)]
        )

    def _hide_each_entry(self, X: Observations) -> Iterator[tuple[FloatArray, IntArray]]:
        """Yield ``_hidden_proba`` and the true codes, for some entries at a time."""
        observations = self._check_paths(X)
        truth = self._vocabulary.encode(observations).entries
        for proba in self._hidden_blocks(observations):
            yield proba, truth[: len(proba)]
            truth = truth[len(proba) :]

    def _entry_counts(self, X: Observations) -> IntArray:
        """Return how many rows of ``_hide_each_entry`` belong to each observation."""
        return np.array([sum(map(len, x)) for x in self._check_paths(X)])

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
        best = self._gap_codes(observations)
        labels = (self._vocabulary.labels[code] for code in best)
        return like_input(Predictions(fill_gaps(x, labels) for x in observations), X)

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
        tags.model_tags.sample_space = "sequences"
        return tags


class PathClusterer(ClusterMixin, PathEstimator):
    """A model with ``labels_`` and ``predict_cluster``, whose ``predict`` fills gaps."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = None  # Tools take a clusterer's predictions for its groups.
        return tags
