"""ConsensusEstimator."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import Centre, PathEstimator, SupportedMode
from sknetpop._core.encoding import GAP, Vocabulary
from sknetpop._core.parameters import check_flag, check_integer, check_option
from sknetpop._core.random import make_generator
from sknetpop._core.storage import stored
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.validation import check_observations
from sknetpop._core.weights import check_sample_weight
from sknetpop.consensus import _posterior
from sknetpop.consensus._copies import Copies
from sknetpop.consensus._docs import ESTIMATOR_DOC
from sknetpop.consensus._prior import RATES, Prior
from sknetpop.consensus._report import summarise
from sknetpop.consensus._sampler import THINNING, ConsensusSampler, snapshot_of
from sknetpop.consensus._stored import POSTERIOR_ONLY, STATE, check_whole
from sknetpop.distances._api import Geometry, PathDistance, distance_matrix
from sknetpop.mcmc._api import (
    RUN_DOC,
    Chain,
    ChainEstimator,
    ModeDrawsMixin,
    acceptance_rates,
    of_each_block,
    stack,
    stack_modes,
    support_by_chain,
    warn_of,
)

# Predictions gain nothing that can be measured from more snapshots than this.
_MAX_SNAPSHOTS = 40


@stored("consensus", STATE, check_whole)
class ConsensusEstimator(ModeDrawsMixin, PathEstimator, ChainEstimator):
    __doc__ = ESTIMATOR_DOC.format(run=RUN_DOC)

    def __init__(
        self,
        ordered: bool = True,
        vertices: Any = None,
        algorithm: str = "auto",
        n_chains: int = 4,
        n_draws: int = 500,
        n_warmup: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: bool | str = "auto",
        *,
        warm_start: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self.ordered = ordered
        self.vertices = vertices
        self.algorithm = algorithm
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
    ) -> "ConsensusEstimator":
        """Learn the mode and the noise.

        Parameters
        ----------
        X : sequence of observations
            Each observation is a sequence of paths. None, NaN or ``pd.NA`` marks an entry of
            unknown label.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. The weights are not rescaled, so larger ones
            give a narrower posterior. An observation of weight 0 is left out.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_schedule()
        ordered = check_flag(self.ordered, "ordered")
        algorithm = check_option(self.algorithm, "algorithm", ("auto", "map"))
        observations = check_observations(X, allow_missing=True)
        weights = check_sample_weight(sample_weight, X, len(observations))
        counted = [x if weight else [] for x, weight in zip(observations, weights, strict=True)]
        vocabulary = Vocabulary.for_data(counted, self.vertices, X)
        if not any(label is not None for x in counted for path in x for label in path):
            raise ValueError("Every entry of X is missing, so there is nothing to learn from.")
        coded = list(map(vocabulary.code, counted))
        if not ordered:
            coded = [tuple(sorted(x)) for x in coded]
        copies = Copies(coded, weights, len(vocabulary), ordered)
        sampler = ConsensusSampler(copies, Prior.for_data(len(vocabulary), copies.mean_length))

        if algorithm == "map":
            mode, support, noise, snapshots = self._search(sampler)
        else:
            chains = self._run_chains(sampler, (vocabulary, coded, weights))
            mode, support, noise, snapshots = self._pool(
                chains, vocabulary, ordered, max(map(len, observations))
            )
        self._set_vocabulary(vocabulary)
        self._law = sampler.law(snapshots)
        self._data = copies.observations
        self.mode_ = vocabulary.decode(mode)
        self.mode_support_ = np.split(
            support, np.cumsum([len(path) for path in mode[:-1]], dtype=int)
        )
        n_replicas = np.bincount(copies.owners, minlength=len(coded))
        self.noise_ = np.bincount(copies.owners, noise, len(coded)) / np.where(
            n_replicas, n_replicas, np.nan
        )
        self.n_observations_ = int(np.count_nonzero(weights))
        warn_of(self.diagnostics_.problems)
        return self

    def _search(self, sampler: ConsensusSampler) -> tuple[Coded, FloatArray, Any, list[Any]]:
        seed = 0 if self.random_state is None else self.random_state
        chain = sampler.search(0, make_generator(seed), None)
        for name in POSTERIOR_ONLY:
            self.__dict__.pop(name, None)
        support = np.array(chain.support())
        snapshot = snapshot_of(chain)
        paths = snapshot["mode"]
        if not sampler.copies.ordered:
            parts = np.split(support, np.cumsum([len(path) for path in paths[:-1]], dtype=int))
            support = np.concatenate(
                [parts[j] for j in sorted(range(len(paths)), key=paths.__getitem__)]
            )
        self.rates_ = Bunch(**dict(zip(RATES, chain.mean_rates(), strict=True)))
        self.diagnostics_ = Bunch(r_hat={}, ess={}, problems=[], converged=True)
        return sampler.canonical(paths), support, chain.noise(), [snapshot]

    def _pool(
        self, chains: list[Chain], vocabulary: Vocabulary, ordered: bool, most_paths: int
    ) -> tuple[Coded, FloatArray, Any, list[Any]]:
        geometry = Geometry(ordered, PathDistance.LCS)
        modes, indices = stack_modes(chains)
        mode = _posterior.likeliest_mode(modes, indices, geometry)
        support = support_by_chain(mode, modes, indices, geometry)
        rates, decoded = stack(chains, "rates"), list(map(vocabulary.decode, modes))
        self.mode_draws_ = [[list(decoded[k]) for k in row] for row in indices]
        self.mode_probability_ = float(
            np.mean(indices == modes.index(mode)) if mode in modes else 0
        )
        self.rate_draws_ = Bunch(**{name: rates[..., k].copy() for k, name in enumerate(RATES)})
        self.rates_ = Bunch(**{name: float(x.mean()) for name, x in self.rate_draws_.items()})
        distances = _posterior.distances_from(mode, modes, indices, geometry)
        judged = dict(self.rate_draws_)
        # A copy is never empty, so if it has no other path, the data cannot show this rate at all.
        if len(mode) == most_paths == 1:
            del judged["path_lost"]
        self.diagnostics_ = _posterior.diagnose(judged, distances, support)
        self.diagnostics_.update(
            n_distinct_modes=len(modes), acceptance_rates=acceptance_rates(chains)
        )
        snapshots = [x for block in of_each_block(chains, "snapshots") for x in block]
        noise = np.sum(of_each_block(chains, "noise_sums"), axis=0) / indices.size
        step = -(-len(snapshots) // _MAX_SNAPSHOTS)
        return mode, support.mean(axis=0), noise, snapshots[step - 1 :: step]

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return self._law.proba(list(map(self._vocabulary.code, observations)), hide=False)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return self._law.proba(list(map(self._vocabulary.code, observations)), hide=True)

    def score_samples(self, X: Observations) -> FloatArray:
        """Compute the log posterior predictive probability of each observation.

        A label that was not seen in ``fit`` is scored like a vertex that no copy ever added, so
        that held-out scores stay finite.

        Parameters
        ----------
        X : sequence of observations
            Complete observations.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities, which sum to 1 over all observations on ``vertices_``.
        """
        observations = self._check_paths(X)
        return self._law.log_probabilities(list(map(self._vocabulary.code, observations)))

    def _summed_log_likelihood(
        self, observations: list[Observation], over_orders: bool
    ) -> FloatArray:
        coded = list(map(self._vocabulary.code, observations))
        return self._law.log_probabilities(coded, over_orders)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw observations from the posterior predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of samples to draw.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        list of observations
            Exact draws from the distribution that ``score_samples`` computes.
        """
        check_is_fitted(self)
        draws = self._law.draw(check_integer(n_samples, "n_samples"), make_generator(random_state))
        return list(map(self._vocabulary.decode, draws))

    def summary(self) -> str:
        """Describe the mode, the noise, the convergence of the chains, and whether the model fits.

        It runs :func:`~sknetpop.diagnostics.predictive_check` with a fixed seed.

        Returns
        -------
        str
            A report to print.
        """
        check_is_fitted(self)
        return summarise(self)

    def _centre(self) -> Centre:
        return Centre("mode", self.mode_, Geometry(self._law.ordered, PathDistance.LCS).names)

    def _distances_to_centre(self, observations: list[Observation]) -> FloatArray:
        mode, data = map(self._vocabulary.encode, ([self.mode_], observations))
        return distance_matrix(mode, data, Geometry(self._law.ordered, PathDistance.LCS))[0]

    def _supported_modes(self) -> list[SupportedMode]:
        return [SupportedMode(self.mode_, np.concatenate(self.mode_support_))]

    def _training_observations(self) -> list[Observation]:
        labels = [*self._vocabulary.labels, None]  # The code of a gap is -1.
        return self.predict([[[labels[code] for code in path] for path in x] for x in self._data])

    def _posterior_draws(self) -> dict[str, Any]:
        if not hasattr(self, "rate_draws_"):
            raise ValueError("algorithm='map' makes no posterior draws. Use algorithm='auto'.")
        modes, indices = stack_modes(self._run.chains)
        mode, geometry = (
            self._vocabulary.code(self.mode_),
            Geometry(self._law.ordered, PathDistance.LCS),
        )
        return {
            **self.rate_draws_,
            "noise_spread": np.exp(stack(self._run.chains, "logs")[..., len(RATES)]),
            "mode_distance": _posterior.distances_from(mode, modes, indices, geometry),
            "mode_paths": np.array([len(x) for x in modes])[indices],
            "mode_entries": np.array([sum(map(len, x)) for x in modes])[indices],
        }

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        coded = self._data if X is None else list(map(self._vocabulary.code, self._check_paths(X)))
        if X is None and any(GAP in path for x in coded for path in x):
            return None
        snapshots = [x for block in of_each_block(self._run.chains, "snapshots") for x in block]
        scores = [replace(self._law, snapshots=[x]).log_probabilities(coded) for x in snapshots]
        return np.reshape(scores, (len(self._run.chains), -1, len(coded)))

    def _scored_draws(self) -> IntArray:
        return np.arange(0, self._run.chains[0].n_draws, THINNING)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.sample_space = "sequences" if self.ordered else "multisets"
        tags.model_tags.finds = "centre"
        tags.model_tags.noise = "edits"
        tags.model_tags.has_draws = self.algorithm != "map"
        return tags
