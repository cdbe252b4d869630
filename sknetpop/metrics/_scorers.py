"""Scorers: functions of a fitted estimator and held-out data, for which higher is better."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

from sknetpop._core.base import PathEstimator, model_tags
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.missing import hide_each, top_k_credit, true_proba
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations, check_paired

Scorer = Callable[..., float]

_SHARED = """Parameters
    ----------
    estimator : fitted estimator or pipeline
        The model to score.
    X : sequence of observations
        Complete observations, or whatever the pipeline takes.
    y : ignored
        Present for scikit-learn's interface.{more}

    Returns
    -------
    float
        The score.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sknetpop import MarkovBaseline, metrics
    >>> X = [[("home", "work", "home")]] * 20
    >>> scores = cross_val_score(MarkovBaseline(), X, scoring=metrics.{name})
    >>> float(scores.mean().round(1))
    {value}
    """


def _documented(value: float, more: str = "") -> Callable[[Scorer], Scorer]:
    def complete(scorer: Scorer) -> Scorer:
        shared = _SHARED.format(name=scorer.__name__, value=value, more=more)
        scorer.__doc__ = f"{(scorer.__doc__ or '').rstrip()}\n\n    {shared}"
        return scorer

    return complete


def hidden_entries(model: Any, X: Any) -> Iterator[tuple[FloatArray, IntArray]]:
    """Yield probabilities and true codes, with each entry hidden in turn."""
    if isinstance(model, PathEstimator):
        yield from model._hide_each_entry(X)
    elif hasattr(model, "vertices_") and model_tags(model).sample_space != "graphs":
        vocabulary = Vocabulary.from_vertices(model.vertices_)
        for x in check_observations(X):
            yield np.asarray(model.predict_proba(hide_each(x))), vocabulary.encode([x]).entries
    else:
        raise InputTypeError(f"{type(model).__name__} does not predict missing entries.")


def log_losses(proba: FloatArray, truth: IntArray) -> FloatArray:
    return -np.log(np.maximum(true_proba(proba, truth), np.finfo(float).eps))


@_documented(1.0)
def missing_entry_accuracy(estimator: Any, X: Any, y: Any = None) -> float:
    """Hide each entry in turn, and return the share that is predicted correctly."""
    return missing_entry_top_k_accuracy(estimator, X, k=1)


@_documented(
    1.0,
    "\n    k : int, default=3\n        The number of likeliest vertices. Set it with "
    "``functools.partial``.",
)
def missing_entry_top_k_accuracy(estimator: Any, X: Any, y: Any = None, *, k: int = 3) -> float:
    """Return the share of entries that are among the k likeliest, with ties split."""
    k = check_integer(k, "k")
    credits = [top_k_credit(*batch, k) for batch in hidden_entries(*unwrap(estimator, X))]
    return float(np.concatenate(credits).mean())


@_documented(-0.0)
def neg_missing_entry_log_loss(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the mean log probability of the true entry, with each hidden in turn.

    As in scikit-learn, a probability of 0 is raised to the machine epsilon. A label that ``fit``
    did not see therefore costs 36, unless ``vertices`` lists it.
    """
    losses = [log_losses(*batch) for batch in hidden_entries(*unwrap(estimator, X))]
    return -float(np.concatenate(losses).mean())


@_documented(-0.1)
def held_out_log_likelihood(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the mean of ``score_samples``.

    Only models of one sample space can be compared by it: of sequences, multisets or graphs.
    """
    model, X = unwrap(estimator, X)
    if not hasattr(model, "score_samples"):
        raise InputTypeError(f"{type(model).__name__} has no likelihood.")
    return float(np.mean(model.score_samples(X)))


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
