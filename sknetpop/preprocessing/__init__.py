"""Transformers that turn a log into observations, and observations into a sample or graphs."""

from sknetpop.preprocessing._aggregator import GraphAggregator
from sknetpop.preprocessing._mapper import CategoryMapper
from sknetpop.preprocessing._neighborhood import NeighborhoodSelector
from sknetpop.preprocessing._sequencer import CheckinSequencer

__all__ = ["CategoryMapper", "CheckinSequencer", "GraphAggregator", "NeighborhoodSelector"]
