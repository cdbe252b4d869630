"""Aggregate observations into graphs."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.encoding import VOCABULARY_STATE, Vocabulary
from sknetpop._core.graphs.steps import count_steps
from sknetpop._core.notices import counted
from sknetpop._core.parameters import check_flag, check_option
from sknetpop._core.storage import stored
from sknetpop._core.storage.records import OUTPUT_CONFIG
from sknetpop._core.typing import Observations
from sknetpop._core.validation import check_observations, check_paired
from sknetpop.preprocessing._base import RaggedTransformer

#: A dense result of this many cells takes 4 GB.
_MAX_DENSE_CELLS = 500_000_000


@stored("graph_aggregator", VOCABULARY_STATE)
class GraphAggregator(RaggedTransformer):
    """Turn each observation into the graph of its steps from one vertex to the next.

    The order of the steps, and paths of a single entry, are lost.

    Parameters
    ----------
    vertices : sequence of labels or int, optional
        The vertices in order, or their number. By default they are learned in ``fit``. Steps to
        or from a vertex first seen in ``transform`` are left out, with a warning.
    multigraph : bool, default=True
        Count how often each step occurs. Otherwise record only whether it does.
    directed : bool, default=True
        Keep the direction. Otherwise a step counts in both directions, and a loop once.
    self_loops : bool, default=True
        Count steps from a vertex to itself.
    sparse_output : bool, default=False
        Return a sparse matrix with one flattened graph in each row, which suits many vertices,
        and scikit-learn's estimators.

    Attributes
    ----------
    vertices_ : ndarray
        The label of each row and column of a graph.

    See Also
    --------
    CheckinSequencer : Cut a log into observations of paths.
    sknetpop.cluster.NetworkMixture : Cluster a sample of graphs.

    Examples
    --------
    >>> from sknetpop.preprocessing import GraphAggregator
    >>> GraphAggregator().fit_transform([[("a", "b", "a"), ("a", "b")]]).tolist()
    [[[0, 2], [1, 0]]]
    """

    def __init__(
        self,
        vertices: Any = None,
        *,
        multigraph: bool = True,
        directed: bool = True,
        self_loops: bool = True,
        sparse_output: bool = False,
    ) -> None:
        self.vertices = vertices
        self.multigraph = multigraph
        self.directed = directed
        self.self_loops = self_loops
        self.sparse_output = sparse_output

    def fit(self, X: Observations, y: Any = None) -> "GraphAggregator":
        """Learn the vertices of the observations ``X``, or check them against ``vertices``."""
        for name in ("multigraph", "directed", "self_loops", "sparse_output"):
            check_flag(getattr(self, name), name)
        check_paired(X, y)
        vocabulary = Vocabulary.for_data(check_observations(X), self.vertices, X)
        self._vocabulary, self.vertices_ = vocabulary, vocabulary.to_array()
        return self

    def transform(self, X: Observations) -> Any:
        """Compute the adjacency matrices.

        Parameters
        ----------
        X : sequence of observations
            The observations, with no missing entries.

        Returns
        -------
        ndarray of shape (n, V, V), or sparse array of shape (n, V * V)
            Entry ``[k, i, j]``, or ``[k, i * V + j]``, counts the steps of observation ``k`` from
            ``vertices_[i]`` to ``vertices_[j]``.
        """
        check_is_fitted(self)
        encoded = self._vocabulary.encode(check_observations(X))
        n, size = len(encoded), len(self._vocabulary)
        if not self.sparse_output and n * size**2 > _MAX_DENSE_CELLS:
            raise ValueError(
                f"{counted(n, 'graph')} on {size:,} vertices are over the limit of "
                f"{_MAX_DENSE_CELLS:,} cells for a dense result. Pass sparse_output=True, or merge "
                "vertices with CategoryMapper."
            )
        graphs = count_steps(encoded, size, self.directed, self.self_loops)
        if not self.multigraph:
            graphs = graphs.sign()
        if self.__dict__.get(OUTPUT_CONFIG) == {"transform": "pandas"}:
            make = pd.DataFrame.sparse.from_spmatrix if self.sparse_output else pd.DataFrame
            index = X.index if isinstance(X, pd.Series) else None
            values = graphs if self.sparse_output else graphs.toarray()
            return make(values, index, self.get_feature_names_out())
        if not self.sparse_output:
            return graphs.toarray().reshape(n, size, size)
        if max(size**2, graphs.nnz) < 2**31:
            # Many of scikit-learn's estimators refuse 64-bit indices.
            graphs.indices = graphs.indices.astype(np.int32)
            graphs.indptr = graphs.indptr.astype(np.int32)
        return graphs

    def set_output(self, *, transform: str | None = None) -> "GraphAggregator":
        """With "pandas", ``transform`` returns a DataFrame with a flattened graph in each row."""
        if transform is not None:
            choice = check_option(transform, "transform", ("default", "pandas"))
            setattr(self, OUTPUT_CONFIG, {"transform": choice})
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name each cell of a flattened graph, as in "Home -> Work"."""
        check_is_fitted(self)
        labels = self._vocabulary.labels
        return np.array([f"{tail} -> {head}" for tail in labels for head in labels], dtype=object)
