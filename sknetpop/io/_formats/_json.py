"""Stream flat JSON records into a table, from an array or from JSON Lines."""

import json
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

import pandas as pd

from sknetpop._core.messages import Refusal, message_of
from sknetpop._core.notices import check_row_count
from sknetpop.io._formats._schema import HEAD_ROWS, FileFormat, Schema, with_head
from sknetpop.io._formats._source import BLOCK_SIZE, Source, ocel_error
from sknetpop.io._formats._text import ascii_head, encoding_error, open_text, stated_encoding

# JSON allows no comment or Markdown fence above it, but the error should then still name JSON.
_START = re.compile(
    rb"((//|/\*|```)[^\r\n]*[\r\n]\s*)*"
    rb'((\[\s*)?\{\s*("|\}\s*[,\]{])|\[\s*\[|\[\s*\]\s*\Z)'
)
_OBSERVATIONS = re.compile(rb'\[\s*\[|\{\s*(?=")[^\r\n]*"paths"\s*:')
_OCEL = re.compile(rb'"ocel:(global-\w+|events|objects)"\s*:|"(object|event)Types"\s*:\s*\[')
_NOT_SPACE = re.compile(r"[^ \t\r\n]")
# A record is held whole while it is parsed, as a line of delimited text is.
_MAX_RECORD_LENGTH = 1 << 26
_MAX_KEYS = 100_000
# Numbers stay as they are written, so that no long id is rounded.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None)


def is_json(head: bytes) -> bool:
    return bool(_START.match(head))


def holds_observations(head: bytes) -> bool:
    """Tell whether a text starts like the JSON Lines of ``write_observations``."""
    return bool(_OBSERVATIONS.match(head))


def read_json(
    source: Source, schema: Schema, encoding: str | None, n_rows: int | None
) -> pd.DataFrame:
    """Return the selected keys as text or lists, indexed by the record's number from 1."""
    start = ascii_head(source)
    is_array = start.startswith(b"[")
    if not is_array and _OCEL.search(start):
        raise ocel_error(source.name, "JSON")
    if holds_observations(start):
        raise ValueError(
            f"{source.name} is JSON with lists of lists, and not a table. If each line is an "
            "observation, read it with read_sequences. Otherwise export an array of flat records."
        )
    encoding = stated_encoding(source, encoding) or "utf-8"
    limit = None if n_rows is None else with_head(n_rows)
    # Any record may bring a new key, so one pass finds the columns and another fills them.
    with _open_records(source, encoding) as records:
        keys, head, count = _survey(islice(records, limit), source.name)
    if count == 1 and not is_array:
        for key, value in head[0].items():
            if isinstance(value, list):
                raise _nested(source.name, 1, key)
    names = schema.name_columns(list(keys))
    rows = [[str(_cell(record.get(key))) for key in keys] for record in head]
    positions = _select(schema, names, rows, source.name)
    if n_rows is None:
        schema.check_size(count, source.name)

    columns: dict[str, list[Any]] = {keys[k]: [] for k in positions}
    texts: dict[str, str] = {}  # Memory holds each distinct text once.
    with _open_records(source, encoding) as records:
        for record in islice(records, count):
            for key, cells in columns.items():
                value = record.get(key)
                cells.append(texts.setdefault(value, value) if type(value) is str else _cell(value))
    index = pd.RangeIndex(1, count + 1)
    table = pd.DataFrame({key: pd.Series(x, index, object) for key, x in columns.items()}, index)
    table = table.set_axis([names[k] for k in positions], axis="columns")
    table.attrs["file"] = FileFormat("JSON" if is_array else "JSON Lines", encoding=encoding)
    return table


def _select(schema: Schema, names: list[Hashable], rows: list[list[str]], name: str) -> list[int]:
    """Choose the columns. If that fails, say that they are the keys of JSON records."""
    try:
        return schema.select(names, rows)
    except ValueError as error:
        preface = f"{name} is JSON, so each key of its records is a column. "
        error.args = (preface + message_of(error),)
        if isinstance(error, Refusal):
            error.problem = preface + error.problem
        raise


def _cell(value: Any) -> Any:
    return "" if value is None else str(value) if isinstance(value, bool) else value


def _survey(
    records: Iterator[dict[str, Any]], name: str
) -> tuple[list[str], list[dict[str, Any]], int]:
    """Check that all records are flat. Return their keys, the first records, and their number."""
    keys: dict[str, Any] = {}
    head = []
    count = 0
    for count, record in enumerate(records, 1):
        keys.update(record)
        if count <= HEAD_ROWS:
            head.append(record)
        for key, value in record.items():
            if type(value) is not str and _is_nested(value):
                if {"events", "objects"} <= record.keys():
                    raise ocel_error(name, "JSON")
                raise _nested(name, count, key)
        if len(keys) > _MAX_KEYS:
            raise ValueError(f"{name} has over {_MAX_KEYS:,} keys. Give all records the same keys.")
        check_row_count(count, name)
    if not keys:
        raise ValueError(f"{name} is JSON, but is empty.")
    return list(keys), head, count


def _is_nested(value: Any) -> bool:
    """A list of plain values is not nested, since it can be a path."""
    if isinstance(value, list):
        return any(isinstance(item, dict | list) for item in value)
    return isinstance(value, dict)


def _nested(name: str, number: int, key: str) -> ValueError:
    return ValueError(
        f"{name} is nested JSON: record {number} has more than a value under {key!r}. Flatten it "
        "with pandas.json_normalize, and pass that table or save it as CSV."
    )


@contextmanager
def _open_records(source: Source, encoding: str) -> Iterator[Iterator[dict[str, Any]]]:
    try:
        with open_text(source, encoding) as text:
            yield _Scanner(text, source.name).records()
    except UnicodeError as error:
        raise encoding_error(source.name, encoding, error) from None


class _Scanner:
    """Decodes one record at a time, from a window that moves along the text."""

    def __init__(self, text: IO[str], name: str) -> None:
        self._text = text
        self._name = name
        self._window = ""
        self._position = 0
        self._n_lines_before = 0

    def records(self) -> Iterator[dict[str, Any]]:
        # Files that were joined end to end have several arrays.
        while self._peek():
            if not self._take("["):
                yield self._record()
                continue
            if self._take("]"):
                continue
            yield self._record()
            while self._take(","):
                yield self._record()
            if not self._take("]"):
                raise self._invalid("Expecting ',' or ']'", self._position)

    def _peek(self) -> str:
        """Move to the next character that is not a space and return it, or "" at the end."""
        while not (found := _NOT_SPACE.search(self._window, self._position)):
            self._position = len(self._window)
            if not self._extend():
                return ""
        self._position = found.start()
        return found[0]

    def _take(self, character: str) -> bool:
        if self._peek() != character:
            return False
        self._position += 1
        return True

    def _record(self) -> dict[str, Any]:
        if self._peek() != "{":
            raise self._invalid("Expecting a record in braces", self._position)
        while True:
            try:
                record, self._position = _DECODER.raw_decode(self._window, self._position)
            except RecursionError:
                raise self._invalid("Nested too deeply", self._position) from None
            except json.JSONDecodeError as error:
                # The record may only be cut short by the end of the window.
                offset = error.pos - self._position
                if len(self._window) - self._position > _MAX_RECORD_LENGTH:
                    reason = f"No record ends within {_MAX_RECORD_LENGTH:,} characters"
                    raise self._invalid(reason, self._position) from None
                if not self._extend():
                    raise self._invalid(error.msg, self._position + offset) from None
            else:
                return record

    def _extend(self) -> bool:
        """Drop what has been read, and at least double the rest. Return False at the end."""
        self._n_lines_before += self._window.count("\n", 0, self._position)
        rest = self._window[self._position :]
        block = self._text.read(max(BLOCK_SIZE, len(rest)))
        self._window = rest + block
        self._position = 0
        return bool(block)

    def _invalid(self, reason: str, position: int) -> ValueError:
        line = self._n_lines_before + self._window.count("\n", 0, position) + 1
        return ValueError(
            f"{self._name}, line {line} cannot be read as JSON records ({reason}). Export an "
            "array of flat records, or one record on each line."
        )
