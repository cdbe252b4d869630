"""Match the trees of successive draws, to give communities that keep their identity."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sknetpop._core.typing import FloatArray, IntArray

# With a random number of roots, as in Crane and Xu's section 6.4: the least share of the nodes in
# a tree that counts, and the least overlap that continues a community.
_LEAST_SIZE, _LEAST_OVERLAP = 0.01, 0.25
_LEAST_FREQUENCY = 0.05
_N_FIRST, _CELLS_AT_ONCE = 200, 1 << 20


def find_communities(
    draws: IntArray, root_proba: FloatArray, is_open: bool
) -> tuple[FloatArray, FloatArray]:
    """Return each node's chance of being in each community and its root, and how often each occurs.

    The first result has those two chances along its first axis.

    A draw gives each node's root. Trees are compared by their likely roots, since their edges
    change from draw to draw.
    """
    if is_open:
        return _match_in_turn(draws, root_proba + 1e-12, is_open)
    # When one tree holds the likely roots of two communities, the other nodes must decide.
    weights = root_proba + root_proba.mean()
    first, frequencies = _match_in_turn(draws[:: 1 + len(draws) // _N_FIRST], weights, is_open)
    known = first[0].T * weights / (weights @ first[0])[:, None]
    parts = np.array_split(draws, min(len(draws), 1 + draws.size // _CELLS_AT_ONCE))
    membership = np.asarray(sum(_match_all(x, weights, known) for x in parts)) / len(draws)
    return membership[:, :, np.argsort(-membership[0].sum(axis=0), kind="stable")], frequencies


def _match_all(draws: IntArray, weights: FloatArray, known: FloatArray) -> Any:
    """Count each node's draws in each community, when every draw has a tree for each."""
    size, n = known.shape
    is_root = draws == np.arange(n)
    ranks = np.cumsum(is_root).reshape(draws.shape) - 1
    trees = np.take_along_axis(ranks, draws.astype(np.intp), axis=1)
    own = weights / np.bincount(trees.ravel(), np.tile(weights, len(draws)))[trees]
    overlaps = np.transpose([np.bincount(trees.ravel(), np.minimum(x, own).ravel()) for x in known])
    tables = overlaps.reshape(-1, size, size)
    places = np.concatenate([linear_sum_assignment(table, True)[1] for table in tables])
    cells = np.arange(n) * size + places[trees]
    counts = [np.bincount(x, minlength=n * size) for x in (cells.ravel(), cells[is_root])]
    return np.reshape(counts, (2, n, size))


def _match_in_turn(
    draws: IntArray, weights: FloatArray, is_open: bool
) -> tuple[FloatArray, FloatArray]:
    n = draws.shape[1]
    counts, n_seen, origins = np.zeros((0, n)), np.zeros(0), []
    for roots in draws:
        found, labels, sizes = np.unique(roots, return_inverse=True, return_counts=True)
        trees = np.flatnonzero(sizes >= min(_LEAST_SIZE * n * is_open, sizes.max()))
        known = counts * weights
        known /= known.sum(axis=1, keepdims=True)
        own = weights / np.bincount(labels, weights)[labels]
        overlaps = np.array([np.bincount(labels, np.minimum(row, own))[trees] for row in known])
        places = np.full(len(found), -1)
        for community, k in zip(
            *linear_sum_assignment(overlaps.reshape(-1, len(trees)), maximize=True), strict=True
        ):
            if not is_open or overlaps[community, k] >= _LEAST_OVERLAP:
                places[trees[k]] = community
        new = trees[places[trees] < 0]
        if len(new):
            places[new] = len(counts) + np.arange(len(new))
            counts = np.vstack([counts, np.zeros((len(new), n))])
            n_seen = np.append(n_seen, np.zeros(len(new)))
        members = np.flatnonzero(places[labels] >= 0)
        counts[places[labels[members]], members] += 1
        n_seen[places[trees]] += 1
        origins.append((places[trees], found[trees]))
    as_root = np.zeros_like(counts)
    np.add.at(as_root, tuple(np.hstack(origins)), 1)
    kept = np.flatnonzero(n_seen >= min(_LEAST_FREQUENCY * len(draws), n_seen.max()))
    kept = kept[np.argsort(-counts[kept].sum(axis=1), kind="stable")]
    return np.array([counts[kept].T, as_root[kept].T]) / len(draws), n_seen[kept] / len(draws)


def count_large_trees(draws: IntArray) -> IntArray:
    """Return for each draw the number of trees that hold at least 1% of the nodes."""
    return np.array([np.sum(np.bincount(x) >= _LEAST_SIZE * len(x)) for x in draws])
