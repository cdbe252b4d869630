"""The order in which a random walk visits the periods that a column names.

The order is that of the dates, whatever the labels are. Week 1 can then follow week 52, and the
"March" of the next year is a new period.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.notices import listing
from sknetpop._core.typing import IntArray
from sknetpop.epidemic._calendar import Calendar

#: A label that returns after this many days belongs to a later year. Half-years are the longest
#: periods that this separates.
_NEXT_YEAR = 180


class Period(NamedTuple):
    label: Hashable
    first_day: int
    last_day: int


class Course(NamedTuple):
    """The periods of one walk, in their order."""

    periods: list[Period]
    #: The position in ``periods`` of each row.
    positions: IntArray
    #: Whether a label stands for another period in each year.
    is_yearly: bool = False
    #: Whether no order of the periods agrees with the dates.
    goes_back: bool = False


class WalkPeriods:
    """Counts the steps of the walks of one term. The first calendar fixes their fitted periods.

    For ``is_legacy``, see ``RenewalPosterior``.
    """

    def __init__(self, name: str, column: str, is_legacy: bool) -> None:
        self._name, self.column, self._is_legacy = name, column, is_legacy
        self._fitted: dict[int, Course] = {}

    @property
    def goes_back(self) -> bool:
        return any(course.goes_back for course in self._fitted.values())

    def steps(self, calendar: Calendar, walks: IntArray) -> IntArray:
        """Return how many steps each row's walk has taken, which is 0 where its time is missing."""
        groups, days = calendar.cells(calendar.table)
        days = days + calendar.starts.to_numpy()[groups]
        rows = pd.DataFrame({"label": calendar.table[self.column], "group": groups, "day": days})
        is_known = rows["label"].notna().to_numpy()
        steps, is_first = np.zeros(len(rows), int), not self._fitted
        for walk in np.unique(walks):
            is_own = is_known & (walks == walk)
            fitted = self._fitted.get(walk)
            course = self._course(rows[is_own], fitted is not None and fitted.is_yearly)
            if is_first:
                self._fitted[walk] = course
            positions = course.positions if fitted is None else self._after(fitted, course)
            steps[is_own] = positions + 1
        return steps

    def frozen(self, steps: IntArray, walks: IntArray) -> IntArray:
        """Stop each fitted walk at its last fitted period."""
        limits = np.full(walks.max() + 1, steps.max())
        for walk, course in self._fitted.items():
            if walk < len(limits):
                limits[walk] = len(course.periods)
        return np.minimum(steps, limits[walks])

    def _course(self, rows: pd.DataFrame, is_yearly: bool) -> Course:
        """Order the periods of rows that are sorted by group and day."""
        if rows.empty:
            return Course([], np.zeros(0, int))
        is_sortable = rows["label"].dtype.kind in "iufM"
        codes = pd.factorize(rows["label"], sort=is_sortable)[0]
        if self._is_legacy:
            return Course(_periods(rows, codes), codes)
        if not is_sortable:
            codes = _by_first_day(rows, codes)
        if not is_yearly and (positions := _follow_dates(rows, codes)) is not None:
            return Course(_periods(rows, positions), positions)
        if (positions := _follow_dates(rows, _split_years(rows, codes))) is not None:
            return Course(_periods(rows, positions), positions, is_yearly=True)
        return Course(_periods(rows, codes), codes, goes_back=True)

    def _after(self, fitted: Course, course: Course) -> IntArray:
        """Give each row its fitted position, or else one after the fitted periods."""
        by_label = defaultdict(list)
        for position, period in enumerate(fitted.periods):
            by_label[period.label].append(position)
        positions: list[int] = []
        new: list[Hashable] = []
        for period in course.periods:
            distances = {k: _days_apart(period, fitted.periods[k]) for k in by_label[period.label]}
            nearest = min(distances, key=distances.__getitem__, default=None)
            if nearest is None or (course.is_yearly and distances[nearest] >= _NEXT_YEAR):
                positions.append(len(fitted.periods) + len(new))
                new.append(period.label)
            elif new and not self._is_legacy:
                raise ValueError(
                    f"{self._name} has the new period {listing(new[:1])} before a fitted one. A "
                    "walk can only go on after its last period, so fit again with these rows."
                )
            else:
                positions.append(nearest)
        return np.array(positions, int)[course.positions]


def _days_apart(a: Period, b: Period) -> int:
    return max(a.first_day - b.last_day, b.first_day - a.last_day, 0)


def _periods(rows: pd.DataFrame, positions: IntArray) -> list[Period]:
    labels = rows["label"].iloc[np.unique(positions, return_index=True)[1]]
    days = rows["day"].groupby(positions)
    return list(map(Period, labels.tolist(), days.min(), days.max()))


def _by_first_day(rows: pd.DataFrame, codes: IntArray) -> IntArray:
    """Renumber periods by their first day, in a way that does not depend on the order of groups."""
    keys = [(x.first_day, x.last_day, str(x.label)) for x in _periods(rows, codes)]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[codes]


def _split_years(rows: pd.DataFrame, codes: IntArray) -> IntArray:
    """Give a label a new code each time that it returns after a long absence."""
    order = np.lexsort((rows["day"], codes))
    is_new = (np.diff(codes[order]) != 0) | (np.diff(rows["day"].to_numpy()[order]) >= _NEXT_YEAR)
    split = np.empty_like(codes)
    split[order] = np.append(0, np.cumsum(is_new))
    return _by_first_day(rows, split)


def _follow_dates(rows: pd.DataFrame, codes: IntArray) -> IntArray | None:
    """Renumber periods so that time only runs forward, or return None if that is impossible.

    The dates of all groups are used together if they can be. They cannot if a label counts from a
    group's own start, and then only the succession within each group matters.
    """
    days, groups = rows["day"].to_numpy(), rows["group"].to_numpy()
    order = np.argsort(days, kind="stable")
    is_shared = not ((np.diff(days[order]) == 0) & (np.diff(codes[order]) != 0)).any()
    n_periods = int(codes.max()) + 1
    ranks = _ranks(codes[order][:-1], codes[order][1:], n_periods) if is_shared else None
    if ranks is None:
        is_within = np.diff(groups) == 0
        ranks = _ranks(codes[:-1][is_within], codes[1:][is_within], n_periods)
    return None if ranks is None else ranks[codes]


def _ranks(earlier: IntArray, later: IntArray, n_periods: int) -> IntArray | None:
    """Sort topologically, with the lowest code first among ties. A cycle gives None."""
    is_step = earlier != later
    pairs = set(zip(earlier[is_step].tolist(), later[is_step].tolist(), strict=True))
    successors: dict[int, list[Any]] = defaultdict(list)
    for before, after in pairs:
        successors[before].append(after)
    n_waiting = Counter(after for _, after in pairs)
    ready = [code for code in range(n_periods) if not n_waiting[code]]
    order = []
    while ready:
        order.append(heapq.heappop(ready))
        for code in successors[order[-1]]:
            n_waiting[code] -= 1
            if not n_waiting[code]:
                heapq.heappush(ready, code)
    return np.argsort(order) if len(order) == n_periods else None
