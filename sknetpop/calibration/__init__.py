"""Turn a model's predictions of missing entries into probabilities that can be trusted.

Read ``_predictor`` first. ``_folds`` predicts held-out entries with the two ``_parts``,
``_weights`` learns the pool from those predictions, and ``_report`` writes the summary.
"""

from sknetpop.calibration._predictor import CalibratedPredictor

__all__ = ["CalibratedPredictor"]
