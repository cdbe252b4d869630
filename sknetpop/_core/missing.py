"""Gaps in observations, and the probabilities of their fillings."""

from collections.abc import Callable, Hashable, Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from sknetpop._core.typing import FloatArray, IntArray, Observation

# Each filling costs a call of the user's distance for each mode.
_MAX_LISTED_FILLINGS = 100_000
# Probabilities that differ by rounding alone are tied.
_TIE_TOLERANCE = 1e-9


class Predictions(list[Observation]):
    """A list of observations that ``numpy.concatenate`` joins, as ``cross_val_predict`` needs."""

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.concatenate:
            # NumPy would try to stack the ragged paths, so each list becomes an array of objects.
            parts, *others = args
            args = ([np.fromiter(part, dtype=object) for part in parts], *others)
        return np.empty(0).__array_function__(function, (np.ndarray,), args, kwargs)


def count_gaps(observation: Observation) -> int:
    return sum(path.count(None) for path in observation)


def count_known(observation: Observation) -> int:
    return sum(map(len, observation)) - count_gaps(observation)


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
    log_weight: Callable[[Observation], float] = lambda observation: 0,
) -> FloatArray:
    """Return the probability of each label at each gap, by listing every filling.

    This serves a distance of the user's own, which offers no short cut. Under one mode and one
    gamma, a filling's probability is proportional to exp(log_weight - gamma * distance). The result
    averages over the draws of both. ``distances`` gives a column for each mode, and ``gammas``
    holds the draws of gamma that go with each mode.
    """
    n_gaps = count_gaps(observation)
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
    filled = [fill_gaps(observation, (labels[code] for code in row)) for row in fillings]
    weights = softmax([log_weight(candidate) for candidate in filled])
    joint = np.zeros(len(fillings))
    for column, draws in zip(distances(filled).T, gammas, strict=True):
        # Fillings at the same distance are grouped, so that each draw costs one term a group.
        group_distances, groups = np.unique(column, return_inverse=True)
        group_weights = np.bincount(groups, weights)
        log_terms = np.log(group_weights) - np.outer(draws, group_distances)
        group_proba = softmax(log_terms, axis=1).sum(axis=0)
        joint += (group_proba / group_weights)[groups] * weights
    for gap in range(n_gaps):
        proba[gap] = np.bincount(fillings[:, gap], joint / joint.sum(), minlength=len(labels))
    return proba


def likeliest(proba: FloatArray) -> IntArray:
    """Return each row's likeliest code, and the first of any that are tied."""
    is_best = proba >= proba.max(axis=1, keepdims=True) * (1 - _TIE_TOLERANCE)
    return is_best.argmax(axis=1)


def true_proba(proba: FloatArray, truth: IntArray) -> FloatArray:
    """Return each row's probability of its true code, which is 0 for an unknown label."""
    is_known = truth < proba.shape[1]
    columns = np.where(is_known, truth, 0)
    return np.where(is_known, proba[np.arange(len(proba)), columns], 0.0)


def top_k_credit(proba: FloatArray, truth: IntArray, k: int = 1) -> FloatArray:
    """Return the chance that the truth is among the ``k`` likeliest, with ties broken at random."""
    of_truth = true_proba(proba, truth)[:, None]
    n_better = np.count_nonzero(proba > of_truth * (1 + _TIE_TOLERANCE), axis=1)
    n_tied = np.count_nonzero(proba >= of_truth * (1 - _TIE_TOLERANCE), axis=1) - n_better
    # The labels that tie with the truth share the places that the better ones leave.
    credit = np.clip((k - n_better) / np.maximum(n_tied, 1), 0, 1)
    return np.where(truth < proba.shape[1], credit, 0.0)
