"""Read chosen columns of a table in any supported format, without interpreting the cells."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from sknetpop._core.notices import check_row_count
from sknetpop.io._formats._columnar import (
    is_foreign_frame,
    read_foreign_frame,
    read_parquet,
    read_parquet_folder,
)
from sknetpop.io._formats._delimited import read_delimited
from sknetpop.io._formats._schema import FileFormat, Schema, rows_of
from sknetpop.io._formats._source import open_source
from sknetpop.io._formats._workbook import read_workbook
from sknetpop.io._formats._xes import read_xes


def read_table(
    source: Any,
    schema: Schema,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    sheet: str | None = None,
    n_rows: int | None = None,
) -> pd.DataFrame:
    """Return the columns that ``schema`` selects, indexed by the row numbers for messages.

    With ``n_rows``, only about so many first rows are read. ``attrs["file"]`` is a ``FileFormat``.
    """
    table = _read_table(source, schema, sep, encoding, member, sheet)[:n_rows]
    table.attrs.setdefault("file", FileFormat("a table"))
    return table


def _read_table(
    source: Any,
    schema: Schema,
    sep: str | None,
    encoding: str | None,
    member: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        check_row_count(len(source), "The DataFrame")
        return _select(source, schema)
    if isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
        return read_parquet_folder(Path(source).expanduser().resolve(), schema)
    if is_foreign_frame(source):
        return read_foreign_frame(source, schema)
    with open_source(source, member) as opened:
        if opened.kind == "xlsx":
            return read_workbook(opened, schema, sheet)
        if sheet is not None:
            raise ValueError(f"sheet={sheet!r} was given, but {opened.name} is not a workbook.")
        if opened.kind == "xml":
            return read_xes(opened, schema)
        if opened.kind == "parquet":
            return _select(read_parquet(opened), schema)
        return read_delimited(opened, schema, sep, encoding)


def _select(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    names = schema.name_columns(frame.columns.tolist())
    positions = schema.select(names, rows_of(frame))
    table = frame.iloc[:, positions].reset_index(drop=True)
    return table.set_axis([names[k] for k in positions], axis="columns")
