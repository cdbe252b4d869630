"""Typical graphs that need no model: the mean of each edge, rounded to a whole number."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sknetpop._core.flat import Corpus
from sknetpop._core.graphs.space import as_graphs
from sknetpop._core.runtime import Meter
from sknetpop._core.storage import stored
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import check_observations
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._filling import SHARPNESS, fit_sharpness, thin_out
from sknetpop.baselines._graphs._base import GRAPH_STATE, HAS_OWN_SPACE, GraphEstimator
from sknetpop.baselines._steps import StepSolver


class _RoundedAverage(GraphEstimator):
    def __init__(
        self,
        vertices: Any = None,
        *,
        directed: bool | str = "auto",
        self_loops: bool | str = "auto",
    ) -> None:
        self.vertices = vertices
        self.directed = directed
        self.self_loops = self_loops

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "_RoundedAverage":
        """Fit to observations of paths, which are aggregated into graphs, or to graphs.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            Graphs come as a numeric array of shape (n, V, V), or as a list of 2-D arrays, sparse
            matrices or networkx graphs. Nested lists are read as paths.
            Before the fit, each gap gets a label that is drawn, with a fixed seed, from the
            prediction of ``MarkovBaseline(order="auto", adapt=True)``.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. Whole numbers act as repeats, and 0 leaves an
            observation out. The weights are not rescaled, so give survey weights a mean of 1.

        Returns
        -------
        self
            The fitted estimator.
        """
        X, weights, _ = apply_weights(X, sample_weight)
        X = self._without_gaps(X, weights)
        space, rows = self._read(X)
        total = weights.sum()
        # This is floor(mean + 1/2), in a form that is exact for whole weights.
        rounded = (2 * (weights @ rows) + total) // (2 * total)
        self._set_graph(space, rounded.astype(np.int64))
        self.sharpness_ = 1.0
        if as_graphs(X) is None:
            few, entry_weights = thin_out(
                space.vocabulary.encode(check_observations(X)), weights, len(space.vocabulary)
            )
            logits = StepSolver(next(self._laws()), Meter()).hide_each(Corpus(few))
            self.sharpness_ = fit_sharpness(logits, few.entries, entry_weights)
        return self

    def _centres(self) -> list[tuple[IntArray, float]]:
        return [(np.ravel(self.graph_)[self._space.cells], self.sharpness_)]


@stored("majority_vote", GRAPH_STATE | {"sharpness_": SHARPNESS}, HAS_OWN_SPACE)
class MajorityVote(_RoundedAverage):
    """The graph of the edges that at least half of the observations have.

    Parameters
    ----------
    vertices : sequence of labels, or int, optional
        The vertex labels in order, or their number. The default is those in the training data.
    directed : "auto" or bool, default="auto"
        Whether edges have a direction. "auto" means True for paths, for directed networkx graphs,
        and if any matrix is asymmetric.
    self_loops : "auto" or bool, default="auto"
        Whether a vertex can have an edge to itself. "auto" means True for paths, and if any graph
        has a loop.

    Attributes
    ----------
    graph_ : ndarray of shape (n_vertices, n_vertices)
        The adjacency matrix.
    sharpness_ : float
        A filling of gaps has the weight ``exp(-sharpness_ * d)``, where ``d`` counts the edges by
        which its graph differs from ``graph_``. This value predicts the training entries best. It
        is 1 after a fit to graphs.
    vertices_ : ndarray
        The labels of the rows and columns.

    See Also
    --------
    sknetpop.RoundedMean : The counterpart that keeps the counts of the edges.
    sknetpop.CER : A model around such a graph, with a posterior and a likelihood.

    Examples
    --------
    >>> from sknetpop import MajorityVote
    >>> X = [[("a", "b", "a", "b")], [("a", "b"), ("a", "b")], [("a", "b", "b")]]
    >>> MajorityVote().fit(X).graph_.tolist()
    [[0, 1], [0, 0]]
    """

    _binary = True


@stored("rounded_mean", GRAPH_STATE | {"sharpness_": SHARPNESS}, HAS_OWN_SPACE)
class RoundedMean(_RoundedAverage):
    """The multigraph of the mean count of each edge, with halves rounded up.

    Parameters
    ----------
    vertices : sequence of labels, or int, optional
        The vertex labels in order, or their number. The default is those in the training data.
    directed : "auto" or bool, default="auto"
        Whether edges have a direction. "auto" means True for paths, for directed networkx graphs,
        and if any matrix is asymmetric.
    self_loops : "auto" or bool, default="auto"
        Whether a vertex can have an edge to itself. "auto" means True for paths, and if any graph
        has a loop.

    Attributes
    ----------
    graph_ : ndarray of shape (n_vertices, n_vertices)
        The adjacency matrix.
    sharpness_ : float
        A filling of gaps has the weight ``exp(-sharpness_ * d)``, where ``d`` counts the edges by
        which its graph differs from ``graph_``. This value predicts the training entries best. It
        is 1 after a fit to graphs.
    vertices_ : ndarray
        The labels of the rows and columns.

    See Also
    --------
    sknetpop.MajorityVote : The counterpart for binary graphs.
    sknetpop.SNF : A model around such a graph, with a posterior and a likelihood.

    Examples
    --------
    >>> from sknetpop import RoundedMean
    >>> X = [[("a", "b", "a", "b")], [("a", "b"), ("a", "b")], [("a", "b", "b")]]
    >>> RoundedMean().fit(X).graph_.tolist()
    [[0, 2], [0, 0]]
    """

    _binary = False
