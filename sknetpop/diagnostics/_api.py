"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.diagnostics._export import posterior_draws

__all__ = ["posterior_draws"]
