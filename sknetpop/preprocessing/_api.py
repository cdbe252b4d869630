"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.preprocessing._aggregator import GraphAggregator

__all__ = ["GraphAggregator"]
