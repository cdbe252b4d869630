"""Turn the columns of a log, as a file holds them, into the standard table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import counted, warn
from sknetpop._core.typing import IntArray
from sknetpop.io import _cleaning
from sknetpop.io._labels import CodedColumn, join_labels, label_text, read_labels
from sknetpop.io._logs._lifecycle import join_transitions
from sknetpop.io._ordering import stable_order
from sknetpop.io._plan._log_roles import Roles
from sknetpop.io._plan._unused_columns import SortedRows, warn_of_other_orders
from sknetpop.io._times._parsing import Times, as_floats

#: For each value of ``one_per``, the NumPy unit that names the period.
PERIODS = {"day": "D", "week": "D", "month": "M", "log": ""}


@dataclass(frozen=True)
class Cleaning:
    """The arguments of ``read_checkins`` that say what to do about flaws."""

    on_missing: str
    na_values: list[str] | None
    merge_labels: bool | None
    drop_duplicates: bool | None
    newest_first: bool | None

    def labels(self, column: pd.Series) -> CodedColumn:
        place = f"Column {column.name!r}"
        found = _cleaning.without_markers(read_labels(column), place, self.na_values)
        return _cleaning.merge_lookalikes(found, place, self.merge_labels)


def without_repeated_headers(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the headers of files that were joined end to end."""
    names = sorted(table, key=lambda name: table[name].dtype != object)
    if len(names) < 2 or table[names[0]].dtype.kind != "O" or not isinstance(names[0], str):
        return table
    rows = np.flatnonzero(
        table[names[0]].isin([names[0], f"\ufeff{names[0]}", f'\ufeff"{names[0]}"'])
    )
    for name in names[1:]:
        rows = rows[[label_text(x).strip('"') == str(name) for x in table[name].iloc[rows]]]
    return table.drop(table.index[rows]) if len(rows) else table


def assemble(
    table: pd.DataFrame,
    roles: Roles,
    times: Times,
    durations: Any,
    one_per: str | None,
    wants_utc: bool,
    cleaning: Cleaning,
    has_calendar: bool,
) -> pd.DataFrame:
    users = None if roles.user is None else cleaning.labels(table[roles.user])
    if one_per is not None:
        users = _periods(users, times.written, one_per)
    assert users is not None
    vertices = join_labels([cleaning.labels(table[name]) for name in roles.vertex])
    kept = {name: read_labels(table[column]) for name, column in roles.kept.items()}
    empty = _empty_cells(roles, users, times, vertices, cleaning.on_missing)
    rows, n_dropped = _complete_rows(empty, table.index, cleaning.on_missing)
    n_complete = len(rows)
    moments = times.moments

    compared = [vertices.codes, *(labels.codes for labels in kept.values())]
    if cleaning.newest_first:
        rows = rows[::-1]
    keys = [users.take(rows).ranks(), moments[rows]]
    if (steps := _steps(table, roles)) is not None:
        compared.append(steps)
        keys.append(steps[rows])
    order = stable_order(*keys)
    rows = rows[order]
    if roles.may_break_ties or (roles.may_restart and not has_calendar):
        in_order = SortedRows(
            rows,
            keys[0][order],
            moments[rows],
            vertices.codes[rows],
            None if steps is None else steps[rows],
        )
        warn_of_other_orders(table, roles, in_order, has_calendar)
    if cleaning.newest_first is None and steps is None:
        _cleaning.warn_if_newest_first(rows, users.codes, moments, vertices.codes, table.index)
    transitions = None if roles.lifecycle is None else read_labels(table[roles.lifecycle])
    if transitions is not None:
        compared.append(transitions.codes)
    if (instances := _instances(table, roles)) is not None:
        compared.append(instances)
    rows = _cleaning.drop_repeats(
        rows, users.codes, moments, compared, table.index, cleaning.drop_duplicates
    )
    n_distinct = len(rows)
    if durations is not None:
        durations = durations[rows]
    if transitions is not None:
        columns = transitions.take(rows), users.codes[rows], vertices.codes[rows], moments[rows]
        pairing: dict[str, Any] = {} if instances is None else {"instances": instances[rows]}
        firsts, ends = join_transitions(roles.lifecycle, *columns, **pairing)
        if (ends >= 0).any():
            durations = moments[rows[np.where(ends < 0, firsts, ends)]] - moments[rows[firsts]]
        elif durations is not None:
            durations = durations[firsts]
        rows = rows[firsts]

    users, local = users.take(rows), _narrowed(times.written[rows])
    log = pd.DataFrame(
        {"user": users.values(), "time": local, "vertex": vertices.take(rows).values()}, copy=False
    )
    for name, labels in kept.items():
        log[name] = labels.take(rows).values()
    if durations is not None and "end_time" not in log:
        log["end_time"] = local + durations
    if wants_utc or _runs_backwards(users.codes, local):
        if times.utc is None:
            raise ValueError(
                argument("keep") + f" names 'utc', but the times in {roles.time!r} state no zone."
            )
        log["utc"] = pd.DatetimeIndex(times.utc[rows], tz="UTC")
    log.attrs.update(
        n_dropped=n_dropped, n_duplicates=n_complete - n_distinct, n_joined=n_distinct - len(rows)
    )
    return log


def _empty_cells(
    roles: Roles, users: CodedColumn, times: Times, vertices: CodedColumn, on_missing: str
) -> dict[str, NDArray[np.bool_]]:
    """Mark the rows that lack each role. A role with no column is lacking only in a blank row."""
    empty = {"user": users.codes < 0, "time": pd.isna(times.written), "vertex": vertices.codes < 0}
    if on_missing == "keep":
        empty["vertex"] &= empty["user"] | empty["time"]
    if roles.time is None and roles.user is None:
        empty["time"] = empty["vertex"]
    elif roles.time is None:
        empty["time"] = empty["user"] & empty["vertex"]
    if roles.user is None:
        empty["user"] = empty["time"] & empty["vertex"]
    return empty


def _instances(table: pd.DataFrame, roles: Roles) -> IntArray | None:
    """Return a code for each row's activity instance, with -1 where it is unknown."""
    if roles.instance is None:
        return None
    labels = read_labels(table[roles.instance], check=False)
    labels = labels.renamed([None if x.lower() in _cleaning.MARKERS else x for x in labels.texts])
    if not roles.is_declared and len(labels.texts) == np.count_nonzero(labels.codes >= 0):
        return None  # No id recurs, so the column numbers the rows and pairs none.
    return labels.codes


def _steps(table: pd.DataFrame, roles: Roles) -> Any:
    """Return the numbers that break ties, unless their column holds anything else."""
    if roles.step is None:
        return None
    try:
        return np.nan_to_num(as_floats(table[roles.step]))
    except ValueError:
        warn(
            f"Column {roles.step!r} holds more than numbers, so rows of equal time keep the order "
            "of the file."
        )
        return None


def _narrowed(times: Any) -> Any:
    is_whole = times.dtype.kind == "f" and (np.abs(times) < 2**53).all() and not (times % 1).any()
    return times.astype(np.int64) if is_whole else times


def _periods(users: CodedColumn | None, times: Any, one_per: str) -> CodedColumn:
    """Make each period a user. Several people keep their names before it."""
    if one_per == "log":
        return CodedColumn(np.zeros(len(times), dtype=np.int32), ["all"])
    if times.dtype.kind != "M":
        raise Refusal(
            setting(one_per=one_per) + " needs dates, but the log has none.", [{"one_per": "log"}]
        )
    starts = times.astype(f"datetime64[{PERIODS[one_per]}]")
    if one_per == "week":
        starts = starts - (starts.view(np.int64) + 3) % 7  # 1970 began on a Thursday.
    codes, distinct = pd.factorize(np.where(np.isnat(starts), np.nan, starts.view(np.int64)))
    periods = CodedColumn(
        codes, np.datetime_as_string(distinct.astype(np.int64).view(starts.dtype)).tolist()
    )
    if users is None or len(users.texts) == 1:
        return periods
    joined = join_labels([users, periods])
    return joined._replace(codes=np.where(users.codes < 0, -1, joined.codes))


def _complete_rows(
    empty: dict[str, NDArray[np.bool_]], row_numbers: pd.Index, on_missing: str
) -> tuple[IntArray, int]:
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
            raise Refusal(
                f"The log has {found}. Fill them in or drop them.", [{"on_missing": "drop"}]
            )
        warn(
            f"Dropped {found}. Pass "
            + setting(on_missing="drop")
            + " to confirm, or "
            + setting(on_missing="raise")
            + " to refuse them."
        )
    return np.flatnonzero(~lacking), n_dropped


def _runs_backwards(users: NDArray[Any], local: NDArray[np.datetime64]) -> bool:
    return bool(((users[1:] == users[:-1]) & (local[1:] < local[:-1])).any())
