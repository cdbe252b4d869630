"""The figure that ``sknetpop fit --plot`` draws, chosen by the estimator's tags.

Matplotlib is slow to import, so ``plotting`` is imported only where a figure is drawn.
"""

from typing import Any

import pandas as pd

from sknetpop._core.base import model_tags
from sknetpop.cli._files import new_figure
from sknetpop.mcmc._api import summary_check

# Sizes are in inches.
_WIDTH = 13
_HEIGHT_OF_CHECKS = 4.6
_MAX_HEIGHT_OF_PATHS = 12
# Beside the centre stand a typical observation and a far one, at these quantiles of the distance.
_QUANTILES = (0.5, 0.9)


def has_figure(model: Any) -> bool:
    """Tell, before the fit, whether ``draw_fit`` can draw this model."""
    return model_tags(model).finds in ("centre", "groups", "graph")


def draw_fit(model: Any, observations: pd.Series) -> Any:
    """Return the figure of a fitted model. The observations must have no gaps."""
    from sknetpop import plotting

    tags = model_tags(model)
    if tags.finds == "graph":
        figure = new_figure(6, 6)
        plotting.plot_graphs({"The typical graph": model}, ax=figure.subplots())
    elif tags.finds == "groups":
        figure = new_figure(_WIDTH, 7)
        plotting.plot_components(model, ax=figure.subplots())
    elif tags.noise is None:
        figure = new_figure(_WIDTH, _height_of_centre(model, observations))
        _draw_centre(model, observations, figure)
    else:
        height = _height_of_centre(model, observations)
        figure = new_figure(_WIDTH, height + _HEIGHT_OF_CHECKS)
        top, bottom = figure.subfigures(2, height_ratios=[height, _HEIGHT_OF_CHECKS])
        _draw_centre(model, observations, top)
        _draw_checks(model, bottom)
    return figure


def _height_of_centre(model: Any, observations: pd.Series) -> float:
    n_paths = max(len(model._centre().observation), observations.map(len).median())
    height = min(1.5 + 0.3 * n_paths, _MAX_HEIGHT_OF_PATHS)
    if model_tags(model).noise == "edits":
        # The copies stand under the centre, and not beside it.
        return height * (1 + len(_QUANTILES))
    return height


def _draw_centre(model: Any, observations: pd.Series, figure: Any) -> None:
    """Draw the typical observation, and how some of the others differ from it."""
    from sknetpop import plotting

    ax = figure.subplots()
    if model_tags(model).noise == "edits":
        plotting.plot_consensus(model, observations, n_copies=len(_QUANTILES), ax=ax)
    else:
        plotting.plot_alignment(model, observations, quantiles=_QUANTILES, ax=ax)


def _draw_checks(model: Any, figure: Any) -> None:
    """Draw the trace of any chains on the left, and the predictive check on the right."""
    from sknetpop import plotting

    if model_tags(model).has_draws:
        left, figure = figure.subfigures(1, 2, width_ratios=[1, 1.8])
        plotting.plot_trace(model, ax=left.subplots())
    check = summary_check(model)
    if check is not None:
        plotting.plot_predictive_check(check, ax=figure.subplots(3, 3))
        figure.suptitle("The data (lines) against simulated samples", fontsize="medium")
