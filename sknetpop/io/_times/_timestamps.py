"""Find when each row happened, from one column or several, with a clock or without."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import first_cell, warn
from sknetpop.io._plan._log_columns import Roles
from sknetpop.io._plan._names import DATES, STEPS, matching, words_of
from sknetpop.io._times import _parsing
from sknetpop.io._times._parsing import TIME, Times

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "day": 86_400}
_UNIT_WORDS = {
    **{"ns": "ns", "us": "us", "hh": "h", "hr": "h", "hour": "h", "hours": "h"},
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], "ms"),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "min"),
}
# The day numbers of a spreadsheet for 1995 to 2035, which a log's own counts seldom all fall in.
_RECENT_DAYS = 34_700, 49_700


class MomentReader:
    """Reads the columns of one table. ``understood`` then says in words what they held."""

    def __init__(
        self,
        table: pd.DataFrame,
        roles: Roles,
        is_split: bool,
        dayfirst: bool | None,
        time_format: Any,
    ) -> None:
        self._table, self._roles, self._is_split = table, roles, is_split
        self._dayfirst, self._format = dayfirst, time_format
        self._excel = "excel1904" if table.attrs.get("counts_from_1904") else "excel"
        self.understood = "dates and times"
        self.uses_date = False

    def read(self) -> Times:
        if self._roles.time is None:
            self.understood = "the order of the rows"
            return Times(np.arange(len(self._table)))
        return self._read(self._table[self._roles.time])

    def durations(self, starts: Times, is_required: bool) -> Any:
        """Return how long each stay lasts, or None if a column that was not asked for fails."""
        column = self._table[self._roles.end_time]
        try:
            ends = self._read_ends(column, starts)
            is_zoned = starts.utc is not None and ends.utc is not None
            durations = ends.utc - starts.utc if is_zoned else ends.written - starts.written  # type: ignore[operator]
            zero = np.zeros((), durations.dtype)
            if self.uses_date and _parsing.holds_times_of_day(column):
                durations[durations < zero] += np.timedelta64(1, "D")  # It ends after midnight.
            if (durations < zero).any():
                raise ValueError(
                    f"{first_cell(column, durations < zero)}, which is before its start."
                )
        except (ValueError, TypeError) as error:
            if is_required:
                raise ValueError(f"{error} Correct it, or pass end_time=False.") from error
            warn(f"{error} So pauses run from start to start. Pass end_time=False to confirm.")
            return None
        return durations

    def _read_ends(self, column: pd.Series, starts: Times) -> Times:
        """Read the ends with the starts, so that both get one unit and one order of days."""
        days = pd.Series(starts.written, column.index)
        if _parsing.holds_times_of_day(column) and starts.written.dtype.kind == "M":
            self.uses_date = True
            return _parsing.read_split_times(days.dt.floor("D"), column, None, None)
        if self.uses_date and not _parsing.holds_numbers(column):
            return _parsing.read_times(column, self._dayfirst, None)
        both = pd.concat(
            [_parsing.as_text(self._table[self._roles.time]), _parsing.as_text(column)]
        )
        twice = pd.concat([self._table] * 2) if self.uses_date else self._table
        reader = MomentReader(twice, self._roles, self._is_split, self._dayfirst, self._format)
        reader._excel = self._excel
        found = reader._read(both.rename(self._roles.time), is_quiet=True)
        return Times(*(None if x is None else x[len(column) :] for x in found))  # type: ignore[arg-type]

    def _read(self, column: pd.Series, is_quiet: bool = False) -> Times:
        time_format = self._excel if self._format == "excel" else self._format
        if time_format == "steps":
            return self._counts(_parsing.as_floats(column))
        if isinstance(time_format, str) and time_format.startswith("elapsed"):
            return self._elapsed(column, time_format.removeprefix("elapsed").strip())
        if "%" not in str(time_format) and _parsing.holds_numbers(column):
            return self._numbers(column, time_format, is_quiet)
        if not self._is_split and not _parsing.holds_times_of_day(column):
            return _parsing.read_times(column, self._dayfirst, time_format)
        if self._roles.date is not None:
            self.uses_date = True
            dates = self._table[self._roles.date] if time_format else self._days()
            return _parsing.read_split_times(dates, column, self._dayfirst, time_format)
        if time_format is not None:
            return _parsing.read_times(column, self._dayfirst, time_format)
        if column.dtype.kind == "m" or "elapsed" in words_of(column.name):
            return self._elapsed(column, "")
        raise ValueError(
            f"Column {column.name!r} holds times of day with no date before them. Name the column "
            "of dates with date=, or pass time_format='elapsed' if they are times since a start."
        )

    def _days(self) -> pd.Series:
        """Return the column of dates. Days that are only numbered count from 1970."""
        dates = self._table[self._roles.date]
        if not _parsing.holds_numbers(dates):
            return dates
        numbers = _parsing.as_floats(dates)
        if np.nanmax(numbers) < _parsing.NUMBER_RANGES["excel"][0]:
            return pd.Series(np.datetime64(0, "us") + _duration(numbers, "day"), dates.index)
        unit = self._excel if np.nanmax(numbers) < _parsing.NUMBER_RANGES["excel"][1] else None
        return pd.Series(
            _parsing.read_times(dates, None, unit).written, dates.index, name=dates.name
        )

    def _numbers(self, column: pd.Series, time_format: Any, is_quiet: bool) -> Times:
        numbers, name = _parsing.as_floats(column), column.name
        unit = next((_UNIT_WORDS[x] for x in words_of(name) if x in _UNIT_WORDS), None)
        largest, (low, high) = np.nanmax(numbers), _parsing.NUMBER_RANGES["excel"]
        is_small = largest < _parsing.NUMBER_RANGES.get(unit or "s", _parsing.NUMBER_RANGES["s"])[0]
        is_days = bool(np.nanmin(numbers) >= low and largest <= high and unit is None)
        if self._roles.date is not None and is_small and not str(time_format).startswith("excel"):
            if not (is_days and time_format is None and self._spell_the_dates(column)):
                return self._on_dates(column, numbers, time_format or unit)
        elif time_format is None and is_small and unit:
            return self._elapsed(column, unit)
        elif (
            time_format is None
            and is_small
            and not self._are_days(column, numbers, is_days, is_quiet)
        ):
            return self._counts(numbers)
        time_format = time_format or (self._excel if is_days else None)
        times = _parsing.read_times(column, self._dayfirst, time_format)
        self.understood = "a spreadsheet's day numbers" if times.utc is None else "Unix times"
        if times.utc is not None:
            found = time_format or next(
                k for k, x in _parsing.NUMBER_RANGES.items() if largest <= x[1]
            )
            self.understood += f" in {found}"
        return times

    def _are_days(self, column: pd.Series, numbers: Any, is_days: bool, is_quiet: bool) -> bool:
        """Tell a spreadsheet's day numbers from steps and elapsed times, and warn if in doubt."""
        present = numbers[~np.isnan(numbers)]
        is_recent = (present >= _RECENT_DAYS[0]) & (present <= _RECENT_DAYS[1])
        is_whole = not (present % 1).any()
        if matching([STEPS], [column.name]) or "elapsed" in words_of(column.name):
            return False
        if not is_days:
            # A few stray values among day numbers are errors, which the caller then reports.
            return bool(is_recent.mean() > 0.9 and not is_whole)
        if matching([f"{DATES}|.*date.*"], [column.name]) or (is_recent.all() and not is_whole):
            return True
        are_days = bool(is_recent.all() or not is_whole)
        if not is_quiet:
            warn(
                f"{first_cell(column, ~np.isnan(numbers))}. It is read as "
                f"{'a day number of a spreadsheet' if are_days else 'a plain number'}, but could "
                "be either. Pass time_format='excel' for days, time_format='steps' for plain "
                "numbers, or a unit as in time_format='elapsed ms'."
            )
        return are_days

    def _spell_the_dates(self, column: pd.Series) -> bool:
        """Tell whether day numbers only repeat the column of dates, with the time of day."""
        with suppress(ValueError):
            days = _parsing.read_times(self._days(), self._dayfirst, None).written
            own = _parsing.read_times(column, None, self._excel).written
            return not (np.abs(own - days) > np.timedelta64(2, "D")).any()
        return True

    def _on_dates(self, column: pd.Series, numbers: Any, unit: Any) -> Times:
        if unit is None and np.nanmax(numbers) < 1:
            unit = "day"  # A spreadsheet holds a time of day as a fraction of the day.
        if unit == "hhmm":
            numbers, unit = numbers // 100 * 60 + numbers % 100, "min"
        if unit not in _SECONDS:
            raise ValueError(
                f"{first_cell(column, ~np.isnan(numbers))}, beside the dates in "
                f"{self._roles.date!r}, but its unit is unclear. Pass time_format='s', 'ms', 'min' "
                "or 'h' for the time since midnight, 'hhmm' for 830 as 08:30, or 'steps' to leave "
                "the dates out."
            )
        since = _duration(numbers, unit)
        if unit == "day":
            since = _duration(np.round(numbers * _SECONDS["day"]), "s")
        for name in self._roles.below_hour:
            part = _parsing.as_floats(self._table[name])
            since = since + _duration(part, _UNIT_WORDS[words_of(name)[0]])
        self.uses_date, self.understood = True, f"dates, and times of day in the unit {unit!r}"
        days = _parsing.read_times(self._days(), self._dayfirst, None).written
        return Times((days + since).astype(TIME))

    def _counts(self, numbers: Any) -> Times:
        self.understood = "plain numbers, which only order the rows"
        return Times(numbers)

    def _elapsed(self, column: pd.Series, unit: str) -> Times:
        self.understood = f"times since a start{unit and f', in {unit}'}"
        if unit in _SECONDS:
            return Times(_duration(_parsing.as_floats(column), unit))
        if unit or _parsing.holds_numbers(column):
            raise ValueError(
                "Elapsed times need a unit, as in time_format='elapsed ms': one of "
                f"{', '.join(_SECONDS)}."
            )
        if column.dtype.kind != "m":
            texts = _parsing.as_text(column).str.strip()
            column = pd.to_timedelta(
                texts.where(texts.str.count(":") != 1, texts + ":00"), errors="coerce"
            )
            if (unread := column.isna() & ~_parsing.is_blank(texts)).any():
                raise ValueError(
                    f"{first_cell(texts, unread)}, but a time such as 0:01:30 is needed."
                )
        return Times(column.to_numpy().astype("timedelta64[us]"))


def _duration(numbers: Any, unit: str) -> Any:
    micro = np.round(numbers * (_SECONDS[unit] * 1e6))
    if (np.abs(micro) > 2**62).any():
        raise ValueError(f"A time is too large for the unit {unit!r}. Check time_format.")
    found = np.nan_to_num(micro).astype(np.int64).astype("timedelta64[us]")
    return np.where(np.isnan(micro), np.timedelta64("NaT", "us"), found)


def describe_zone(times: Times, zone: Any, offset: Hashable | None) -> str:
    if times.written.dtype.kind != "M":
        return ""
    if times.utc is None:
        return ", taken as local"
    if zone is not None:
        return f", in the zone {zone}"
    if offset is not None:
        return f", made local by {offset!r}"
    is_utc = np.array_equal(times.written, times.utc, equal_nan=True)
    return ", in UTC" if is_utc else ", each local to the offset that it states"
