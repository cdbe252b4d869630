"""A consensus above some of its copies, entry under entry."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import Observation, Observations
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.distances import Alignment, align
from sknetpop.plotting._paths import (
    LOOKS,
    PAGE_WIDTH,
    BoxRow,
    aligned_paths,
    draw_columns,
    label_width,
    legend_of_edits,
)
from sknetpop.plotting._style import BLUE

#: A column is a line from ``aligned_paths``, followed by the ``place`` of an ``EntryEdit``.
Column = tuple[tuple[int, int], int, int]
# The room for the name of a copy, and between two columns, in characters.
_NAME_WIDTH = 15
_COLUMN_GAP = 2.5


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
    if model_tags(model).noise != "edits":
        raise InputTypeError(f"model must be a ConsensusEstimator, got {type(model).__name__}.")
    check_is_fitted(model)
    observations = check_observations(X, allow_missing=True)
    n_copies = min(check_integer(n_copies, "n_copies"), len(observations))
    names = X.index if isinstance(X, pd.Series) else range(len(X))
    [(mode, support)] = model._supported_modes()
    metrics = model._centre().metrics
    alignments = [align(mode, x, *metrics) for x in model.predict(observations)]
    ranking = np.argsort([found.distance for found in alignments], kind="stable")
    chosen = ranking[np.arange(n_copies) * len(ranking) // n_copies]

    entries = [(j, k, label) for j, path in enumerate(mode) for k, label in enumerate(path)]
    mode_cells = {
        ((j, 0), k, 0): (label, _support_look(share), f"{share:.2f}")
        for (j, k, label), share in zip(entries, support, strict=True)
    }
    lines = [("Mode", mode_cells)]
    for k in chosen:
        lines.append((f"Copy {names[k]}", dict(_cells(mode, observations[k], alignments[k]))))
    ax = draw_columns([("", list(_rows(lines)))], ax)
    legend_of_edits(ax, Patch(label="mode, with support", **_support_look(1)))
    return ax


def _support_look(support: float) -> dict[str, Any]:
    return {"facecolor": to_rgba(BLUE, 0.5 * support**2), "edgecolor": "black"}


def _cells(
    mode: Observation, copy: Observation, alignment: Alignment
) -> Iterator[tuple[Column, Any]]:
    """Paths that share nothing are left unpaired, so they show as one lost and one added."""
    for line, path_edits in aligned_paths(mode, copy, alignment):
        for place, label, kind in path_edits:
            yield (line, *place), (label, LOOKS[kind], "")


def _rows(lines: list[tuple[str, dict[Column, Any]]]) -> Iterator[BoxRow]:
    """Put the cells of one column under each other, and wrap the columns into page-wide blocks."""
    widths: dict[Column, float] = {}
    for _, cells in lines:
        for column, (label, _, caption) in cells.items():
            widths[column] = max(widths.get(column, 0), label_width(label), len(caption))
    blocks: list[list[tuple[Column, float]]] = []
    x = 0.0
    last_line = None
    for column in sorted(widths):
        line = column[0]
        if line != last_line or x + widths[column] > PAGE_WIDTH - _NAME_WIDTH:
            blocks.append([])
            x = 0
        blocks[-1].append((column, x + widths[column] / 2))
        x += widths[column] + _COLUMN_GAP
        last_line = line
    for block in blocks:
        if block is not blocks[0]:
            yield BoxRow()
        for name, cells in lines:
            if shown := [(*cells[column], centre) for column, centre in block if column in cells]:
                labels, looks, captions, centres = zip(*shown, strict=True)
                yield BoxRow(labels, name, dict(enumerate(looks)), captions, centres)
