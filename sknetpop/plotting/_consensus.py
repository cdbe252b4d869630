"""A consensus above some of its copies, entry under entry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import Observation, Observations
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.consensus import ConsensusEstimator
from sknetpop.distances import align
from sknetpop.plotting._paths import (
    LOOKS,
    PAGE_WIDTH,
    Row,
    draw_columns,
    edits,
    label_width,
    legend_of_edits,
    lines_of,
)
from sknetpop.plotting._style import BLUE

#: A column is a line from ``lines_of``, an entry of the mode's path there, and 0. An added entry
#: has the entry before which it stands, and a negative number.
Column = tuple[tuple[int, int], int, int]


def plot_consensus(model: Any, X: Observations, *, n_copies: int = 3, ax: Any = None) -> Any:
    """Draw the mode with each entry's support, and what some copies lost, added or replaced.

    The marks come from one alignment with the most entries in common. The model itself weighs all
    alignments. An entry that has moved shows as lost in one place and added in another.

    Parameters
    ----------
    model : fitted ConsensusEstimator, or a pipeline that ends in one
        The model whose mode and support are drawn.
    X : sequence of observations
        The copies, which may have gaps.
    n_copies : int, default=3
        The number of copies to show. If ``X`` has more, they are spread evenly from the nearest to
        the mode towards the furthest.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure of a suitable size.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    model, X = unwrap(model, X)
    if not isinstance(model, ConsensusEstimator):
        raise InputTypeError(f"model must be a ConsensusEstimator, got {type(model).__name__}.")
    check_is_fitted(model)
    observations = check_observations(X, allow_missing=True)
    n_copies = min(check_integer(n_copies, "n_copies"), len(observations))
    names = X.index if isinstance(X, pd.Series) else range(len(X))
    metric = "edit" if model.ordered else "matching"
    alignments = [align(model.mode_, x, metric) for x in model.predict(observations)]
    ranking = np.argsort([found.distance for found in alignments], kind="stable")
    chosen = ranking[np.arange(n_copies) * len(ranking) // n_copies]

    mode = {
        ((j, 0), k, 0): (label, _support_look(support), f"{support:.2f}")
        for j, path in enumerate(model.mode_)
        for k, (label, support) in enumerate(zip(path, model.mode_support_[j], strict=True))
    }
    lines = [("Mode", mode)] + [
        (f"Copy {names[k]}", dict(_cells(model.mode_, observations[k], alignments[k])))
        for k in chosen
    ]
    ax = draw_columns([("", list(_rows(lines)))], ax)
    legend_of_edits(ax, Patch(label="mode, with support", **_support_look(1)))
    return ax


def _support_look(support: float) -> dict[str, Any]:
    return {"facecolor": to_rgba(BLUE, 0.5 * support**2), "edgecolor": "black"}


def _cells(mode: Observation, copy: Observation, alignment: Any) -> Iterator[tuple[Column, Any]]:
    """Paths that share nothing are left unpaired, so they show as one lost and one added."""
    for line, (i, j), shared in zip(
        lines_of(alignment), alignment.pairs, alignment.shared, strict=True
    ):
        source, path = () if i is None else mode[i], () if j is None else copy[j]
        for place, label, kind in edits(source, path, shared):
            yield (line, *place), (label, LOOKS[kind], "")


def _rows(lines: list[tuple[str, dict[Column, Any]]]) -> Iterator[Row]:
    widths: dict[Column, float] = {}
    for _, cells in lines:
        for column, (label, _, caption) in cells.items():
            widths[column] = max(widths.get(column, 0), label_width(label), len(caption))
    blocks: list[list[tuple[Column, float]]] = []
    x = 0.0
    for column in sorted(widths):
        if not blocks or column[0] != blocks[-1][0][0][0] or x + widths[column] > PAGE_WIDTH - 15:
            blocks, x = [*blocks, []], 0
        blocks[-1].append((column, x + widths[column] / 2))
        x += widths[column] + 2.5
    for block in blocks:
        if block is not blocks[0]:
            yield Row()
        for name, cells in lines:
            if shown := [(*cells[column], centre) for column, centre in block if column in cells]:
                labels, looks, captions, centres = zip(*shown, strict=True)
                yield Row(labels, name, dict(enumerate(looks)), captions, centres)
