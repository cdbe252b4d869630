"""``sample_weight``: how many times each observation counts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sknetpop._core.limits import MAX_WEIGHT
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop._core.validation import as_sequence, check_paired

WEIGHT_DOC = """sample_weight : array-like of shape (len(X),), optional
            How many times each observation counts. Whole numbers act as repeats, and 0 leaves an
            observation out. The weights are not rescaled, so give survey weights a mean of 1."""
# Whole weights up to this total are turned into repeats, so that the two give identical fits.
MAX_REPEATS = 100_000
# A model that can only repeat its observations takes this many.
_MAX_FORCED_REPEATS = 5_000_000


class Weighted(NamedTuple):
    X: Any
    weights: FloatArray
    #: The position of each observation in what the user passed.
    rows: IntArray


def check_sample_weight(sample_weight: Any, X: Any, n_observations: int) -> FloatArray:
    """Return a weight for each observation: none negative, and at least one positive."""
    if sample_weight is None:
        return np.ones(n_observations)
    check_paired(X, sample_weight, "sample_weight")
    try:
        weights = np.array(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"sample_weight must hold numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n_observations, weights)
    if weights.shape != (n_observations,):
        raise ValueError(
            f"sample_weight must have one value for each of the {n_observations:,} observations, "
            f"got the shape {weights.shape}."
        )
    for k in np.flatnonzero(~((weights >= 0) & (weights <= MAX_WEIGHT)))[:1]:
        raise ValueError(
            f"sample_weight[{k}] is {weights[k]}, but must lie between 0 and {MAX_WEIGHT:g}."
        )
    if not weights.any():
        raise ValueError("Every value of sample_weight is 0. At least one must be positive.")
    return weights


def apply_weights(X: Any, sample_weight: Any, whole_only: str | None = None) -> Weighted:
    """Leave out the observations of weight 0, and repeat the others if that is exact and cheap.

    ``whole_only`` names a model that cannot weigh an observation but by repeating it.
    """
    items = None if sparse.issparse(X) or isinstance(X, np.ndarray) else as_sequence(X)
    n = len(items) if items is not None else (*getattr(X, "shape", ()), 0)[0]
    if sample_weight is None or n == 0 or isinstance(X, pd.DataFrame):
        return Weighted(X, np.ones(n), np.arange(n))  # The caller's own checks refuse a bad X.
    weights = check_sample_weight(sample_weight, X, n)
    most = max(n, MAX_REPEATS if whole_only is None else _MAX_FORCED_REPEATS)
    if not (weights % 1).any() and weights.sum() <= most:
        rows = np.repeat(np.arange(n), weights.astype(np.int64))
        weights = np.ones(len(rows))
    elif whole_only is not None:
        raise ValueError(
            f"{whole_only} counts whole observations, so sample_weight must hold whole numbers "
            f"with a sum of at most {most:,}. Round it, or use ConsensusEstimator, SIMEstimator or "
            "MarkovBaseline, which take any weights."
        )
    else:
        rows = np.flatnonzero(weights)
        weights = weights[rows]
    if items is None:
        return Weighted((sparse.csr_array(X) if sparse.issparse(X) else X)[rows], weights, rows)
    # The index lets an error name the observation that the user knows.
    index = X.index[rows] if isinstance(X, pd.Series) else rows
    chosen = np.fromiter((items[k] for k in rows), dtype=object, count=len(rows))
    return Weighted(pd.Series(chosen, index, dtype=object), weights, rows)


def fit_doc(summary: str, gaps: bool = False) -> str:
    """Return the docstring of a ``fit`` on paths."""
    return f"""{summary}

        Parameters
        ----------
        X : sequence of observations
            Each is a sequence of paths{", which may have gaps" if gaps else ", with no gaps"}.
        y : ignored
            Present for scikit-learn's interface.
        {WEIGHT_DOC}

        Returns
        -------
        self
            The fitted estimator.
        """
