"""The Fréchet mean or median of a sample of observations, under any of the built-in distances."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sknetpop._core.base import Centre, PathEstimator, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Encoded, Vocabulary
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.parallel import Monitor, run_tasks
from sknetpop._core.parameters import check_flag, check_integer, check_n_jobs, check_real
from sknetpop._core.random import spawn_seeds
from sknetpop._core.storage import checks, optional, private, record, stored
from sknetpop._core.typing import Coded, FloatArray, IntArray, Observation, Observations, Seed
from sknetpop._core.validation import check_observations, observation_names
from sknetpop._core.weights import apply_weights
from sknetpop.baselines._filling import SHARPNESS, fit_sharpness, thin_out
from sknetpop.baselines._nearest_filling import NearestFilling
from sknetpop.baselines._prefill import with_likeliest_labels
from sknetpop.distances import OptimalMatching
from sknetpop.distances._api import (
    N_KICKS,
    CostDistance,
    Geometry,
    PathDistance,
    distance_matrix,
    fastest_form,
    read_costs,
    sample_frechet_mean,
    search_frechet_mean,
)
from sknetpop.distributions._api import Bounds, SphericalFamily, SphericalPredictive


@stored(
    "frechet_mean",
    {
        "family": private(record(SphericalFamily)),
        **VOCABULARY_STATE,
        "costs": optional(private(record(CostDistance))),
        "mean_": checks.observation,
        "total_distance_": checks.number(0),
        "variance_": checks.number(0),
        "sample_index_": checks.integer(),
        "path_support_": checks.nullable(checks.probabilities(None)),
        "sharpness_": SHARPNESS,
    },
    checks.holds(lambda model, _: not model._family.is_custom, "have a built-in distance"),
)
class FrechetMean(PathEstimator):
    """The Fréchet mean or median: the observation that lies closest to a whole sample.

    It minimises the sum of the distances to a power, and assumes no model. A gap is filled so as to
    come closest to the mean. Under any distance but "edit" or "matching" with "lcs" or "lsp" and no
    penalty, each gap is filled alone, while the others match nothing.

    Parameters
    ----------
    metric : {"matching", "edit", "dtw", "emd"}, default="matching"
        The distance between observations. See :doc:`/distances`.
    path_metric : {"lcs", "lsp", "levenshtein"} or OptimalMatching, default="lcs"
        The distance between paths.
    penalty : float, optional
        The cost of leaving a path unpaired. The default is its length.
    power : float, default=2
        The power to which distances are raised. 2 gives the mean, and 1 the median.
    search : bool, default=False
        Look among all possible observations, by a local search with restarts. Otherwise take the
        best member of the sample. Above 1,000 observations that is found by successive halving,
        which can return one that is nearly the best.
    n_bootstrap : int, default=0
        The number of bootstrap resamples from which ``path_support_`` is estimated.
    min_path_length : int, default=1
        Minimum path length, for the data and for the mean.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        The seed of the search and the resamples.

    Attributes
    ----------
    mean_ : list of tuples
        The mean or median.
    total_distance_ : float
        The sum of its distances to the observations.
    variance_ : float
        The Fréchet variance: the average of those distances to the ``power``.
    sample_index_ : int
        The position in ``X`` of the best member of the sample.
    path_support_ : ndarray of shape (n_paths,), or None
        The share of resamples whose mean holds each path. For the second copy of a path, the share
        that holds it twice, and so on.
    sharpness_ : float
        A filling of gaps has the weight ``exp(-sharpness_ * distance)``. This value predicts the
        training entries best.
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.

    See Also
    --------
    sknetpop.ConsensusEstimator : Finds a typical observation together with a model of the noise.
    sknetpop.SIMEstimator : A model whose mode lies near the median, with a posterior for it.
    sknetpop.distances.pairwise_distances : The distances themselves.

    References
    ----------
    - Bolt, Lunagómez and Nemeth, "Modelling Populations of Interaction Networks via Distance
      Metrics", for the edit and matching distances.
    - Baharav and Tse, "Ultra fast medoid identification via correlated sequential halving", for the
      best member of a large sample.

    Examples
    --------
    >>> from sknetpop import FrechetMean
    >>> X = [[("a", "b", "x")], [("y", "a", "b")], [("a", "z", "b")]]
    >>> model = FrechetMean(search=True, random_state=0).fit(X)
    >>> model.mean_, model.variance_
    ([('a', 'b')], 1.0)
    """

    def __init__(
        self,
        metric: str = "matching",
        path_metric: str | OptimalMatching = "lcs",
        *,
        penalty: float | None = None,
        power: float = 2,
        search: bool = False,
        n_bootstrap: int = 0,
        min_path_length: int = 1,
        vertices: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.metric = metric
        self.path_metric = path_metric
        self.penalty = penalty
        self.power = power
        self.search = search
        self.n_bootstrap = n_bootstrap
        self.min_path_length = min_path_length
        self.vertices = vertices
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(
        self, X: Observations, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "FrechetMean":
        """Find the mean.

        Parameters
        ----------
        X : sequence of observations
            Each is a sequence of paths. None, NaN or ``pd.NA`` marks a missing entry.
            Before the fit, each gap gets its likeliest label under
            ``MarkovBaseline(order="auto", adapt=True)``.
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
        power = check_real(self.power, "power", low=0, high=10, strict=True)
        search, n_jobs = check_flag(self.search, "search"), check_n_jobs(self.n_jobs)
        n_bootstrap = check_integer(self.n_bootstrap, "n_bootstrap", low=0, high=10**6)
        seed, *seeds = spawn_seeds(self.random_state, 1 + n_bootstrap)
        X, weights, rows = apply_weights(X, sample_weight)
        X = with_likeliest_labels(X, weights, self.vertices)
        observations = check_observations(X)
        vocabulary = Vocabulary.for_data(observations, self.vertices, X)
        bounds = Bounds.checked(self.min_path_length, MAX_PATH_LENGTH, MAX_PATHS)
        costs = read_costs(self.metric, self.path_metric, self.penalty, vocabulary.labels)
        geometry = fastest_form(costs)
        # Under other costs, the family serves only for the labels and the bounds.
        plain = Geometry(costs.ordered, PathDistance.LCS)
        family = SphericalFamily(
            vocabulary, bounds, geometry if isinstance(geometry, Geometry) else plain
        )
        for observation, name in zip(observations, observation_names(X), strict=True):
            family.require_member(observation, name)

        data = vocabulary.encode(observations)
        best = sample_frechet_mean(data, geometry, weights=weights, power=power, n_jobs=n_jobs)
        self.sample_index_, mean = int(rows[best]), vocabulary.code(observations[best])
        if search:
            mean = search_frechet_mean(
                data,
                mean,
                weights=weights,
                geometry=geometry,
                power=power,
                min_path_length=bounds.min_path_length,
                n_kicks=N_KICKS,
                generator=np.random.default_rng(seed),
            )
        self._family = family
        self.__dict__.pop("_costs", None)
        if geometry is costs:
            self._costs = costs
        self._set_vocabulary(vocabulary)
        self.mean_ = family.decode(mean) if search else list(observations[best])
        distances = distance_matrix(Encoded.from_coded([mean]), data, geometry)[0]
        self.total_distance_ = float(distances @ weights)
        self.variance_ = float(np.average(distances**power, weights=weights))

        tasks = [
            (data, weights, geometry, power, bounds.min_path_length, search, seed) for seed in seeds
        ]
        replicates = list(run_tasks(_resampled_mean, tasks, n_jobs))
        self.path_support_ = _support(vocabulary.code(self.mean_), replicates) if seeds else None

        few, entry_weights = thin_out(data, weights, len(vocabulary))
        self.sharpness_ = 1.0
        logits = np.log(self._hidden_proba(list(map(vocabulary.decode, few.to_coded()))) + 1e-300)
        self.sharpness_ = fit_sharpness(logits, few.entries, entry_weights)
        return self

    def _centre(self) -> Centre:
        if not hasattr(self, "_costs"):
            return Centre("mean", self.mean_, self._family.metrics)
        costs = self._costs
        is_named = (
            costs.gains is None and costs.penalty is None and costs.metric in ("edit", "matching")
        )
        return Centre("mean", self.mean_, (costs.metric, costs.path_metric) if is_named else None)

    def _distances_to_centre(self, observations: list[Observation]) -> FloatArray:
        mean, data = map(self._vocabulary.encode, ([self.mean_], observations))
        return distance_matrix(mean, data, getattr(self, "_costs", self._family.distance))[0]

    def _supported_modes(self) -> list[SupportedMode]:
        """Each entry has the support of its whole path, if there were resamples."""
        by_path = self.path_support_
        if by_path is None:
            by_path = np.full(len(self.mean_), np.nan)
        return [SupportedMode(self.mean_, np.repeat(by_path, list(map(len, self.mean_))))]

    def _predictive(self) -> SphericalPredictive | NearestFilling:
        mean = self._vocabulary.code(self.mean_)
        if hasattr(self, "_costs"):
            return NearestFilling(self._vocabulary, self._costs, mean, self.sharpness_)
        return SphericalPredictive(
            self._family, [mean], [np.array([self.sharpness_])], is_law=False
        )

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return self._predictive().gap_proba(observations)

    def _gap_codes(self, observations: list[Observation]) -> IntArray:
        return self._predictive().gap_codes(observations)

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        return self._predictive().hidden_proba(observations)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.model_tags.finds = "centre"
        return tags


def _resampled_mean(
    data: Encoded,
    weights: FloatArray,
    geometry: Geometry | CostDistance,
    power: float,
    min_path_length: int,
    search: bool,
    seed: np.random.SeedSequence,
    monitor: Monitor,
) -> Coded:
    """Return the mean of one bootstrap resample."""
    generator = np.random.default_rng(seed)
    chosen, counts = np.unique(generator.integers(len(data), size=len(data)), return_counts=True)
    data, weights = data.take(chosen), counts * weights[chosen]
    best = sample_frechet_mean(data, geometry, weights=weights, power=power)
    [mean] = data.take([best]).to_coded()
    if not search:
        return mean
    # There are many resamples, so each gets a tenth of the restarts.
    return search_frechet_mean(
        data,
        mean,
        weights=weights,
        geometry=geometry,
        power=power,
        min_path_length=min_path_length,
        n_kicks=N_KICKS // 10,
        generator=generator,
        monitor=monitor,
    )


def _support(mean: Coded, replicates: list[Coded]) -> FloatArray:
    """Return the share of the replicates that hold each path, and the nth copy of it n times."""
    counts = [Counter(replicate) for replicate in replicates]
    copies = [(path, mean[: j + 1].count(path)) for j, path in enumerate(mean)]
    return np.mean([[count[path] >= copy for path, copy in copies] for count in counts], axis=0)
