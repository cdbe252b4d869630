"""Read tables and text files that have a whole path in each row."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import warn
from sknetpop._core.parameters import check_option
from sknetpop.io import _cleaning
from sknetpop.io._checkins import name_list, optional_flag
from sknetpop.io._formats._jsonl import read_observations
from sknetpop.io._formats._schema import HEAD_ROWS
from sknetpop.io._formats._table import read_table
from sknetpop.io._labels import read_labels
from sknetpop.io._logs._assembly import without_repeated_headers
from sknetpop.io._paths._rows import PathRows
from sknetpop.io._paths._texts import check_entry_count, encode_paths, read_lines, split_path
from sknetpop.io._plan._sequence_columns import CellSchema, WideSchema, guess_separator
from sknetpop.io._times._parsing import read_times

LAYOUTS = ("wide", "lines", "cell", "jsonl")
#: The arguments that do not apply to each layout.
_NOT_FOR = {
    "wide": ["path_sep"],
    "cell": [],
    "lines": ["user", "columns", "names", "sheet"],
    "jsonl": [
        "user",
        "columns",
        "path_sep",
        "keep",
        "na_values",
        "merge_labels",
        "names",
        "sep",
        "member",
        "sheet",
    ],
}


def read_sequences(
    source: Any,
    layout: str,
    *,
    user: Hashable | None = None,
    columns: Any = None,
    path_sep: str | None = None,
    keep: str | Sequence[Hashable] = (),
    na_values: str | Sequence[str] | None = None,
    merge_labels: bool | None = None,
    names: Sequence[Hashable] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    sheet: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Read observations from a file that has a whole path in each row.

    Parameters
    ----------
    source : path, file object or table
        Delimited text, xlsx or Parquet, plain or compressed, or a table of pandas, polars or
        PyArrow.
    layout : {"wide", "lines", "cell", "jsonl"}
        "wide" has a column for each position, as in TraMineR and Sequenzo. "lines" has one path on
        each line of a text file. "cell" has each path in one cell of a table. "jsonl" is what
        :func:`write_observations` writes.
    user : str or False, optional
        The column of ids. Rows with one id are the paths of one observation. By default the reader
        looks for a usual name. If it finds none, or with False, each row is an observation.
    columns : str or list of str, optional
        The columns that hold the path. For "wide", a list or a range such as ``"Jul.93:Jun.99"``,
        and by default the longest run of names that differ only in a number or a month. In a file
        with no header, the columns are numbered from 1.
    path_sep : str, optional
        The separator between the entries in a line or a cell. "" makes each letter an entry. By
        default it is found among ``->``, ``>``, ``;``, ``|``, a comma, a tab, ``-`` and a space.
    keep : str or list of str, optional
        Further columns to return, such as survey weights. For "lines", ``"count"`` takes the last
        field of each line as the number of times that its path occurs.
    na_values : str or list of str, optional
        The texts that mark a missing entry, beside an empty cell. For "wide" the default is ``NA``
        and ``*``, and missing entries at the end of a row are padding, as is ``%`` anywhere.
    merge_labels, names, sep, encoding, member, sheet : optional
        Whether to merge labels that differ only in case or spacing, the names of all columns for a
        file with no header, the separator between columns, the text encoding, the file within a zip
        archive, and the sheet of a workbook.

    Returns
    -------
    Series, or DataFrame
        The observations, indexed by user in the order of the file. With ``keep``, a DataFrame of
        the column ``observation`` and those columns. ``attrs`` records how the file was read.

    Examples
    --------
    >>> from io import StringIO
    >>> from sknetpop.io import read_sequences
    >>> read_sequences(StringIO("id,t1,t2,t3\\n1,school,job,job\\n2,school,job,"), "wide").to_dict()
    {1: [('school', 'job', 'job')], 2: [('school', 'job')]}
    """
    check_option(layout, "layout", LAYOUTS)
    kept = name_list([keep] if isinstance(keep, str) else keep, "keep")
    na_values, merge = (
        _cleaning.check_na_values(na_values),
        optional_flag(merge_labels, "merge_labels"),
    )
    options = {
        "user": user,
        "columns": columns,
        "path_sep": path_sep,
        "names": names,
        "sep": sep,
        "sheet": sheet,
    }
    options |= {
        "keep": kept or None,
        "na_values": na_values,
        "merge_labels": merge,
        "member": member,
    }
    for name in _NOT_FOR[layout]:
        if options[name] is not None:
            raise ValueError(f"{name} does not apply to layout={layout!r}. Leave it out.")
    if layout == "jsonl":
        return read_observations(source, encoding=encoding)
    if not isinstance(path_sep, str | None):
        raise ValueError(f"path_sep must be text, such as ';', got {path_sep!r}.")
    if layout == "lines":
        rows = read_lines(source, sep if path_sep is None else path_sep, kept, encoding, member)
    else:
        names = None if names is None else name_list(names, "names")
        schema = (WideSchema if layout == "wide" else CellSchema)(user, columns, kept, names)
        table = read_table(source, schema, sep=sep, encoding=encoding, member=member, sheet=sheet)
        if table.empty:
            raise ValueError("The table has no row with a path.")
        rows = _from_table(without_repeated_headers(table), schema, path_sep)
    if layout == "wide":
        rows = rows.without_padding(na_values)
    else:
        rows.entries = _cleaning.without_markers(rows.entries, "The file", na_values)
    rows.entries = _cleaning.merge_lookalikes(rows.entries, "The file", merge)
    if rows.users is not None:
        users = _cleaning.without_markers(rows.users, "The column of users", na_values)
        rows.users = _cleaning.merge_lookalikes(users, "The column of users", merge)
    return rows.gathered()


def _from_table(table: pd.DataFrame, schema: Any, path_sep: str | None) -> PathRows:
    first, last = schema.columns[0], schema.columns[-1]
    understood: dict[str, Any] = {"columns": {"user": schema.user, "time": schema.time}}
    if isinstance(schema, WideSchema):
        schema.check_size(len(table), "The table")
        cells = table[schema.columns].to_numpy(dtype=object).ravel()
        index = np.repeat(table.index, len(schema.columns))
        entries = read_labels(pd.Series(cells, index, object, f"{first}:{last}"))
        lengths = np.full(len(table), len(schema.columns))
        understood["columns"]["path"] = f"{first}:{last}"
    else:
        cells = table[first].astype(object).where(table[first].notna(), "").tolist()
        if path_sep is None:
            path_sep = guess_separator([x for x in cells[:HEAD_ROWS] if isinstance(x, str)])
        check_entry_count(cells, path_sep)
        entries, lengths = encode_paths(
            zip(table.index, (split_path(x, path_sep) for x in cells), strict=True)
        )[:2]
        understood["columns"]["path"], understood["path_sep"] = first, path_sep
    understood["columns"] = {k: str(x) for k, x in understood["columns"].items() if x is not None}
    rows = PathRows(
        entries, lengths, table.index, understood, {k: table[x] for k, x in schema.kept.items()}
    )
    rows.users = None if schema.user is None else read_labels(table[schema.user])
    if schema.time is not None and rows.users is not None:
        try:
            times = read_times(table[schema.time], None, None)
            rows.times = times.written if times.utc is None else times.utc
        except ValueError as error:
            warn(f"Each user's paths keep the order of the file. {str(error).split('. ')[0]}.")
    return rows
