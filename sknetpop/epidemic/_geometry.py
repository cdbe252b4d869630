"""Find coordinates in which the posterior is close to a standard normal law."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy import linalg, optimize

from sknetpop._core.typing import FloatArray
from sknetpop.epidemic import _process
from sknetpop.epidemic._families import FAMILIES
from sknetpop.epidemic._process import Design
from sknetpop.epidemic._sites import Linearisation, Point

# A gradient costs the square of the number of combinations that a linearisation keeps.
_FEWEST_KEPT, _MOST_KEPT = 40, 120
# The search fits the logs of the data first, which converges from far away.
_ROUGH_ROUNDS, _FINE_ROUNDS, _STEPS_IN_A_ROUND = 5, 2, 150
# A direction whose curvature at the mode is below this is taken to have this much.
_LEAST_CURVATURE = 0.2
_STEP = 1e-5


class WhitenedDensity(NamedTuple):
    """The sampler's point v stands for the unconstrained vector ``centre + axes @ v``."""

    design: Design
    linear: Linearisation | None
    centre: Any
    axes: Any


def _evaluate(vector: Any, design: Design, linear: Any) -> tuple[Any, Any, Any, Point]:
    point = Point(vector, linear)
    return *_process.parameters(point, design), point


def _energy(vector: Any, design: Design, linear: Any) -> Any:
    values, effects, _, point = _evaluate(vector, design, linear)
    return -point.log_density - _process.log_likelihoods(design, values | effects).sum()


def potential(target: WhitenedDensity, position: Any) -> Any:
    return _energy(target.centre + target.axes @ position, target.design, target.linear)


@jax.jit
def constrain(target: WhitenedDensity, positions: Any) -> dict[str, Any]:
    def one(position: Any) -> Any:
        vector = target.centre + target.axes @ position
        return _evaluate(vector, target.design, target.linear)[3].drawn

    return jax.lax.map(one, positions)


_energy_and_gradient = jax.jit(jax.value_and_grad(_energy))


@jax.jit
def _expand(vector: Any, design: Design, linear: Any) -> Any:
    """Return the parameters, the means with their slopes, and the slopes by standard effects."""
    values, effects, spreads, _ = _evaluate(vector, design, linear)
    flat, restore = ravel_pytree((values, effects))

    def means(flat: Any) -> Any:
        values, effects = restore(flat)
        return ravel_pytree(_process.means(design, values | effects))[0]

    found, along = jax.linearize(means, flat)
    slopes = jax.lax.map(along, jnp.eye(len(flat))).T
    by_effect = jax.vmap(restore)(slopes)[1]
    standard = jnp.hstack([x.pull_back(by_effect[name]) for name, x in spreads.items()])
    return values, effects, found, slopes, standard


def _linearise(vector: Any, design: Design, linear: Linearisation, is_rough: bool) -> Linearisation:
    values, effects, means, slopes, standard = jax.device_get(_expand(vector, design, linear))
    weights, residuals, start = [], [], 0
    for name, series in sorted(design.series.items()):
        family, seen = FAMILIES[series.family.value], series.values
        mean, start = means[start : start + len(seen)], start + len(seen)
        level, misfit = mean, 1 - seen / mean
        if is_rough:
            small = 0.5 if family.is_count else 0.01 * np.abs(seen).mean()
            level = np.maximum(seen, 0) + np.minimum(mean, small)
            misfit = np.log((mean + small) / (np.maximum(seen, 0) + small))
        precision = level / np.sqrt(family.variance(level, values.get(f"{name}:dispersion")))
        weights.append(precision / mean)
        residuals.append(precision * misfit)
    weight = np.concatenate(weights)[:, None]
    if not np.isfinite(weight * standard).all():
        return linear
    best = linalg.svd(weight * standard, full_matrices=False)[0][:, : len(linear.constant)].T
    slopes = best @ (weight * slopes)
    flat = np.concatenate([np.ravel(x) for x in jax.tree.leaves((values, effects))])
    sizes = [effects[name].size for name in sorted(effects)]
    by_value, *parts = np.split(slopes, len(flat) - np.cumsum(sizes[::-1])[::-1], axis=1)
    by_effect = {
        name: part.reshape(-1, *effects[name].shape)
        for name, part in zip(sorted(effects), parts, strict=True)
    }
    return Linearisation(best @ np.concatenate(residuals) - slopes @ flat, by_value, by_effect)


def laplace(design: Design) -> WhitenedDensity:
    """Climb to the mode, and take the axes from the curvature there."""
    point = Point()
    values, effects = jax.eval_shape(lambda x: _process.parameters(point, x)[:2], design)
    n_effects, n_values = (sum(x.size for x in part.values()) for part in (effects, values))
    n_seen = sum(len(series.values) for series in design.series.values())
    rank = min(n_effects, n_seen, int(np.clip(n_effects // 4, _FEWEST_KEPT, _MOST_KEPT)))
    vector, linear = np.zeros(point.size), None
    if rank:
        blank = {name: np.zeros((rank, *x.shape)) for name, x in effects.items()}
        linear = Linearisation(np.zeros(rank), np.zeros((rank, n_values)), blank)
    on_device = jax.device_put(design)

    def objective(vector: FloatArray, linear: Any) -> tuple[float, FloatArray]:
        energy, gradient = jax.device_get(_energy_and_gradient(vector, on_device, linear))
        is_finite = np.isfinite(energy) and np.isfinite(gradient).all()
        return (float(energy), gradient) if is_finite else (1e300, np.zeros(len(vector)))

    for step in range(_ROUGH_ROUNDS + _FINE_ROUNDS):
        if linear is not None:
            linear = jax.device_put(_linearise(vector, design, linear, step < _ROUGH_ROUNDS))
            vector[-n_effects:] = 0
        options = {"maxiter": _STEPS_IN_A_ROUND, "maxcor": 30}
        found = optimize.minimize(objective, vector, (linear,), "L-BFGS-B", True, options=options)
        vector = found.x
    if found.fun >= 1e300:
        raise ValueError(
            "No parameters were found under which the data are possible. Check the priors, and "
            "that the delays and the ascertainment can give counts of this size."
        )
    moves = _STEP * np.eye(len(vector))
    rows = [objective(vector + x, linear)[1] - objective(vector - x, linear)[1] for x in moves]
    curvatures, axes = linalg.eigh((rows + np.transpose(rows)) / (4 * _STEP))
    axes /= np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
    return jax.device_put(WhitenedDensity(on_device, linear, vector, axes))


def refine(
    target: WhitenedDensity, positions: FloatArray, gradients: FloatArray
) -> tuple[WhitenedDensity, Any]:
    """Return axes under which these draws and their gradients have the same spread.

    That is exact for a normal law even with few draws, as in nutpie. The second result turns a
    position in the old axes into one in the new.
    """

    def power(matrix: FloatArray, exponent: float) -> FloatArray:
        values, vectors = linalg.eigh(matrix)
        return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

    ridge = np.eye(positions.shape[1]) * 10 / len(positions)
    spread, steepness = (np.cov(x, rowvar=False) + ridge for x in (positions, gradients))
    half = power(steepness, 0.5)
    inverse = linalg.inv(half)
    change = power(inverse @ power(half @ spread @ half, 0.5) @ inverse, 0.5)
    axes = jax.device_put(np.asarray(target.axes) @ change)
    return target._replace(axes=axes), linalg.inv(change)
