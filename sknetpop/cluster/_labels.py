"""The labels of a mixture's groups: a first partition, and the undoing of label switching.

A mixture's likelihood is the same under any numbering of its groups, so each draw may use another.
Draws are brought to the numbering of one pivot by the method of Papastamoulis and Iliopoulos, which
they name equivalence classes representatives.
"""

from typing import Any

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2, vq
from scipy.optimize import linear_sum_assignment

from sknetpop._core.typing import FloatArray, IntArray

# Each seed of k-means is the best of this many candidates.
_N_CANDIDATES = 3


def k_means(points: FloatArray, n_groups: int, generator: np.random.Generator) -> IntArray:
    """Return one quick partition, in which no group is empty. The seeding is greedy k-means++."""
    # The jitter lets equal points seed different groups.
    points = points + 1e-6 * (1 + points.std()) * generator.standard_normal(points.shape)
    # The squared distance from each point to its nearest seed.
    nearest = np.full(len(points), np.inf)
    seeds: list[int] = []
    for _ in range(n_groups):
        chances = nearest / nearest.sum() if seeds else None
        candidates = generator.choice(len(points), _N_CANDIDATES, p=chances)
        squares = np.minimum(nearest, ((points - points[candidates, None]) ** 2).sum(axis=2))
        best = squares.sum(axis=1).argmin()
        seeds.append(candidates[best])
        nearest = squares[best]
    try:
        return kmeans2(points, points[seeds], minit="matrix", missing="raise")[1]
    except ClusterError:  # A group ran empty, so keep the partition by the nearest seed.
        labels = vq(points, points[seeds])[0]
        labels[seeds] = np.arange(n_groups)
        return labels


def count_used(labels: IntArray) -> IntArray:
    """Count the groups that have members, along the last axis."""
    return 1 + np.count_nonzero(np.diff(np.sort(labels, axis=-1)), axis=-1)


def number_by_size(labels: IntArray, n_groups: int) -> IntArray:
    """Renumber the groups from the largest down, and equal ones in order of appearance."""
    first_member = np.full(n_groups, len(labels))
    np.minimum.at(first_member, labels, np.arange(len(labels)))
    sizes = np.bincount(labels, minlength=n_groups)
    ranks = np.argsort(np.lexsort((first_member, -sizes)))
    return ranks[labels]


def match_labels(draws: IntArray, pivot: IntArray, n_groups: int) -> IntArray:
    """Return, for each draw, which of its groups best stands for each group of the pivot.

    The best permutation gives the most items the same label as the pivot does.
    """
    # Successive draws are often equal, so each distinct one is solved once.
    solved: dict[bytes, IntArray] = {}
    permutations = []
    for labels in draws.reshape(-1, len(pivot)):
        key = labels.tobytes()
        if key not in solved:
            overlaps = np.bincount(pivot * np.intp(n_groups) + labels, minlength=n_groups**2)
            solved[key] = linear_sum_assignment(overlaps.reshape(n_groups, -1), maximize=True)[1]
        permutations.append(solved[key])
    return np.reshape(permutations, (*draws.shape[:-1], n_groups))


def renumber(draws: IntArray, permutations: IntArray) -> IntArray:
    """Apply the result of ``match_labels`` to the labels themselves."""
    inverses = np.argsort(permutations).astype(draws.dtype)
    return np.take_along_axis(inverses, draws, axis=-1)


def reorder(values: Any, permutations: IntArray) -> Any:
    """Apply the result of ``match_labels`` to the groups' parameters.

    ``values`` has the axes of ``permutations``, and may have further ones after them.
    """
    indices = permutations.reshape(permutations.shape + (1,) * (values.ndim - permutations.ndim))
    return np.take_along_axis(values, indices, axis=permutations.ndim - 1)


def membership(labels: IntArray, n_groups: int) -> FloatArray:
    """Turn labels of shape (..., n_draws, n_items) into shares, (..., n_items, n_groups)."""
    return np.stack([(labels == k).mean(axis=-2) for k in range(n_groups)], axis=-1)
