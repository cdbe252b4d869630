"""Starting partitions, and the undoing of label switching."""

from typing import Any

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2, vq
from scipy.optimize import linear_sum_assignment

from sknetpop._core.parameters import check_integer
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.mcmc._api import add_problem

MAX_COMPONENTS = 1000
_MIN_AGREEMENT = 0.85
_FEWER_GROUPS = "Lower n_components if the data hold fewer groups, or else raise n_warmup."


def check_n_components(value: Any, n_items: int, items: str, name: str = "n_components") -> int:
    size = check_integer(value, name, high=MAX_COMPONENTS)
    if size > n_items:
        raise ValueError(f"{name}={size} is more than the number of {items}, {n_items}. Lower it.")
    return size


def k_means(points: FloatArray, size: int, generator: np.random.Generator) -> IntArray:
    """Return one quick partition, in which no group is empty."""
    # The jitter lets equal points seed different groups.
    points = points + 1e-6 * (1 + points.std()) * generator.standard_normal(points.shape)
    nearest = np.full(len(points), np.inf)
    seeds: list[int] = []
    for _ in range(size):
        chances = nearest / nearest.sum() if seeds else None
        trials = generator.choice(len(points), 3, p=chances)
        squares = np.minimum(nearest, ((points - points[trials, None]) ** 2).sum(axis=2))
        seeds.append(trials[squares.sum(axis=1).argmin()])
        nearest = squares[squares.sum(axis=1).argmin()]
    try:
        return kmeans2(points, points[seeds], minit="matrix", missing="raise")[1]
    except ClusterError:
        labels = vq(points, points[seeds])[0]
        labels[seeds] = np.arange(size)
        return labels


def by_size(labels: IntArray, size: int) -> IntArray:
    """Renumber the groups from the largest down, and equal ones in order of appearance."""
    first = np.full(size, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.argsort(np.lexsort((first, -np.bincount(labels, minlength=size))))[labels]


def match_labels(draws: IntArray, pivot: IntArray, size: int) -> IntArray:
    """Return, for each draw, which of its groups best stands for each group of the pivot.

    This is the method of Papastamoulis and Iliopoulos, which they name equivalence classes
    representatives.
    """
    known: dict[bytes, IntArray] = {}
    rows = draws.reshape(-1, len(pivot))
    for row in rows:
        if row.tobytes() not in known:
            table = np.bincount(pivot * np.intp(size) + row, minlength=size**2)
            known[row.tobytes()] = linear_sum_assignment(table.reshape(size, size), True)[1]
    return np.reshape([known[row.tobytes()] for row in rows], (*draws.shape[:-1], size))


def renumber(draws: IntArray, orders: IntArray) -> IntArray:
    """Apply the result of ``match_labels`` to labels."""
    return np.take_along_axis(np.argsort(orders).astype(draws.dtype), draws, axis=-1)


def reorder(values: Any, orders: IntArray) -> Any:
    """Apply the result of ``match_labels`` to values that have an axis of groups in that place."""
    indices = orders.reshape(orders.shape + (1,) * (values.ndim - orders.ndim))
    return np.take_along_axis(values, indices, axis=orders.ndim - 1)


def membership(labels: IntArray, size: int) -> FloatArray:
    """Turn labels of shape (..., n_draws, n_items) into shares of shape (..., n_items, size)."""
    return np.stack([(labels == k).mean(axis=-2) for k in range(size)], axis=-1)


def add_agreement(found: Any, shares: FloatArray, remedy: str = _FEWER_GROUPS) -> None:
    """Add to diagnostics how far the chains' memberships, one chain to a row, are alike."""
    differences = [np.abs(a - b).sum(axis=1).mean() / 2 for a in shares for b in shares]
    found.label_agreement = float(1 - max(differences))
    if found.label_agreement < _MIN_AGREEMENT:
        add_problem(
            found,
            f"The chains disagree on the groups (agreement {found.label_agreement:.2f}). {remedy}",
        )


def merge_repeats(shares: FloatArray, rows: IntArray, predicted: FloatArray) -> FloatArray:
    """Average the memberships of each observation's repeats. One with none is ``predicted``."""
    totals, counts = np.zeros_like(predicted), np.bincount(rows, minlength=len(predicted))[:, None]
    np.add.at(totals, rows, shares)
    return np.where(counts, totals / np.maximum(counts, 1), predicted)
