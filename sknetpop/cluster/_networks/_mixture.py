"""A mixture of measurement-error models for binary graphs.

It is the model of Mantziou, Lunagómez and Mitra, "Bayesian model-based clustering for populations
of network data".
"""

from collections.abc import Iterator
from functools import reduce
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import GraphPanel
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.messages import argument
from sknetpop._core.notices import counted
from sknetpop._core.parameters import check_flag, check_pair, check_real
from sknetpop._core.report import paragraph
from sknetpop._core.storage import stored
from sknetpop._core.typing import FloatArray, IntArray, Seed
from sknetpop._core.weights import check_sample_weight
from sknetpop.cluster import _labels
from sknetpop.cluster._base import ChainMixture, Relabelling, check_n_components, format_estimate
from sknetpop.cluster._networks._chain import common_edges
from sknetpop.cluster._networks._evidence import log_evidence
from sknetpop.cluster._networks._sampler import NetworkSampler, NetworkSettings, pack, unpack
from sknetpop.cluster._networks._stored import IS_BINARY, STORED_FIELDS
from sknetpop.mcmc._api import Chain, add_problem, diagnose_draws, pool, stack

# Added to shares before they are rescaled or their logs are taken, since they can all be 0.
_TINY = 1e-300
# If more draws than this use every component, the bound has shaped the number of clusters.
_MAX_SHARE_FULL = 0.05


@stored("network_mixture", STORED_FIELDS, IS_BINARY)
class NetworkMixture(ChainMixture):
    """Cluster binary graphs, as noisy copies of one representative for each cluster.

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
    vertices : sequence of labels, or int, optional
        The vertex labels in order, or their number. The default is those in the training data.
    directed : "auto" or bool, default="auto"
        Whether edges have a direction. "auto" means True for paths, for directed networkx graphs,
        and if any matrix is asymmetric.
    self_loops : "auto" or bool, default="auto"
        Whether a vertex can have an edge to itself. "auto" means True for paths, and if any graph
        has a loop.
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

    See Also
    --------
    sknetpop.CER : One typical graph, with one error rate.
    SphericalMixture : Clusters observations by their paths, without aggregating them.
    sknetpop.datasets.make_networks : Simulates from this model.
    sknetpop.plotting.plot_components : Draws the representatives.

    Notes
    -----
    Graphs come as a numeric array of shape (n, V, V), or as a list of 2-D arrays, sparse matrices
    or networkx graphs. Nested lists are read as observations of paths, which must be complete and
    are aggregated into graphs. Any weights must be whole numbers.

    References
    ----------
    - Mantziou, Lunagómez and Mitra, "Bayesian model-based clustering for populations of network
      data".
    - Malsiner-Walli, Frühwirth-Schnatter and Grün, "Model-based clustering based on sparse finite
      Gaussian mixtures", for the prior of ``sparse``.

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

    _group_noun = "cluster"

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

    def _fit_components(self, X: Any, weights: FloatArray) -> list[str]:
        self._check_schedule()
        space = GraphSpace.learn(X, self.vertices, self.directed, self.self_loops, binary=True)
        graphs = space.read(X)
        settings = self._check_settings(graphs.shape[0], len(space.vocabulary))
        chains = self._run_chains(NetworkSampler(space, graphs, settings), (space, pack(graphs)))
        self._space = space
        self.vertices_ = space.vocabulary.to_array()

        self._log_likelihoods = stack(chains, "log_likelihood")
        self._set_n_clusters(settings)
        relabelling = self._relabel(stack(chains, "labels"), settings.n_components)
        self._set_membership(self._shares_of_kept(self.membership_))
        self._set_rates_and_representatives(chains, relabelling.permutations, settings.shared)
        self._set_diagnostics(relabelling, settings)
        return []

    def _check_settings(self, n_graphs: int, n_vertices: int) -> NetworkSettings:
        sparse_prior = check_pair(self.concentration_prior, "concentration_prior")
        return NetworkSettings(
            n_components=check_n_components(self.n_components, n_graphs, "observations"),
            n_blocks=check_n_components(self.n_blocks, n_vertices, "vertices", name="n_blocks"),
            shared=check_flag(self.shared_representative, "shared_representative"),
            error_priors=(
                self._check_error_prior(self.false_positive_prior, "false_positive_prior"),
                self._check_error_prior(self.false_negative_prior, "false_negative_prior"),
            ),
            edge_prior=check_pair(self.edge_prior, "edge_prior"),
            concentration=check_real(
                self.weight_concentration, "weight_concentration", low=1e-9, high=1e9
            ),
            block_concentration=check_real(
                self.block_concentration, "block_concentration", low=1e-9, high=1e9
            ),
            sparse_prior=sparse_prior if check_flag(self.sparse, "sparse") else None,
        )

    def _check_error_prior(self, prior: Any, name: str) -> tuple[float, float]:
        if prior is None:
            return check_pair(self.error_prior, "error_prior")
        return check_pair(prior, name)

    def _set_n_clusters(self, settings: NetworkSettings) -> None:
        """Choose how many clusters to report. A sparse mixture drops its spare components."""
        n_used = self.n_clusters_draws_
        counts = np.bincount(n_used.ravel(), minlength=settings.n_components + 1)
        self.n_clusters_proba_ = counts / n_used.size
        if settings.sparse_prior is None:
            self.n_clusters_ = settings.n_components
        else:
            self.n_clusters_ = int(counts.argmax())

    def _shares_of_kept(self, shares: FloatArray) -> FloatArray:
        """Rescale shares, along the last axis, to sum to 1 over the clusters that are reported."""
        kept = shares[..., : self.n_clusters_] + _TINY
        return kept / kept.sum(axis=-1, keepdims=True)

    def _set_rates_and_representatives(
        self, chains: list[Chain], permutations: IntArray, shared: bool
    ) -> None:
        weights = _labels.reorder(stack(chains, "weights"), permutations)
        self._weight_draws = self._shares_of_kept(weights)
        self.weights_ = self._weight_draws.mean(axis=(0, 1))
        rates = _labels.reorder(stack(chains, "rates"), permutations)[:, :, : self.n_clusters_]
        self.false_positive_draws_, self.false_negative_draws_ = np.moveaxis(rates, 3, 0)
        self.false_positive_rates_, self.false_negative_rates_ = rates.mean(axis=(0, 1)).T

        # Only the thinned draws have their representatives, so predictions use those alone.
        is_thinned = stack(chains, "is_thinned")
        self._thinned_rates = rates[is_thinned]
        self._thinned_weights = self._weight_draws[is_thinned]
        indices = permutations[is_thinned][:, : self.n_clusters_]
        if shared:
            indices = np.zeros_like(indices)
        self._thinned_representatives = _labels.reorder(pool(chains, "representatives"), indices)

        n_pairs = len(self._space.cells)
        counts = sum(unpack(x, n_pairs).astype(np.int32) for x in self._thinned_representatives)
        self.edge_proba_ = self._space.to_matrix(counts / len(indices))
        self.representatives_ = (self.edge_proba_ >= 0.5).astype(np.int64)
        self._set_blocks(
            _labels.reorder(pool(chains, "blocks"), indices),
            _labels.reorder(pool(chains, "densities"), indices),
        )

    def _set_blocks(self, block_draws: IntArray, density_draws: FloatArray) -> None:
        """Undo label switching among the blocks of each cluster, and average their draws."""
        n_blocks = density_draws.shape[2]
        block_proba = []
        block_densities = []
        for k in range(self.n_clusters_):
            blocks = block_draws[:, k]
            pivot = _labels.number_by_size(blocks[-1], n_blocks)
            permutations = _labels.match_labels(blocks, pivot, n_blocks)
            block_proba.append(_labels.membership(_labels.renumber(blocks, permutations), n_blocks))
            # Reorder the rows, and then the columns as the rows of the transpose.
            densities = _labels.reorder(density_draws[:, k], permutations)
            transposed = _labels.reorder(densities.swapaxes(1, 2), permutations)
            block_densities.append(transposed.mean(axis=0).T)
        self.block_proba_ = np.array(block_proba)
        self.block_densities_ = np.array(block_densities)
        self.block_labels_ = self.block_proba_.argmax(axis=2)

    def _set_diagnostics(self, relabelling: Relabelling, settings: NetworkSettings) -> None:
        quantities = {"the log-likelihood": self._log_likelihoods}
        # A cluster without members only draws from its prior, so it is not judged.
        for k in np.unique(self.labels_):
            quantities[f"the false-positive rate of cluster {k}"] = self.false_positive_draws_[
                ..., k
            ]
            quantities[f"the false-negative rate of cluster {k}"] = self.false_negative_draws_[
                ..., k
            ]
        self.diagnostics_ = diagnose_draws(quantities)
        if settings.sparse_prior is None:
            self._judge_agreement(relabelling)
            return
        # Spare components do no harm under this prior, so fewer would not help.
        self._judge_agreement(
            relabelling, remedy=("Raise " + argument("n_warmup") + ", for a longer search.")
        )
        share_full = self.n_clusters_proba_[-1]
        if settings.n_components < len(self.membership_) and share_full > _MAX_SHARE_FULL:
            add_problem(
                self.diagnostics_,
                f"All {settings.n_components} components have members in {share_full:.0%} "
                "of the draws, so the data may hold more clusters. Raise "
                + argument("n_components")
                + " until some stay empty.",
            )

    @property
    def n_clusters_draws_(self) -> IntArray:
        """The number of clusters that have members, in each draw."""
        return _labels.count_used(stack(self._run.chains, "labels"))

    def predict(self, X: Any) -> IntArray:
        """Give the likeliest cluster of each graph. This is the same as ``predict_cluster``.

        Parameters
        ----------
        X : sequence of graphs, or of observations
            Data in a form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (len(X),)
            The clusters, numbered as in ``labels_``.
        """
        return self.predict_cluster(X)

    def predict_proba(self, X: Any) -> FloatArray:
        """Give the probability of each cluster. This is the same as ``predict_cluster_proba``.

        Parameters
        ----------
        X : sequence of graphs, or of observations
            Data in a form that ``fit`` takes.

        Returns
        -------
        ndarray of shape (len(X), n_clusters)
            Each row sums to 1.
        """
        return self.predict_cluster_proba(X)

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute the mean log predictive probability of the graphs.

        Parameters
        ----------
        X : sequence of graphs, or of observations
            Data in a form that ``fit`` takes.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each graph counts.

        Returns
        -------
        float
            The weighted mean of ``score_samples``.
        """
        scores = self.score_samples(X)
        return float(np.average(scores, weights=check_sample_weight(sample_weight, X, len(scores))))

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
        scores = [
            log_evidence(
                self._space,
                graph,
                blocks,
                n_blocks=self.block_densities_.shape[1],
                edge_prior=check_pair(self.edge_prior, "edge_prior"),
                concentration=self.block_concentration,
            )
            for graph, blocks in zip(self.representatives_, self.block_labels_, strict=True)
        ]
        return np.array(scores)

    def _read_data(self, X: Any, allow_missing: bool) -> Any:
        """Return a sparse array with a row for each graph. A graph can have no gaps."""
        return self._space.read(X)

    def _log_joint(self, data: Any) -> FloatArray:
        total = reduce(np.logaddexp, self._log_joint_by_draw(data))
        return total - np.log(len(self._thinned_rates))

    def _log_joint_by_draw(self, graphs: Any) -> Iterator[FloatArray]:
        """Yield ``log p(x, k)`` under each thinned draw, with a row for each graph."""
        packed = pack(graphs)
        n_pairs = graphs.shape[1]
        n_seen = np.diff(graphs.indptr)[:, None]
        for representatives, rates, weights in zip(
            self._thinned_representatives, self._thinned_rates, self._thinned_weights, strict=True
        ):
            representatives = np.ascontiguousarray(representatives)
            false_positive, false_negative = rates.T
            n_true = common_edges(representatives, representatives).diagonal()
            n_kept = common_edges(packed, representatives)
            yield (
                n_kept * np.log1p(-false_negative)
                + (n_true - n_kept) * np.log(false_negative)
                + (n_seen - n_kept) * np.log(false_positive)
                + (n_pairs - n_true - n_seen + n_kept) * np.log1p(-false_positive)
                + np.log(weights)
            )

    def _log_likelihood_by_draw(self, data: Any) -> FloatArray:
        scores = np.array([logsumexp(terms, axis=1) for terms in self._log_joint_by_draw(data)])
        n_chains = len(self._log_likelihoods)
        return scores.reshape(n_chains, -1, scores.shape[1])

    def _scored_draws(self) -> IntArray:
        return np.flatnonzero(pool(self._run.chains[:1], "is_thinned"))

    def _draw_observations(self, n_samples: int, generator: np.random.Generator) -> IntArray:
        chosen = self._choose_components(self._thinned_weights, n_samples, generator)
        truth = unpack(self._thinned_representatives[chosen], len(self._space.cells))
        false_positive, false_negative = self._thinned_rates[chosen].T
        error_rates = np.where(truth, false_negative[:, None], false_positive[:, None])
        is_flipped = generator.random(truth.shape) < error_rates
        return self._space.to_matrix((truth ^ is_flipped).astype(np.int64))

    def _posterior_draws(self) -> dict[str, Any]:
        return {
            "false_positive_rate": self.false_positive_draws_,
            "false_negative_rate": self.false_negative_draws_,
            "weight": self._weight_draws,
            "log_likelihood": self._log_likelihoods,
            "n_clusters": self.n_clusters_draws_,
        }

    def _describe_model(self) -> str:
        kind = "directed graph" if self._space.directed else "undirected graph"
        text = (
            f"Network mixture of {counted(self.n_clusters_, 'cluster')}, fitted to "
            f"{counted(len(self.labels_), kind)} on {len(self.vertices_):,} vertices"
        )
        if self.sparse:
            probability = self.n_clusters_proba_[self.n_clusters_]
            text += f". That number of clusters has a posterior probability of {probability:.2f}."
        return text

    def _describe_component(self, k: int) -> list[str]:
        false_positive = format_estimate(self.false_positive_draws_[..., k], digits=3)
        false_negative = format_estimate(self.false_negative_draws_[..., k], digits=3)
        return [
            f"  The false-positive rate is {false_positive}.",
            f"  The false-negative rate is {false_negative}.",
            *paragraph(f"  {self._describe_representative(k)}"),
        ]

    def _describe_representative(self, k: int) -> str:
        if self.shared_representative and k > 0:
            return "The representative is that of cluster 0."
        pairs = self.representatives_[k].ravel()[self._space.cells]
        text = f"The representative has {counted(pairs.sum(), 'edge')} among {len(pairs):,} pairs."
        *others, last = (f"{size:,}" for size in np.bincount(self.block_labels_[k]) if size > 0)
        if others:
            text += f" Its blocks have {', '.join(others)} and {last} vertices."
        return text

    def _graph_panels(self) -> list[GraphPanel]:
        panels = []
        for k in range(self.n_clusters_):
            title = (
                f"Cluster {k}: {self.weights_[k]:.0%}\n"
                f"false positives {self.false_positive_rates_[k]:.2f}, "
                f"negatives {self.false_negative_rates_[k]:.2f}"
            )
            labels = list(self.vertices_)
            panels.append(GraphPanel(title, labels, self.edge_proba_[k], self.block_labels_[k]))
        return panels

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.model_tags.sample_space = "graphs"
        return tags
