"""What a reader must know of a table: where it starts, and which columns are wanted."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

#: How far down a file the table may start.
HEAD_ROWS = 200
#: A log and a category tree both need three columns.
FULL_FIT = 3


class Layout(NamedTuple):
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
    def locate(self, rows: Sequence[Sequence[str]]) -> Layout:
        """Find the table in the first rows of a file."""

    @abstractmethod
    def select(self, names: Sequence[Hashable]) -> list[int]:
        """Return the positions of the wanted columns, or raise if one is lacking."""

    def text_dtype(self, name: Hashable) -> Any:
        """Return the dtype in which to hold a selected column of a text file."""
        return object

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
