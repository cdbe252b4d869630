"""What CER and SNF share where their posterior is exact."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parameters import check_integer
from sknetpop._core.random import make_generator
from sknetpop._core.storage import private, record
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop.baselines._graphs._base import GraphEstimator
from sknetpop.baselines._graphs._edgewise import EdgewisePosterior, at_levels
from sknetpop.distributions._api import stored_gammas

#: The number of posterior draws that predictions of missing entries average over.
N_CENTRES = 20


#: The stored fields of an exact posterior.
EXACT_STATE = {
    "posterior": private(record(EdgewisePosterior)),
    "quantiles": private(stored_gammas(None)),
}


class SphericalGraphModel(GraphEstimator):
    _n_centres = N_CENTRES

    def _fit_exactly(
        self,
        space: GraphSpace,
        posterior: EdgewisePosterior,
        log_prior: Callable[[FloatArray], FloatArray],
        ends: tuple[float, float],
    ) -> None:
        self._posterior = posterior
        self._quantiles = posterior.gamma_quantiles(log_prior, *ends)
        median, mean = posterior.marginals(self._quantiles)
        self._set_graph(space, median)
        self.mean_graph_ = space.to_matrix(mean)

    def _draw_gammas(self, shape: Any, generator: np.random.Generator) -> FloatArray:
        return at_levels(self._quantiles, generator.random(shape))

    def _centres(self) -> Iterator[tuple[IntArray, float]]:
        generator = np.random.default_rng(0)
        for gamma in at_levels(self._quantiles, (np.arange(N_CENTRES) + 0.5) / N_CENTRES):
            yield self._posterior.draw_mode(gamma, generator), gamma

    def _log_likelihoods_at(self, X: Any, gammas: FloatArray) -> FloatArray:
        """Draw a mode for each gamma, and score each graph under the two."""
        rows, generator = self._space.read(X, allow_counts=True), np.random.default_rng(0)
        owners, scores = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), []
        for gamma in gammas.ravel():
            mode, odds = self._posterior.draw_mode(gamma, generator), np.exp(-gamma)
            changes = np.abs(rows.data - mode[rows.indices]) - mode[rows.indices]
            distances = mode.sum() + np.bincount(owners, changes, rows.shape[0])
            log_z = len(mode) * np.log1p(odds)
            if not self._space.binary:
                log_z = np.log((1 + odds - odds ** (mode + 1.0)) / -np.expm1(-gamma)).sum()
            scores.append(-gamma * distances - log_z)
        return np.reshape(scores, (*gammas.shape, -1))

    def score_samples(self, X: Any) -> FloatArray:
        """Compute the log posterior predictive probability of each graph.

        Parameters
        ----------
        X : sequence of observations, or of graphs
            An observation of paths is scored by its graph, so the result cannot be compared with
            that of a model of paths.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities.
        """
        check_is_fitted(self)
        rows = self._space.read(X, allow_counts=True)
        return self._posterior.log_predictive(rows, self._quantiles)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> IntArray:
        """Draw graphs from the posterior predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of samples to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        ndarray of shape (n_samples, n_vertices, n_vertices)
            The adjacency matrices.
        """
        check_is_fitted(self)
        graphs = self._draw_graphs(
            check_integer(n_samples, "n_samples"), make_generator(random_state)
        )
        return self._space.to_matrix(np.array(graphs))

    def _draw_graphs(self, n: int, generator: np.random.Generator) -> list[Any]:
        gammas = self._draw_gammas(n, generator)
        return [self._posterior.draw_graph(gamma, generator) for gamma in gammas]
