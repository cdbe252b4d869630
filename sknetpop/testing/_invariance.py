"""The two-sample test and the rank test.

Both start the chain at the parameter that generated the data. That is an exact draw from the
posterior, so neither test depends on how well the chain mixes.
"""

import copy
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import stats

from sknetpop._core.parameters import check_flag, check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import FloatArray, Seed

DrawParameter: TypeAlias = Callable[[Generator], Any]
DrawData: TypeAlias = Callable[[Any, Generator], Any]
TransitionKernel: TypeAlias = Callable[[Any, Any, Generator], Any]
Statistics: TypeAlias = Callable[[Any, Any], ArrayLike]

# Fewer expected ranks than this in a cell would spoil the chi-square approximation.
_RANKS_PER_CELL = 10


def two_sample_test(
    draw_parameter: DrawParameter,
    draw_data: DrawData,
    step: TransitionKernel,
    statistics: Statistics,
    *,
    n_samples: int = 500,
    n_steps: int = 5,
    redraw_data: bool = False,
    random_state: Seed = None,
) -> FloatArray:
    """Test that a few steps of a chain keep the joint distribution of parameter and data.

    Parameters
    ----------
    draw_parameter : callable
        ``draw_parameter(rng)`` draws from the prior. ``rng`` is a NumPy Generator.
    draw_data : callable
        ``draw_data(parameter, rng)`` draws from the likelihood.
    step : callable
        ``step(parameter, data, rng)`` returns the chain's next parameter. It need not be
        reversible, and may change ``parameter`` in place.
    statistics : callable
        ``statistics(parameter, data)`` returns a number or a vector. Include the likelihood: many
        errors hardly change the distribution of the parameter itself.
    n_samples : int, default=500
        The size of each of the two samples.
    n_steps : int, default=5
        The number of steps that each member of the first sample takes.
    redraw_data : bool, default=False
        Draw new data after each step, which finds errors in a weak prior sooner.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    ndarray of shape (n_statistics,)
        Kolmogorov-Smirnov p-values. They are conservative for a statistic with ties.

    See Also
    --------
    rank_test : A test for reversible samplers.
    sequential_test : Repeat a test while its verdict is in doubt.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapter 4.

    Examples
    --------
    A standard normal mean with one observation has the posterior N(y / 2, 1 / 2).

    >>> from sknetpop.testing import two_sample_test
    >>> model = {
    ...     "draw_parameter": lambda rng: rng.normal(),
    ...     "draw_data": lambda mean, rng: rng.normal(mean),
    ...     "statistics": lambda mean, y: [mean, abs(y - mean)],
    ... }
    >>> wrong = lambda mean, y, rng: rng.normal(y, 0.5**0.5)
    >>> bool(two_sample_test(**model, step=wrong, n_samples=2000, random_state=0).min() < 1e-4)
    True
    """
    n_samples = check_integer(n_samples, "n_samples", low=2)
    n_steps = check_integer(n_steps, "n_steps")
    redraw_data = check_flag(redraw_data, "redraw_data")
    rng = make_generator(random_state)

    def simulate(length: int) -> FloatArray:
        parameter = draw_parameter(rng)
        data = draw_data(parameter, rng)
        for _ in range(length):
            parameter = step(parameter, data, rng)
            if redraw_data:
                data = draw_data(parameter, rng)
        return np.array(statistics(parameter, data), dtype=float)

    values = _stack([simulate(length) for length in (n_steps, 0) for _ in range(n_samples)])
    with warnings.catch_warnings():
        # SciPy announces its switch to the asymptotic law, which it makes for p-values near 1.
        warnings.filterwarnings("ignore", "ks_2samp: Exact", RuntimeWarning)
        return np.array([stats.ks_2samp(*np.split(column, 2)).pvalue for column in values.T])


def rank_test(
    draw_parameter: DrawParameter,
    draw_data: DrawData,
    step: TransitionKernel,
    statistics: Statistics,
    *,
    n_samples: int = 500,
    chain_length: int = 5,
    thin: int = 1,
    redraw_probability: float = 0.0,
    random_state: Seed = None,
) -> FloatArray:
    """Test that the true parameter has a uniform rank in a chain that runs both ways from it.

    It finds errors that cancel in the joint distribution, but needs a reversible step. A fixed
    cycle of reversible updates is not reversible: test each alone, or choose among them at random.

    Parameters
    ----------
    draw_parameter : callable
        ``draw_parameter(rng)`` draws from the prior. ``rng`` is a NumPy Generator.
    draw_data : callable
        ``draw_data(parameter, rng)`` draws from the likelihood.
    step : callable
        ``step(parameter, data, rng)`` returns the chain's next parameter. It may change
        ``parameter`` in place.
    statistics : callable
        ``statistics(parameter, data)`` returns a number or a vector. Ties are broken at random.
    n_samples : int, default=500
        The number of ranks: at least 10 times ``chain_length``.
    chain_length : int, default=5
        The number of states that are ranked.
    thin : int, default=1
        The number of steps from one state to the next. A larger number gives more power.
    redraw_probability : float, default=0.0
        The chance that a step draws new data and not a new parameter, which finds errors in a
        weak prior sooner.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    ndarray of shape (n_statistics,)
        Chi-square p-values.

    See Also
    --------
    two_sample_test : A test that does not need a reversible sampler.
    sequential_test : Repeat a test while its verdict is in doubt.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapter 4.

    Besag and Clifford, "Generalized Monte Carlo significance tests", Biometrika, 1989.
    """
    chain_length = check_integer(chain_length, "chain_length", low=2)
    n_samples = check_integer(n_samples, "n_samples", low=_RANKS_PER_CELL * chain_length)
    thin = check_integer(thin, "thin")
    redraw = check_real(redraw_probability, "redraw_probability", low=0, high=1)
    rng = make_generator(random_state)

    def walk(parameter: Any, data: Any, length: int) -> list[FloatArray]:
        values = []
        for _ in range(length):
            for _ in range(thin):
                if redraw and rng.random() < redraw:
                    data = draw_data(parameter, rng)
                else:
                    parameter = step(parameter, data, rng)
            values.append(np.array(statistics(parameter, data), dtype=float))
        return values

    values = []
    for n_before in rng.integers(chain_length, size=n_samples):
        parameter = draw_parameter(rng)
        data = draw_data(parameter, rng)
        values.append(np.array(statistics(parameter, data), dtype=float))
        values += walk(copy.deepcopy(parameter), data, n_before)
        values += walk(parameter, data, chain_length - 1 - n_before)

    chains = _stack(values).reshape(n_samples, chain_length, -1)
    n_below = np.count_nonzero(chains < chains[:, :1], axis=1)
    ranks = n_below + rng.integers(np.count_nonzero(chains == chains[:, :1], axis=1))
    counts = [np.bincount(column, minlength=chain_length) for column in ranks.T]
    return stats.chisquare(counts, axis=1).pvalue


def _stack(values: list[FloatArray]) -> FloatArray:
    """Return a row for each call of ``statistics``."""
    shapes = {value.shape for value in values}
    if len(shapes) > 1 or values[0].ndim > 1 or values[0].size == 0:
        raise ValueError(
            "statistics must return a number, or a vector of one fixed length, but it returned "
            f"the shapes {sorted(shapes)}."
        )
    table = np.reshape(values, (len(values), -1))
    if np.isnan(table).any():
        raise ValueError(f"Statistic {np.isnan(table).any(axis=0).argmax()} was NaN.")
    return table
