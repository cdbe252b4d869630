"""Read Parquet files and folders, and the tables of polars, PyArrow and their like."""

from pathlib import Path
from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd

from sknetpop._core.notices import check_row_count, import_optional
from sknetpop.io._formats._schema import HEAD_ROWS, Schema, rows_of
from sknetpop.io._formats._source import Source


def is_foreign_frame(value: Any) -> bool:
    if isinstance(value, pd.DataFrame):
        return False
    return isinstance(nw.from_native(value, pass_through=True), nw.DataFrame | nw.LazyFrame)


def as_pandas(value: Any) -> Any:
    """Convert a table of another library, and return anything else as it is."""
    if not is_foreign_frame(value):
        return value
    frame = _collected(nw.from_native(value))
    return pd.DataFrame({name: _as_series(frame[name]) for name in frame.columns})


def read_foreign_frame(value: Any, schema: Schema) -> pd.DataFrame:
    frame = nw.from_native(value)
    check_row_count(_collected(frame.select(nw.len())).item(), "The table")
    head = as_pandas(frame.head(HEAD_ROWS).to_native())
    names = schema.name_columns(head.columns.tolist())
    positions = schema.select(names, rows_of(head))
    table = as_pandas(frame.select([head.columns[k] for k in positions]).to_native())
    return table.set_axis([names[k] for k in positions], axis="columns")


def _collected(frame: Any) -> Any:
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _as_series(column: Any) -> pd.Series:
    """This needs no PyArrow, which the conversion of polars itself does."""
    kind = column.dtype
    if kind == nw.Datetime and kind.time_zone:
        naive = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(naive.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    # Floats would round long ids in a column that has gaps.
    is_exact = kind.is_float() or (kind.is_integer() and not column.null_count())
    if is_exact or kind in (nw.Datetime, nw.Duration):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)


def read_parquet(source: Source) -> pd.DataFrame:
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


def read_parquet_folder(folder: Path, schema: Schema) -> pd.DataFrame:
    """Join all files. Folders such as ``user=007`` give columns, which are read as text."""
    arrow = import_optional("pyarrow", "Reading Parquet")
    datasets = import_optional("pyarrow.dataset", "Reading Parquet")
    try:
        files = datasets.dataset(folder, format="parquet")
        if not files.files:
            raise ValueError(f"The folder {folder} is empty.")
        stored = [fragment.physical_schema for fragment in files.get_fragments()]
        columns = arrow.unify_schemas(stored, promote_options="permissive")
        parts = (x for file in files.files for x in Path(file).relative_to(folder).parts[:-1])
        keys = dict.fromkeys(x.partition("=")[0] for x in parts if "=" in x)
        fields = [arrow.field(key, arrow.string()) for key in keys if key not in columns.names]
        partitioning = datasets.partitioning(arrow.schema(fields), flavor="hive")
        columns = arrow.schema([*columns, *fields])
        files = datasets.dataset(folder, columns, "parquet", partitioning=partitioning)
        check_row_count(files.count_rows(), str(folder))
        names = schema.name_columns(columns.names)
        positions = schema.select(names, rows_of(as_pandas(files.head(HEAD_ROWS))))
        table = files.to_table([columns.names[k] for k in positions])
    except (arrow.ArrowInvalid, arrow.ArrowTypeError) as error:
        raise ValueError(
            f"The folder {folder} must hold only Parquet files, with columns that agree ({error})."
        ) from error
    frame = table.to_pandas(integer_object_nulls=True, ignore_metadata=True)
    return frame.set_axis([names[k] for k in positions], axis="columns")
