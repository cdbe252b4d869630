"""Read a sample of graphs, in any of the forms that the estimators on graphs accept.

A sample is held as a sparse array with a row for each graph. At first a row is a flattened
adjacency matrix, in which the edge from u to v is in the *cell* ``u * n_vertices + v``.
``GraphSpace`` then keeps only the cells in which its graphs can have an edge.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.edges import NUMERIC_KINDS, is_networkx, matrix_edges, networkx_edges
from sknetpop._core.graphs.steps import count_steps
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.notices import listing, warn
from sknetpop._core.parameters import InputTypeError, check_switch
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence, check_observations, describe


def _is_graph(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype.kind in NUMERIC_KINDS
    return sparse.issparse(value) or is_networkx(value) or isinstance(value, pd.DataFrame)


def as_graphs(X: Any) -> list[Any] | None:
    """Return the graphs of ``X``, or None if it holds paths. Nested lists count as paths."""
    if sparse.issparse(X) and X.ndim == 2:
        size = math.isqrt(X.shape[1])
        if size**2 == X.shape[1]:  # Each row is a flattened adjacency matrix.
            rows = sparse.csr_array(X)
            return [rows[[k]].reshape((size, size)) for k in range(X.shape[0])]
    if isinstance(X, np.ndarray) and X.ndim == 3 and X.dtype.kind in NUMERIC_KINDS:
        return list(X) if len(X) > 0 else None
    if _is_graph(X) and not isinstance(X, pd.DataFrame):
        raise InputTypeError(
            "X is one graph or matrix, but a sample is needed. Pass a list of graphs, or an array "
            "of shape (n_graphs, n_vertices, n_vertices)."
        )
    items = as_sequence(X)
    return list(items) if items and _is_graph(items[0]) else None


def _vertices_of(graph: Any, name: str) -> Vocabulary:
    """Return the vertices of one graph. Those of a plain matrix are its row numbers."""
    if not _is_graph(graph):
        raise InputTypeError(
            f"{name} must be an adjacency array or a networkx graph, got {describe(graph)}."
        )
    if is_networkx(graph):
        return Vocabulary.learn([[tuple(graph.nodes)]])
    if graph.ndim != 2 or graph.shape[0] != graph.shape[1]:
        raise ValueError(f"{name} has the shape {graph.shape}, but a square matrix is needed.")
    if not isinstance(graph, pd.DataFrame):
        return Vocabulary(range(graph.shape[0]))
    if not graph.index.equals(graph.columns):
        raise ValueError(f"{name} labels its rows and its columns differently.")
    return Vocabulary.from_vertices(graph.index)


def _coded_edges(graph: Any, vocabulary: Vocabulary, name: str) -> tuple[IntArray, IntArray, Any]:
    """Return tails, heads and weights. An undirected edge comes in both directions."""
    own = _vertices_of(graph, name)
    if is_networkx(graph) or isinstance(graph, pd.DataFrame):
        unknown = [label for label in own.labels if label not in vocabulary]
        if unknown:
            raise ValueError(f"{name} has the nodes {listing(unknown)}, which are not vertices.")
    elif len(own) != len(vocabulary):
        raise ValueError(
            f"{name} has {len(own)} vertices, but {len(vocabulary)} are needed. All graphs must "
            "share one set of vertices."
        )
    if is_networkx(graph):
        edges = networkx_edges(graph)
        labels = tuple(graph)
    elif isinstance(graph, pd.DataFrame):
        edges = matrix_edges(graph.astype(float))
        labels = tuple(own.labels)
    else:
        edges = matrix_edges(graph)
        return edges.tails, edges.heads, edges.weights
    codes = vocabulary.encode([[labels]]).entries
    return codes[edges.tails], codes[edges.heads], edges.weights.astype(float)


def _graph_name(k: int, argument: str) -> str:
    """Name graph ``k`` in a message. Any argument but X holds only one graph."""
    return f"Graph {k}" if argument == "X" else argument


def _flatten(graphs: list[Any], vocabulary: Vocabulary, name: str) -> Any:
    """Return a sparse array with a flattened adjacency matrix of whole numbers in each row."""
    size = len(vocabulary)
    cells = []
    weights = []
    for k, graph in enumerate(graphs):
        place = _graph_name(k, name)
        tails, heads, values = _coded_edges(graph, vocabulary, place)
        is_count = (values >= 0) & (values < 2**31) & (values == np.floor(values))
        if not is_count.all():
            first = is_count.argmin()
            tail = vocabulary.labels[tails[first]]
            head = vocabulary.labels[heads[first]]
            raise ValueError(
                f"{place} has the weight {values[first]:g} from {tail!r} to {head!r}, but "
                "edges must be counts: whole numbers from 0 to 2**31. Threshold or round them."
            )
        cells.append(tails.astype(np.int64) * size + heads)
        weights.append(values.astype(np.int64))
    owners = np.repeat(np.arange(len(graphs)), list(map(len, cells)))
    entries = np.concatenate(weights), (owners, np.concatenate(cells))
    rows = sparse.csr_array(entries, shape=(len(graphs), size**2))
    rows.eliminate_zeros()
    return rows


def _asymmetry(rows: Any, size: int) -> Any:
    """Mark the cells of each flattened graph that differ from those of its transpose."""
    transposed_cells = np.arange(size**2).reshape(size, size).T.ravel()
    return sparse.coo_array(rows != rows[:, transposed_cells])


def _loops(rows: Any, size: int) -> Any:
    """Return the diagonal of each flattened graph."""
    return sparse.coo_array(rows[:, np.arange(size) * (size + 1)])


def _count_stored_pairs(space: "GraphSpace", place: str, sizes: checks.Sizes) -> None:
    is_small = len(space.vocabulary) <= MAX_GRAPH_VERTICES
    checks.require(is_small and len(space.cells) > 0, place, "have some pairs, and not too many")
    checks.agree("pairs", len(space.cells), place, sizes)


@stored(
    "graph_space",
    {
        "vocabulary": record(Vocabulary),
        "directed": checks.FLAG,
        "self_loops": checks.FLAG,
        "binary": checks.FLAG,
    },
    _count_stored_pairs,
)
@dataclass(frozen=True, eq=False)
class GraphSpace:
    """The graphs on some vertices. A graph is a vector with a value for each admitted pair."""

    vocabulary: Vocabulary
    directed: bool
    self_loops: bool
    #: Whether an edge is only present or absent, and has no count.
    binary: bool

    @classmethod
    def learn(
        cls, X: Any, vertices: Any, directed: Any, self_loops: Any, binary: bool
    ) -> "GraphSpace":
        """Choose from the data whatever is None or "auto". Paths are directed, with loops."""
        directed = check_switch(directed, "directed")
        self_loops = check_switch(self_loops, "self_loops")
        graphs = as_graphs(X)
        if sparse.issparse(X) and graphs and X.shape[0] == X.shape[1] and vertices is None:
            warn(
                f"X is a square sparse matrix, and is read as {len(graphs):,} flattened graphs on "
                f"{graphs[0].shape[0]} vertices. If it is one adjacency matrix, pass a list of "
                "such matrices. To confirm this reading, set vertices."
            )
        if graphs is None:
            vocabulary = Vocabulary.for_data(check_observations(X), vertices, X)
        elif vertices is not None:
            vocabulary = Vocabulary.from_vertices(vertices)
        else:
            vocabulary = _shared_vocabulary(graphs)
        size = len(vocabulary)
        if size > MAX_GRAPH_VERTICES:
            raise ValueError(
                f"There are {size:,} vertices, over the limit of {MAX_GRAPH_VERTICES:,} for models "
                "of a sample of graphs. Merge them, for instance with CategoryMapper."
            )
        if graphs is not None and None in (directed, self_loops):
            rows = _flatten(graphs, vocabulary, "X")
            if directed is None:
                has_digraph = any(is_networkx(graph) and graph.is_directed() for graph in graphs)
                directed = has_digraph or _asymmetry(rows, size).nnz > 0
            if self_loops is None:
                self_loops = _loops(rows, size).nnz > 0
        # Only for paths can either still be None.
        space = cls(vocabulary, directed is not False, self_loops is not False, binary)
        if len(space.cells) == 0:
            raise ValueError(f"The graphs have {size} vertices and no loops, so no edge can exist.")
        return space

    @cached_property
    def cells(self) -> IntArray:
        """The position of each admitted pair in a flattened adjacency matrix."""
        size = len(self.vocabulary)
        admitted = np.ones((size, size), dtype=bool)
        np.fill_diagonal(admitted, self.self_loops)
        return np.flatnonzero(admitted if self.directed else np.triu(admitted))

    def to_matrix(self, values: Any) -> Any:
        """Turn the last axis of ``values`` into an adjacency matrix."""
        size = len(self.vocabulary)
        values = np.asarray(values)
        # Only the pairs that have a value in some graph are written, which is faster.
        filled = np.flatnonzero(values.any(axis=tuple(range(values.ndim - 1))))
        tails, heads = np.divmod(self.cells[filled], size)
        values = values[..., filled]
        matrix = np.zeros((*values.shape[:-1], size, size), dtype=values.dtype)
        matrix[..., tails, heads] = values
        if not self.directed:
            matrix[..., heads, tails] = values
        return matrix

    def read(self, X: Any, name: str = "X", *, allow_counts: bool = False) -> Any:
        """Return a sparse array with a row for each graph, or each observation of paths.

        The columns follow ``cells``. A binary space refuses a graph with a weight above 1, unless
        ``allow_counts`` is set, in which case it warns.
        """
        graphs = as_graphs(X)
        if graphs is not None:
            rows = _flatten(graphs, self.vocabulary, name)
            self._check(rows, name, allow_counts)
        else:
            data = self.vocabulary.encode(check_observations(X))
            rows = count_steps(data, len(self.vocabulary), self.directed, self_loops=True)
        rows = self._admitted_columns(rows)
        if self.binary:
            rows = sparse.csr_array(rows.sign())
        return rows.sorted_indices()

    def _admitted_columns(self, rows: Any) -> Any:
        """Return ``rows[:, self.cells]``, in a time that depends only on the number of edges."""
        edges = sparse.coo_array(rows)
        columns = np.minimum(np.searchsorted(self.cells, edges.col), len(self.cells) - 1)
        is_admitted = self.cells[columns] == edges.col
        return sparse.csr_array(
            (edges.data[is_admitted], (edges.row[is_admitted], columns[is_admitted])),
            shape=(edges.shape[0], len(self.cells)),
        )

    def read_one(self, graph: Any, name: str) -> IntArray:
        """Read an argument that is one graph, or one observation of paths."""
        return self.read([graph], name).toarray()[0]

    def _check(self, rows: Any, name: str, allow_counts: bool) -> None:
        """Refuse flattened graphs that lie outside this space."""
        size = len(self.vocabulary)
        labels = self.vocabulary.labels

        def place(found: Any) -> str:
            return _graph_name(found.row[0], name)

        if not self.directed and (found := _asymmetry(rows, size)).nnz:
            tail, head = (labels[code] for code in divmod(found.col[0], size))
            raise ValueError(
                f"{place(found)} is not symmetric between {tail!r} and {head!r}, but the model is "
                "undirected. Set directed=True."
            )
        if not self.self_loops and (found := _loops(rows, size)).nnz:
            raise ValueError(
                f"{place(found)} has a loop at {labels[found.col[0]]!r}, but the model has none. "
                "Set self_loops=True, or clear the diagonal."
            )
        if self.binary and (found := sparse.coo_array(rows > 1)).nnz:
            tail, head = (labels[code] for code in divmod(found.col[0], size))
            problem = f"{place(found)} has a weight above 1 from {tail!r} to {head!r}"
            if not allow_counts:
                raise ValueError(f"{problem}, but binary edges are needed. Threshold the weights.")
            warn(f"{problem}. This estimator sees only whether an edge is present.")


def _shared_vocabulary(graphs: list[Any]) -> Vocabulary:
    """Return the vertices of the first graph, which all the others must have too."""
    first = _vertices_of(graphs[0], "Graph 0")
    for k, graph in enumerate(graphs):
        other = _vertices_of(graph, f"Graph {k}")
        if set(other.labels) != set(first.labels):
            unshared = [label for label in first.labels if label not in other]
            unshared += [label for label in other.labels if label not in first]
            raise ValueError(
                f"Graph {k} has {len(other)} vertices and graph 0 has {len(first)}. Only one of "
                f"them has {listing(unshared)}, but all graphs must share one set of vertices. For "
                "labelled graphs, list them all in vertices."
            )
    return first
