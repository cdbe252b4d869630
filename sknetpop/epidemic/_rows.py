"""Check a user's rows, and give their columns plain dtypes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import counted, first_cell, listing
from sknetpop._core.parameters import InputTypeError

_COMPACT_YEARS = range(1800, 2200)
#: Numbers that look like these dates are refused, since one of them can have several readings.
_DATE_LIKE = {
    "months or weeks, such as 202103": r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])",
    "dates, such as 210331": r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
    "days of a year, such as 2021090": r"(19|20)\d\d[0-3]\d\d",
}


def read_rows(X: Any, date: str, group: str | None, needed: Mapping[str, str]) -> pd.DataFrame:
    """Check the dates and the groups. ``needed`` says what asks for each further column."""
    if not isinstance(X, pd.DataFrame):
        raise InputTypeError(f"X must be a pandas DataFrame, got {type(X).__name__}.")
    keys = {date: "the argument date"} | ({} if group is None else {group: "the argument group"})
    X = X.reset_index([name for name in keys if name in X.index.names and name not in X] or [])
    for name, reason in {**needed, **keys}.items():
        if (count := X.columns.tolist().count(name)) != 1:
            raise ValueError(
                f"X has {counted(count, 'column') if count else 'no column'} {name!r}, which "
                f"{reason} names. Its columns are {listing(X.columns)}."
            )
    if X.empty:
        raise ValueError("X has no rows.")
    rows = X[list({**keys, **needed})].copy()
    for name in rows:
        rows[name] = _plain(rows[name])
    for name in keys:
        require(rows[name], rows[name].notna(), "but every row needs a value there")
    rows[date] = _read_dates(rows[date])
    advice = " If the rows belong to several places, set group." * (group is None)
    if (is_repeat := rows.duplicated(list(keys))).any():
        raise ValueError(
            f"{first_cell(X[date], is_repeat.to_numpy())}, which repeats an earlier date"
            f"{' of its group' * (group is not None)}. Sum such rows or remove them.{advice}"
        )
    return rows


def require(column: pd.Series, is_right: Any, complaint: str) -> None:
    if not np.all(is_right):
        raise ValueError(f"{first_cell(column, ~np.asarray(is_right))}, {complaint}.")


def read_numbers(column: pd.Series, may_be_missing: bool = False) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    is_right = np.isfinite(numbers) | (column.isna() & may_be_missing)
    require(column, is_right, "which is not a finite number")
    return numbers


def _plain(column: pd.Series) -> pd.Series:
    """Let a nullable, Arrow or sparse column mean what a NumPy column of its values means."""
    if isinstance(column.dtype, np.dtype | pd.CategoricalDtype | pd.PeriodDtype):
        return column
    objects = column.astype(object).where(column.notna(), np.nan)
    if column.dtype.kind == "M":
        return pd.to_datetime(objects)
    return objects.infer_objects()


def _read_dates(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if pd.api.types.is_numeric_dtype(column):
        require(column, read_numbers(column) % 1 == 0, "which is not a whole number of days")
        require(column, column.abs() < 2**53, "which is too large for a number of days")
        return column.astype(np.int64)
    if isinstance(column.dtype, pd.PeriodDtype):
        # A total is dated by the last day that it sums.
        dates = column.dt.end_time
    else:
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
    require(column, dates.notna(), "which is not an ISO date. Convert it with pandas.to_datetime")
    return dates.dt.tz_localize(None).dt.normalize().dt.as_unit("s")


def read_compact_dates(column: pd.Series) -> pd.Series:
    """Read integers such as 20210331 as dates. Others stay numbers of days."""
    if column.dtype.kind != "i":
        return column
    texts = column.astype(str)
    if (column // 10_000).isin(_COMPACT_YEARS).any():
        dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        is_date = dates.notna() & (texts.str.len() == 8)
        require(column, is_date, "which is not a date of the form 20210331")
        return dates.dt.as_unit("s")
    for meaning, pattern in _DATE_LIKE.items():
        if texts.str.fullmatch(pattern).all():
            raise ValueError(
                f"The numbers in column {column.name!r} look like {meaning}. Convert them with "
                "pandas.to_datetime and a format. If they count days, subtract the first of them."
            )
    return column
