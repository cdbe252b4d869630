"""Refuse a log whose columns are unclear, with the arguments that are likely to be meant."""

import re
from collections.abc import Hashable, Mapping, Sequence
from difflib import get_close_matches
from itertools import groupby, islice, product
from typing import Any

from sknetpop._core.messages import Message, Refusal, argument
from sknetpop._core.notices import listing
from sknetpop.io._formats._schema import name_key
from sknetpop.io._plan import _names
from sknetpop.io._plan._contents import ColumnSamples, as_times, holds_clocks
from sknetpop.io._plan._names import USUAL_NAMES, matching, words_of

_MOST_REMEDIES = 3
# So many columns in a row with the same values are a sign of a wide table.
_POSITIONS = {"numbered": 2, "words": 3}
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_INTEGER = re.compile(r"\d+(\.0)?")
# Three entries or more. Labels often hold a comma or a space, so those do not count.
_PATH = re.compile(r"[^>→;|]+([>→;|][^>→;|]+){2,}|[^\W\d]+(-[^\W\d]+){3,}")


def problem_with(role: str, given: Any, found: list[Hashable]) -> str:
    if len(found) > 1 and len(set(found)) == 1:
        return f"{len(found)} columns are named {found[0]!r}. Rename all but one."
    if found:
        return (
            f"The {role} could be any of {listing(found)}. Choose one with the argument "
            + argument(role)
            + "."
        )
    if given is None:
        return f"No column is clearly the {role}."
    return f"There is no column {given!r}."


def near_names(given: Any, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the column, if any, whose name may have been mistyped as ``given``."""
    by_key = {name_key(name): name for name in names}
    return [by_key[key] for key in get_close_matches(name_key(given), by_key, n=1, cutoff=0.8)]


def unclear_columns(
    found: Mapping[str, list[Hashable]],
    lacking: list[str],
    given: Mapping[str, Any],
    names: Sequence[Hashable],
    sample: ColumnSamples,
) -> Refusal:
    """Make one error for all the roles in ``lacking``, which have no column or more than one."""
    text = Message()
    for role in lacking:
        text = text + problem_with(role, given[role], found[role]) + " "
    text = text + f"The columns are {listing(names)}."
    is_unknown = any(not found[role] and given[role] is None for role in lacking)
    if is_unknown and (layout := _layout_of_paths(found, sample)):
        return Refusal(
            text
            + f" Each row seems to hold a whole path, as in the layout {layout!r}. read_sequences "
            "reads such a table, given its "
            + argument("layout")
            + " and perhaps its "
            + argument("columns")
            + "."
        )
    if is_unknown:
        text = (
            text
            + " If the file has no header, name its columns with the argument "
            + argument("names")
            + ". If they are not split properly, pass "
            + argument("sep")
            + ". If each row holds a whole path, say how with "
            + argument("layout")
            + ", which read_sequences takes."
        )
        if _is_data(names):
            return Refusal(text)  # To name these columns would lose the first row.
    return Refusal(text, _remedies(found, lacking, given, sample))


def _remedies(
    found: Mapping[str, list[Hashable]],
    lacking: list[str],
    given: Mapping[str, Any],
    sample: ColumnSamples,
) -> list[dict[str, Any]]:
    used = [name for role, columns in found.items() if role not in lacking for name in columns]
    spare = {name: cells for name, cells in sample.items() if name not in used and cells}
    choices: list[list[Any]] = []
    for role in lacking:
        if found[role]:
            choices.append(list(dict.fromkeys(found[role])))
        elif given[role] is not None:
            choices.append(near_names(given[role], list(spare)))
        else:
            choices.append(_CANDIDATES[role](spare)[:_MOST_REMEDIES])
    distinct = (x for x in product(*choices) if len(set(x)) == len(x))
    remedies = [dict(zip(lacking, x, strict=True)) for x in islice(distinct, _MOST_REMEDIES)]
    if remedies or "user" not in lacking or found["user"] or given["user"] is not None:
        return remedies
    # No column is left for the user, so this may be the log of one person.
    has_dates = any(as_times(cells) is not None for cells in sample.values())
    others = [role for role in lacking if role != "user"]
    rest = _remedies(found, others, given, sample) if others else [{}]
    return [{"one_per": "day" if has_dates else "log", **remedy} for remedy in rest]


def _times(spare: ColumnSamples) -> list[Any]:
    """List the columns that may hold the time. Without any, the order of the rows must do."""
    starts = [x for x in spare if not _names.NOT_THE_START.search(name_key(x))]
    dated = [x for x in starts if as_times(spare[x]) is not None]
    counted = [x for x in starts if _is_numeric(spare[x]) and _names.TIME_WORDS & {*words_of(x)}]
    # Numbered columns, such as time1 and time2, are measurements.
    counted = [x for x in counted if not re.search(r"\d", str(x))]
    return dated or counted or [False]


def _users(spare: ColumnSamples) -> list[Any]:
    """List the columns of ids. If no name tells, the user is taken to come first."""
    repeated = [x for x in _labels(spare) if len(set(spare[x])) < len(spare[x])]
    # In a panel that is sorted by time, no id recurs within the first rows.
    ids = [x for x in _labels(spare) if name_key(x).endswith("id") and name_key(x) != "id"]
    return [x for x in repeated if "id" in words_of(x) or x in ids] or ids or repeated[:1]


def _vertices(spare: ColumnSamples) -> list[Any]:
    """List the columns of labels: words before numbers, and those that recur before the rest."""
    varied = [x for x in _labels(spare) if len(set(spare[x])) > 1]
    recurring = [x for x in varied if len(set(spare[x])) < len(spare[x])]
    words = [x for x in dict.fromkeys(recurring + varied) if not _is_numeric(spare[x])]
    return words or recurring


_CANDIDATES = {"user": _users, "time": _times, "vertex": _vertices}


def _labels(spare: ColumnSamples) -> list[Hashable]:
    """List the columns that hold neither times nor measurements."""
    labels = []
    for name, cells in spare.items():
        if holds_clocks(cells) or as_times(cells) is not None:
            continue
        if _is_numeric(cells):
            is_timing = matching(USUAL_NAMES["end_time"] + USUAL_NAMES["time"], [name])
            is_measure = _names.MEASURES.search(name_key(name))
            if is_timing or is_measure or not all(map(_INTEGER.fullmatch, cells)):
                continue
        labels.append(name)
    return labels


def _is_numeric(cells: list[str]) -> bool:
    return all(map(_NUMBER.fullmatch, cells))


def _is_data(names: Sequence[Hashable]) -> bool:
    texts = [name for name in names if isinstance(name, str) and name]
    return any(_NUMBER.fullmatch(text) or as_times([text]) is not None for text in texts)


def _layout_of_paths(found: Mapping[str, list[Hashable]], sample: ColumnSamples) -> str | None:
    """Return the layout of ``read_sequences`` that the table seems to have, if any."""
    users = sample[found["user"][0]] if found["user"] else []
    if found["time"] and len(set(users)) < len(users):
        is_log = True  # Its users recur over time, so numbered columns are measurements.
    else:
        is_log = bool(found["time"] and found["vertex"])
    if not is_log and _has_positions(sample):
        return "wide"
    if not found["vertex"]:
        for cells in sample.values():
            if 2 * sum(bool(_PATH.fullmatch(cell[:1000])) for cell in cells) > len(cells):
                return "cell" if len(sample) > 1 else "lines"
    return None


def _has_positions(sample: ColumnSamples) -> bool:
    """Tell whether several columns in a row share their values, and are numbered or hold words."""

    def kind(name: Hashable) -> str:
        """Columns of numbers are alike only if their names differ in nothing but a number."""
        is_numbered = bool(re.search(r"\d", str(name)))
        if not _is_numeric(sample[name]):
            return "numbered" if is_numbered else "words"
        return "numbered " + re.sub(r"\d+", "", str(name)) if is_numbered else "numbers"

    for key, names in groupby(sample, kind):
        if key == "numbers":
            continue
        n_alike = 1
        previous: set[str] = set()
        for name in names:
            values = set(sample[name])
            is_alike = 2 * len(values & previous) >= min(len(values), len(previous)) > 0
            n_alike = n_alike + 1 if is_alike else 1
            if n_alike >= _POSITIONS[key.partition(" ")[0]]:
                return True
            previous = values
    return False
