"""A finite mixture of SIS or SIM models.

Component k gives an observation x the probability ``exp(-gamma_k * d(x, mode_k)) / Z_k``, as in
Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance Metrics".
"""

from collections.abc import Iterator
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import logsumexp
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import OrderSamples, PathClusterer, PathPanel, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Encoded
from sknetpop._core.missing import count_gaps
from sknetpop._core.notices import counted
from sknetpop._core.parameters import check_option, check_real
from sknetpop._core.report import format_observation
from sknetpop._core.storage import checks, private, record, stored
from sknetpop._core.typing import Coded, FloatArray, Observation, Observations, Seed
from sknetpop.cluster import _labels
from sknetpop.cluster._base import ChainMixture, check_n_components, format_estimate
from sknetpop.cluster._spherical._predictive import MixtureAtom, mix_predictions
from sknetpop.cluster._spherical._sampler import SphericalMixtureSampler
from sknetpop.distances._api import Geometry, PathDistance, sample_frechet_mean
from sknetpop.distributions._api import (
    ObservationSampler,
    OrderGuide,
    SphericalFamily,
    likely_orders,
    stored_gammas,
)
from sknetpop.mcmc._api import (
    Chain,
    commonest,
    diagnose_draws,
    stack,
    stack_modes,
    stored_diagnostics,
    stored_run,
    support_by_chain,
)
from sknetpop.spherical._api import (
    breaks_declared_bounds,
    gamma_caveats,
    gamma_shift_problems,
    read_problem,
    space_for,
)

# Gaps are filled under this many of each component's likeliest modes.
_MODES_PER_COMPONENT = 5
# Scoring holds a number for each observation, draw and component, so it works in batches.
_OBSERVATIONS_AT_ONCE = 100

_DRAWS = "chains", "draws", "components"
_STORED_FIELDS = {
    "family": private(record(SphericalFamily)),
    **VOCABULARY_STATE,
    "run": private(stored_run(SphericalMixtureSampler)),
    "modes_": checks.items(checks.observation, "components"),
    "gammas_": stored_gammas("components"),
    "weights_": checks.probabilities("components"),
    "gamma_draws_": stored_gammas(*_DRAWS),
    "membership_": checks.probabilities("rows of X", "components"),
    "labels_": checks.integers("rows of X", below="components"),
    "modes": private(checks.items(checks.MODE, "modes")),
    "indices": private(checks.integers(*_DRAWS, below="modes"), "_mode_indices"),
    "log_partitions": private(checks.floats(*_DRAWS)),
    "weight_draws": private(checks.floats(*_DRAWS, low=1e-300, high=checks.ONE)),
    "log_likelihoods": private(checks.floats("chains", "draws")),
    "atoms": private(checks.items(record(MixtureAtom))),
    "diagnostics_": stored_diagnostics(
        label_agreement=checks.FIGURE, log_partition_error=checks.FIGURE
    ),
}


@stored("spherical_mixture", _STORED_FIELDS)
class SphericalMixture(PathClusterer, ChainMixture):
    """A mixture of SIS or SIM models, each with its own mode and gamma.

    ``predict`` fills missing entries, and ``predict_cluster`` gives the groups. The prior leaves no
    component without a training observation.

    Parameters
    ----------
    n_components : int, default=2
        The number of groups. Choose it by ``bic``, or by the held-out log-likelihood.
    model : {"sim", "sis"}, default="sim"
        The model of each group. "sis" uses the order of an observation's paths, and "sim" ignores
        it.
    path_metric : {"lcs", "lsp"}, default="lcs"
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

    See Also
    --------
    sknetpop.SIMEstimator, sknetpop.SISEstimator : The model of one group.
    PathTopicModel : Lets each observation mix several routines, which suits people's days better.
    NetworkMixture : Clusters graphs.
    sknetpop.plotting.plot_components : Draws the modes.

    Notes
    -----
    Each observation is a sequence of paths. None, NaN or ``pd.NA`` marks a missing entry, which the
    chains draw along with the parameters. See :ref:`gaps`. Any weights must be whole numbers.

    References
    ----------
    - Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
      Metrics", for the model of each group.

    Examples
    --------
    >>> from sknetpop.cluster import SphericalMixture
    >>> from sknetpop.distributions import SIM
    >>> X = SIM([(0, 1, 2)], 3.5, 5).sample(30, 0) + SIM([(4, 3), (4, 4)], 3.5, 5).sample(20, 0)
    >>> SphericalMixture(2, n_chains=2, n_draws=200, random_state=0).fit(X).modes_
    [[(0, 1, 2)], [(4, 3), (4, 4)]]
    """

    gamma_draws_: FloatArray
    modes_: list[Observation]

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

    def _fit_components(self, X: Observations, weights: FloatArray) -> list[str]:
        self._check_schedule()
        ordered = check_option(self.model, "model", ("sim", "sis")) == "sis"
        PathDistance.from_name(self.path_metric)  # This refuses a distance of the user's own.
        effort = check_real(self.partition_effort, "partition_effort", low=0, strict=True)
        concentration = check_real(self.weight_concentration, "weight_concentration", low=1e-9)
        # Equal observations are not merged, since they can fall into different groups.
        _, problem = read_problem(self, X, ordered)
        n_components = check_n_components(self.n_components, len(weights), "observations")

        sampler = SphericalMixtureSampler(problem, n_components, concentration, effort)
        chains = self._run_chains(sampler, (problem.family.vocabulary, problem.as_recorded()))
        self._family = problem.family
        self._set_vocabulary(problem.family.vocabulary)
        self._set_results(chains, n_components)

        components = list(zip(self.modes_, np.moveaxis(self.gamma_draws_, 2, 0), strict=True))
        data = problem.as_filled(chains[0].state.gaps)
        return gamma_caveats(self, self._family, data, problem.weights, components)

    def _set_results(self, chains: list[Chain], n_components: int) -> None:
        """Relabel the draws, and set the fitted attributes from them."""
        self._log_likelihoods = stack(chains, "log_likelihood")
        relabelling = self._relabel(stack(chains, "labels"), n_components)
        permutations = relabelling.permutations
        self._modes, mode_indices = stack_modes(chains)
        self._mode_indices = _labels.reorder(mode_indices, permutations)
        self._log_partitions = _labels.reorder(stack(chains, "log_partitions"), permutations)
        self._weight_draws = _labels.reorder(stack(chains, "weights"), permutations)
        self.gamma_draws_ = _labels.reorder(stack(chains, "gammas"), permutations)

        self.gammas_ = self.gamma_draws_.mean(axis=(0, 1))
        self.weights_ = self._weight_draws.mean(axis=(0, 1))
        self.modes_ = [self._family.decode(self._central_mode(k)) for k in range(n_components)]
        self._atoms = [atom for k in range(n_components) for atom in self._make_atoms(k)]
        self._set_diagnostics(stack(chains, "errors"))
        self._judge_agreement(relabelling)

    def _central_mode(self, k: int) -> Coded:
        """Return the draw of component ``k``'s mode that lies closest to all its other draws."""
        indices, counts = np.unique(self._mode_indices[..., k], return_counts=True)
        modes = [self._modes[index] for index in indices]
        centre = sample_frechet_mean(
            Encoded.from_coded(modes), self._family.distance, weights=counts.astype(float)
        )
        return modes[centre]

    def _make_atoms(self, k: int) -> list[MixtureAtom]:
        """Stand for component ``k`` by its likeliest modes, each with the median of its gammas."""
        indices, counts = np.unique(self._mode_indices[..., k], return_counts=True)
        likeliest = np.argsort(-counts, kind="stable")[:_MODES_PER_COMPONENT]
        atoms = []
        for index, count in zip(indices[likeliest], counts[likeliest], strict=True):
            has_mode = self._mode_indices[..., k] == index
            gammas = self.gamma_draws_[has_mode, k]
            median = np.argsort(gammas, kind="stable")[len(gammas) // 2]
            weight = self.weights_[k] * count / counts[likeliest].sum()
            log_scale = float(np.log(weight) - self._log_partitions[has_mode, k][median])
            atoms.append(
                MixtureAtom(self._family, self._modes[index], float(gammas[median]), log_scale)
            )
        return atoms

    def _set_diagnostics(self, log_partition_errors: FloatArray) -> None:
        # The log-likelihood is not judged, since it carries n times the noise of log Z.
        quantities = {}
        for k, mode in enumerate(self.modes_):
            mode_indices = self._mode_indices[..., k]
            used, inverse = np.unique(mode_indices, return_inverse=True)
            distances = self._family.distances([mode], [self._modes[index] for index in used])[0]
            quantities[f"gamma {k}"] = self.gamma_draws_[..., k]
            quantities[f"weight {k}"] = self._weight_draws[..., k]
            quantities[f"mode {k}"] = distances[inverse].reshape(mode_indices.shape)
        diagnostics = diagnose_draws(quantities)
        diagnostics.log_partition_error = float(np.sqrt(np.mean(log_partition_errors**2)))
        group_size = len(self.membership_) // len(self.modes_)
        diagnostics.problems += gamma_shift_problems(diagnostics.log_partition_error, group_size)
        diagnostics.converged = not diagnostics.problems
        self.diagnostics_ = diagnostics

    def likeliest_modes(self, n: int = 5) -> list[list[tuple[Observation, float]]]:
        """List each component's modes that were drawn most often.

        Parameters
        ----------
        n : int, default=5
            The maximum number of modes for each component.

        Returns
        -------
        list of lists of (observation, float)
            For each component, its modes and their shares of the draws, the likeliest first.
        """
        check_is_fitted(self)
        modes = list(map(self._family.decode, self._modes))
        return [
            commonest((modes[index] for index in indices.ravel()), n)
            for indices in self._mode_indices.T
        ]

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
        # The weights sum to 1, so one of them is not free.
        n_parameters = 2 * len(self.modes_) - 1 + n_entries
        return float(n_parameters * np.log(len(scores)) - 2 * scores.sum())

    def _read_data(self, X: Observations, allow_missing: bool) -> list[Observation]:
        return self._check_paths(X, allow_missing)

    def _log_joint(self, data: list[Observation]) -> FloatArray:
        complete = [i for i, x in enumerate(data) if not count_gaps(x)]
        gapped = [i for i, x in enumerate(data) if count_gaps(x)]
        log_joint = np.empty((len(data), len(self.modes_)))
        if complete:
            batches = self._log_joint_by_draw([data[i] for i in complete])
            totals = np.concatenate([logsumexp(batch, axis=(1, 2)) for batch in batches])
            log_joint[complete] = totals - np.log(self._log_likelihoods.size)
        if gapped:
            log_joint[gapped] = self._log_joint_with_gaps([data[i] for i in gapped])
        return log_joint

    def _log_joint_by_draw(self, observations: list[Observation]) -> Iterator[FloatArray]:
        """Yield ``log p(x, k)`` in batches of the shape (n, n_chains, n_draws, n_components)."""
        log_scales = np.log(self._weight_draws) - self._log_partitions
        for start in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
            batch = observations[start : start + _OBSERVATIONS_AT_ONCE]
            distances = self._family.distances(batch, self._modes)[:, self._mode_indices]
            yield log_scales - self.gamma_draws_ * distances

    def _log_joint_with_gaps(self, observations: list[Observation]) -> FloatArray:
        """Sum over the fillings of the gaps under each atom, and over each component's atoms."""
        by_atom = np.array([atom.log_joint_with_gaps(observations) for atom in self._atoms])
        n_atoms = [min(len(np.unique(x)), _MODES_PER_COMPONENT) for x in self._mode_indices.T]
        by_component = np.split(by_atom, np.cumsum(n_atoms)[:-1])
        return np.transpose([logsumexp(terms, axis=0) for terms in by_component])

    def _log_likelihood(self, data: list[Observation]) -> FloatArray:
        scores = super()._log_likelihood(data)
        return np.where(breaks_declared_bounds(self, data), -np.inf, scores)

    def _log_likelihood_by_draw(self, data: list[Observation]) -> FloatArray:
        batches = [logsumexp(batch, axis=3) for batch in self._log_joint_by_draw(data)]
        scores = np.moveaxis(np.concatenate(batches), 0, 2)
        return np.where(breaks_declared_bounds(self, data), -np.inf, scores)

    def _draw_observations(
        self, n_samples: int, generator: np.random.Generator
    ) -> list[Observation]:
        chosen = self._choose_components(self._weight_draws, n_samples, generator)
        draws = ObservationSampler(self._family, generator).draw_each(
            self._modes, self._mode_indices[chosen], self.gamma_draws_[chosen]
        )
        return [self._family.decode(draw) for draw in draws]

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return mix_predictions([atom.predict_gaps(observations) for atom in self._atoms])

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return mix_predictions([atom.predict_hidden(observations) for atom in self._atoms])

    def _likely_orders(self, observations: list[Observation]) -> list[OrderSamples]:
        guides = [OrderGuide(atom.mode, atom.gamma, atom.log_scale) for atom in self._atoms]
        return [likely_orders(self._family, guides, x) for x in observations]

    def _space_for(self, observations: list[Observation]) -> dict[str, Any]:
        return space_for(self, observations)

    def _posterior_draws(self) -> dict[str, Any]:
        return {
            "gamma": self.gamma_draws_,
            "weight": self._weight_draws,
            "log_likelihood": self._log_likelihoods,
        }

    def _describe_model(self) -> str:
        name = "SIS model" if self._family.ordered else "SIM model"
        return (
            f"Mixture of {counted(len(self.modes_), name)}, fitted to "
            f"{counted(len(self.labels_), 'observation')} on {len(self.vertices_):,} vertices"
        )

    def _describe_component(self, k: int) -> list[str]:
        mode = self.modes_[k]
        probability = np.mean(self._mode_indices[..., k] == self._index_of(mode))
        return [
            f"  Gamma is {format_estimate(self.gamma_draws_[..., k], digits=3)}.",
            f"  The mode (posterior probability {probability:.2f}):",
            *(f"  {line}" for line in format_observation(mode, self._family.ordered)),
        ]

    def _index_of(self, mode: Observation) -> int:
        """Find one of ``modes_`` among the distinct modes that were drawn."""
        return [self._family.decode(drawn) for drawn in self._modes].index(mode)

    def _supported_modes(self) -> list[SupportedMode]:
        geometry = Geometry(self._family.ordered, PathDistance.LCS)
        supported = []
        for k, mode in enumerate(self.modes_):
            coded = self._vocabulary.code(mode)
            support = support_by_chain(coded, self._modes, self._mode_indices[..., k], geometry)
            supported.append(SupportedMode(mode, support.mean(axis=0)))
        return supported

    def _training_shares(self, observations: list[Observation]) -> FloatArray:
        return self.membership_

    def _path_panels(self) -> list[PathPanel]:
        return [
            PathPanel(f"Group {k}: {self.weights_[k]:.0%}, γ = {self.gammas_[k]:.2f}", mode)
            for k, mode in enumerate(self.modes_)
        ]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.sample_space = "sequences" if self.model == "sis" else "multisets"
        return tags
