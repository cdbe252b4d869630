"""Turn data and an estimator's settings into a posterior, with defaults for what is not set."""

import math
from collections.abc import Collection, Sized
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.limits import MAX_PATH_LENGTH, MAX_PATHS
from sknetpop._core.missing import count_gaps
from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.typing import FloatArray, Observation, Observations
from sknetpop._core.validation import check_observation, check_training_data, observation_names
from sknetpop.distances._api import Metric, make_distance, sample_frechet_mean
from sknetpop.distributions._api import MAX_GAMMA, Bounds, SphericalFamily
from sknetpop.spherical._gaps import provisional_labels, with_labels
from sknetpop.spherical._prior import tabulate_prior
from sknetpop.spherical._problem import Problem

# So many different items at the largest size show that the data were cut off there.
_PILE_UP = 5


def default_gamma_prior(n_vertices: int) -> Any:
    """Return a wide law that peaks where draws begin to resemble their mode."""
    return stats.gamma(2, scale=1 + math.log(n_vertices))


def read_problem(
    model: Any,
    X: Observations,
    ordered: bool,
    metric: Metric | None = None,
    weights: FloatArray | None = None,
) -> tuple[Problem, Problem]:
    """Check ``X`` and a model's sample space and priors.

    Return the posterior twice: with equal observations merged, and with a row for each of ``X``.
    """
    observations = check_training_data(X)
    if model.vertices is not None:
        vocabulary = Vocabulary.from_vertices(model.vertices)
    else:
        vocabulary = _learn_vertices(model, observations)
    family = SphericalFamily(
        vocabulary,
        infer_bounds(observations, model.min_path_length, model.max_path_length, model.max_paths),
        make_distance(ordered, model.path_metric, metric, vocabulary),
    )
    for observation, name in zip(observations, observation_names(X), strict=True):
        family.require_member(observation, name)
    prior = default_gamma_prior(len(vocabulary)) if model.gamma_prior is None else model.gamma_prior
    prior_mode = None
    if model.prior_mode is not None:
        prior_mode = family.code_member(model.prior_mode, "prior_mode")
    precision = check_real(model.prior_precision, "prior_precision", low=0, high=MAX_GAMMA)
    weights = np.ones(len(observations)) if weights is None else weights

    data, recorded = [vocabulary.code(observation) for observation in observations], None
    if any(map(count_gaps, observations)):
        recorded = data
        data = with_labels(data, provisional_labels(data, weights, len(vocabulary))).to_coded()
    # The centres are found on the merged data, where that costs least.
    by_row = Problem(family, data, weights, (), (), precision, tabulate_prior(prior), recorded)
    merged = by_row.merged()
    best = sample_frechet_mean(
        merged.as_filled(None), family.distance, weights=merged.weights, n_jobs=model.n_jobs
    )
    mean = merged.observations[best] if ordered else tuple(sorted(merged.observations[best]))
    centres: dict[str, Any] = {"frechet_mean": mean, "prior_mode": prior_mode or mean}
    return replace(merged, **centres), replace(by_row, **centres)


def space_for(model: Any, observations: list[Observation]) -> dict[str, Any]:
    """Return the vertices and bounds that a fit to these observations would have."""
    bounds = infer_bounds(
        observations, model.min_path_length, model.max_path_length, model.max_paths
    )
    found: dict[str, Any] = {
        "max_path_length": bounds.max_path_length,
        "max_paths": bounds.max_paths,
    }
    if model.vertices is None:
        found["vertices"] = _learn_vertices(model, observations).labels
    return found


def _learn_vertices(model: Any, observations: list[Observation]) -> Vocabulary:
    if model.prior_mode is None:
        return Vocabulary.learn(observations)
    # The prior's mode may hold a vertex that the sample happens to lack.
    return Vocabulary.learn([*observations, check_observation(model.prior_mode, "prior_mode")])


def breaks_declared_bounds(model: Any, observations: list[Observation]) -> list[bool]:
    """Test the observations against the bounds that the user has set, and no others."""
    longest = MAX_PATH_LENGTH if model.max_path_length is None else model.max_path_length
    most = MAX_PATHS if model.max_paths is None else model.max_paths
    bounds = Bounds.checked(model.min_path_length, longest, most)
    return [bounds.violation(observation) is not None for observation in observations]


def infer_bounds(
    observations: list[Observation], min_path_length: Any, max_path_length: Any, max_paths: Any
) -> Bounds:
    """Replace each upper bound that is None by one that the observations suggest."""
    if max_path_length is None:
        paths = {path for observation in observations for path in observation}
        shortest = check_integer(min_path_length, "min_path_length", high=MAX_PATH_LENGTH)
        max_path_length = max(shortest, _upper_bound(paths, MAX_PATH_LENGTH))
    if max_paths is None:
        max_paths = _upper_bound(set(map(tuple, observations)), MAX_PATHS)
    return Bounds.checked(min_path_length, max_path_length, max_paths)


def _upper_bound(distinct: Collection[Sized], limit: int) -> int:
    """Add headroom to the largest size, unless the data pile up there: it would then bias gamma."""
    sizes = list(map(len, distinct))
    largest = max(sizes)
    if sizes.count(largest) >= _PILE_UP:
        return largest
    return min(largest + max(2, largest // 4), limit)
