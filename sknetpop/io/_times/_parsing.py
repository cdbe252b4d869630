"""Read a column of times as they are written, with the zone that they state, if any."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import first_cell
from sknetpop._core.typing import IntArray
from sknetpop.io._labels import label_text
from sknetpop.io._times._months import translate_months
from sknetpop.io._times._spellings import (
    ANY_ORDER,
    BLANKS,
    CERTAIN,
    NO_ZONE,
    UnknownSpellingError,
    split_times,
)

TIME = "datetime64[us]"
_DAY = 86_400_000_000
#: The span in which a bare number is taken for each unit. All cover the years 1980 to 2100.
NUMBER_RANGES = {
    "excel": (2e4, 8e4),
    "s": (3e8, 5e9),
    "ms": (3e11, 5e12),
    "us": (3e14, 5e15),
    "ns": (3e17, 5e18),
}
_MICROSECONDS = {"excel": _DAY, "excel1904": _DAY, "s": 1e6, "ms": 1e3, "us": 1, "ns": 1e-3}
EPOCH_UNITS = tuple(_MICROSECONDS)
_DAYS_TO_1970 = {"excel": 25_569, "excel1904": 24_107}
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_DIGITS_OF_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}([.,]\d+)?)?")
_DIGITS_OF_HOUR = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")
CLOCK = re.compile(r"\d\d?:\d\d.*")


class Times(NamedTuple):
    """Times as written, and the same moments in UTC where the source tells them."""

    #: These are durations or plain numbers if the log has no dates.
    written: NDArray[Any]
    utc: NDArray[np.datetime64] | None = None

    @property
    def moments(self) -> NDArray[Any]:
        """The times by which to order rows."""
        return self.written if self.utc is None else self.utc


def read_times(column: pd.Series, dayfirst: bool | None, time_format: str | None) -> Times:
    """Parse ``column``. An empty cell gives NaT, and anything else unreadable an error."""
    if column.dtype.kind == "M":
        return _from_typed(column)
    if time_format in _MICROSECONDS:
        return from_numbers(column, as_floats(column), time_format)
    if time_format is not None:
        return _from_format(as_text(column), time_format)
    if holds_numbers(column):
        numbers = as_floats(column)
        return from_numbers(column, numbers, guess_unit(column, numbers))
    try:
        return _from_text(column if column.dtype.kind == "S" else as_text(column), dayfirst)
    except UnknownSpellingError:
        if (translated := translate_months(as_text(column))) is None:
            raise
    return _from_text(translated, dayfirst)


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether the times are bare numbers, and not dates such as 20240115."""
    first = _first_text(column)
    return bool(_NUMBER.fullmatch(first) and not _DIGITS_OF_DATE.fullmatch(first))


def holds_times_of_day(column: pd.Series) -> bool:
    return column.dtype.kind == "m" or bool(CLOCK.fullmatch(_first_text(column)))


def read_split_times(
    dates: pd.Series, clocks: pd.Series, dayfirst: bool | None, time_format: str | None
) -> Times:
    """Parse a column of dates together with a column of times of day."""
    if time_format is not None and time_format not in _MICROSECONDS:
        texts, clocks = as_text(dates), as_text(clocks)
        joined = (texts + " " + clocks).mask(is_blank(texts) | is_blank(clocks), "")
        return _from_format(joined.rename(clocks.name), time_format)
    days = read_times(dates, dayfirst, time_format).written
    timed = ~np.isnat(days) & (days != days.astype("datetime64[D]"))
    if timed.any():
        raise Refusal(
            f"{first_cell(dates, timed)}, which has a time of day of its own, and can be used "
            "alone.",
            [{"time": dates.name, "date": False}],
        )
    if clocks.dtype.kind == "m":
        return Times(days + clocks.to_numpy().astype("timedelta64[us]"))
    clocks = as_text(clocks)
    on_first_day = _from_text(("1970-01-01 " + clocks).mask(is_blank(clocks), ""), None)
    shift = days - np.datetime64(0, "us")
    utc = None if on_first_day.utc is None else on_first_day.utc + shift
    return Times(on_first_day.written + shift, utc)


def _first_text(column: pd.Series) -> str:
    texts = map(label_text, column.array)
    return next((text for text in texts if text.lower() not in BLANKS), "")


def as_text(column: pd.Series) -> pd.Series:
    column = column.astype(object)
    if pd.api.types.infer_dtype(column, skipna=False) != "string":
        column = column.where(column.notna(), "")
    kind = pd.api.types.infer_dtype(column, skipna=False)
    if kind == "bytes":
        return column.str.decode("utf-8", "replace").astype(object)
    return column if kind == "string" else column.map(label_text).astype(object)


def is_blank(texts: pd.Series) -> pd.Series:
    return texts.str.strip().str.lower().isin(BLANKS)


def _from_typed(column: pd.Series) -> Times:
    times = pd.DatetimeIndex(column)
    utc = None if times.tz is None else times.tz_convert(None).to_numpy(TIME)
    return Times(times.tz_localize(None).to_numpy(TIME), utc)


def _from_format(texts: pd.Series, time_format: str) -> Times:
    if not isinstance(time_format, str) or "%" not in time_format:
        raise ValueError(
            argument("time_format")
            + " must be 's', 'ms', 'us', 'ns', 'excel', 'steps', 'elapsed' with a unit, "
            f"or a strptime format such as '%d.%m.%Y %H:%M', got {time_format!r}."
        )
    texts = texts.str.strip()
    if "%z" in time_format or "%Z" in time_format:
        times = _from_zoned_format(texts, time_format)
    else:
        times = _from_typed(pd.to_datetime(texts, format=time_format, errors="coerce"))
    # pandas reads these two words as the present moment under any format.
    unread = (~is_blank(texts) & np.isnat(times.written)) | texts.isin(["now", "today"])
    if unread.any():
        raise ValueError(f"{first_cell(texts, unread)}, which does not fit {time_format!r}.")
    return times


def _from_zoned_format(texts: pd.Series, time_format: str) -> Times:
    """pandas keeps the clock as written only if all times have one zone, so parse each apart."""
    if time_format.endswith("%z"):
        zones = texts.str[-len("+00:00") :].where(~texts.str.endswith("Z"), "Z")
    else:
        pattern = r"[-+]\d\d:?\d\d" if "%z" in time_format else r"[A-Za-z][A-Za-z/_]*(?:[-+]\d+)?"
        zones = texts.str.findall(pattern).str.join(" ")
    written = np.full(len(texts), np.datetime64("NaT", "us"))
    utc = written.copy()
    for rows in texts.groupby(zones.to_numpy()).indices.values():
        times = _from_typed(pd.to_datetime(texts.iloc[rows], format=time_format, errors="coerce"))
        written[rows] = times.written
        utc[rows] = times.moments
    return Times(written, utc)


def from_numbers(column: pd.Series, numbers: NDArray[np.float64], unit: str) -> Times:
    """Read the ``numbers`` of a column as times in one of ``EPOCH_UNITS``."""
    present = ~np.isnan(numbers)
    if unit in _DAYS_TO_1970:
        # A fraction of a day holds a time only approximately.
        micro = np.round((numbers - _DAYS_TO_1970[unit]) * 86_400) * 1e6
    else:
        micro = np.round(numbers * _MICROSECONDS[unit])
    if (far := np.abs(micro) > 250 * 365 * _DAY).any():
        raise ValueError(
            f"{first_cell(column, far)}, which is centuries from now in the unit {unit!r}. "
            "Check " + argument("time_format") + "."
        )
    times = np.where(present, micro, 0).astype(np.int64).astype(TIME)
    times[~present] = np.datetime64("NaT", "us")
    return Times(times, None if unit in _DAYS_TO_1970 else times)


def as_floats(column: pd.Series) -> NDArray[np.float64]:
    try:
        numbers = column.to_numpy().astype(np.float64)
        if np.isinf(numbers).any():
            raise OverflowError
        return numbers
    except OverflowError:
        raise ValueError(f"Column {column.name!r} holds an infinite time. Correct it.") from None
    except (TypeError, ValueError):
        texts = as_text(column)
    numbers = pd.to_numeric(texts.str.strip().str.replace(",", "."), errors="coerce")
    if (unread := numbers.isna() & ~is_blank(texts)).any():
        raise ValueError(
            f"{first_cell(column, unread)}, but the column's times are numbers. Write all times "
            "in the same way."
        )
    return numbers.to_numpy(dtype=np.float64, na_value=np.nan)


def guess_unit(column: pd.Series, numbers: NDArray[np.float64]) -> str:
    """Return the one unit in which all the numbers are recent times, or raise."""
    present = ~np.isnan(numbers)
    first = numbers[present][0]
    unit = next((u for u, (low, high) in NUMBER_RANGES.items() if low <= first <= high), "s")
    low, high = NUMBER_RANGES[unit]
    if (outside := (numbers < low) | (numbers > high)).any():
        raise ValueError(
            f"{first_cell(column, outside)}, so the unit of the times is unclear. Correct it, or "
            "give the unit with "
            + argument("time_format")
            + ": 's', 'ms', 'us' or 'ns' for time since 1970, 'excel' for days, "
            "'steps' for plain numbers, or a unit as in 'elapsed ms'."
        )
    if all(_DIGITS_OF_HOUR.fullmatch(f"{number:.0f}") for number in numbers[present][:1000]):
        raise Refusal(
            f"{first_cell(column, present)}, which may be a Unix time, or a date and an hour.",
            [{"time_format": "%Y%m%d%H"}, {"time_format": "s"}],
        )
    return unit


def _from_text(texts: pd.Series, dayfirst: bool | None) -> Times:
    fields = split_times(texts)
    present = fields["present"] > 0
    unsettled = fields["doubt"] != CERTAIN
    if unsettled.any() and (_settle_order(texts, fields) if dayfirst is None else dayfirst):
        day, month = fields["day"], fields["month"]
        day[unsettled], month[unsettled] = month[unsettled], day[unsettled]
    written, possible = _assemble(fields)
    if (impossible := present & ~possible).any():
        raise ValueError(
            f"{first_cell(texts, impossible)}, which is not a possible date and time"
            + ("." if dayfirst is None else " with " + setting(dayfirst=dayfirst) + ".")
        )
    written[~present] = np.datetime64("NaT", "us")
    zoned = present & (fields["zone"] != NO_ZONE)
    if not zoned.any():
        return Times(written)
    if (bare := present & ~zoned).any():
        raise ValueError(
            f"{first_cell(texts, bare)}, with no zone. {first_cell(texts, zoned)}, with one. "
            "Give a zone to all times or to none."
        )
    return Times(written, written - fields["zone"].astype("timedelta64[s]"))


def _settle_order(texts: pd.Series, fields: dict[str, IntArray]) -> bool:
    """Tell from the whole column whether dates such as 01/02/2024 begin with the day."""
    unsettled = fields["doubt"] != CERTAIN
    advice = "Say which, or give the full spelling as the argument " + argument("time_format") + "."
    remedies = [{"dayfirst": True}, {"dayfirst": False}]
    if (short := fields["doubt"] == ANY_ORDER).any():
        raise Refusal(
            f"{first_cell(texts, short)}, in which the day, the month and a two-digit year could "
            "stand in any order. " + advice,
            remedies,
        )
    day_first, month_first = unsettled & (fields["month"] > 12), unsettled & (fields["day"] > 12)
    if day_first.any() and month_first.any():
        raise ValueError(
            f"{first_cell(texts, day_first)}, which cannot begin with the month. "
            f"{first_cell(texts, month_first)}, which cannot begin with the day. Write all dates "
            "in the same order."
        )
    ambiguous = unsettled & (fields["month"] != fields["day"])
    if ambiguous.any() and not day_first.any() and not month_first.any():
        raise Refusal(
            f"{first_cell(texts, ambiguous)}, and no date in the column shows whether the day or "
            "the month comes first. " + advice,
            remedies,
        )
    return bool(day_first.any())


def _assemble(fields: dict[str, IntArray]) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    """Return the times that the fields spell, and whether each one exists."""
    year, month, day = fields["year"], fields["month"], fields["day"]
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    months = 12 * (year - 1970) + month - 1
    earliest = months.min(initial=0)
    calendar = np.arange(earliest, months.max(initial=0) + 2).astype("datetime64[M]")
    starts = calendar.astype("datetime64[D]").astype(np.int64)
    months -= earliest
    possible = (year > 0) & (month >= 1) & (month <= 12)
    possible &= (day >= 1) & (day <= np.diff(starts)[months])
    seconds = 3600 * hour + 60 * minute + second
    # ISO 8601 allows 24:00 for the end of a day, and a 60th second for a leap second.
    possible &= (seconds <= 86_400) & (minute < 60) & (second <= 60)
    possible &= (fields["zone"] == NO_ZONE) | (np.abs(fields["zone"]) < 86_400)
    micro = ((starts[months] + (day - 1)) * 86_400 + seconds) * 1_000_000 + fields["micro"]
    return micro.view(TIME), possible
