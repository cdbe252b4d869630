"""Save fitted estimators in a versioned format that runs no code on loading."""

from sknetpop.persistence._models import load_model, save_model

__all__ = ["load_model", "save_model"]
