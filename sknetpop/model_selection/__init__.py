"""Compare estimators by cross-validation."""

from sknetpop.model_selection._compare import compare

__all__ = ["compare"]
