"""Simulated epidemics with a known R."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sknetpop._core.parameters import check_integer, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.typing import Seed
from sknetpop.epidemic._delays import read_delay, read_generation


def make_epidemic(
    generation: Any,
    reproduction: ArrayLike,
    *,
    seed: float = 20.0,
    seed_days: int = 6,
    delay: Any = None,
    dispersion: float | None = 10.0,
    start: str = "2020-01-01",
    random_state: Seed = None,
) -> pd.DataFrame:
    """Simulate daily cases from a given course of R. This needs no JAX.

    To simulate any other model, fit it with ``algorithm="prior"`` and call ``sample``.

    Parameters
    ----------
    generation : dict or Series
        The generation time, by the lag in days.
    reproduction : array-like of shape (n_days,)
        R on each day. Its values on the seeding days have no effect.
    seed : float, default=20.0
        The infections on each seeding day.
    seed_days : int, default=6
        The number of seeding days.
    delay : dict or Series, optional
        The weight of each lag from infection to case. By default there is no delay.
    dispersion : float or None, default=10.0
        Cases with the mean m have the variance ``m + m**2 / dispersion``. None makes them Poisson.
    start : str, default="2020-01-01"
        The first date.
    random_state : int, RandomState or Generator, optional
        The seed of the noise.

    Returns
    -------
    DataFrame
        The columns ``date``, ``cases``, ``infections`` and ``R``.

    Examples
    --------
    >>> from sknetpop.epidemic import make_epidemic
    >>> make_epidemic({1: 1.0}, [2, 2, 2, 0.5], seed=10, seed_days=1)["infections"].tolist()
    [10.0, 20.0, 40.0, 20.0]
    """
    weights, rates = read_generation(generation), np.asarray(reproduction, dtype=float)
    if rates.ndim != 1 or not rates.size or not (np.isfinite(rates) & (rates >= 0)).all():
        raise ValueError("reproduction must list a finite R of at least 0 for each day.")
    infections = np.full(len(rates), check_real(seed, "seed", low=0, strict=True))
    for day in range(check_integer(seed_days, "seed_days"), len(rates)):
        earlier = infections[day - 1 :: -1][: len(weights) - 1]
        infections[day] = rates[day] * (earlier @ weights[1 : len(earlier) + 1])
    means = np.convolve(infections, read_delay({0: 1} if delay is None else delay, "delay"))
    generator, means = make_generator(random_state), means[: len(rates)]
    if dispersion is not None:
        size = check_real(dispersion, "dispersion", low=0, strict=True)
        means = generator.gamma(size, means / size)
    dates = pd.date_range(start, periods=len(rates))
    return pd.DataFrame(
        {"date": dates, "cases": generator.poisson(means), "infections": infections, "R": rates}
    )
