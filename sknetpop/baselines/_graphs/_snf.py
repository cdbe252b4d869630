"""The spherical network family, on multigraphs.

It is from Lunagómez, Olhede and Wolfe, "Modeling network populations via graph distances".
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.missing import gap_proba_by_listing, hide_each
from sknetpop._core.parameters import check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.storage import checks, optional, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Seed
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._graphs._base import GRAPH_STATE, HAS_OWN_SPACE
from sknetpop.baselines._graphs._edgewise import EdgewisePosterior
from sknetpop.baselines._graphs._snf_exchange import MAX_COUNT, Energy, MultigraphSampler
from sknetpop.baselines._graphs._spherical import EXACT_STATE, N_CENTRES, SphericalGraphModel
from sknetpop.distributions._api import STORED_GAMMA, stored_gammas
from sknetpop.mcmc._api import (
    ACCEPTANCE_RATES,
    ChainEstimator,
    acceptance_rates,
    diagnose_draws,
    pool,
    stack,
    stored_diagnostics,
    stored_run,
    warn_of_problems,
)
from sknetpop.spherical._api import prior_table, tabulate_prior

_MAX_CANDIDATES = 300

_STATE = {
    **GRAPH_STATE,
    **{name: optional(field) for name, field in EXACT_STATE.items()},
    "mean_graph_": checks.floats("vertices", "vertices", low=0),
    "gamma_": STORED_GAMMA,
    "gamma_draws_": stored_gammas("chains", "draws"),
    "energy": private(checks.nullable(record(Energy))),
    "run": optional(private(stored_run(MultigraphSampler))),
    "modes": optional(
        private(checks.integers(lambda n: n["chains"] * n["draws"], "pairs", below=MAX_COUNT))
    ),
    "diagnostics_": checks.any_of(
        stored_diagnostics(), stored_diagnostics(acceptance_rates=ACCEPTANCE_RATES)
    ),
}
_HAS_ONE_POSTERIOR = checks.holds(
    lambda model, _: (
        vars(model).keys()
        >= ({"_posterior", "_quantiles"} if model._energy is None else {"_run", "_modes"})
    ),
    "have the results of its algorithm",
)


@stored("snf", _STATE, HAS_OWN_SPACE, _HAS_ONE_POSTERIOR)
class SNF(SphericalGraphModel, ChainEstimator):
    """The spherical network family on multigraphs.

    A graph has probability in proportion to ``exp(-gamma * phi(d))``, where ``d`` is its distance
    to a mode. With the default distance and phi the posterior is computed exactly. Otherwise it
    comes from the exchange algorithm, which is slow and approximate.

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
    metric : callable, optional
        A distance between two adjacency matrices. The default is the sum of absolute differences,
        in which an undirected edge counts once.
    phi : callable, optional
        An increasing function with ``phi(0) = 0``. The default is the identity. It must grow fast
        enough for the probabilities to have a finite sum.
    prior_mode : graph or observation, optional
        The centre of the prior for the mode. The default is the sample Fréchet mean, among up to
        300 evenly spaced members.
    prior_precision : float, default=0.1
        The precision of the prior for the mode. Larger values hold the mode closer to
        ``prior_mode``.
    gamma_prior : SciPy distribution or float, optional
        The prior for gamma, or its known value. The default is a gamma distribution with shape 3
        and scale 1.
    algorithm : {"auto", "exchange"}, default="auto"
        The inference method. "auto" is exact unless ``metric`` or ``phi`` is given.
    exchange_params : dict, optional
        ``aux_burn_in`` and ``aux_lag`` count the steps before and between auxiliary graphs (30
        and 5 for each pair of vertices). ``max_change`` bounds a step in an edge's count (2).
    n_chains : int, default=4
        The number of chains.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=200
        The number of warm-up iterations in each chain of the exchange algorithm.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.
    verbose : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows it after three seconds, on a terminal or in a
        notebook.
    warm_start : bool, default=False
        If True, raise ``n_draws`` and call ``fit`` on the same data to extend the existing chains.
    checkpoint : str or path, optional
        A file that holds the chains as they grow. A fit that finds it resumes from there, and
        gives the same result as an uninterrupted fit.

    Attributes
    ----------
    graph_ : ndarray of shape (n_vertices, n_vertices)
        The posterior median of each edge's count in the mode.
    mean_graph_ : ndarray of shape (n_vertices, n_vertices)
        The posterior mean of each edge's count in the mode.
    gamma_ : float
        The mean of the draws of gamma.
    gamma_draws_ : ndarray of shape (n_chains, n_draws)
        The draws of gamma. They are independent where the posterior is exact.
    diagnostics_ : Bunch
        ``converged``, ``problems``, and for the exchange algorithm ``r_hat`` and ``ess`` by
        quantity, and ``acceptance_rates``.
    vertices_ : ndarray
        The labels of the rows and columns.

    See Also
    --------
    sknetpop.CER : The counterpart for binary graphs.
    sknetpop.RoundedMean : A typical multigraph without a model.
    sknetpop.SIMEstimator : The same kind of model for the paths themselves.

    References
    ----------
    - Lunagómez, Olhede and Wolfe, "Modeling network populations via graph distances".
    - Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
      Metrics", which compares it with SIS and SIM.

    Examples
    --------
    >>> from sknetpop import SNF
    >>> SNF().fit([[("a", "b", "a", "b")]] * 8 + [[("b", "b")]] * 2).graph_.tolist()
    [[0, 2], [1, 0]]
    """

    _binary = False

    def __init__(
        self,
        vertices: Any = None,
        *,
        directed: bool | str = "auto",
        self_loops: bool | str = "auto",
        metric: Callable[[IntArray, IntArray], float] | None = None,
        phi: Callable[[float], float] | None = None,
        prior_mode: Any = None,
        prior_precision: float = 0.1,
        gamma_prior: Any = None,
        algorithm: str = "auto",
        exchange_params: Mapping[str, int] | None = None,
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
        warm_start: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.vertices = vertices
        self.directed = directed
        self.self_loops = self_loops
        self.metric = metric
        self.phi = phi
        self.prior_mode = prior_mode
        self.prior_precision = prior_precision
        self.gamma_prior = gamma_prior
        self.algorithm = algorithm
        self.exchange_params = exchange_params
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.checkpoint = checkpoint

    def fit(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> "SNF":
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
        self._check_schedule()
        algorithm = check_option(self.algorithm, "algorithm", ("auto", "exchange"))
        precision = check_real(self.prior_precision, "prior_precision", low=0, high=1e12)
        prior = stats.gamma(3) if self.gamma_prior is None else self.gamma_prior
        log_gammas, log_densities, _ = prior_table(prior)
        is_exchange = self.metric or self.phi or algorithm == "exchange"
        X, weights, _ = apply_weights(
            X, sample_weight, "The exchange algorithm" if is_exchange else None
        )
        X = self._without_gaps(X, weights)
        space, rows = self._read(X)
        energy = Energy.checked(space, self.metric, self.phi, self.exchange_params)
        if self.prior_mode is None:
            centre = _sample_mean(rows, weights)
        else:
            centre = space.read_one(self.prior_mode, "prior_mode")

        self._energy = energy if is_exchange else None
        # A refit by the other algorithm must leave nothing of the first behind.
        for name in ("_run", "_modes") if self._energy is None else ("_posterior", "_quantiles"):
            self.__dict__.pop(name, None)
        if self._energy is None:
            generator = make_generator(self.random_state)
            posterior = EdgewisePosterior.from_data(rows, weights, centre, precision, binary=False)
            log_prior: Any = partial(np.interp, xp=log_gammas, fp=log_densities)
            self._fit_exactly(space, posterior, log_prior, (log_gammas[0], log_gammas[-1]))
            self.gamma_draws_ = self._draw_gammas((self.n_chains, self.n_draws), generator)
            self.diagnostics_ = diagnose_draws({})
        else:
            data = rows.toarray()
            sampler = MultigraphSampler(energy, data, centre, precision, tabulate_prior(prior))
            self._set_draws(space, self._run_chains(sampler, (space, data)))
        self.gamma_ = float(self.gamma_draws_.mean())
        warn_of_problems(self.diagnostics_.problems)
        return self

    def _set_draws(self, space: GraphSpace, chains: list[Any]) -> None:
        self._modes, self.gamma_draws_ = pool(chains, "graphs"), stack(chains, "gammas")
        median = np.quantile(self._modes, 0.5, axis=0, method="higher").astype(np.int64)
        self._set_graph(space, median)
        self.mean_graph_ = space.to_matrix(self._modes.mean(axis=0))
        distances = np.abs(self._modes - median).sum(axis=1).reshape(len(chains), -1)
        self.diagnostics_ = diagnose_draws({"gamma": self.gamma_draws_, "the mode": distances})
        self.diagnostics_.acceptance_rates = acceptance_rates(chains)

    def _posterior_draws(self) -> dict[str, Any]:
        return {"gamma": self.gamma_draws_}

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None or self._energy is not None:
            return None
        return self._log_likelihoods_at(X, self.gamma_draws_)

    def _centres(self) -> Iterator[tuple[IntArray, float]]:
        if self._energy is None:
            return super()._centres()
        chosen = np.linspace(0, len(self._modes) - 1, N_CENTRES).astype(int)
        return zip(self._modes[chosen], self.gamma_draws_.ravel()[chosen], strict=True)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        if self._energy is None:
            return super()._hidden_proba(observations)
        return self._gap_proba([gapped for x in observations for gapped in hide_each(x)])

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        if (energy := self._energy) is None:
            return super()._gap_proba(observations)
        modes, gammas = zip(*self._centres(), strict=True)

        def energies(filled: list[Observation]) -> FloatArray:
            graphs = self._space.read(filled).toarray()
            return np.array([[energy(graph, mode) for mode in modes] for graph in graphs])

        draws = list(np.reshape(gammas, (-1, 1)))
        labels = self._vocabulary.labels
        return np.concatenate(
            [gap_proba_by_listing(x, labels, energies, draws) for x in observations]
        )

    def score_samples(self, X: Any) -> FloatArray:
        """Compute the log posterior predictive probability of each graph.

        This needs the exact posterior, so it is refused after a fit by the exchange algorithm.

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
        if self._energy is not None:
            raise ValueError(
                "score_samples needs the normalising constant, which the exchange algorithm does "
                "not give. Use algorithm='auto' with the default metric and phi."
            )
        return super().score_samples(X)

    def _draw_graphs(self, n: int, generator: np.random.Generator) -> list[Any]:
        if self._energy is None:
            return super()._draw_graphs(n, generator)
        graphs, stream = [], Stream(generator)
        for t in generator.integers(len(self._modes), size=n):
            mode, gamma = self._modes[t], self.gamma_draws_.ravel()[t]
            target = (), mode, 0.0, tabulate_prior(gamma)
            graphs += self._energy.make_chain(target, mode, gamma, stream, Meter()).draw(1)
        return graphs


def _sample_mean(rows: Any, weights: FloatArray) -> IntArray:
    """Return the member with the least sum of squared distances, without a dense copy of all."""
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))

    def total(index: int) -> float:
        graph = rows[[index]].toarray()[0]
        changes = np.abs(rows.data - graph[rows.indices]) - graph[rows.indices]
        return float(weights @ (graph.sum() + np.bincount(owners, changes, rows.shape[0])) ** 2)

    step = 1 + (rows.shape[0] - 1) // _MAX_CANDIDATES
    return rows[[min(range(0, rows.shape[0], step), key=total)]].toarray()[0]
