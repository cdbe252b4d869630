"""Scorers: functions of a fitted estimator and held-out data, for which higher is better."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.metadata_routing import MetadataRequest

from sknetpop._core.base import model_tags
from sknetpop._core.external_models import as_path_estimator
from sknetpop._core.missing import top_k_credit, true_proba
from sknetpop._core.notices import warn
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import as_sequence, check_observations, check_paired
from sknetpop._core.weights import check_sample_weight, weights_by_user, weights_of_scored
from sknetpop.metrics._likelihood import known_log_likelihood

Scorer = Callable[..., float]


def _takes_sample_weight(scorer: Scorer) -> Scorer:
    """Tell scikit-learn that a scorer takes ``sample_weight``."""
    vars(scorer).update(
        get_metadata_routing=partial(_request_weights, scorer.__name__),
        # With routing off, a search over several scorers calls this on each, and fails on a plain
        # function that lacks it.
        _accept_sample_weight=lambda: True,
    )
    return scorer


def _request_weights(name: str) -> MetadataRequest:
    request = MetadataRequest(owner=name)
    request.score.add_request(param="sample_weight", alias=True)
    return request


def _unwrap_with_weights(estimator: Any, X: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """Apply ``unwrap``, with the weights named so that they follow steps that drop observations."""
    if sample_weight is None:
        return *unwrap(estimator, X), None
    if isinstance(X, pd.DataFrame):
        return *unwrap(estimator, X), weights_by_user(X, sample_weight)
    model, data = unwrap(estimator, X)
    items, kept = as_sequence(X), as_sequence(data)
    if items is None or kept is None or len(kept) == len(items):
        return model, data, sample_weight
    positions = pd.RangeIndex(len(items), name="position")
    weights = pd.Series(check_sample_weight(sample_weight, X, len(items)), positions)
    numbered = pd.Series(check_observations(X, allow_missing=True), positions)
    return *unwrap(estimator, numbered), weights


def _mean_over_entries(
    estimator: Any, X: Any, sample_weight: Any, score: Callable[[FloatArray, IntArray], FloatArray]
) -> float:
    model, X, sample_weight = _unwrap_with_weights(estimator, X, sample_weight)
    model = as_path_estimator(model)
    scores = np.concatenate([score(proba, truth) for proba, truth in model._hide_each_entry(X)])
    return float(np.average(scores, weights=model._entry_weights(X, sample_weight)))


def log_losses(proba: FloatArray, truth: IntArray) -> FloatArray:
    return -np.log(np.maximum(true_proba(proba, truth), np.finfo(float).eps))


@_takes_sample_weight
def missing_entry_accuracy(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: ArrayLike | None = None
) -> float:
    """Hide each known entry in turn, and return the share that is predicted correctly.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        The model to score.
    X : sequence of observations
        The observations, or whatever the pipeline takes. Gaps stay unknown, and are not scored.
    y : ignored
        Present for scikit-learn's interface.
    sample_weight : array-like, optional
        How many times each observation counts. For a log, give a weight for each row, or a Series
        that is indexed by user. With metadata routing on, the scorer requests it.

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sknetpop import MarkovBaseline, metrics
    >>> X = [[("home", "work", "home")]] * 20
    >>> scores = cross_val_score(MarkovBaseline(), X, scoring=metrics.missing_entry_accuracy)
    >>> float(scores.mean().round(1))
    1.0
    """
    return missing_entry_top_k_accuracy(estimator, X, k=1, sample_weight=sample_weight)


@_takes_sample_weight
def missing_entry_top_k_accuracy(
    estimator: Any, X: Any, y: Any = None, *, k: int = 3, sample_weight: ArrayLike | None = None
) -> float:
    """Return the share of entries that are among the k likeliest, with ties split.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        The model to score.
    X : sequence of observations
        The observations, or whatever the pipeline takes. Gaps stay unknown, and are not scored.
    y : ignored
        Present for scikit-learn's interface.
    k : int, default=3
        The number of likeliest vertices. Set it with ``functools.partial``.
    sample_weight : array-like, optional
        How many times each observation counts. For a log, give a weight for each row, or a Series
        that is indexed by user. With metadata routing on, the scorer requests it.

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sknetpop import MarkovBaseline, metrics
    >>> X = [[("home", "work", "home")]] * 20
    >>> scores = cross_val_score(MarkovBaseline(), X, scoring=metrics.missing_entry_top_k_accuracy)
    >>> float(scores.mean().round(1))
    1.0
    """
    k = check_integer(k, "k")
    return _mean_over_entries(estimator, X, sample_weight, partial(top_k_credit, k=k))


@_takes_sample_weight
def neg_missing_entry_log_loss(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: ArrayLike | None = None
) -> float:
    """Return the mean log probability of the true entry, with each hidden in turn.

    As in scikit-learn, a probability of 0 is raised to the machine epsilon. A label that ``fit``
    did not see therefore costs 36, unless ``vertices`` lists it.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        The model to score.
    X : sequence of observations
        The observations, or whatever the pipeline takes. Gaps stay unknown, and are not scored.
    y : ignored
        Present for scikit-learn's interface.
    sample_weight : array-like, optional
        How many times each observation counts. For a log, give a weight for each row, or a Series
        that is indexed by user. With metadata routing on, the scorer requests it.

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sknetpop import MarkovBaseline, metrics
    >>> X = [[("home", "work", "home")]] * 20
    >>> scores = cross_val_score(MarkovBaseline(), X, scoring=metrics.neg_missing_entry_log_loss)
    >>> float(scores.mean().round(1))
    -0.0
    """
    return -_mean_over_entries(estimator, X, sample_weight, log_losses)


@_takes_sample_weight
def held_out_log_likelihood(
    estimator: Any, X: Any, y: Any = None, *, sample_weight: ArrayLike | None = None
) -> float:
    """Return the mean of ``score_samples``.

    Only models of one sample space can be compared by it: of sequences, multisets or graphs. An
    observation with gaps gets the probability of its known entries, except from a model of graphs.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        The model to score.
    X : sequence of observations
        The observations, or whatever the pipeline takes. Gaps stay unknown, and are not scored.
    y : ignored
        Present for scikit-learn's interface.
    sample_weight : array-like, optional
        How many times each observation counts. For a log, give a weight for each row, or a Series
        that is indexed by user. With metadata routing on, the scorer requests it.

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sknetpop import MarkovBaseline, metrics
    >>> X = [[("home", "work", "home")]] * 20
    >>> scores = cross_val_score(MarkovBaseline(), X, scoring=metrics.held_out_log_likelihood)
    >>> float(scores.mean().round(1))
    -0.1
    """
    model, X, sample_weight = _unwrap_with_weights(estimator, X, sample_weight)
    if not hasattr(model, "score_samples"):
        raise InputTypeError(f"{type(model).__name__} has no likelihood.")
    if model_tags(model).sample_space == "graphs" or not hasattr(model, "vertices_"):
        scores = model.score_samples(X)
    else:
        estimates = known_log_likelihood(model, check_observations(X, allow_missing=True))
        scores = estimates.scores
        if estimates.are_rough:
            warn(
                "The gaps have too many fillings for a precise log-likelihood, so it is likely to "
                "be too low. Score with neg_missing_entry_log_loss instead."
            )
    if sample_weight is None:
        return float(np.mean(scores))
    index = X.index if isinstance(X, pd.Series) else pd.RangeIndex(len(scores))
    weights = weights_of_scored(sample_weight, X, index)
    # An observation of weight 0 is left out, even if its probability is 0.
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


def cluster_score(
    estimator: Any, X: Any, y: Any, *, score_func: Scorer = adjusted_rand_score
) -> float:
    """Compare the groups from ``predict_cluster`` with the true ones.

    scikit-learn's own scorers call ``predict``, which for a model of paths fills gaps.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
        An estimator from :mod:`sknetpop.cluster`.
    X : sequence of observations or graphs
        The data, or whatever the pipeline takes.
    y : array-like
        The true group of each observation.
    score_func : callable, default=adjusted_rand_score
        A function of the true and the predicted groups. Set it with ``functools.partial``.

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sknetpop.cluster import PathTopicModel
    >>> from sknetpop.metrics import cluster_score
    >>> X, y = [[("home", "work")] * 5, [("park", "cafe")] * 5] * 10, [0, 1] * 10
    >>> cluster_score(PathTopicModel(2, random_state=0).fit(X), X, y)
    1.0
    """
    model, X = unwrap(estimator, X)
    if not hasattr(model, "predict_cluster"):
        raise InputTypeError(f"{type(model).__name__} does not predict groups.")
    check_paired(X, y)
    return float(score_func(y, model.predict_cluster(X)))
