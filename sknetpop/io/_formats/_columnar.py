"""Read Parquet files and folders, and the tables of polars, PyArrow and their like."""

from pathlib import Path
from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd

from sknetpop._core.notices import check_row_count, import_optional
from sknetpop.io._formats._schema import HEAD_ROWS, Schema, rows_of, with_head
from sknetpop.io._formats._source import Source

# Spark counts microseconds. Nanoseconds would overflow for dates such as 9999-12-31.
_SPARK_UNIT = "us"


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


def read_foreign_frame(value: Any, schema: Schema, n_rows: int | None) -> pd.DataFrame:
    frame = nw.from_native(value)
    if n_rows is None:
        check_row_count(_collected(frame.select(nw.len())).item(), "The table")
    else:
        frame = frame.head(with_head(n_rows))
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


def read_parquet(source: Source, n_rows: int | None) -> pd.DataFrame:
    arrow = import_optional("pyarrow", "Reading Parquet")
    parquet = import_optional("pyarrow.parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(source.stream)
        instants = _spark_instants(file.metadata)
        if instants:
            file = parquet.ParquetFile(source.stream, coerce_int96_timestamp_unit=_SPARK_UNIT)
        if n_rows is None:
            check_row_count(file.metadata.num_rows, source.name)
            table = file.read()
        else:
            table = arrow.Table.from_batches(_first_batches(file, n_rows), file.schema_arrow)
        # Floats would round long ids in a column that has gaps.
        frame = table.to_pandas(integer_object_nulls=True)
        if n_rows is not None:
            _restore_range_index(frame, file.schema_arrow.pandas_metadata or {})
        return _in_utc(frame, instants)
    except arrow.ArrowInvalid as error:
        raise ValueError(
            f"{source.name} is a damaged Parquet file ({error}). Copy or export it again."
        ) from error


def _first_batches(file: Any, n_rows: int) -> list[Any]:
    batches = []
    for batch in file.iter_batches(with_head(n_rows)):
        batches.append(batch)
        if sum(map(len, batches)) >= with_head(n_rows):
            break
    return batches


def _restore_range_index(frame: pd.DataFrame, metadata: dict[str, Any]) -> None:
    """pandas stores such an index by its ends, and PyArrow restores it only for the whole file."""
    for index in metadata.get("index_columns", []):
        if isinstance(index, dict) and index["kind"] == "range":
            whole = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
            if len(whole) >= len(frame):
                frame.index = whole[: len(frame)]


def _spark_instants(metadata: Any) -> set[str]:
    """Name the columns that Spark wrote as INT96. They are in UTC, but the type cannot say so."""
    if not any(key.startswith(b"org.apache.spark") for key in metadata.metadata or {}):
        return set()
    columns = map(metadata.schema.column, range(metadata.num_columns))
    return {column.path for column in columns if column.physical_type == "INT96"}


def _in_utc(frame: pd.DataFrame, names: set[str]) -> pd.DataFrame:
    for name in names.intersection(frame.columns):
        if frame[name].dtype.kind == "M" and frame[name].dt.tz is None:
            frame[name] = frame[name].dt.tz_localize("UTC")
    return frame


def read_parquet_folder(folder: Path, schema: Schema, n_rows: int | None) -> pd.DataFrame:
    """Join all files. Folders such as ``user=007`` give columns, which are read as text."""
    arrow = import_optional("pyarrow", "Reading Parquet")
    datasets = import_optional("pyarrow.dataset", "Reading Parquet")
    try:
        files = datasets.dataset(folder, format="parquet")
        if not files.files:
            raise ValueError(f"The folder {folder} is empty.")
        instants = {x for part in files.get_fragments() for x in _spark_instants(part.metadata)}
        form = datasets.ParquetFileFormat(
            coerce_int96_timestamp_unit=_SPARK_UNIT if instants else "ns"
        )
        files = datasets.dataset(files.files, format=form)
        stored = [fragment.physical_schema for fragment in files.get_fragments()]
        columns = arrow.unify_schemas(stored, promote_options="permissive")
        parts = (x for file in files.files for x in Path(file).relative_to(folder).parts[:-1])
        keys = dict.fromkeys(x.partition("=")[0] for x in parts if "=" in x)
        fields = [arrow.field(key, arrow.string()) for key in keys if key not in columns.names]
        partitioning = datasets.partitioning(arrow.schema(fields), flavor="hive")
        columns = arrow.schema([*columns, *fields])
        files = datasets.dataset(folder, columns, form, partitioning=partitioning)
        if n_rows is None:
            check_row_count(files.count_rows(), str(folder))
        names = schema.name_columns(columns.names)
        positions = schema.select(names, rows_of(as_pandas(files.head(HEAD_ROWS))))
        chosen = [columns.names[k] for k in positions]
        table = files.to_table(chosen) if n_rows is None else files.head(n_rows, chosen)
    except (arrow.ArrowInvalid, arrow.ArrowTypeError) as error:
        raise ValueError(
            f"The folder {folder} must hold only Parquet files, with columns that agree ({error})."
        ) from error
    frame = _in_utc(table.to_pandas(integer_object_nulls=True, ignore_metadata=True), instants)
    return frame.set_axis([names[k] for k in positions], axis="columns")
