"""The warning, and the wording, that the readers and transformers share."""

import importlib
import inspect
import reprlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import pandas as pd

from sknetpop._core.limits import MAX_ROWS

_LIBRARIES = ("sknetpop.", "sklearn.", "joblib.")
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 70


class DataWarning(UserWarning):
    """Some data were left out, or were read under an assumption that the message states.

    Examples
    --------
    To treat every such case as an error:

    >>> import warnings
    >>> from sknetpop.io import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    """


def warn(message: str) -> None:
    """Issue a DataWarning that points at the user's own code."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(values: Iterable[Any], most: int = 20) -> str:
    """Quote the first few values."""
    items = list(values)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(_BRIEF.repr, items[:most])) + more


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def first_cell(column: pd.Series, wrong: Any) -> str:
    """Give the place and the value of the first cell that the mask ``wrong`` picks."""
    cell = column[wrong].iloc[:1]
    values = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in cell.tolist()]
    return f"Row {cell.index[0]} of column {column.name!r} holds {listing(values)}"


def check_row_count(n_rows: int, name: str) -> None:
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
