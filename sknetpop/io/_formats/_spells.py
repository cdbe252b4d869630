"""Read TraMineR's two formats for spells, which are states with durations.

SPS writes a sequence as pairs, as in ``(school,3)-(job,2)``. SPELL is a table with a row for each
spell, which gives its first and last position. Both become paths with an entry for each position.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.notices import check_row_count, first_cell, listing
from sknetpop._core.typing import IntArray

_DURATION = r"\s*(?P<duration>\d+(?:\.\d+)?)\s*"
#: The spellings of one spell, with what follows it: (job,2), then [job,2], then job/2.
_SPELLINGS = {
    "(": re.compile(rf"\((?P<state>(?:[^()]|\([^()]*\))+?)[,/:;]{_DURATION}\)[-,;\s]*"),
    "[": re.compile(rf"\[(?P<state>[^][]+?)[,/:;]{_DURATION}\][-,;\s]*"),
    "": re.compile(rf"(?P<state>[^/,;\t>|]+)/{_DURATION}(?:-|$)"),
}
# R prints a number before each sequence.
_ROW_NUMBER = re.compile(r"(\[\d+\]|\d+) +(?=\()")
_BETWEEN_SPELLS = re.compile(r"[,/:;]\s*\d+[)\]]\s*-\s*[(\[]")
# Larger positions would lose their last digits as floats.
_MAX_POSITION = 2**53


def split_spells(text: str) -> list[tuple[str, float]] | None:
    """Return the states and durations of a text in SPS, or None if it is not in SPS."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].replace('","', ",")
    position = found.end() if (found := _ROW_NUMBER.match(text)) else 0
    spelling = _SPELLINGS.get(text[position : position + 1], _SPELLINGS[""])
    spells: list[tuple[str, float]] = []
    while position < len(text) and len(spells) <= MAX_PATH_LENGTH:
        if not (found := spelling.match(text, position)):
            return None
        spells.append((found["state"].strip(), float(found["duration"])))
        position = found.end()
    return spells


def is_sps(texts: Sequence[str]) -> bool:
    """Tell whether filled texts are mostly in SPS, and not tuples, points or addresses."""
    parsed = [(text, spells) for text in texts if (spells := split_spells(text))]
    if not parsed or 2 * len(parsed) < len(texts):
        return False
    if any(_BETWEEN_SPELLS.search(text) for text, _ in parsed):
        return True
    states = {state for _, spells in parsed for state, _ in spells}
    if not has_brackets(texts):
        return len(parsed) == len(texts) and any(len(spells) > 1 for _, spells in parsed)
    return all(state[:1].isalpha() or state == "*" for state in states) and not any(
        "," in state for state in states
    )


def has_brackets(texts: Sequence[str]) -> bool:
    """Tell whether SPS has its brackets, without which its pairs could be ordinary labels."""
    return any(text.rstrip('" \n').endswith((")", "]")) for text in texts)


def expand_sps(text: str, row: Any) -> list[str]:
    """Return the states of a text in SPS, each repeated for its duration."""
    spells = split_spells(text)
    if spells is None:
        raise ValueError(
            f"Row {row} holds {listing([text.strip()])}, but SPS has a state and a duration for "
            "each spell, as in '(school,3)-(job,2)'."
        )
    path: list[str] = []
    for state, duration in spells:
        if len(path) + duration > MAX_PATH_LENGTH:
            raise _too_long(row)
        if duration < 1 or not duration.is_integer():
            raise ValueError(
                f"Row {row} gives {state!r} the duration {duration:g}, but a duration in SPS is a "
                "whole number from 1. Use a smaller unit of time."
            )
        path += [state] * int(duration)
    return path


class SpellPaths(NamedTuple):
    """The paths that a SPELL table describes, one for each owner."""

    #: The row of the table that gives each entry, or -1 between two spells.
    rows: IntArray
    lengths: IntArray
    #: The row of each path's first spell.
    first_rows: IntArray


def expand_spell_table(owners: IntArray, begin: pd.Series, end: pd.Series) -> SpellPaths:
    """Lay each owner's spells end to end. As in TraMineR, a spell includes its end."""
    begins, ends = _positions(begin), _positions(end)
    if (is_reversed := ends < begins).any():
        raise ValueError(f"{first_cell(end, is_reversed)}, which is before the spell begins.")
    order = np.lexsort((begins, owners))
    owners, begins, ends, index = owners[order], begins[order], ends[order], begin.index[order]
    is_first = np.append(True, owners[1:] != owners[:-1])
    holes = np.where(is_first, 0, begins - np.roll(ends, 1) - 1)
    if (holes < 0).any():
        k = int(np.argmax(holes < 0))
        problem = (
            f"The spells in rows {index[k - 1]} and {index[k]} overlap: one ends at {ends[k - 1]} "
            f"and the next begins at {begins[k]}."
        )
        if holes.min() == -1:
            raise ValueError(
                f"{problem} In SPELL a spell includes its end. If yours do not, subtract 1 from "
                f"the column {end.name!r}."
            )
        raise ValueError(f"{problem} Give each position one state.")
    durations, firsts = ends - begins + 1, np.flatnonzero(is_first)
    lengths = np.add.reduceat(holes + durations, firsts)
    if lengths.max() > MAX_PATH_LENGTH:
        raise _too_long(index[firsts[lengths.argmax()]])
    check_row_count(int(lengths.sum()), "The table, with a row for each position,")
    hole_then_spell = np.column_stack([np.full(len(order), -1), order]).astype(np.int32).ravel()
    rows = np.repeat(hole_then_spell, np.column_stack([holes, durations]).ravel())
    return SpellPaths(rows, lengths, order[firsts])


def _positions(column: pd.Series) -> IntArray:
    numbers = pd.to_numeric(column.astype(str), errors="coerce").to_numpy(float, na_value=np.nan)
    is_whole = (np.abs(numbers) < _MAX_POSITION) & (numbers == np.round(numbers))
    if not is_whole.all():
        raise ValueError(
            f"{first_cell(column, ~is_whole)}, but SPELL needs a whole number, such as a year or "
            "an age. Number the periods, or read the table as a log of stays."
        )
    return numbers.astype(np.int64)


def _too_long(row: Any) -> ValueError:
    return ValueError(
        f"The spells that start in row {row} last longer than the limit of {MAX_PATH_LENGTH:,} "
        "entries for one path. Use a larger unit of time."
    )
