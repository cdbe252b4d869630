"""Warn when gamma owes its value to its prior or to a default, and not to the data.

There are three causes: the prior itself, vertices that never occur in the data, and a bound on the
sample space that was only inferred from the data.
"""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from sknetpop._core.encoding import Encoded
from sknetpop._core.messages import argument, setting
from sknetpop._core.typing import FloatArray, Observation
from sknetpop.distributions._api import SphericalFamily
from sknetpop.spherical._shared._prior import check_gamma_law, default_gamma_prior

# A shift of gamma matters if it is above both its posterior standard deviation and this.
_MIN_SHIFT = 0.05
# A posterior with this share of its prior's spread has under half of its precision from the data.
_MAX_SHARE_OF_PRIOR_SPREAD = 0.7
# Draws that pile up against an edge are about exponential, so their mean is one standard deviation
# from it. A mean within this many standard deviations counts as piled up.
_MIN_DEVIATIONS_FROM_EDGE = 1.4

# These limits keep the rates of insertions finite and positive at an extreme gamma.
_MIN_RATE = 1e-300
_LOG_RATE_RANGE = -600, 50
# At a rate of 1 or more, insertions would never stop. They are given this chance to stop instead.
_MIN_STOP_PROBABILITY = 1e-3


def gamma_caveats(
    model: Any,
    family: SphericalFamily,
    data: Encoded,
    counts: FloatArray,
    components: Sequence[tuple[Observation, FloatArray]],
) -> list[str]:
    """Return a message for each cause that applies.

    ``counts`` holds the weights of ``data``. A component is a mode with its draws of gamma, and
    only a mixture has more than one.
    """
    if isinstance(model.gamma_prior, Real):
        return []
    n_vertices = len(family.vocabulary)
    prior = check_gamma_law(model.gamma_prior or default_gamma_prior(n_vertices))
    if len(data) == 1:
        return [
            "The observations are all equal, so they only show that gamma is large, "
            "and the prior alone sets its value. Choose "
            + argument("gamma_prior")
            + " with care, or add data."
        ]
    n_per_component = counts.sum() / len(components)
    messages = []
    for mode, gammas in components:
        messages += _prior_caveats(prior, gammas)
        if model.vertices is None:
            messages += _vertex_caveats(data, counts, n_vertices, gammas)
        if not family.is_custom:
            messages += _bound_caveats(model, family, data, mode, gammas, n_per_component)
    return list(dict.fromkeys(messages))


def _prior_caveats(prior: Any, gammas: FloatArray) -> list[str]:
    prior_spread = prior.ppf(0.75) - prior.ppf(0.25)
    if stats.iqr(gammas) > _MAX_SHARE_OF_PRIOR_SPREAD * prior_spread:
        return [
            "The posterior of gamma is nearly as wide as its prior, so the prior sets "
            "its value more than the data do. Choose "
            + argument("gamma_prior")
            + " with care, or add data."
        ]
    return [
        f"The draws of gamma pile up at {edge:g}, where its prior ends, so the "
        "prior sets its value. Widen " + argument("gamma_prior") + "."
        for edge in prior.support()
        if edge > 0 and abs(edge - gammas.mean()) < _MIN_DEVIATIONS_FROM_EDGE * gammas.std()
    ]


def _vertex_caveats(
    data: Encoded, counts: FloatArray, n_vertices: int, gammas: FloatArray
) -> list[str]:
    """Warn if many vertices seem to be missing from the data.

    The data fix the rate of insertions, V * exp(-gamma), so too small a V lowers gamma by the log
    of the ratio. Chao's estimator gives the unseen vertices from those seen once or twice.
    """
    # A whole weight stands for repeats. Any other weight belongs to a single observation.
    n_repeats = np.where(counts % 1 == 0, counts, 1)
    visits = np.bincount(data.entries, np.repeat(n_repeats, data.sizes))
    n_once = np.count_nonzero(visits == 1)
    n_twice = np.count_nonzero(visits == 2)
    n_unseen = n_once * (n_once - 1) / (2 * (n_twice + 1))
    shift = np.log1p(n_unseen / n_vertices)
    if shift < max(gammas.std(), _MIN_SHIFT):
        return []
    return [
        f"Of the {n_vertices:,} vertices in the data, {n_once:,} occur only once, which suggests "
        f"about {n_unseen:,.0f} more that never occur. Then gamma is too low by about {shift:.1f}. "
        "Set vertices to all possible labels."
    ]


def _bound_caveats(
    model: Any,
    family: SphericalFamily,
    data: Encoded,
    mode: Observation,
    gammas: FloatArray,
    n_observations: float,
) -> list[str]:
    """Warn of an inferred bound that gamma depends on.

    A bound at the largest size in the data is compared with no bound at all. If it lowers the
    model's mean distance by d, it moves gamma by d * n_observations * its posterior variance.
    """
    entry_rate = len(family.vocabulary) * np.exp(-gammas.mean())
    lost_distances = {
        "max_path_length": _distance_lost_to_length_bound(family, data, mode, entry_rate),
        "max_paths": _distance_lost_to_path_bound(family, data, mode, entry_rate),
    }
    messages: list[str] = []
    for name, lost_distance in lost_distances.items():
        is_inferred = getattr(model, name) is None
        shift = lost_distance * n_observations * gammas.var()
        if is_inferred and shift > max(gammas.std(), _MIN_SHIFT):
            messages.append(
                "The fitted model often reaches "
                + setting(**{name: getattr(family.bounds, name)})
                + ", which was only inferred from the data, so gamma depends on that guess. Set "
                + argument(name)
                + " to the true limit."
            )
    return messages


def _distance_lost_to_length_bound(
    family: SphericalFamily, data: Encoded, mode: Observation, entry_rate: float
) -> float:
    """Return the mean number of entries that the bound keeps out of the mode's own paths."""
    is_lcs = family.metrics is not None and family.metrics[1] == "lcs"
    longest = data.path_lengths.max()
    lost = 0.0
    for length, n_paths in Counter(map(len, mode)).items():
        # Entries can be inserted anywhere in a common subsequence, but only around a common run.
        n_places = length + 1 if is_lcs else 2
        n_inserted = _insertion_law(n_places, entry_rate)
        lost += n_paths * _mean_lost_to_truncation(n_inserted, longest - length)
    return lost


def _distance_lost_to_path_bound(
    family: SphericalFamily, data: Encoded, mode: Observation, entry_rate: float
) -> float:
    """Return the mean number of entries in the new paths that the bound keeps out."""
    lengths = np.arange(family.bounds.min_path_length, family.bounds.max_path_length + 1)
    # New paths of a given length are inserted at the rate entry_rate ** length.
    log_rates = lengths * np.log(max(entry_rate, _MIN_RATE))
    path_rates = np.exp(np.clip(log_rates, *_LOG_RATE_RANGE))
    if family.ordered:
        n_inserted = _insertion_law(len(mode) + 1, path_rates.sum())
    else:
        n_inserted = stats.poisson(path_rates.sum())
    n_lost = _mean_lost_to_truncation(n_inserted, data.path_counts.max() - len(mode))
    return np.average(lengths, weights=path_rates) * n_lost


def _insertion_law(n_places: int, rate: float) -> Any:
    """Return the law of the total, if each place takes a geometric number of insertions."""
    return stats.nbinom(n_places, max(1 - rate, _MIN_STOP_PROBABILITY))


def _mean_lost_to_truncation(law: Any, limit: int) -> float:
    """Return how much lower the mean of a count is if it cannot pass ``limit``."""
    values = np.arange(max(limit, 0) + 1)
    return float(law.mean() - softmax(law.logpmf(values)) @ values)
