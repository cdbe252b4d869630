"""What other subpackages may use, beside the public names. None of it is released."""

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
