"""PathTopicModel."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import PathClusterer, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.flat import Corpus
from sknetpop._core.parameters import check_flag, check_integer
from sknetpop._core.random import make_generator
from sknetpop._core.runtime import Meter
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.validation import check_observations, check_paired
from sknetpop._core.weights import apply_weights, fit_doc
from sknetpop.baselines._api import DRAWN_DOC, with_drawn_labels
from sknetpop.cluster import _labels
from sknetpop.cluster._topics._insertions import SHARED_WEIGHT
from sknetpop.cluster._topics._reader import TopicReader
from sknetpop.cluster._topics._sampler import STORED_DRAW, TopicDraw, TopicSampler, kept_draws
from sknetpop.cluster._topics._simulation import TopicSimulator
from sknetpop.distributions._api import SizeLaw
from sknetpop.mcmc._api import (
    RUN_DOC,
    Chain,
    ChainEstimator,
    judge,
    pool,
    stack,
    stored_diagnostics,
    stored_run,
    warn_of,
)

# The draws that predictions average over, and those of the best chain behind the proportions.
_N_DRAWS, _N_BEST_DRAWS = 12, 4
_MIN_SUPPORT = 0.9

_TRACE = checks.floats("chains", "draws")
_STATE = {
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


@stored("topic_model", _STATE)
class PathTopicModel(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, PathClusterer, ChainEstimator
):
    __doc__ = f"""Routines that a population shares, and each member uses in its own proportions.

    A routine is a prototype path of up to 12 entries. A path drawn from it loses some of them and
    gains others. What is gained depends on the entries before, and on the observation's own habits.
    ``predict`` fills missing entries, given the observation's other paths.

    Parameters
    ----------
    n_components : int, default=10
        The number of routines.
    order : {{0, 1, 2}}, default=2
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
    {RUN_DOC}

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
        check_paired(X, y)
        self._check_schedule()
        order = check_integer(self.order, "order", low=0, high=2)
        adapt = check_flag(self.adapt, "adapt")
        repeated, weights, _ = apply_weights(X, sample_weight, "PathTopicModel")
        repeated = with_drawn_labels(repeated, weights, self.vertices)
        observations = check_observations(repeated)
        size = _labels.check_n_components(self.n_components, len(observations), "observations")
        vocabulary = Vocabulary.for_data(observations, self.vertices, repeated)
        data = vocabulary.encode(observations)
        visits = np.bincount(data.entries, minlength=len(vocabulary)) + 0.5
        sampler = TopicSampler(data, visits / visits.sum(), size, order, adapt)
        chains = self._run_chains(sampler, (vocabulary, data))
        self._set_vocabulary(vocabulary)
        self._frequencies, self._n_paths = visits / visits.sum(), SizeLaw.learn(data.path_counts)
        self._set_results(chains, size)
        self.labels_ = self._proportions(
            vocabulary.encode(check_observations(X, allow_missing=True))
        ).argmax(axis=1)
        warn_of(self.diagnostics_.problems)
        return self

    fit.__doc__ = fit_doc("Draw the routines. Any weights must be whole numbers.", gaps=DRAWN_DOC)

    def _set_results(self, chains: list[Chain], size: int) -> None:
        self._traces = {name: stack(chains, name) for name in ("log_likelihood", "kept_share")}
        every = list(pool(chains, "draws"))
        self._draws = _evenly(every, _N_DRAWS)

        best = chains[self._traces["log_likelihood"].mean(axis=1).argmax()]
        labels = pool([best], "labels")
        orders = _labels.match_labels(labels, _labels.by_size(labels[-1], size), size)
        uses = np.bincount(_labels.renumber(labels, orders).ravel(), minlength=size)
        ranking = np.argsort(-uses, kind="stable")
        draws = list(pool([best], "draws"))
        draws = [_reordered(x, order[ranking]) for x, order in zip(draws, orders, strict=True)]
        self._best_draws, self._n_features_out = _evenly(draws, _N_BEST_DRAWS), size

        paths = [Counter(x.prototypes[k] for x in draws).most_common(1)[0][0] for k in range(size)]
        self.prototypes_ = self._vocabulary.decode(paths)
        self.prototype_support_ = np.mean(
            [[p in x.prototypes for p in paths] for x in every], axis=0
        )
        self.weights_ = uses[ranking] / uses.sum()
        self.keep_rates_ = np.mean([x.keeps for x in draws], axis=0)
        rates = np.mean([x.inserts for x in draws], axis=0)
        self.mean_insertions_ = rates / (1 - rates) * [len(path) + 1 for path in paths]
        self.diagnostics_ = found = judge({"the log-likelihood": self._traces["log_likelihood"]})
        if not found.converged and self.weights_ @ self.prototype_support_ < _MIN_SUPPORT:
            found.problems = [
                "The chains found different sets of routines, so prototypes_ is one of several "
                "that fit. Predictions average over them. Trust only the routines with a high "
                "prototype_support_, or lower n_components."
            ]

    def _supported_modes(self) -> list[SupportedMode]:
        """Each entry has the support of its whole prototype."""
        pairs = zip(self.prototypes_, self.prototype_support_, strict=True)
        return [SupportedMode([path], np.full(len(path), support)) for path, support in pairs]

    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        return self._proportions(self._vocabulary.encode(observations))

    def _posterior_draws(self) -> dict[str, Any]:
        return self._traces

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None:
            return None
        observations, chains = self._check_paths(X), self._run.chains
        scores = self._scores(self._vocabulary.encode(observations), list(pool(chains, "draws")))
        return scores.reshape(len(chains), -1, len(observations))

    def _scored_draws(self) -> IntArray:
        sizes = [len(block["log_likelihood"]) for block in self._run.chains[0].blocks]
        return np.flatnonzero(np.concatenate([kept_draws(size) for size in sizes]))

    def _scores(self, data: Encoded, draws: list[TopicDraw]) -> FloatArray:
        return self._read_all(data, draws, TopicReader.score) + self._n_paths.logpmf(
            data.path_counts
        )

    def _readers(self, draws: list[TopicDraw]) -> Iterator[TopicReader]:
        return (TopicReader(draw, self._frequencies, SHARED_WEIGHT, Meter()) for draw in draws)

    def _fill(self, observations: list[Observation], every_entry: bool) -> FloatArray:
        data = Corpus(self._vocabulary.encode(observations))
        total = 0.0
        for k, reader in enumerate(self._readers(self._draws)):
            offset = (k + 1) * np.sqrt(2) % 1  # Even steps could fall in with the vertices' order.
            rows = np.concatenate(
                [reader.fill(data, i, every_entry, offset) for i in range(len(data))]
            )
            total += rows / rows.sum(axis=1, keepdims=True)
        return np.asarray(total / len(self._draws))

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return self._fill(observations, every_entry=False)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return self._fill(observations, every_entry=True)

    def _read_all(
        self, data: Encoded, draws: list[TopicDraw], read: Callable[..., Any]
    ) -> FloatArray:
        corpus = Corpus(data)
        return np.array(
            [[read(x, corpus, i) for i in range(len(data))] for x in self._readers(draws)]
        )

    def _proportions(self, data: Encoded) -> FloatArray:
        return self._read_all(data, self._best_draws, TopicReader.proportions).mean(axis=0)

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
        """Return the routine that each observation of ``X`` uses most."""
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
        """Draw ``n_samples`` posterior predictive observations, with the seed ``random_state``."""
        check_is_fitted(self)
        generator = make_generator(random_state)
        counts = self._n_paths.draw(check_integer(n_samples, "n_samples"), generator)
        simulators = [TopicSimulator(draw, self._frequencies, generator) for draw in self._draws]
        chosen = generator.integers(len(simulators), size=len(counts))
        draws = (simulators[k].observation(n) for k, n in zip(chosen, counts, strict=True))
        return [self._vocabulary.decode(draw) for draw in draws]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.ignores_order = True
        tags.model_tags.weights = "whole"
        return tags


def _evenly(draws: list[TopicDraw], count: int) -> list[TopicDraw]:
    return [draws[k] for k in np.unique((np.arange(count) * 2 + 1) * len(draws) // (2 * count))]


def _reordered(draw: TopicDraw, order: IntArray) -> TopicDraw:
    arrays = {name: getattr(draw, name)[order] for name in ("keeps", "inserts", "alphas")}
    return replace(draw, prototypes=[draw.prototypes[k] for k in order], **arrays)
