"""Two sources for a model's parameters: a point of the sampler, and known or new random draws.

Effects that have a normal prior with an unknown spread make a funnel, in any fixed coordinates:
the data pin some combinations of them, and the prior rules the others. So the sampler moves in
coordinates in which the effects would be standard normal given all other parameters, if the
observations were linear in them. That changes the speed, and never the posterior.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from numpyro import distributions as laws

ANY, POSITIVE, SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
# A prior is cut to its range by taking its first draw that lies inside. Draws come in rounds, which
# together fail once in 500 million times if the range holds 0.1% of the prior.
_N_CANDIDATES, _MOST_ROUNDS = 50, 400


class EffectScale(NamedTuple):
    """Effects are ``scale * (standard @ root.T)``, where ``root @ root.T`` is their correlation."""

    shape: tuple[int, ...]
    scale: Any
    root: Any = None

    def apply(self, standard: Any) -> Any:
        return self.scale * (standard if self.root is None else standard @ self.root.T)

    def pull_back(self, slopes: Any) -> Any:
        slopes = slopes * self.scale
        return (slopes if self.root is None else slopes @ self.root).reshape(len(slopes), -1)


class Linearisation(NamedTuple):
    """The best-measured combinations of the standardised residuals, to first order."""

    constant: Any
    by_value: Any
    by_effect: dict[str, Any]


def _typical(prior: Any, low: float, default: float) -> Any:
    try:
        size = prior.mean - low
    except NotImplementedError:
        return default
    return jnp.where(jnp.isfinite(size), size, default)


class Point:
    """Reads parameters off an unconstrained vector, and adds up their log prior density.

    With no vector it gives zeros, which counts the coordinates.
    """

    def __init__(self, vector: Any = None, linear: Linearisation | None = None) -> None:
        self._vector, self._linear = vector, linear
        self.size, self.log_density = 0, jnp.zeros(())
        self.drawn: dict[str, Any] = {}

    def _take(self, shape: tuple[int, ...]) -> Any:
        start, self.size = self.size, self.size + math.prod(shape)
        if self._vector is None:
            return jnp.zeros(shape)
        return self._vector[start : self.size].reshape(shape)

    def draw(
        self, name: str, prior: Any, shape: Any = (), limits: Any = ANY, by_log: bool = False
    ) -> Any:
        self.drawn[name] = self._read(prior, shape, limits, by_log)
        return self.drawn[name]

    def _read(self, prior: Any, shape: Any, limits: Any, by_log: bool) -> Any:
        if isinstance(prior, laws.TransformedDistribution) and not prior.event_shape:
            # Its own support may be declared too wide, and its inverse loses small values.
            value = self._read(prior.base_dist, shape, ANY, by_log)
            for transform in prior.transforms:
                value = transform(value)
            is_inside = jnp.all((limits[0] <= value) & (value <= limits[1]))
            self.log_density += jnp.where(is_inside, 0, -jnp.inf)
            return value
        support = prior.support
        has_low = hasattr(support, "lower_bound") or limits[0] > -math.inf
        has_high = hasattr(support, "upper_bound") or limits[1] < math.inf
        low = jnp.maximum(getattr(support, "lower_bound", -math.inf), limits[0])
        high = jnp.minimum(getattr(support, "upper_bound", math.inf), limits[1])
        if has_low and not has_high:
            free, size = self._take(shape), _typical(prior, low, 1.0)
            size = jnp.where(size > 0, size, 1)
            # A softplus keeps large values linear, which spares the sampler a steep wall.
            value = low + size * (jnp.exp(free) if by_log else jax.nn.softplus(free))
            slopes = jnp.log(size) + (free if by_log else jax.nn.log_sigmoid(free))
            self.log_density += slopes.sum()
        elif has_high or prior.event_shape:
            link = laws.biject_to(laws.constraints.interval(low, high) if has_low else support)
            free = self._take(link.inverse_shape(shape))
            value = link(free)
            self.log_density += jnp.sum(link.log_abs_det_jacobian(free, value))
        else:
            value = self._take(shape) + _typical(prior, 0.0, 0.0)
        self.log_density += jnp.sum(prior.log_prob(value))
        return value

    def effects(self, spreads: dict[str, EffectScale], values: dict[str, Any]) -> dict[str, Any]:
        sizes = [math.prod(spread.shape) for spread in spreads.values()]
        standard = self._take((sum(sizes),))
        if self._linear is not None:
            standard = self._condition(standard, spreads, values, self._linear)
        self.log_density -= standard @ standard / 2
        for (name, spread), size in zip(spreads.items(), sizes, strict=True):
            self.drawn[name], standard = standard[:size].reshape(spread.shape), standard[size:]
        return {name: spread.apply(self.drawn[name]) for name, spread in spreads.items()}

    def _condition(
        self,
        free: Any,
        spreads: dict[str, EffectScale],
        values: dict[str, Any],
        linear: Linearisation,
    ) -> Any:
        """Apply the mean of a Kalman update, and Andrews's square root of its covariance."""
        slopes = jnp.hstack([x.pull_back(linear.by_effect[name]) for name, x in spreads.items()])
        residuals = linear.constant + linear.by_value @ ravel_pytree(values)[0]
        identity = jnp.eye(len(slopes))
        root = jnp.linalg.cholesky(identity + slopes @ slopes.T)
        pull = solve_triangular(root + identity, slopes @ free, lower=True)
        pull += solve_triangular(root, residuals, lower=True)
        self.log_density -= jnp.log(root.diagonal()).sum()
        return free - solve_triangular(root, pull, trans=1, lower=True) @ slopes


class Draw:
    """Gives the ``known`` parameters, and draws from the prior whatever they do not cover."""

    def __init__(self, known: dict[str, Any], key: Any) -> None:
        self._known, self._key = known, key
        self.drawn: dict[str, Any] = {}

    def draw(
        self, name: str, prior: Any, shape: Any = (), limits: Any = ANY, by_log: bool = False
    ) -> Any:
        value = self._known.get(name)
        if value is None or value.shape != shape:
            fresh = self._sample(prior, shape, limits)
            value = fresh if value is None else fresh.at[tuple(map(slice, value.shape))].set(value)
        self.drawn[name] = value
        return value

    def _sample(self, prior: Any, shape: Any, limits: Any) -> Any:
        self._key, key = jax.random.split(self._key)
        copies = shape[: len(shape) - len(prior.shape())]
        if limits == ANY:
            return prior.sample(key, copies)

        def first_inside(key: Any) -> Any:
            draws = prior.sample(key, (_N_CANDIDATES, *copies))
            is_inside = (limits[0] <= draws) & (draws <= limits[1])
            first = is_inside.argmax(axis=0, keepdims=True)
            return jnp.take_along_axis(jnp.where(is_inside, draws, jnp.nan), first, 0)[0]

        def is_unfinished(state: Any) -> Any:
            n_rounds, found = state
            return (n_rounds < _MOST_ROUNDS) & jnp.isnan(found).any()

        def try_again(state: Any) -> Any:
            n_rounds, found = state
            fresh = first_inside(jnp.where(n_rounds == 0, key, jax.random.fold_in(key, n_rounds)))
            return n_rounds + 1, jnp.where(jnp.isnan(found), fresh, found)

        return jax.lax.while_loop(is_unfinished, try_again, (0, jnp.full(shape, jnp.nan)))[1]

    def effects(self, spreads: dict[str, EffectScale], values: dict[str, Any]) -> dict[str, Any]:
        standard = laws.Normal(0.0, 1.0)
        return {name: x.apply(self.draw(name, standard, x.shape)) for name, x in spreads.items()}
