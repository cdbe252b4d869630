"""Tell when gamma owes its value to a default or to its prior, and not to the data."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import softmax

from sknetpop._core.encoding import Encoded
from sknetpop._core.typing import FloatArray, Observation
from sknetpop.distributions._api import SphericalFamily
from sknetpop.spherical._prior import check_law
from sknetpop.spherical._settings import default_gamma_prior

# A shift of gamma matters if it is above both its posterior standard deviation and this.
_LEAST_SHIFT = 0.05
# A posterior with this share of its prior's spread has under half of its precision from the data.
_SPREAD_OF_PRIOR = 0.7
# A law that is piled against an edge has its mean one standard deviation from it.
_PILED_AT_EDGE = 1.4


def gamma_caveats(
    model: Any,
    family: SphericalFamily,
    data: Encoded,
    counts: FloatArray,
    components: Sequence[tuple[Observation, FloatArray]],
) -> list[str]:
    """Return a message for each cause. A component is a mode with its draws of gamma."""
    if isinstance(model.gamma_prior, Real):
        return []
    prior = check_law(model.gamma_prior or default_gamma_prior(len(family.vocabulary)))
    if len(data) == 1:
        return [
            "The observations are all equal, so they only show that gamma is large, and the prior "
            "alone sets its value. Choose gamma_prior with care, or add data."
        ]
    found = []
    for mode, gammas in components:
        found += _prior_caveats(prior, gammas)
        if model.vertices is None:
            found += _vertex_caveats(data, counts, len(family.vocabulary), gammas.std())
        if not family.is_custom:
            found += _bound_caveats(
                model, family, data, mode, gammas, counts.sum() / len(components)
            )
    return list(dict.fromkeys(found))


def _prior_caveats(prior: Any, gammas: FloatArray) -> list[str]:
    if stats.iqr(gammas) > _SPREAD_OF_PRIOR * (prior.ppf(0.75) - prior.ppf(0.25)):
        return [
            "The posterior of gamma is nearly as wide as its prior, so the prior sets its value "
            "more than the data do. Choose gamma_prior with care, or add data."
        ]
    return [
        f"The draws of gamma pile up at {edge:g}, where its prior ends, so the prior sets its "
        "value. Widen gamma_prior."
        for edge in prior.support()
        if edge > 0 and abs(edge - gammas.mean()) < _PILED_AT_EDGE * gammas.std()
    ]


def _vertex_caveats(data: Encoded, counts: FloatArray, n_vertices: int, sd: float) -> list[str]:
    """The data fix the rate of insertions, V * exp(-gamma). Chao's estimate gives the true V."""
    visits = np.bincount(data.entries, np.repeat(np.where(counts % 1, 1, counts), data.sizes))
    once, twice = np.count_nonzero(visits == 1), np.count_nonzero(visits == 2)
    unseen = once * (once - 1) / (2 * (twice + 1))
    shift = np.log1p(unseen / n_vertices)
    if shift < max(sd, _LEAST_SHIFT):
        return []
    return [
        f"Of the {n_vertices:,} vertices in the data, {once:,} occur only once, which suggests "
        f"about {unseen:,.0f} more that never occur. Then gamma is too low by about {shift:.1f}. "
        "Set vertices to all possible labels."
    ]


def _bound_caveats(
    model: Any,
    family: SphericalFamily,
    data: Encoded,
    mode: Observation,
    gammas: FloatArray,
    size: float,
) -> list[str]:
    """Compare a bound at the largest size in the data with no bound at all.

    Without bounds, each space of the mode takes about a geometric number of entries or paths. If a
    bound takes d off the mean distance, it moves gamma by d * size * its posterior variance.
    """
    bounds, rate = family.bounds, len(family.vocabulary) * np.exp(-gammas.mean())
    lengths = np.arange(bounds.min_path_length, bounds.max_path_length + 1)
    path_rates = np.exp(np.clip(lengths * np.log(max(rate, 1e-300)), -600, 50))
    is_lcs, longest = family.metrics and family.metrics[1] == "lcs", data.path_lengths.max()
    new_paths = stats.poisson(path_rates.sum())
    if family.ordered:
        new_paths = _insertions(len(mode) + 1, path_rates.sum())
    losses = {
        "max_path_length": sum(
            count * _held_back(_insertions(n + 1 if is_lcs else 2, rate), longest - n)
            for n, count in Counter(map(len, mode)).items()
        ),
        "max_paths": np.average(lengths, weights=path_rates)
        * _held_back(new_paths, data.path_counts.max() - len(mode)),
    }
    return [
        f"The fitted model often reaches {name}={getattr(bounds, name)}, which was only inferred "
        f"from the data, so gamma depends on that guess. Set {name} to the true limit."
        for name, loss in losses.items()
        if getattr(model, name) is None
        and loss * size * gammas.var() > max(gammas.std(), _LEAST_SHIFT)
    ]


def _insertions(n_spaces: int, rate: float) -> Any:
    return stats.nbinom(n_spaces, max(1 - rate, 1e-3))


def _held_back(law: Any, room: int) -> float:
    """Return how much lower the mean of a count is if it cannot pass ``room``."""
    values = np.arange(max(room, 0) + 1)
    return float(law.mean() - softmax(law.logpmf(values)) @ values)
