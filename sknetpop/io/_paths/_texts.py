"""Split text into the entries of a path, in a cell or on each line of a file."""

import ast
import csv
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.notices import check_row_count, listing, warn
from sknetpop._core.typing import IntArray
from sknetpop._core.validation import as_sequence
from sknetpop.io._formats._schema import HEAD_ROWS
from sknetpop.io._formats._source import BLOCK_SIZE, open_source
from sknetpop.io._formats._text import open_text, survey_text
from sknetpop.io._labels import CodedColumn, read_labels
from sknetpop.io._paths._rows import PathRows, check_length
from sknetpop.io._plan._sequence_columns import guess_separator

_ENTRIES_AT_ONCE = 1 << 20
_EACH_ENTRY = "The file, with a row for each entry,"


def split_path(cell: Any, separator: str | None) -> Sequence[Any]:
    """Return the entries of one path, from a list, the text of a list, or separated text."""
    if (items := as_sequence(cell)) is not None:
        return items
    text = str(cell).strip()
    if text[:1] in ("[", "(") and text[-1] in "])" and separator in (",", None) and len(text) < 1e6:
        try:
            return as_sequence(ast.literal_eval(text)) or [text[1:-1].strip("'\"")] * bool(
                text[1:-1].strip()
            )
        except (ValueError, SyntaxError, RecursionError, MemoryError, TypeError):
            text = text[1:-1]
    if not text or separator is None:
        return [text] * bool(text)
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


def read_lines(
    source: Any,
    separator: str | None,
    keep: list[Hashable],
    encoding: str | None,
    member: str | None,
) -> PathRows:
    if keep not in ([], ["count"]):
        raise ValueError(
            f"A file of lines has no columns to keep but 'count', got {listing(keep)}."
        )
    counts: list[Any] = []

    def paths(text: Iterable[str]) -> Iterator[tuple[int, Sequence[Any]]]:
        for number, line in enumerate(text, 1):
            if not line.startswith("# ") and (path := split_path(line, separator)):
                if keep and not re.fullmatch(r"\s*\d+(\.\d*)?\s*", str(path[-1])):
                    raise ValueError(
                        f"Row {number} ends in {listing(path[-1:])}, but a count is needed."
                    )
                counts.extend(path[-1:] if keep else ())
                yield number, path[:-1] if keep else path

    with open_source(source, member) as opened:
        if opened.kind != "text":
            raise ValueError(f"{opened.name} is not text. Pass layout='wide' or layout='cell'.")
        survey = survey_text(opened, encoding)
        if survey.doubt:
            warn(survey.doubt)
        with open_text(opened, survey.encoding) as text:
            head = [x.strip() for x in islice(text, HEAD_ROWS) if not x.startswith("# ")]
        separator = guess_separator(head) if separator is None else separator
        with open_text(opened, survey.encoding) as text:
            check_entry_count(iter(partial(text.read, BLOCK_SIZE), ""), separator)
        with open_text(opened, survey.encoding) as text:
            entries, lengths, index = encode_paths(paths(text))
    if not keep and len(lengths):
        _warn_of_counts(entries, lengths)
    kept: dict[Hashable, pd.Series] = {"count": pd.Series(counts, index, object)} if keep else {}
    return PathRows(entries, lengths, index, {"columns": {}, "path_sep": separator}, kept)


def _warn_of_counts(entries: CodedColumn, lengths: IntArray) -> None:
    is_number = np.array([bool(re.fullmatch(r"\d+(\.\d*)?", x)) for x in [*entries.texts, ""]])
    numbers = is_number[entries.codes]
    if (
        lengths.max() > 1
        and numbers[np.cumsum(lengths) - 1].all()
        and numbers.sum() == len(lengths)
    ):
        warn(
            "Each line ends in a number, read as an entry. Pass keep='count' if it counts the path."
        )
