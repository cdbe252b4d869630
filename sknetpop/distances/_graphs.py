"""Distances between graphs on the same vertices."""

from typing import Any

import numpy as np
from scipy import sparse

from sknetpop._core.graphs.space import GraphSpace, as_graphs
from sknetpop._core.typing import FloatArray
from sknetpop._core.validation import check_observations

GRAPH_METRICS = ("hamming", "jaccard", "l2")


def graph_distances(X: Any, Y: Any, metric: str) -> FloatArray:
    """Observations of paths stand for the directed graphs that count their steps."""
    samples = [as_graphs(x) or check_observations(x) for x in ([X] if Y is None else [X, Y])]
    items = [item for sample in samples for item in sample]
    if len({as_graphs(sample) is None for sample in samples}) > 1:
        raise ValueError("X and Y must both hold graphs, or both hold observations of paths.")
    rows = GraphSpace.learn(items, None, "auto", "auto", binary=False).read(items).astype(float)
    rows = sparse.csr_array(rows if metric == "l2" else rows.sign())
    rows = rows[:, np.union1d(rows.indices, [0])]
    first, second = rows[: len(samples[0])], rows[-len(samples[-1]) :]
    shared = (first @ second.T).toarray()
    totals = first.power(2).sum(axis=1)[:, None] + second.power(2).sum(axis=1)
    squares = np.maximum(totals - 2 * shared, 0)
    if metric == "jaccard":
        return squares / np.maximum(totals - shared, 1)
    return np.sqrt(squares) if metric == "l2" else squares
