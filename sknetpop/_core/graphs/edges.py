"""The one reader of matrices and networkx graphs, for a single network and for a sample alike."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import IntArray


class Edges(NamedTuple):
    """Edge ``k`` leads from ``rows[tails[k]]`` to ``columns[heads[k]]``. Weights are unchecked."""

    tails: IntArray
    heads: IntArray
    weights: Any
    rows: pd.Index
    columns: pd.Index

    def ends(self, k: int) -> tuple[Any, Any]:
        return self.rows.tolist()[self.tails[k]], self.columns.tolist()[self.heads[k]]

    def mirrored(self) -> "Edges":
        """List each edge in both directions, and each loop once."""
        back = self.tails != self.heads
        return self._replace(
            tails=np.append(self.tails, self.heads[back]),
            heads=np.append(self.heads, self.tails[back]),
            weights=np.append(self.weights, self.weights[back]),
        )


def is_networkx(value: Any) -> bool:
    return hasattr(value, "is_multigraph") and hasattr(value, "nodes")


def label_index(labels: Any) -> pd.Index:
    return pd.Index(labels, tupleize_cols=False)


def matrix_edges(matrix: Any) -> Edges:
    """Read a sparse matrix, or anything that NumPy takes. Only a DataFrame has labels."""
    values = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise InputTypeError("A matrix must have two dimensions, and hold only numbers.")
    labels = pd.RangeIndex(values.shape[0]), pd.RangeIndex(values.shape[1])
    if isinstance(matrix, pd.DataFrame):
        labels = matrix.index, matrix.columns
    # SciPy's sparse arrays do not hold half precision.
    cells = sparse.coo_array(values.astype(float) if values.dtype == np.float16 else values)
    return Edges(cells.row, cells.col, cells.data, *labels)


def networkx_edges(graph: Any, bipartite: bool = False, weight: Any = "weight") -> Edges:
    """Read a graph, with undirected edges in both directions or, if bipartite, from side 0."""
    edges = [(a, b, data.get(weight, 1)) for a, b, data in graph.edges(data=True)]
    sides = [list(graph)] * 2
    if bipartite:
        side_of = dict(graph.nodes(data="bipartite"))
        if set(side_of.values()) != {0, 1}:
            raise ValueError("bipartite=True needs the node attribute 'bipartite', of 0 or 1.")
        sides = [[node for node in graph if side_of[node] == side] for side in (0, 1)]
        if not graph.is_directed():
            edges = [(b, a, w) if side_of[a] else (a, b, w) for a, b, w in edges]
        if stray := [(a, b) for a, b, _ in edges if (side_of[a], side_of[b]) != (0, 1)]:
            raise ValueError(f"The edge {stray[0]!r} does not lead from side 0 to side 1.")
    codes = [{label: k for k, label in enumerate(side)} for side in sides]
    tails, heads = (np.array([codes[k][edge[k]] for edge in edges], dtype=int) for k in (0, 1))
    weights = np.array([edge[2] for edge in edges] or np.empty(0, int))
    found = Edges(tails, heads, weights, *map(label_index, sides))
    return found if bipartite or graph.is_directed() else found.mirrored()
