"""Repeat a test while its verdict is in doubt."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import spawn_seeds
from sknetpop._core.typing import FloatArray, Seed


@dataclass(frozen=True, eq=False)
class SequentialResult:
    """The outcome of :func:`sequential_test`. As a boolean it is True if the test passed.

    Attributes
    ----------
    passed : bool
        Whether no error was found.
    p_values : list of ndarray
        The p-values of each round that was run.

    See Also
    --------
    sequential_test : The test that returns this result.
    """

    passed: bool
    p_values: list[FloatArray]

    def __bool__(self) -> bool:
        return self.passed


def sequential_test(
    test: Callable[..., ArrayLike],
    *,
    n_samples: int = 500,
    false_alarm: float = 1e-5,
    max_rounds: int = 7,
    growth: float = 4.0,
    random_state: Seed = None,
) -> SequentialResult:
    """Turn a test into a unit test that almost never fails by chance, and keeps its power.

    A tiny p-value fails at once and an ordinary one passes. One in between leads to a new round
    on fresh samples. With the defaults, a correct sampler takes about 1.7 times the work of one
    round.

    Parameters
    ----------
    test : callable
        ``test(n_samples=..., random_state=...)`` returns one or more p-values. The least is
        multiplied by their number.
    n_samples : int, default=500
        The sample size of the first round.
    false_alarm : float, default=1e-5
        A bound on the chance that a correct sampler fails.
    max_rounds : int, default=7
        The maximum number of rounds.
    growth : float, default=4.0
        The sample size of later rounds, as a multiple of the first.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    SequentialResult
        The verdict and the p-values.

    See Also
    --------
    two_sample_test, rank_test : The tests that it repeats.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapter 4.

    Examples
    --------
    >>> from functools import partial
    >>> from sknetpop.testing import rank_test, sequential_test
    >>> test = partial(
    ...     rank_test,
    ...     lambda rng: rng.normal(),
    ...     lambda mean, rng: rng.normal(mean),
    ...     lambda mean, y, rng: rng.normal(y / 2, 0.5**0.5),
    ...     lambda mean, y: [mean, abs(y - mean)],
    ... )
    >>> sequential_test(test, random_state=0).passed
    True
    """
    n_samples = check_integer(n_samples, "n_samples")
    max_rounds = check_integer(max_rounds, "max_rounds", high=1000)
    growth = check_real(growth, "growth", low=1)
    level = check_real(false_alarm, "false_alarm", low=0, high=1, strict=True) / max_rounds
    # A correct sampler goes on with this chance, so each round adds the same to the false alarms.
    doubt = level ** (1 / max_rounds)
    rounds: list[FloatArray] = []
    for seed in spawn_seeds(random_state, max_rounds):
        size = round(n_samples * growth) if rounds else n_samples
        p_values = np.ravel(test(n_samples=size, random_state=np.random.default_rng(seed)))
        if p_values.size == 0 or not np.all((p_values >= 0) & (p_values <= 1)):
            raise ValueError(f"test must return p-values between 0 and 1, got {p_values!r}.")
        rounds.append(p_values)
        corrected = p_values.min() * p_values.size
        if corrected <= level:
            return SequentialResult(False, rounds)
        if corrected > doubt + level:
            break
        level /= doubt
    return SequentialResult(True, rounds)
