"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.graph._roots._paper import fitted_graph

__all__ = ["fitted_graph"]
