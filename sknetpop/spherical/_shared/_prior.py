"""Check the user's prior for gamma, and turn it into the table that ``GammaPrior`` interpolates."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from sknetpop._core.parameters import InputTypeError, check_real
from sknetpop._core.tabulated_priors import as_frozen
from sknetpop._core.typing import FloatArray
from sknetpop.distributions._api import MAX_GAMMA
from sknetpop.spherical._shared._prior_density import GammaPrior

# The table is in log gamma, so it must start above 0.
_TABLE_START = 1e-6
# The table ends where this much of the prior's mass is left. But it reaches at least the second
# value, since data can carry gamma deep into a prior's tail.
_NEGLIGIBLE_MASS = 1e-12
_MIN_TABLE_END = 1e3
# The most mass that a prior may have outside the range of gamma. A vague law on the positive
# numbers is simply truncated, but one with much mass below 0 is probably a mistake.
_MAX_OUTSIDE_IF_POSITIVE = 1 - 1e-3
_MAX_OUTSIDE_IF_SIGNED = 0.01

# The table has points that are even in log gamma, and points at even quantiles of the prior.
_N_EVEN_POINTS = 4097
_N_QUANTILES = 1025
# This share of the mass in each tail gets more points, and so does this share of the range, in
# logs, at each end.
_EDGE_SHARE = 1e-3
_N_TAIL_POINTS = 128
_N_END_POINTS = 64
# The share of the range, in logs, over which a pole at either end is replaced by its mean.
_POLE_WIDTH = 1e-6
# A density of 0 inside the support gets this finite logarithm, which can be interpolated.
_LOG_OF_ZERO = -1e15


def default_gamma_prior(n_vertices: int) -> Any:
    """Return a wide law that peaks where draws begin to resemble their mode."""
    return stats.gamma(2, scale=1 + math.log(n_vertices))


def check_gamma_law(prior: Any) -> Any:
    """Return a prior that is not a number as a frozen SciPy distribution."""
    prior = as_frozen(prior)
    if not all(hasattr(prior, name) for name in ("logpdf", "cdf", "ppf", "isf", "support")):
        raise InputTypeError(
            "gamma_prior must be a number or a continuous distribution from scipy.stats, such as "
            f"scipy.stats.gamma(5, scale=0.6), got {prior!r}."
        )
    return prior


def tabulate_prior(prior: Any) -> GammaPrior:
    """Accept a continuous ``scipy.stats`` law, or a number that fixes gamma."""
    return GammaPrior(*prior_table(prior))


def prior_table(prior: Any) -> tuple[FloatArray, FloatArray, float]:
    """Return values of log gamma, the log density of log gamma at each, and the median gamma."""
    if isinstance(prior, Real):
        gamma = check_real(prior, "gamma_prior", low=_TABLE_START, high=MAX_GAMMA)
        return np.log([gamma]), np.zeros(1), gamma
    prior = check_gamma_law(prior)
    low, high = _table_range(prior)
    with np.errstate(all="ignore"):
        log_gammas, log_densities = _evaluate(prior, low, high)
    finite = np.flatnonzero(np.isfinite(log_densities))
    if len(finite) < 2:
        raise ValueError("gamma_prior is too narrow to tabulate. Pass a number to fix gamma.")

    # Between the first and the last finite point, keep those of density 0. Drop those of infinite
    # density, so that their neighbours bridge the pole.
    kept = np.arange(finite[0], finite[-1] + 1)
    kept = kept[log_densities[kept] < np.inf]
    first, last = np.exp(log_gammas[kept[[0, -1]]])
    median = float(np.clip(prior.ppf(0.5), first, last))
    return log_gammas[kept], np.maximum(log_densities[kept], _LOG_OF_ZERO), median


def _table_range(prior: Any) -> tuple[float, float]:
    """Check the support of the prior, and return the least and greatest gamma of its table."""
    try:
        low, high = map(float, prior.support())
        mass_outside = float(prior.cdf(_TABLE_START) + 1 - prior.cdf(MAX_GAMMA))
    except TypeError:
        raise InputTypeError(
            "gamma_prior must be one distribution with all its parameters given as single numbers, "
            "such as scipy.stats.gamma(5, scale=0.6)."
        ) from None
    if not low < high:
        raise ValueError("gamma_prior has invalid parameters: scipy.stats gives it no support.")
    if mass_outside > (_MAX_OUTSIDE_IF_SIGNED if low < 0 else _MAX_OUTSIDE_IF_POSITIVE):
        raise ValueError(
            f"gamma_prior puts {mass_outside:.0%} of its mass outside the range of gamma, "
            f"{_TABLE_START:g} to {MAX_GAMMA:g}. Use a distribution on the positive numbers, such "
            "as scipy.stats.gamma or scipy.stats.truncnorm."
        )
    far_in_tail = np.fmax(prior.isf(_NEGLIGIBLE_MASS), _MIN_TABLE_END)
    return max(low, _TABLE_START), min(high, MAX_GAMMA, far_in_tail)


def _evaluate(prior: Any, low: float, high: float) -> tuple[FloatArray, FloatArray]:
    """Return values of log gamma that are dense where the law has its mass, and log densities."""
    tail_masses = np.geomspace(_NEGLIGIBLE_MASS, _EDGE_SHARE, _N_TAIL_POINTS)
    end_ratios = (high / low) ** np.geomspace(_POLE_WIDTH, _EDGE_SHARE, _N_END_POINTS)
    gammas = np.concatenate(
        [
            np.geomspace(low, high, _N_EVEN_POINTS),
            low * end_ratios,
            high / end_ratios,
            prior.ppf(tail_masses),
            prior.ppf(np.linspace(0, 1, _N_QUANTILES)),
            prior.isf(tail_masses),
        ]
    )
    gammas = np.unique(gammas[(low <= gammas) & (gammas <= high)])
    # The second term is the Jacobian from gamma to log gamma.
    log_densities = prior.logpdf(gammas) + np.log(gammas)

    # An end is a pole if the density still rises by a factor of e over the last, tiny interval.
    pole_ratio = end_ratios[0]
    for end, inner in [(low, low * pole_ratio), (high, high / pole_ratio)]:
        if prior.logpdf(end) > prior.logpdf(inner) + 1:
            mean_density = abs(prior.cdf(inner) - prior.cdf(end)) / np.log(pole_ratio)
            log_densities[np.abs(gammas - end) <= abs(inner - end)] = np.log(mean_density)

    # Different gammas can round to the same logarithm.
    log_gammas, first = np.unique(np.log(gammas), return_index=True)
    return log_gammas, log_densities[first]
