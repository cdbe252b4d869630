"""A topic model in which observations are the documents, and paths the words.

As in latent Dirichlet allocation, each observation draws a topic for each of its paths, in its own
proportions. A topic is a routine: a law of paths around a prototype.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathClusterer, PathPanel, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.flat import Corpus
from sknetpop._core.messages import argument
from sknetpop._core.notices import counted
from sknetpop._core.parameters import check_flag, check_integer
from sknetpop._core.random import make_generator
from sknetpop._core.report import Report, format_path
from sknetpop._core.runtime import Meter
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.validation import check_observations, check_paired
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._api import with_drawn_labels
from sknetpop.cluster import _labels
from sknetpop.cluster._base import check_n_components
from sknetpop.cluster._topics._insertions import SHARED_WEIGHT
from sknetpop.cluster._topics._routine import MAX_CONTEXT_LENGTH
from sknetpop.cluster._topics._sampler import STORED_DRAW, TopicDraw, TopicSampler, thinning_mask
from sknetpop.cluster._topics._scorer import TopicScorer
from sknetpop.cluster._topics._simulation import TopicSimulator
from sknetpop.distributions._api import SizeLaw
from sknetpop.mcmc._api import (
    Chain,
    ChainEstimator,
    describe_verdict,
    diagnose_draws,
    pool,
    stack,
    stored_diagnostics,
    stored_run,
    warn_of_problems,
)

# Predictions average over this many draws from all chains.
_N_DRAWS = 12
# Proportions need one numbering of the routines, so they average over draws of the best chain.
_N_BEST_DRAWS = 4
# Below this mean support of the prototypes, the chains count as having found different routines.
_MIN_SUPPORT = 0.9

_TRACE = checks.floats("chains", "draws")
_STORED_FIELDS = {
    **VOCABULARY_STATE,
    "run": private(stored_run(TopicSampler)),
    "frequencies": private(checks.floats("vertices", low=1e-100, high=checks.ONE)),
    "n_paths": private(record(SizeLaw)),
    "traces": private(checks.table({"log_likelihood": _TRACE, "kept_share": _TRACE})),
    "draws": private(checks.items(STORED_DRAW)),
    "best_draws": private(checks.items(STORED_DRAW)),
    "n_features_out": private(checks.integer(size="components")),
    "prototypes_": checks.all_of(checks.observation, checks.items(checks.ANYTHING, "components")),
    "prototype_support_": checks.probabilities("components"),
    "weights_": checks.probabilities("components"),
    "keep_rates_": checks.probabilities("components"),
    "mean_insertions_": checks.floats("components", low=0),
    "labels_": checks.integers(None, below="components"),
    "diagnostics_": stored_diagnostics(),
}


@stored("topic_model", _STORED_FIELDS)
class PathTopicModel(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, PathClusterer, ChainEstimator
):
    """Routines that a population shares, and each member uses in its own proportions.

    A routine is a prototype path of up to 12 entries. A path drawn from it loses some of them and
    gains others. What is gained depends on the entries before, and on the observation's own habits.
    ``predict`` fills missing entries, given the observation's other paths.

    Parameters
    ----------
    n_components : int, default=10
        The number of routines.
    order : {0, 1, 2}, default=2
        The maximum number of earlier entries on which an inserted entry depends.
    adapt : bool, default=True
        Give each observation its own insertion weights, with a prior that is centred on those of
        the population.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.
    n_chains : int, default=4
        The number of chains. Predictions average over them.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=200
        The number of warm-up iterations in each chain.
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
    prototypes_ : list of tuples
        Each routine's commonest prototype in the chain of highest likelihood, the most used first.
    prototype_support_ : ndarray of shape (n_components,)
        The share of draws, over all chains, that have that prototype.
    weights_ : ndarray of shape (n_components,)
        The share of training paths in each routine.
    keep_rates_ : ndarray of shape (n_components,)
        The chance that a path keeps each entry of its prototype.
    mean_insertions_ : ndarray of shape (n_components,)
        How many entries a path gains on average.
    labels_ : ndarray of shape (n_observations,)
        The routine that each training observation uses most.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.
    diagnostics_ : Bunch
        ``r_hat`` and ``ess`` by quantity, ``converged`` and ``problems``.

    See Also
    --------
    SphericalMixture : Puts each whole observation into one group.
    sknetpop.MarkovBaseline : The adaptive chain alone, without routines.
    sknetpop.plotting.plot_components : Draws the prototypes.

    Examples
    --------
    >>> from sknetpop.cluster import PathTopicModel
    >>> work, out = ("home", "work", "home"), ("park", "cafe")
    >>> X = [[work] * 5 + [out]] * 12 + [[work] + [out] * 3] * 8
    >>> model = PathTopicModel(2, random_state=0).fit(X)
    >>> model.prototypes_
    [('home', 'work', 'home'), ('park', 'cafe')]
    >>> model.predict_cluster([[out] * 6, [work] * 6]).tolist()
    [1, 0]
    """

    def __init__(
        self,
        n_components: int = 10,
        *,
        order: int = 2,
        adapt: bool = True,
        vertices: Any = None,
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
        self.order = order
        self.adapt = adapt
        self.vertices = vertices
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.checkpoint = checkpoint

    def fit(
        self, X: Observations, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "PathTopicModel":
        """Draw the routines from their posterior.

        Parameters
        ----------
        X : sequence of observations
            Each is a sequence of paths. None, NaN or ``pd.NA`` marks a missing entry.
            Before the fit, each gap gets a label that is drawn, with a fixed seed, from the
            prediction of ``MarkovBaseline(order="auto", adapt=True)``.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. They must be whole numbers, and 0 leaves an
            observation out.

        Returns
        -------
        self
            The fitted estimator.
        """
        check_paired(X, y)
        self._check_schedule()
        order = check_integer(self.order, "order", low=0, high=MAX_CONTEXT_LENGTH)
        adapt = check_flag(self.adapt, "adapt")
        repeated, weights, _ = apply_weights(X, sample_weight, "PathTopicModel")
        repeated = with_drawn_labels(repeated, weights, self.vertices)
        observations = check_observations(repeated)
        n_components = check_n_components(self.n_components, len(observations), "observations")
        vocabulary = Vocabulary.for_data(observations, self.vertices, repeated)
        data = vocabulary.encode(observations)
        # Half a visit keeps a vertex possible that the data do not hold.
        visits = np.bincount(data.entries, minlength=len(vocabulary)) + 0.5
        frequencies = visits / visits.sum()

        sampler = TopicSampler(data, frequencies, n_components, order, adapt)
        chains = self._run_chains(sampler, (vocabulary, data))
        self._set_vocabulary(vocabulary)
        self._frequencies = frequencies
        self._n_paths = SizeLaw.learn(data.path_counts)
        self._set_results(chains, n_components)
        self.labels_ = self._training_shares(check_observations(X, allow_missing=True)).argmax(
            axis=1
        )
        warn_of_problems(self.diagnostics_.problems)
        return self

    def _set_results(self, chains: list[Chain], n_components: int) -> None:
        """Describe the routines by the best chain, since the chains need not find the same ones."""
        self._traces = {name: stack(chains, name) for name in ("log_likelihood", "kept_share")}
        all_draws = list(pool(chains, "draws"))
        best_chain = chains[self._traces["log_likelihood"].mean(axis=1).argmax()]
        best_draws, shares = _relabel_routines(best_chain, n_components)
        self._draws = _evenly_spaced(all_draws, _N_DRAWS)
        self._best_draws = _evenly_spaced(best_draws, _N_BEST_DRAWS)
        self._n_features_out = n_components

        prototypes = [
            Counter(draw.prototypes[k] for draw in best_draws).most_common(1)[0][0]
            for k in range(n_components)
        ]
        self.prototypes_ = self._vocabulary.decode(prototypes)
        self.prototype_support_ = np.mean(
            [[path in draw.prototypes for path in prototypes] for draw in all_draws], axis=0
        )
        self.weights_ = shares
        self.keep_rates_ = np.mean([draw.keeps for draw in best_draws], axis=0)
        # Each space around the prototype's entries gets a geometric number of insertions.
        insert_rates = np.mean([draw.inserts for draw in best_draws], axis=0)
        n_spaces = [len(path) + 1 for path in prototypes]
        self.mean_insertions_ = insert_rates / (1 - insert_rates) * n_spaces

        self.diagnostics_ = diagnose_draws({"the log-likelihood": self._traces["log_likelihood"]})
        mean_support = self.weights_ @ self.prototype_support_
        if not self.diagnostics_.converged and mean_support < _MIN_SUPPORT:
            self.diagnostics_.problems = [
                "The chains found different sets of routines, so prototypes_ is one of "
                "several that fit. Predictions average over them. Trust only the routines "
                "with a high prototype_support_, or lower " + argument("n_components") + "."
            ]

    def transform(self, X: Observations) -> FloatArray:
        """Give the proportions in which each observation uses the routines.

        Parameters
        ----------
        X : sequence of observations
            They may have missing entries.

        Returns
        -------
        ndarray of shape (len(X), n_components)
            Each row sums to 1, and the columns follow ``prototypes_``.
        """
        observations = self._check_paths(X, allow_missing=True)
        return self._proportions(self._vocabulary.encode(observations))

    def predict_cluster(self, X: Observations) -> IntArray:
        """Give the routine that each observation uses most.

        Parameters
        ----------
        X : sequence of observations
            They may have missing entries.

        Returns
        -------
        ndarray of shape (len(X),)
            The routines, numbered as in ``prototypes_``.
        """
        return np.asarray(self.transform(X)).argmax(axis=1)

    def score_samples(self, X: Observations) -> FloatArray:
        """Compute the log predictive probability of each observation, as a sequence of paths.

        Each path is scored given the expected counts of those before it. That gives a normalised
        distribution, which approximates the model's own.

        Parameters
        ----------
        X : sequence of observations
            Complete observations. A new label is scored as the rarest vertex.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities.
        """
        observations = self._check_paths(X)
        scores = self._scores(self._vocabulary.encode(observations), self._draws)
        return logsumexp(scores, axis=0, b=1 / len(self._draws))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw observations from the posterior predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of observations to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        list of observations
            The draws, each with proportions and habits of its own.
        """
        check_is_fitted(self)
        generator = make_generator(random_state)
        path_counts = self._n_paths.draw(check_integer(n_samples, "n_samples"), generator)
        simulators = [TopicSimulator(draw, self._frequencies, generator) for draw in self._draws]
        chosen = generator.integers(len(simulators), size=len(path_counts))
        return [
            self._vocabulary.decode(simulators[k].observation(n_paths))
            for k, n_paths in zip(chosen, path_counts, strict=True)
        ]

    def summary(self) -> str:
        """List the routines, say how far each can be trusted, and whether the chains converged.

        Returns
        -------
        str
            A report to print.
        """
        check_is_fitted(self)
        n_routines = len(self.prototypes_)
        lines = [
            f"Topic model of {counted(n_routines, 'routine')}, fitted to "
            f"{counted(len(self.labels_), 'observation')} on {len(self.vertices_):,} vertices",
            "",
            "  Routine  Paths  Main for  Support  Kept  Added  Prototype",
        ]
        n_main = np.bincount(self.labels_, minlength=n_routines)
        for k, prototype in enumerate(self.prototypes_):
            lines.append(
                f"  {k:7}  {self.weights_[k]:5.0%}  {n_main[k]:8,}  "
                f"{self.prototype_support_[k]:7.2f}  {self.keep_rates_[k]:4.0%}  "
                f"{self.mean_insertions_[k]:5.1f}  {format_path(prototype)}"
            )
        legend = [
            "Paths: the share of all paths that follow the routine.",
            "Main for: the number of observations that use it more than any other.",
            "Support: the share of the draws, over all chains, that have its prototype.",
            "Kept: the share of the prototype that a path keeps, on average.",
            "Added: the number of other entries that a path gains, on average.",
        ]
        return Report("\n".join([*lines, "", *legend, "", *describe_verdict(self.diagnostics_)]))

    def _scorers(self, draws: list[TopicDraw]) -> Iterator[TopicScorer]:
        return (TopicScorer(draw, self._frequencies, SHARED_WEIGHT, Meter()) for draw in draws)

    def _scores(self, data: Encoded, draws: list[TopicDraw]) -> FloatArray:
        """Return the log probability of each observation, in a row for each draw."""
        corpus = Corpus(data)
        given_counts = [
            [scorer.score(corpus, i) for i in range(len(data))] for scorer in self._scorers(draws)
        ]
        return np.array(given_counts) + self._n_paths.logpmf(data.path_counts)

    def _proportions(self, data: Encoded) -> FloatArray:
        corpus = Corpus(data)
        by_draw = [
            [scorer.proportions(corpus, i) for i in range(len(data))]
            for scorer in self._scorers(self._best_draws)
        ]
        return np.mean(by_draw, axis=0)

    def _fill(self, observations: list[Observation], every_entry: bool) -> FloatArray:
        """Average over the draws the probabilities of each gap, or of each entry when hidden."""
        corpus = Corpus(self._vocabulary.encode(observations))
        total = 0.0
        for k, scorer in enumerate(self._scorers(self._draws)):
            # Where fillings are thinned, each draw keeps others. The step is irrational, since a
            # regular one could fall in with the order of the vertices.
            offset = (k + 1) * np.sqrt(2) % 1
            weights = np.concatenate(
                [scorer.fill(corpus, i, every_entry, offset) for i in range(len(observations))]
            )
            total += weights / weights.sum(axis=1, keepdims=True)
        return np.asarray(total / len(self._draws))

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return self._fill(observations, every_entry=False)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return self._fill(observations, every_entry=True)

    def _posterior_draws(self) -> dict[str, Any]:
        return self._traces

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None:
            return None
        observations = self._check_paths(X)
        chains = self._run.chains
        scores = self._scores(self._vocabulary.encode(observations), list(pool(chains, "draws")))
        return scores.reshape(len(chains), -1, len(observations))

    def _scored_draws(self) -> IntArray:
        sizes = [len(block["log_likelihood"]) for block in self._run.chains[0].blocks]
        return np.flatnonzero(np.concatenate([thinning_mask(size) for size in sizes]))

    def _supported_modes(self) -> list[SupportedMode]:
        """Each entry has the support of its whole prototype."""
        pairs = zip(self.prototypes_, self.prototype_support_, strict=True)
        return [SupportedMode([path], np.full(len(path), support)) for path, support in pairs]

    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        return self._proportions(self._vocabulary.encode(observations))

    def _path_panels(self) -> list[PathPanel]:
        notes = [f"{k}: {weight:.0%}" for k, weight in enumerate(self.weights_)]
        title = "Each routine's share of paths, and its prototype"
        return [PathPanel(title, self.prototypes_, notes)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.ignores_order = True
        tags.model_tags.weights = "whole"
        return tags


def _relabel_routines(chain: Chain, n_components: int) -> tuple[list[TopicDraw], FloatArray]:
    """Bring a chain's draws to one numbering of the routines, with the most used first.

    Return the draws, and the share of the paths that each routine has.
    """
    labels = pool([chain], "labels")
    pivot = _labels.number_by_size(labels[-1], n_components)
    permutations = _labels.match_labels(labels, pivot, n_components)
    n_uses = np.bincount(_labels.renumber(labels, permutations).ravel(), minlength=n_components)
    ranking = np.argsort(-n_uses, kind="stable")
    draws = [
        replace(
            draw,
            prototypes=[draw.prototypes[k] for k in order],
            keeps=draw.keeps[order],
            inserts=draw.inserts[order],
            alphas=draw.alphas[order],
        )
        for draw, order in zip(pool([chain], "draws"), permutations[:, ranking], strict=True)
    ]
    return draws, n_uses[ranking] / n_uses.sum()


def _evenly_spaced(draws: list[TopicDraw], count: int) -> list[TopicDraw]:
    """Cut the draws into ``count`` equal stretches, and take the middle one of each."""
    middles = (2 * np.arange(count) + 1) * len(draws) // (2 * count)
    return [draws[k] for k in np.unique(middles)]
