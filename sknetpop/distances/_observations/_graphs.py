"""Distances between graphs on the same vertices.

Each graph is a sparse vector with a count for each pair of vertices. All three distances follow
from inner products, since |a - b|^2 = |a|^2 + |b|^2 - 2 a.b. For vectors of 0 and 1, that is the
Hamming distance, and |a|^2 + |b|^2 - a.b is the size of the union.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.graphs.space import GraphSpace, as_graphs
from sknetpop._core.typing import FloatArray
from sknetpop._core.validation import check_observations

GRAPH_METRICS = ("hamming", "jaccard", "l2")


def graph_distances(X: Any, Y: Any, metric: str) -> FloatArray:
    """Return the distances between two samples, or within ``X`` if ``Y`` is None.

    An observation of paths stands for the directed graph that counts its steps.
    """
    first, second = _edge_vectors(X, Y, binary=metric != "l2")
    products = (first @ second.T).toarray()
    squared_norms = first.power(2).sum(axis=1)[:, None] + second.power(2).sum(axis=1)
    squared_distances = np.maximum(squared_norms - 2 * products, 0)
    if metric == "hamming":
        return squared_distances
    if metric == "jaccard":
        return squared_distances / np.maximum(squared_norms - products, 1)
    return np.sqrt(squared_distances)


def _edge_vectors(X: Any, Y: Any, binary: bool) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return a row of edge counts for each item of both samples, in the same columns."""
    given = [X] if Y is None else [X, Y]
    samples = [as_graphs(sample) or check_observations(sample) for sample in given]
    if (as_graphs(samples[0]) is None) != (as_graphs(samples[-1]) is None):
        raise ValueError("X and Y must both hold graphs, or both hold observations of paths.")
    items = [item for sample in samples for item in sample]
    space = GraphSpace.learn(items, vertices=None, directed="auto", self_loops="auto", binary=False)
    counts = space.read(items).astype(float)
    vectors = sparse.csr_array(counts.sign() if binary else counts)
    # Drop the pairs that are an edge in no graph. Column 0 stays, so that one is always left.
    vectors = vectors[:, np.union1d(vectors.indices, [0])]
    return vectors[: len(samples[0])], vectors[-len(samples[-1]) :]
