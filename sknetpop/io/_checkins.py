"""Read a log of check-ins into one standard table."""

from collections.abc import Hashable, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.notices import counted, warn
from sknetpop._core.parameters import InputTypeError, check_flag, check_option
from sknetpop._core.validation import as_sequence, describe
from sknetpop.io._columns import LogSchema, Roles
from sknetpop.io._labels import read_labels
from sknetpop.io._ordering import stable_order
from sknetpop.io._table import read_table
from sknetpop.io._times import Times, holds_times_of_day, read_split_times, read_times
from sknetpop.io._zones import check_timezone, localize


def read_checkins(
    source: Any,
    *,
    user: Hashable | None = None,
    time: Hashable | None = None,
    vertex: Hashable | None = None,
    date: Hashable | None = None,
    offset: Hashable | None = None,
    keep: str | Sequence[Hashable] = (),
    timezone: str | tzinfo | None = None,
    utc: bool | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    on_missing: str = "warn",
    names: Sequence[Hashable] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a log in which each row says that a user was at a vertex at some time.

    The format, encoding, separator, header and spelling of times are found from the content.
    Where that leaves real doubt, the error names the argument that settles it.

    Parameters
    ----------
    source : path, file object or DataFrame
        Delimited text, an xlsx workbook or a Parquet file, plain or packed with gzip, bzip2, xz
        or zip. The Foursquare, Gowalla and Brightkite layouts need no header.
    user, time, vertex : str, optional
        Column names, matched whatever their case, spaces or punctuation. Usual names, such as
        ``user_id``, ``timestamp`` and ``category``, are found without help.
    date : str, optional
        The column of dates, if ``time`` holds only times of day. ``date`` is found without help.
    offset : str, optional
        A column of offsets from UTC, in minutes (``-240``) or as ``-04:00``, that make each time
        local. Usual names, such as ``utc_offset``, are found without help.
    keep : str or list of str, optional
        Further columns to return, such as a path id. They are read as ids are. The name ``"utc"``
        gives each row's time in UTC.
    timezone : str or tzinfo, optional
        The users' time zone, such as ``"America/New_York"``. By default a time is local to the
        offset that it states. The machine's own zone is never used.
    utc : bool, optional
        Whether times that state no zone are in UTC. By default they are local, unless the
        column's name says UTC.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. By default this is settled from the whole column.
    time_format : str, optional
        ``"s"``, ``"ms"``, ``"us"`` or ``"ns"`` for Unix times, ``"excel"`` for a spreadsheet's day
        numbers, or a :func:`~time.strptime` format, whose ``%z`` gives times in UTC.
    on_missing : {"warn", "raise", "drop", "keep"}, default="warn"
        What to do about rows with an empty user, time or vertex: drop them with a
        :class:`DataWarning`, raise, or drop them quietly. "keep" keeps the rows that lack only
        a vertex, as gaps to predict, and warns of the others.
    names : list of str, optional
        The names of all columns, for a file with no header.
    sep : str, optional
        The separator, if it is not a comma, tab, semicolon or vertical bar.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16, UTF-32, Latin-1 or Windows-1252.
    member : str, optional
        The file to read from a zip archive that holds several: a name, or a pattern with ``*``.
    sheet : str, optional
        The sheet to read from a workbook in which several hold a log.

    Returns
    -------
    DataFrame
        The columns ``user``, ``time`` (local, with no zone) and ``vertex``, then those in ``keep``.
        Rows are sorted by user and time, and equal times keep their order. If a user's clock runs
        backwards, as at the end of summer time, a column ``utc`` preserves the true order.
        ``attrs["n_dropped"]`` counts the incomplete rows.

    Notes
    -----
    A column of ids or labels becomes integers if every value is a plain integer, and text
    otherwise. So ``007``, ``NA`` and ``None`` stay as typed, in every file format alike.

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
    check_option(on_missing, "on_missing", ("warn", "raise", "drop", "keep"))
    zone = check_timezone(timezone)
    utc = None if utc is None else check_flag(utc, "utc")
    dayfirst = None if dayfirst is None else check_flag(dayfirst, "dayfirst")
    if zone is not None and offset is not None:
        raise ValueError("timezone and offset both say what local time is. Pass only one of them.")
    given = {"user": user, "time": time, "vertex": vertex, "date": date, "offset": offset}
    schema = _make_schema(given, keep, names, short_times=time_format is None)
    table = read_table(source, schema, sep=sep, encoding=encoding, member=member, sheet=sheet)
    roles = schema.roles

    users, vertices = read_labels(table[roles.user]), read_labels(table[roles.vertex])
    times = _read_time_columns(table, roles, date is not None, dayfirst, time_format)
    offsets = None if roles.offset is None else table[roles.offset]
    if not np.isnat(times.written).all():
        times = localize(times, roles.time, utc, zone, offsets)
    empty = {"user": users.codes < 0, "time": np.isnat(times.written), "vertex": vertices.codes < 0}
    if on_missing == "keep":
        empty["vertex"] &= empty["user"] | empty["time"]
    rows, n_dropped = _complete_rows(empty, table.index, on_missing)
    moments = times.written if times.utc is None else times.utc
    rows = rows[stable_order(users.take(rows).ranks(), moments[rows])]

    users, local = users.take(rows), times.written[rows]
    log = pd.DataFrame(
        {"user": users.values(), "time": local, "vertex": vertices.take(rows).values()}, copy=False
    )
    for name, column in roles.kept.items():
        log[name] = read_labels(table[column]).take(rows).values()
    if "utc" in schema.keep or _runs_backwards(users.codes, local):
        if times.utc is None:
            raise ValueError(f"keep names 'utc', but the times in {roles.time!r} state no zone.")
        log["utc"] = pd.DatetimeIndex(times.utc[rows], tz="UTC")
    log.attrs["n_dropped"] = n_dropped
    return log


def _make_schema(given: dict[str, Any], keep: Any, names: Any, short_times: bool) -> LogSchema:
    for role, name in given.items():
        if not pd.api.types.is_hashable(name):
            hint = " For separate columns, pass date= and time=." if role == "time" else ""
            raise InputTypeError(f"{role} is {describe(name)}, but a column name is due.{hint}")
    kept = _name_list([keep] if isinstance(keep, str) else keep, "keep")
    for name in kept:
        if name in ("user", "time", "vertex"):
            raise ValueError(f"keep cannot hold {name!r}: the result has a column of that name.")
    return LogSchema(
        given, kept, None if names is None else _name_list(names, "names"), short_times
    )


def _name_list(value: Any, argument: str) -> list[Hashable]:
    items = as_sequence(value)
    if items is None or not all(map(pd.api.types.is_hashable, items)):
        raise InputTypeError(f"{argument} is {describe(value)}, but a list of column names is due.")
    return list(items)


def _read_time_columns(
    table: pd.DataFrame, roles: Roles, split: bool, dayfirst: bool | None, time_format: str | None
) -> Times:
    column = table[roles.time]
    if not split and not holds_times_of_day(column):
        return read_times(column, dayfirst, time_format)
    if roles.date is not None:
        return read_split_times(table[roles.date], column, dayfirst, time_format)
    if time_format is not None:
        return read_times(column, dayfirst, time_format)
    raise ValueError(
        f"Column {roles.time!r} holds times of day with no date before them. Name the column of "
        "dates with date=, or give the spelling as time_format=."
    )


def _complete_rows(
    empty: dict[str, NDArray[np.bool_]], row_numbers: pd.Index, on_missing: str
) -> tuple[NDArray[np.intp], int]:
    """Return the complete rows and the number of incomplete ones. Blank rows are neither."""
    lacking = np.logical_or.reduce(list(empty.values()))
    incomplete = lacking & ~np.logical_and.reduce(list(empty.values()))
    n_dropped = int(incomplete.sum())
    counts = {role: int((mask & incomplete).sum()) for role, mask in empty.items()}
    causes = ", ".join(f"{n:,} with no {role}" for role, n in counts.items() if n)
    if lacking.all():
        raise ValueError(f"The log has no complete rows{causes and f' ({causes})'}.")
    if n_dropped and on_missing != "drop":
        found = (
            f"{counted(n_dropped, 'incomplete row')} ({causes}), first at row "
            f"{row_numbers[incomplete.argmax()]}"
        )
        if on_missing == "raise":
            raise ValueError(f"The log has {found}. Fill them in, or pass on_missing='drop'.")
        warn(f"Dropped {found}. Pass on_missing='drop' to confirm, or 'raise' to refuse them.")
    return np.flatnonzero(~lacking), n_dropped


def _runs_backwards(users: NDArray[Any], local: NDArray[np.datetime64]) -> bool:
    return bool(((users[1:] == users[:-1]) & (local[1:] < local[:-1])).any())
