"""Read chosen columns of a table in any supported format, without interpreting the cells."""

from typing import Any

import pandas as pd

from sknetpop._core.notices import check_row_count, import_optional
from sknetpop.io._delimited import read_delimited
from sknetpop.io._layout import Schema
from sknetpop.io._source import Source, open_source
from sknetpop.io._workbook import read_workbook


def read_table(
    source: Any,
    schema: Schema,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Return the columns that ``schema`` selects, indexed by the row numbers for messages."""
    if isinstance(source, pd.DataFrame):
        check_row_count(len(source), "The DataFrame")
        return _select(source, schema)
    with open_source(source, member) as opened:
        if opened.kind == "xlsx":
            return read_workbook(opened, schema, sheet)
        if sheet is not None:
            raise ValueError(f"sheet={sheet!r} was given, but {opened.name} is not a workbook.")
        if opened.kind == "parquet":
            return _select(_read_parquet(opened), schema)
        return read_delimited(opened, schema, sep, encoding)


def _select(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    names = schema.name_columns(frame.columns.tolist())
    positions = schema.select(names)
    table = frame.iloc[:, positions].reset_index(drop=True)
    return table.set_axis([names[k] for k in positions], axis="columns")


def _read_parquet(source: Source) -> pd.DataFrame:
    arrow = import_optional("pyarrow", "Reading Parquet")
    parquet = import_optional("pyarrow.parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(source.stream)
        check_row_count(file.metadata.num_rows, source.name)
        # Floats would round long ids in a column that has gaps.
        return file.read().to_pandas(integer_object_nulls=True)
    except arrow.ArrowInvalid as error:
        raise ValueError(
            f"{source.name} is a damaged Parquet file ({error}). Copy or export it again."
        ) from error
