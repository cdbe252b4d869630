"""Reach the estimator inside a pipeline or a parameter search."""

from typing import Any

from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline


def unwrap(model: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the innermost estimator, and ``X`` as the steps before it leave it."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, X)
    if not isinstance(model, Pipeline):
        return model, X
    if X is not None:
        for _, step in model.steps[:-1]:
            if step not in (None, "passthrough"):
                X = step.transform(X)
    return unwrap(model[-1], X)


def searched_estimator(model: Any) -> Any:
    """Return the unfitted estimator of a parameter search, or else the model itself."""
    return model.estimator if isinstance(model, GridSearchCV | RandomizedSearchCV) else model
