"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.epidemic._model import observed_values

__all__ = ["observed_values"]
