"""The best guess at a missing entry, from all that a log says about it."""

from sknetpop.impute._imputer import CheckinImputer

__all__ = ["CheckinImputer"]
