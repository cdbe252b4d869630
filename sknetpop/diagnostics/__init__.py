"""Check whether a fitted model describes its data, and hand its draws to ArviZ."""

from sknetpop.diagnostics._export import to_datatree
from sknetpop.mcmc._api import PredictiveCheck, predictive_check

__all__ = ["PredictiveCheck", "predictive_check", "to_datatree"]
