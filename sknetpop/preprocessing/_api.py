"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.preprocessing._base import KeepsFormMixin
from sknetpop.preprocessing._sequencer import (
    FILTERS,
    NothingLeftError,
    cut_rows,
    holds_cases,
    period_of,
    without_filters,
)
from sknetpop.preprocessing._users import remember_rows, warn_if_split

__all__ = [
    "FILTERS",
    "KeepsFormMixin",
    "NothingLeftError",
    "cut_rows",
    "holds_cases",
    "period_of",
    "remember_rows",
    "warn_if_split",
    "without_filters",
]
