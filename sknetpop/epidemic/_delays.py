"""Distributions over delays, as weights by the lag in days."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import FloatArray

MAX_DAYS = 5000
# Published tables are rounded, so their total may be this far from 1.
_ROUNDING = 0.01
# By default a discretised law ends where this much of it is left, and takes its mean over so many
# times of day.
_TAIL, _TIMES_OF_DAY = 1e-3, 200


def read_delay(delay: Any, name: str) -> FloatArray:
    """Return the weights from lag 0 on."""
    if not isinstance(delay, Mapping | pd.Series):
        raise InputTypeError(
            f"{name} must be a dict or Series indexed by the lag in days, such as {{1: 0.6, 2: "
            f"0.4}}, got {type(delay).__name__}. discretize_delay makes one from a SciPy "
            "distribution."
        )
    series = pd.Series(delay)
    lags, weights = (pd.to_numeric(x, errors="coerce") for x in (series.index, series.to_numpy()))
    is_lag = (lags >= 0) & (lags <= MAX_DAYS) & (lags % 1 == 0) & ~lags.duplicated()
    if not is_lag.all():
        raise ValueError(
            f"{name} has the lag {series.index[~is_lag].tolist()[0]!r}. Each lag must be a whole "
            f"number of days from 0 to {MAX_DAYS:,}, and occur once."
        )
    if not (is_weight := np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"{name} has a negative or missing weight at lag {lags[~is_weight][0]}.")
    if not weights.any():
        raise ValueError(f"{name} has no weight at any lag.")
    return np.bincount(lags[weights > 0].astype(int), weights[weights > 0]).astype(float)


def read_generation(generation: Any) -> FloatArray:
    weights = read_delay(generation, "generation")
    if weights[0]:
        raise ValueError(
            f"generation has the weight {weights[0]:.3g} at lag 0, but nobody can infect others on "
            "the day of their own infection. If the first weight is meant for lag 1, add 1 to the "
            "index. For a continuous distribution, use discretize_delay(law, min_lag=1)."
        )
    if abs(weights.sum() - 1) > _ROUNDING:
        raise ValueError(f"generation sums to {weights.sum():.4g}. Divide it by its sum.")
    return weights / weights.sum()


def discretize_delay(law: Any, *, min_lag: int = 0, max_lag: int | None = None) -> pd.Series:
    """Turn a distribution of delays into the chance of each difference between two dates.

    The first event falls at a uniform time of its day, so the mean delay is kept. A discrete
    distribution keeps its own probabilities.

    Parameters
    ----------
    law : SciPy distribution
        The delay in days, such as ``scipy.stats.gamma(2.6, scale=2.5)``.
    min_lag : int, default=0
        Shorter lags count as this one. Use 1 for a generation time.
    max_lag : int, optional
        Longer lags are left out. The default leaves out 0.1% of the probability.

    Returns
    -------
    Series
        The probabilities by lag, which sum to 1.

    Examples
    --------
    >>> from scipy import stats
    >>> from sknetpop.epidemic import discretize_delay
    >>> discretize_delay(stats.uniform(1, 2)).round(2).to_dict()
    {0: 0.0, 1: 0.25, 2: 0.5, 3: 0.25}
    """
    quantile = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if quantile is None:
        raise InputTypeError(f"law must be a SciPy distribution, got {type(law).__name__}.")
    # SciPy's newer discrete distributions interpolate their cdf between the integers.
    is_discrete = hasattr(law, "pmf") and law.pmf(quantile(0.5)) > 0
    if not (negative := law.cdf(-1 if is_discrete else 0)) <= _TAIL:
        raise ValueError(f"law has the weight {negative:.2g} below 0. Truncate it.")
    first = check_integer(min_lag, "min_lag", low=0, high=MAX_DAYS)
    if max_lag is None:
        max_lag = int(np.clip(np.ceil(quantile(1 - _TAIL)), first, MAX_DAYS))
    lags = np.arange(first, check_integer(max_lag, "max_lag", low=first, high=MAX_DAYS) + 1)
    times = np.zeros(1) if is_discrete else (np.arange(_TIMES_OF_DAY) + 0.5) / _TIMES_OF_DAY
    totals = law.cdf(lags[:, None] + times).mean(axis=1)
    if not totals[-1] > 0:
        raise ValueError(f"law has no weight up to max_lag={max_lag}. Raise max_lag.")
    shares = np.diff(totals, prepend=0) / totals[-1]
    return pd.Series(shares, pd.Index(lags, name="lag"), name="probability")
