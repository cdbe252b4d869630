"""NetworkMixture."""

from collections.abc import Iterator
from functools import reduce
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.graphs.docs import SPACE_DOC, graph_fit_doc
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parameters import check_flag, check_integer, check_pair, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.storage import stored
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop._core.weights import apply_weights, check_sample_weight
from sknetpop.cluster import _labels
from sknetpop.cluster._networks._chain import common_edges
from sknetpop.cluster._networks._evidence import log_evidence
from sknetpop.cluster._networks._sampler import NetworkSampler, NetworkSettings, pack, unpack
from sknetpop.cluster._networks._state import IS_BINARY, STATE
from sknetpop.mcmc._api import (
    RUN_DOC,
    Chain,
    ChainEstimator,
    add_problem,
    judge,
    pool,
    stack,
    warn_of,
)

# If more draws than this use every component, the bound has shaped the number of clusters.
_MAX_SHARE_FULL = 0.05


@stored("network_mixture", STATE, IS_BINARY)
class NetworkMixture(ClusterMixin, ChainEstimator):
    __doc__ = f"""Cluster binary graphs, as noisy copies of one representative for each cluster.

    A graph gains edges that its representative lacks at the cluster's false-positive rate, and
    loses the representative's edges at the false-negative rate. Each representative follows a block
    model.

    Parameters
    ----------
    n_components : int, default=2
        The number of clusters. With ``sparse``, it is the maximum number.
    n_blocks : int, default=2
        The number of blocks of vertices in each representative.
    shared_representative : bool, default=False
        Let the clusters differ only in their error rates. With two clusters, the smaller one holds
        the outliers.
    sparse : bool, default=False
        Infer the number of clusters, through a prior that empties those not needed.
    {SPACE_DOC}
    error_prior : pair of floats, default=(0.5, 0.5)
        The shapes of the beta prior for both error rates. It is truncated at 0.5.
    false_positive_prior, false_negative_prior : pair of floats, optional
        The shapes of the beta prior for one of the rates, in place of ``error_prior``.
    edge_prior : pair of floats, default=(0.5, 0.5)
        The shapes of the beta prior for the density between two blocks.
    weight_concentration : float, default=1.0
        The concentration of the Dirichlet prior for the clusters' weights, unless ``sparse``.
    block_concentration : float, default=1.0
        The concentration of the Dirichlet prior for the blocks' shares.
    concentration_prior : pair of floats, default=(1.0, 400.0)
        With ``sparse``, the shape and rate of the gamma prior for the weights' concentration.
    n_chains : int, default=4
        The number of chains, each of which searches for its own start.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=200
        The number of warm-up iterations in each chain. A larger value also lengthens the search for
        a start.
    {RUN_DOC}

    Attributes
    ----------
    n_clusters_ : int
        ``n_components``, or with ``sparse`` the likeliest number of clusters that have members.
    n_clusters_proba_ : ndarray of shape (n_components + 1,)
        The posterior probability of each number of clusters, from 0 up.
    n_clusters_draws_ : ndarray of shape (n_chains, n_draws)
        The number of clusters in each draw. ``plot_trace(model, "n_clusters")`` shows it.
    labels_ : ndarray of shape (n_graphs,)
        The likeliest cluster of each graph. The largest cluster is 0.
    membership_ : ndarray of shape (n_graphs, n_clusters)
        The posterior probability that each graph is in each cluster.
    weights_, false_positive_rates_, false_negative_rates_ : ndarray of shape (n_clusters,)
        The posterior means of each cluster's share and error rates.
    false_positive_draws_, false_negative_draws_ : ndarray of shape (n_chains, n_draws, n_clusters)
        The draws of the two error rates.
    representatives_ : ndarray of shape (n_clusters, n_vertices, n_vertices)
        The edges with a probability of at least a half. All clusters have the same graph if the
        representative is shared.
    edge_proba_ : ndarray of shape (n_clusters, n_vertices, n_vertices)
        The posterior probability of each edge of each representative.
    block_labels_ : ndarray of shape (n_clusters, n_vertices)
        The likeliest block of each vertex.
    block_proba_ : ndarray of shape (n_clusters, n_vertices, n_blocks)
        The posterior probability that each vertex is in each block.
    block_densities_ : ndarray of shape (n_clusters, n_blocks, n_blocks)
        The chance of an edge between two blocks.
    vertices_ : ndarray
        The labels of the rows and columns.
    diagnostics_ : Bunch
        ``r_hat`` and ``ess`` by quantity, ``label_agreement``, ``converged`` and ``problems``.

    Examples
    --------
    >>> import numpy as np
    >>> from sknetpop.cluster import NetworkMixture
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.random((2, 12, 12)) < 0.3
    >>> X = truth[[0] * 15 + [1] * 10] ^ (rng.random((25, 12, 12)) < 0.1)
    >>> model = NetworkMixture(2, random_state=0).fit(X)
    >>> np.bincount(model.labels_).tolist(), bool((model.representatives_ == truth).all())
    ([15, 10], True)
    """
    membership_: FloatArray
    diagnostics_: Any

    def __init__(
        self,
        n_components: int = 2,
        n_blocks: int = 2,
        *,
        shared_representative: bool = False,
        sparse: bool = False,
        vertices: Any = None,
        directed: bool | str = "auto",
        self_loops: bool | str = "auto",
        error_prior: tuple[float, float] = (0.5, 0.5),
        false_positive_prior: tuple[float, float] | None = None,
        false_negative_prior: tuple[float, float] | None = None,
        edge_prior: tuple[float, float] = (0.5, 0.5),
        weight_concentration: float = 1.0,
        block_concentration: float = 1.0,
        concentration_prior: tuple[float, float] = (1.0, 400.0),
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
        warm_start: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.n_components = n_components
        self.n_blocks = n_blocks
        self.shared_representative = shared_representative
        self.sparse = sparse
        self.vertices = vertices
        self.directed = directed
        self.self_loops = self_loops
        self.error_prior = error_prior
        self.false_positive_prior = false_positive_prior
        self.false_negative_prior = false_negative_prior
        self.edge_prior = edge_prior
        self.weight_concentration = weight_concentration
        self.block_concentration = block_concentration
        self.concentration_prior = concentration_prior
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.checkpoint = checkpoint

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "NetworkMixture":
        self._check_schedule()
        repeated, _, sources = apply_weights(X, sample_weight, "NetworkMixture")
        space = GraphSpace.learn(
            repeated, self.vertices, self.directed, self.self_loops, binary=True
        )
        rows = space.read(repeated)
        sparse_prior = check_pair(self.concentration_prior, "concentration_prior")
        settings = NetworkSettings(
            _labels.check_n_components(self.n_components, rows.shape[0], "observations"),
            _labels.check_n_components(
                self.n_blocks, len(space.vocabulary), "vertices", "n_blocks"
            ),
            check_flag(self.shared_representative, "shared_representative"),
            tuple(map(self._error_prior, ("false_positive_prior", "false_negative_prior"))),
            check_pair(self.edge_prior, "edge_prior"),
            check_real(self.weight_concentration, "weight_concentration", low=1e-9, high=1e9),
            check_real(self.block_concentration, "block_concentration", low=1e-9, high=1e9),
            sparse_prior if check_flag(self.sparse, "sparse") else None,
        )
        chains = self._run_chains(NetworkSampler(space, rows, settings), (space, pack(rows)))
        self._space, self.vertices_ = space, space.vocabulary.to_array()
        self._set_results(chains, settings)
        if sample_weight is not None:
            self.membership_ = _labels.merge_repeats(
                self.membership_, sources, self.predict_proba(X)
            )
            self.labels_ = self.membership_.argmax(axis=1)
        warn_of(self.diagnostics_.problems)
        return self

    fit.__doc__ = graph_fit_doc(gaps="Paths must be complete.")

    def _error_prior(self, name: str) -> tuple[float, float]:
        name = "error_prior" if getattr(self, name) is None else name
        return check_pair(getattr(self, name), name)

    def _set_results(self, chains: list[Chain], settings: NetworkSettings) -> None:
        names = "labels", "rates", "weights", "log_likelihood", "is_thinned"
        draws = {name: stack(chains, name) for name in names}
        size, labels = settings.n_components, draws["labels"]
        n_used = self.n_clusters_draws_
        self.n_clusters_proba_ = (
            np.bincount(np.ravel(n_used), minlength=size + 1) / labels[..., 0].size
        )
        usual = int(self.n_clusters_proba_.argmax())
        self.n_clusters_ = n_kept = usual if settings.sparse_prior else size
        best = np.where(n_used == usual, draws["log_likelihood"], -np.inf).argmax()
        pivot = _labels.by_size(labels.reshape(-1, labels.shape[2])[best], size)
        orders = _labels.match_labels(labels, pivot, size)

        shares = _labels.membership(_labels.renumber(labels, orders), size)
        self.membership_ = shares.mean(axis=0)[:, :n_kept] + 1e-300
        self.membership_ /= self.membership_.sum(axis=1, keepdims=True)
        self.labels_ = self.membership_.argmax(axis=1)
        rates = _labels.reorder(draws["rates"], orders)[:, :, :n_kept]
        weights = _labels.reorder(draws["weights"], orders)[:, :, :n_kept] + 1e-300
        self._weight_draws = weights / weights.sum(axis=2, keepdims=True)
        self._log_likelihoods = draws["log_likelihood"]
        self.weights_ = self._weight_draws.mean(axis=(0, 1))
        self.false_positive_draws_, self.false_negative_draws_ = np.moveaxis(rates, 3, 0)
        self.false_positive_rates_, self.false_negative_rates_ = rates.mean(axis=(0, 1)).T

        thinned = draws["is_thinned"]
        self._rates, self._weights = rates[thinned], self._weight_draws[thinned]
        sources = orders[thinned][:, :n_kept] * (not settings.shared)
        self._representatives, blocks, densities = (
            _labels.reorder(pool(chains, name), sources)
            for name in ("representatives", "blocks", "densities")
        )
        self._set_representatives(blocks, densities)

        quantities = {"the log-likelihood": self._log_likelihoods}
        for k in np.unique(self.labels_):
            quantities[f"the false-positive rate of cluster {k}"] = rates[:, :, k, 0]
            quantities[f"the false-negative rate of cluster {k}"] = rates[:, :, k, 1]
        self.diagnostics_ = judge(quantities)
        if settings.sparse_prior is None:
            _labels.add_agreement(self.diagnostics_, shares)
            return
        # Spare components do no harm under this prior, so fewer would not help.
        _labels.add_agreement(self.diagnostics_, shares, "Raise n_warmup, for a longer search.")
        if size < labels.shape[2] and self.n_clusters_proba_[-1] > _MAX_SHARE_FULL:
            add_problem(
                self.diagnostics_,
                f"All {size} components have members in {self.n_clusters_proba_[-1]:.0%} of the "
                "draws, so the data may hold more clusters. Raise n_components until some stay "
                "empty.",
            )

    def _set_representatives(self, blocks: IntArray, densities: FloatArray) -> None:
        n_pairs, size = len(self._space.cells), densities.shape[2]
        counts = sum(unpack(words, n_pairs).astype(np.int32) for words in self._representatives)
        self.edge_proba_ = self._space.to_matrix(counts / len(blocks))
        self.representatives_ = (self.edge_proba_ >= 0.5).astype(np.int64)
        found = []
        for k in range(self.n_clusters_):
            orders = _labels.match_labels(blocks[:, k], _labels.by_size(blocks[-1, k], size), size)
            shares = _labels.membership(_labels.renumber(blocks[:, k], orders), size)
            table = _labels.reorder(_labels.reorder(densities[:, k], orders).swapaxes(1, 2), orders)
            found.append((shares, table.mean(axis=0).T))
        self.block_proba_, self.block_densities_ = map(np.array, zip(*found, strict=True))
        self.block_labels_ = self.block_proba_.argmax(axis=2)

    @property
    def n_clusters_draws_(self) -> IntArray:
        """The number of clusters that have members, in each draw."""
        labels = np.sort(stack(self._run.chains, "labels"), axis=2)
        return 1 + np.count_nonzero(np.diff(labels), axis=2)

    def block_icl(self) -> FloatArray:
        """Score each representative's blocks, in order to choose ``n_blocks``. Higher is better.

        Fit with several values of ``n_blocks``, and compare the sums. The score is the exact
        integrated complete-data likelihood of Côme and Latouche. Held-out graphs cannot make this
        choice, since they depend on the blocks only through the representatives.

        Returns
        -------
        ndarray of shape (n_clusters,)
            The log probability of ``representatives_`` together with ``block_labels_``, in any
            numbering of the blocks.
        """
        check_is_fitted(self)
        priors = check_pair(self.edge_prior, "edge_prior"), self.block_concentration
        size, pairs = (
            self.block_densities_.shape[1],
            zip(self.representatives_, self.block_labels_, strict=True),
        )
        return np.array([log_evidence(self._space, *pair, size, *priors) for pair in pairs])

    def _posterior_draws(self) -> dict[str, Any]:
        return {
            "false_positive_rate": self.false_positive_draws_,
            "false_negative_rate": self.false_negative_draws_,
            "weight": self._weight_draws,
            "log_likelihood": self._log_likelihoods,
            "n_clusters": self.n_clusters_draws_,
        }

    def _log_joint(self, X: Any) -> FloatArray:
        """Return the log predictive probability of each graph together with each cluster."""
        check_is_fitted(self)
        return reduce(np.logaddexp, self._log_joint_by_draw(X)) - np.log(len(self._rates))

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None:
            return None
        scores = np.array([logsumexp(terms, axis=1) for terms in self._log_joint_by_draw(X)])
        return scores.reshape(len(self._log_likelihoods), -1, scores.shape[1])

    def _scored_draws(self) -> IntArray:
        blocks = self._run.chains[0].blocks
        return np.flatnonzero(np.concatenate([block["is_thinned"] for block in blocks]))

    def _log_joint_by_draw(self, X: Any) -> Iterator[FloatArray]:
        rows = self._space.read(X)
        graphs, n_seen = pack(rows), np.diff(rows.indptr)[:, None]
        for words, rates, weights in zip(
            self._representatives, self._rates, self._weights, strict=True
        ):
            words, (p, q) = np.ascontiguousarray(words), rates.T
            hits, n_true = common_edges(graphs, words), common_edges(words, words).diagonal()
            terms = hits * np.log1p(-q) + (n_true - hits) * np.log(q) + (n_seen - hits) * np.log(p)
            terms += (rows.shape[1] - n_true - n_seen + hits) * np.log1p(-p)
            yield terms + np.log(weights)

    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probability of each cluster, in a row for each graph of ``X``."""
        return softmax(self._log_joint(X), axis=1)

    def predict(self, X: Any) -> IntArray:
        """Return the likeliest cluster of each graph of ``X``."""
        return self._log_joint(X).argmax(axis=1)

    def predict_cluster(self, X: Any) -> IntArray:
        """Return the likeliest cluster of each graph of ``X``. This is an alias of ``predict``."""
        return self.predict(X)

    def score_samples(self, X: Any) -> FloatArray:
        """Return the log posterior predictive probability of each graph of ``X``."""
        return logsumexp(self._log_joint(X), axis=1)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean of ``score_samples``, weighted by ``sample_weight``. ``y`` is ignored."""
        scores = self.score_samples(X)
        return float(np.average(scores, weights=check_sample_weight(sample_weight, X, len(scores))))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> IntArray:
        """Draw adjacency matrices from the posterior predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of samples to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        ndarray of shape (n_samples, n_vertices, n_vertices)
            The graphs.
        """
        check_is_fitted(self)
        generator, weights = make_generator(random_state), self._weights.ravel()
        n_samples, n_pairs = check_integer(n_samples, "n_samples"), len(self._space.cells)
        chosen = generator.choice(len(weights), n_samples, p=weights / weights.sum())
        place = np.unravel_index(chosen, self._weights.shape)
        truth, (p, q) = unpack(self._representatives[place], n_pairs), self._rates[place].T
        wrong = generator.random(truth.shape) < np.where(truth, q[:, None], p[:, None])
        return self._space.to_matrix((truth ^ wrong).astype(np.int64))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.model_tags.sample_space = "graphs"
        return tags
