"""Pair a Series of values, such as groups, with the observations or their matrix of distances."""

import weakref
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop._core.typing import FloatArray

# The index of the observations behind each living matrix of distances, by the matrix's id. It is
# kept outside of the matrix, which then stays the plain array that other libraries expect.
_INDEXES: dict[int, pd.Index | None] = {}


def remember_index(matrix: FloatArray, X: Any) -> FloatArray:
    _INDEXES[id(matrix)] = X.index if isinstance(X, pd.Series) else None
    weakref.finalize(matrix, _INDEXES.pop, id(matrix), None)
    return matrix


def read_column(values: Any, name: str, X: Any, n: int, is_precomputed: bool) -> pd.Series:
    """Check that each observation has one value, and match a Series by its index."""
    if isinstance(values, str) or np.ndim(values) != 1:
        raise ValueError(f"{name} must hold one value for each observation.")
    column = pd.Series(values)
    if isinstance(values, pd.Series):
        if isinstance(X, pd.Series | pd.DataFrame):
            column = _matched(column, name, X.index)
        elif is_precomputed:
            column = _matched_to_matrix(column, name, X)
    if len(column) != n:
        raise ValueError(f"{name} has {len(column):,} values, but X has {n:,} observations.")
    if column.isna().any():
        raise ValueError(f"{name} is missing for observation {column.index[column.isna()][0]}.")
    return column


def _can_match(column: pd.Series, index: pd.Index) -> bool:
    return column.index.equals(index) or (column.index.is_unique and index.isin(column.index).all())


def _matched(column: pd.Series, name: str, index: pd.Index) -> pd.Series:
    if not _can_match(column, index):
        raise ValueError(
            f"The index of {name} does not match that of X. To pair them by position, pass "
            f"{name}.to_numpy()."
        )
    return column if column.index.equals(index) else column.loc[index]


def _matched_to_matrix(column: pd.Series, name: str, matrix: Any) -> pd.Series:
    index = _INDEXES.get(id(matrix))
    is_numbered = column.index.equals(pd.RangeIndex(len(column)))
    if index is not None and (_can_match(column, index) or not is_numbered):
        return _matched(column, name, index)
    if not is_numbered and id(matrix) not in _INDEXES:
        warn(
            f"{name} has an index, but the matrix of distances has none, so they are paired by "
            f"position. To match them, pass a DataFrame of distances. To confirm the order, pass "
            f"{name}.to_numpy()."
        )
    return column
