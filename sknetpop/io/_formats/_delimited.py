"""Read delimited text: find the separator and the header, then let pandas parse the rest."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop.io._formats._schema import HEAD_ROWS, Schema, TableLayout
from sknetpop.io._formats._source import Source
from sknetpop.io._formats._text import open_text, survey_text
from sknetpop.io._times._spellings import narrow_bytes

_SEPARATORS = ",\t;|"
_JSON_LINE = re.compile(r'\s*(\[?\s*\{\s*"|\[\s*\[)')
_CELLS_AT_ONCE = 1 << 18


def read_delimited(
    source: Source, schema: Schema, sep: str | None, encoding: str | None
) -> pd.DataFrame:
    """Return the selected columns as text or UTF-8 bytes, indexed by row number from 1."""
    if sep is not None and (not isinstance(sep, str) or len(sep.encode()) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be a single character, such as ';' or '\\t', got {sep!r}.")
    survey = survey_text(source, encoding)
    with open_text(source, survey.encoding) as text:
        lines = list(islice(text, HEAD_ROWS))
    if not any(line.strip() for line in lines):
        raise ValueError(f"{source.name} is empty.")
    if _JSON_LINE.match(lines[0]):
        raise ValueError(
            f"{source.name} is JSON. Read observations in JSON Lines with read_sequences, and a "
            "log of events with pandas.read_json first."
        )
    layouts = {s: schema.locate(_split_lines(lines, s)) for s in sep or _SEPARATORS}
    sep = max(layouts, key=lambda s: (layouts[s].fit, len(layouts[s].names)))
    layout = layouts[sep]
    positions = schema.select(layout.names, _split_lines(lines[layout.n_above :], sep))
    schema.check_size(survey.n_lines - layout.n_above, source.name)
    if survey.doubt and not layout.latin:
        warn(survey.doubt)

    # Fixed-width bytes spare pandas a Python string for each cell, which is most of its work.
    dtypes: list[Any] = ["S1"] * len(layout.names)
    for k in positions:
        dtypes[k] = schema.text_dtype(layout.names[k])
    with open_text(source, survey.encoding) as text:
        table = _gather(_chunks(text, sep, layout, dtypes, source.name), positions)
    table.index += layout.n_above + 1
    if layout.n_above + len(table) < survey.n_lines:
        with open_text(source, survey.encoding) as text:
            for chunk in _chunks(text, sep, layout, [object] * len(dtypes), source.name):
                _refuse_swallowed_rows(chunk, sep, source.name)
    return table.set_axis([layout.names[k] for k in positions], axis="columns")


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


def _split_lines(lines: list[str], sep: str) -> list[list[str]]:
    """Split each line on its own, so that a stray quote in a title cannot hide the header."""
    limit = csv.field_size_limit()
    return [
        next(csv.reader([line[:limit]], delimiter=sep, skipinitialspace=True)) for line in lines
    ]


def _chunks(
    text: IO[str], sep: str, layout: TableLayout, dtypes: list[Any], name: str
) -> Iterator[pd.DataFrame]:
    """Yield all columns, since pandas only checks the width of rows when it reads them all."""
    for _ in range(layout.n_above):
        text.readline()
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


def _refuse_swallowed_rows(chunk: pd.DataFrame, sep: str, name: str) -> None:
    """Raise if a cell that spans lines holds as many separators as a whole row."""
    for position in chunk:
        cells = chunk[position]
        cells = cells[cells.str.contains("\n", regex=False)]
        swallowed = cells.str.count(re.escape(sep)) >= chunk.shape[1] - 1
        # Swallowed rows bring their ids and times with them, which sets them apart from prose.
        swallowed &= cells.str.contains(rf"\d\"?{re.escape(sep)}")
        if swallowed.any():
            raise _open_quote(name, swallowed.idxmax())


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
