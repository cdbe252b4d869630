"""Read tables and text files that have a whole path in each row."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from sknetpop._core.messages import argument, setting
from sknetpop._core.parameters import check_option
from sknetpop.io import _cleaning
from sknetpop.io._checkins import name_list, optional_flag
from sknetpop.io._formats._jsonl import read_observations
from sknetpop.io._formats._schema import FileFormat
from sknetpop.io._formats._source import rereadable
from sknetpop.io._paths._lines import read_text_paths
from sknetpop.io._paths._rows import PathRows
from sknetpop.io._paths._tables import read_table_paths
from sknetpop.io._plan._layouts import LAYOUTS, are_sps_lines, find_layout, head_lines
from sknetpop.io._plan._reading_plan import ReadingPlan
from sknetpop.io._plan._remedies import read_with_plan

__all__ = ["LAYOUTS", "read_paths", "read_sequences"]

_FOR_TABLES = ["user", "time", "columns", "names", "sheet"]
#: The arguments that do not apply to each layout.
_NOT_FOR = {
    "wide": ["path_sep"],
    "cell": [],
    "lines": _FOR_TABLES,
    "jsonl": [*_FOR_TABLES, "path_sep", "keep", "na_values", "merge_labels", "sep", "member"],
    "fasta": [*_FOR_TABLES, "path_sep", "sep"],
    "fastq": [*_FOR_TABLES, "path_sep", "sep"],
    "spmf": [*_FOR_TABLES, "path_sep", "sep", "keep"],
    "sps": ["path_sep"],
    "spell": ["path_sep", "time"],
}
#: What these formats are split at anyway, so that to ask for it is no mistake.
_OWN_SEPARATORS = {"fasta": "", "fastq": "", "spmf": " ", "sps": "-"}
_TEXT_LAYOUTS = ("lines", "fasta", "fastq", "spmf")
_TRAMINER_LAYOUTS = ("wide", "sps", "spell")


def read_sequences(
    source: Any,
    layout: str | None = None,
    *,
    user: Hashable | None = None,
    columns: Any = None,
    time: Hashable | None = None,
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
    layout : str, optional
        "wide" has a column for each position, as in TraMineR and Sequenzo. "lines" has one path on
        each line of a text file. "cell" has each path in one cell of a table. "jsonl" is what
        :func:`write_observations` writes. "fasta", "fastq", "spmf", and TraMineR's "sps" and
        "spell" are the formats of those names. By default the layout is found from the content,
        and a file that leaves doubt is refused. :ref:`sequences` has the details.
    user : str or False, optional
        The column of ids. Rows with one id are the paths of one observation. By default the reader
        looks for a usual name. If it finds none, or with False, each row is an observation.
    columns : str or list of str, optional
        The columns that hold the path. For "wide", a list or a range such as ``"Jul.93:Jun.99"``,
        and by default the longest run of names that differ only in a number or a month. In a file
        with no header, the columns are numbered from 1. For "spell", the begin, the end and the
        state.
    time : str or False, optional
        The column of dates or numbers that orders the paths of one user. By default the reader
        looks for one. With False, the paths keep the order of the file.
    path_sep : str, optional
        The separator between the entries in a line or a cell. "" makes each letter an entry. By
        default it is found among ``->``, ``>``, ``;``, ``|``, a comma, a tab, ``-`` and a space,
        and sentences are split into words.
    keep : str or list of str, optional
        Further columns to return, such as survey weights. For "lines", ``"count"`` takes the last
        field of each line as the number of times that its path occurs. FASTA and FASTQ have
        ``"name"`` and ``"description"``.
    na_values : str or list of str, optional
        The texts that mark a missing entry, beside an empty cell. For "wide", "sps" and "spell"
        the default is ``NA`` and ``*``, and missing entries at the end of a path are padding, as is
        ``%`` anywhere.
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
    >>> read_sequences(StringIO("id,t1,t2,t3\\n1,school,job,job\\n2,school,job,")).to_dict()
    {1: [('school', 'job', 'job')], 2: [('school', 'job')]}
    """
    arguments = {
        "layout": layout,
        "user": user,
        "columns": columns,
        "time": time,
        "path_sep": path_sep,
        "keep": keep,
        "na_values": na_values,
        "merge_labels": merge_labels,
        "names": names,
        "sep": sep,
        "encoding": encoding,
        "member": member,
        "sheet": sheet,
    }
    return read_with_plan(read_paths, source, arguments)[0]


def read_paths(
    source: Any, arguments: dict[str, Any], n_rows: int | None = None
) -> tuple[pd.Series | pd.DataFrame, ReadingPlan]:
    """Return the observations, and the plan that was followed.

    ``arguments`` are any of those of ``read_sequences``. With ``n_rows``, only so many are read.
    """
    arguments = _checked(arguments)
    with rereadable(source) as source:
        layout = find_layout(source, arguments)
        is_text = layout in _TEXT_LAYOUTS or (
            layout == "sps" and are_sps_lines(head_lines(source, arguments) or [])
        )
        _refuse_needless(arguments, layout, is_text)
        if layout == "jsonl":
            X = read_observations(source, encoding=arguments.get("encoding"))
            return X.iloc[:n_rows], ReadingPlan(FileFormat("JSON Lines"), layout)
        read = read_text_paths if is_text else read_table_paths
        rows, plan = read(source, layout, arguments, n_rows)
    _clean(rows, plan.layout, arguments)
    X = rows.gathered()
    X.attrs["columns"] = {role: str(name) for role, name in plan.columns.items()}
    if plan.layout not in _TRAMINER_LAYOUTS:
        X.attrs["path_sep"] = plan.path_sep
    return X, plan


def _checked(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments in one form each. ``keep`` is always a list."""
    if arguments.get("layout") is not None:
        check_option(arguments["layout"], "layout", LAYOUTS)
    path_sep, names, keep = (arguments.get(name) for name in ("path_sep", "names", "keep"))
    if not isinstance(path_sep, str | None):
        raise ValueError(argument("path_sep") + f" must be text, such as ';', got {path_sep!r}.")
    keep = [] if keep is None else name_list([keep] if isinstance(keep, str) else keep, "keep")
    if "observation" in keep:
        raise ValueError(
            argument("keep") + " cannot hold 'observation', which is the name of the result's "
            "first column. Rename the column."
        )
    return arguments | {
        "keep": keep,
        "names": None if names is None else name_list(names, "names"),
        "na_values": _cleaning.check_na_values(arguments.get("na_values")),
        "merge_labels": optional_flag(arguments.get("merge_labels"), "merge_labels"),
    }


def _refuse_needless(arguments: dict[str, Any], layout: str, is_text: bool) -> None:
    given = arguments | {"keep": arguments["keep"] or None}
    if given.get("path_sep") == _OWN_SEPARATORS.get(layout):
        given["path_sep"] = None
    if is_text and given.get("user") is False:  # Each row is an observation anyway.
        given["user"] = None
    for name in [*_NOT_FOR[layout], *(_FOR_TABLES if is_text else [])]:
        if given.get(name) is not None:
            raise ValueError(
                argument(name) + " does not apply to " + setting(layout=layout) + ". Leave it out."
            )


def _clean(rows: PathRows, layout: str, arguments: dict[str, Any]) -> None:
    na_values, merge = arguments["na_values"], arguments["merge_labels"]
    if layout in _TRAMINER_LAYOUTS:
        rows.mark_missing_states(na_values)
    else:
        rows.entries = _cleaning.without_markers(rows.entries, "The file", na_values)
    rows.entries = _cleaning.merge_lookalikes(rows.entries, "The file", merge)
    if rows.users is not None:
        users = _cleaning.without_markers(rows.users, "The column of users", na_values)
        rows.users = _cleaning.merge_lookalikes(users, "The column of users", merge)
    if layout in ("wide", "lines", "cell"):
        rows.warn_if_unsplit(layout)
