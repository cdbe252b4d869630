"""Predict a missing entry from all that a log says about it.

Read ``_imputer`` first. ``_entries`` flattens the data. ``_features`` describes each gap by the
person's own visits (``_habits``) and by everybody's (``_population``), and ``_neural_network``
turns those features into probabilities. ``_training`` makes its examples by hiding known entries,
``_folds`` keeps each of them from informing itself, and ``_prediction`` puts the parts together.
"""

from sknetpop.impute._imputer import CheckinImputer

__all__ = ["CheckinImputer"]
