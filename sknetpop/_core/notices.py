"""``DataWarning``, and helpers that give all warnings and errors the same wording."""

import importlib
import inspect
import reprlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import pandas as pd

from sknetpop._core.limits import MAX_ROWS

# A warning points at the first caller outside these packages.
_LIBRARIES = ("sknetpop.", "sklearn.", "joblib.")
# This shortens the values that a message quotes.
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 70


class DataWarning(UserWarning):
    """Some data were left out, or were read under an assumption that the message states.

    See Also
    --------
    sknetpop.io.read_checkins : Read a log, and warn of each assumption about it.

    Examples
    --------
    To treat every such case as an error:

    >>> import warnings
    >>> from sknetpop.io import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's own code."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], most: int = 20) -> str:
    """Quote the first ``most`` values, and say how many more there are."""
    items = list(values)
    text = ", ".join(map(_BRIEF.repr, items[:most]))
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text


def counted(n: int, noun: str) -> str:
    """Return a text such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def first_cell(column: pd.Series, wrong: Any) -> str:
    """Give the place and the value of the first cell that the mask ``wrong`` picks."""
    cell = column[wrong].iloc[:1]
    [value] = cell.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return f"Row {cell.index[0]} of column {column.name!r} holds {listing([value])}"


def check_row_count(n_rows: int, name: str) -> None:
    """Refuse a table that is too long to read. ``name`` is the file or the argument."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"{name} has more rows than the limit of {MAX_ROWS:,}. Split it by user or by period."
        )


def import_optional(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}. Install it with: pip install {package}"
        ) from error
