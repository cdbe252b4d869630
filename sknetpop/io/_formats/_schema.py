"""What a reader must know of a table: where it starts, and which columns are wanted."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sknetpop._core.notices import check_row_count
from sknetpop.io._labels import label_text

#: How far down a file the table may start.
HEAD_ROWS = 200
#: A log and a category tree both need three columns.
FULL_FIT = 3

TextRows = Sequence[Sequence[str]]


class FileFormat(NamedTuple):
    """What a reader found out about a file. ``read_table`` leaves it in ``attrs["file"]``."""

    #: Such as "delimited text", "XES", "Parquet", "FASTA" or "a table in memory".
    name: str
    sep: str | None = None
    encoding: str | None = None
    #: The number of the row that holds the column names, from 1, in a text file or a sheet.
    header_row: int | None = None


class TableLayout(NamedTuple):
    names: list[Hashable]
    #: How many rows stand above the data: titles, comments and the header.
    n_above: int
    #: How well the rows fit: at least ``FULL_FIT`` if they are the table. The best separator wins.
    fit: int
    #: Whether the format is known to be published in Latin-1.
    latin: bool = False


class Schema(ABC):
    """A kind of table, such as a log or a category tree."""

    @abstractmethod
    def locate(self, rows: TextRows) -> TableLayout:
        """Find the table in the first rows of a file."""

    @abstractmethod
    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        """Return the positions of the wanted columns, given their first rows, or raise."""

    def declare(self, roles: Mapping[str, Any]) -> None:  # noqa: B027
        """Take note of the roles that the format itself gives to columns, before ``select``.

        The keys are among "user", "time", "vertex", "step", "lifecycle" and "instance". Each value
        is the name of a column, a list of names for "vertex", or False if no column has the role.
        """

    def text_dtype(self, name: Hashable) -> Any:
        """Return the dtype in which to hold a selected column of a text file."""
        return object

    def check_size(self, n_rows: int, name: str) -> None:
        """Refuse a table that is too large for the columns that were selected."""
        check_row_count(n_rows, name)

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        """Name the columns of a source that has column labels of its own."""
        return labels


def name_key(name: Hashable) -> str:
    """Reduce a column name to what survives a change of case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def trimmed(row: Sequence[str]) -> list[str]:
    """Strip the cells of a row, and drop the empty ones at its end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def header_row(layout: TableLayout, rows: TextRows) -> int | None:
    """Return the number of the row that gave the columns their names, if one did."""
    if layout.n_above and [cell.strip() for cell in rows[layout.n_above - 1]] == layout.names:
        return layout.n_above
    return None


def with_head(n_rows: int) -> int:
    """Return how many rows to read, so that ``select`` sees the rows that a full read shows it."""
    return max(n_rows, HEAD_ROWS)


def rows_of(frame: pd.DataFrame) -> TextRows:
    """Spell the first rows of a table as a text file would."""
    head = frame.iloc[:HEAD_ROWS].astype(object)
    return [list(map(label_text, row)) for row in head.where(head.notna(), "").to_numpy()]


def sample_of(names: Sequence[Hashable], rows: TextRows) -> dict[Hashable, list[str]]:
    """List the filled cells of each column, apart from any repeat of its name."""
    columns = ((x, (row[k].strip() for row in rows if k < len(row))) for k, x in enumerate(names))
    return {name: [x for x in cells if x and x.lstrip("\ufeff") != name] for name, cells in columns}
