"""Simulated populations of networks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.parameters import check_flag, check_integer
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, IntArray, Seed


def make_networks(
    n_samples: int,
    densities: ArrayLike,
    block_sizes: ArrayLike | None = None,
    *,
    weights: ArrayLike = 1,
    false_positive_rates: ArrayLike = 0.1,
    false_negative_rates: ArrayLike = 0.2,
    directed: bool = False,
    random_state: Seed = None,
) -> tuple[IntArray, Bunch]:
    """Simulate noisy copies of some representative graphs, as ``NetworkMixture`` models them.

    Parameters
    ----------
    n_samples : int
        The number of graphs.
    densities : array-like of shape (n_clusters, n_blocks, n_blocks)
        For each representative, the chance of an edge between two blocks. Without ``block_sizes``
        each vertex is a block, so adjacency matrices give the representatives themselves.
    block_sizes : array-like of shape (n_blocks,) or (n_clusters, n_blocks), optional
        The number of vertices in each block.
    weights : float or array-like of shape (n_clusters,), default=1
        The relative sizes of the clusters.
    false_positive_rates, false_negative_rates : float or array-like of shape (n_clusters,)
        The chance that a copy has an edge that its representative lacks, by default 0.1, and that
        it lacks one of its edges, by default 0.2.
    directed : bool, default=False
        Whether the graphs are directed. They have no loops.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    X : ndarray of shape (n_samples, n_vertices, n_vertices)
        The adjacency matrices.
    truth : Bunch
        Each graph's cluster in ``labels``, the ``representatives`` and their ``block_labels``.

    Examples
    --------
    >>> from sknetpop.datasets import make_networks
    >>> X, truth = make_networks(30, [[[0.8, 0.1], [0.1, 0.7]]] * 2, [6, 4], random_state=0)
    >>> X.shape, truth.representatives.shape
    ((30, 10, 10), (2, 10, 10))
    """
    n_samples, shape = check_integer(n_samples, "n_samples"), np.shape(densities)
    if len(shape) != 3 or shape[1] != shape[2] or not all(shape):
        raise ValueError(f"densities must hold a square table for each cluster, got {shape}.")
    tables = _read(densities, "densities", shape, 1)
    if not check_flag(directed, "directed") and (tables != tables.swapaxes(1, 2)).any():
        raise ValueError("densities must be symmetric, unless directed=True.")
    sizes = _read(1 if block_sizes is None else block_sizes, "block_sizes", shape[:2], np.inf)
    totals = sizes.sum(axis=1)
    if (sizes % 1).any() or np.ptp(totals) or not 2 <= totals[0] <= MAX_GRAPH_VERTICES:
        raise ValueError(
            "block_sizes must be whole numbers, and give every cluster the same number of "
            f"vertices, from 2 to {MAX_GRAPH_VERTICES:,}."
        )
    shares = _read(weights, "weights", shape[:1], np.inf)
    if not shares.any():
        raise ValueError("weights must not all be 0.")
    positive = _read(false_positive_rates, "false_positive_rates", shape[:1], 1)[:, None, None]
    negative = _read(false_negative_rates, "false_negative_rates", shape[:1], 1)[:, None, None]
    generator = make_generator(random_state)

    def draw(chances: FloatArray) -> IntArray:
        edges = generator.random(chances.shape) < chances
        return 1 * (np.tril(edges, -1) + (np.triu(edges, 1) if directed else np.tril(edges, -1).T))

    blocks = np.array([np.repeat(np.arange(shape[1]), x.astype(int)) for x in sizes])
    graphs = np.array([draw(x[np.ix_(b, b)]) for x, b in zip(tables, blocks, strict=True)])
    labels = generator.choice(shape[0], n_samples, p=shares / shares.sum())
    chances = np.where(graphs, 1 - negative, positive)
    X = np.array([draw(chances[label]) for label in labels])
    return X, Bunch(labels=labels, representatives=graphs, block_labels=blocks)


def _read(values: Any, name: str, shape: tuple[int, ...], most: float) -> FloatArray:
    if np.shape(values) not in [shape[k:] for k in range(len(shape) + 1)]:
        raise ValueError(
            f"{name} has the shape {np.shape(values)}, which cannot be broadcast to {shape}."
        )
    array = np.broadcast_to(np.asarray(values, dtype=float), shape)
    if not (np.isfinite(array) & (array >= 0) & (array <= most)).all():
        raise ValueError(f"{name} must lie between 0 and {most}.")
    return array
