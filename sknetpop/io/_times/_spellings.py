"""Split written times into numeric fields.

pandas cannot keep the wall-clock time in a column of mixed offsets, and it reads month names in
the machine's locale. Here each time's *shape*, its text with every digit set to zero, is matched
once. All times of that shape have their digits in the same places, and are read together.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import argument
from sknetpop._core.notices import first_cell
from sknetpop._core.typing import IntArray
from sknetpop.io._labels import label_text
from sknetpop.io._ordering import stable_order

#: ``zone`` is in seconds east of UTC. ``doubt`` is one of the three constants below.
FIELDS = ("present", "year", "month", "day", "hour", "minute", "second", "micro", "zone", "doubt")
CERTAIN, DAY_OR_MONTH_FIRST, ANY_ORDER = range(3)
NO_ZONE = np.iinfo(np.int32).min
#: Wider than any time that the spellings below match.
TIME_BYTES = "S64"
BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n"})

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ROWS_AT_ONCE = 1 << 15

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" ?(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_TIME = rf"(?:(?:t|:|,? +| at ){_CLOCK}{_ZONE})?"
_SPELLINGS = [
    re.compile(rf"\s*{_WEEKDAY}{pattern}\s*", re.IGNORECASE)
    for pattern in [
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
        rf"(?P<month>\d\d?)(?P<unsettled>[-/.])(?P<day>\d\d?)[-/.](?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_DAY}\.?[- /]?{_NAME},?[- /]?(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_NAME} +{_DAY},? (?P<year>\d{{4}}){_TIME}",
        rf"{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        r"(?:[t ]?(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?{_ZONE})?",
    ]
]


class UnknownSpellingError(ValueError):
    """A time fits none of the spellings here."""


def split_times(column: pd.Series) -> dict[str, IntArray]:
    """Return each of ``FIELDS`` for a column of text or bytes. Unsettled dates go month first."""
    fields: dict[str, IntArray] = {name: np.zeros(len(column), dtype=np.int32) for name in FIELDS}
    for start in range(0, len(column), _ROWS_AT_ONCE):
        block = column.iloc[start : start + _ROWS_AT_ONCE]
        characters = _as_bytes(block)
        for shape, rows in _group_by_shape(characters):
            if shape.strip().lower() in BLANKS:
                continue
            match = _match(shape)
            if match is None:
                raise UnknownSpellingError(
                    f"{first_cell(block, np.arange(len(block)) == rows[0])}, which is not a date "
                    "and time in a known spelling. Correct it, or give the spelling with "
                    + argument("time_format")
                    + ", in the codes of strptime. A zone must be an offset or UTC. "
                    "If the month is a word, its language may be the cause: the main European ones "
                    "are known, one to a column."
                )
            chosen = slice(None) if len(rows) == len(block) else rows
            for name, values in _read_fields(match, characters[chosen]).items():
                fields[name][start : start + len(block)][chosen] = values
    return fields


def narrow_bytes(texts: NDArray[Any]) -> NDArray[np.bytes_]:
    """Return written times as bytes, in as few 8-byte words as hold the longest."""
    wide = np.ascontiguousarray(texts, dtype=TIME_BYTES)
    words = wide[:, None].view(np.uint64)
    n_words = 1
    while n_words < words.shape[1] and words[:, n_words].any():
        n_words += 1
    return wide.astype(f"S{8 * n_words}")


def _as_bytes(texts: pd.Series) -> NDArray[np.uint8]:
    """Return one row of ASCII codes for each text, padded to whole 8-byte words."""
    try:
        characters = narrow_bytes(texts.to_numpy())[:, None].view(np.uint8)
    except UnicodeEncodeError:
        return _as_bytes(texts.map(_to_ascii))
    return characters if characters.max() < 128 else _as_bytes(texts.map(_to_ascii))


def _to_ascii(text: str | bytes) -> bytes:
    """Turn the no-break space that some locales put before PM, and its like, into plain forms."""
    return unicodedata.normalize("NFKC", label_text(text)).encode("ascii", "replace")


def _group_by_shape(characters: NDArray[np.uint8]) -> Iterator[tuple[str, IntArray]]:
    """Yield each shape with its rows, in order of first appearance."""
    digits = characters - np.uint8(ord("0"))
    shapes = characters - digits * (digits < 10)
    codes = np.zeros(len(shapes), dtype=np.int64)
    for word in shapes.view(np.uint64).T:
        if (word != word[0]).any():
            codes = pd.factorize(codes * len(shapes) + pd.factorize(word)[0])[0]
    order = stable_order(codes)
    for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
        yield shapes[rows[0]].tobytes().rstrip(b"\0").decode(), rows


def _match(shape: str) -> re.Match[str] | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(shape):
            name = match.groupdict().get("name")
            if name is None or _month_number(name):
                return match
    return None


def _month_number(name: str) -> int:
    return next((k for k, month in enumerate(MONTHS, 1) if month.startswith(name.lower())), 0)


def _read_fields(match: re.Match[str], characters: NDArray[np.uint8]) -> dict[str, IntArray | int]:
    parts = {name: text for name, text in match.groupdict().items() if text}
    digits = characters.T.copy() - np.uint8(ord("0"))

    def number(name: str, most: int = 6) -> IntArray:
        value = np.zeros(len(characters), dtype=np.int32)
        if name in parts:
            for position in range(*match.span(name))[:most]:
                value *= 10
                value += digits[position]
        return value

    year, hour, short_year = number("year"), number("hour"), len(parts["year"]) == 2
    if short_year:
        year = year + np.where(year < 69, 2000, 1900)
    if "half" in parts:
        afternoon = parts["half"].lower() == "p"
        # 13:00 AM is left out of range, to be refused with the other impossible times.
        hour = np.where((hour > 12) & (not afternoon), 99, hour % 12 + 12 * afternoon)
        hour = np.where(number("hour") > 23, 99, hour)
    zone = 3600 * number("zone_hour") + 60 * number("zone_minute")
    zoned = "utc" in parts or "sign" in parts
    return {
        "present": 1,
        "year": year,
        "month": _month_number(parts["name"]) if "name" in parts else number("month"),
        "day": number("day"),
        "hour": hour,
        "minute": number("minute"),
        "second": number("second"),
        "micro": number("fraction") * 10 ** max(0, 6 - len(parts.get("fraction", ""))),
        "zone": (-zone if parts.get("sign") == "-" else zone) if zoned else NO_ZONE,
        "doubt": (ANY_ORDER if short_year else DAY_OR_MONTH_FIRST)
        if "unsettled" in parts
        else CERTAIN,
    }
