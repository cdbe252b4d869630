"""Ask of each unused column whether it would change the order or the owner of the rows.

A column could order a user's rows before the time does, like the trial in which a clock restarts,
or after it, like the seconds within a period. The reader warns if that order differs from its own,
and the column's name or contents make it plausible. The head of the file shows which columns are
worth reading for this, and the check then runs on all rows.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sknetpop._core.messages import setting
from sknetpop._core.notices import warn
from sknetpop._core.typing import IntArray
from sknetpop.io._cleaning import MARKERS
from sknetpop.io._formats._schema import name_key
from sknetpop.io._ordering import stable_order
from sknetpop.io._plan import _names
from sknetpop.io._plan._contents import as_times
from sknetpop.io._plan._log_roles import Roles
from sknetpop.io._plan._names import USUAL_NAMES, matching, words_of
from sknetpop.io._times import _parsing

#: All of each column's first cells, the empty ones too.
HeadColumns = Mapping[Hashable, list[str]]

# A pattern holds if this share of the steps from one row to the next follow it.
_MOSTLY = 0.9
# With fewer steps of time than this, a column may rise with the time by chance.
_FEW_STEPS = 8
# This spares most columns of labels an attempt to read them as times.
_NUMBER_OR_TIME = re.compile(r"^[-+]?[\d.,]+$|\d:\d\d|^\d+[-/.]\d+[-/.]\d|^\d{8}T")


class SortedRows(NamedTuple):
    """The complete rows of a log in the reader's order: by user, time and step."""

    #: Where each row stands in the table.
    rows: IntArray
    users: IntArray
    moments: NDArray[Any]
    vertices: IntArray
    steps: NDArray[Any] | None = None

    @property
    def same_user(self) -> Any:
        return self.users[1:] == self.users[:-1]

    @property
    def is_tied(self) -> Any:
        is_tied = self.same_user & (self.moments[1:] == self.moments[:-1])
        if self.steps is not None:
            is_tied &= self.steps[1:] == self.steps[:-1]
        return is_tied

    def differs(self, order: IntArray) -> bool:
        """Tell whether another order of these rows would give other paths."""
        return bool((self.vertices[order] != self.vertices).any())


def fuller_owner(user: Hashable, head: HeadColumns, free: Sequence[Hashable]) -> Hashable | None:
    """Return a column of ids that names an owner for most of the rows that have no user."""
    gaps = [k for k, cell in enumerate(head[user]) if _is_empty(cell)]
    if not gaps:
        return None
    fuller = [x for x in free if 2 * sum(_is_empty(head[x][k]) for k in gaps) < len(gaps)]
    groups = [group for group in USUAL_NAMES["user"] if group not in (_names.SESSIONS, "id")]
    return next(iter(matching(groups, fuller)), None)


def with_suspects(roles: Roles, head: HeadColumns, time_is_given: bool) -> Roles:
    """Add to the roles the columns that must be read to check the order."""
    if roles.time is None or roles.is_declared:
        return roles
    times = _as_ordered(pd.Series(head[roles.time], dtype=object))
    if times is None:
        times = _as_labels(pd.Series(head[roles.time], dtype=object))
    users = np.zeros(len(times), dtype=np.int64)
    if roles.user is not None:
        users = pd.factorize(np.array(head[roles.user], dtype=object))[0]
    order = stable_order(users, times)
    # Each row counts as a vertex of its own, since any change of order may matter further down.
    log = SortedRows(order, users[order], times[order], order)

    may_restart = []
    if _may_lack_calendar(roles, head):
        used = [roles.user, roles.time, roles.end_time, roles.lifecycle, roles.instance]
        used += [*roles.vertex, *roles.below_hour, *roles.above_time]
        if time_is_given:
            used += roles.kept.values()
        for name in (x for x in head if x not in used):
            if _names_a_group(name) or _restarts(log, pd.Series(head[name], name=name)):
                may_restart.append(name)

    may_break_ties = []
    if not time_is_given and len(set(head[roles.time])) < len(times):
        for name in (x for x in head if x not in roles.columns):
            if _may_be_finer(log, head[roles.time], name, head[name]):
                may_break_ties.append(name)
    return roles._replace(may_restart=tuple(may_restart), may_break_ties=tuple(may_break_ties))


def warn_of_other_orders(
    table: pd.DataFrame, roles: Roles, log: SortedRows, has_calendar: bool
) -> None:
    """Name the unused columns by which the rows may have been meant to be ordered."""
    time = roles.time
    outer = [] if has_calendar else [x for x in roles.may_restart if _restarts(log, table[x])]
    outer = sorted(filter(_names_a_group, outer), key=_coarseness) or outer[:1]
    if outer:
        quoted = " and ".join(map(repr, outer))
        warn(
            f"Column {time!r} seems to start again with each value of {quoted}, so ordering by it "
            "alone mixes their rows. Pass "
            + setting(time=[*outer, *roles.above_time, time])
            + " to order by each in turn, "
            + setting(time=False)
            + " to keep the order of the file, or "
            + setting(
                time=[*roles.above_time, time] if roles.above_time else time,
                keep=list(dict.fromkeys([*roles.kept, *outer])),
            )
            + " to confirm."
        )
        return
    if not roles.may_break_ties or not log.is_tied.any():
        return
    for name in roles.may_break_ties:
        if _breaks_ties(log, table[name]):
            keys = [*roles.above_time, *roles.date_parts]
            if roles.date is not None and has_calendar:
                keys.append(roles.date)
            keys = list(dict.fromkeys([*keys, time, *roles.below_hour]))
            warn(
                f"Rows with the same {time!r} keep the order of the file, but {name!r} would order "
                "them differently. Pass "
                + setting(time=[*keys, name])
                + " to order by each in turn, or "
                + setting(time=keys if roles.above_time or roles.date_parts else time)
                + " to confirm."
            )
            return


def _restarts(log: SortedRows, column: pd.Series) -> bool:
    """Tell whether the time starts again with each value of the column."""
    is_named = _names_a_group(column.name)
    in_file = stable_order(log.users, log.rows)
    goes_back = log.same_user & (log.moments[in_file][1:] < log.moments[in_file][:-1])
    if not is_named and not goes_back.any():
        return False
    values = _as_ordered(column)
    is_ordered = values is not None
    values = (_as_labels(column) if values is None else values)[log.rows]
    if np.isnan(values).mean() > 1 - _MOSTLY:
        return False
    values = np.nan_to_num(values, nan=-1)

    # How often the value must change if the rows of each value stand together.
    by_value = stable_order(log.users, values)
    n_needed = np.count_nonzero(_changes(log, values[by_value]))
    if n_needed == 0:
        return False
    # Further changes in the order of time show that the groups are mixed.
    n_extra = np.count_nonzero(_changes(log, values)) - n_needed
    is_period = is_ordered and bool(matching([_names.CALENDAR], [column.name]))

    changes = _changes(log, values[in_file])
    is_grouped = changes.sum() == n_needed and changes.sum() <= log.same_user.sum() / 2
    is_explained = goes_back.any() and changes[goes_back].mean() >= _MOSTLY
    # The file lists one group after another, and its time goes back only between them. Groups
    # that share one clock would not mix, whatever their order in the file.
    if is_grouped and is_explained and n_extra >= goes_back.sum() and log.differs(in_file):
        return True
    if not is_named or not log.differs(by_value):
        return False
    if is_period:
        return _is_within(log, values, by_value)
    # In any order of the file, groups that share one clock overlap in time only now and then.
    moments = log.moments[by_value]
    changes = _changes(log, values[by_value])
    return bool(n_extra > 0 and (moments[1:] <= moments[:-1])[changes].mean() >= 0.5)


def _is_within(log: SortedRows, periods: NDArray[Any], by_period: IntArray) -> bool:
    """Tell a time within a period, such as a month in a year, from a period within the time."""
    moments = log.moments[by_period]
    recurs = log.same_user & (moments[1:] != moments[:-1]) & (np.diff(periods[by_period]) == 0)
    return bool(recurs.any() or not log.is_tied.any())


def _breaks_ties(log: SortedRows, column: pd.Series) -> bool:
    """Tell whether the column is a finer time, which would reorder the rows of equal time."""
    values = _as_ordered(column)
    if values is None:
        return False
    values = values[log.rows]
    ties = np.append(0, np.cumsum(~log.is_tied))
    if not (np.diff(values)[log.is_tied] < 0).any() or not log.differs(stable_order(ties, values)):
        return False
    return _names_a_time(column.name) or _rises_with_time(log, values)


def _may_be_finer(log: SortedRows, times: list[str], name: Hashable, cells: list[str]) -> bool:
    if _names.NOT_THE_START.search(name_key(name)):
        return False
    if not _NUMBER_OR_TIME.search(next(filter(None, cells), "")):
        return False
    if len(set(zip(times, cells, strict=True))) == len(set(times)):
        return False  # It tells no two rows of equal time apart.
    values = _as_ordered(pd.Series(cells, dtype=object))
    if values is None:
        return False
    if _names_a_time(name):
        return True
    # A column that only numbers the rows would keep the order of the file.
    return not (np.diff(values) > 0).all() and _rises_with_time(log, values[log.rows])


def _rises_with_time(log: SortedRows, values: NDArray[Any]) -> bool:
    is_step = log.same_user & (log.moments[1:] != log.moments[:-1])
    return bool(is_step.sum() >= _FEW_STEPS and (np.diff(values)[is_step] > 0).mean() >= _MOSTLY)


def _changes(log: SortedRows, values: NDArray[Any]) -> Any:
    return log.same_user & (values[1:] != values[:-1])


def _may_lack_calendar(roles: Roles, head: HeadColumns) -> bool:
    names = [name for name in (roles.time, roles.date) if name is not None]
    has_dates = any(as_times(list(filter(None, head[name]))[:1]) is not None for name in names)
    return not has_dates and not roles.date_parts


def _names_a_group(name: Hashable) -> bool:
    return bool(matching([_names.GROUPS], [name]))


def _coarseness(name: Hashable) -> int:
    return next(k for k, word in enumerate(_names.GROUP_WORDS) if word in name_key(name))


def _names_a_time(name: Hashable) -> bool:
    """Match "Start Time [s]" and "event_order", but not "order_id" or "response_time"."""
    words = set(words_of(name))
    return bool(words & _names.TIME_WORDS and words <= _names.TIME_WORDS | _names.TIME_QUALIFIERS)


def _is_empty(cell: str) -> bool:
    return not cell or cell.lower() in MARKERS


def _as_ordered(column: pd.Series) -> NDArray[np.float64] | None:
    """Return numbers or times as numbers, with NaN for an empty cell, or None for other text."""
    try:
        if _parsing.holds_numbers(column):
            return _parsing.as_floats(column)
        if _parsing.holds_times_of_day(column) and column.dtype.kind != "m":
            texts = _parsing.as_text(column)
            column = ("1970-01-01 " + texts).mask(_parsing.is_blank(texts), "")
        times = column.to_numpy() if column.dtype.kind == "m" else _in_either_order(column)
    except ValueError:
        return None
    return np.where(np.isnat(times), np.nan, times.astype(np.int64))


def _in_either_order(column: pd.Series) -> NDArray[Any]:
    try:
        return _parsing.read_times(column, True, None).moments
    except ValueError:
        return _parsing.read_times(column, False, None).moments


def _as_labels(column: pd.Series) -> NDArray[np.float64]:
    cells = column.to_numpy() if column.dtype.kind == "S" else _parsing.as_text(column).to_numpy()
    return pd.factorize(cells.astype(object))[0].astype(np.float64)
