"""Read a log of events into one standard table."""

from collections.abc import Hashable, Sequence
from datetime import tzinfo
from typing import Any

import pandas as pd

from sknetpop._core.messages import argument
from sknetpop._core.parameters import InputTypeError, check_flag, check_option
from sknetpop._core.validation import as_sequence, describe
from sknetpop.io._cleaning import check_na_values
from sknetpop.io._formats._table import read_table
from sknetpop.io._logs._assembly import PERIODS, Cleaning, assemble, without_repeated_headers
from sknetpop.io._plan._log_columns import LogSchema
from sknetpop.io._plan._log_roles import Roles
from sknetpop.io._plan._log_times import describe_order, describe_times, has_calendar, plan_times
from sknetpop.io._plan._reading_plan import ReadingPlan
from sknetpop.io._plan._remedies import read_with_plan
from sknetpop.io._times._timestamps import (
    TimeColumns,
    TimePlan,
    describe_zone,
    read_durations,
    read_timestamps,
)
from sknetpop.io._times._zones import check_timezone, localize

#: The arguments that name the column of a role.
_ROLES = ("user", "time", "vertex", "date", "offset", "end_time", "lifecycle")


def read_checkins(
    source: Any,
    *,
    user: Hashable | None = None,
    time: Hashable | list[Hashable] | None = None,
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
        be a list of columns to join, and ``time`` a list to order by in turn, such as
        ``["trial", "onset"]``. ``time=False`` takes the order of the rows.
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
    arguments = dict(locals())
    del arguments["source"]
    return read_with_plan(read_log, source, arguments)[0]


def read_log(
    source: Any, arguments: dict[str, Any], n_rows: int | None = None
) -> tuple[pd.DataFrame, ReadingPlan]:
    """Read a log, or its first ``n_rows``, with any keyword arguments of ``read_checkins``."""
    if unknown := arguments.keys() - (read_checkins.__kwdefaults__ or {}).keys():
        raise InputTypeError(argument(min(unknown)) + " does not apply to a log of events.")
    options = (read_checkins.__kwdefaults__ or {}) | arguments
    cleaning = _make_cleaning(options)
    zone = check_timezone(options["timezone"])
    utc = optional_flag(options["utc"], "utc")
    dayfirst = optional_flag(options["dayfirst"], "dayfirst")
    if zone is not None and options["offset"] not in (None, False):
        raise ValueError(
            argument("timezone")
            + " and "
            + argument("offset")
            + " both say what local time is. Pass only one of them."
        )
    one_per = options["one_per"]
    if one_per is not None:
        check_option(one_per, "one_per", tuple(PERIODS))

    schema = _make_schema(options)
    file_options = {name: options[name] for name in ("sep", "encoding", "member", "sheet")}
    table = read_table(source, schema, **file_options, n_rows=n_rows)
    file = table.attrs["file"]
    table = without_repeated_headers(table)
    roles = schema.roles
    columns = TimeColumns(table)
    is_split = options["date"] is not None and options["date"] is not False
    timing = plan_times(columns, roles, is_split, dayfirst, options["time_format"])

    times = read_timestamps(timing, columns)
    durations = None
    if roles.end_time is not None and roles.time is not None:
        is_required = options["end_time"] is not None
        durations = read_durations(timing, columns, roles.end_time, times, is_required)
    if times.written.dtype.kind == "M" and not pd.isna(times.written).all():
        offsets = None if roles.offset is None else table[roles.offset]
        times = localize(times, roles.time, utc, zone, offsets, not roles.are_cases)
    wants_utc = "utc" in schema.keep
    log = assemble(
        table, roles, times, durations, one_per, wants_utc, cleaning, has_calendar(timing)
    )

    used = _used_columns(roles, timing, log)
    log.attrs["columns"] = dict(used)
    log.attrs["paths"] = _cut_by(roles, log)
    log.attrs["session"] = _plain(roles.session)
    log.attrs["times"] = describe_times(timing) + describe_zone(times, zone, roles.offset)
    if roles.offset is not None and zone is None and times.utc is not None:
        used["offset"] = _plain(roles.offset)
    if roles.instance is not None and "lifecycle" in used:
        used["instance"] = _plain(roles.instance)
    order = describe_order(timing, roles.step, cleaning.newest_first)
    return log, ReadingPlan(file, "events", used, times=log.attrs["times"], order=order)


def optional_flag(value: Any, name: str) -> bool | None:
    return None if value is None else check_flag(value, name)


def name_list(value: Any, name: str) -> list[Hashable]:
    items = as_sequence(value)
    if items is None or not all(map(pd.api.types.is_hashable, items)):
        raise InputTypeError(
            argument(name) + f" must be a list of column names, got {describe(value)}."
        )
    return list(items)


def _make_cleaning(options: dict[str, Any]) -> Cleaning:
    policies = ("warn", "raise", "drop", "keep")
    return Cleaning(
        on_missing=check_option(options["on_missing"], "on_missing", policies),
        na_values=check_na_values(options["na_values"]),
        merge_labels=optional_flag(options["merge_labels"], "merge_labels"),
        drop_duplicates=optional_flag(options["drop_duplicates"], "drop_duplicates"),
        newest_first=optional_flag(options["newest_first"], "newest_first"),
    )


def _make_schema(options: dict[str, Any]) -> LogSchema:
    given = {role: options[role] for role in _ROLES}
    for role, name in given.items():
        if role in ("time", "vertex") and isinstance(name, list) and name:
            name_list(name, role)
        elif not pd.api.types.is_hashable(name) or (name is False and role in ("user", "vertex")):
            text = argument(role) + f" must be the name of a column, got {describe(name)}."
            if role == "user":
                text += " For a log with no user, pass the argument " + argument("one_per") + "."
            raise InputTypeError(text)
    keep, names = options["keep"], options["names"]
    kept = name_list([keep] if isinstance(keep, str) else keep, "keep")
    for name in kept:
        if name in ("user", "time", "vertex"):
            raise ValueError(
                argument("keep") + f" cannot hold {name!r}: the result has a column of that name."
            )
    return LogSchema(
        given=given,
        keep=kept,
        names=None if names is None else name_list(names, "names"),
        time_format=options["time_format"],
        needs_user=options["one_per"] is None,
    )


def _used_columns(roles: Roles, timing: TimePlan, log: pd.DataFrame) -> dict[str, Any]:
    """Name the column of each role, or its columns if it has several."""
    times = [*timing.above, roles.time]
    dates = list(timing.dates)
    if timing.kind == "dates":
        times, dates = dates, []
    columns = {
        "user": [roles.user],
        "time": times,
        "vertex": roles.vertex,
        "step": [roles.step],
        "date": dates or [None],
        "end_time": [roles.end_time if "end_time" in log else None],
        "lifecycle": [roles.lifecycle if log.attrs["n_joined"] else None],
    }
    return {
        role: _plain(names[0]) if len(names) == 1 else list(map(_plain, names))
        for role, names in columns.items()
        if names != [None]
    }


def _cut_by(roles: Roles, log: pd.DataFrame) -> str:
    if roles.are_cases:
        return "case"
    return "day" if log["time"].dtype.kind == "M" else "user"


def _plain(name: Any) -> Any:
    """pandas writes ``attrs`` into Parquet files as JSON."""
    return name if isinstance(name, str | int | None) else str(name)
