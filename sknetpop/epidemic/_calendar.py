"""From a user's rows to a run of consecutive days for each group."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import first_cell, listing
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import IntArray
from sknetpop.epidemic._delays import MAX_DAYS

_EPOCH = pd.Timestamp(0).as_unit("s")


def read_rows(X: Any, date: str, group: str | None, needed: Mapping[str, str]) -> pd.DataFrame:
    """Check the dates and the groups. ``needed`` says what asks for each further column."""
    if not isinstance(X, pd.DataFrame):
        raise InputTypeError(f"X must be a pandas DataFrame, got {type(X).__name__}.")
    keys = {date: "the argument date"} | ({} if group is None else {group: "the argument group"})
    X = X.reset_index([name for name in keys if name in X.index.names and name not in X] or [])
    for name, reason in {**needed, **keys}.items():
        if (count := X.columns.tolist().count(name)) != 1:
            raise ValueError(
                f"X has {count or 'no'} column{'s' * bool(count)} {name!r}, which {reason} names. "
                f"Its columns are {listing(X.columns)}."
            )
    if X.empty:
        raise ValueError("X has no rows.")
    rows = X[list({**keys, **needed})].copy()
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


def _read_dates(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        require(column, read_numbers(column) % 1 == 0, "which is not a whole number of days")
        return column.astype(np.int64)
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
    require(column, dates.notna(), "which is not an ISO date. Convert it with pandas.to_datetime")
    return dates.dt.tz_localize(None).dt.normalize().dt.as_unit("s")


def day_numbers(dates: pd.Series) -> IntArray:
    return (dates if dates.dtype.kind == "i" else (dates - _EPOCH).dt.days).to_numpy(np.int64)


def group_labels(rows: pd.DataFrame, group: str | None) -> pd.Index:
    return pd.Index(np.zeros(len(rows), int) if group is None else rows[group].tolist())


@dataclass(frozen=True, eq=False)
class Calendar:
    """``table`` has a row for each day of each group, in the order of a grid of groups by days."""

    table: pd.DataFrame
    date: str
    group: str | None
    #: The number of each group's first day, by its label.
    starts: pd.Series
    #: Which cells of the grid have a row, and which rows were given.
    is_modelled: Any
    is_given: Any

    @classmethod
    def fill(
        cls, rows: pd.DataFrame, date: str, group: str | None, starts: pd.Series
    ) -> "Calendar":
        """A day that has no row copies the row before it, or else the group's first."""
        groups = starts.index.get_indexer(group_labels(rows, group))
        days = day_numbers(rows[date]) - starts.to_numpy()[groups]
        require(rows[date], days >= 0, "which lies before the first day of the fit")
        require(rows[date], days < MAX_DAYS, f"which is over {MAX_DAYS:,} days after the first")
        sources = np.full((len(starts), days.max() + 1), np.nan)
        sources[groups, days] = np.arange(len(rows))
        grid = pd.DataFrame(sources.T)
        is_modelled = grid.bfill().notna().to_numpy().T
        table = rows.iloc[grid.ffill().bfill().to_numpy().T[is_modelled].astype(int)]
        numbers = (starts.to_numpy()[:, None] + np.arange(len(grid)))[is_modelled]
        dates = numbers if rows[date].dtype.kind == "i" else numbers.astype("M8[D]").astype("M8[s]")
        table = table.assign(**{date: dates}).reset_index(drop=True)
        return cls(table, date, group, starts, is_modelled, ~np.isnan(sources[is_modelled]))

    @property
    def n_skipped(self) -> int:
        """The number of dates that have no row, after their group's first."""
        has_begun = np.maximum.accumulate(self.to_grid(self.is_given), axis=1)
        return int((has_begun[self.is_modelled] & ~self.is_given).sum())

    def to_grid(self, values: Any) -> Any:
        values = np.asarray(values)
        grid = np.zeros(self.is_modelled.shape + values.shape[1:], values.dtype)
        grid[self.is_modelled] = values
        return grid

    def cells(self, rows: pd.DataFrame) -> tuple[IntArray, IntArray]:
        groups = self.starts.index.get_indexer(group_labels(rows, self.group))
        return groups, day_numbers(rows[self.date]) - self.starts.to_numpy()[groups]

    def index(self, rows: pd.DataFrame) -> pd.Index:
        return rows.set_index([self.date] if self.group is None else [self.group, self.date]).index

    def by_group(self, name: str) -> list[str]:
        labels: Iterable[Hashable] = self.starts.index
        return [name] if self.group is None else [f"{name}[{label}]" for label in labels]

    def first_days(self, rows: pd.DataFrame, reports: pd.DataFrame, period: Any) -> IntArray:
        """Return the first day that the value in each row sums. ``reports`` have values."""
        groups, days = self.cells(rows)
        if period != "since_last":
            return np.maximum(days - (period or 1) + 1, 0)
        after = np.zeros((len(self.starts), self.is_modelled.shape[1] + 1), int)
        after[:, 0] = self.to_grid(self.is_given).argmax(axis=1)
        owners, ends = self.cells(reports)
        after[owners, ends + 1] = ends + 1
        return np.minimum(np.maximum.accumulate(after, axis=1)[groups, days], days)
