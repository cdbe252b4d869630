"""Markov chains behind the estimators, and the figures that tell whether they have converged."""

# Read ``_runner.py`` first: it says what a sampler must provide, and runs its chains in parallel.
# ``_estimator.py`` adds warm starts and checkpoints. The other modules join the draws, judge their
# convergence, and check the fit of a model. Nothing here knows any particular estimator.

from sknetpop.mcmc._convergence import effective_sample_size, r_hat

__all__ = ["effective_sample_size", "r_hat"]
