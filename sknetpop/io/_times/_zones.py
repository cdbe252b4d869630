"""Turn times as written into local times."""

import re
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import first_cell, warn
from sknetpop._core.zones import find_zone
from sknetpop.io._formats._schema import name_key
from sknetpop.io._labels import read_labels
from sknetpop.io._times._parsing import TIME, Times

_HOURS_AND_MINUTES = re.compile(r"(?:UTC|GMT)?([-+]?)(\d\d?):(\d\d)|([-+])(0\d|1[0-4])([034][05])")
_MINUTES = re.compile(r"[-+]?\d{1,4}(\.0)?")


def check_timezone(timezone: Any) -> tzinfo | None:
    """Return the zone that a ``timezone`` argument names."""
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    zone = find_zone(timezone) if isinstance(timezone, str) else None
    if zone is None:
        raise ValueError(
            argument("timezone")
            + " must name a time zone, such as 'America/New_York' or 'UTC', got "
            f"{timezone!r}."
        )
    return zone


def wall_clock(utc: NDArray[np.datetime64], zone: tzinfo) -> NDArray[np.datetime64]:
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy(TIME)


def localize(
    times: Times,
    name: Any,
    utc: bool | None,
    zone: tzinfo | None,
    offsets: pd.Series | None,
    cuts_days: bool,
) -> Times:
    """Return local times. ``utc`` tells whether times written without a zone are in UTC."""
    if times.utc is None:
        if not _is_utc(name, utc, zone is not None or offsets is not None):
            return times
        times = Times(times.written, times.written)
    assert times.utc is not None
    if zone is not None:
        return Times(wall_clock(times.utc, zone), times.utc)
    if offsets is not None:
        return Times(times.utc + _read_offsets(offsets), times.utc)
    if cuts_days and np.array_equal(times.written, times.utc, equal_nan=True):
        warn(
            f"The times in column {name!r} are in UTC, so days will be cut at midnight UTC. Pass "
            "a zone for local days, as in "
            + setting(timezone="America/New_York")
            + ", or "
            + setting(timezone="UTC")
            + " to confirm."
        )
    return times


def _is_utc(name: Any, utc: bool | None, convertible: bool) -> bool:
    if utc is not None:
        return utc
    key = name_key(name)
    if re.search(r"^(utc|gmt)|(utc|gmt)$", key):
        return True
    if convertible and "local" not in key:
        raise ValueError(
            f"The times in column {name!r} state no zone, so it is unclear whether the time zone "
            "or the offsets apply. Pass "
            + setting(utc=True)
            + " if they are in UTC, or "
            + setting(utc=False)
            + " if they are local already."
        )
    return False


def _read_offsets(column: pd.Series) -> NDArray[np.timedelta64]:
    codes, texts = read_labels(column)
    minutes = [_offset_minutes(text.replace("−", "-")) for text in texts]
    if None in minutes:
        raise ValueError(
            f"{first_cell(column, codes == minutes.index(None))}, which is not an offset from UTC "
            "in minutes, such as -240, or in the form -04:00. Convert it, or pass the argument "
            + argument("timezone")
            + "."
        )
    return np.array([*minutes, "NaT"], dtype="timedelta64[m]")[codes]


def _offset_minutes(text: str) -> int | None:
    if found := _HOURS_AND_MINUTES.fullmatch(text):
        sign, hours, rest = (part for part in found.groups() if part is not None)
        minutes = (60 * int(hours) + int(rest)) * (-1 if sign == "-" else 1)
    elif _MINUTES.fullmatch(text):
        minutes = int(float(text))
    else:
        return None
    # Real offsets are whole quarters of an hour, which rules out a column in hours or seconds.
    return minutes if minutes % 15 == 0 and abs(minutes) <= 14 * 60 else None
