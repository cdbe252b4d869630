"""A consensus above some of its copies, entry under entry."""

from collections.abc import Hashable, Iterator
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.parameters import InputTypeError, check_integer
from sknetpop._core.typing import Observation, Observations, Path
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observations
from sknetpop.consensus import ConsensusEstimator
from sknetpop.distances import align
from sknetpop.plotting._paths import DIFFERENT, SHARED, Row, draw_columns, label_width, lines_of
from sknetpop.plotting._style import BLUE, GREY, ORANGE

_LOOKS: dict[str, dict[str, Any]] = {
    "kept": SHARED,
    "replaced": {"facecolor": to_rgba(ORANGE, 0.45), "edgecolor": ORANGE},
    "added": DIFFERENT,
    "lost": {"facecolor": "0.92", "edgecolor": GREY, "linestyle": ":", "hatch": "////"},
}
# A longer line, in characters, goes on below.
_LINE_WIDTH = 150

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
        It gives the mode and its support.
    X : sequence of observations
        The copies, which may have gaps.
    n_copies : int, default=3
        How many to show. If ``X`` has more, they are spread evenly from the nearest to the mode
        towards the furthest.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure of a size to suit.

    Returns
    -------
    Axes
        The axes.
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
    handles = [Patch(label="mode, with support", **_support_look(1))]
    handles += [Patch(label=name, **look) for name, look in _LOOKS.items()]
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(0, 0), ncols=5, frameon=False)
    return ax


def _support_look(support: float) -> dict[str, Any]:
    return {"facecolor": to_rgba(BLUE, 0.5 * support**2), "edgecolor": "black"}


def _cells(mode: Observation, copy: Observation, alignment: Any) -> Iterator[tuple[Column, Any]]:
    """Paths that share nothing are left unpaired, so they show as one lost and one added."""
    for line, (i, j), shared in zip(
        lines_of(alignment), alignment.pairs, alignment.shared, strict=True
    ):
        source, path = () if i is None else mode[i], () if j is None else copy[j]
        for place, label, kind in _edits(source, path, shared):
            yield (line, *place), (label, _LOOKS[kind], "")


def _edits(
    source: Path, path: Path, shared: list[tuple[int, int]]
) -> Iterator[tuple[tuple[int, int], Hashable, str]]:
    for (k, t), (next_k, next_t) in pairwise([(-1, -1), *shared, (len(source), len(path))]):
        for old, new in zip_longest(range(k + 1, next_k), range(t + 1, next_t)):
            if old is None:
                yield (next_k, new - next_t), path[new], "added"
            else:
                yield (old, 0), *((" ", "lost") if new is None else (path[new], "replaced"))
        if next_k < len(source):
            yield (next_k, 0), path[next_t], "kept"


def _rows(lines: list[tuple[str, dict[Column, Any]]]) -> Iterator[Row]:
    widths: dict[Column, float] = {}
    for _, cells in lines:
        for column, (label, _, caption) in cells.items():
            widths[column] = max(widths.get(column, 0), label_width(label), len(caption))
    blocks: list[list[tuple[Column, float]]] = []
    x = 0.0
    for column in sorted(widths):
        if not blocks or column[0] != blocks[-1][0][0][0] or x + widths[column] > _LINE_WIDTH:
            blocks, x = [*blocks, []], 0
        blocks[-1].append((column, x + widths[column] / 2))
        x += widths[column] + 2.5
    for block in blocks:
        for name, cells in lines:
            if shown := [(*cells[column], centre) for column, centre in block if column in cells]:
                labels, looks, captions, centres = zip(*shown, strict=True)
                yield Row(labels, (), name, dict(enumerate(looks)), captions, centres)
