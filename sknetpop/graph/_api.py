"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.graph._roots._paper import fitted_graph

__all__ = ["fitted_graph"]
