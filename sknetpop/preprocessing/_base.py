"""What the transformers have in common."""

from typing import Any

from sklearn.base import BaseEstimator, TransformerMixin


class RaggedTransformer(TransformerMixin, BaseEstimator):
    """A transformer of logs or observations, neither of which is a matrix of features."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags
