"""The laws of an observed value, given its mean and a dispersion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats


class ObservationFamily(NamedTuple):
    is_count: bool
    log_density: Callable[[Any, Any, Any], Any]
    variance: Callable[[Any, Any], Any]
    draw: Callable[[np.random.Generator, Any, Any], Any]


def _negative_binomial(size: Callable[[Any, Any], Any]) -> ObservationFamily:
    def log_density(y: Any, mean: Any, dispersion: Any) -> Any:
        r = size(mean, dispersion)
        ways = special.gammaln(y + r) - special.gammaln(r) - special.gammaln(y + 1)
        return ways + y * jnp.log(mean / r) - (y + r) * jnp.log1p(mean / r)

    def draw(generator: np.random.Generator, mean: Any, dispersion: Any) -> Any:
        r = np.broadcast_to(size(mean, dispersion), mean.shape)
        return _poisson(generator, generator.gamma(r, mean / r))

    return ObservationFamily(
        True, log_density, lambda mean, d: mean + mean**2 / size(mean, d), draw
    )


def _poisson(generator: np.random.Generator, mean: Any, _: Any = None) -> Any:
    return generator.poisson(np.minimum(mean, 1e18)).astype(float)  # NumPy takes no larger mean.


FAMILIES = {
    "negative_binomial": _negative_binomial(lambda mean, d: d),
    "poisson": ObservationFamily(
        True,
        lambda y, mean, _: y * jnp.log(mean) - mean - special.gammaln(y + 1),
        lambda mean, _: mean,
        _poisson,
    ),
    "quasi_poisson": _negative_binomial(lambda mean, d: mean / d),
    "normal": ObservationFamily(
        False, stats.norm.logpdf, lambda mean, d: d**2, lambda rng, mean, d: rng.normal(mean, d)
    ),
    "log_normal": ObservationFamily(
        False,
        lambda y, mean, d: stats.norm.logpdf(jnp.log(y / mean), -(d**2) / 2, d) - jnp.log(y),
        lambda mean, d: (mean * d) ** 2,  # To first order, which is the information in a value.
        lambda rng, mean, d: rng.lognormal(np.log(mean) - d**2 / 2, d),
    ),
}
