"""Bayesian estimators of the spherical models: a typical observation, and the spread around it."""

# Read ``_estimator.py`` first. It builds a posterior with ``_shared``, and draws from it with one
# of two samplers: ``_collapsed``, which is the default, or ``_exchange``, the published one.

from sknetpop.spherical._estimator import SIMEstimator, SISEstimator

__all__ = ["SIMEstimator", "SISEstimator"]
