"""Questions about one network: where it started, and whether a pattern in it is surprising."""

from sknetpop.graph._nulls._conditional import (
    ConditionalTestResult,
    conditional_test,
    sample_conditional,
)
from sknetpop.graph._roots._generators import make_paper_graph, make_sequential_graph
from sknetpop.graph._roots._paper import PAPER

__all__ = [
    "PAPER",
    "ConditionalTestResult",
    "conditional_test",
    "make_paper_graph",
    "make_sequential_graph",
    "sample_conditional",
]
