"""Read a log of events into one standard table."""

from collections.abc import Hashable, Sequence
from datetime import tzinfo
from typing import Any

import pandas as pd

from sknetpop._core.parameters import InputTypeError, check_flag, check_option
from sknetpop._core.validation import as_sequence, describe
from sknetpop.io._cleaning import check_na_values
from sknetpop.io._formats._table import read_table
from sknetpop.io._logs._assembly import PERIODS, Cleaning, assemble, without_repeated_headers
from sknetpop.io._plan._log_columns import LogSchema, Roles
from sknetpop.io._times._timestamps import MomentReader, describe_zone
from sknetpop.io._times._zones import check_timezone, localize


def read_checkins(
    source: Any,
    *,
    user: Hashable | None = None,
    time: Hashable | None = None,
    vertex: Hashable | list[Hashable] | None = None,
    date: Hashable | None = None,
    offset: Hashable | None = None,
    end_time: Hashable | None = None,
    lifecycle: Hashable | None = None,
    keep: str | Sequence[Hashable] = (),
    one_per: str | None = None,
    timezone: str | tzinfo | None = None,
    utc: bool | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    on_missing: str = "warn",
    na_values: str | Sequence[str] | None = None,
    merge_labels: bool | None = None,
    drop_duplicates: bool | None = None,
    newest_first: bool | None = None,
    names: Sequence[Hashable] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a log with a row for each event: check-ins, clicks, stays, or the steps of a process.

    Usual files need no arguments. If a file is ambiguous, a warning or an error names the argument
    that settles it. :doc:`/reading` has the details, and :func:`read_sequences` reads tables that
    have a whole path in each row.

    Parameters
    ----------
    source : path, file object or table
        Delimited text, XES, xlsx or Parquet, plain or compressed; a folder of Parquet files; or a
        table of pandas, polars or PyArrow.
    user, time, vertex : str, optional
        The columns of the user or case, the time or step, and the place or activity. ``vertex`` may
        be a list of columns to join. ``time=False`` takes the order of the rows.
    date, offset, end_time, lifecycle : str or False, optional
        The columns of dates for times of day, of offsets from UTC, of each stay's end, and of
        "start" and "complete". False leaves out such a column.
    keep : str or list of str, optional
        Further columns to return, such as a path id. ``"utc"`` gives each row's time in UTC.
    one_per : {"day", "week", "month", "log"}, optional
        Make each such period an observation. The log then needs no user.
    timezone : str or tzinfo, optional
        The users' time zone. By default a time is local to the offset that it states.
    utc, dayfirst : bool, optional
        Whether times that state no zone are in UTC, and whether 01/02/2024 is in February.
    time_format : str, optional
        A :func:`~time.strptime` format, or the unit of numbers, such as "s" for Unix times,
        "excel", "steps" or "elapsed ms".
    on_missing : {"warn", "raise", "drop", "keep"}, default="warn"
        What to do about incomplete rows. "keep" keeps those that lack only a vertex, as gaps.
    na_values : str or list of str, optional
        The texts that mark a missing user or vertex. By default, ``NA`` and similar texts are kept
        as labels, with a warning.
    merge_labels, drop_duplicates, newest_first : bool, optional
        Whether to merge labels that differ only in case or spacing, to drop repeated rows, and to
        reverse rows of equal time. By default the reader does none of these, and warns where it
        matters.
    names, sep, encoding, member, sheet : optional
        The names of all columns for a file with no header, the separator, the text encoding, the
        file within a zip archive, and the sheet of a workbook.

    Returns
    -------
    DataFrame
        The columns ``user``, ``time`` and ``vertex``, then those in ``keep``, and ``end_time`` and
        ``utc`` where needed. Rows are sorted by user and time. ``attrs`` records how the file was
        read.

    Examples
    --------
    >>> from io import StringIO
    >>> from sknetpop.io import read_checkins
    >>> text = '''User ID;Timestamp;Place
    ... 007;30.04.2024 12:30;Food
    ... 007;30.04.2024 08:00;Home'''
    >>> read_checkins(StringIO(text))
      user                time vertex
    0  007 2024-04-30 08:00:00   Home
    1  007 2024-04-30 12:30:00   Food
    """
    cleaning = Cleaning(
        check_option(on_missing, "on_missing", ("warn", "raise", "drop", "keep")),
        check_na_values(na_values),
        optional_flag(merge_labels, "merge_labels"),
        optional_flag(drop_duplicates, "drop_duplicates"),
        optional_flag(newest_first, "newest_first"),
    )
    zone, utc = check_timezone(timezone), optional_flag(utc, "utc")
    if zone is not None and offset not in (None, False):
        raise ValueError("timezone and offset both say what local time is. Pass only one of them.")
    if one_per is not None:
        check_option(one_per, "one_per", tuple(PERIODS))
    given = {"user": user, "time": time, "vertex": vertex, "date": date, "offset": offset}
    given |= {"end_time": end_time, "lifecycle": lifecycle}
    schema = _make_schema(given, keep, names, time_format is None, one_per is None)
    table = read_table(source, schema, sep=sep, encoding=encoding, member=member, sheet=sheet)
    table, roles = without_repeated_headers(table), schema.roles

    is_split = date is not None and date is not False
    reader = MomentReader(table, roles, is_split, optional_flag(dayfirst, "dayfirst"), time_format)
    times, durations = reader.read(), None
    if roles.end_time is not None and roles.time is not None:
        durations = reader.durations(times, is_required=end_time is not None)
    if times.written.dtype.kind == "M" and not pd.isna(times.written).all():
        offsets = None if roles.offset is None else table[roles.offset]
        times = localize(times, roles.time, utc, zone, offsets, not roles.are_cases)
    log = assemble(table, roles, times, durations, one_per, "utc" in schema.keep, cleaning)
    log.attrs.update(_understood(roles, reader, log))
    log.attrs["times"] = reader.understood + describe_zone(times, zone, roles.offset)
    return log


def optional_flag(value: Any, name: str) -> bool | None:
    return None if value is None else check_flag(value, name)


def _make_schema(
    given: dict[str, Any], keep: Any, names: Any, short_times: bool, needs_user: bool
) -> LogSchema:
    for role, name in given.items():
        if role == "vertex" and isinstance(name, list) and name:
            name_list(name, role)
        elif not pd.api.types.is_hashable(name) or (name is False and role in ("user", "vertex")):
            hints = {
                "time": " For separate columns, pass date= and time=.",
                "user": " For a log with no user, pass one_per=.",
            }
            raise InputTypeError(
                f"{role} must be the name of a column, got {describe(name)}.{hints.get(role, '')}"
            )
    kept = name_list([keep] if isinstance(keep, str) else keep, "keep")
    for name in kept:
        if name in ("user", "time", "vertex"):
            raise ValueError(f"keep cannot hold {name!r}: the result has a column of that name.")
    return LogSchema(
        given, kept, None if names is None else name_list(names, "names"), short_times, needs_user
    )


def name_list(value: Any, argument: str) -> list[Hashable]:
    items = as_sequence(value)
    if items is None or not all(map(pd.api.types.is_hashable, items)):
        raise InputTypeError(f"{argument} must be a list of column names, got {describe(value)}.")
    return list(items)


def _understood(roles: Roles, reader: MomentReader, log: pd.DataFrame) -> dict[str, Any]:
    vertex = roles.vertex[0] if len(roles.vertex) == 1 else roles.vertex
    columns = {"user": roles.user, "time": roles.time, "vertex": vertex, "step": roles.step}
    columns["date"] = roles.date if reader.uses_date else None
    columns["end_time"] = roles.end_time if "end_time" in log else None
    columns["lifecycle"] = roles.lifecycle if log.attrs["n_joined"] else None
    is_daily = log["time"].dtype.kind == "M"
    return {
        "columns": {role: _plain(name) for role, name in columns.items() if name is not None},
        "paths": "case" if roles.are_cases else "day" if is_daily else "user",
        "session": _plain(roles.session),
    }


def _plain(name: Any) -> Any:
    """pandas writes ``attrs`` into Parquet files as JSON."""
    return name if isinstance(name, str | int | list | None) else str(name)
