"""A population as points in a plane."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn.preprocessing import KernelCenterer

from sknetpop._core.report import printable
from sknetpop.distances._api import read_column, read_matrix
from sknetpop.plotting._style import BLUE, COLORS, MARKERS, as_text, one_axes, tidy

# Colours and markers together tell this many groups apart.
_MAX_GROUPS = len(COLORS) * len(MARKERS)
# A power below 1 keeps a very common observation from hiding the others.
_GROWTH = 0.75


def plot_map(X: Any, groups: ArrayLike | None = None, *, ax: Any = None, **distance: Any) -> Any:
    """Draw a point for each observation or graph, by classical multidimensional scaling.

    Each axis says how much of the sum of the squared distances it shows. Equal observations of one
    group share a marker, whose area grows with their number.

    Parameters
    ----------
    X : sequence of observations or graphs, or a matrix of distances
        The sample. Pass ``metric="precomputed"`` with a matrix of distances.
    groups : array-like of shape (n_observations,), optional
        Labels, which get a colour each, or floats, which get a colour scale.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure.
    **distance
        The arguments of :func:`~sknetpop.distances.pairwise_distances`. For graphs, ``metric``
        defaults to "hamming".

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    squares = read_matrix(X, distance) ** 2
    if (n := len(squares)) < 3:
        raise ValueError(f"A map needs at least 3 observations, but X has {n}.")
    labels = np.zeros(n, int) if groups is None else groups
    column = read_column(labels, "groups", X, n, distance.get("metric") == "precomputed")
    is_numeric = column.dtype.kind == "f" and (column % 1).any()
    if not is_numeric and column.nunique() > _MAX_GROUPS:
        is_numeric = column.dtype.kind in "iuf"
        if not is_numeric:
            raise ValueError(
                f"A map can show {_MAX_GROUPS} groups, but there are {column.nunique():,}."
            )
    gram = KernelCenterer().fit_transform(-squares / 2)
    values, vectors = (x[..., ::-1] for x in linalg.eigh(gram, subset_by_index=[n - 2, n - 1]))
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), [0, 1]])
    points = vectors * signs * np.sqrt(np.maximum(values, 0))

    twins = pd.DataFrame({"first": (squares == 0).argmax(axis=1), "group": column.to_numpy()})
    counts = twins.groupby(["first", "group"])["first"].transform("size").to_numpy()
    is_shown = ~twins.duplicated().to_numpy()
    points, column = points[is_shown], column[is_shown]
    areas = np.clip(6000 / n, 10, 40) * counts[is_shown] ** _GROWTH
    ax, look = one_axes(ax, 6, 4.2), {"alpha": 0.7, "linewidth": 0}
    if is_numeric:
        dots = ax.scatter(*points.T, areas, c=column, cmap="cividis", **look)
        ax.figure.colorbar(dots, ax=ax, label=printable(column.name or ""))
    elif groups is None:
        ax.scatter(*points.T, areas, color=BLUE, **look)
    else:
        _draw_groups(ax, points, areas, column, look)
    shares = np.clip(values / max(gram.trace(), 1e-300), 0, 1)
    ax.set(xlabel=f"First axis ({shares[0]:.0%})", ylabel=f"Second axis ({shares[1]:.0%})")
    ax.set_aspect("equal", "datalim")
    tidy(ax)
    return ax


def _draw_groups(ax: Any, points: Any, areas: Any, column: pd.Series, look: dict[str, Any]) -> None:
    codes, names = pd.factorize(column, sort=True)
    handles = [
        ax.scatter(
            *points[codes == k].T,
            areas[codes == k],
            color=COLORS[k % len(COLORS)],
            marker=MARKERS[(k + k // len(COLORS)) % len(MARKERS)],
            **look,
        )
        for k in range(len(names))
    ]
    title = None if column.name is None else printable(column.name)
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(names) // 16}
    # Before version 3.10, matplotlib leaves out an entry whose text starts with an underscore.
    legend = ax.legend(handles, ["group"] * len(names), title=title, frameon=False, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(printable(name))
    for handle in legend.legend_handles:
        handle.set_sizes([40])
    for text in (*legend.get_texts(), legend.get_title()):
        text.set(**as_text(text.get_text()))
