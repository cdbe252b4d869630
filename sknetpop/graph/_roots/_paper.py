"""The PAPER estimator of Crane and Xu: preferential attachment plus Erdős-Rényi noise."""

from collections.abc import Hashable
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from sklearn.base import ClusterMixin
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.graphs.network import read_network
from sknetpop._core.notices import warn
from sknetpop._core.parallel import Monitor
from sknetpop._core.parameters import check_integer, check_option, check_real, is_auto
from sknetpop._core.random import make_generator
from sknetpop._core.storage import stored
from sknetpop._core.typing import Seed
from sknetpop.graph._roots._attachment import estimate_alpha
from sknetpop.graph._roots._communities import count_large_trees, find_communities
from sknetpop.graph._roots._generators import MAX_NODES, check_alpha
from sknetpop.graph._roots._samplers import (
    PARAMETERS,
    ForestSampler,
    SequentialSampler,
    raise_effort,
)
from sknetpop.graph._roots._state import HAS_TRACES, STATE
from sknetpop.mcmc._api import (
    Chain,
    ChainEstimator,
    add_problem,
    diagnose_draws,
    pool,
    stack,
    warn_of_problems,
)

# By default a draw takes as many sweeps as visit about this many edges.
_EDGES_PER_DRAW, _MOST_SWEEPS = 40_000, 20
# Crane and Xu run their chains until they are within 0.1 in total variation.
_MIN_AGREEMENT = 0.9
# A shorter warm-up leaves too few draws for trial runs.
_LEAST_WARMUP = 100
# More sweeps are added only while a draw visits fewer edges than this, to bound a fit's time.
# A visit takes about twenty times as long with sequential noise.
_MOST_EDGES_PER_DRAW, _SEQUENTIAL_COST = 700_000, 20
_MAX_MEMBERSHIP_CELLS = 200_000_000


@stored("paper", STATE, HAS_TRACES)
class PAPER(ClusterMixin, ChainEstimator):
    """Find the nodes from which a network grew, and the communities around them.

    The model is preferential attachment plus Erdős-Rényi noise: a hidden forest grows one node at a
    time, and other edges are added at random.

    Parameters
    ----------
    n_roots : int or "auto", default=1
        The number of trees. With "auto" it is random, and inferred.
    alpha : float or "auto", default="auto"
        A node attracts new ones in proportion to its degree in the forest plus this. Infinity is
        uniform attachment. "auto" estimates it by EM, or with sequential noise samples it.
    algorithm : {"full", "collapsed"}, default="full"
        The Gibbs sampler. "collapsed" sums out the order of arrival. Its sweeps are slower and move
        further. It is not available with sequential noise.
    noise : {"uniform", "sequential"}, default="uniform"
        The noise model. With "sequential", each new node makes its noise edges by preferential
        attachment too. That model has one root, and is far slower.
    noise_rate, noise_alpha : float or "auto", default="auto"
        With sequential noise: how many noise edges a new node makes, and their alpha.
    deletion : float, default=0.0
        With sequential noise: the chance that an edge of the tree went unobserved.
    root_weight : float or "auto", default="auto"
        With ``n_roots="auto"``: the weight of starting a new tree.
    n_sweeps : int or "auto", default="auto"
        The number of sweeps from one draw to the next. "auto" starts with up to 20 on a small
        graph, and doubles them up to four times, until trial runs of the chains agree on the roots.
    n_chains : int, default=4
        The number of chains.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=200
        The number of warm-up draws that each chain discards.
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
    nodes_ : ndarray of shape (n_nodes,)
        The labels, in the order of the other arrays.
    n_features_in_ : int
        The number of nodes.
    root_proba_ : ndarray of shape (n_nodes,)
        The probability that each node is a root. It sums to the mean number of roots.
    membership_ : ndarray of shape (n_nodes, n_communities)
        The probability that each node is in each tree, the largest first. With ``n_roots="auto"``
        it leaves out trees of under 1% of the nodes, and those in under 5% of the draws.
    labels_ : ndarray of shape (n_nodes,)
        The likeliest community of each node, or -1 if it was in none.
    community_frequencies_ : ndarray of shape (n_communities,)
        The share of draws that have each community.
    community_root_proba_ : ndarray of shape (n_nodes, n_communities)
        The probability that each node is the root of each community, given that it exists.
    n_roots_proba_ : ndarray
        The probability of each number of roots, from 0 up.
    n_large_trees_proba_ : ndarray
        The probability of each number of trees that hold at least 1% of the nodes.
    noise_probability_ : float
        The share of the pairs outside the forest that have an edge, which is the paper's θ.
    alpha_ : float
        The value that was used, or the mean of its draws.
    noise_rate_, noise_alpha_ : float
        The given values or posterior means of these parameters, with sequential noise.
    diagnostics_ : Bunch
        ``r_hat`` and ``ess`` by quantity, ``root_agreement`` (1 minus the largest total variation
        between two chains' root probabilities), ``converged`` and ``problems``.

    See Also
    --------
    make_paper_graph : Draw a network from the model with uniform noise.
    make_sequential_graph : Draw a network from the model with sequential noise.

    References
    ----------
    Crane and Xu, "Root and community inference on the latent growth process of a network", 2023.

    Examples
    --------
    >>> from sknetpop.graph import PAPER
    >>> edges = [("hub", leaf) for leaf in "abcdefgh"] + [("a", "b"), ("c", "x")]
    >>> PAPER(alpha=1, random_state=0).fit(edges).confidence_set(0.4)
    ['hub']
    """

    def __init__(
        self,
        n_roots: int | str = 1,
        *,
        alpha: float | str = "auto",
        algorithm: str = "full",
        noise: str = "uniform",
        noise_rate: float | str = "auto",
        noise_alpha: float | str = "auto",
        deletion: float = 0.0,
        root_weight: float | str = "auto",
        n_sweeps: int | str = "auto",
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
        warm_start: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.n_roots = n_roots
        self.alpha = alpha
        self.algorithm = algorithm
        self.noise = noise
        self.noise_rate = noise_rate
        self.noise_alpha = noise_alpha
        self.deletion = deletion
        self.root_weight = root_weight
        self.n_sweeps = n_sweeps
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.checkpoint = checkpoint

    def fit(self, X: Any, y: Any = None) -> "PAPER":
        """Draw histories of one network.

        Parameters
        ----------
        X : networkx graph, sparse matrix, array or edge list
            Directions, weights and loops are ignored, with a warning.
        y : ignored
            Present for scikit-learn's interface.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_schedule()
        graph, nodes = _simple_graph(X)
        sampler, alpha, n_roots, n_sweeps = self._make_sampler(graph)
        cost = (
            n_sweeps
            * (graph.nnz // 2 + 1)
            * (_SEQUENTIAL_COST if self.noise == "sequential" else 1)
        )
        trials = self.n_warmup // 2, _MOST_EDGES_PER_DRAW // cost, self.n_jobs, self.verbose
        is_open = is_auto(self.n_sweeps) and self.n_chains > 1 and self.n_warmup >= _LEAST_WARMUP
        data = graph.indptr.astype(int), graph.indices.astype(int)
        chains = self._run_chains(
            sampler, data, partial(raise_effort, sampler, *trials) if is_open else None
        )
        for name in ("noise_rate_", "noise_alpha_"):
            self.__dict__.pop(name, None)
        self._graph, self.nodes_, self.alpha_ = graph, nodes, alpha
        self.n_features_in_ = len(nodes)
        self._set_results(chains, n_sweeps * chains[0].state.effort, n_roots)
        warn_of_problems(self.diagnostics_.problems)
        return self

    def _make_sampler(self, graph: Any) -> tuple[Any, float | None, int | None, int]:
        """Check the parameters. Return the sampler with its alpha, roots and sweeps."""
        n_sweeps = int(np.clip(_EDGES_PER_DRAW // (graph.nnz // 2 + 1), 1, _MOST_SWEEPS))
        is_sequential = check_option(self.noise, "noise", ("uniform", "sequential")) == "sequential"
        if not is_auto(self.n_sweeps):
            n_sweeps = check_integer(self.n_sweeps, "n_sweeps", high=10**9)
        elif is_sequential:
            n_sweeps = 1 + n_sweeps // 10
        n_roots = None if is_auto(self.n_roots) else check_integer(self.n_roots, "n_roots")
        alpha = None if is_auto(self.alpha) else check_alpha(self.alpha, "alpha")
        collapsed = check_option(self.algorithm, "algorithm", ("full", "collapsed")) == "collapsed"
        deletion = check_real(self.deletion, "deletion", low=0, high=0.99)
        if is_sequential and (collapsed or n_roots != 1):
            raise ValueError("noise='sequential' needs n_roots=1 and algorithm='full'.")
        is_plain = not deletion and is_auto(self.noise_rate) and is_auto(self.noise_alpha)
        if not is_sequential and not is_plain:
            raise ValueError("deletion, noise_rate and noise_alpha need noise='sequential'.")
        if not deletion:
            _check_components(graph, n_roots)

        sampler: ForestSampler | SequentialSampler
        if is_sequential:
            parameters = [alpha, self._positive("noise_rate"), None]
            if not is_auto(self.noise_alpha):
                parameters[2] = check_alpha(self.noise_alpha, "noise_alpha")
            sampler = SequentialSampler(graph, parameters, deletion, n_sweeps)
        else:
            alpha = estimate_alpha(np.diff(graph.indptr), n_roots or 1) if alpha is None else alpha
            weight = self._positive("root_weight")
            sampler = ForestSampler(graph, alpha, n_roots, weight, collapsed, n_sweeps)
        return sampler, alpha, n_roots, n_sweeps

    def _positive(self, name: str) -> float | None:
        value = getattr(self, name)
        return None if is_auto(value) else check_real(value, name, low=1e-9, high=1e9)

    def _set_results(self, chains: list[Chain], n_sweeps: int, n_roots: int | None) -> None:
        traces = {name: stack(chains, name) for name in chains[0].blocks[0] if name != "trees"}
        for name in PARAMETERS:
            if name in traces:
                setattr(self, f"{name}_", float(traces[name].mean()))
        by_chain = np.array([chain.state.root_sums for chain in chains])
        by_chain /= chains[0].n_draws * n_sweeps
        self.root_proba_ = by_chain.mean(axis=0)
        self.n_roots_proba_ = (
            np.bincount(traces["n_roots"].astype(int).ravel()) / traces["n_roots"].size
        )
        self._traces = {
            name: values
            for name, values in traces.items()
            if name in ("root_degree", "n_leaves") or (values != values[0, 0]).any()
        }
        self._set_communities(chains, n_roots)

        self.diagnostics_ = found = diagnose_draws(self._traces)
        by_chain /= by_chain.sum(axis=1, keepdims=True)
        distances = [np.abs(a - b).sum() / 2 for a in by_chain for b in by_chain]
        found.root_agreement = float(1 - max(distances))
        if found.root_agreement < _MIN_AGREEMENT:
            add_problem(
                found,
                f"The chains disagree on the roots (agreement {found.root_agreement:.2f}, where "
                f"{_MIN_AGREEMENT} is needed). Raise n_sweeps or n_draws.",
            )

    def _set_communities(self, chains: list[Chain], n_roots: int | None) -> None:
        joint = self.root_proba_[:, None]
        if n_roots == 1:
            self.membership_, self.community_frequencies_ = np.ones_like(joint), np.ones(1)
            n_large = np.ones(1, int)
        else:
            trees = pool(chains, "trees")
            shares, frequencies = find_communities(trees, self.root_proba_, n_roots is None)
            self.membership_, self.community_frequencies_ = shares[0], frequencies
            n_large, n_kept = count_large_trees(trees), len(trees)
            # The draws say only which community a root starts. root_proba_ rests on more sweeps.
            n_starts = np.mean(trees == np.arange(len(self.nodes_)), axis=0)[:, None]
            joint = joint * (n_kept * shares[1] + shares[0]) / (n_kept * n_starts + 1)
        self.n_large_trees_proba_ = np.bincount(n_large) / len(n_large)
        self.community_root_proba_ = joint / np.maximum(joint.sum(axis=0), 1e-300)
        self.labels_ = np.where(self.membership_.any(axis=1), self.membership_.argmax(axis=1), -1)

    def _posterior_draws(self) -> dict[str, Any]:
        return self._traces

    @property
    def noise_probability_(self) -> float:
        """The share of the pairs outside the forest that have an edge."""
        n = len(self.nodes_)
        in_forest = n - self.n_roots_proba_ @ np.arange(len(self.n_roots_proba_))
        return float(max(self._graph.nnz / 2 - in_forest, 0) / max(n * (n - 1) / 2 - in_forest, 1))

    def sample_histories(self, n_samples: int = 1, random_state: Seed = None) -> Bunch:
        """Draw hidden forests and orders of arrival, by running the chains of the fit further.

        Parameters
        ----------
        n_samples : int, default=1
            The number of histories to draw. They come from the chains in turn.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        Bunch
            ``parents`` gives the position in ``nodes_`` of each node's parent, or -1 for a root.
            ``arrivals`` gives how many nodes came before it. Both have a row for each draw.
        """
        check_is_fitted(self)
        n_samples, generator = check_integer(n_samples, "n_samples"), make_generator(random_state)
        sampler = self._make_sampler(self._graph)[0]
        states = [chain.state for chain in self._chains_for(sampler)]
        parents, arrivals = np.empty((2, n_samples, len(self.nodes_)), np.int32)
        for k in range(n_samples):
            turn = k % len(states)
            states[turn] = state = sampler.sample(states[turn], 1, generator, Monitor())[0]
            parents[k], arrivals[k] = state.parents, np.argsort(sampler.history(state, generator))
        return Bunch(parents=parents, arrivals=arrivals)

    def arrival_times(
        self, level: float = 0.9, n_samples: int = 400, random_state: Seed = 0
    ) -> pd.DataFrame:
        """Estimate how many nodes came before each, from :meth:`sample_histories`.

        Parameters
        ----------
        level : float, default=0.9
            The probability of the central interval.
        n_samples : int, default=400
            The number of histories.
        random_state : int, RandomState or Generator, default=0
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``lower`` and ``upper``, indexed by the nodes.
        """
        tail = (1 - check_real(level, "level", low=0, high=1, strict=True)) / 2
        arrivals = self.sample_histories(n_samples, random_state).arrivals
        lower, upper = np.quantile(arrivals, [tail, 1 - tail], axis=0, method="inverted_cdf")
        columns = {"mean": arrivals.mean(axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.Index(self.nodes_, tupleize_cols=False))

    def confidence_set(self, level: float = 0.95, random_state: Seed = 0) -> list[Hashable]:
        """Return a set of nodes that holds every root with at least the given probability.

        Under the model this is also its frequentist coverage.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        random_state : int, RandomState or Generator, default=0
            The seed that breaks ties.

        Returns
        -------
        list
            The labels, from the likeliest root down. The nodes left out have root probabilities
            that sum to at most ``1 - level``.
        """
        check_is_fitted(self)
        level = check_real(level, "level", low=0, high=1, strict=True)
        ties = make_generator(random_state).permutation(len(self.nodes_))
        ranking = np.lexsort((ties, self.root_proba_.round(14)))
        n_left_out = np.searchsorted(self.root_proba_[ranking].cumsum(), 1 - level + 1e-12)
        return self.nodes_[ranking[n_left_out * (level < 1) :][::-1]].tolist()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.pairwise = tags.input_tags.positive_only = True
        tags.model_tags.finds = "roots"
        return tags


def fitted_graph(model: PAPER) -> Any:
    """Return the sparse adjacency matrix of the fit, in the order of ``nodes_``."""
    return model._graph


def _simple_graph(X: Any) -> tuple[Any, Any]:
    network = read_network(X, bipartite=False)
    matrix, n = network.matrix, len(network.rows)
    if not 2 <= n <= MAX_NODES:
        raise ValueError(f"The graph must have from 2 to {MAX_NODES:,} nodes, but it has {n:,}.")
    ignored = {
        "directions": network.directed,
        "weights": (matrix.data != 1).any(),
        "loops": matrix.diagonal().any(),
    }
    if names := [name for name, present in ignored.items() if present]:
        warn(f"The graph has {' and '.join(names)}, which PAPER ignores.")
    upper = sparse.triu(matrix + matrix.T, 1).astype(bool)
    return sparse.csr_array(upper + upper.T).sorted_indices(), network.rows.to_numpy()


def _check_components(graph: Any, n_roots: int | None) -> None:
    n, count = graph.shape[0], csgraph.connected_components(graph, directed=False)[0]
    if n_roots is None:
        return
    if n_roots < count:
        raise ValueError(
            f"The graph has {count:,} connected components, and each needs a root, but "
            f"n_roots={n_roots}. Set n_roots to at least {count:,} or to 'auto', or keep only the "
            "largest component."
        )
    if n_roots > min(n, _MAX_MEMBERSHIP_CELLS // n):
        raise ValueError(
            f"n_roots={n_roots:,} is too many for {n:,} nodes. Lower it, or use 'auto'."
        )
