"""Figures about one network."""

from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist
from sklearn.manifold import smacof
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.report import printable
from sknetpop.graph import PAPER, ConditionalTestResult
from sknetpop.graph._api import fitted_graph
from sknetpop.plotting._style import COLORS, GREY, MARKERS, RED, as_text, one_axes, tidy


def plot_roots(model: PAPER, *, n_nodes: int = 100, n_labels: int = 6, ax: Any = None) -> Any:
    """Draw the likeliest roots and their edges. Area shows probability, and colour community.

    Parameters
    ----------
    model : fitted PAPER
        The fit.
    n_nodes : int, default=100
        How many nodes to draw.
    n_labels : int, default=6
        How many to mark with a letter, and to name in the legend with their probabilities.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes.
    """
    if not isinstance(model, PAPER):
        raise InputTypeError(f"model must be a fitted PAPER, got {type(model).__name__}.")
    check_is_fitted(model)
    top = np.argsort(-model.root_proba_, kind="stable")[: check_integer(n_nodes, "n_nodes", low=2)]
    graph, proba, groups = (
        fitted_graph(model)[top][:, top],
        model.root_proba_[top],
        model.labels_[top],
    )
    n_labels = check_integer(n_labels, "n_labels", low=0, high=len(ascii_uppercase))
    points = _layout(graph)

    ax = one_axes(ax, 7, 4.8)
    edges = np.stack([points[ends] for ends in np.triu(graph.toarray()).nonzero()], axis=1)
    ax.add_collection(LineCollection(list(edges), color="0.8", linewidths=0.6, zorder=1))
    for group in np.unique(groups):
        chosen, has_colour = groups == group, 0 <= group < len(COLORS)
        look = {"color": COLORS[group], "marker": MARKERS[group]} if has_colour else {"color": GREY}
        sizes = 14 + 500 * proba[chosen] / proba.max()
        ax.scatter(*points[chosen].T, sizes, edgecolor="white", linewidth=0.6, **look)
    lines = []
    for k, letter in enumerate(ascii_uppercase[: min(n_labels, len(top))]):
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        ax.annotate(letter, points[k], (5, 5), textcoords="offset points", bbox=box)
        lines.append(f"{letter}: {printable(model.nodes_[top[k]])} ({proba[k]:.2f})")
    text = "\n".join(["Root probability", *lines] if lines else [])
    ax.text(1.02, 0.98, text, transform=ax.transAxes, va="top", fontsize=9, **as_text(text))
    ax.set_axis_off()
    return ax


def _layout(graph: Any) -> Any:
    """Place nodes by stress majorisation, with near pairs weighted up so that none overlap."""
    steps = csgraph.shortest_path(graph.toarray(), directed=False, unweighted=True)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 1
    points = smacof(steps, n_init=3, random_state=0)[0]
    weights = (steps > 0) / np.maximum(steps, 1) ** 2
    inverse = np.linalg.pinv(csgraph.laplacian(weights))
    for _ in range(100):
        pulls = weights * steps / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ csgraph.laplacian(pulls) @ points
    return points


def plot_null_distribution(result: ConditionalTestResult, *, ax: Any = None) -> Any:
    """Draw the observed statistic, as a line, against its values in the null draws.

    Parameters
    ----------
    result : ConditionalTestResult
        The result of :func:`~sknetpop.graph.conditional_test`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes.
    """
    if not isinstance(result, ConditionalTestResult):
        raise InputTypeError("result must come from sknetpop.graph.conditional_test.")
    ax, draws = one_axes(ax, 5.5, 3), result.null_distribution
    bins: Any = 40
    if np.ptp(draws) <= 80 and not (draws % 1).any():
        bins = np.arange(draws.min() - 0.5, draws.max() + 1)
    ax.hist(draws, bins, color="#9CC7E4", label="null draws")
    label = f"observed: p = {result.pvalue:.2g} ± {result.stderr:.1g}"
    ax.axvline(result.statistic, color=RED, linestyle="--", linewidth=2, label=label)
    ax.set(xlabel="Statistic", ylabel="Draws")
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    tidy(ax)
    return ax
