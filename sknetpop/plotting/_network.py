"""Figures about one network."""

from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist
from sklearn.manifold import smacof
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.report import printable
from sknetpop.distances import GroupTestResult
from sknetpop.graph import ConditionalTestResult
from sknetpop.graph._api import fitted_graph
from sknetpop.plotting._style import COLORS, GREY, LIGHT_BLUE, MARKERS, RED, as_text, one_axes, tidy


def plot_roots(
    model: Any, *, n_nodes: int = 100, n_labels: int = 6, parents: Any = None, ax: Any = None
) -> Any:
    """Draw the likeliest roots and their edges. Area shows probability, and colour community.

    Parameters
    ----------
    model : fitted PAPER
        The fitted model.
    n_nodes : int, default=100
        How many nodes to draw.
    n_labels : int, default=6
        How many nodes to mark with a letter, and to name in the legend with their probabilities.
    parents : array-like of shape (n_nodes,), optional
        One forest from ``sample_histories``, whose edges are drawn as arrows from parent to child.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    if model_tags(model).finds != "roots":
        raise InputTypeError(f"model must be a fitted PAPER, got {type(model).__name__}.")
    check_is_fitted(model)
    top = np.argsort(-model.root_proba_, kind="stable")[: check_integer(n_nodes, "n_nodes", low=2)]
    graph = fitted_graph(model)[top][:, top]
    proba = model.root_proba_[top]
    groups = model.labels_[top]
    n_labels = check_integer(n_labels, "n_labels", low=0, high=len(ascii_uppercase))
    points = _layout(graph)

    ax = one_axes(ax, 7, 4.8)
    edges = np.stack([points[ends] for ends in np.triu(graph.toarray()).nonzero()], axis=1)
    ax.add_collection(LineCollection(list(edges), color="0.8", linewidths=0.6, zorder=1))
    if parents is not None:
        _draw_forest(ax, points, top, parents, len(model.nodes_))
    for group in np.unique(groups):
        chosen, has_colour = groups == group, 0 <= group < len(COLORS)
        look = {"color": COLORS[group], "marker": MARKERS[group]} if has_colour else {"color": GREY}
        sizes = 14 + 500 * proba[chosen] / proba.max()
        ax.scatter(*points[chosen].T, sizes, edgecolor="white", linewidth=0.6, **look)
    lines = []
    for k, letter in enumerate(ascii_uppercase[: min(n_labels, len(top))]):
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
        shift = 1.5 + 0.4 * np.sqrt(14 + 500 * proba[k] / proba.max())
        ax.annotate(letter, points[k], (shift, shift), textcoords="offset points", bbox=box)
        lines.append(f"{letter}: {printable(model.nodes_[top[k]])} ({proba[k]:.2f})")
    text = "\n".join(["Root probability", *lines] if lines else [])
    ax.text(1.02, 0.98, text, transform=ax.transAxes, va="top", fontsize=9, **as_text(text))
    ax.set_axis_off()
    return ax


def _draw_forest(ax: Any, points: Any, shown: Any, parents: Any, n_nodes: int) -> None:
    if np.shape(parents) != (n_nodes,):
        raise ValueError("parents must be one row of sample_histories().parents.")
    places = dict(zip(shown.tolist(), points, strict=True))
    look = {"arrowstyle": "-|>", "color": "0.2", "linewidth": 0.9, "shrinkA": 3, "shrinkB": 3}
    for child, point in places.items():
        if (start := places.get(parents[child])) is not None:
            ax.annotate("", point, start, arrowprops=look, zorder=1)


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


def plot_null_distribution(
    result: ConditionalTestResult | GroupTestResult, *, ax: Any = None
) -> Any:
    """Draw the observed statistic, as a line, against its values in the null draws.

    Parameters
    ----------
    result : ConditionalTestResult or GroupTestResult
        The result of :func:`~sknetpop.graph.conditional_test` or
        :func:`~sknetpop.distances.group_test`.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    if not isinstance(result, ConditionalTestResult | GroupTestResult):
        raise InputTypeError("result must come from conditional_test or group_test.")
    ax, draws = one_axes(ax, 5.5, 3), result.null_distribution
    bins: Any = 40
    if np.ptp(draws) <= 80 and not (draws % 1).any():
        bins = np.arange(draws.min() - 0.5, draws.max() + 1)
    ax.hist(draws, bins, color=LIGHT_BLUE, label="null draws")
    label = f"observed: p = {result.pvalue:.2g}"
    if isinstance(result, ConditionalTestResult):
        label += f" ± {result.stderr:.1g}"
    ax.axvline(result.statistic, color=RED, linestyle="--", linewidth=2, label=label)
    ax.set(xlabel="Statistic", ylabel="Draws")
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    tidy(ax)
    return ax
