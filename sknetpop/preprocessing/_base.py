"""What the transformers have in common."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from sknetpop._core.parameters import check_option


class KeepsFormMixin:
    """The output methods of scikit-learn, for a step that returns a log or observations."""

    def set_output(self, *, transform: str | None = None) -> Any:
        """Accept the setting of a pipeline. Logs and Series of observations keep their form."""
        if transform is not None:
            check_option(transform, "transform", ("default", "pandas", "polars"))
        return self

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return ``input_features``, or the one name "observation"."""
        return np.array(["observation"] if input_features is None else input_features, dtype=object)


class RaggedTransformer(
    KeepsFormMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """A transformer of logs or observations, neither of which is a matrix of features."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**{"auto_wrap_output_keys": None} | options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags
