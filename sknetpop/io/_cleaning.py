"""Notice what would spoil a fit, and mend it if the user has said how.

Each switch is True to mend, False to leave the data as they are, or None to leave them and warn.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import counted, listing, warn
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence, describe
from sknetpop.io._labels import CodedColumn, label_text

#: What R, spreadsheets, databases and Python write for a missing value, in lower case.
MARKERS = {
    *("na", "n/a", "<na>", "nan", "null", "none", "\\n", "(null)", "(not set)"),
    *("#n/a", "#value!", "#ref!", "#name?", "#div/0!", "#num!", "#null!"),
}
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# A file runs newest first if this share of the changes of time go backwards.
_BACKWARDS = 0.9
# With fewer changes than this, other users' rows say nothing about the order of the file.
_FEW_STEPS = 3
# If nearly half of the rows are repeats, the file was probably joined to a copy of itself.
_DOUBLED = 0.45


def check_na_values(na_values: Any) -> list[str] | None:
    if na_values is None:
        return None
    values = [na_values] if isinstance(na_values, str | int) else na_values
    values = sorted(values, key=str) if isinstance(values, set | frozenset) else as_sequence(values)
    if values is None:
        raise InputTypeError(
            argument("na_values") + f" must be text or a list, got {describe(na_values)}."
        )
    return list(map(label_text, values))


def without_markers(labels: CodedColumn, place: str, na_values: list[str] | None) -> CodedColumn:
    if na_values is not None:
        return labels.renamed([None if text in na_values else text for text in labels.texts])
    if found := [text for text in labels.texts if text.lower() in MARKERS]:
        n_cells = int(np.isin(labels.codes, list(map(labels.texts.index, found))).sum())
        warn(
            f"{place} has {listing(found)} in {counted(n_cells, 'cell')}, read as an ordinary "
            "label. Pass "
            + setting(na_values=found)
            + " if that marks a missing value, or "
            + setting(na_values=[])
            + " if not."
        )
    return labels


def merge_lookalikes(labels: CodedColumn, place: str, merge: bool | None) -> CodedColumn:
    """Labels that differ only in case, spacing or width all take their commonest spelling."""
    if merge is False:
        return labels
    keys = [_loosely(text) for text in labels.texts]
    if len(set(keys)) == len(keys):
        return labels
    counts, groups = np.bincount(labels.codes + 1, minlength=len(keys) + 1)[1:], defaultdict(list)
    for code in np.argsort(-counts, kind="stable"):
        groups[keys[code]].append(labels.texts[code])
    if merge:
        return labels.renamed([groups[key][0] for key in keys])
    alike = [group for group in groups.values() if len(group) > 1]
    warn(
        f"{place} has {counted(len(alike), 'label')} in spellings that differ only in case, "
        f"spacing or width, and count as different: {'; '.join(listing(x, 5) for x in alike[:3])}. "
        + _mend_or_confirm("merge_labels", "merge")
    )
    return labels


def _mend_or_confirm(switch: str, verb: str) -> str:
    mend, confirm = setting(**{switch: True}), setting(**{switch: False})
    return "Pass " + mend + f" to {verb} them, or " + confirm + " to confirm."


def _loosely(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return "".join(text.casefold().split())


def drop_repeats(
    rows: IntArray,
    users: IntArray,
    moments: Any,
    others: list[Any],
    index: pd.Index,
    drop: bool | None,
) -> IntArray:
    """``rows`` are in order of user and time. ``others`` are the further columns to compare."""
    if drop is False:
        return rows
    is_tied = _ties(users[rows], moments[rows])
    tied = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    columns = {k: x[rows[tied]] for k, x in enumerate([users, moments, *others])}
    repeats = tied[pd.DataFrame(columns).duplicated().to_numpy()]
    if drop:
        return np.delete(rows, repeats)
    if len(repeats) == 0:
        return rows
    # In a log of bare dates, two visits to one place on one day look the same.
    is_coarse = moments.dtype.kind == "M" and _are_dates(moments[rows])
    if not is_coarse or len(repeats) > _DOUBLED * len(rows):
        warn(
            f"The log has {counted(len(repeats), 'row')} with the user, time and vertex of an "
            f"earlier one, first at row {index[rows[repeats].min()]}. Each counts again. "
            + _mend_or_confirm("drop_duplicates", "drop")
        )
    return rows


def _are_dates(moments: Any) -> bool:
    return bool((moments == moments.astype("datetime64[D]")).all())


def _ties(users: IntArray, moments: Any) -> Any:
    return (users[1:] == users[:-1]) & (moments[1:] == moments[:-1])


def warn_if_newest_first(
    rows: IntArray, users: IntArray, moments: Any, vertices: IntArray, index: pd.Index
) -> None:
    """``rows`` are in order of user and time, and ties are in the order of the file."""
    users, is_tied = users[rows], _ties(users[rows], moments[rows])
    matters = is_tied & (np.diff(vertices[rows]) != 0)
    if not matters.any():
        return
    is_step = (users[1:] == users[:-1]) & ~is_tied
    if is_step.sum() < _FEW_STEPS:
        is_step &= np.isin(users[1:], users[1:][matters])
    steps = np.diff(rows)[is_step]
    if len(steps) and np.mean(steps < 0) >= _BACKWARDS:
        first: Hashable = index[rows[matters.argmax()]]
        warn(
            f"The log runs from newest to oldest, and has rows of equal time, such as row {first}, "
            "which keep the order of the file. " + _mend_or_confirm("newest_first", "reverse")
        )
