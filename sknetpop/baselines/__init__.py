"""Simpler estimators that take the same data as the spherical ones, to compare them with.

``_markov`` is the Markov chain, which is the one to read first. ``_frechet`` is the Fréchet mean,
and ``_graphs`` holds the estimators that aggregate paths into graphs.
"""

from sknetpop.baselines._frechet import FrechetMean
from sknetpop.baselines._graphs._cer import CER
from sknetpop.baselines._graphs._snf import SNF
from sknetpop.baselines._graphs._votes import MajorityVote, RoundedMean
from sknetpop.baselines._markov import MarkovBaseline

__all__ = ["CER", "SNF", "FrechetMean", "MajorityVote", "MarkovBaseline", "RoundedMean"]
