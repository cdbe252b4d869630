"""The parts of a fitted mixture."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import GraphPanel, model_tags
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.report import printable
from sknetpop._core.unwrap import unwrap
from sknetpop.plotting._paths import BoxRow, draw_columns
from sknetpop.plotting._style import RED, as_text, many_axes

# More labels than this would overlap on the side of a panel.
_MAX_TICKS = 25


def plot_components(model: Any, *, ax: Any = None) -> Any:
    """Draw the routines, the modes or the representative graphs of a fitted mixture.

    Parameters
    ----------
    model : fitted PathTopicModel, SphericalMixture or NetworkMixture, or a pipeline ending in one
        A representative is drawn as its edge probabilities, with the vertices sorted by block.
    ax : matplotlib Axes, optional
        The axes to draw in. For a NetworkMixture, pass one for each cluster, or a single one to be
        split into panels.

    Returns
    -------
    Axes, or ndarray of Axes
        The axes. A NetworkMixture gives an array of them.
    """
    model, _ = unwrap(model)
    tags = model_tags(model)
    if tags.finds != "groups":
        raise InputTypeError(f"{type(model).__name__} is not an estimator of sknetpop.cluster.")
    check_is_fitted(model)
    if tags.sample_space == "graphs":
        return _draw_graph_panels(model._graph_panels(), ax)
    columns = []
    for title, paths, notes in model._path_panels():
        rows = [BoxRow(path, notes[j] if notes else "") for j, path in enumerate(paths)]
        columns.append((title, rows))
    return draw_columns(columns, ax)


def _draw_graph_panels(graphs: list[GraphPanel], ax: Any) -> Any:
    """Draw each matrix of edge probabilities, with red lines between the blocks."""
    axes = many_axes(ax, len(graphs), 3.2, 3.4)
    for panel, graph in zip(axes, graphs, strict=True):
        order = np.argsort(graph.blocks, kind="stable")
        image = panel.imshow(graph.edge_proba[np.ix_(order, order)], "Blues", vmin=0, vmax=1)
        for border in np.flatnonzero(np.diff(graph.blocks[order])) + 0.5:
            panel.axhline(border, color=RED, linewidth=1)
            panel.axvline(border, color=RED, linewidth=1)
        labels = [printable(graph.labels[k]) for k in order] if len(order) <= _MAX_TICKS else []
        look = {"fontsize": 7, **as_text(*labels)}
        panel.set_xticks(range(len(labels)), labels, rotation=90, **look)
        panel.set_yticks(range(len(labels)), labels, **look)
        panel.set_title(graph.title, fontsize=9)
    panel.figure.colorbar(image, cax=panel.inset_axes((1.04, 0, 0.05, 1)), label="Edge probability")
    return axes
