"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.baselines._prefill import with_drawn_labels

__all__ = ["with_drawn_labels"]
