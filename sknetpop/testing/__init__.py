"""Exact tests that a Markov chain leaves its posterior invariant.

They follow chapter 4 of Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic
Models".
"""

from sknetpop.testing._invariance import rank_test, two_sample_test
from sknetpop.testing._sequential import SequentialResult, sequential_test

__all__ = ["SequentialResult", "rank_test", "sequential_test", "two_sample_test"]
