"""The centred Erdős-Rényi model.

It is from Lunagómez, Olhede and Wolfe, "Modeling network populations via graph distances".
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

from sknetpop._core.parameters import check_integer, check_pair, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import FloatArray, Seed
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._graphs._base import GRAPH_STATE, HAS_OWN_SPACE
from sknetpop.baselines._graphs._edgewise import EdgewisePosterior
from sknetpop.baselines._graphs._spherical import EXACT_STATE, SphericalGraphModel
from sknetpop.mcmc._api import diagnose_draws, stored_diagnostics


@stored(
    "cer",
    {
        **GRAPH_STATE,
        **EXACT_STATE,
        "mean_graph_": checks.probabilities("vertices", "vertices"),
        "alpha_": checks.number(0, 0.5),
        "alpha_draws_": checks.probabilities(1, None),
        "diagnostics_": stored_diagnostics(),
    },
    HAS_OWN_SPACE,
)
class CER(SphericalGraphModel):
    """The centred Erdős-Rényi model: each pair differs from a mode with chance alpha.

    The posterior is computed exactly, so there are no chains to converge.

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
    prior_mode : graph or observation, optional
        The centre of the prior for the mode. The default is the majority vote.
    prior_alpha : float, default=0.5
        The chance that each pair of the mode differs from ``prior_mode``. With 0.5 the prior is
        uniform.
    alpha_prior : pair of floats, default=(1.0, 1.0)
        The shapes of the beta prior for twice alpha.
    n_draws : int, default=2000
        The number of independent draws of alpha to keep.
    random_state : int, RandomState or Generator, optional
        The random seed for the draws of alpha.

    Attributes
    ----------
    graph_ : ndarray of shape (n_vertices, n_vertices)
        The edges that the mode has with a probability of at least a half.
    mean_graph_ : ndarray of shape (n_vertices, n_vertices)
        The posterior probability of each edge of the mode.
    alpha_ : float
        The posterior mean of alpha.
    alpha_draws_ : ndarray of shape (1, n_draws)
        Draws of alpha.
    diagnostics_ : Bunch
        ``r_hat``, ``ess`` and ``problems`` are empty and ``converged`` is True, because the fit is
        exact.
    vertices_ : ndarray
        The labels of the rows and columns.

    See Also
    --------
    sknetpop.SNF : The counterpart for graphs whose edges have counts.
    sknetpop.MajorityVote : A typical graph without a model.
    sknetpop.cluster.NetworkMixture : Several typical graphs, each with two error rates.

    References
    ----------
    - Lunagómez, Olhede and Wolfe, "Modeling network populations via graph distances".
    - Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
      Metrics", which compares it with SIS and SIM.

    Examples
    --------
    >>> from sknetpop import CER
    >>> model = CER().fit([[("a", "b", "c")]] * 8 + [[("a", "c")]] * 2)
    >>> model.graph_.tolist(), round(model.alpha_, 2)
    ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], 0.08)
    """

    _binary = True

    def __init__(
        self,
        vertices: Any = None,
        *,
        directed: bool | str = "auto",
        self_loops: bool | str = "auto",
        prior_mode: Any = None,
        prior_alpha: float = 0.5,
        alpha_prior: tuple[float, float] = (1.0, 1.0),
        n_draws: int = 2000,
        random_state: Seed = None,
    ) -> None:
        self.vertices = vertices
        self.directed = directed
        self.self_loops = self_loops
        self.prior_mode = prior_mode
        self.prior_alpha = prior_alpha
        self.alpha_prior = alpha_prior
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> "CER":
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
        precision = -logit(
            check_real(self.prior_alpha, "prior_alpha", low=0, high=0.5, strict=True)
        )
        a, b = check_pair(self.alpha_prior, "alpha_prior")
        n_draws = check_integer(self.n_draws, "n_draws", high=10**8)
        generator = make_generator(self.random_state)
        X, weights, _ = apply_weights(X, sample_weight)
        X = self._without_gaps(X, weights)
        space, rows = self._read(X)
        if self.prior_mode is None:
            centre = (2 * (weights @ rows) >= weights.sum()).astype(int)
        else:
            centre = space.read_one(self.prior_mode, "prior_mode")

        def log_prior(log_gamma: FloatArray) -> FloatArray:
            # Gamma is the log odds against a change, and 1 - 2 * alpha is tanh(gamma / 2).
            gamma = np.exp(log_gamma)
            beta = a * log_expit(-gamma) + (b - 1) * np.log(np.tanh(gamma / 2))
            return beta + log_expit(gamma) + log_gamma

        posterior = EdgewisePosterior.from_data(rows, weights, centre, precision, binary=True)
        self._fit_exactly(space, posterior, log_prior, (np.log(1e-9), np.log(300)))
        self.alpha_ = float(expit(-(self._quantiles[1:] + self._quantiles[:-1]) / 2).mean())
        self.alpha_draws_ = expit(-self._draw_gammas((1, n_draws), generator))
        self.diagnostics_ = diagnose_draws({})
        return self

    def _posterior_draws(self) -> dict[str, Any]:
        return {"alpha": self.alpha_draws_}

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        return None if X is None else self._log_likelihoods_at(X, -logit(self.alpha_draws_))
