"""The consensus model: noisy copies of one mode, with noise that is learned from the data."""

from sknetpop.consensus._estimator import ConsensusEstimator

__all__ = ["ConsensusEstimator"]
