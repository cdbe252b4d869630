"""Let an estimator from outside the package be scored like one of ours."""

from typing import Any

import numpy as np

from sknetpop._core.base import PathEstimator, model_tags
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.hiding import known_entry_proba
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, Observation


def as_path_estimator(model: Any) -> PathEstimator:
    """Return a fitted model as it is, or adapt one that has ``vertices_`` and ``predict_proba``."""
    if isinstance(model, PathEstimator):
        return model
    if hasattr(model, "vertices_") and model_tags(model).sample_space != "graphs":
        return _ExternalModel(model).fit()
    raise InputTypeError(f"{type(model).__name__} does not predict missing entries.")


class _ExternalModel(PathEstimator):
    """Gives a fitted model the private methods of ``PathEstimator``, through ``predict_proba``."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self) -> "_ExternalModel":
        """The model has been fitted already, so this only reads its labels."""
        self._set_vocabulary(Vocabulary.from_vertices(self.model.vertices_))
        return self

    def _gap_proba(self, observations: list[Observation]) -> FloatArray:
        return np.asarray(self.model.predict_proba(observations))

    def _hidden_proba(self, observations: list[Observation]) -> FloatArray:
        # Hiding makes a copy for each entry, so one observation at a time keeps the memory small.
        rows = [known_entry_proba([x], self._gap_proba, len(self.vertices_)) for x in observations]
        return np.concatenate(rows)
