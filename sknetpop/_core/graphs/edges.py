"""The one reader of matrices and networkx graphs, for a single network and for a sample alike."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import IntArray

#: The values of ``dtype.kind`` that a weight can have: boolean, signed, unsigned and floating.
NUMERIC_KINDS = "biuf"


class Edges(NamedTuple):
    """Edge ``k`` leads from ``rows[tails[k]]`` to ``columns[heads[k]]``. Weights are unchecked."""

    tails: IntArray
    heads: IntArray
    weights: Any
    rows: pd.Index
    columns: pd.Index

    def ends(self, k: int) -> tuple[Any, Any]:
        """Return the labels of the two ends of edge ``k``."""
        return self.rows.tolist()[self.tails[k]], self.columns.tolist()[self.heads[k]]

    def mirrored(self) -> "Edges":
        """List each edge in both directions, and each loop once."""
        is_not_loop = self.tails != self.heads
        return self._replace(
            tails=np.append(self.tails, self.heads[is_not_loop]),
            heads=np.append(self.heads, self.tails[is_not_loop]),
            weights=np.append(self.weights, self.weights[is_not_loop]),
        )


def is_networkx(value: Any) -> bool:
    """Recognise a networkx graph without importing networkx, which is optional."""
    return hasattr(value, "is_multigraph") and hasattr(value, "nodes")


def label_index(labels: Any) -> pd.Index:
    """Return an index in which a tuple stays one label, and makes no MultiIndex."""
    return pd.Index(labels, tupleize_cols=False)


def matrix_edges(matrix: Any) -> Edges:
    """Read a sparse matrix, or anything that NumPy takes. Only a DataFrame has labels."""
    values = matrix if sparse.issparse(matrix) else np.asarray(matrix)
    if values.ndim != 2 or values.dtype.kind not in NUMERIC_KINDS:
        raise InputTypeError("A matrix must have two dimensions, and hold only numbers.")
    if isinstance(matrix, pd.DataFrame):
        rows = matrix.index
        columns = matrix.columns
    else:
        rows = pd.RangeIndex(values.shape[0])
        columns = pd.RangeIndex(values.shape[1])
    if values.dtype == np.float16:  # SciPy's sparse arrays do not hold half precision.
        values = values.astype(float)
    cells = sparse.coo_array(values)
    return Edges(cells.row, cells.col, cells.data, rows, columns)


def networkx_edges(graph: Any, bipartite: bool = False, weight: Any = "weight") -> Edges:
    """Read a graph. An undirected edge comes in both directions, unless the graph is bipartite.

    In a bipartite graph the rows are the nodes of side 0, and the columns those of side 1.
    """
    triples = [(tail, head, data.get(weight, 1)) for tail, head, data in graph.edges(data=True)]
    if bipartite:
        side_of = dict(graph.nodes(data="bipartite"))
        if set(side_of.values()) != {0, 1}:
            raise ValueError("bipartite=True needs the node attribute 'bipartite', of 0 or 1.")
        row_nodes = [node for node in graph if side_of[node] == 0]
        column_nodes = [node for node in graph if side_of[node] == 1]
        triples = _from_side_0(triples, side_of, graph.is_directed())
    else:
        row_nodes = column_nodes = list(graph)

    row_of = {node: k for k, node in enumerate(row_nodes)}
    column_of = {node: k for k, node in enumerate(column_nodes)}
    weights = [value for _, _, value in triples]
    edges = Edges(
        tails=np.array([row_of[tail] for tail, _, _ in triples], dtype=int),
        heads=np.array([column_of[head] for _, head, _ in triples], dtype=int),
        weights=np.array(weights) if weights else np.empty(0, dtype=int),
        rows=label_index(row_nodes),
        columns=label_index(column_nodes),
    )
    return edges if bipartite or graph.is_directed() else edges.mirrored()


def _from_side_0(triples: list[Any], side_of: dict[Any, int], directed: bool) -> list[Any]:
    """Turn undirected edges to lead from side 0, and refuse any that does not then cross over."""
    turned = []
    for tail, head, weight in triples:
        if not directed and side_of[tail] == 1:
            tail, head = head, tail
        if (side_of[tail], side_of[head]) != (0, 1):
            raise ValueError(f"The edge {(tail, head)!r} does not lead from side 0 to side 1.")
        turned.append((tail, head, weight))
    return turned
