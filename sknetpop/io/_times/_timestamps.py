"""Find when each row happened, by following a ``TimePlan``. Nothing is guessed here."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import Refusal, argument, message_of, setting
from sknetpop._core.notices import first_cell, listing, warn
from sknetpop.io._labels import read_labels
from sknetpop.io._times import _parsing
from sknetpop.io._times._parsing import TIME, Times
from sknetpop.io._times._spellings import UnknownSpellingError

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "day": 86_400}
# Steps below this cannot be on the scale of ends that are as large as Unix times.
_FAR_BELOW_UNIX = 1e8


class TimePlan(NamedTuple):
    """How the time of each row is made from a log's columns."""

    #: What ``column`` holds. "epoch" is Unix time or a spreadsheet's days, and with "dates" the
    #: columns in ``dates`` say all.
    kind: Literal[
        "rows", "steps", "elapsed", "epoch", "written", "dates", "date and clock", "date and number"
    ]
    column: Hashable | None = None
    #: The unit of numbers, or the strptime format of text.
    unit: str | None = None
    dayfirst: bool | None = None
    #: No column, the column of dates, or those of the year, the month and the day.
    dates: tuple[Hashable, ...] = ()
    #: The unit of dates that are numbers. "count" is for day 1, day 2 and so on.
    date_unit: str | None = None
    #: Columns to add to a time of day, each with its unit.
    smaller: tuple[tuple[Hashable, str], ...] = ()
    #: Columns that order the rows before ``column`` does. The times are then ranks.
    above: tuple[Hashable, ...] = ()
    #: Labels in ``above`` are ordered by where they first appear for each value of this column.
    user: Hashable | None = None


class TimeColumns:
    """A table whose columns are turned into numbers once, for both the plan and the reading."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._numbers: dict[Hashable, NDArray[np.float64]] = {}

    def numbers(self, name: Hashable) -> NDArray[np.float64]:
        if name not in self._numbers:
            self._numbers[name] = _parsing.as_floats(self.table[name])
        return self._numbers[name]


def read_timestamps(plan: TimePlan, columns: TimeColumns) -> Times:
    if plan.kind == "rows":
        return Times(np.arange(len(columns.table)))
    if not plan.above:
        return _read_column(plan, columns)
    keys = [_sort_key(name, plan, columns) for name in plan.above]
    if plan.kind == "written" and plan.unit is None:
        keys.append(_sort_key(plan.column, plan, columns))
    else:
        keys.append(_read_column(plan, columns).moments)
    frame = pd.DataFrame(dict(enumerate(keys)))
    ranks = frame.groupby(list(frame.columns)).ngroup()
    return Times(ranks.to_numpy(dtype=np.float64) + 1)


def read_durations(
    plan: TimePlan, columns: TimeColumns, name: Hashable, starts: Times, is_required: bool
) -> Any:
    """Return how long each stay lasts, or None if a column that was not asked for fails."""
    column = columns.table[name]
    try:
        is_clock = starts.written.dtype.kind == "M" and _parsing.holds_times_of_day(column)
        if is_clock:
            days = pd.Series(starts.written, column.index).dt.floor("D")
            ends = _parsing.read_split_times(days, column, None, None)
        else:
            ends = _read_ends(plan, columns, name)
        if starts.utc is not None and ends.utc is not None:
            durations = ends.moments - starts.moments
        else:
            durations = ends.written - starts.written
        zero = np.zeros((), durations.dtype)
        if is_clock:
            durations[durations < zero] += np.timedelta64(1, "D")  # It ends after midnight.
        if (durations < zero).any():
            raise ValueError(f"{first_cell(column, durations < zero)}, which is before its start.")
    except (ValueError, TypeError) as error:
        problem = error.problem if isinstance(error, Refusal) else message_of(error)
        if is_required:
            raise Refusal(
                problem + " Correct it, or leave the ends out.", [{"end_time": False}]
            ) from error
        warn(
            problem
            + " So pauses run from start to start. Pass "
            + setting(end_time=False)
            + " to confirm."
        )
        return None
    return durations


def read_days(plan: TimePlan, columns: TimeColumns) -> NDArray[Any]:
    return _parsing.read_times(_dates(plan, columns), plan.dayfirst, None).written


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


def _read_column(plan: TimePlan, columns: TimeColumns) -> Times:
    column = columns.table[plan.column]
    if plan.kind == "steps":
        return Times(columns.numbers(plan.column))
    if plan.kind == "elapsed" and plan.unit is not None:
        return Times(_duration(columns.numbers(plan.column), plan.unit))
    if plan.kind == "elapsed":
        return Times(_read_stopwatch(column))
    if plan.kind == "epoch" and plan.unit in _parsing.EPOCH_UNITS:
        return _parsing.from_numbers(column, columns.numbers(plan.column), str(plan.unit))
    if plan.kind == "dates":
        return Times(read_days(plan, columns))
    if plan.kind == "date and clock":
        return _parsing.read_split_times(_dates(plan, columns), column, plan.dayfirst, plan.unit)
    if plan.kind == "date and number":
        return Times((read_days(plan, columns) + _since_midnight(plan, columns)).astype(TIME))
    return _parsing.read_times(column, plan.dayfirst, plan.unit)


def _read_ends(plan: TimePlan, columns: TimeColumns, name: Hashable) -> Times:
    ends = columns.table[name]
    if plan.dates and (plan.kind == "dates" or not _parsing.holds_numbers(ends)):
        return _parsing.read_times(ends, plan.dayfirst, None)
    if plan.kind == "steps":
        are_unix = columns.numbers(name) >= _parsing.NUMBER_RANGES["s"][0]
        if are_unix.any() and np.nanmax(columns.numbers(plan.column)) < _FAR_BELOW_UNIX:
            raise ValueError(
                f"{first_cell(ends, are_unix)}, which is on another scale than its start."
            )
    if plan.kind != "written":
        return _read_column(plan._replace(column=name), columns)
    # The ends are read with the starts, so that both get one order of day and month.
    both = pd.concat([_parsing.as_text(columns.table[plan.column]), _parsing.as_text(ends)])
    written, utc = _parsing.read_times(both.rename(name), plan.dayfirst, plan.unit)
    return Times(written[len(ends) :], None if utc is None else utc[len(ends) :])


def _dates(plan: TimePlan, columns: TimeColumns) -> pd.Series:
    """Return the dates, as text or as datetimes. Days that are only numbered count from 1970."""
    if len(plan.dates) > 1:
        return _join_date(columns, *plan.dates)
    dates = columns.table[plan.dates[0]]
    if plan.date_unit is None:
        return dates
    numbers = columns.numbers(dates.name)
    if plan.date_unit == "count":
        days = np.datetime64(0, "us") + _duration(numbers, "day")
    else:
        days = _parsing.from_numbers(dates, numbers, plan.date_unit).written
    return pd.Series(days, dates.index, name=dates.name)


def _join_date(columns: TimeColumns, year: Hashable, month: Hashable, day: Hashable) -> pd.Series:
    parts = {
        "year": columns.numbers(year),
        "month": _month_numbers(columns.table[month]),
        "day": columns.numbers(day),
    }
    frame = pd.DataFrame(parts, columns.table.index)
    is_filled = frame.notna().all(axis="columns")
    # pandas packs the parts into one number, in which day 101 would pass for the next month.
    in_range = frame["month"].between(1, 12) & frame["day"].between(1, 31)
    in_range &= frame["year"].between(1000, 9999) & (frame % 1 == 0).all(axis="columns")
    dates = pd.to_datetime(frame[in_range].astype(np.int64), errors="coerce").reindex(frame.index)
    if (impossible := is_filled & dates.isna()).any():
        row = impossible.idxmax()
        spelled = "-".join(f"{number:g}" for number in frame.loc[row])
        raise ValueError(
            f"Row {row} of the columns {listing([year, month, day])} holds {spelled}, which is not "
            "a possible date. Correct it."
        )
    return pd.Series(dates, name=day)


def _month_numbers(column: pd.Series) -> NDArray[Any]:
    if _parsing.holds_numbers(column):
        return _parsing.as_floats(column)
    names = _parsing.as_text(column)
    try:
        firsts = ("1 " + names + " 2000").mask(_parsing.is_blank(names), "")
        dates = _parsing.read_times(firsts, None, None).written
    except ValueError as error:
        raise ValueError(
            f"Column {column.name!r} must hold the numbers of months, or their names in one "
            f"language, but holds {listing(names.unique())}."
        ) from error
    return pd.DatetimeIndex(dates).month.to_numpy(dtype=np.float64)


def _since_midnight(plan: TimePlan, columns: TimeColumns) -> Any:
    numbers = columns.numbers(plan.column)
    if plan.unit == "hhmm":
        since = _duration(numbers // 100 * 60 + numbers % 100, "min")
    elif plan.unit == "day":  # A fraction of a day holds a time only approximately.
        since = _duration(np.round(numbers * SECONDS["day"]), "s")
    else:
        since = _duration(numbers, str(plan.unit))
    for name, unit in plan.smaller:
        since = since + _duration(columns.numbers(name), unit)
    return since


def _read_stopwatch(column: pd.Series) -> NDArray[Any]:
    if column.dtype.kind != "m":
        texts = _parsing.as_text(column).str.strip()
        with_seconds = texts.where(texts.str.count(":") != 1, texts + ":00")
        column = pd.to_timedelta(with_seconds, errors="coerce")
        if (unread := column.isna() & ~_parsing.is_blank(texts)).any():
            raise ValueError(f"{first_cell(texts, unread)}, but a time such as 0:01:30 is needed.")
    return column.to_numpy().astype("timedelta64[us]")


def _sort_key(name: Hashable, plan: TimePlan, columns: TimeColumns) -> NDArray[Any]:
    """Numbers and times sort by value, and other labels by where each user first has them."""
    column = columns.table[name]
    if _parsing.holds_numbers(column):
        return columns.numbers(name)
    try:
        return _parsing.read_times(column, plan.dayfirst, None).moments
    except UnknownSpellingError:
        pass
    with suppress(ValueError):
        return _month_numbers(column)
    codes = read_labels(column).codes
    keys = [codes] if plan.user is None else [read_labels(columns.table[plan.user]).codes, codes]
    first_rows = pd.Series(np.arange(len(codes))).groupby(keys).transform("min")
    return np.where(codes < 0, np.nan, first_rows)


def _duration(numbers: Any, unit: str) -> Any:
    micro = np.round(numbers * (SECONDS[unit] * 1e6))
    if (np.abs(micro) > 2**62).any():
        raise ValueError(
            f"A time is too large for the unit {unit!r}. Check " + argument("time_format") + "."
        )
    found = np.nan_to_num(micro).astype(np.int64).astype("timedelta64[us]")
    return np.where(np.isnan(micro), np.timedelta64("NaT", "us"), found)
