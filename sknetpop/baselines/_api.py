"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.baselines._graphs._base import FIT_DOC, SPACE_DOC

__all__ = ["FIT_DOC", "SPACE_DOC"]
