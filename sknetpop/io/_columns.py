"""Decide which columns of a log hold the user, the time and the vertex."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sknetpop._core.notices import listing
from sknetpop.io._layout import Layout, Schema, name_key, trimmed
from sknetpop.io._spellings import TIME_BYTES

#: For each role, groups of usual names. A match in one group outranks all later groups.
_USUAL_NAMES = {
    "user": ["user", "userid uid username person personid customer customerid visitor visitorid"],
    "time": [
        "localtime timelocal localtimestamp timestamplocal localdatetime datetimelocal",
        "time timestamp datetime checkintime eventtime createdat unixtime epoch timeofday "
        "utctime timeutc utctimestamp timestamputc utcdatetime datetimeutc",
        "date day localdate checkindate utcdate",
    ],
    "vertex": [
        "vertex",
        "category categoryid categoryname topcategory venue venueid venuename venuecategory "
        "venuecategoryid venuecategoryname place placeid placename location locationid "
        "locationname poi poiid node page activity event",
    ],
    "date": ["date localdate checkindate utcdate", "day"],
    "offset": ["utcoffset tzoffset timezoneoffset offsetminutes timezoneoffsetinminutes"],
}
_REQUIRED = ("user", "time", "vertex")


class _Format(NamedTuple):
    """A published layout that has no header."""

    names: str
    row: str
    vertex: str
    latin: bool


# Coordinates are not read, so any spelling of a number will do.
_NUMBER = r"[-+−(]?\d[-+\d.,eE)]*"
_FORMATS = [
    _Format(  # Foursquare
        "user_id venue_id category_id category_name latitude longitude utc_offset utc_time",
        rf"([^\t]*\t){{4}}{_NUMBER}\t{_NUMBER}\t{_NUMBER}\t\w{{3}} \w{{3}} .*\d{{4}}",
        vertex="category_name",
        latin=True,
    ),
    _Format(  # Gowalla and Brightkite
        "user_id utc_time latitude longitude location_id",
        rf"[^\t]+\t\d{{4}}-\d\d-\d\d[T ][\d:]+Z\t{_NUMBER}\t{_NUMBER}\t[^\t]+",
        vertex="location_id",
        latin=False,
    ),
]


class Roles(NamedTuple):
    """The name of the column that plays each role."""

    user: Hashable
    time: Hashable
    vertex: Hashable
    #: Where the date is, should ``time`` turn out to hold times of day alone.
    date: Hashable | None
    offset: Hashable | None
    kept: dict[Hashable, Hashable]


@dataclass
class LogSchema(Schema):
    """The user's choice of columns. ``select`` completes it and stores it as ``roles``."""

    given: dict[str, Hashable | None]
    keep: list[Hashable]
    names: list[Hashable] | None
    #: Whether the times are in a built-in spelling, all of which are short.
    short_times: bool

    def locate(self, rows: Sequence[Sequence[str]]) -> Layout:
        cells = [trimmed(row) for row in rows]
        if self.names is not None:
            fit = sum(len(row) == len(self.names) for row in cells)
            return Layout(self.names, 0, fit)
        fits = []
        for row in cells:
            roles = _REQUIRED if len(row) > 1 else ()
            fits.append(sum(bool(self._matches(role, row)) for role in roles))
            if fits[-1] == len(_REQUIRED):
                break
        if max(fits) < len(_REQUIRED) and (layout := _published_layout(cells)):
            return layout
        # With no full match, the likeliest header serves to tell the user what is lacking.
        header = max(range(len(fits)), key=lambda k: (fits[k], len(cells[k]), -k))
        return Layout([cell.strip() for cell in rows[header]], header + 1, fits[header])

    def text_dtype(self, name: Hashable) -> Any:
        only_time = name == self.roles.time and name not in self.roles.kept.values()
        return TIME_BYTES if only_time and self.short_times else object

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        if self.names is not None and len(self.names) != len(labels):
            raise ValueError(f"names has {len(self.names)} items for {len(labels)} columns.")
        return self.names or labels

    def select(self, names: Sequence[Hashable]) -> list[int]:
        user, time, vertex = (self._require(role, names) for role in _REQUIRED)
        if len({user, time, vertex}) < len(_REQUIRED):
            raise ValueError(
                f"user, time and vertex must be three different columns, got "
                f"{listing([user, time, vertex])}."
            )
        others = [name for name in names if name not in (user, time, vertex)]
        date, offset = self._optional("date", others), self._optional("offset", others)
        # The UTC time can be kept without being a column of the source.
        wanted = [name for name in self.keep if name != "utc"]
        kept = {name: _only("keep", name, _named(name, names), names) for name in wanted}
        self.roles = Roles(user, time, vertex, date, offset, kept)
        used = {user, time, vertex, date, offset, *kept.values()} - {None}
        return [k for k, name in enumerate(names) if name in used]

    def _matches(self, role: str, names: Sequence[Hashable]) -> list[Hashable]:
        if self.given[role] is not None:
            return _named(self.given[role], names)
        if role == "vertex":
            for published in _FORMATS:
                if list(names) == published.names.split():
                    return [published.vertex]
        taken = {name_key(name) for name in self.given.values() if name is not None}
        keys = [name_key(name) for name in names]
        for group in _USUAL_NAMES[role]:
            usual = set(group.split()) - taken
            if found := [name for name, key in zip(names, keys, strict=True) if key in usual]:
                return found
        return []

    def _require(self, role: str, names: Sequence[Hashable]) -> Hashable:
        return _only(role, self.given[role], self._matches(role, names), names)

    def _optional(self, role: str, names: Sequence[Hashable]) -> Hashable | None:
        if self.given[role] is None and not self._matches(role, names):
            return None
        return self._require(role, names)


def _named(wanted: Hashable, names: Sequence[Hashable]) -> list[Hashable]:
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if name_key(name) == name_key(wanted) != ""]


def _only(role: str, given: Hashable, found: list[Hashable], names: Sequence[Hashable]) -> Hashable:
    if len(found) == 1:
        return found[0]
    if len(set(found)) == 1:
        raise ValueError(f"{len(found)} columns are named {found[0]!r}. Rename all but one.")
    if found:
        raise ValueError(f"The {role} could be any of {listing(found)}. Choose one with {role}=.")
    problem = (
        f"No column is clearly the {role}" if given is None else f"There is no column {given!r}"
    )
    raise ValueError(
        f"{problem}. The columns are {listing(names)}. Choose one with {role}=. If the file has no "
        "header, name its columns with names=; if they are not split properly, pass sep=."
    )


def _published_layout(rows: list[list[str]]) -> Layout | None:
    for published in _FORMATS:
        names: list[Hashable] = list(published.names.split())
        for k, row in enumerate(rows):
            if len(row) == len(names) and re.fullmatch(published.row, "\t".join(row)):
                # Rows above that begin with an id are data, however incomplete.
                starts = (j for j in range(k) if rows[j] and rows[j][0].isdigit())
                return Layout(names, next(starts, k), len(_REQUIRED), published.latin)
    return None
