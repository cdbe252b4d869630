"""Bayesian estimators of the spherical models: a typical observation, and the spread around it."""

from sknetpop.spherical._estimator import SIMEstimator, SISEstimator

__all__ = ["SIMEstimator", "SISEstimator"]
