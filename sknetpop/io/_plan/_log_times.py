"""Decide what the time columns of a log hold. ``_times/_timestamps.py`` follows the result.

Whether numbers are steps, days or Unix times depends on their range, which the first rows of a
sorted file do not show. So this decision looks at all the rows that were read.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import first_cell, listing, warn
from sknetpop.io._plan._log_roles import Roles
from sknetpop.io._plan._names import DATES, STEPS, matching, words_of
from sknetpop.io._times import _parsing
from sknetpop.io._times._parsing import NUMBER_RANGES
from sknetpop.io._times._timestamps import SECONDS, TimeColumns, TimePlan, read_days

_UNIT_WORDS = {
    **{"ns": "ns", "us": "us", "hh": "h", "hr": "h", "hour": "h", "hours": "h"},
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], "ms"),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "min"),
}
# The day numbers of a spreadsheet for 1995 to 2035, which a log's own counts seldom all fall in.
_RECENT_DAYS = 34_700, 49_700
# Fractional numbers are day numbers with a few errors if more than this share is recent.
_MOSTLY = 0.9


def plan_times(
    columns: TimeColumns, roles: Roles, is_split: bool, dayfirst: bool | None, time_format: Any
) -> TimePlan:
    """Say how to read the times. ``is_split`` tells that the user has named a column of dates."""
    if roles.time is None:
        return TimePlan("rows")
    excel = "excel1904" if columns.table.attrs.get("counts_from_1904") else "excel"
    if time_format == "excel":
        time_format = excel
    column = columns.table[roles.time]
    plan = TimePlan(
        "written", roles.time, dayfirst=dayfirst, above=tuple(roles.above_time), user=roles.user
    )
    if roles.time in roles.date_parts:
        return _with_dates(plan, columns, roles, excel)._replace(kind="dates")
    if time_format == "steps":
        return plan._replace(kind="steps")
    if isinstance(time_format, str) and time_format.startswith("elapsed"):
        return _elapsed(plan, column, time_format.removeprefix("elapsed").strip())
    if "%" not in str(time_format) and _parsing.holds_numbers(column):
        return _plan_numbers(plan, columns, roles, time_format, excel)

    plan = plan._replace(unit=time_format)
    if not is_split and not _parsing.holds_times_of_day(column):
        return plan
    if roles.date is not None and time_format is not None:
        return plan._replace(kind="date and clock", dates=(roles.date,))  # It spells both columns.
    if roles.date is not None:
        return _with_dates(plan, columns, roles, excel)._replace(kind="date and clock")
    if time_format is not None:
        return plan
    if plan.above or column.dtype.kind == "m" or "elapsed" in words_of(column.name):
        return _elapsed(plan, column, "")
    raise Refusal(
        f"Column {column.name!r} holds times of day with no date before them. Name the column of "
        "dates with the argument " + argument("date") + ", or say that they are times since a "
        "start.",
        [{"time_format": "elapsed"}],
    )


def describe_times(plan: TimePlan) -> str:
    if plan.above:
        return f"ranks in the order of {listing([*plan.above, plan.column])}"
    if plan.kind == "rows":
        return "the order of the rows"
    if plan.kind == "steps":
        return "plain numbers, which only order the rows"
    if plan.kind == "elapsed":
        return f"times since a start, in {plan.unit}" if plan.unit else "times since a start"
    if plan.kind == "date and number":
        return f"dates, and times of day in the unit {plan.unit!r}"
    if plan.kind == "epoch" and str(plan.unit).startswith("excel"):
        return "a spreadsheet's day numbers"
    if plan.kind == "epoch":
        return f"Unix times in {plan.unit}"
    return "dates and times"


def describe_order(plan: TimePlan, step: Hashable | None, newest_first: bool | None) -> str:
    keys = [*plan.above, *plan.dates, plan.column, *(name for name, _ in plan.smaller), step]
    parts = [f"by {name!r}" for name in dict.fromkeys(keys) if name is not None]
    is_reversed = newest_first and plan.kind != "rows"
    parts.append("in the reverse order of the file" if is_reversed else "as in the file")
    return ", then ".join(parts)


def _with_dates(plan: TimePlan, columns: TimeColumns, roles: Roles, excel: str) -> TimePlan:
    if roles.date_parts:
        return plan._replace(dates=tuple(roles.date_parts))
    unit = None
    if _parsing.holds_numbers(columns.table[roles.date]):
        largest = np.nanmax(columns.numbers(roles.date))
        low, high = NUMBER_RANGES["excel"]
        if largest < low:
            unit = "count"
        elif largest < high:
            unit = excel
        else:
            unit = _parsing.guess_unit(columns.table[roles.date], columns.numbers(roles.date))
    return plan._replace(dates=(roles.date,), date_unit=unit)


def _elapsed(plan: TimePlan, column: pd.Series, unit: str) -> TimePlan:
    if unit not in SECONDS and (unit or _parsing.holds_numbers(column)):
        raise ValueError(
            "Elapsed times need a unit, as in "
            + setting(time_format="elapsed ms")
            + f": one of {', '.join(SECONDS)}."
        )
    return plan._replace(kind="elapsed", unit=unit or None)


def _plan_numbers(
    plan: TimePlan, columns: TimeColumns, roles: Roles, time_format: Any, excel: str
) -> TimePlan:
    column, numbers = columns.table[plan.column], columns.numbers(plan.column)
    unit = _unit_in(column.name)
    largest = np.nanmax(numbers)
    low, high = NUMBER_RANGES["excel"]
    # Small numbers are too small for Unix times.
    is_small = largest < NUMBER_RANGES.get(unit or "s", NUMBER_RANGES["s"])[0]
    may_be_days = bool(np.nanmin(numbers) >= low and largest <= high and unit is None)
    if is_small and roles.date is not None and not str(time_format).startswith("excel"):
        dated = _with_dates(plan, columns, roles, excel)
        if time_format is not None or not may_be_days or not _repeat_dates(dated, columns, excel):
            return dated._replace(
                kind="date and number",
                unit=_unit_of_day(column, numbers, time_format or unit, roles.date),
                smaller=tuple((name, _unit_in(name) or "min") for name in roles.below_hour),
            )
    elif is_small and time_format is None:
        if unit is not None:
            return _elapsed(plan, column, unit)
        if not _are_day_numbers(column, numbers, may_be_days):
            return plan._replace(kind="steps")
    if time_format is None:
        time_format = excel if may_be_days else _parsing.guess_unit(column, numbers)
    return plan._replace(kind="epoch", unit=time_format)


def _unit_in(name: Hashable) -> str | None:
    return next((_UNIT_WORDS[word] for word in words_of(name) if word in _UNIT_WORDS), None)


def _are_day_numbers(column: pd.Series, numbers: Any, in_range: bool) -> bool:
    """Tell a spreadsheet's day numbers from steps and elapsed times, and warn if in doubt."""
    if matching([STEPS], [column.name]) or "elapsed" in words_of(column.name):
        return False
    present = numbers[~np.isnan(numbers)]
    is_recent = (present >= _RECENT_DAYS[0]) & (present <= _RECENT_DAYS[1])
    is_whole = not (present % 1).any()
    if not in_range:
        # A few stray values among day numbers are errors, which the caller then reports.
        return bool(is_recent.mean() > _MOSTLY and not is_whole)
    if matching([f"{DATES}|.*date.*"], [column.name]) or (is_recent.all() and not is_whole):
        return True
    are_days = bool(is_recent.all() or not is_whole)
    warn(
        f"{first_cell(column, ~np.isnan(numbers))}. It is read as "
        f"{'a day number of a spreadsheet' if are_days else 'a plain number'}, but could be "
        "either. Pass "
        + setting(time_format="excel")
        + " for days, "
        + setting(time_format="steps")
        + " for plain numbers, or a unit as in "
        + setting(time_format="elapsed ms")
        + "."
    )
    return are_days


def _repeat_dates(plan: TimePlan, columns: TimeColumns, excel: str) -> bool:
    """Tell whether day numbers only repeat the column of dates, with the time of day."""
    try:
        days = read_days(plan, columns)
        own = _parsing.read_times(columns.table[plan.column], None, excel).written
    except ValueError:
        return True
    return not (np.abs(own - days) > np.timedelta64(2, "D")).any()


def _unit_of_day(column: pd.Series, numbers: Any, unit: Any, date: Hashable) -> str:
    """Return the unit of numbers that give the time since midnight, or raise."""
    largest = np.nanmax(numbers)
    if unit is None and largest < 1:
        return "day"  # A spreadsheet holds a time of day as a fraction of the day.
    if unit == "hhmm" or unit in SECONDS:
        return str(unit)
    # The likeliest unit is the largest in which every number falls within a day.
    units = [x for x in ("h", "min", "s", "ms") if largest * SECONDS[x] <= SECONDS["day"]][:1]
    if units != ["h"] and largest <= 2400 and not (numbers % 100 >= 60).any():
        units.insert(0, "hhmm")
    raise Refusal(
        f"{first_cell(column, ~np.isnan(numbers))}, beside the dates in {date!r}, but its unit is "
        "unclear. The argument " + argument("time_format") + " takes 's', 'ms', 'min' or 'h' for "
        "the time since midnight, 'hhmm' for 830 as 08:30, or 'steps' to leave the dates out.",
        [{"time_format": x} for x in units],
    )


def has_calendar(plan: TimePlan) -> bool:
    """Tell whether the times name a year, and so cannot restart."""
    if plan.above or plan.kind in ("rows", "steps", "elapsed") or plan.date_unit == "count":
        return False
    return "%" not in str(plan.unit) or bool(re.search("%[YyGcx]", str(plan.unit)))
