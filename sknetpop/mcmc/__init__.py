"""Markov chains behind the estimators, and the figures that tell whether they have converged."""

from sknetpop.mcmc._convergence import effective_sample_size, r_hat

__all__ = ["effective_sample_size", "r_hat"]
