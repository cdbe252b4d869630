"""Time zones by name.

pandas, dateutil and zoneinfo take a zone's name for the path of a file. A name can come from a
saved model, so only those of the time zone database are passed on to them.
"""

import re
import zoneinfo
from datetime import tzinfo
from functools import cache

import pandas as pd

#: pandas reads these without a file: fixed offsets such as "+05:30", and the machine's own zone.
_WITHOUT_FILE = re.compile(r"(UTC)?[-+]\d\d?(:?\d\d)?|tzlocal\(\)")
_PREFIX = re.compile(r"(dateutil/)?(posix/|right/)?")


@cache
def _known_names() -> dict[str, str]:
    return {name.casefold(): name for name in {"UTC", *zoneinfo.available_timezones()}}


def find_zone(name: str) -> tzinfo | None:
    """Return the zone with this name in any letter case, or None if there is none."""
    if not _WITHOUT_FILE.fullmatch(name):
        name = _known_names().get(_PREFIX.sub("", name, count=1).casefold(), "")
    try:
        return pd.Timestamp(0, tz=name).tzinfo if name else None
    except (LookupError, ValueError):
        return None


def database_zone(name: str) -> zoneinfo.ZoneInfo:
    """Return a zone of the time zone database, or raise a ValueError."""
    known = _known_names().get(_PREFIX.sub("", name, count=1).casefold())
    if known is None:
        raise ValueError(f"{name!r} is not in the time zone database")
    return zoneinfo.ZoneInfo(known)
