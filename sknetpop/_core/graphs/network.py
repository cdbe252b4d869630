"""Read one network in any accepted form, and write a matrix back in that form."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.graphs.edges import (
    NUMERIC_KINDS,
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

#: The kind of object that the user passed. The last two are edge lists without and with weights.
InputForm: TypeAlias = Literal["array", "frame", "sparse", "networkx", "pairs", "triples"]
# A row of an edge list has two ends and perhaps a weight. A matrix of this width looks the same.
_EDGE_LIST_WIDTHS = (2, 3)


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
    form: InputForm
    #: The object that the user passed.
    source: Any
    #: The edge attribute or column that holds the weights, or None if they are ignored.
    weight: Hashable = "weight"

    def name_cell(self, row: int, column: int) -> str:
        """Return a text such as "from 'a' to 'b'", for a message."""
        return f"from {self.rows.tolist()[row]!r} to {self.columns.tolist()[column]!r}"

    def require_none(self, cells: Any, problem: str) -> None:
        """Raise a ValueError if any cell of the sparse array ``cells`` is not 0.

        The message is ``problem``, with the name of the first such cell in place of ``{}``.
        """
        rows, columns = cells.nonzero()
        if len(rows) > 0:
            raise ValueError(problem.format(self.name_cell(rows[0], columns[0])))

    def like_input(self, rows: IntArray, columns: IntArray, weights: Any) -> Any:
        """Return these cells as the kind of object that the user passed.

        It does not handle the form "array", which callers fill in faster themselves.
        """
        weights = weights.astype(self.matrix.dtype)
        if self.form == "frame":
            array = np.zeros(self.matrix.shape, dtype=weights.dtype)
            array[rows, columns] = weights
            return pd.DataFrame(array, self.rows, self.columns)
        if self.form == "sparse":
            kind = sparse.csr_matrix if sparse.isspmatrix(self.source) else sparse.csr_array
            return kind((weights, (rows, columns)), shape=self.matrix.shape)
        if not self.directed:  # List each edge once.
            is_upper = rows <= columns
            rows = rows[is_upper]
            columns = columns[is_upper]
            weights = weights[is_upper]
        tails = self.rows[rows].tolist()
        heads = self.columns[columns].tolist()
        edges = list(zip(tails, heads, weights.tolist(), strict=True))
        # Without weights, an edge of weight n is listed n times.
        has_weights = self.form == "triples" or weights.dtype.kind == "f"
        if self.form == "networkx":
            return _like_networkx(self.source, edges, has_weights, self.weight)
        if isinstance(self.source, pd.DataFrame):
            names = [*self.source.columns, "weight"][:3]
            frame = pd.DataFrame(edges, columns=names)
            return frame if has_weights else frame.loc[frame.index.repeat(weights), names[:2]]
        return edges if has_weights else _repeated_pairs(edges)


def _repeated_pairs(edges: list[Any]) -> list[tuple[Any, Any]]:
    return [(tail, head) for tail, head, count in edges for _ in range(count)]


def _has_edge_attribute(graph: Any, name: Hashable) -> bool:
    return any(name in attributes for _, _, attributes in graph.edges(data=True))


def _like_networkx(source: Any, edges: list[Any], has_weights: bool, weight: Hashable) -> Any:
    """Return a graph with the class, the nodes and the attributes of ``source``, and new edges."""
    graph = type(source)()
    graph.graph.update(source.graph)
    graph.add_nodes_from(source.nodes(data=True))
    has_weights = has_weights or _has_edge_attribute(source, weight)
    is_binary = all(count == 1 for _, _, count in edges)
    if not has_weights and (source.is_multigraph() or is_binary):
        graph.add_edges_from(_repeated_pairs(edges))
    else:
        graph.add_weighted_edges_from(edges, weight)
    return graph


def read_network(
    graph: Any, directed: Any = "auto", bipartite: Any = "auto", weight: Any = "weight"
) -> Network:
    """Accept a networkx graph, a sparse or dense matrix, a DataFrame, or a list of edges."""
    directed = check_switch(directed, "directed")
    bipartite = check_switch(bipartite, "bipartite")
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


def _is_matrix(graph: Any, bipartite: bool | None) -> bool:
    """Tell a matrix from a list of edges, and raise if the input could be either."""
    if isinstance(graph, pd.DataFrame):
        return _frame_is_matrix(graph, bipartite)
    if isinstance(graph, np.ndarray):
        return _array_is_matrix(graph, bipartite)
    return _list_is_matrix(graph, bipartite)


def _frame_is_matrix(frame: pd.DataFrame, bipartite: bool | None) -> bool:
    if frame.shape[1] > max(_EDGE_LIST_WIDTHS):
        return True
    if not all(dtype.kind in NUMERIC_KINDS for dtype in frame.dtypes):
        return False
    has_row_labels = frame.index.dtype.kind not in "iu"
    if bipartite and frame.shape[1] in _EDGE_LIST_WIDTHS and not has_row_labels:
        raise ValueError(
            "This DataFrame can be a table or a list of edges. Pass a NumPy array or label its "
            "rows for a table, or pass tuples for edges."
        )
    is_contingency_table = has_row_labels and bipartite is not False
    return is_contingency_table or frame.index.equals(frame.columns)


def _array_is_matrix(array: np.ndarray, bipartite: bool | None) -> bool:
    if array.ndim != 2 or array.dtype.kind not in NUMERIC_KINDS:
        return False
    n_rows, n_columns = array.shape
    if n_columns != 2 or n_rows == 2:
        return True
    if bipartite is None:
        raise ValueError(
            "An array of two columns can be a table or a list of edges. Pass bipartite=True for a "
            "table, or bipartite=False for edges."
        )
    return bipartite


def _list_is_matrix(graph: Any, bipartite: bool | None) -> bool:
    rows = as_sequence(graph)
    if not rows or not all(isinstance(row, list) for row in rows):
        return False
    width = len(rows[0])
    if width in _EDGE_LIST_WIDTHS and (bipartite or width == len(rows)):
        raise ValueError(
            "These nested lists can be a matrix or a list of edges. Pass a NumPy array for a "
            "matrix, or tuples for edges."
        )
    return width > max(_EDGE_LIST_WIDTHS)


def _to_matrix(edges: Edges) -> Any:
    """Sum repeated edges into a sparse matrix. A sum could hide a bad weight, so check first."""
    weights = np.asarray(edges.weights)
    if weights.dtype.kind not in NUMERIC_KINDS:
        raise InputTypeError(f"The graph's weights must be numbers, but they are {weights.dtype}.")
    is_wrong = ~np.isfinite(weights) | (weights < 0)
    if is_wrong.any():
        first = int(is_wrong.argmax())
        tail, head = edges.ends(first)
        problem = "Negative values" if weights[first] < 0 else "NaN or inf"
        raise ValueError(
            f"{problem} in data. The edge from {tail!r} to {head!r} has the weight "
            f"{weights[first]}. Weights must be finite and not negative."
        )
    weights = weights.astype(float if weights.dtype.kind == "f" else np.int64)
    shape = len(edges.rows), len(edges.columns)
    matrix = sparse.csr_array((weights, (edges.tails, edges.heads)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _from_matrix(graph: Any, directed: bool | None, bipartite: bool | None) -> Network:
    form: InputForm = "array"
    if sparse.issparse(graph):
        form = "sparse"
    elif isinstance(graph, pd.DataFrame):
        form = "frame"
    edges = matrix_edges(graph)
    matrix = _to_matrix(edges)
    network = Network(
        matrix, edges.rows, edges.columns, directed=True, bipartite=True, form=form, source=graph
    )
    if bipartite or not edges.rows.equals(edges.columns):
        if bipartite is False:
            raise ValueError(
                f"The matrix has the shape {matrix.shape}, or labels its rows and columns "
                "differently, but an adjacency matrix is needed."
            )
        return network
    asymmetry = matrix != matrix.T
    if directed is None:
        directed = asymmetry.nnz > 0
    if not directed:
        network.require_none(asymmetry, "The edge {} differs from its reverse, but directed=False.")
    return replace(network, directed=directed, bipartite=False)


def _from_networkx(
    graph: Any, directed: bool | None, bipartite: bool | None, weight: Any
) -> Network:
    if directed not in (None, graph.is_directed()):
        raise ValueError(f"directed={directed}, but the graph is a {type(graph).__name__}.")
    if weight not in ("weight", None) and not _has_edge_attribute(graph, weight):
        raise ValueError(f"weight={weight!r}, but no edge of the graph has that attribute.")
    if bipartite is None:
        bipartite = _has_sides(graph)
    edges = networkx_edges(graph, bipartite, weight)
    return Network(
        matrix=_to_matrix(edges),
        rows=edges.rows,
        columns=edges.columns,
        directed=bipartite or graph.is_directed(),
        bipartite=bipartite,
        form="networkx",
        source=graph,
        weight=weight,
    )


def _has_sides(graph: Any) -> bool:
    """Tell whether the node attribute ``bipartite`` gives two sides, with edges from 0 to 1."""
    side_of = dict(graph.nodes(data="bipartite"))
    if all(side is None for side in side_of.values()):
        return False
    allowed = [(0, 1)] if graph.is_directed() else [(0, 1), (1, 0)]
    sides_of_edges = ((side_of[tail], side_of[head]) for tail, head in graph.edges())
    if set(side_of.values()) == {0, 1} and all(pair in allowed for pair in sides_of_edges):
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
        fields = _fields_of_tuples(edges, name)
    if len(fields) not in _EDGE_LIST_WIDTHS:
        raise ValueError(f"Each edge of {name} needs two ends, and may have a weight.")
    has_missing_end = pd.isna(fields[0]) | pd.isna(fields[1])
    if has_missing_end.any():
        raise ValueError(f"Edge {has_missing_end.argmax()} of {name} has a missing end.")
    return fields


def _fields_of_tuples(edges: Any, name: str) -> list[Any]:
    # The edge views of networkx are no sequences, and are recognised by their method ``data``.
    items = list(edges) if isinstance(edges, set | frozenset) or hasattr(edges, "data") else edges
    if as_sequence(items) is None:
        raise InputTypeError(f"{name} must be a matrix or a list of edges, got {describe(edges)}.")
    for k, edge in enumerate(items):
        if as_sequence(edge) is None or len(edge) != len(items[0]):
            raise InputTypeError(f"{name}[{k}] must be a pair of nodes, got {describe(edge)}.")
        for end in edge[:2]:
            check_label(end, f"{name}[{k}]")
    columns = list(zip(*items, strict=True))
    if not columns:
        columns = [(), ()]
    # An array of objects keeps labels that are tuples whole.
    ends = [np.fromiter(column, dtype=object) for column in columns[:2]]
    return ends + [np.array(column) for column in columns[2:]]


def _factorize_sorted(labels: Any) -> tuple[IntArray, pd.Index]:
    """Return each label's code, and the distinct labels: sorted if they can be compared."""
    codes, distinct = pd.factorize(labels)
    distinct = label_index(distinct.tolist())
    try:
        order = distinct.argsort()
    except TypeError:
        return codes, distinct
    return np.argsort(order)[codes], distinct[order]


def _from_edges(graph: Any, directed: bool | None, bipartite: bool) -> Network:
    fields = edge_fields(graph, "The graph")
    tail_labels, head_labels = fields[:2]
    if bipartite:
        tails, rows = _factorize_sorted(tail_labels)
        heads, columns = _factorize_sorted(head_labels)
    else:
        both_ends = np.concatenate([tail_labels.astype(object), head_labels.astype(object)])
        codes, rows = _factorize_sorted(both_ends)
        tails, heads = np.split(codes, 2)
        columns = rows
    has_weights = len(fields) == 3
    weights = fields[2] if has_weights else np.ones(len(tails), dtype=int)
    edges = Edges(tails, heads, weights, rows, columns)
    if directed is False and not bipartite:
        edges = edges.mirrored()
    return Network(
        matrix=_to_matrix(edges),
        rows=rows,
        columns=columns,
        directed=bipartite or directed,
        bipartite=bipartite,
        form="triples" if has_weights else "pairs",
        source=graph,
    )
