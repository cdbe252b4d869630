"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.epidemic._model import observed_values

__all__ = ["observed_values"]
