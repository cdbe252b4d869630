"""Match a column of values, such as groups, to the observations or to their matrix of distances."""

import weakref
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop._core.typing import FloatArray

# The index of the observations behind each matrix from ``pairwise_distances``, under the matrix's
# id, for as long as it exists. None means that the observations had no index. It is kept outside
# the matrix, which then stays the plain array that other libraries expect.
_INDEX_OF_MATRIX: dict[int, pd.Index | None] = {}


def remember_index(matrix: FloatArray, X: Any) -> FloatArray:
    """Note that the rows of ``matrix`` stand for the observations ``X``, and return it."""
    _INDEX_OF_MATRIX[id(matrix)] = X.index if isinstance(X, pd.Series) else None
    weakref.finalize(matrix, _INDEX_OF_MATRIX.pop, id(matrix), None)
    return matrix


def read_column(values: Any, name: str, X: Any, n: int, is_precomputed: bool) -> pd.Series:
    """Return one value for each of the ``n`` observations of ``X``, in their order.

    A Series is matched by its index if ``X`` has one. ``name`` is the argument's name for errors,
    and ``is_precomputed`` says that ``X`` is a matrix of distances.
    """
    if isinstance(values, str) or np.ndim(values) != 1:
        raise ValueError(f"{name} must hold one value for each observation.")
    column = pd.Series(values)
    if isinstance(values, pd.Series):
        if isinstance(X, pd.Series | pd.DataFrame):
            column = _match_to_index(column, name, X.index)
        elif is_precomputed:
            column = _match_to_matrix(column, name, X)
    if len(column) != n:
        raise ValueError(f"{name} has {len(column):,} values, but X has {n:,} observations.")
    if column.isna().any():
        raise ValueError(f"{name} is missing for observation {column.index[column.isna()][0]}.")
    return column


def _can_match(column: pd.Series, index: pd.Index) -> bool:
    return column.index.equals(index) or (column.index.is_unique and index.isin(column.index).all())


def _match_to_index(column: pd.Series, name: str, index: pd.Index) -> pd.Series:
    if not _can_match(column, index):
        raise ValueError(
            f"The index of {name} does not match that of X. To pair them by position, pass "
            f"{name}.to_numpy()."
        )
    return column if column.index.equals(index) else column.loc[index]


def _match_to_matrix(column: pd.Series, name: str, matrix: Any) -> pd.Series:
    """Match by the remembered index. A column with the default index may go by position."""
    has_default_index = column.index.equals(pd.RangeIndex(len(column)))
    if id(matrix) not in _INDEX_OF_MATRIX:
        if not has_default_index:
            warn(
                f"{name} has an index, but the matrix of distances has none, so they are paired by "
                f"position. To match them, pass a DataFrame of distances. To confirm the order, "
                f"pass {name}.to_numpy()."
            )
        return column
    index = _INDEX_OF_MATRIX[id(matrix)]
    if index is None or (has_default_index and not _can_match(column, index)):
        return column
    return _match_to_index(column, name, index)
