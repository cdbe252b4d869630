"""The internal interface for other subpackages. It is not part of the public API."""

from sknetpop.metrics._scorers import hidden_entries, log_losses

__all__ = ["hidden_entries", "log_losses"]
