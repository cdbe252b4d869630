"""Read delimited text: find the separator and the header, then let pandas parse the rest."""

import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import argument
from sknetpop._core.notices import warn
from sknetpop.io._formats._quoting import Rows, find_stray_quote, split_lines, split_rows
from sknetpop.io._formats._schema import (
    FULL_FIT,
    HEAD_ROWS,
    FileFormat,
    Schema,
    TableLayout,
    header_row,
)
from sknetpop.io._formats._source import Source
from sknetpop.io._formats._text import open_text, survey_text
from sknetpop.io._times._spellings import narrow_bytes

_SEPARATORS = ",\t;|"
# Quoted line breaks can spread the rows of the head over this many lines.
_HEAD_LINES = 10 * HEAD_ROWS
_CELLS_AT_ONCE = 1 << 18


def read_delimited(
    source: Source, schema: Schema, sep: str | None, encoding: str | None, n_rows: int | None
) -> pd.DataFrame:
    """Return the selected columns as text or UTF-8 bytes, indexed by row number from 1."""
    if sep is not None and (not isinstance(sep, str) or len(sep.encode()) != 1 or sep in '"\r\n'):
        raise ValueError(
            argument("sep") + f" must be a single character, such as ';' or '\\t', got {sep!r}."
        )
    survey = survey_text(source, encoding, None if n_rows is None else _HEAD_LINES + n_rows)
    with open_text(source, survey.encoding) as text:
        lines = list(islice(text, HEAD_ROWS))
        if not any(line.strip() for line in lines):
            raise ValueError(f"{source.name} is empty.")
        if any('"' in line for line in lines):
            lines += islice(text, _HEAD_LINES - HEAD_ROWS)
    found = {s: _locate(lines, s, schema) for s in sep or _SEPARATORS}
    sep = max(found, key=lambda s: (found[s][0].fit, len(found[s][0].names)))
    layout, head = found[sep]
    n_lines_above = sum(head.n_lines[: layout.n_above])
    positions = schema.select(layout.names, head.cells[layout.n_above :])
    if n_rows is None:
        schema.check_size(survey.n_lines - n_lines_above, source.name)
    if survey.doubt and not layout.latin:
        warn(survey.doubt)

    # Fixed-width bytes spare pandas a Python string for each cell, which is most of its work.
    dtypes: list[Any] = ["S1"] * len(layout.names)
    for k in positions:
        dtypes[k] = schema.text_dtype(layout.names[k])
    with open_text(source, survey.encoding) as text:
        _skip(text, n_lines_above)
        table = _gather(_chunks(text, sep, layout, dtypes, source.name, n_rows), positions)
    table.index += layout.n_above + 1
    # There are fewer rows than lines only if some cell spans lines.
    if n_lines_above + len(table) < survey.n_lines:
        with open_text(source, survey.encoding) as text:
            _skip(text, n_lines_above)
            stray = find_stray_quote(text, sep, len(layout.names), len(table))
        if stray is not None:
            raise _open_quote(source.name, table.index[stray])
    table = table.set_axis([layout.names[k] for k in positions], axis="columns")
    header = header_row(layout, head.cells)
    table.attrs["file"] = FileFormat("delimited text", sep, survey.encoding, header)
    return table


def _locate(lines: list[str], sep: str, schema: Schema) -> tuple[TableLayout, Rows]:
    """Find the table. Quoted cells may span lines, unless that hides the header."""
    head = split_rows(lines, sep)
    layout = schema.locate(head.cells)
    if layout.fit < FULL_FIT and max(head.n_lines) > 1:
        single = split_lines(lines, sep)
        other = schema.locate(single.cells)
        if other.fit >= FULL_FIT:
            return other, single
    return layout, head


def _skip(text: IO[str], n_lines: int) -> None:
    for _ in range(n_lines):
        text.readline()


def _gather(chunks: Iterator[pd.DataFrame], positions: list[int]) -> pd.DataFrame:
    """Join the chosen columns, with bytes cut to the width that they use."""
    parts: dict[int, list[Any]] = {k: [] for k in positions}
    for chunk in chunks:
        for k, arrays in parts.items():
            values = chunk[k].to_numpy()
            arrays.append(narrow_bytes(values) if values.dtype.kind == "S" else values)
    joined = {k: np.concatenate(parts.pop(k)) for k in list(parts)}
    columns = {k: pd.Series(x, dtype=x.dtype, copy=False) for k, x in joined.items()}
    return pd.DataFrame(columns, copy=False)[positions]


def _chunks(
    text: IO[str], sep: str, layout: TableLayout, dtypes: list[Any], name: str, n_rows: int | None
) -> Iterator[pd.DataFrame]:
    """Yield all columns, since pandas only checks the width of rows when it reads them all."""
    width = len(layout.names)
    try:
        with pd.read_csv(
            text,
            sep=sep,
            header=None,
            # A spare column takes a separator at the end of a row, and shows up a cell too many.
            names=range(width + 1),
            index_col=False,
            dtype=dict(enumerate([*dtypes, "S1"])),
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            nrows=None if n_rows is None else max(n_rows, 1),
            chunksize=max(1, _CELLS_AT_ONCE // width),
        ) as reader:
            while (chunk := _next_chunk(reader)) is not None:
                chunk.index += layout.n_above + 1
                spare = chunk.pop(width).to_numpy(dtype="S1").view("uint8")
                if spare.any():
                    raise _too_wide(name, chunk.index[spare > 0][0], width, sep)
                yield chunk
    except pd.errors.ParserWarning:
        raise _too_wide(name, layout.n_above + 1, width, sep) from None
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_wide(name, layout.n_above + int(found[1]), width, sep) from None
        if found := re.search(r"inside string starting at row (\d+)", str(error)):
            raise _open_quote(name, layout.n_above + int(found[1]) + 1) from None
        if "out of memory" in str(error):
            raise MemoryError from None
        raise ValueError(f"{name} cannot be read as delimited text: {error}") from error


def _next_chunk(reader: Iterator[pd.DataFrame]) -> pd.DataFrame | None:
    # If the first row is too wide, pandas warns and then cuts every row short.
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        return next(reader, None)


def _too_wide(name: str, row: object, width: int, sep: str) -> ValueError:
    return ValueError(
        f"{name}, row {row} has more cells than the {width} columns. Put quotes around any value "
        f"that holds {sep!r}, or give every column a name."
    )


def _open_quote(name: str, row: object) -> ValueError:
    return ValueError(
        f"{name}, row {row} opens a quote that runs on into the rows below. Close the quote or "
        "remove it."
    )
