"""The layouts of published check-in data, which have no header."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from sknetpop.io._formats._schema import FULL_FIT, TableLayout, name_key


class _PublishedFormat(NamedTuple):
    names: str
    row: str
    vertex: str
    latin: bool


# Coordinates are not read, so any spelling of a number will do.
_NUMBER = r"[-+−(]?\d[-+\d.,eE)]*"
_FORMATS = [
    _PublishedFormat(  # Foursquare
        "user_id venue_id category_id category_name latitude longitude utc_offset utc_time",
        rf"([^\t]*\t){{4}}{_NUMBER}\t{_NUMBER}\t{_NUMBER}\t\w{{3}} \w{{3}} .*\d{{4}}",
        vertex="category_name",
        latin=True,
    ),
    _PublishedFormat(  # Gowalla and Brightkite
        "user_id utc_time latitude longitude location_id",
        rf"[^\t]+\t\d{{4}}-\d\d-\d\d[T ][\d:]+Z\t{_NUMBER}\t{_NUMBER}\t[^\t]+",
        vertex="location_id",
        latin=False,
    ),
]


def published_layout(rows: list[list[str]]) -> TableLayout | None:
    for published in _FORMATS:
        names: list[Hashable] = list(published.names.split())
        for k, row in enumerate(rows):
            if len(row) == len(names) and re.fullmatch(published.row, "\t".join(row)):
                # Rows above that begin with an id are data, however incomplete.
                starts = (j for j in range(k) if rows[j] and rows[j][0].isdigit())
                return TableLayout(names, next(starts, k), FULL_FIT, published.latin)
    return None


def published_vertex(names: Sequence[Hashable]) -> list[Hashable]:
    """Return the vertex of a published layout, also in a copy that was given a header."""
    for published in _FORMATS:
        if list(names) == published.names.split():
            return [published.vertex]
    by_key = {name_key(name).replace("venuecat", "cat"): name for name in names}
    if {"venueid", "categoryid"} <= by_key.keys():
        return [by_key[key] for key in ("category", "categoryname") if key in by_key]
    return []
