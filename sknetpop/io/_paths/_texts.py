"""Split text into the entries of a path, and code the paths of a file as they come."""

import ast
import csv
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.notices import check_row_count
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence
from sknetpop.io._labels import CodedColumn, read_labels
from sknetpop.io._paths._rows import check_length

_ENTRIES_AT_ONCE = 1 << 20
_EACH_ENTRY = "The file, with a row for each entry,"
# Python's parser needs far more memory than the text that it reads.
_LONGEST_LITERAL = 1_000_000


def split_path(cell: Any, separator: str | None) -> Sequence[Any]:
    """Return the entries of one path, from a list, the text of a list, or separated text."""
    if not isinstance(cell, str) and (items := as_sequence(cell)) is not None:
        return items
    text = str(cell).strip()
    is_bracketed = text[:1] in ("[", "(") and text[-1] in "])"
    if is_bracketed and separator in (",", None) and len(text) < _LONGEST_LITERAL:
        inner = text[1:-1]
        try:
            items = as_sequence(ast.literal_eval(text))
        except (ValueError, SyntaxError, RecursionError, MemoryError, TypeError):
            text = inner
        else:
            if items or not inner.strip():
                return items or []
            return [inner.strip("'\"")]  # Python reads ("a") as text, and not as a tuple.
    if not text:
        return []
    if separator is None:
        return [text]
    if separator == "":
        return text[: MAX_PATH_LENGTH + 1]
    if separator == " ":
        return text.split(maxsplit=MAX_PATH_LENGTH)
    if '"' in text and len(separator) == 1 and len(text) < csv.field_size_limit():
        parts = next(
            csv.reader([text.replace("\n", " ")], delimiter=separator, skipinitialspace=True)
        )
    else:
        parts = text.split(separator, MAX_PATH_LENGTH + 1)
    while parts and not parts[-1].strip():  # A spreadsheet pads short rows.
        parts.pop()
    return parts


def check_entry_count(texts: Iterable[Any], separator: str | None) -> None:
    """Refuse too many entries at the speed of a search, before any text is split."""
    if separator is None or separator == " ":
        return
    count = 0
    for text in texts:
        count += text.count(separator) if isinstance(text, str) else 0
        check_row_count(count, _EACH_ENTRY)


def encode_paths(
    paths: Iterable[tuple[Any, Sequence[Any]]],
) -> tuple[CodedColumn, IntArray, list[Any]]:
    """Code numbered paths as they come, so that memory holds each label once."""
    seen: dict[Any, int] = {}
    codes, lengths, index, pending, n_entries = [], [], [], [], 0
    for row, path in paths:
        check_length(len(path), row)
        try:
            pending += [seen.setdefault(label, len(seen)) for label in path]
        except TypeError:
            raise ValueError(
                f"Row {row} holds a list within its path, but labels are needed."
            ) from None
        lengths.append(len(path))
        index.append(row)
        if len(pending) > _ENTRIES_AT_ONCE:
            n_entries += len(pending)
            check_row_count(n_entries, _EACH_ENTRY)
            codes.append(np.array(pending, dtype=np.int32))
            pending = []
    distinct = read_labels(pd.Series(list(seen), dtype=object, name="the paths"), check=False)
    every = np.concatenate([*codes, np.array(pending, dtype=np.int32)])
    return CodedColumn(distinct.codes[every], distinct.texts), np.array(lengths, dtype=int), index
