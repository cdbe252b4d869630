"""What other subpackages may use, beside the public names. None of it is released."""

from sknetpop.metrics._scorers import hidden_entries, log_losses

__all__ = ["hidden_entries", "log_losses"]
