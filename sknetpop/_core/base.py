"""The base classes of all estimators.

The underscored methods and the tags here are all that other subpackages may ask of an estimator
beyond its public interface. Each has a default, so that callers need not probe for it.

The command and the plots first read the tag ``finds``, which is known before the fit, and then call
the methods that go with its value. ``ModelTags`` lists them.
"""

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import GAP, Vocabulary
from sknetpop._core.hiding import known_entry_proba, rows_needed
from sknetpop._core.limits import CELLS_AT_ONCE
from sknetpop._core.missing import (
    Predictions,
    count_gaps,
    count_known,
    fill_gaps,
    likeliest,
    top_k_credit,
)
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.report import format_observation, format_path
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations
from sknetpop._core.validation import check_observations, like_input
from sknetpop._core.weights import weights_of_scored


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
    #: The values of ``sample_weight`` that ``fit`` takes.
    weights: Literal["any", "whole", "none"] = "any"
    #: Whether ``predict`` and ``predict_proba`` fill the missing entries of paths.
    fills_gaps: bool = False
    #: Whether it has a method ``summary``. If not, the command prints its ``_findings``.
    has_summary: bool = False
    #: Whether it has a method ``sample``.
    can_sample: bool = False
    #: Whether a fit gives ``_posterior_draws``.
    has_draws: bool = False
    #: What a fit finds, which decides the table and the figures that can be made of it.
    #:
    #: - "centre": one typical observation. See ``_centre``, ``_distances_to_centre`` and
    #:   ``_supported_modes``.
    #: - "groups": ``labels_``. A model of paths has ``_path_panels``, ``_supported_modes`` and
    #:   ``_training_shares``, and a model of graphs has ``_graph_panels``.
    #: - "graph": one typical graph. See ``_typical_graph``.
    #: - "table": parameters that have a table but no figure. See ``_parameter_table``.
    #: - "roots": the nodes from which a network grew.
    #: - "epidemic": the course of an epidemic.
    #: - None: nothing to show. The model only predicts.
    finds: Literal["centre", "groups", "graph", "table", "roots", "epidemic"] | None = None
    #: How observations scatter around the one centre, if the model has a law for that. Under
    #: "spherical" their probability falls with the distance, at the rate ``gamma_``. Under "edits"
    #: they are copies that lose, gain and replace entries. Such a model has ``sample`` and
    #: ``_training_observations``, so that its fit can be checked against simulations.
    noise: Literal["spherical", "edits"] | None = None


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


class SupportedMode(NamedTuple):
    """A typical observation, and how sure the fit is of each of its entries."""

    observation: Observation
    #: The posterior probability of each entry in reading order, or NaN where the fit gives none.
    support: FloatArray


class WeightedOrder(NamedTuple):
    """One order of an observation's paths, with its importance weight."""

    observation: Observation
    log_weight: float


#: Independent importance samples. In each, the orders' probabilities times their weights sum to an
#: unbiased estimate of the total probability of all permutations.
OrderSamples: TypeAlias = list[list[WeightedOrder]]


class LabelledGraph(NamedTuple):
    """An adjacency matrix of edge counts, and the labels of its rows and columns."""

    labels: list[Hashable]
    matrix: IntArray
    directed: bool


class PathPanel(NamedTuple):
    """Paths that a figure of a model's groups shows under one title."""

    title: str
    paths: Observation
    #: A short text to put beside each path, or none at all.
    notes: Sequence[str] = ()


class GraphPanel(NamedTuple):
    """The graph that stands for one group, as a figure shows it."""

    title: str
    labels: list[Hashable]
    #: The probability of each edge, as a square matrix.
    edge_proba: FloatArray
    #: The block of each vertex. A figure puts the vertices of one block side by side.
    blocks: IntArray


class Estimator(BaseEstimator):
    """Base of every model."""

    def _posterior_draws(self) -> dict[str, Any]:
        """Return an array of shape (n_chains, n_draws, ...) for each quantity of a Bayesian fit."""
        raise InputTypeError(f"{type(self).__name__} has no posterior draws.")

    def _has_converged(self) -> bool:
        """Tell whether the fit found no fault with its chains, if it has any."""
        return bool(getattr(self, "diagnostics_", {}).get("converged", True))

    def _convergence_problems(self) -> list[str]:
        """Return a sentence or two for each fault that the fit found with its chains."""
        return list(getattr(self, "diagnostics_", {}).get("problems", []))

    def _sampler_statistics(self) -> dict[str, Any]:
        """Return what the sampler reports of each draw, under the names that ArviZ uses."""
        return {}

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        """Score each observation under each draw, in the shape (n_chains, n_draws, len(X)).

        The draws may be thinned. ``X`` is None for the training data, and the result is None if
        the model does not keep those, or has no likelihood.
        """
        return None

    def _scored_draws(self) -> IntArray | None:
        """Number the draws of ``_pointwise_log_likelihood`` within a chain, if they are thinned."""
        return None

    def _typical_graph(self) -> LabelledGraph | None:
        """Return the one typical graph of a fitted model, if it has such a thing."""
        return None

    def _path_panels(self) -> list[PathPanel]:
        """Return the paths that stand for the groups of a fitted model of paths."""
        return []

    def _graph_panels(self) -> list[GraphPanel]:
        """Return the graphs that stand for the groups of a fitted model of graphs."""
        return []

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inherited = {tag.name: getattr(tags, tag.name) for tag in fields(tags)}
        # These follow from the methods that a class defines. A subclass turns one off where its
        # present parameters rule the method out.
        defaults = ModelTags(
            has_likelihood=hasattr(self, "score_samples"),
            can_sample=hasattr(self, "sample"),
            has_summary=hasattr(self, "summary"),
            has_draws=type(self)._posterior_draws is not Estimator._posterior_draws,
        )
        return EstimatorTags(**inherited, model_tags=defaults)


def model_tags(model: Any) -> ModelTags:
    """Return a model's tags. One from outside the package counts as a model of sequences."""
    if isinstance(model, Estimator):
        return model.__sklearn_tags__().model_tags
    return ModelTags(sample_space="sequences", has_likelihood=hasattr(model, "score_samples"))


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
        parameters = self.get_params(deep=False)
        if "vertices" in parameters and parameters["vertices"] is None:
            return {"vertices": Vocabulary.learn(observations).labels}
        return {}

    @abstractmethod
    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row of probabilities for each gap, in reading order."""

    @abstractmethod
    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        """Return a row for each entry of complete observations, as if it alone were a gap."""

    def _centre(self) -> Centre | None:
        """Return the one typical observation of a fitted model, if it has such a thing."""
        return None

    def _distances_to_centre(self, observations: list[Observation]) -> FloatArray:
        """Return the distance of each complete observation to the centre, if there is one."""
        raise NotImplementedError

    def _supported_modes(self) -> list[SupportedMode]:
        """Return the typical observation of the model, or that of each of its groups."""
        return []

    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        """Return the share of each training observation in each group, if there are groups."""
        raise NotImplementedError

    def _parameter_table(self) -> pd.DataFrame:
        """Tabulate the fitted parameters, with labels as text, if the model finds a "table"."""
        raise NotImplementedError

    def _findings(self) -> list[str]:
        """Return the lines that the command prints of a fitted model that has no ``summary``."""
        if (centre := self._centre()) is not None:
            return ["", f"The {centre.name}:", *format_observation(centre.observation, True)]
        if (graph := self._typical_graph()) is not None:
            edges = [
                f"  {graph.matrix[u, v]} x {format_path((graph.labels[u], graph.labels[v]))}"
                for u, v in zip(*graph.matrix.nonzero(), strict=True)
            ]
            return ["", "The typical graph:", *(edges or ["  no edges"])]
        return []

    def _cuts_by_case(self) -> bool:
        """Tell whether a model that reads logs made one path of each case of its training log."""
        return False

    def _training_observations(self) -> list[Observation] | None:
        """Return the training data, if the model keeps them."""
        return None

    def _limited_draws(self) -> list[Observation] | None:
        """Return the few draws that a summary can afford, if ``sample`` is too slow for it."""
        return None

    def _summed_log_likelihood(
        self, observations: list[Observation], over_orders: bool
    ) -> FloatArray | None:
        """Sum the likelihood over the fillings of all gaps, and perhaps the orders of the paths.

        The result is None if the model has no recursion of its own for that.
        """
        return None

    def _likely_orders(self, observations: list[Observation]) -> list[OrderSamples] | None:
        """Draw the orders of each observation's paths that matter, if the model can find them."""
        return None

    def _batches(
        self, observations: list[Observation], sizes: Iterable[int]
    ) -> Iterator[list[Observation]]:
        """Group observations with these numbers of rows, so that each batch fits in memory."""
        start = 0
        n_rows = 0
        for stop, size in enumerate(sizes, 1):
            n_rows += size
            if n_rows >= self._rows_at_once or stop == len(observations):
                yield observations[start:stop]
                start = stop
                n_rows = 0

    @property
    def _rows_at_once(self) -> int:
        return max(1, CELLS_AT_ONCE // len(self._vocabulary))

    def _hidden_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        """Yield the rows of ``_hidden_proba``, some at a time."""
        sizes = (sum(map(len, x)) for x in observations)
        return map(self._hidden_proba, self._batches(observations, sizes))

    def _gap_codes(self, observations: list[Observation]) -> IntArray:
        """Return the likeliest code for each gap."""
        sizes = map(count_gaps, observations)
        return np.concatenate(
            [likeliest(self._gap_proba(x)) for x in self._batches(observations, sizes)]
        )

    def _known_blocks(self, observations: list[Observation]) -> Iterator[FloatArray]:
        """Yield a row for each known entry, as if it too were a gap, some rows at a time."""
        if not any(map(count_gaps, observations)):
            return self._hidden_blocks(observations)
        return map(self._known_proba, self._batches(observations, map(rows_needed, observations)))

    def _known_proba(self, observations: list[Observation]) -> FloatArray:
        """Return all rows of ``_known_blocks`` at once."""
        complete = [x for x in observations if not count_gaps(x)]
        gapped = [x for x in observations if count_gaps(x)]
        is_beside_gaps = np.repeat(
            [count_gaps(x) > 0 for x in observations], list(map(count_known, observations))
        )
        proba = np.empty((len(is_beside_gaps), len(self._vocabulary)))
        proba[is_beside_gaps] = known_entry_proba(gapped, self._gap_proba, proba.shape[1])
        if complete:
            proba[~is_beside_gaps] = self._hidden_proba(complete)
        return proba

    def _hide_each_entry(self, X: Observations) -> Iterator[tuple[FloatArray, IntArray]]:
        """Yield ``_known_blocks`` and the true codes, for some entries at a time."""
        observations = self._check_paths(X, allow_missing=True)
        truth = self._vocabulary.encode(observations).entries
        truth = truth[truth != GAP]
        if len(truth) == 0:
            raise ValueError("Every entry of X is missing, so there is nothing to score.")
        for proba in self._known_blocks(observations):
            yield proba, truth[: len(proba)]
            truth = truth[len(proba) :]

    def _entry_counts(self, X: Observations) -> pd.Series:
        """Count each observation's rows of ``_hide_each_entry``. The index is that of a Series."""
        counts = list(map(count_known, check_observations(X, allow_missing=True)))
        return pd.Series(counts, index=X.index if isinstance(X, pd.Series) else None)

    def _entry_weights(self, X: Observations, sample_weight: Any) -> FloatArray | None:
        """Return the weight of each row of ``_hide_each_entry``, or None if all are equal."""
        if sample_weight is None:
            return None
        counts = self._entry_counts(X)
        weights = np.repeat(weights_of_scored(sample_weight, X, counts.index), counts)
        if not weights.any():
            raise ValueError("Every known entry of X has a sample_weight of 0.")
        return weights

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

    def score(
        self, X: Observations, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Hide each known entry in turn, and return the share that is predicted correctly.

        A tie among k vertices that includes the truth scores 1/k. A label that was not seen in
        ``fit`` counts as a miss.

        Parameters
        ----------
        X : sequence of observations
            Their gaps stay unknown, and are not scored. See :ref:`scoring`.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times the entries of each observation count.

        Returns
        -------
        float
            The accuracy over all known entries.
        """
        credits = [top_k_credit(proba, truth) for proba, truth in self._hide_each_entry(X)]
        weights = self._entry_weights(X, sample_weight)
        return float(np.average(np.concatenate(credits), weights=weights))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.one_d_array = True
        tags.input_tags.allow_nan = True
        tags.model_tags.sample_space = "sequences"
        tags.model_tags.fills_gaps = True
        return tags


class PathClusterer(ClusterMixin, PathEstimator):
    """A model with ``labels_`` and ``predict_cluster``, whose ``predict`` fills gaps."""

    labels_: IntArray

    @abstractmethod
    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        """Return the share of each training observation in each group, behind ``labels_``."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = None  # Tools take a clusterer's predictions for its groups.
        tags.model_tags.finds = "groups"
        return tags
