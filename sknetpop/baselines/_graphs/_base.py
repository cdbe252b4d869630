"""What the estimators of a typical graph share."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import LabelledGraph, PathEstimator
from sknetpop._core.encoding import VOCABULARY_STATE
from sknetpop._core.graphs.space import GraphSpace, as_graphs
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.storage import checks, private, record
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations
from sknetpop._core.weights import check_sample_weight
from sknetpop.baselines._filling import gap_proba, hidden_proba
from sknetpop.baselines._prefill import with_drawn_labels
from sknetpop.baselines._steps import GraphLaw

#: The stored fields of every estimator of a typical graph, and the rule that goes with them.
GRAPH_STATE = {
    "space": private(record(GraphSpace)),
    **VOCABULARY_STATE,
    "graph_": checks.integers("vertices", "vertices"),
}
HAS_OWN_SPACE = checks.holds(
    lambda model, _: model._space.binary == model._binary, "have its own kind of edges"
)


class GraphEstimator(PathEstimator):
    """A filling of gaps is weighted by the distance from its graph to a typical graph."""

    #: The number of items that ``_centres`` gives.
    _n_centres = 1
    _binary: ClassVar[bool]
    vertices: Any
    directed: bool | str
    self_loops: bool | str
    graph_: IntArray

    def _without_gaps(self, X: Any, weights: FloatArray) -> Any:
        if as_graphs(X) is not None:
            return X
        return with_drawn_labels(X, weights, self.vertices)

    def _read(self, X: Any) -> tuple[GraphSpace, Any]:
        space = GraphSpace.learn(X, self.vertices, self.directed, self.self_loops, self._binary)
        return space, space.read(X, allow_counts=True)

    def _set_graph(self, space: GraphSpace, graph: IntArray) -> None:
        self._space, self.graph_ = space, space.to_matrix(graph)
        self._set_vocabulary(space.vocabulary)

    def _typical_graph(self) -> LabelledGraph:
        return LabelledGraph(self._vocabulary.labels, self.graph_, self._space.directed)

    @abstractmethod
    def _centres(self) -> Iterable[tuple[IntArray, float]]:
        """Return the modes and gammas that predictions average over."""

    def _laws(self) -> Iterator[GraphLaw]:
        space = self._space
        for mode, gamma in self._centres():
            matrix = space.to_matrix(mode.astype("int64", copy=False))
            yield GraphLaw(matrix, gamma, space.directed, space.self_loops, space.binary)

    def _check_paths(self, X: Observations, allow_missing: bool = False) -> list[Observation]:
        if as_graphs(X) is not None:
            raise InputTypeError(
                "X holds graphs, which have no entries to predict. Pass observations of paths, or "
                "use graph_, score or score_samples."
            )
        return super()._check_paths(X, allow_missing)

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return gap_proba(self._laws(), self._vocabulary.encode(observations), self._n_centres)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return hidden_proba(self._laws(), self._vocabulary.encode(observations))

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Hide each known entry in turn, and return the share that is predicted correctly.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            For graphs, the result is the share of pairs of vertices that agree with ``graph_``.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts.

        Returns
        -------
        float
            The accuracy. A tie among k vertices that includes the truth scores 1/k.
        """
        check_is_fitted(self)
        if as_graphs(X) is None:
            return super().score(X, sample_weight=sample_weight)
        rows = self._space.read(X, allow_counts=True)
        graph = self.graph_.ravel()[self._space.cells]
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        # Count the pairs that an empty graph gets right, and correct that for each edge.
        typical = graph[rows.indices]
        corrections = (typical == rows.data).astype(int) - (typical == 0)
        n_right = np.count_nonzero(graph == 0) + np.bincount(owners, corrections, rows.shape[0])
        weights = check_sample_weight(sample_weight, X, rows.shape[0])
        return float(np.average(n_right, weights=weights) / rows.shape[1])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.model_tags.sample_space = "graphs"
        tags.model_tags.finds = "graph"
        return tags
