"""Figures that judge a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.parameters import InputTypeError, check_integer, check_option, check_real
from sknetpop._core.random import make_generator
from sknetpop._core.report import printable
from sknetpop._core.typing import Seed
from sknetpop._core.unwrap import unwrap
from sknetpop.diagnostics import PredictiveCheck
from sknetpop.diagnostics._api import posterior_draws
from sknetpop.plotting._style import (
    BLUE,
    COLORS,
    GREY,
    LIGHT_BLUE,
    PALE_BLUE,
    RED,
    as_text,
    many_axes,
    one_axes,
    tidy,
)
from sknetpop.spherical._api import simulate_distances

_SCORES = {
    "accuracy": "Accuracy (higher is better)",
    "top_k_accuracy": "Top-{k} accuracy (higher is better)",
    "log_loss": "Log loss (lower is better)",
    "log_likelihood": "Log-likelihood (higher is better)",
    "fit_time": "Seconds for a fit",
}


def plot_trace(model: Any, name: str | None = None, *, ax: Any = None) -> Any:
    """Plot the trace of one quantity, with a colour for each chain.

    Parameters
    ----------
    model : fitted estimator or pipeline
        A Bayesian estimator, or a pipeline that ends in one.
    name : str, optional
        A quantity of :func:`~sknetpop.diagnostics.to_datatree`. The default is the first, which is
        gamma for SIS and SIM. A vector gets a line for each of its elements.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    draws = posterior_draws(model)
    name = next(iter(draws)) if name is None else check_option(name, "name", draws)
    ax = one_axes(ax, 6, 2.8)
    for k, chain in enumerate(draws[name]):
        look = {"color": COLORS[k % len(COLORS)], "linewidth": 0.6, "alpha": 0.8}
        ax.plot(chain.reshape(len(chain), -1), **look)[0].set_label(f"chain {k}")
    ax.set(xlabel="Draw", ylabel="γ" if name == "gamma" else name.replace("_", " "))
    if 1 < len(draws[name]) <= len(COLORS):
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 4, "columnspacing": 1}
        for line in ax.legend(frameon=False, fontsize="small", handlelength=1, **place).get_lines():
            line.set_linewidth(2)
    tidy(ax)
    return ax


def plot_distance_by_gamma(
    model: Any,
    gammas: Sequence[float] | None = None,
    *,
    n_samples: int = 200,
    random_state: Seed = None,
    ax: Any = None,
) -> Any:
    """Show how far simulated observations lie from the fitted mode, at several values of gamma.

    Parameters
    ----------
    model : fitted SISEstimator or SIMEstimator, or a pipeline that ends in one
        The model that gives the mode. The distances of its training data are drawn at its
        ``gamma_``.
    gammas : sequence of floats, optional
        The values of gamma. The default is six values around ``gamma_``. Draws at a small gamma can
        be slow.
    n_samples : int, default=200
        The number of draws at each gamma.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    model, _ = unwrap(model)
    check_is_fitted(model)
    if model_tags(model).noise != "spherical":
        raise InputTypeError(f"{type(model).__name__} is not a SIS or SIM estimator.")
    grid = model.gamma_ * np.linspace(0.95, 1.2, 6) if gammas is None else gammas
    values = sorted({check_real(x, "Each of gammas", low=0, strict=True) for x in grid})
    if not values:
        raise ValueError("gammas is empty. At least one value is needed.")
    n_samples = check_integer(n_samples, "n_samples")
    simulated = simulate_distances(model, values, n_samples, make_generator(random_state))
    seen = model._distances_to_centre(model._training_observations())

    ax = one_axes(ax, 6, 3.4)
    step = np.diff(values).min() if len(values) > 1 else 0.1
    ax.boxplot(
        simulated,
        positions=values,
        widths=0.5 * step,
        patch_artist=True,
        manage_ticks=False,
        showfliers=False,
        boxprops={"facecolor": PALE_BLUE, "edgecolor": BLUE},
        medianprops={"color": BLUE},
    )["boxes"][0].set_label("simulated")
    low, middle, high = np.quantile(seen, [0.25, 0.5, 0.75])
    spread, label = [[middle - low], [high - middle]], "data: quartiles, at the fitted γ"
    ax.errorbar(model.gamma_, middle, spread, fmt="D", color=RED, capsize=4, label=label, zorder=3)
    ax.set(xlabel="γ", ylabel="Distance to the mode", ylim=(0, None))
    ax.legend(frameon=False, fontsize="small")
    tidy(ax)
    return ax


def plot_predictive_check(check: PredictiveCheck, *, ax: Any = None) -> Any:
    """Draw each statistic of the data, as a line, against its values in simulated samples.

    Parameters
    ----------
    check : PredictiveCheck
        The result of :func:`~sknetpop.diagnostics.predictive_check`.
    ax : matplotlib Axes or array of them, optional
        The axes to draw in: one for each of the nine statistics, or a single one to be split into
        panels.

    Returns
    -------
    ndarray of Axes
        The axes, one for each statistic. Those of statistics that cannot vary are invisible.
    """
    if not isinstance(check, PredictiveCheck):
        raise InputTypeError("check must be the result of sknetpop.diagnostics.predictive_check.")
    varies = ((check.replicates.round(9).nunique() > 1) | check.table["flagged"]).to_numpy()
    has_all = np.size(ax) > 1 or not varies.any()
    panels = list(many_axes(ax, len(varies) if has_all else varies.sum(), 2.9, 1.6))
    panels += [panels[0].inset_axes((0, 0, 1, 1)) for _ in range(len(varies) - len(panels))]
    axes = np.array(panels)[np.argsort(np.argsort(~varies, kind="stable"))]
    for panel, is_shown, (name, row) in zip(axes, varies, check.table.iterrows(), strict=True):
        panel.set_visible(is_shown)
        values = check.replicates[name].round(9)
        span = None if values.nunique() > 1 else (values[0] - 0.005, values[0] + 0.005)
        panel.hist(values, bins=min(21, values.nunique() + 10), range=span, color=LIGHT_BLUE)
        look = {"color": RED, "linestyle": "--"} if row.flagged else {"color": "black"}
        panel.axvline(row.observed, linewidth=2, **look)
        panel.set_title(f"{name}: fails" if row.flagged else name, fontsize=9, color=look["color"])
        panel.set_yticks([])
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.tick_params(labelsize=8)
        tidy(panel, "left")
    return axes


def plot_comparison(table: pd.DataFrame, score: str = "accuracy", *, ax: Any = None) -> Any:
    """Draw one score of each estimator, with a bar of two standard errors either way.

    Parameters
    ----------
    table : DataFrame
        The result of :func:`~sknetpop.model_selection.compare`.
    score : str, default="accuracy"
        "accuracy", "top_k_accuracy", "log_loss", "log_likelihood" or "fit_time".
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    check_option(score, "score", _SCORES)
    if not isinstance(table, pd.DataFrame) or score not in table:
        raise InputTypeError("table must be the result of sknetpop.model_selection.compare.")
    ax = one_axes(ax, 6, 0.9 + 0.3 * len(table))
    finite, rows = np.isfinite(table[score].to_numpy(float)), np.arange(len(table))
    errors = 2 * table[f"{score}_se"][finite] if f"{score}_se" in table else None
    ax.errorbar(table[score][finite], rows[finite], xerr=errors, fmt="o", color=BLUE, capsize=3)
    for row in rows[~finite]:
        ax.text(0.01, row, "none", color=GREY, va="center", transform=ax.get_yaxis_transform())
    ax.set_yticks(rows, list(map(printable, table.index)), **as_text(*table.index))
    ax.set(
        xlabel=_SCORES[score].format(k=table.attrs.get("top_k", "k")), ylim=(len(rows) - 0.5, -0.5)
    )
    ax.grid(axis="y", color="0.9")
    tidy(ax)
    return ax
