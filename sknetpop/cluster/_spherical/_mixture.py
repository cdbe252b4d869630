"""SphericalMixture."""

from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import OrderSamples, PathClusterer, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Encoded
from sknetpop._core.missing import count_gaps
from sknetpop._core.notices import warn
from sknetpop._core.parameters import check_integer, check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.weights import apply_weights, fit_doc
from sknetpop.cluster import _labels
from sknetpop.cluster._spherical._predictive import Atom, mix
from sknetpop.cluster._spherical._sampler import MixtureSampler
from sknetpop.distances._api import Geometry, PathDistance, sample_frechet_mean
from sknetpop.distributions._api import (
    Guide,
    ObservationSampler,
    SphericalFamily,
    likely_orders,
    stored_gammas,
)
from sknetpop.mcmc._api import (
    RUN_DOC,
    Chain,
    ChainEstimator,
    commonest,
    judge,
    stack,
    stack_modes,
    stored_diagnostics,
    stored_run,
    support_by_chain,
    warn_of,
)
from sknetpop.spherical._api import (
    GAPS_DOC,
    breaks_declared_bounds,
    gamma_caveats,
    gamma_shift_problems,
    read_problem,
    space_for,
)

_MODES_PER_COMPONENT = 5
_OBSERVATIONS_AT_ONCE = 100

_DRAWS = "chains", "draws", "components"
_STATE = {
    "family": private(record(SphericalFamily)),
    **VOCABULARY_STATE,
    "run": private(stored_run(MixtureSampler)),
    "modes_": checks.items(checks.observation, "components"),
    "gammas_": stored_gammas("components"),
    "weights_": checks.probabilities("components"),
    "gamma_draws_": stored_gammas(*_DRAWS),
    "membership_": checks.probabilities("rows of X", "components"),
    "labels_": checks.integers("rows of X", below="components"),
    "modes": private(checks.items(checks.MODE, "modes")),
    "indices": private(checks.integers(*_DRAWS, below="modes")),
    "log_partitions": private(checks.floats(*_DRAWS)),
    "weight_draws": private(checks.floats(*_DRAWS, low=1e-300, high=checks.ONE)),
    "log_likelihoods": private(checks.floats("chains", "draws")),
    "atoms": private(checks.items(record(Atom))),
    "diagnostics_": stored_diagnostics(
        label_agreement=checks.FIGURE, log_partition_error=checks.FIGURE
    ),
}


@stored("spherical_mixture", _STATE)
class SphericalMixture(PathClusterer, ChainEstimator):
    __doc__ = f"""A mixture of SIS or SIM models, each with its own mode and gamma.

    ``predict`` fills missing entries, and ``predict_cluster`` gives the groups. The prior leaves no
    component without a training observation.

    Parameters
    ----------
    n_components : int, default=2
        The number of groups. Choose it by ``bic``, or by the held-out log-likelihood.
    model : {{"sim", "sis"}}, default="sim"
        The model of each group. "sis" uses the order of an observation's paths, and "sim" ignores
        it.
    path_metric : {{"lcs", "lsp"}}, default="lcs"
        The distance between paths.
    vertices, min_path_length, max_path_length, max_paths : optional
        The possible labels, and the bounds on path length and on the number of paths. They have the
        same defaults as in :class:`~sknetpop.SIMEstimator`.
    prior_mode, prior_precision, gamma_prior, partition_effort : optional
        The priors for each component's mode and gamma, which all components share, and the work
        spent on normalising constants. See :class:`~sknetpop.SIMEstimator`.
    weight_concentration : float, default=1.0
        The concentration of the Dirichlet prior for the weights.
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
    modes_ : list of observations
        The Fréchet mean of each component's draws of its mode. The largest group comes first.
    gammas_, weights_ : ndarray of shape (n_components,)
        The posterior means of each component's gamma and of its share of the observations.
    gamma_draws_ : ndarray of shape (n_chains, n_draws, n_components)
        The draws of gamma.
    labels_ : ndarray of shape (n_observations,)
        The likeliest component of each training observation.
    membership_ : ndarray of shape (n_observations, n_components)
        The posterior probability that each training observation is in each component.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.
    diagnostics_ : Bunch
        ``r_hat`` and ``ess`` by quantity, ``label_agreement``, ``log_partition_error``,
        ``converged`` and ``problems``.

    Examples
    --------
    >>> from sknetpop.cluster import SphericalMixture
    >>> from sknetpop.distributions import SIM
    >>> X = SIM([(0, 1, 2)], 3.5, 5).sample(30, 0) + SIM([(4, 3), (4, 4)], 3.5, 5).sample(20, 0)
    >>> SphericalMixture(2, n_chains=2, n_draws=200, random_state=0).fit(X).modes_
    [[(0, 1, 2)], [(4, 3), (4, 4)]]
    """
    membership_: FloatArray
    gamma_draws_: FloatArray
    modes_: list[Observation]
    diagnostics_: Any

    def __init__(
        self,
        n_components: int = 2,
        *,
        model: str = "sim",
        path_metric: str = "lcs",
        vertices: Any = None,
        min_path_length: int = 1,
        max_path_length: int | None = None,
        max_paths: int | None = None,
        prior_mode: Any = None,
        prior_precision: float = 0.1,
        gamma_prior: Any = None,
        partition_effort: float = 1.0,
        weight_concentration: float = 1.0,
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
        self.model = model
        self.path_metric = path_metric
        self.vertices = vertices
        self.min_path_length = min_path_length
        self.max_path_length = max_path_length
        self.max_paths = max_paths
        self.prior_mode = prior_mode
        self.prior_precision = prior_precision
        self.gamma_prior = gamma_prior
        self.partition_effort = partition_effort
        self.weight_concentration = weight_concentration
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
    ) -> "SphericalMixture":
        self._check_schedule()
        ordered = check_option(self.model, "model", ("sim", "sis")) == "sis"
        PathDistance.from_name(self.path_metric)
        effort = check_real(self.partition_effort, "partition_effort", low=0, strict=True)
        concentration = check_real(self.weight_concentration, "weight_concentration", low=1e-9)
        repeated, _, rows = apply_weights(X, sample_weight, "SphericalMixture")
        _, problem = read_problem(self, repeated, ordered)
        size = _labels.check_n_components(self.n_components, len(rows), "observations")
        sampler = MixtureSampler(problem, size, concentration, effort)
        chains = self._run_chains(sampler, (problem.family.vocabulary, problem.as_recorded()))
        self._family = problem.family
        self._set_vocabulary(problem.family.vocabulary)
        self._set_results(chains, size)
        if sample_weight is not None:
            self.membership_ = _labels.merge_repeats(
                self.membership_, rows, self.predict_cluster_proba(X)
            )
            self.labels_ = self.membership_.argmax(axis=1)
        warn_of(self.diagnostics_.problems)
        components = list(zip(self.modes_, np.moveaxis(self.gamma_draws_, 2, 0), strict=True))
        data = problem.as_filled(chains[0].state.gaps)
        for caveat in gamma_caveats(self, self._family, data, problem.weights, components):
            warn(caveat)
        return self

    fit.__doc__ = fit_doc(
        "Draw the components and the groups. Any weights must be whole numbers.", gaps=GAPS_DOC
    )

    def _space_for(self, observations: list[Observation]) -> dict[str, Any]:
        return space_for(self, observations)

    def likeliest_modes(self, n: int = 5) -> list[list[tuple[Observation, float]]]:
        """List for each component the ``n`` modes drawn most often, with their probabilities."""
        check_is_fitted(self)
        modes = list(map(self._family.decode, self._modes))
        return [commonest(map(modes.__getitem__, x.ravel()), n) for x in self._indices.T]

    def _set_results(self, chains: list[Chain], size: int) -> None:
        names = "labels", "log_likelihood", "gammas", "log_partitions", "errors", "weights"
        draws = {name: stack(chains, name) for name in names}
        self._modes, draws["modes"] = stack_modes(chains)
        labels, self._log_likelihoods = draws["labels"], draws["log_likelihood"]
        pivot = labels.reshape(-1, labels.shape[2])[self._log_likelihoods.argmax()]
        orders = _labels.match_labels(labels, _labels.by_size(pivot, size), size)
        shares = _labels.membership(_labels.renumber(labels, orders), size)
        self.membership_ = shares.mean(axis=0)
        self.labels_ = self.membership_.argmax(axis=1)
        self._indices, self.gamma_draws_, self._log_partitions, self._weight_draws = (
            _labels.reorder(draws[name], orders)
            for name in ("modes", "gammas", "log_partitions", "weights")
        )
        self.gammas_ = self.gamma_draws_.mean(axis=(0, 1))
        self.weights_ = self._weight_draws.mean(axis=(0, 1))

        self.modes_, self._atoms = [], []
        # The log-likelihood is not judged, since it carries n times the noise of log Z.
        quantities = {}
        for k in range(size):
            used, inverse, counts = np.unique(
                self._indices[..., k], return_inverse=True, return_counts=True
            )
            modes = [self._modes[index] for index in used]
            centre = sample_frechet_mean(
                Encoded.from_coded(modes), self._family.distance, weights=counts.astype(float)
            )
            self.modes_.append(self._family.decode(modes[centre]))
            likeliest = np.argsort(-counts, kind="stable")[:_MODES_PER_COMPONENT]
            for j in likeliest:
                share = self.weights_[k] * counts[j] / counts[likeliest].sum()
                self._atoms.append(self._make_atom(k, used[j], share))
            distances = self._family.distances(self.modes_[-1:], modes)[0]
            quantities[f"gamma {k}"] = self.gamma_draws_[..., k]
            quantities[f"weight {k}"] = self._weight_draws[..., k]
            quantities[f"mode {k}"] = distances[inverse].reshape(labels.shape[:2])

        self.diagnostics_ = found = judge(quantities)
        found.log_partition_error = float(np.sqrt(np.mean(draws["errors"] ** 2)))
        found.problems += gamma_shift_problems(found.log_partition_error, labels.shape[2] // size)
        found.converged = not found.problems
        _labels.add_agreement(found, shares)

    def _make_atom(self, k: int, index: int, share: float) -> Atom:
        """Stand for a component's draws at one mode by the draw with their median gamma."""
        chosen = self._indices[..., k] == index
        gammas, log_z = self.gamma_draws_[chosen, k], self._log_partitions[chosen, k]
        middle = np.argsort(gammas, kind="stable")[len(gammas) // 2]
        scale = float(np.log(share) - log_z[middle])
        return Atom(self._family, self._modes[index], float(gammas[middle]), scale)

    def _supported_modes(self) -> list[SupportedMode]:
        geometry, found = Geometry(self._family.ordered, PathDistance.LCS), []
        for k, mode in enumerate(self.modes_):
            coded = self._vocabulary.code(mode)
            support = support_by_chain(coded, self._modes, self._indices[..., k], geometry)
            found.append(SupportedMode(mode, support.mean(axis=0)))
        return found

    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        return self.membership_

    def _posterior_draws(self) -> dict[str, Any]:
        return {
            "gamma": self.gamma_draws_,
            "weight": self._weight_draws,
            "log_likelihood": self._log_likelihoods,
        }

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return mix([atom.gaps(observations) for atom in self._atoms])

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return mix([atom.hidden(observations) for atom in self._atoms])

    def _likely_orders(self, observations: list[Observation]) -> list[OrderSamples]:
        guides = [Guide(atom.mode, atom.gamma, atom.log_scale) for atom in self._atoms]
        return [likely_orders(self._family, guides, x) for x in observations]

    def _log_joint(self, observations: list[Observation]) -> FloatArray:
        """Return the log predictive probability of each observation together with each group."""
        log_joint = np.empty((len(observations), len(self.modes_)))
        if complete := [k for k, x in enumerate(observations) if not count_gaps(x)]:
            by_draw = self._by_draw([observations[k] for k in complete])
            totals = np.concatenate([logsumexp(terms, axis=(1, 2)) for terms in by_draw])
            log_joint[complete] = totals - np.log(self._log_likelihoods.size)
        if gapped := [k for k, x in enumerate(observations) if count_gaps(x)]:
            log_joint[gapped] = self._log_joint_of_known([observations[k] for k in gapped])
        return log_joint

    def _log_joint_of_known(self, observations: list[Observation]) -> FloatArray:
        """Sum over the fillings of the gaps under each atom, and over each component's atoms."""
        terms = np.array([atom.known(observations) for atom in self._atoms])
        n_atoms = [min(len(np.unique(x)), _MODES_PER_COMPONENT) for x in self._indices.T]
        return np.transpose(
            [logsumexp(x, axis=0) for x in np.split(terms, np.cumsum(n_atoms)[:-1])]
        )

    def _by_draw(self, observations: list[Observation]) -> Iterator[FloatArray]:
        scales = np.log(self._weight_draws) - self._log_partitions
        for start in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
            batch = observations[start : start + _OBSERVATIONS_AT_ONCE]
            distances = self._family.distances(batch, self._modes)[:, self._indices]
            yield scales - self.gamma_draws_ * distances

    def _pointwise_log_likelihood(self, X: Any) -> FloatArray | None:
        if X is None:
            return None
        parts = [logsumexp(terms, axis=3) for terms in self._by_draw(self._check_paths(X))]
        return np.moveaxis(np.concatenate(parts), 0, 2)

    def predict_cluster_proba(self, X: Observations) -> FloatArray:
        """Return the probability of each group, in a row for each observation of ``X``."""
        observations = self._check_paths(X, allow_missing=True)
        return softmax(self._log_joint(observations), axis=1)

    def predict_cluster(self, X: Observations) -> IntArray:
        """Return the likeliest group of each observation of ``X``, which may have gaps."""
        return self.predict_cluster_proba(X).argmax(axis=1)

    def score_samples(self, X: Observations) -> FloatArray:
        """Return the log posterior predictive probability of each observation of ``X``."""
        return self._log_likelihood(self._check_paths(X))

    def _log_likelihood(self, observations: list[Observation]) -> FloatArray:
        scores = logsumexp(self._log_joint(observations), axis=1)
        return np.where(breaks_declared_bounds(self, observations), -np.inf, scores)

    def bic(self, X: Observations) -> float:
        """Compute the Bayesian information criterion on the training data. Lower is better.

        Parameters
        ----------
        X : sequence of observations
            The training data.

        Returns
        -------
        float
            Each weight, gamma and entry of a mode counts as one parameter. The likelihood is that
            of ``score_samples``, summed over the fillings of any gaps.
        """
        scores = self._log_likelihood(self._check_paths(X, allow_missing=True))
        n_entries = sum(len(path) for mode in self.modes_ for path in mode)
        return float(
            (2 * len(self.modes_) - 1 + n_entries) * np.log(len(scores)) - 2 * scores.sum()
        )

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> list[Observation]:
        """Draw ``n_samples`` posterior predictive observations, with the seed ``random_state``."""
        check_is_fitted(self)
        generator, weights = make_generator(random_state), self._weight_draws.ravel()
        n_samples = check_integer(n_samples, "n_samples")
        chosen = generator.choice(len(weights), n_samples, p=weights / weights.sum())
        draws = ObservationSampler(self._family, generator).draw_each(
            self._modes, self._indices.ravel()[chosen], self.gamma_draws_.ravel()[chosen]
        )
        return [self._family.decode(draw) for draw in draws]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.sample_space = "sequences" if self.model == "sis" else "multisets"
        tags.model_tags.weights = "whole"
        return tags
