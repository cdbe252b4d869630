"""Tell a quoted cell that spans lines (RFC 4180) from a stray quote that swallows rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from sknetpop.io._formats._schema import HEAD_ROWS

_DATE_OR_CLOCK = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d")
_NUMBER = re.compile(r"^\s*-?\d+(\.\d*)?\s*$")
# The most that the csv module accepts on every platform.
_LONGEST_CELL = 2**31 - 1


class Rows(NamedTuple):
    cells: list[list[str]]
    #: How many lines of the file each row takes.
    n_lines: list[int]


def split_lines(lines: list[str], sep: str) -> Rows:
    """Split the head with a row for each line, whatever quotes are left open."""
    cells = [_split_line(line, sep) for line in lines[:HEAD_ROWS]]
    return Rows(cells, [1] * len(cells))


def split_rows(lines: list[str], sep: str) -> Rows:
    """Split the head into rows. A row spans lines only if its quotes are in order."""
    rows = Rows([], [])
    start = 0
    while start < len(lines) and len(rows.cells) < HEAD_ROWS:
        cells, n_lines = _split_line(lines[start], sep), 1
        is_open = bool(cells) and cells[-1].endswith("\n")
        if is_open and (whole := _valid_row(islice(lines, start, None), sep)):
            cells, n_lines = whole
        rows.cells.append(cells)
        rows.n_lines.append(n_lines)
        start += n_lines
    return rows


def find_stray_quote(text: Iterable[str], sep: str, width: int, n_rows: int) -> int | None:
    """Return the position of the first row whose quote has swallowed others, if there is one."""
    lines: list[str] = []

    def remembered() -> Iterator[str]:
        for line in text:
            lines.append(line)
            yield line

    with _long_cells():
        reader = csv.reader(remembered(), delimiter=sep, skipinitialspace=True)
        for position, cells in enumerate(islice(reader, n_rows)):
            # A swallowed row brings its separators into a cell. Most rows fail this quick test.
            is_suspect = len(lines) > 1 and "".join(cells).count(sep) >= width - 1
            if is_suspect and _has_swallowed(cells, lines, sep, width):
                return position
            lines.clear()
    return None


def _has_swallowed(cells: list[str], lines: list[str], sep: str, width: int) -> bool:
    if not any("\n" in cell and cell.count(sep) >= width - 1 for cell in cells):
        return False
    if _valid_row(lines, sep) is None:
        return True
    # Two stray quotes can make valid CSV. The lines between them then look like rows.
    first, *others = (line.replace('"', "").split(sep) for line in lines)
    for pattern in (_DATE_OR_CLOCK, _NUMBER):
        if columns := [k for k, cell in enumerate(first[:width]) if pattern.search(cell)]:
            agree = any if pattern is _DATE_OR_CLOCK else all
            return any(
                len(row) >= width and agree(pattern.search(row[k]) for k in columns)
                for row in others
            )
    return False


def _split_line(line: str, sep: str) -> list[str]:
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=sep, skipinitialspace=True))


def _valid_row(lines: Iterable[str], sep: str) -> tuple[list[str], int] | None:
    """Return the first row and its number of lines, or None if it breaks the rules of quoting."""
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return None


@contextmanager
def _long_cells() -> Iterator[None]:
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(limit)
