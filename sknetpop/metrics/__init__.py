"""Scorers for ``scoring=`` in scikit-learn, and a helper that hides entries."""

from sknetpop.metrics._hiding import hide_entries
from sknetpop.metrics._scorers import (
    cluster_score,
    held_out_log_likelihood,
    missing_entry_accuracy,
    missing_entry_top_k_accuracy,
    neg_missing_entry_log_loss,
)

__all__ = [
    "cluster_score",
    "held_out_log_likelihood",
    "hide_entries",
    "missing_entry_accuracy",
    "missing_entry_top_k_accuracy",
    "neg_missing_entry_log_loss",
]
