"""Read chosen columns of a table in any supported format, without interpreting the cells."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from sknetpop._core.messages import setting
from sknetpop._core.notices import check_row_count
from sknetpop.io._formats._columnar import (
    is_foreign_frame,
    read_foreign_frame,
    read_parquet,
    read_parquet_folder,
)
from sknetpop.io._formats._delimited import read_delimited
from sknetpop.io._formats._json import is_json, read_json
from sknetpop.io._formats._schema import FileFormat, Schema, rows_of, with_head
from sknetpop.io._formats._source import Source, open_source
from sknetpop.io._formats._statistical import read_spss, read_stata
from sknetpop.io._formats._text import ascii_head
from sknetpop.io._formats._workbook import read_workbook
from sknetpop.io._formats._xes import read_xes

# A title line and then letters alone. A long sequence may run past the end of the head.
_SEQUENCE_FORMATS = {
    "FASTA": re.compile(rb"(;[^\r\n]*[\r\n]+)*>[^\r\n]*[\r\n]+[A-Za-z*.-]+ *([\r\n]|\Z)"),
    "FASTQ": re.compile(rb"@[^\r\n]*[\r\n]([A-Za-z*.\r\n-]+[\r\n]\+|[A-Za-z]{1000})"),
}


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

    With ``n_rows``, only the head of the file is read. ``attrs["file"]`` is a ``FileFormat``.
    """
    if isinstance(source, pd.DataFrame):
        if n_rows is None:
            check_row_count(len(source), "The DataFrame")
        else:
            source = source.iloc[: with_head(n_rows)]
        table = _labelled(_select(source, schema), "a table in memory")
    elif isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source)):
        folder = Path(source).expanduser().resolve()
        table = _labelled(read_parquet_folder(folder, schema, n_rows), "Parquet")
    elif is_foreign_frame(source):
        table = _labelled(read_foreign_frame(source, schema, n_rows), "a table in memory")
    else:
        with open_source(source, member) as opened:
            table = _read_file(opened, schema, sep, encoding, sheet, n_rows)
    return table if n_rows is None else table.iloc[:n_rows]


def _read_file(
    source: Source,
    schema: Schema,
    sep: str | None,
    encoding: str | None,
    sheet: str | None,
    n_rows: int | None,
) -> pd.DataFrame:
    if source.kind == "xlsx":
        return read_workbook(source, schema, sheet, n_rows)
    if sheet is not None:
        raise ValueError(setting(sheet=sheet) + f" was given, but {source.name} is not a workbook.")
    if source.kind == "xml":
        return read_xes(source, schema, encoding, n_rows)
    if source.kind == "parquet":
        return _labelled(_select(read_parquet(source, n_rows), schema), "Parquet")
    if source.kind == "stata":
        return _labelled(read_stata(source, schema, n_rows), "Stata")
    if source.kind == "spss":
        return _labelled(read_spss(source, schema, encoding, n_rows), "SPSS")
    head = ascii_head(source)
    if is_json(head):
        return read_json(source, schema, encoding, n_rows)
    for name, start in _SEQUENCE_FORMATS.items():
        if start.match(head):
            raise ValueError(
                f"{source.name} is {name}, which holds sequences and is not a table. Read it with "
                "read_sequences."
            )
    return read_delimited(source, schema, sep, encoding, n_rows)


def _labelled(table: pd.DataFrame, format_name: str) -> pd.DataFrame:
    table.attrs["file"] = FileFormat(format_name)
    return table


def _select(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    names = schema.name_columns(frame.columns.tolist())
    positions = schema.select(names, rows_of(frame))
    table = frame.iloc[:, positions].reset_index(drop=True)
    return table.set_axis([names[k] for k in positions], axis="columns")
