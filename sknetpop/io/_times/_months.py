"""Put the month names of European languages into English, from Babel's copy of the CLDR tables."""

import re
import unicodedata
from collections import defaultdict
from functools import cache

import pandas as pd

from sknetpop._core.notices import first_cell
from sknetpop.io._times._spellings import MONTHS

_LANGUAGES = "de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro hr sl ca el tr ru uk bg".split()  # noqa: SIM905
# Words such as "of", "at" and "o'clock", which say nothing about the time.
_FILLERS = "de del d a as la las les alle ore um uhr om uur kl klo den r o v г р в о".split()  # noqa: RUF001, SIM905
_WORD = re.compile(r"([^\W\d_]+)\.?")
_DATE = re.compile(r"(?P<day>\d\d?)\W*(?P<month>[A-Z]{3})\W*(?P<year>\d{4}|\d\d)\b[.,]?\s*")
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})\W*(?P<month>[A-Z]{3})\W*(?P<day>\d\d?)\b[.,]?\s*")
_CLOCK = re.compile(r"(?<![\d.])\d\d?:\d\d")


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(x for x in letters if not unicodedata.combining(x))


@cache
def _tables(language: str) -> tuple[dict[str, int], set[str]]:
    """Return the number of each form of a month's name, and the forms of the weekdays."""
    from babel import dates  # Its tables are loaded only for a file that needs them.

    months, weekdays = defaultdict(set), set()
    for width, context in [
        (w, c) for w in ("wide", "abbreviated") for c in ("format", "stand-alone")
    ]:
        for number, name in dates.get_month_names(width, context, language).items():  # type: ignore[arg-type]
            for word in _WORD.findall(_plain(name))[-1:]:
                months[word].add(number)
                months[word[:3]].add(number)
        for name in dates.get_day_names(width, context, language).values():  # type: ignore[arg-type]
            weekdays.update(_WORD.findall(_plain(name)))
    if language.startswith("de"):
        months["mrz"] = months["maerz"] = {3}  # As Windows and typists write it.
    return {word: min(numbers) for word, numbers in months.items() if len(numbers) == 1}, weekdays


def translate_months(texts: pd.Series) -> pd.Series | None:
    """Respell the times, or return None if no one language explains their words."""
    parts = [_split(text) for text in texts.tolist()]
    dates = {date for date, _ in parts if _WORD.search(date)}
    # One date for each set of words shows which languages are possible.
    examples = list({tuple(_WORD.findall(date)): date for date in dates}.values())
    if not examples or not all(map(_may_name_a_month, examples)):
        return None  # No language could explain them, so Babel need not be loaded.
    readings = {x: [_in_english(date, x) for date in examples] for x in _LANGUAGES}
    readings = {language: found for language, found in readings.items() if None not in found}
    if not readings:
        return None
    first, *others = readings.values()
    for k in (k for other in others for k in range(len(examples)) if other[k] != first[k]):
        raise ValueError(
            f"{first_cell(texts, [date == examples[k] for date, _ in parts])}, whose month depends "
            f"on the language, which could be any of {', '.join(readings)}. Write it as a number."
        )
    english = {date: _in_english(date, next(iter(readings))) for date in dates}
    respelled = [f"{english.get(date) or date} {clock}".strip() for date, clock in parts]
    return pd.Series(respelled, texts.index, object, texts.name)


def _split(text: str) -> tuple[str, str]:
    """Part the date from the clock, which loses a word such as "Uhr"."""
    text = _plain(text).strip()
    if (clock := _CLOCK.search(text)) is None:
        return text, ""
    return text[: clock.start()], re.sub(r"\s*(uhr|uur|h)\.?$", "", text[clock.start() :])


def _may_name_a_month(date: str) -> bool:
    """Tell whether some word stands where the month of a date can, whatever the word means."""
    return any(_with_month(date, word, MONTHS[0]) for word in _WORD.finditer(date))


def _in_english(date: str, language: str) -> str | None:
    months, weekdays = _tables(language)
    words = _WORD.findall(date)
    named = [word for word in words if word in months]
    if not named or not all(x in months or x in weekdays or x in _FILLERS for x in words):
        return None
    # A weekday can look like a month, as "mar." does in French and Spanish, but it comes first.
    place = [x for x in _WORD.finditer(date) if x[1] == named[-1]][-1]
    return _with_month(date, place, MONTHS[months[named[-1]] - 1])


def _with_month(date: str, place: re.Match[str], name: str) -> str | None:
    """Respell a date with this English month at ``place``, or return None if that gives no date."""
    month = f" {name[:3].upper()} "
    text = _WORD.sub("", date[: place.start()]) + month + _WORD.sub("", date[place.end() :])
    text = text.strip(" ,.-")
    found = _YEAR_FIRST.fullmatch(text) or _DATE.fullmatch(text)
    return found and "{day} {month} {year}".format(**found.groupdict())
