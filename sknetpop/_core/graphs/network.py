"""Read one network in any accepted form, and write a matrix back in that form."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.graphs.edges import (
    Edges,
    is_networkx,
    label_index,
    matrix_edges,
    networkx_edges,
)
from sknetpop._core.notices import warn
from sknetpop._core.parameters import InputTypeError, check_switch
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence, check_label, describe


@dataclass(frozen=True, eq=False)
class Network:
    """A matrix of weights with labelled rows and columns. An undirected one is symmetric.

    ``directed`` is None for an edge list that does not say.
    """

    matrix: Any
    rows: pd.Index
    columns: pd.Index
    directed: bool | None
    bipartite: bool
    form: str
    source: Any
    #: The edge attribute or column that holds the weights, or None if they are ignored.
    weight: Hashable = "weight"

    def name_cell(self, row: int, column: int) -> str:
        return f"from {self.rows.tolist()[row]!r} to {self.columns.tolist()[column]!r}"

    def require_none(self, cells: Any, problem: str) -> None:
        """Raise if the sparse array ``cells`` has an entry, whose place fills ``{}``."""
        rows, columns = cells.nonzero()
        if len(rows):
            raise ValueError(problem.format(self.name_cell(rows[0], columns[0])))

    def like_input(self, rows: IntArray, columns: IntArray, weights: Any) -> Any:
        """Return these cells as the kind of object that the user passed, unless a plain array."""
        weights = weights.astype(self.matrix.dtype)
        if self.form == "frame":
            array = np.zeros(self.matrix.shape, dtype=weights.dtype)
            array[rows, columns] = weights
            return pd.DataFrame(array, self.rows, self.columns)
        if self.form == "sparse":
            kind = sparse.csr_matrix if sparse.isspmatrix(self.source) else sparse.csr_array
            return kind((weights, (rows, columns)), shape=self.matrix.shape)
        kept = (rows <= columns) | bool(self.directed)
        fields = [self.rows[rows[kept]], self.columns[columns[kept]], weights[kept]]
        edges = list(zip(*(field.tolist() for field in fields), strict=True))
        has_weights = self.form == "triples" or weights.dtype.kind == "f"
        if self.form == "networkx":
            return _like_networkx(self.source, edges, has_weights, self.weight)
        if isinstance(self.source, pd.DataFrame):
            names = [*self.source.columns, "weight"][:3]
            frame = pd.DataFrame(edges, columns=names)
            return frame if has_weights else frame.loc[frame.index.repeat(weights[kept]), names[:2]]
        return edges if has_weights else [(a, b) for a, b, n in edges for _ in range(n)]


def _like_networkx(source: Any, edges: list[Any], weighted: bool, name: Hashable) -> Any:
    graph = type(source)()
    graph.graph.update(source.graph)
    graph.add_nodes_from(source.nodes(data=True))
    has_weights = weighted or any(name in data for *_, data in source.edges(data=True))
    if source.is_multigraph() and not has_weights:
        graph.add_edges_from((a, b) for a, b, count in edges for _ in range(count))
    elif has_weights or any(weight != 1 for *_, weight in edges):
        graph.add_weighted_edges_from(edges, name)
    else:
        graph.add_edges_from(edge[:2] for edge in edges)
    return graph


def read_network(
    graph: Any, directed: Any = "auto", bipartite: Any = "auto", weight: Any = "weight"
) -> Network:
    """Accept a networkx graph, a sparse or dense matrix, a DataFrame, or a list of edges."""
    directed, bipartite = check_switch(directed, "directed"), check_switch(bipartite, "bipartite")
    if is_networkx(graph):
        network = _from_networkx(graph, directed, bipartite, weight)
    elif weight not in ("weight", None):
        raise ValueError(
            f"weight={weight!r} names an edge attribute, which only a networkx graph has. A matrix "
            "holds its weights in its cells, and an edge list in its third column."
        )
    elif sparse.issparse(graph) or _is_matrix(graph, bipartite):
        network = _from_matrix(graph, directed, bipartite)
    else:
        network = _from_edges(graph, directed, bool(bipartite))
    if 0 in network.matrix.shape:
        raise ValueError("The graph has no nodes.")
    if weight is None:
        return replace(network, matrix=(network.matrix != 0).astype(np.int64), weight=None)
    return network


def _has_no_labels(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind in "iu"


def _is_matrix(graph: Any, bipartite: bool | None) -> bool:
    if isinstance(graph, pd.DataFrame):
        is_numeric = all(dtype.kind in "biuf" for dtype in graph.dtypes)
        if bipartite and is_numeric and graph.shape[1] in (2, 3) and _has_no_labels(graph):
            raise ValueError(
                "This DataFrame can be a table or a list of edges. Pass a NumPy array or label its "
                "rows for a table, or pass tuples for edges."
            )
        is_table = graph.shape[1] > 3 or (
            is_numeric and bipartite is not False and not _has_no_labels(graph)
        )
        return is_table or (is_numeric and graph.index.equals(graph.columns))
    if isinstance(graph, np.ndarray):
        if graph.ndim != 2 or graph.dtype.kind not in "biuf":
            return False
        if graph.shape[1] != 2 or len(graph) == 2 or bipartite is not None:
            return bool(bipartite) or graph.shape[1] != 2 or len(graph) == 2
        raise ValueError(
            "An array of two columns can be a table or a list of edges. Pass bipartite=True for a "
            "table, or bipartite=False for edges."
        )
    rows = as_sequence(graph)
    if not rows or not all(isinstance(row, list) for row in rows):
        return False
    if len(rows[0]) in (2, 3) and (bipartite or len(rows[0]) == len(rows)):
        raise ValueError(
            "These nested lists can be a matrix or a list of edges. Pass a NumPy array for a "
            "matrix, or tuples for edges."
        )
    return len(rows[0]) > 3


def _to_matrix(edges: Edges) -> Any:
    """Refuse a bad weight before repeated edges are summed, which could hide it."""
    weights = np.asarray(edges.weights)
    if weights.dtype.kind not in "biuf":
        raise InputTypeError(f"The graph's weights must be numbers, but they are {weights.dtype}.")
    wrong = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if len(wrong):
        tail, head = edges.ends(wrong[0])
        problem = "Negative values" if weights[wrong[0]] < 0 else "NaN or inf"
        raise ValueError(
            f"{problem} in data. The edge from {tail!r} to {head!r} has the weight "
            f"{weights[wrong[0]]}. Weights must be finite and not negative."
        )
    weights = weights.astype(float if weights.dtype.kind == "f" else np.int64)
    shape = len(edges.rows), len(edges.columns)
    matrix = sparse.csr_array((weights, (edges.tails, edges.heads)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _from_matrix(graph: Any, directed: bool | None, bipartite: bool | None) -> Network:
    form = "sparse" if sparse.issparse(graph) else "array"
    form = "frame" if isinstance(graph, pd.DataFrame) else form
    edges = matrix_edges(graph)
    matrix, labels = _to_matrix(edges), (edges.rows, edges.columns)
    if bipartite or not labels[0].equals(labels[1]):
        if bipartite is False:
            raise ValueError(
                f"The matrix has the shape {matrix.shape}, or labels its rows and columns "
                "differently, but an adjacency matrix is needed."
            )
        return Network(matrix, *labels, True, True, form, graph)
    asymmetry = matrix != matrix.T
    is_directed = bool(asymmetry.nnz) if directed is None else directed
    network = Network(matrix, *labels, is_directed, False, form, graph)
    if not is_directed:
        network.require_none(asymmetry, "The edge {} differs from its reverse, but directed=False.")
    return network


def _from_networkx(
    graph: Any, directed: bool | None, bipartite: bool | None, weight: Any
) -> Network:
    if directed not in (None, graph.is_directed()):
        raise ValueError(f"directed={directed}, but the graph is a {type(graph).__name__}.")
    if weight not in ("weight", None) and not any(weight in x for *_, x in graph.edges(data=True)):
        raise ValueError(f"weight={weight!r}, but no edge of the graph has that attribute.")
    bipartite = _has_sides(graph) if bipartite is None else bipartite
    edges, is_directed = networkx_edges(graph, bipartite, weight), bipartite or graph.is_directed()
    labels = edges.rows, edges.columns
    return Network(_to_matrix(edges), *labels, is_directed, bipartite, "networkx", graph, weight)


def _has_sides(graph: Any) -> bool:
    """Tell whether the node attribute ``bipartite`` gives two sides, with edges from 0 to 1."""
    side_of = dict(graph.nodes(data="bipartite"))
    if all(side is None for side in side_of.values()):
        return False
    allowed = [(0, 1)] if graph.is_directed() else [(0, 1), (1, 0)]
    ends = ((side_of[a], side_of[b]) for a, b in graph.edges())
    if set(side_of.values()) == {0, 1} and all(pair in allowed for pair in ends):
        return True
    warn(
        "The nodes have the attribute 'bipartite', but not all are on side 0 or 1 with edges from "
        "the one to the other. So draws can join any two nodes. Pass bipartite=False to confirm, "
        "and list in forbidden any pairs that cannot be edges."
    )
    return False


def edge_fields(edges: Any, name: str) -> list[Any]:
    """Return the tails, the heads and any weights of a list of edges, each as an array."""
    if isinstance(edges, pd.DataFrame | np.ndarray) and edges.ndim == 2:
        fields = [column.to_numpy() for _, column in pd.DataFrame(edges).items()]
    else:
        items = (
            list(edges) if isinstance(edges, set | frozenset) or hasattr(edges, "data") else edges
        )
        if as_sequence(items) is None:
            raise InputTypeError(
                f"{name} must be a matrix or a list of edges, got {describe(edges)}."
            )
        for k, edge in enumerate(items):
            if as_sequence(edge) is None or len(edge) != len(items[0]):
                raise InputTypeError(f"{name}[{k}] must be a pair of nodes, got {describe(edge)}.")
            for end in edge[:2]:
                check_label(end, f"{name}[{k}]")
        columns = list(zip(*items, strict=True)) or [(), ()]
        fields = [np.fromiter(x, object) if k < 2 else np.array(x) for k, x in enumerate(columns)]
    if len(fields) not in (2, 3):
        raise ValueError(f"Each edge of {name} needs two ends, and may have a weight.")
    if (missing := pd.isna(fields[0]) | pd.isna(fields[1])).any():
        raise ValueError(f"Edge {missing.argmax()} of {name} has a missing end.")
    return fields


def _number(labels: Any) -> tuple[IntArray, pd.Index]:
    codes, found = pd.factorize(labels)
    found = label_index(found.tolist())
    try:
        order = found.argsort()
    except TypeError:
        return codes, found
    return np.argsort(order)[codes], found[order]


def _from_edges(graph: Any, directed: bool | None, bipartite: bool) -> Network:
    tails, heads, *weights = edge_fields(graph, "The graph")
    if bipartite:
        (rows, left), (columns, right) = _number(tails), _number(heads)
    else:
        codes, left = _number(np.concatenate([tails.astype(object), heads.astype(object)]))
        (rows, columns), right = np.split(codes, 2), left
    values = weights[0] if weights else np.ones(len(rows), dtype=int)
    edges = Edges(rows, columns, values, left, right)
    matrix = _to_matrix(edges.mirrored() if directed is False and not bipartite else edges)
    form = "triples" if weights else "pairs"
    return Network(matrix, left, right, bipartite or directed, bipartite, form, graph)
