"""From the daily means of a series to its totals: over each period, or since the first day.

Arrays have axes of draws, groups and days. The noise of a series belongs to the total of a period.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.typing import FloatArray
from sknetpop.epidemic._calendar import Calendar
from sknetpop.epidemic._terms import Observed


class ObservationNoise(NamedTuple):
    #: Draws an observed value around each mean.
    draw: Callable[[FloatArray], FloatArray]
    is_count: bool


class Totals:
    """Totals on the dates of ``rows``. Those of ``reports`` are the ends of periods."""

    def __init__(
        self, calendar: Calendar, rows: pd.DataFrame, reports: pd.DataFrame, series: Observed
    ) -> None:
        self._calendar, self._series = calendar, series
        self._is_daily = series.period in (None, 1)
        self._reports = reports
        #: Which groups and days have a total.
        self.is_reported = np.full(calendar.is_modelled.shape, self._is_daily)
        ends = pd.concat([reports, rows])
        self._ends = calendar.cells(ends)
        self._firsts = calendar.first_days(ends, reports, series)
        self.is_reported[self._ends] = True

    def by_period(self, means: FloatArray, noise: ObservationNoise | None) -> FloatArray:
        """Return the total of the period that ends on each reported day, and 0 on the others."""
        sums = means
        if not self._is_daily:
            sums = np.zeros_like(means)
            for group, day, first in zip(*self._ends, self._firsts, strict=True):
                sums[:, group, day] = means[:, group, first : day + 1].sum(axis=1)
        if noise is None:
            return sums
        return noise.draw(np.where(self.is_reported, sums, 1)) * self.is_reported

    def running(self, means: FloatArray, noise: ObservationNoise | None) -> FloatArray:
        """Return the total of all days up to each day."""
        if noise is None:
            return means.cumsum(axis=2)
        if self._is_daily:
            return noise.draw(means).cumsum(axis=2)
        periods = [(group, days) for group in range(means.shape[1]) for days in self._tiles(group)]
        sums = np.ones_like(means)
        for group, days in periods:
            sums[:, group, days.stop - 1] = means[:, group, days].sum(axis=1)
        # Each day of a period gets its expected share of the period's draw.
        ratios, daily = noise.draw(sums) / sums, np.zeros_like(means)
        for group, days in periods:
            daily[:, group, days] = means[:, group, days] * ratios[:, group, days.stop - 1, None]
        totals = daily.cumsum(axis=2)
        return totals.round() if noise.is_count else totals

    def _tiles(self, group: int) -> list[slice]:
        """Cut a group's days into periods that do not overlap, in step with its reports."""
        n_days = self._calendar.is_modelled[group].sum()
        groups, days = self._calendar.cells(self._reports)
        ends = np.unique(days[groups == group]) + 1
        period = self._series.period
        if not isinstance(period, int):
            cuts = {0, self._calendar.opening_days(self._series)[group], *ends, n_days}
        else:
            # Rows of a forecast may come every day, and then only some of them end a period.
            kept = [0]
            for end in ends:
                if len(kept) == 1 or end - kept[-1] >= period:
                    kept += sorted(range(end, kept[-1], -period))
            cuts = {*kept, *range(kept[-1], n_days, period), n_days}
        edges = sorted(cuts)
        return list(map(slice, edges[:-1], edges[1:]))
