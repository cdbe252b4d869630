"""From a user's rows to a run of consecutive days for each group."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.typing import IntArray
from sknetpop.epidemic._delays import MAX_DAYS
from sknetpop.epidemic._rows import require
from sknetpop.epidemic._terms import Observed

_EPOCH = pd.Timestamp(0).as_unit("s")
#: A fit keeps several numbers for each draw, group and day. This many cells take over 100 GB.
_MOST_CELLS = 2 * 10**6


def day_numbers(dates: pd.Series) -> IntArray:
    return (dates if dates.dtype.kind == "i" else (dates - _EPOCH).dt.days).to_numpy(np.int64)


def group_labels(rows: pd.DataFrame, group: str | None) -> pd.Index:
    return pd.Index(np.zeros(len(rows), int) if group is None else rows[group].tolist())


def first_total_days(rows: pd.DataFrame, is_report: Any, date: str, group: str | None) -> pd.Series:
    """Return the day on which the first total begins, for each group whose first row has one.

    With "since_last", nothing says how many days that total sums. It is taken to be the usual gap
    between totals, or the month if they are monthly.
    """
    table = pd.DataFrame({"group": group_labels(rows, group), "day": day_numbers(rows[date])})
    table = table.assign(date=rows[date].to_numpy(), is_report=is_report).sort_values("day")
    reports, firsts = table[table["is_report"]], table.drop_duplicates("group")
    firsts = firsts[firsts["is_report"]]
    gaps = reports.groupby("group", sort=False)["day"].diff().dropna()
    spans = round(gaps.median()) if len(gaps) else 1
    if 28 <= spans <= 31 and rows[date].dtype.kind == "M" and reports["date"].dt.is_month_end.all():
        spans = firsts["date"].dt.day
    return (firsts["day"] - spans + 1).set_axis(group_labels(firsts, "group"))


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
    #: The result of ``first_total_days`` for some series. Other totals begin with the first row.
    openings: dict[str, pd.Series]

    @classmethod
    def fill(
        cls,
        rows: pd.DataFrame,
        date: str,
        group: str | None,
        starts: pd.Series,
        openings: dict[str, pd.Series],
    ) -> "Calendar":
        """A day that has no row copies the row before it, or else the group's first."""
        groups = starts.index.get_indexer(group_labels(rows, group))
        days = day_numbers(rows[date]) - starts.to_numpy()[groups]
        require(rows[date], days >= 0, "which lies before the first day of the fit")
        require(rows[date], days < MAX_DAYS, f"which is over {MAX_DAYS:,} days after the first")
        if len(starts) * (days.max() + 1) > _MOST_CELLS:
            raise ValueError(
                f"{len(starts):,} groups of {days.max() + 1:,} days make more than {_MOST_CELLS:,} "
                "cells. Fit fewer groups at a time."
            )
        sources = np.full((len(starts), days.max() + 1), np.nan)
        sources[groups, days] = np.arange(len(rows))
        grid = pd.DataFrame(sources.T)
        is_modelled = grid.bfill().notna().to_numpy().T
        table = rows.iloc[grid.ffill().bfill().to_numpy().T[is_modelled].astype(int)]
        numbers = (starts.to_numpy()[:, None] + np.arange(len(grid)))[is_modelled]
        dates = numbers if rows[date].dtype.kind == "i" else numbers.astype("M8[D]").astype("M8[s]")
        table = table.assign(**{date: dates}).reset_index(drop=True)
        return cls(
            table, date, group, starts, is_modelled, ~np.isnan(sources[is_modelled]), openings
        )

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

    def opening_days(self, series: Observed) -> IntArray:
        """Return the day on which each group's first total begins, under "since_last"."""
        days = self.to_grid(self.is_given).argmax(axis=1)
        if (known := self.openings.get(series.column)) is not None:
            groups = self.starts.index.get_indexer(known.index)
            days[groups] = known.to_numpy() - self.starts.to_numpy()[groups]
        return days

    def first_days(self, rows: pd.DataFrame, reports: pd.DataFrame, series: Observed) -> IntArray:
        """Return the first day that the value in each row sums. ``reports`` have values."""
        groups, days = self.cells(rows)
        if not isinstance(series.period, str):
            return np.maximum(days - (series.period or 1) + 1, 0)
        after = np.zeros((len(self.starts), self.is_modelled.shape[1] + 1), int)
        after[:, 0] = self.opening_days(series)
        owners, ends = self.cells(reports)
        after[owners, ends + 1] = ends + 1
        return np.minimum(np.maximum.accumulate(after, axis=1)[groups, days], days)
