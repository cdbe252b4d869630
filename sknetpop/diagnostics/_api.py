"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.diagnostics._export import posterior_draws

__all__ = ["posterior_draws"]
