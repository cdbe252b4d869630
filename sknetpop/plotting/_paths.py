"""Observations as rows of labelled boxes."""

import textwrap
import unicodedata
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from sknetpop._core.base import model_tags
from sknetpop._core.parameters import InputTypeError, check_integer, check_real
from sknetpop._core.report import printable
from sknetpop._core.typing import Observation, ObservationLike, Observations, Path
from sknetpop._core.unwrap import unwrap
from sknetpop._core.validation import check_observation, check_observations
from sknetpop.distances import Alignment, align, pairwise_distances
from sknetpop.plotting._style import BLUE, GREY, ORANGE, PALE_BLUE, RED, as_text, one_axes

_FONT_SIZE = 9
# A label is wrapped at this many characters, and a word of more than the second number is cut.
_LINE_WIDTH = 12
_LONGEST_WORD = 20
# Further paths, and further entries of a path, are only counted.
_MAX_ROWS = 40
_MAX_BOXES = 30
# The room between two boxes, and between two columns, in characters.
_ARROW = 4.5
_MARGIN = 5
#: A figure of this many characters across can still be read at the width of a page.
PAGE_WIDTH = 135
# A row is about as high as this many characters are wide.
_ROW_HEIGHT = 4
SHARED: dict[str, Any] = {"facecolor": PALE_BLUE, "edgecolor": BLUE}
DIFFERENT: dict[str, Any] = {"facecolor": "white", "edgecolor": RED, "linestyle": "--"}
REPLACED: dict[str, Any] = {"facecolor": to_rgba(ORANGE, 0.45), "edgecolor": ORANGE}
LOST: dict[str, Any] = {"facecolor": "0.9", "edgecolor": GREY, "linestyle": ":"}
LOOKS = {"kept": SHARED, "replaced": REPLACED, "added": DIFFERENT, "lost": LOST}


@dataclass(frozen=True)
class BoxRow:
    """A path and a note to its left, or else a heading.

    ``looks`` overrides the box at some positions, and ``captions`` go under the labels.
    With ``centres``, the boxes stand at those places and have no arrows between them.
    """

    path: Path = ()
    note: str = ""
    looks: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    captions: Sequence[str] = ()
    centres: Sequence[float] = ()
    heading: str = ""

    @property
    def texts(self) -> list[str]:
        pairs = zip_longest(map(_wrapped, self.path), self.captions, fillvalue="")
        return [f"{text}\n{caption}" if caption else text for text, caption in pairs]

    @property
    def width(self) -> float:
        if self.centres:
            return self.centres[-1] + _width(self.texts[-1]) / 2 + 1
        return len(self.heading) + sum(_width(text) + _ARROW for text in self.texts)


class _FontScaler(Artist):
    """Scales the labels, just before each drawing, to the room that the axes then have."""

    def __init__(self, texts: list[Any], width: float, height: float) -> None:
        super().__init__()
        self._texts, self._width, self._height = texts, width, height
        self.set(zorder=0, in_layout=False)

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        box = axes.get_window_extent(renderer)
        points = min(box.width / self._width, box.height / self._height) * 72 / axes.figure.dpi
        for text in self._texts:
            text.set_fontsize(min(points, _FONT_SIZE + 2))


def _wrapped(label: Any) -> str:
    text = "?" if label is None else printable(label)
    text = " ".join(
        x if len(x) <= _LONGEST_WORD else f"{x[: _LONGEST_WORD - 1]}…" for x in text.split(" ")
    )
    return textwrap.fill(text, _LINE_WIDTH, max_lines=3, placeholder="…", break_long_words=False)


def _width(text: str) -> float:
    """Estimate the width in ordinary characters, of about 0.62 of the font size."""
    return max(
        sum(1.7 if unicodedata.east_asian_width(c) in "WF" or c in "MWmw@" else 1 for c in line)
        for line in text.split("\n")
    )


def label_width(label: Any) -> float:
    return _width(_wrapped(label))


def _shortened(rows: Sequence[BoxRow]) -> list[BoxRow]:
    """Carry long paths on below, and say how much is left out where there is too much to read."""
    shown = []
    for row in rows[:_MAX_ROWS]:
        if (n_more := len(row.path) - _MAX_BOXES) > 1 and not row.centres:
            path = (*row.path[:_MAX_BOXES], f"{n_more:,} more")
            row = replace(row, path=path, looks={**row.looks, _MAX_BOXES: {"visible": False}})
        while row.width > PAGE_WIDTH and not row.centres and len(row.path) > 1:
            ends = np.cumsum([_width(text) + _ARROW for text in row.texts])
            count = max(1, int(np.searchsorted(ends, PAGE_WIDTH)))
            shown.append(replace(row, path=row.path[:count]))
            looks = {k - count + 1: look for k, look in row.looks.items() if k >= count}
            row = BoxRow(("…", *row.path[count:]), looks=looks | {0: {"visible": False}})
        shown.append(row)
    if n_more := sum(bool(row.path) for row in rows[_MAX_ROWS:]):
        shown.append(BoxRow((f"{n_more:,} more",), looks={0: {"visible": False}}))
    return shown


def draw_columns(columns: Sequence[tuple[str, Sequence[BoxRow]]], ax: Any) -> Any:
    """Draw titled lists of rows side by side. Positions are in units of one character."""
    columns = [(title, _shortened(column)) for title, column in columns]
    rows = [row for _, column in columns for row in column]
    lines = 1 + max(text.count("\n") for row in rows for text in row.texts)
    indent = max(len(row.note) + 2 if row.note else 0 for row in rows)
    widths = [max(len(title), indent + max(row.width for row in c)) for title, c in columns]
    width, n_rows = sum(widths) + _MARGIN * (len(columns) - 1), max(len(c) for _, c in columns)
    top = -1.5 if any(title for title, _ in columns) else -0.5
    em_width, em_height = 0.62 * (width + 2), (n_rows - 0.5 - top) * (1.2 * lines + 1.2)
    inches = np.array([em_width, em_height]) * _FONT_SIZE / 72
    ax = one_axes(ax, *np.clip(inches + np.array([0.3, 0.6]), (3, 1), 60))
    texts, left = [], 0.0
    for (title, column), column_width in zip(columns, widths, strict=True):
        texts.append(
            ax.text(left, -1, printable(title), weight="bold", va="center", **as_text(title))
        )
        for y, row in enumerate(column):
            texts.append(
                ax.text(left, y, printable(row.note), color=GREY, va="center", **as_text())
            )
            texts += _draw_row(ax, row, left + indent, y)
        left += column_width + _MARGIN
    ax.set(xlim=(-2, width), ylim=(n_rows - 0.5, top))
    ax.set_axis_off()
    for text in texts:
        text.set_in_layout(False)
    ax.add_artist(_FontScaler(texts, em_width, em_height))
    return ax


def _draw_row(ax: Any, row: BoxRow, x: float, y: int) -> list[Any]:
    left, texts, centred = x, [], {"ha": "center", "va": "center"}
    if heading := printable(row.heading):
        texts.append(ax.text(x, y, heading, weight="bold", va="center", **as_text(heading)))
    for k, (label, text) in enumerate(zip(row.path, row.texts, strict=True)):
        look = DIFFERENT if label is None else SHARED
        box = {"boxstyle": "round,pad=0.3", **row.looks.get(k, look)}
        if row.centres:
            x = left + row.centres[k] - _width(text) / 2
        elif k:
            texts.append(ax.text(x - _ARROW / 2, y, "→", color=GREY, **centred, **as_text("→")))
        texts.append(ax.text(x + _width(text) / 2, y, text, bbox=box, **centred, **as_text(text)))
        if row.looks.get(k) is LOST:
            texts[-1].set(color=GREY, style="italic")
        x += _width(text) + _ARROW
    return texts


def plot_observation(observation: ObservationLike, *, ax: Any = None) -> Any:
    """Draw each path of an observation as a row of boxes.

    Parameters
    ----------
    observation : sequence of paths
        A gap is drawn as a question mark. Beyond 40 paths or 30 entries, the rest are only counted.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure of a suitable size.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    paths = check_observation(observation, "observation", allow_missing=True)
    return draw_columns([("", [BoxRow(path) for path in paths])], ax)


class EntryEdit(NamedTuple):
    """What became of one entry, on the way from a typical path to an observed one."""

    #: The position in the typical path, and 0. An added entry has the position before which it
    #: stands and a negative number, so that sorting the places gives the reading order.
    place: tuple[int, int]
    label: Hashable
    #: A key of ``LOOKS``.
    kind: str


def aligned_paths(
    centre: Observation, observation: Observation, alignment: Alignment
) -> Iterator[tuple[tuple[int, int], list[EntryEdit]]]:
    """Yield the line and the edits of each pair of paths in the result of ``align``.

    The line is (i, 0) for path i of the centre, and (i, n) for the nth path added after it.
    """
    line = (-1, 0)
    for (i, j), shared in zip(alignment.pairs, alignment.shared, strict=True):
        line = (line[0], line[1] + 1) if i is None else (i, 0)
        source = () if i is None else centre[i]
        path = () if j is None else observation[j]
        yield line, list(_entry_edits(source, path, shared))


def _entry_edits(source: Path, path: Path, shared: list[tuple[int, int]]) -> Iterator[EntryEdit]:
    """Between two shared entries, pair the others off as replacements, as far as they go."""
    for (k, t), (next_k, next_t) in pairwise([(-1, -1), *shared, (len(source), len(path))]):
        for old, new in zip_longest(range(k + 1, next_k), range(t + 1, next_t)):
            if old is None:
                yield EntryEdit((next_k, new - next_t), path[new], "added")
            elif new is None:
                yield EntryEdit((old, 0), source[old], "lost")
            else:
                yield EntryEdit((old, 0), path[new], "replaced")
        if next_k < len(source):
            yield EntryEdit((next_k, 0), path[next_t], "kept")


def legend_of_edits(ax: Any, *first: Patch) -> None:
    handles = [*first, *(Patch(label=name, **look) for name, look in LOOKS.items())]
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "ncols": len(handles)}
    ax.legend(handles=handles, frameon=False, fontsize=_FONT_SIZE, **place)


def _should_stack(columns: list[list[BoxRow]], ax: Any) -> bool:
    """Tell whether columns would be easier to read one below the other than side by side."""
    width = sum(max(row.width for row in rows) for rows in columns)
    if ax is None:
        return width > PAGE_WIDTH
    box, n_rows = ax.get_window_extent(), sum(1 + len(rows) for rows in columns)
    return box.height / (n_rows * _ROW_HEIGHT) > box.width / width


def plot_alignment(
    model: Any,
    X: Observations,
    *,
    n_nearest: int = 2,
    quantiles: Sequence[float] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the typical observation beside some others, and mark what they lost, added or replaced.

    Parameters
    ----------
    model : fitted estimator, or a pipeline that ends in one
        The model that gives the typical observation and the distance. For a ``ConsensusEstimator``,
        :func:`plot_consensus` shows more.
    X : sequence of observations
        The observations to choose from.
    n_nearest : int, default=2
        How many of the nearest to show, unless ``quantiles`` is given.
    quantiles : sequence of floats, optional
        Show the observations at these quantiles of the distance. ``[0.5, 0.9]`` gives a typical one
        and a far one.
    ax : matplotlib Axes, optional
        The axes to draw in. The default is a new figure of a suitable size.

    Returns
    -------
    Axes
        The axes that were drawn in.
    """
    model, X = unwrap(model, X)
    check_is_fitted(model)
    typical = model._centre() if model_tags(model).finds == "centre" else None
    if typical is None or typical.metrics is None:
        raise InputTypeError(
            "plot_alignment needs one typical observation and a built-in distance."
        )
    centre = typical.observation
    metrics = typical.metrics
    observations = check_observations(X)
    names = X.index if isinstance(X, pd.Series) else range(len(X))
    distances = pairwise_distances([centre], observations, *metrics)[0]

    ranking = np.argsort(distances, kind="stable")
    chosen = ranking[: check_integer(n_nearest, "n_nearest")]
    if quantiles is not None:
        levels = [check_real(x, "Each of quantiles", low=0, high=1) for x in quantiles]
        chosen = ranking[[round(level * (len(ranking) - 1)) for level in levels]]
    placed = [(f"The {typical.name}", {(i, 0): BoxRow(path) for i, path in enumerate(centre)})]
    for k in chosen:
        alignment = align(centre, observations[k], *metrics)
        rows = {}
        for line, edits in aligned_paths(centre, observations[k], alignment):
            looks = {position: LOOKS[edit.kind] for position, edit in enumerate(edits)}
            rows[line] = BoxRow(tuple(edit.label for edit in edits), looks=looks)
        placed.append((f"Observation {names[k]}, distance {alignment.distance}", rows))
    lines = sorted({line for _, rows in placed for line in rows})
    columns = [(title, [rows.get(line, BoxRow()) for line in lines]) for title, rows in placed]
    if _should_stack([rows for _, rows in columns], ax):
        stacked = (row for title, rows in columns for row in (BoxRow(heading=title), *rows))
        columns = [("", [row for row in stacked if row.path or row.heading])]
    ax = draw_columns(columns, ax)
    legend_of_edits(ax)
    return ax
