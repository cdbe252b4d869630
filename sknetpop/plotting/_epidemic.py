"""The course of an epidemic."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.report import printable
from sknetpop._core.unwrap import unwrap
from sknetpop.epidemic._api import observed_values
from sknetpop.plotting._style import BLUE, GREY, LIGHT_BLUE, PALE_BLUE, as_text, many_axes, tidy


def plot_epidemic(
    model: Any,
    X: pd.DataFrame | None = None,
    *,
    quantity: str = "R",
    groups: Sequence[Hashable] | None = None,
    n_courses: int = 0,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw the median of a quantity by date, with its 50% and 90% intervals and any data.

    Parameters
    ----------
    model : fitted RenewalModel, or a pipeline that ends in one
        The fitted model.
    X : DataFrame, optional
        The rows of a forecast or a counterfactual. The default is the dates of the fit.
    quantity : str, default="R"
        Any quantity of :meth:`~sknetpop.epidemic.RenewalModel.predict`, such as "infections" or the
        name of an observed series.
    groups : sequence of labels, optional
        The groups to show. The default is all of them.
    n_courses : int, default=0
        How many single draws to add as thin lines.
    ax : matplotlib Axes or array of them, optional
        The axes to draw in: one for each group, or a single one to be split into panels.
    **options
        The options ``cumulative``, ``smooth`` and ``walks`` of the model's ``predict``.

    Returns
    -------
    ndarray of Axes
        The axes, one for each group.
    """
    model, X = unwrap(model, X)
    if model_tags(model).finds != "epidemic":
        raise InputTypeError(f"model must be a RenewalModel, got {type(model).__name__}.")
    check_is_fitted(model)
    n_courses = check_integer(n_courses, "n_courses", low=0)
    panels = _by_group(model.sample(X, 0, quantity=quantity, **options))
    seen = _by_group(observed_values(model, X, quantity))
    if unknown := [group for group in groups or () if group not in panels]:
        raise ValueError(f"There is no group {listing(unknown)}. The groups are {listing(panels)}.")
    shown = list(panels if groups is None else groups)
    axes = many_axes(ax, len(shown), *((7, 3) if len(shown) == 1 else (3.6, 2.4)))
    label = printable(f"cumulative {quantity}" if options.get("cumulative") else quantity)
    for panel, group in zip(axes, shown, strict=True):
        draws = panels[group]
        _draw_bands(panel, draws, n_courses)
        if group in seen:
            values = seen[group].cumsum() if options.get("cumulative") else seen[group]
            values = values.loc[draws.index[0] : draws.index[-1]]
            panel.plot(values.index, values, ".", color="black", markersize=4, label="observed")
        if quantity in ("R", "unadjusted R"):
            panel.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
        panel.set_ylabel(label, **as_text(label))
        if group is not None:
            panel.set_title(printable(group), fontsize="medium", **as_text(group))
    axes[0].legend(frameon=False, fontsize="small")
    return axes


def _by_group(values: Any) -> dict[Any, Any]:
    if values is None or values.index.nlevels == 1:
        return {} if values is None else {None: values.sort_index()}
    return {key: x.droplevel(0).sort_index() for key, x in values.groupby(level=0, sort=False)}


def _draw_bands(ax: Any, draws: pd.DataFrame, n_courses: int) -> None:
    low, lower, median, upper, high = np.quantile(draws, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    ax.plot(draws.index, median, color=BLUE, label="median", zorder=2)
    ax.fill_between(draws.index, low, high, color=PALE_BLUE, linewidth=0, label="90% interval")
    ax.fill_between(draws.index, lower, upper, color=LIGHT_BLUE, linewidth=0, label="50% interval")
    if n_courses:
        chosen = draws.iloc[:, :: max(1, draws.shape[1] // n_courses)].iloc[:, :n_courses]
        ax.plot(draws.index, chosen, color=BLUE, linewidth=0.4, alpha=0.4)
    if isinstance(draws.index, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        ax.set_xlabel("Day")
    tidy(ax)
