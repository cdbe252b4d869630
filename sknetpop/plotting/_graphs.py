"""Multigraphs on a circle."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, FancyArrowPatch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.report import printable
from sknetpop._core.typing import FloatArray
from sknetpop._core.unwrap import unwrap
from sknetpop.plotting._style import BLUE, as_text, many_axes

# A larger graph is drawn without labels, and with plain lines in place of arrows.
_MAX_LABELS = 40
_MAX_ARROWS = 400


def _labelled_matrix(item: Any) -> tuple[list[Any], Any, bool]:
    """Return the labels, the adjacency matrix and whether it is directed, for any kind of item."""
    item, _ = unwrap(item)
    if hasattr(item, "fit"):
        check_is_fitted(item)
        finds = model_tags(item).finds
        if finds == "graph":
            return item._typical_graph()
        if finds != "centre":
            raise InputTypeError(f"{type(item).__name__} has no typical graph or observation.")
        item = item._centre().observation
    space = GraphSpace.learn([item], None, "auto", True, binary=False)
    return space.vocabulary.labels, space.to_matrix(space.read_one(item, "A graph")), space.directed


def plot_graphs(graphs: Mapping[str, Any], *, vertices: Any = None, ax: Any = None) -> Any:
    """Draw multigraphs side by side, with the same layout and widths that follow the counts.

    Parameters
    ----------
    graphs : dict
        For each title: a fitted estimator, an observation, an adjacency array or a networkx graph.
        The paths of an observation, a mode or a mean are aggregated.
    vertices : sequence of labels, optional
        The vertices in their order around the circle. They also label the rows of arrays. The
        default is all labels that occur.
    ax : matplotlib Axes or array of them, optional
        The axes to draw in: one for each graph, or a single one to be split into panels.

    Returns
    -------
    ndarray of Axes
        The axes, one for each graph.
    """
    if not isinstance(graphs, Mapping) or not graphs:
        raise InputTypeError("graphs must be a dict from titles to estimators or graphs.")
    found = [_labelled_matrix(item) for item in graphs.values()]
    if vertices is None:
        vocabulary = Vocabulary.learn([[tuple(labels) for labels, _, _ in found]])
    else:
        vocabulary = Vocabulary.from_vertices(vertices)
    heaviest = max(1, *(matrix.max() for _, matrix, _ in found))
    axes = many_axes(ax, len(graphs), 3.8, 3.5)
    for panel, (title, item), (labels, matrix, directed) in zip(
        axes, graphs.items(), found, strict=True
    ):
        if vertices is not None and hasattr(item, "shape") and len(labels) == len(vocabulary):
            labels = list(getattr(item, "index", vocabulary.labels))
        vocabulary.require_known([tuple(labels)], f"The graph {title!r}")
        [codes] = vocabulary.code([tuple(labels)])
        points = _draw_vertices(panel, vocabulary.labels)[list(codes)]
        _draw_edges(panel, points, matrix, directed, min(1.3, 5 / heaviest))
        note = f"\nwidest edge: {matrix.max()}" if heaviest > 1 and matrix.any() else ""
        panel.set_title(f"{printable(title)}{note}", fontsize="medium", **as_text(title))
    return axes


def _draw_vertices(ax: Any, labels: list[Any]) -> FloatArray:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(labels)) / len(labels)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    ax.scatter(*points.T, s=min(45, 900 / len(labels)), color="black", zorder=3)
    ax.set_axis_off()
    if len(labels) > _MAX_LABELS:
        ax.set(xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")
        return points
    for label, (x, y) in zip(labels, points, strict=True):
        text = textwrap.fill(
            printable(label), 13, max_lines=3, placeholder="…", break_long_words=False
        )
        ha = "center" if abs(x) < 0.2 else "left" if x > 0 else "right"
        va = "center" if abs(y) < 0.9 else "bottom" if y > 0 else "top"
        ax.text(1.3 * x, 1.3 * y, text, ha=ha, va=va, fontsize=8, **as_text(text))
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.7, 1.7), aspect="equal")
    return points


def _draw_edges(ax: Any, points: FloatArray, matrix: Any, directed: bool, unit: float) -> None:
    for k in np.flatnonzero(matrix.diagonal()):
        width = max(0.5, unit * matrix[k, k])
        ax.add_patch(Circle(tuple(1.12 * points[k]), 0.12, fill=False, color=BLUE, lw=width))
    tails, heads = np.nonzero(
        matrix - np.diag(matrix.diagonal()) if directed else np.triu(matrix, 1)
    )
    widths = np.maximum(0.5, unit * matrix[tails, heads])
    if not directed or len(tails) > _MAX_ARROWS:
        thinning = min(1, np.sqrt(60 / max(1, len(tails))))
        segments = list(np.stack([points[tails], points[heads]], axis=1))
        ax.add_collection(LineCollection(segments, linewidths=widths * thinning, color=BLUE))
        return
    for tail, head, width in zip(tails, heads, widths, strict=True):
        look = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "mutation_scale": 9 + width,
        }
        ends = tuple(points[tail]), tuple(points[head])
        ax.add_patch(FancyArrowPatch(*ends, shrinkA=5, shrinkB=5, color=BLUE, lw=width, **look))
