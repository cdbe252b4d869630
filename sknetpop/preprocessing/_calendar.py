"""The sequencer's arguments about time, and the arithmetic on them."""

import re
from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import setting
from sknetpop._core.typing import IntArray

_PERIOD = re.compile(r"([1-9]\d{0,5})?(min|h|D|W|W-(?:MON|TUE|WED|THU|FRI|SAT|SUN)|M|Q|Y)")
_NUMPY_UNITS = {"min": "m", "h": "h", "D": "D"}


def check_period(period: Any) -> tuple[int, str]:
    """Split a period such as ``"6h"`` into its count and its unit."""
    found = _PERIOD.fullmatch(period) if isinstance(period, str) else None
    if found is None:
        raise ValueError(
            "period must be 'auto', None, or one of 'min', 'h', 'D', 'W', 'M', 'Q' and 'Y' with an "
            f"optional count, as in '6h', got {period!r}."
        )
    return int(found[1] or 1), found[2]


def period_numbers(times: NDArray[np.datetime64], count: int, unit: str) -> IntArray:
    """Number the period in which each time falls."""
    if unit in _NUMPY_UNITS:
        numbers = times.astype(f"datetime64[{_NUMPY_UNITS[unit]}]").view(np.int64)
    else:
        numbers = pd.DatetimeIndex(times).to_period(unit).astype(np.int64).to_numpy()
    return numbers // count


def check_gap(gap: Any, times: np.dtype[Any]) -> Any:
    """Return ``gap`` as a difference of such times. Only plain numbers take a bare number."""
    if times.kind in "iuf":
        if isinstance(gap, Real) and float(gap) >= 0:
            return gap
        raise ValueError(
            f"The times are plain numbers, so gap must be a number too, got {gap!r}. To "
            "give them a unit, read the log with one, as in "
            + setting(time_format="elapsed s")
            + "."
        )
    with_unit = isinstance(gap, str) and re.search("[A-Za-z:]", gap)
    try:
        if with_unit or isinstance(gap, timedelta | np.timedelta64):
            duration = pd.Timedelta(gap)
            if duration >= pd.Timedelta(0):
                return duration.to_timedelta64().astype("timedelta64[us]")
    except ValueError:
        pass
    raise ValueError(f"gap must be a duration with a unit, such as '30min' or '6h', got {gap!r}.")


def check_date(value: Any, name: str) -> np.datetime64:
    """Return ``value`` as a whole day."""
    try:
        parsed = pd.Timestamp(value) if isinstance(value, np.datetime64) else value
        parsed = datetime.fromisoformat(parsed) if isinstance(parsed, str) else parsed
        if isinstance(parsed, date):
            stamp = pd.Timestamp(parsed)
            if stamp.tzinfo is None and stamp == stamp.floor("D"):
                return np.datetime64(stamp.date())
    except ValueError:
        pass
    raise ValueError(
        f"{name} must be a date with no time of day or zone, such as '2012-04-12', got {value!r}."
    )
