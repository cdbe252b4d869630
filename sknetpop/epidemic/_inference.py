"""Draws of a model's parameters, by NumPyro's NUTS or SVI, and of what follows from them."""

import threading
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from joblib import parallel_config
from joblib.parallel import MultiprocessingBackend, get_active_backend
from numpyro import distributions as laws
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.hmc import hmc
from scipy.special import softmax

from sknetpop._core.parallel import Monitor, progress_bar, run_tasks
from sknetpop._core.runtime import Cancelled
from sknetpop._core.typing import FloatArray
from sknetpop.epidemic import _process
from sknetpop.epidemic._extra import double_precision
from sknetpop.epidemic._geometry import WhitenedDensity, constrain, potential, refine
from sknetpop.epidemic._process import Design, Values
from sknetpop.epidemic._sites import Draw, Point

# Ctrl-C and the progress bar get their turn after this many iterations.
_AT_ONCE = 10
# The axes are refined between the windows of the warm-up.
_N_WINDOWS = 3
_N_VARIATIONAL_STEPS, _N_PARTICLES = 2000, 4
# NumPyro's two NUTS functions share variables while they are traced.
_TRACING = threading.Lock()


class Window(NamedTuple):
    """The settings of a window of warm-up, which shape the compiled code."""

    length: int
    target_accept: float
    max_tree_depth: int


@lru_cache(maxsize=16)
def _nuts(window: Window) -> Any:
    """Return a compiled function that starts a window of warm-up, and one that goes on."""
    begin, step = hmc(potential_fn_gen=lambda target: partial(potential, target))

    def start(position: Any, step_size: Any, key: Any, target: WhitenedDensity) -> Any:
        return begin(
            position,
            window.length,
            step_size,
            adapt_mass_matrix=False,
            target_accept_prob=window.target_accept,
            trajectory_length=None,
            max_tree_depth=window.max_tree_depth,
            model_args=(target,),
            rng_key=key,
        )

    def advance(state: Any, target: WhitenedDensity) -> Any:
        def one(state: Any, _: Any) -> Any:
            state = step(state, (target,))
            return state, (state.z, state.z_grad, state.diverging, state.num_steps)

        return jax.lax.scan(one, state, length=_AT_ONCE)

    return jax.jit(start), jax.jit(advance)


def _run(
    window: Window,
    target: WhitenedDensity,
    position: FloatArray,
    step_size: float,
    seed: int,
    count: int,
    monitor: Monitor,
) -> tuple[float, list[Any]]:
    """Run one chain for ``count`` iterations, of which those in the window tune its step size.

    The arguments and the results hold only NumPy's arrays, so that they can go to another process.
    Compiled functions cannot, and JAX's arrays would arrive in single precision.
    """
    parts = []
    with double_precision():
        target = jax.device_put(target)
        with _TRACING:
            start, advance = _nuts(window)
            state = start(position, step_size, _key(seed), target)
            jax.eval_shape(advance, state, target)
        for done in range(0, count, _AT_ONCE):
            state, part = advance(state, target)
            parts.append(jax.device_get(part))
            if monitor.should_stop(min(_AT_ONCE, count - done)):
                raise Cancelled
    columns = [np.concatenate(column)[:count] for column in zip(*parts, strict=True)]
    return float(state.adapt_state.step_size), columns


def _seed(generator: np.random.Generator) -> int:
    return int(generator.integers(2**31))


def _key(seed: int) -> Any:
    return jax.random.key(seed, impl="threefry2x32")


def _without_fork() -> Any:
    """JAX hangs in a forked process, so threads stand in for the multiprocessing backend."""
    is_forking = isinstance(get_active_backend()[0], MultiprocessingBackend)
    return parallel_config(backend="threading") if is_forking else nullcontext()


def run_nuts(
    target: WhitenedDensity, settings: Any, generator: np.random.Generator
) -> tuple[Values, Any]:
    """Return the draws, and for each whether it diverged and how many steps it took."""
    n_chains, n_draws = settings.n_chains, settings.n_draws
    length = _AT_ONCE * -(-settings.n_warmup // (_N_WINDOWS * _AT_ONCE))
    window = Window(length, float(settings.target_accept), int(settings.max_tree_depth))
    positions = generator.standard_normal((n_chains, len(target.centre)))
    step_sizes = np.full(n_chains, 0.1)
    total = n_chains * (_N_WINDOWS * length + n_draws)
    with progress_bar("Sampling", total, settings.verbose) as bar, _without_fork():
        for turn in range(1, _N_WINDOWS + 1):
            count = length + n_draws * (turn == _N_WINDOWS)
            portable = jax.device_get(target)
            tasks = [
                (window, portable, position, step_size, _seed(generator), count)
                for position, step_size in zip(positions, step_sizes, strict=True)
            ]
            tuned, columns = zip(
                *run_tasks(_run, tasks, settings.n_jobs, Monitor(bar.update)), strict=True
            )
            draws, gradients, diverging, n_steps = map(np.array, zip(*columns, strict=True))
            if turn < _N_WINDOWS:
                settled = (np.concatenate(x[:, length // 4 :]) for x in (draws, gradients))
                target, convert = refine(target, *settled)
                positions = draws[:, -1] @ convert.T
                step_sizes = np.array(tuned)
    statistics = {"diverging": diverging[:, length:], "n_steps": n_steps[:, length:]}
    return jax.device_get(constrain(target, np.concatenate(draws[:, length:]))), statistics


@partial(jax.jit, static_argnames=("is_full", "count"))
def _variational(target: WhitenedDensity, key: Any, is_full: bool, count: int) -> Any:
    size = len(target.centre)

    def model() -> None:
        position = numpyro.sample("position", laws.Normal(jnp.zeros(size)).to_event(1).mask(False))
        numpyro.factor("posterior", -potential(target, position))

    def law(mean: Any, log_scale: Any, mixing: Any = None) -> Any:
        if mixing is None:
            return laws.Normal(mean, jnp.exp(log_scale)).to_event(1)
        root = jnp.diag(jnp.exp(log_scale)) + jnp.tril(mixing, -1) / size**0.5
        return laws.MultivariateNormal(mean, scale_tril=root)

    def guide() -> None:
        starts = {"mean": jnp.zeros(size), "log_scale": jnp.full(size, -1.0)}
        starts |= {"mixing": jnp.zeros((size, size))} if is_full else {}
        numpyro.sample("position", law(**{k: numpyro.param(k, x) for k, x in starts.items()}))

    optimiser = numpyro.optim.ClippedAdam(lambda t: 0.03 * 0.03 ** (t / _N_VARIATIONAL_STEPS))
    svi = SVI(model, guide, optimiser, Trace_ELBO(_N_PARTICLES, vectorize_particles=False))
    first, second = jax.random.split(key)
    state, _ = jax.lax.scan(
        lambda state, _: svi.stable_update(state), svi.init(first), length=_N_VARIATIONAL_STEPS
    )
    fitted = law(**svi.get_params(state))
    draws = fitted.sample(second, (count,))
    return draws, -jax.lax.map(partial(potential, target), draws) - fitted.log_prob(draws)


def run_variational(
    target: WhitenedDensity, is_full: bool, count: int, generator: np.random.Generator
) -> tuple[Values, float]:
    """Return the draws, and the share of them that importance sampling would leave."""
    positions, log_weights = _variational(target, _key(_seed(generator)), is_full, count)
    weights = softmax(np.nan_to_num(log_weights, nan=-np.inf))
    return jax.device_get(constrain(target, positions)), float(1 / (weights @ weights) / count)


class Simulated(NamedTuple):
    """Each array has a first axis for the draws."""

    sites: Values
    parameters: Values
    daily: Values
    log_likelihoods: Any


@partial(jax.jit, static_argnames="count")
def _simulate(design: Design, known: Values, key: Any, count: int) -> Any:
    def one(known: Values, key: Any) -> Any:
        source = Draw(known, key)
        values, effects, _ = _process.parameters(source, design)
        values |= effects
        has_data = all(series.values is not None for series in design.series.values())
        scores = _process.log_likelihoods(design, values) if has_data else None
        return Simulated(source.drawn, values, _process.trajectories(design, values), scores)

    return jax.lax.map(lambda x: one(*x), (known, jax.random.split(key, count)))


def simulate(
    design: Design, known: Values, count: int, generator: np.random.Generator
) -> Simulated:
    found = jax.device_get(_simulate(design, known, _key(_seed(generator)), count))
    if names := [name for name, draws in found.sites.items() if np.isnan(draws).any()]:
        raise ValueError(f"The prior of {names[0]} has almost no weight on its possible values.")
    return found


def site_shapes(design: Design) -> dict[str, tuple[int, ...]]:
    def sites(design: Design) -> Values:
        source = Point()
        _process.parameters(source, design)
        return source.drawn

    return {name: x.shape for name, x in jax.eval_shape(sites, design).items()}
