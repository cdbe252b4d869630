"""The parts of docstrings that the estimators on a sample of graphs share."""

from sknetpop._core.weights import WEIGHT_DOC

SPACE_DOC = """vertices : sequence of labels, or int, optional
        The vertices in order. By default those of the training data.
    directed : "auto" or bool, default="auto"
        "auto" is True for paths and directed networkx graphs, and else if a graph is asymmetric.
    self_loops : "auto" or bool, default="auto"
        "auto" is True for paths, and else if a graph has a loop."""
FIT_DOC = f"""Fit to observations of paths, which are aggregated into graphs, or to graphs.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            Graphs come as a numeric array of shape (n, V, V), or as a list of 2-D arrays, sparse
            matrices or networkx graphs. Nested lists are read as paths.
        y : ignored
            Present for scikit-learn's interface.
        {WEIGHT_DOC}

        Returns
        -------
        self
            The fitted estimator.
        """
