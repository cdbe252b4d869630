"""Read the tables of Stata and SPSS, with value labels in place of their codes."""

import io
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.errors import CategoricalConversionWarning

from sknetpop._core.limits import MAX_ROWS
from sknetpop._core.messages import argument
from sknetpop._core.notices import import_optional
from sknetpop.io._formats._schema import HEAD_ROWS, Schema, rows_of, with_head
from sknetpop.io._formats._source import Source

# pandas parses all columns of the rows that it reads from a Stata file.
_CELLS_AT_ONCE = 1 << 22
# pandas checks little, so damage surfaces as any of these.
_STATA_ERRORS = (ValueError, struct.error, LookupError, OverflowError)


def read_stata(source: Source, schema: Schema, n_rows: int | None) -> pd.DataFrame:
    """Return the selected columns, indexed by row number from 1."""
    try:
        head = _stata_head(source, has_labels=True)
    except ValueError:
        # pandas refuses a label that two codes share, which matters only in a selected column.
        head = _stata_head(source, has_labels=False)
    names = schema.name_columns(head.columns.tolist())
    positions = schema.select(names, rows_of(head))
    size = max(1, _CELLS_AT_ONCE // len(names)) if n_rows is None else with_head(n_rows)
    chunks = []
    for chunk in _stata_chunks(source, size, [head.columns[k] for k in positions], True):
        chunks.append(chunk)
        if n_rows is not None:
            break
        schema.check_size(sum(map(len, chunks)), source.name)
    return _numbered(pd.concat(chunks), [names[k] for k in positions])


def _stata_head(source: Source, has_labels: bool) -> pd.DataFrame:
    for chunk in _stata_chunks(source, HEAD_ROWS, None, has_labels):
        return chunk
    raise ValueError(f"{source.name} is empty.")


def _stata_chunks(
    source: Source, size: int, columns: list[str] | None, has_labels: bool
) -> Iterator[pd.DataFrame]:
    source.stream.seek(0)
    try:
        with pd.read_stata(
            source.stream, columns=columns, chunksize=size, convert_categoricals=has_labels
        ) as reader:
            while True:
                with warnings.catch_warnings():
                    # It warns that chunks may differ in their categories, which are dropped here.
                    warnings.simplefilter("ignore", CategoricalConversionWarning)
                    chunk = next(reader, None)
                if chunk is None or chunk.empty:
                    return
                yield chunk.astype(dict.fromkeys(chunk.select_dtypes("category"), object))
    except _STATA_ERRORS as error:
        reason = " ".join(str(error).split())
        raise ValueError(
            f"{source.name} cannot be read as a Stata file ({reason}). Save it again, or export "
            "it from Stata with export delimited."
        ) from error


def read_spss(
    source: Source, schema: Schema, encoding: str | None, n_rows: int | None
) -> pd.DataFrame:
    """Return the selected columns, indexed by row number from 1."""
    # pandas.read_spss wraps this library too, but cannot read only the first rows.
    pyreadstat = import_optional("pyreadstat", "Reading an SPSS file")
    # Releases up to 1.3.2 do not export the second of their two kinds of error.
    wrapper_error = getattr(pyreadstat, "PyreadstatError", pyreadstat.ReadstatError)

    def read(path: str, **options: Any) -> tuple[pd.DataFrame, Any]:
        try:
            return pyreadstat.read_sav(
                path,
                encoding=encoding,
                apply_value_formats=True,
                formats_as_category=False,
                dates_as_pandas_datetime=True,
                **options,
            )
        except (pyreadstat.ReadstatError, wrapper_error, UnicodeError) as error:
            raise ValueError(
                f"{source.name} cannot be read as an SPSS file ({error}). Save it again, or pass "
                + argument("encoding")
                + " if its text is in another encoding than it states."
            ) from error

    with tempfile.TemporaryDirectory() as folder:
        path = _path_of(source, Path(folder))
        head, _ = read(path, row_limit=HEAD_ROWS)
        names = schema.name_columns(head.columns.tolist())
        positions = schema.select(names, rows_of(head))
        chosen = [head.columns[k] for k in positions]
        if n_rows is None:
            # A file need not state its number of rows.
            schema.check_size(read(path, metadataonly=True)[1].number_rows or 0, source.name)
            table, _ = read(path, usecols=chosen, row_limit=MAX_ROWS + 1)
            schema.check_size(len(table), source.name)
        else:
            table, _ = read(path, usecols=chosen, row_limit=with_head(n_rows))
    return _numbered(table[chosen], [names[k] for k in positions])


def _path_of(source: Source, folder: Path) -> str:
    """Return a path with the unpacked bytes, which is a copy in ``folder`` if need be."""
    path = getattr(source.stream, "name", None)
    if type(source.stream) is io.BufferedReader and isinstance(path, str) and Path(path).is_file():
        return path
    copy = folder / "table.sav"
    source.stream.seek(0)
    with copy.open("wb") as file:
        shutil.copyfileobj(source.stream, file)
    return str(copy)


def _numbered(table: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    return table.set_axis(names, axis="columns").set_axis(pd.RangeIndex(1, len(table) + 1))
