"""Scores for forecasts, in the form of scikit-learn's scorers."""

from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.typing import FloatArray
from sknetpop._core.unwrap import unwrap
from sknetpop.epidemic._report import quantiles


def _forecast(model: Any, X: Any, series: str | None) -> tuple[pd.DataFrame, FloatArray]:
    model, X = unwrap(model, X)
    seen = model._observed_values(X, series)
    if seen.isna().all():
        raise ValueError(f"X has no value of {seen.name!r} to score.")
    draws = model.sample(X, model._posterior.seed, quantity=seen.name)
    return draws[seen.notna().to_numpy()], seen.dropna().to_numpy()


def neg_crps(model: Any, X: pd.DataFrame, y: Any = None, *, series: str | None = None) -> float:
    """Return minus the mean continuous ranked probability score of the forecasts.

    Parameters
    ----------
    model : fitted RenewalModel, or a pipeline that ends in one
        The model.
    X : DataFrame
        Rows with observed values, usually after the dates of the fit.
    y : ignored
        Present for scikit-learn's interface.
    series : str, optional
        The observed series to score, by default the first.

    Returns
    -------
    float
        The score, in the unit of the series. Higher is better.
    """
    frame, seen = _forecast(model, X, series)
    draws = np.sort(frame.to_numpy(), axis=1)
    n = draws.shape[1]
    # Half the mean distance between two draws, which the ranks give without forming the pairs.
    spread = draws @ (2 * np.arange(n) - n + 1) / n**2
    return -float(np.mean(np.abs(draws - seen[:, None]).mean(axis=1) - spread))


def neg_absolute_error(
    model: Any, X: pd.DataFrame, y: Any = None, *, series: str | None = None
) -> float:
    """Return minus the mean absolute error of the median forecasts.

    Parameters
    ----------
    model : fitted RenewalModel, or a pipeline that ends in one
        The model.
    X : DataFrame
        Rows with observed values, usually after the dates of the fit.
    y : ignored
        Present for scikit-learn's interface.
    series : str, optional
        The observed series to score, by default the first.

    Returns
    -------
    float
        The score. Higher is better.
    """
    draws, seen = _forecast(model, X, series)
    return -float(np.abs(draws.median(axis=1).to_numpy() - seen).mean())


def interval_coverage(
    model: Any, X: pd.DataFrame, y: Any = None, *, series: str | None = None, level: float = 0.9
) -> float:
    """Return the share of values that lie within their forecast intervals.

    Parameters
    ----------
    model : fitted RenewalModel, or a pipeline that ends in one
        The model.
    X : DataFrame
        Rows with observed values, usually after the dates of the fit.
    y : ignored
        Present for scikit-learn's interface.
    series : str, optional
        The observed series to score, by default the first.
    level : float, default=0.9
        The probability of the intervals.

    Returns
    -------
    float
        The share, which should be near ``level``.
    """
    draws, seen = _forecast(model, X, series)
    bounds = quantiles(draws, level)
    return float(np.mean((bounds["lower"] <= seen) & (seen <= bounds["upper"])))
