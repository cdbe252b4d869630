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
# Some libraries and systems put these before the name of a zone.
_PREFIX = re.compile(r"(dateutil/)?(posix/|right/)?")


@cache
def _known_names() -> dict[str, str]:
    return {name.casefold(): name for name in {"UTC", *zoneinfo.available_timezones()}}


def _database_name(name: str) -> str | None:
    """Return the database's spelling of a name in any letter case, or None if it has none."""
    return _known_names().get(_PREFIX.sub("", name, count=1).casefold())


def find_zone(name: str) -> tzinfo | None:
    """Return the zone with this name in any letter case, or None if there is none."""
    safe_name = name if _WITHOUT_FILE.fullmatch(name) else _database_name(name)
    if safe_name is None:
        return None
    try:
        return pd.Timestamp(0, tz=safe_name).tzinfo
    except (LookupError, ValueError):
        return None


def database_zone(name: str) -> zoneinfo.ZoneInfo:
    """Return a zone of the time zone database, or raise a ValueError."""
    known = _database_name(name)
    if known is None:
        raise ValueError(f"{name!r} is not in the time zone database")
    return zoneinfo.ZoneInfo(known)
