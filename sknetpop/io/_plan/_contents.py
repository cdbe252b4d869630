"""Tell what a column holds from its first cells, where its name does not say."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from sknetpop._core.messages import argument
from sknetpop._core.notices import listing, warn
from sknetpop.io._formats._schema import name_key
from sknetpop.io._plan._names import DATE_PARTS, NOT_THE_START, matching
from sknetpop.io._times._parsing import CLOCK, holds_numbers, read_times
from sknetpop.io._times._spellings import BLANKS

#: The filled cells among each column's first.
ColumnSamples = Mapping[Hashable, list[str]]

# A column of timestamps belongs to a column of dates if this share of them lies near one.
_MOSTLY = 0.9

HOURS = [
    "(start|local|event)?(hour|hr|hh)(ofday)?",
    "(sec|second|minute|min)s?(ofday|sincemidnight)|(start|begin)time|clock",
]


def holds_clocks(cells: list[str]) -> bool:
    return bool(cells) and all(map(CLOCK.fullmatch, cells))


def as_times(cells: list[str]) -> np.ndarray | None:
    """Return the cells as times, in either order of day and month, or None if they are not."""
    column = pd.Series(cells, dtype=object)
    if not cells or (holds_numbers(column) and not re.fullmatch(r"1\d{9}(\d{3})*", cells[0])):
        return None
    for dayfirst in (True, False):
        try:
            return read_times(column, dayfirst, None).written
        except ValueError:
            continue
    return None


def date_parts(sample: ColumnSamples) -> list[Hashable]:
    """Return the columns of the year, the month and the day, if there is one of each."""
    found = [matching([part], list(sample)) for part in DATE_PARTS]
    if any(len(names) != 1 for names in found):
        return []
    [year], [month], [day] = found
    # A day of the week or of the year is no part of such a date.
    for name, pattern in [(year, r"[12]\d{3}"), (day, r"0?[1-9]|[12]\d|3[01]")]:
        cells = [cell for cell in sample[name] if cell.lower() not in BLANKS]
        if not cells or not all(re.fullmatch(rf"({pattern})(\.0)?", cell) for cell in cells):
            return []
    return [year, month, day]


def finer_than(date: Hashable, sample: ColumnSamples) -> tuple[Hashable | None, list[Hashable]]:
    """Return the column that gives bare dates their time of day, or warn and list its rivals."""
    days = as_times(sample[date])
    if (days is not None and _has_clock(days)) or not sample[date]:
        return None, []
    found = []
    for name, cells in sample.items():
        if name == date or NOT_THE_START.search(name_key(name)):
            continue
        times = None if days is None else as_times(cells)
        if holds_clocks(cells):
            found.append(name)
        elif days is not None and times is not None and _has_clock(times):
            # A time in UTC can fall on the day before or after.
            distances = np.abs(times[:, None] - days).min(axis=1)
            if np.mean(distances < np.timedelta64(2, "D")) > _MOSTLY:
                found.append(name)
    found = found or matching(HOURS, list(sample))
    found = matching([".*(start|begin|arriv|from|event|local).*", ".*"], found)
    rivals = matching(
        ["sec(ond)?s?|min(ute)?s?|ms|.*time"], [x for x in sample if _is_count(x, sample)]
    )
    if len(found) == 1:
        return found[0], []
    if found or rivals:
        warn(
            f"Column {date!r} holds only dates, and {listing(found or rivals)} could give the time "
            "of day. The rows of a day keep the order of the file. Choose a column with the "
            "argument " + argument("time") + "."
        )
    return None, found or rivals


def _is_count(name: Hashable, sample: ColumnSamples) -> bool:
    cells = sample[name]
    return (
        bool(cells) and all(map(str.isdecimal, cells)) and not NOT_THE_START.search(name_key(name))
    )


def _has_clock(times: np.ndarray) -> bool:
    return bool((times > times.astype("datetime64[D]")).any())
