"""Bayesian models for populations of interaction networks."""

from sknetpop._version import __version__

__all__ = ["__version__"]
