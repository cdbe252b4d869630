"""Read a prior for gamma into the table that the kernels use."""

from numbers import Real
from typing import Any

import numpy as np

from sknetpop._core.laws import as_frozen
from sknetpop._core.parameters import InputTypeError, check_real
from sknetpop._core.typing import FloatArray
from sknetpop.distributions._api import MAX_GAMMA
from sknetpop.spherical._gamma import GammaPrior

_LOWEST = 1e-6
# The table reaches at least this far, since data can carry gamma deep into a prior's tail.
_HIGHEST = 1e3
_MAX_MASS_OUTSIDE = 0.01
# The share of the support, in logs, over which a pole at either end is levelled.
_POLE_WIDTH = 1e-6


def tabulate_prior(prior: Any) -> GammaPrior:
    """Accept a continuous ``scipy.stats`` law, or a number that fixes gamma."""
    return GammaPrior(*prior_table(prior))


def check_law(prior: Any) -> Any:
    """Return a prior that is no number as a frozen distribution."""
    prior = as_frozen(prior)
    if not all(hasattr(prior, name) for name in ("logpdf", "cdf", "ppf", "isf", "support")):
        raise InputTypeError(
            "gamma_prior must be a number or a continuous distribution from scipy.stats, such as "
            f"scipy.stats.gamma(5, scale=0.6), got {prior!r}."
        )
    return prior


def prior_table(prior: Any) -> tuple[FloatArray, FloatArray, float]:
    """Return values of log gamma, their log densities, and a typical gamma."""
    if isinstance(prior, Real):
        gamma = check_real(prior, "gamma_prior", low=_LOWEST, high=MAX_GAMMA)
        return np.log([gamma]), np.zeros(1), gamma
    prior = check_law(prior)
    try:
        low, high = map(float, prior.support())
        outside = float(prior.cdf(_LOWEST) + 1 - prior.cdf(MAX_GAMMA))
    except TypeError:
        raise InputTypeError(
            "gamma_prior must be one distribution with all its parameters given as single numbers, "
            "such as scipy.stats.gamma(5, scale=0.6)."
        ) from None
    if not low < high:
        raise ValueError("gamma_prior has invalid parameters: scipy.stats gives it no support.")
    # A vague law on the positive numbers is simply cut, but one that reaches below 0 is a mistake.
    if outside > (_MAX_MASS_OUTSIDE if low < 0 else 1 - 1e-3):
        raise ValueError(
            f"gamma_prior puts {outside:.0%} of its mass outside the range of gamma, "
            f"{_LOWEST:g} to {MAX_GAMMA:g}. Use a distribution on the positive numbers, such as "
            "scipy.stats.gamma or scipy.stats.truncnorm."
        )

    low = max(low, _LOWEST)
    high = min(high, MAX_GAMMA, np.fmax(prior.isf(1e-12), _HIGHEST))
    with np.errstate(all="ignore"):
        log_gammas, log_densities = _evaluate(prior, low, high)
    usable = np.flatnonzero(np.isfinite(log_densities))
    if len(usable) < 2:
        raise ValueError("gamma_prior is too narrow to tabulate. Pass a number to fix gamma.")
    # Inside the support a hole stays a hole, while a pole is bridged by its neighbours.
    span = np.arange(usable[0], usable[-1] + 1)
    span = span[log_densities[span] < np.inf]
    typical = float(np.clip(prior.ppf(0.5), *np.exp(log_gammas[span[[0, -1]]])))
    return log_gammas[span], np.maximum(log_densities[span], -1e15), typical


def _evaluate(prior: Any, low: float, high: float) -> tuple[FloatArray, FloatArray]:
    """Return values of log gamma that are dense where the law has its mass, and their densities."""
    tails = np.geomspace(1e-12, 1e-3, 128)
    quantiles = [prior.ppf(tails), prior.ppf(np.linspace(0, 1, 1025)), prior.isf(tails)]
    offsets = (high / low) ** np.geomspace(_POLE_WIDTH, 1e-3, 64)
    gammas = np.concatenate(
        [np.geomspace(low, high, 4097), low * offsets, high / offsets, *quantiles]
    )
    gammas = np.unique(gammas[(low <= gammas) & (gammas <= high)])
    log_densities = prior.logpdf(gammas) + np.log(gammas)
    for end, edge in [(low, low * offsets[0]), (high, high / offsets[0])]:
        if prior.logpdf(end) > prior.logpdf(edge) + 1:
            mean = abs(prior.cdf(edge) - prior.cdf(end)) / np.log(offsets[0])
            log_densities[np.abs(gammas - end) <= abs(edge - end)] = np.log(mean)
    log_gammas, first = np.unique(np.log(gammas), return_index=True)
    return log_gammas, log_densities[first]
