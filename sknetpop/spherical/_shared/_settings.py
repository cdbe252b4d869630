"""Turn data and an estimator's parameters into a ``SphericalProblem``, and fill in the defaults.

A ``model`` here is any estimator with the parameters of ``SISEstimator`` for the sample space, the
path distance and the priors. The mixture of spherical models is one too.
"""

from collections.abc import Collection, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.missing import count_gaps
from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.typing import Coded, FloatArray, Observation, Observations
from sknetpop._core.validation import check_observation, check_training_data, observation_names
from sknetpop.distances._api import Metric, make_distance, sample_frechet_mean
from sknetpop.distributions._api import MAX_GAMMA, Bounds, SphericalFamily
from sknetpop.spherical._shared._gaps import provisional_labels, with_labels
from sknetpop.spherical._shared._prior import default_gamma_prior, tabulate_prior
from sknetpop.spherical._shared._problem import SphericalProblem

# If this many different items have the largest size, the data look cut off there.
_N_ITEMS_AT_CUT_OFF = 5
# Otherwise a bound lies this share above the largest size, and at least the second number above.
_HEADROOM_SHARE = 0.25
_MIN_HEADROOM = 2


def read_problem(
    model: Any,
    X: Observations,
    ordered: bool,
    metric: Metric | None = None,
    weights: FloatArray | None = None,
) -> tuple[SphericalProblem, SphericalProblem]:
    """Check ``X`` and a model's sample space and priors.

    Return the posterior twice: with equal observations merged, and with a row for each of ``X``.
    """
    observations = check_training_data(X)
    family = _make_family(model, observations, ordered, metric)
    for observation, name in zip(observations, observation_names(X), strict=True):
        family.require_member(observation, name)
    n_vertices = len(family.vocabulary)

    prior_mode = None
    if model.prior_mode is not None:
        prior_mode = family.code_member(model.prior_mode, "prior_mode")
    precision = check_real(model.prior_precision, "prior_precision", low=0, high=MAX_GAMMA)
    gamma_prior = model.gamma_prior
    if gamma_prior is None:
        gamma_prior = default_gamma_prior(n_vertices)
    if weights is None:
        weights = np.ones(len(observations))

    filled = [family.vocabulary.code(observation) for observation in observations]
    recorded = None
    if any(map(count_gaps, observations)):
        recorded = filled
        labels = provisional_labels(recorded, weights, n_vertices)
        filled = with_labels(recorded, labels).to_coded()

    # The two centres are left empty at first, since they cost least to find on the merged data.
    by_row = SphericalProblem(
        family=family,
        observations=filled,
        weights=weights,
        frechet_mean=(),
        prior_mode=(),
        prior_precision=precision,
        gamma_prior=tabulate_prior(gamma_prior),
        recorded=recorded,
    )
    merged = by_row.merged()
    mean = _frechet_mean(merged, model.n_jobs)
    if prior_mode is None:
        prior_mode = mean
    return (
        replace(merged, frechet_mean=mean, prior_mode=prior_mode),
        replace(by_row, frechet_mean=mean, prior_mode=prior_mode),
    )


def space_for(model: Any, observations: list[Observation]) -> dict[str, Any]:
    """Return the vertices and bounds that a fit to these observations would have."""
    bounds = _infer_bounds(model, observations)
    parameters: dict[str, Any] = {
        "max_path_length": bounds.max_path_length,
        "max_paths": bounds.max_paths,
    }
    if model.vertices is None:
        parameters["vertices"] = _learn_vertices(model, observations).labels
    return parameters


def breaks_declared_bounds(model: Any, observations: list[Observation]) -> list[bool]:
    """Test the observations against the bounds that the user has set, and no others."""
    max_path_length = MAX_PATH_LENGTH if model.max_path_length is None else model.max_path_length
    max_paths = MAX_PATHS if model.max_paths is None else model.max_paths
    bounds = Bounds.checked(model.min_path_length, max_path_length, max_paths)
    return [bounds.violation(observation) is not None for observation in observations]


def _make_family(
    model: Any, observations: list[Observation], ordered: bool, metric: Metric | None
) -> SphericalFamily:
    if model.vertices is None:
        vocabulary = _learn_vertices(model, observations)
    else:
        vocabulary = Vocabulary.from_vertices(model.vertices)
    bounds = _infer_bounds(model, observations)
    distance = make_distance(ordered, model.path_metric, metric, vocabulary)
    return SphericalFamily(vocabulary, bounds, distance)


def _learn_vertices(model: Any, observations: list[Observation]) -> Vocabulary:
    if model.prior_mode is None:
        return Vocabulary.learn(observations)
    # The prior's mode may hold a vertex that the sample happens to lack.
    return Vocabulary.learn([*observations, check_observation(model.prior_mode, "prior_mode")])


def _infer_bounds(model: Any, observations: list[Observation]) -> Bounds:
    """Return the model's bounds, with any that is None replaced by one that the data suggest."""
    max_path_length = model.max_path_length
    if max_path_length is None:
        paths = {path for observation in observations for path in observation}
        shortest = check_integer(model.min_path_length, "min_path_length", high=MAX_PATH_LENGTH)
        max_path_length = max(shortest, _upper_bound(paths, MAX_PATH_LENGTH))
    max_paths = model.max_paths
    if max_paths is None:
        max_paths = _upper_bound(set(map(tuple, observations)), MAX_PATHS)
    return Bounds.checked(model.min_path_length, max_path_length, max_paths)


def _upper_bound(distinct_items: Collection[Sized], limit: int) -> int:
    """Add headroom to the largest size, unless the data look cut off: it would then bias gamma."""
    sizes = list(map(len, distinct_items))
    largest = max(sizes)
    if sizes.count(largest) >= _N_ITEMS_AT_CUT_OFF:
        return largest
    headroom = max(_MIN_HEADROOM, int(_HEADROOM_SHARE * largest))
    return min(largest + headroom, limit)


def _frechet_mean(problem: SphericalProblem, n_jobs: int | None) -> Coded:
    index = sample_frechet_mean(
        problem.as_filled(None), problem.family.distance, weights=problem.weights, n_jobs=n_jobs
    )
    mean = problem.observations[index]
    return mean if problem.family.ordered else tuple(sorted(mean))
