"""SISEstimator and SIMEstimator."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import Centre, OrderSamples, PathEstimator, SupportedMode
from sknetpop._core.encoding import Encoded
from sknetpop._core.notices import warn
from sknetpop._core.parameters import check_integer, check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.storage import stored
from sknetpop._core.typing import (
    FloatArray,
    IntArray,
    Observation,
    ObservationLike,
    Observations,
    Seed,
)
from sknetpop._core.weights import MAX_REPEATS, apply_weights, fit_doc
from sknetpop.distances._api import Geometry, Metric, PathDistance, PathMetric, sample_frechet_mean
from sknetpop.distributions._api import (
    Guide,
    ObservationSampler,
    SphericalFamily,
    SphericalPredictive,
    likely_orders,
    log_partitions,
)
from sknetpop.mcmc._api import (
    RUN_DOC,
    Chain,
    ChainEstimator,
    ModeDrawsMixin,
    support_by_chain,
    warn_of,
)
from sknetpop.spherical._caveats import gamma_caveats
from sknetpop.spherical._collapsed import CollapsedSampler
from sknetpop.spherical._convergence import diagnose
from sknetpop.spherical._docs import ESTIMATOR_DOC, GAPS_DOC
from sknetpop.spherical._exchange import ExchangeSampler, ExchangeSettings
from sknetpop.spherical._problem import Problem
from sknetpop.spherical._report import limited_draws, summarise
from sknetpop.spherical._settings import breaks_declared_bounds, read_problem, space_for
from sknetpop.spherical._state import STATE, check_whole
from sknetpop.spherical._trace import Trace

_OBSERVATIONS_AT_ONCE = 500
# The sum over the orders of an observation is guided by the best of this many likeliest modes.
_MAX_GUIDING_MODES = 20


class _SphericalEstimator(ModeDrawsMixin, PathEstimator, ChainEstimator):
    _ordered: ClassVar[bool]

    def __init__(
        self,
        path_metric: PathMetric = "lcs",
        vertices: Any = None,
        min_path_length: int = 1,
        max_path_length: int | None = None,
        max_paths: int | None = None,
        prior_mode: ObservationLike | None = None,
        prior_precision: float = 0.1,
        gamma_prior: Any = None,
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
        metric: Metric | None = None,
        partition_effort: float = 1.0,
        exchange_params: Mapping[str, Any] | None = None,
    ) -> None:
        self.path_metric = path_metric
        self.vertices = vertices
        self.min_path_length = min_path_length
        self.max_path_length = max_path_length
        self.max_paths = max_paths
        self.prior_mode = prior_mode
        self.prior_precision = prior_precision
        self.gamma_prior = gamma_prior
        self.algorithm = algorithm
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.warm_start = warm_start
        self.checkpoint = checkpoint
        self.metric = metric
        self.partition_effort = partition_effort
        self.exchange_params = exchange_params

    def fit(
        self, X: Observations, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "_SphericalEstimator":
        self._check_schedule()
        effort = check_real(self.partition_effort, "partition_effort", low=0, strict=True)

        is_exchange = self.algorithm == "exchange" or callable(self.metric or self.path_metric)
        X, weights, _ = apply_weights(
            X, sample_weight, "The exchange algorithm" if is_exchange else None
        )
        problem, _ = read_problem(self, X, self._ordered, self.metric, weights)
        family = problem.family
        settings = self._exchange_settings(family)
        data = family.vocabulary, problem.as_recorded(), problem.weights
        if settings:
            chains = self._run_chains(ExchangeSampler(problem, settings), data)
        else:
            sampler = CollapsedSampler(problem, effort)
            chains = self._run_chains(sampler, data, sampler.pool)
        self._set_results(problem, chains, settings is not None)
        warn_of(self.diagnostics_.problems)
        for caveat in self._caveats():
            warn(caveat)
        return self

    fit.__doc__ = fit_doc("Draw the mode and gamma from their posterior.", gaps=GAPS_DOC)

    def _caveats(self) -> list[str]:
        component = self.mode_, self.gamma_draws_
        return gamma_caveats(self, self._family, self._data, self._counts, [component])

    def _space_for(self, observations: list[Observation]) -> dict[str, Any]:
        return space_for(self, observations)

    def _exchange_settings(self, family: SphericalFamily) -> ExchangeSettings | None:
        algorithm = check_option(self.algorithm, "algorithm", ("auto", "exchange"))
        settings = ExchangeSettings.from_params(self.exchange_params, family)
        return settings if algorithm == "exchange" or family.is_custom else None

    def _set_results(self, problem: Problem, chains: list[Chain], is_exchange: bool) -> None:
        family, trace = problem.family, Trace.from_chains(chains)
        shares = trace.mode_counts.sum(axis=0) / trace.gammas.size
        centre = sample_frechet_mean(
            Encoded.from_coded(trace.modes), family.distance, weights=shares, n_jobs=self.n_jobs
        )
        modes = [family.decode(mode) for mode in trace.modes]
        self._family, self._trace = family, trace
        # One posterior draw stands in for any gaps, in the summary and the predictive check.
        self._data, self._counts = problem.as_filled(chains[0].state.gaps), problem.weights
        self._n_gaps = problem.n_gaps
        self._set_vocabulary(family.vocabulary)
        self.mode_ = modes[centre]
        self.mode_probability_ = float(shares[centre])
        self.mode_draws_ = [[list(modes[k]) for k in row] for row in trace.mode_indices]
        self.gamma_draws_ = trace.gammas.copy()
        self.gamma_ = float(trace.gammas.mean() if np.ptp(trace.gammas) else trace.gammas[0, 0])
        self.max_path_length_ = family.bounds.max_path_length
        self.max_paths_ = family.bounds.max_paths
        self.prior_mode_ = family.decode(problem.prior_mode)
        self.n_observations_ = problem.n_observations
        n_borrowed = None if is_exchange else sum(chain.state.is_borrowed for chain in chains)
        self.diagnostics_ = diagnose(trace, family.distance, problem.n_observations, n_borrowed)

    def _predictive(self) -> SphericalPredictive:
        trace = self._trace
        return SphericalPredictive(self._family, trace.modes, trace.by_mode(trace.gammas))

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return self._predictive().gap_proba(observations)

    def _gap_codes(self, observations: list[Observation]) -> IntArray:
        return self._predictive().gap_codes(observations)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return self._predictive().hidden_proba(observations)

    def score_samples(self, X: Observations) -> FloatArray:
        """Compute the log posterior predictive probability of each observation.

        An observation that breaks a bound set by the user has probability 0. One with a new label,
        or beyond a bound that was only inferred from the training data, is scored by its distance
        like any other, so that held-out scores stay finite.

        Parameters
        ----------
        X : sequence of observations
            Complete observations.

        Returns
        -------
        ndarray of shape (len(X),)
            The log probabilities, which are normalised over the sample space.
        """
        observations = self._check_paths(X)
        self._family.require_built_in("score_samples")
        scores = np.concatenate([logsumexp(x, axis=(1, 2)) for x in self._by_draw(observations)])
        return scores - np.log(self._trace.gammas.size)

    def _by_draw(self, observations: list[Observation]) -> Iterator[FloatArray]:
        """Yield log probabilities, for some observations at a time, by chain and by draw."""
        family, trace = self._family, self._trace
        log_z = self._log_partitions()
        for start in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
            batch = observations[start : start + _OBSERVATIONS_AT_ONCE]
            distances = family.distances(batch, trace.modes)[:, trace.mode_indices]
            scores = -trace.gammas * distances - log_z
            scores[breaks_declared_bounds(self, batch)] = -np.inf
            yield scores

    def _log_partitions(self) -> FloatArray:
        """Return log Z for each draw. The exchange algorithm leaves it to be computed here."""
        trace = self._trace
        if not np.isnan(trace.log_partitions).any():
            return trace.log_partitions
        return log_partitions(self._family, trace.modes, trace.mode_indices, trace.gammas)

    def _likely_orders(self, observations: list[Observation]) -> list[OrderSamples]:
        trace, log_z = self._trace, self._log_partitions().ravel()
        counts = trace.mode_counts.sum(axis=0)
        guides = []
        for k in np.argsort(-counts, kind="stable")[:_MAX_GUIDING_MODES]:
            draw = np.argmax(trace.mode_indices.ravel() == k)
            log_scale = np.log(counts[k]) - log_z[draw]
            guides.append(Guide(trace.modes[k], trace.gammas.flat[draw], log_scale))
        return [likely_orders(self._family, guides, x) for x in observations]

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if self._family.is_custom or (X is None and self._n_gaps):
            return None
        observations = self._training_observations() if X is None else self._check_paths(X)
        return np.moveaxis(np.concatenate(list(self._by_draw(observations))), 0, 2)

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw observations from the posterior predictive distribution.

        Parameters
        ----------
        n_samples : int, default=1
            The number of observations to draw. Each uses its own posterior draw of the mode and
            gamma.
        random_state : int, RandomState or Generator, optional
            The random seed. Pass an int to get the same result each time.

        Returns
        -------
        list of observations
            The draws. They are exact unless that is too slow, in which case they come from MCMC,
            with a warning.
        """
        check_is_fitted(self)
        family, trace = self._family, self._trace
        generator = make_generator(random_state)
        chosen = generator.integers(trace.gammas.size, size=check_integer(n_samples, "n_samples"))
        draws = ObservationSampler(family, generator).draw_each(
            trace.modes, trace.mode_indices.ravel()[chosen], trace.gammas.ravel()[chosen]
        )
        return [family.decode(draw) for draw in draws]

    def _limited_draws(self) -> list[Observation] | None:
        return None if self._family.is_custom else limited_draws(self)

    def _centre(self) -> Centre:
        return Centre("mode", self.mode_, self._family.metrics)

    def _distances_to_centre(self, observations: list[Observation]) -> FloatArray:
        return self._family.distances(observations, [self._vocabulary.code(self.mode_)])[:, 0]

    def _supported_modes(self) -> list[SupportedMode]:
        mode, trace = self._vocabulary.code(self.mode_), self._trace
        geometry = Geometry(self._ordered, PathDistance.LCS)
        support = support_by_chain(mode, trace.modes, trace.mode_indices, geometry)
        return [SupportedMode(self.mode_, support.mean(axis=0))]

    def _training_observations(self) -> list[Observation]:
        counts = self._counts
        if (counts % 1).any() or counts.sum() > max(MAX_REPEATS, 100 * len(counts)):
            # A systematic sample, of the weights' effective size, stands for the data.
            size = np.ceil(counts.sum() ** 2 / (counts @ counts))
            counts = np.diff(np.floor(0.5 + size * counts.cumsum() / counts.sum()), prepend=0)
        data = self._data.take(np.repeat(np.arange(len(self._data)), counts.astype(int)))
        return list(map(self._family.decode, data.to_coded()))

    def _posterior_draws(self) -> dict[str, Any]:
        modes, indices = Encoded.from_coded(self._trace.modes), self._trace.mode_indices
        distances = self._family.distances([self.mode_], self._trace.modes)[0]
        return {
            "gamma": self.gamma_draws_,
            "mode_distance": distances[indices],
            "mode_paths": modes.path_counts[indices],
            "mode_entries": modes.sizes[indices],
        }

    def summary(self) -> str:
        """Describe the posterior, the convergence of the chains, and whether the model fits.

        It runs :func:`~sknetpop.diagnostics.predictive_check` and searches for the Fréchet median
        of the data, with fixed seeds and about a second's work for each. Both are left out for a
        callable distance.

        Returns
        -------
        str
            A report to print.
        """
        check_is_fitted(self)
        return summarise(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.sample_space = "sequences" if self._ordered else "multisets"
        tags.model_tags.has_likelihood = self.metric is None and not callable(self.path_metric)
        tags.model_tags.finds = "centre"
        tags.model_tags.noise = "spherical"
        return tags


@stored("sis", STATE, check_whole)
class SISEstimator(_SphericalEstimator):
    __doc__ = ESTIMATOR_DOC.format(run=RUN_DOC, name="SIS", kind="sequence", metric="edit")
    _ordered = True


@stored("sim", STATE, check_whole)
class SIMEstimator(_SphericalEstimator):
    __doc__ = ESTIMATOR_DOC.format(run=RUN_DOC, name="SIM", kind="multiset", metric="matching")
    _ordered = False


def simulate_distances(
    model: _SphericalEstimator, gammas: list[float], n_samples: int, generator: np.random.Generator
) -> list[FloatArray]:
    """Draw around the fitted mode at each gamma, and return the distances of the draws to it."""
    family, mode = model._family, model._vocabulary.code(model.mode_)
    sampler = ObservationSampler(family, generator)
    samples = (sampler.draw(mode, np.full(n_samples, gamma)) for gamma in gammas)
    return [model._distances_to_centre(list(map(family.decode, draws))) for draws in samples]
