"""The two parts of a calibrated predictor, which must answer for the same labels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sknetpop._core.base import PathEstimator
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.external_models import as_path_estimator
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, Observation
from sknetpop._core.unwrap import searched_estimator, unwrap

# Smaller probabilities are raised to this, so that a part that rules a label out can be outvoted.
_LEAST_PROBABILITY = 1e-12


def check_part(part: Any, name: str) -> None:
    if isinstance(searched_estimator(part), Pipeline):
        raise InputTypeError(
            f"{name} is a pipeline, but both parts must see the same observations. Put its steps "
            "first, as in make_pipeline(CheckinSequencer(), CalibratedPredictor(SIMEstimator()))."
        )
    if isinstance(part, type) or not (hasattr(part, "fit") and hasattr(part, "predict_proba")):
        raise InputTypeError(
            f"{name} must be an estimator that predicts missing entries, such as SIMEstimator(), "
            f"got {part!r}."
        )


def open_space(part: Any, observations: list[Observation]) -> dict[str, Any]:
    """Return parameters of the part that make its sample space hold these observations."""
    inner = searched_estimator(part)
    if not isinstance(inner, PathEstimator):
        return {}
    prefix = "" if inner is part else "estimator__"
    return {prefix + name: value for name, value in inner._space_for(observations).items()}


def declared_vertices(part: Any) -> list[Any]:
    """Return the labels that the user has set for the part, if any."""
    vertices = searched_estimator(part).get_params(deep=False).get("vertices")
    return [] if vertices is None else Vocabulary.from_vertices(vertices).labels


def with_vertices(part: Any, labels: list[Any]) -> Any:
    """Return a clone that knows these labels, unless the part has its own or takes none."""
    part = clone(part)
    parameters = searched_estimator(part).get_params(deep=False)
    if "vertices" in parameters and parameters["vertices"] is None:
        searched_estimator(part).set_params(vertices=labels)
    return part


class FittedPart:
    """A fitted estimator, whose log probabilities come with a column for each of given labels."""

    def __init__(self, part: Any, vocabulary: Vocabulary) -> None:
        self._model = as_path_estimator(unwrap(part)[0])
        self._n_labels = len(vocabulary)
        [codes] = vocabulary.code([tuple(self._model._vocabulary.labels)])
        self._columns = np.array(codes)

    def for_gaps(self, observations: list[Observation]) -> FloatArray:
        return self._log_scores(self._model._gap_proba(observations))

    def for_hidden_entries(self, observations: list[Observation]) -> FloatArray:
        """The observations must be complete."""
        return self._log_scores(self._model._hidden_proba(observations))

    def for_known_entries(self, observations: list[Observation]) -> Iterator[FloatArray]:
        return map(self._log_scores, self._model._known_blocks(observations))

    def _log_scores(self, proba: FloatArray) -> FloatArray:
        # The last column takes any label that only this part knows, and is dropped.
        aligned = np.zeros((len(proba), self._n_labels + 1))
        aligned[:, self._columns] = proba
        return np.log(np.maximum(aligned[:, :-1], _LEAST_PROBABILITY))
