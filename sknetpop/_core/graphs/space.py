"""Read a sample of graphs, in any of the forms that the estimators on graphs accept."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.edges import is_networkx, matrix_edges, networkx_edges
from sknetpop._core.graphs.steps import count_steps
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.notices import listing, warn
from sknetpop._core.parameters import InputTypeError, check_switch
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence, check_observations, describe


def _is_graph(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype.kind in "biuf"
    return sparse.issparse(value) or is_networkx(value) or isinstance(value, pd.DataFrame)


def as_graphs(X: Any) -> list[Any] | None:
    """Return the graphs of ``X``, or None if it holds paths. Nested lists count as paths."""
    if sparse.issparse(X) and X.ndim == 2 and math.isqrt(X.shape[1]) ** 2 == X.shape[1]:
        rows, size = sparse.csr_array(X), math.isqrt(X.shape[1])
        return [rows[[k]].reshape((size, size)) for k in range(X.shape[0])]
    if isinstance(X, np.ndarray) and X.ndim == 3 and X.dtype.kind in "biuf":
        return list(X) or None
    if _is_graph(X) and not isinstance(X, pd.DataFrame):
        raise InputTypeError(
            "X is one graph or matrix, but a sample is needed. Pass a list of graphs, or an array "
            "of shape (n_graphs, n_vertices, n_vertices)."
        )
    items = as_sequence(X)
    return list(items) if items and _is_graph(items[0]) else None


def _own_vocabulary(graph: Any, name: str) -> Vocabulary:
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


def _edges(graph: Any, vocabulary: Vocabulary, name: str) -> tuple[IntArray, IntArray, Any]:
    """Return tails, heads and weights. An undirected edge comes in both directions."""
    own = _own_vocabulary(graph, name)
    if is_networkx(graph) or isinstance(graph, pd.DataFrame):
        if unknown := [label for label in own.labels if label not in vocabulary]:
            raise ValueError(f"{name} has the nodes {listing(unknown)}, which are not vertices.")
    elif len(own) != len(vocabulary):
        raise ValueError(
            f"{name} has {len(own)} vertices, but {len(vocabulary)} are needed. All graphs must "
            "share one set of vertices."
        )
    if is_networkx(graph):
        edges, labels = networkx_edges(graph), tuple(graph)
    elif isinstance(graph, pd.DataFrame):
        edges, labels = matrix_edges(graph.astype(float)), tuple(own.labels)
    else:
        return matrix_edges(graph)[:3]
    codes = vocabulary.encode([[labels]]).entries
    return codes[edges.tails], codes[edges.heads], edges.weights.astype(float)


def _flatten(graphs: list[Any], vocabulary: Vocabulary, name: str) -> Any:
    """Return a sparse array with a flattened adjacency matrix of whole numbers in each row."""
    size, cells, weights = len(vocabulary), [], []
    for k, graph in enumerate(graphs):
        place = f"Graph {k}" if name == "X" else name
        tails, heads, values = _edges(graph, vocabulary, place)
        wrong = ~((values >= 0) & (values < 2**31) & (values == np.floor(values)))
        if wrong.any():
            tail, head = (vocabulary.labels[ends[wrong.argmax()]] for ends in (tails, heads))
            raise ValueError(
                f"{place} has the weight {values[wrong.argmax()]:g} from {tail!r} to {head!r}, but "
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
    return sparse.coo_array(rows != rows[:, np.arange(size**2).reshape(size, size).T.ravel()])


def _loops(rows: Any, size: int) -> Any:
    return sparse.coo_array(rows[:, np.arange(size) * (size + 1)])


def _count_stored_pairs(space: "GraphSpace", place: str, sizes: checks.Sizes) -> None:
    is_small = len(space.vocabulary) <= MAX_GRAPH_VERTICES
    checks.require(is_small and len(space.cells), place, "have some pairs, and not too many")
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
    binary: bool

    @classmethod
    def learn(
        cls, X: Any, vertices: Any, directed: Any, self_loops: Any, binary: bool
    ) -> "GraphSpace":
        """Settle what is None or "auto" from the data. Paths are directed and can have loops."""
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
                declared = any(is_networkx(graph) and graph.is_directed() for graph in graphs)
                directed = declared or bool(_asymmetry(rows, size).nnz)
            if self_loops is None:
                self_loops = bool(_loops(rows, size).nnz)
        space = cls(vocabulary, directed is not False, self_loops is not False, binary)
        if not len(space.cells):
            raise ValueError(f"The graphs have {size} vertices and no loops, so no edge can exist.")
        return space

    @cached_property
    def cells(self) -> IntArray:
        """The position of each admitted pair in a flattened adjacency matrix."""
        admitted = np.ones((len(self.vocabulary),) * 2, dtype=bool)
        np.fill_diagonal(admitted, self.self_loops)
        return np.flatnonzero(admitted if self.directed else np.triu(admitted))

    def to_matrix(self, values: Any) -> Any:
        """Turn the last axis of ``values`` into an adjacency matrix."""
        size = len(self.vocabulary)
        values = np.asarray(values)
        filled = np.flatnonzero(values.any(axis=tuple(range(values.ndim - 1))))
        (tails, heads), values = np.divmod(self.cells[filled], size), values[..., filled]
        matrix = np.zeros((*values.shape[:-1], size, size), dtype=values.dtype)
        matrix[..., tails, heads] = values
        if not self.directed:
            matrix[..., heads, tails] = values
        return matrix

    def read(self, X: Any, name: str = "X", *, allow_counts: bool = False) -> Any:
        """Return a sparse array with a row for each graph, or each observation of paths."""
        graphs = as_graphs(X)
        if graphs is not None:
            rows = _flatten(graphs, self.vocabulary, name)
            self._check(rows, name, allow_counts)
        else:
            data = self.vocabulary.encode(check_observations(X))
            rows = count_steps(data, len(self.vocabulary), self.directed, self_loops=True)
        rows = sparse.coo_array(rows)
        places = np.minimum(np.searchsorted(self.cells, rows.col), len(self.cells) - 1)
        kept = self.cells[places] == rows.col
        rows = sparse.csr_array(
            (rows.data[kept], (rows.row[kept], places[kept])), (rows.shape[0], len(self.cells))
        )
        return sparse.csr_array(rows.sign() if self.binary else rows).sorted_indices()

    def read_one(self, graph: Any, name: str) -> IntArray:
        """Read an argument that is one graph, or one observation of paths."""
        return self.read([graph], name).toarray()[0]

    def _check(self, rows: Any, name: str, allow_counts: bool) -> None:
        size, labels = len(self.vocabulary), self.vocabulary.labels

        def place(found: Any) -> str:
            return f"Graph {found.row[0]}" if name == "X" else name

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
    first = _own_vocabulary(graphs[0], "Graph 0")
    for k, graph in enumerate(graphs):
        other = _own_vocabulary(graph, f"Graph {k}")
        if set(other.labels) != set(first.labels):
            odd = [label for label in first.labels if label not in other]
            odd += [label for label in other.labels if label not in first]
            raise ValueError(
                f"Graph {k} has {len(other)} vertices and graph 0 has {len(first)}. Only one of "
                f"them has {listing(odd)}, but all graphs must share one set of vertices. For "
                "labelled graphs, list them all in vertices."
            )
    return first
