"""Decide which column of a log plays each role."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import listing, warn
from sknetpop.io._formats._schema import Schema, TableLayout, TextRows, name_key, sample_of, trimmed
from sknetpop.io._logs._lifecycle import TRANSITIONS
from sknetpop.io._plan import _names
from sknetpop.io._plan._contents import (
    HOURS,
    ColumnSamples,
    as_times,
    date_parts,
    finer_than,
    holds_clocks,
)
from sknetpop.io._plan._log_hints import near_names, problem_with, unclear_columns
from sknetpop.io._plan._log_roles import Roles
from sknetpop.io._plan._names import USUAL_NAMES, matching, named
from sknetpop.io._plan._published import published_layout, published_vertex
from sknetpop.io._plan._unused_columns import HeadColumns, fuller_owner, with_suspects
from sknetpop.io._times._spellings import TIME_BYTES

_REQUIRED = ("user", "time", "vertex")
#: The roles that may be given as a list of columns.
_COMPOUND = ("time", "vertex")


@dataclass
class _TimeChoice:
    """The columns that make up the time, as in ``Roles``."""

    time: Hashable | None
    date: Hashable | None = None
    date_parts: list[Hashable] = field(default_factory=list)
    below_hour: list[Hashable] = field(default_factory=list)
    above_time: list[Hashable] = field(default_factory=list)
    step: Hashable | None = None


@dataclass
class LogSchema(Schema):
    """The user's choice of columns. ``select`` completes it and stores it as ``roles``.

    In ``given``, None leaves a role to be found, and False says that no column has it.
    """

    given: dict[str, Any]
    keep: list[Hashable]
    names: list[Hashable] | None
    time_format: Any
    needs_user: bool
    _declared: dict[str, Any] | None = field(default=None, init=False)
    #: The columns that a warning has already named.
    _doubted: list[Hashable] = field(default_factory=list, init=False)

    def declare(self, roles: Mapping[str, Any]) -> None:
        """Take the roles that a format states. They outrank guesses, but not ``given``.

        The keys are any of "user", "time", "vertex", "step", "lifecycle" and "instance".
        """
        self._declared = {role: name for role, name in roles.items() if name is not None}
        stated = {role: roles.get(role) for role in _REQUIRED}
        if self.given["time"] is None and stated["time"] is not None:
            # The stated time is complete, whatever other columns are called.
            stated |= {"date": False, "offset": False, "end_time": False}
        self.given = {
            role: stated.get(role) if name is None else name for role, name in self.given.items()
        }

    def locate(self, rows: TextRows) -> TableLayout:
        cells = [trimmed(row) for row in rows]
        if self.names is not None:
            fit = sum(len(row) == len(self.names) for row in cells)
            return TableLayout(self.names, 0, fit)
        fits, wanted = [], [role for role in _REQUIRED if not self._may_lack(role)]
        for row in cells:
            n_found = sum(bool(self._matches(role, row)) for role in wanted)
            is_wide = len(row) >= min(len(wanted), 2)
            fits.append(n_found + len(_REQUIRED) - len(wanted) if n_found and is_wide else 0)
            if fits[-1] == len(_REQUIRED):
                break
        if max(fits) < len(_REQUIRED) and (layout := published_layout(cells)):
            return layout
        # With no full match, the likeliest header serves to tell the user what is lacking.
        header = max(range(len(fits)), key=lambda k: (fits[k], len(cells[k]), -k))
        return TableLayout([cell.strip() for cell in rows[header]], header + 1, fits[header])

    def text_dtype(self, name: Hashable) -> Any:
        """Times in a built-in spelling are short, and bytes are faster to read than text."""
        n_roles = self.roles.columns.count(name)
        is_only_time = name == self.roles.time and n_roles == 1 and self.time_format is None
        return TIME_BYTES if is_only_time or n_roles == 0 else object

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        if self.names is not None and len(self.names) != len(labels):
            raise ValueError(
                argument("names") + f" has {len(self.names)} items for {len(labels)} columns."
            )
        return self.names or labels

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        sample = sample_of(names, rows)
        head = _head_columns(names, rows)
        found = {role: self._matches(role, names) for role in _REQUIRED}
        self._look_at_contents(found, sample, head)
        self._require(found, names, sample)
        user = found["user"][0] if found["user"] else None
        vertex = found["vertex"]
        chosen = [*found["user"], *found["time"], *vertex]
        if len(set(chosen)) < len(chosen):
            raise ValueError(
                argument("user")
                + ", "
                + argument("time")
                + " and "
                + argument("vertex")
                + f" must be three different columns, got {listing(chosen)}."
            )
        others = [name for name in names if name not in chosen]
        if self._declared is None:
            self._warn_of_rivals(user, vertex, names)
            user = self._owner(user, head, others)
            others = [name for name in others if name != user]
        timing = self._time_choice(found["time"], others, sample)
        if timing.step is None:
            timing.step = self._step(others, sample)
        lifecycle = self._lifecycle(others, sample)
        cases = list(_names.CASES)
        if lifecycle is not None or matching(_names.ACTIVITIES, vertex):
            cases.append(_names.CASE_LIKE)
        ends = [x for x in others if self._may_end(x, timing.time, sample)]
        # The UTC time can be kept without being a column of the source.
        wanted = [name for name in self.keep if name != "utc"]
        roles = Roles(
            user=user,
            vertex=vertex,
            **vars(timing),
            offset=self._optional("offset", others),
            end_time=None if timing.above_time else self._optional("end_time", ends),
            lifecycle=lifecycle,
            instance=None if lifecycle is None else self._instance(vertex, others),
            kept={name: only("keep", name, named(name, names), names) for name in wanted},
            are_cases=bool(matching(cases, [user])),
            is_declared=self._declared is not None,
            session=next(iter(matching([_names.SESSIONS], others)), None),
        )
        if roles.time in head and (user is None or user in head):
            head = {name: cells for name, cells in head.items() if name not in self._doubted}
            roles = with_suspects(roles, head, time_is_given=self.given["time"] is not None)
        self.roles = roles
        needed = {*roles.columns, *roles.may_restart, *roles.may_break_ties}
        return [k for k, name in enumerate(names) if name in needed]

    def _may_lack(self, role: str) -> bool:
        is_spare = role == "user" and not self.needs_user and self.given[role] is None
        return is_spare or self.given[role] is False

    def _matches(self, role: str, names: Sequence[Hashable]) -> list[Hashable]:
        if (given := self.given[role]) is not None:
            if role in _COMPOUND and (parts := _parts(given, names)):
                return parts
            return [] if given is False else named(given, names)
        if role == "vertex" and (found := published_vertex(names)):
            return found
        taken = [
            x
            for value in self.given.values()
            if value
            for x in _parts(value, names) or named(value, names)
        ]
        free = [name for name in names if name not in taken]
        if role in ("user", "vertex") and self._is_process_log(names):
            first = _names.CASES if role == "user" else _names.ACTIVITIES
            return matching(first + USUAL_NAMES[role], free)
        return matching(USUAL_NAMES[role], free)

    def _is_process_log(self, names: Sequence[Hashable]) -> bool:
        """A case that the user keeps is meant to cut the paths of some other user."""
        cases = [x for x in matching(_names.CASES, names) if not self._is_kept(x)]
        return bool(cases and matching(_names.ACTIVITIES, names))

    def _is_kept(self, name: Hashable) -> bool:
        return any(named(kept, [name]) for kept in self.keep)

    def _look_at_contents(
        self, found: dict[str, list[Hashable]], sample: ColumnSamples, head: HeadColumns
    ) -> None:
        used = [name for names in found.values() for name in names]
        others = {name: cells for name, cells in sample.items() if name not in used}
        if self.given["time"] is None:
            found["time"] = self._find_time(found["time"], others, sample, head)
        lacks_vertex = self.given["vertex"] is None and not found["vertex"]
        if lacks_vertex and self._lifecycle(list(others), sample) is not None:
            # Beside its lifecycle, bupaR numbers the instances of the activity X in a column X_id.
            found["vertex"] = [x for x in others if named(f"{x}_id", list(others))]
        if self.given["user"] is None and matching(["id"], found["user"]):
            cells = sample[found["user"][0]]
            if len(set(cells)) == len(cells):  # It numbers the rows.
                found["user"] = []

    def _find_time(
        self, found: list[Hashable], others: ColumnSamples, sample: ColumnSamples, head: HeadColumns
    ) -> list[Hashable]:
        """Improve on the columns that were ``found`` by their names alone."""
        free = {name: sample[name] for name in [*found, *others]}
        parts = self._date_parts(free)
        if parts and set(found) <= set(parts) and set(parts) <= set(head):
            joined = _joined_dates(*(head[name] for name in parts))
            rest = {name: cells for name, cells in others.items() if name not in parts}
            finer, self._doubted = finer_than(parts[-1], {parts[-1]: joined} | rest)
            if finer is None and not found:
                return [x for x in rest if as_times(rest[x]) is not None] or parts[-1:]
            return parts[-1:] if finer is None else [finer]
        if len(found) == 2 and matching(["year"], found) and matching(["month"], found):
            return matching(["year"], found) + matching(["month"], found)

        dates = matching([_names.DATES, *USUAL_NAMES["date"]], found)
        if self.given["date"] is not None and not found:
            dates = named(self.given["date"], list(sample))
        exact = matching([_names.EXACT_STARTS], list(others))
        if not found and not dates:
            return [x for x, cells in others.items() if as_times(cells) is not None] or exact
        if len(dates) == 1:
            finer, self._doubted = finer_than(dates[0], {dates[0]: sample[dates[0]], **others})
            return found if finer is None else [finer]
        if len(found) == len(exact) == 1 and matching(["period"], found):
            return exact
        return found

    def _date_parts(self, sample: ColumnSamples) -> list[Hashable]:
        """Return the columns of year, month and day, unless the arguments say otherwise."""
        is_spelled = self.time_format == "steps" or "%" in str(self.time_format)
        if self.given["date"] is False or is_spelled:
            return []
        parts = date_parts(sample)
        if self.given["date"] is not None and not named(self.given["date"], parts[-1:]):
            return []
        return parts

    def _time_choice(
        self, found: list[Hashable], others: list[Hashable], sample: ColumnSamples
    ) -> _TimeChoice:
        if not found:
            return _TimeChoice(None, self._optional("date", others))
        if len(found) > 1:
            return _compound_time(found, sample)
        [time] = found
        choice = _TimeChoice(time, self._optional("date", others))
        if matching(HOURS[:1], [time]):
            choice.below_hour = _below_hour(others)
        parts = self._date_parts({name: sample[name] for name in [time, *others]})
        if not parts:
            return choice
        if time in parts:
            if self.given["time"] is None:
                return _TimeChoice(time, date_parts=parts)
        elif choice.date in (None, parts[-1]) and as_times(sample[time]) is None:
            is_time_of_day = holds_clocks(sample[time]) or matching(HOURS, [time])
            if choice.date is not None or is_time_of_day:
                choice.date = parts[-1]
                choice.date_parts = parts
        return choice

    def _require(
        self, found: dict[str, list[Hashable]], names: Sequence[Hashable], sample: ColumnSamples
    ) -> None:
        """Raise one error for all roles that have no column, or more than one."""
        lacking = []
        for role, columns in found.items():
            is_compound = role in _COMPOUND and bool(_parts(self.given[role], names))
            if role == "time" and list(map(name_key, columns)) == ["year", "month"]:
                is_compound = True
            if len(columns) != 1 and not is_compound and (columns or not self._may_lack(role)):
                lacking.append(role)
        if lacking:
            raise unclear_columns(found, lacking, self.given, names, sample)

    def _owner(self, user: Hashable, head: HeadColumns, others: list[Hashable]) -> Hashable:
        """Return the column of users, and warn if another has the ids that it lacks."""
        if self.given["user"] is not None or user not in head:
            return user
        rival = fuller_owner(user, head, [x for x in others if x in head and not self._is_kept(x)])
        if rival is None:
            return user
        if any(head[user]):
            _warn_of_rival("user", user, rival, "also fills rows that have no user, and ")
            return user
        _warn_of_rival("user", rival, user, "is empty in the first rows, and still ")
        return rival

    def _warn_of_rivals(
        self, user: Hashable, vertex: list[Hashable], names: Sequence[Hashable]
    ) -> None:
        free = [x for x in names if x != user and x not in vertex and not self._is_kept(x)]
        if self.given["user"] is None:
            users = matching(USUAL_NAMES["user"][:2], names) + matching(_names.CASES, names)
            if rivals := [name for name in users if name in free]:
                _warn_of_rival("user", user, rivals[0])
        is_sure = self._is_process_log(names) or matching(["vertex"], vertex)
        rivals = matching([_names.EVENT_KINDS], free)
        if rivals and self.given["vertex"] is None and not is_sure:
            _warn_of_rival("vertex", vertex[0], rivals[0])

    def _step(self, names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
        if self._declared is not None and "step" in self._declared:
            return _among(self._declared["step"], names)
        steps = matching([_names.STEPS], names)
        return next((x for x in steps if sample[x] and all(map(str.isdecimal, sample[x]))), None)

    def _instance(self, vertex: list[Hashable], names: list[Hashable]) -> Hashable | None:
        if self._declared is not None and "instance" in self._declared:
            return _among(self._declared["instance"], names)
        found = matching(USUAL_NAMES["instance"], names)
        if not found and self._declared is None:
            found = named(f"{vertex[0]}_id", names)  # As bupaR writes it.
        return found[0] if len(found) == 1 else None

    def _lifecycle(self, names: Sequence[Hashable], sample: ColumnSamples) -> Hashable | None:
        def is_lifecycle(name: Hashable) -> bool:
            values = {cell.lower() for cell in sample[name]}
            is_sure = matching(USUAL_NAMES["lifecycle"][:1], [name])
            is_likely = matching(USUAL_NAMES["lifecycle"][:2], [name]) or "start" in values
            return bool(is_sure or (is_likely and values and values <= TRANSITIONS))

        is_given = self.given["lifecycle"] is not None
        if not is_given and self._declared is not None and "lifecycle" in self._declared:
            return _among(self._declared["lifecycle"], names)
        return self._optional("lifecycle", [x for x in names if is_given or is_lifecycle(x)])

    def _may_end(self, name: Hashable, time: Hashable, sample: ColumnSamples) -> bool:
        """Tell whether a column could end the stays that start at ``time``."""
        if self.given["end_time"] is not None:
            return True
        if time is None or not matching(USUAL_NAMES["end_time"], [name]):
            return False
        is_numeric = all(re.fullmatch(r"[\d.]+", x) for x in sample[name] + sample[time])
        return is_numeric or holds_clocks(sample[name]) or as_times(sample[name]) is not None

    def _optional(self, role: str, names: Sequence[Hashable]) -> Hashable | None:
        given, found = self.given[role], self._matches(role, names)
        is_doubtful = len(found) > 1 and role in ("end_time", "lifecycle")
        if given is False or (given is None and (not found or is_doubtful)):
            return None
        return only(role, given, found, names)


def _parts(given: Any, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns of a list, or of text such as "page+action", if all are there."""
    if isinstance(given, str) and given not in names and "+" in given:
        given = given.split("+")
    found = [named(part, names) for part in given] if isinstance(given, list) else []
    return [x[0] for x in found] if all(len(x) == 1 for x in found) else []


def _among(declared: Any, names: Sequence[Hashable]) -> Hashable | None:
    """Return a declared column, unless there is none or it already has another role."""
    return declared if declared is not False and declared in names else None


def _head_columns(names: Sequence[Hashable], rows: TextRows) -> HeadColumns:
    """List the first cells of each column that has a name of its own, row for row."""
    filled = [row for row in rows if any(row) and list(row) != list(names)]
    counts = Counter(names)
    return {
        name: [row[k].strip() if k < len(row) else "" for row in filled]
        for k, name in enumerate(names)
        if filled and counts[name] == 1
    }


def _joined_dates(years: list[str], months: list[str], days: list[str]) -> list[str]:
    dates = []
    for row in zip(years, months, days, strict=True):
        year, month, day = (cell.removesuffix(".0") for cell in row)
        if year.isdigit() and month and day.isdigit():
            dates.append(f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}")
    return dates


def _below_hour(names: list[Hashable]) -> list[Hashable]:
    return [x for unit in ("min(ute)?s?", "sec(ond)?s?") for x in matching([unit], names)[:1]]


def _compound_time(columns: list[Hashable], sample: ColumnSamples) -> _TimeChoice:
    """Keep the calendar if the columns spell dates, and else only order the rows by them."""
    if choice := _dated_time(columns, sample):
        return choice
    *first, last = columns
    is_numeric = all(re.fullmatch(r"-?[\d.]+", cell) for cell in sample[last])
    if is_numeric and (choice := _dated_time(first, sample)):
        choice.step = last
        return choice
    return _TimeChoice(last, above_time=first)


def _dated_time(columns: list[Hashable], sample: ColumnSamples) -> _TimeChoice | None:
    """Return how the columns spell a date and perhaps a time of day, if they do."""
    parts = date_parts({name: sample[name] for name in columns})
    if parts:
        date, rest = parts[-1], [name for name in columns if name not in parts]
    elif as_times(sample[columns[0]]) is not None:
        date, rest = columns[0], columns[1:]
    else:
        return None
    if not rest:
        return _TimeChoice(date, date_parts=parts)
    time, *smaller = rest
    is_clock = not smaller and holds_clocks(sample[time])
    if is_clock or (matching(HOURS[:1], [time]) and smaller == _below_hour(smaller)):
        return _TimeChoice(time, date, date_parts=parts, below_hour=smaller)
    return None


def _warn_of_rival(role: str, chosen: Hashable, rival: Hashable, reason: str = "") -> None:
    warn(
        f"The {role} is read from the column {chosen!r}, but {rival!r} {reason}could be meant. "
        "Pass " + setting(**{role: chosen}) + " to confirm, or " + setting(**{role: rival}) + "."
    )


def only(role: str, given: Hashable, found: list[Hashable], names: Sequence[Hashable]) -> Hashable:
    """Return the one column that was found for an argument, or raise."""
    if len(found) == 1:
        return found[0]
    problem = problem_with(role, given, found) + f" The columns are {listing(names)}."
    # One column is no remedy for an argument that may list several.
    if role in ("keep", "columns") or len(set(found)) < len(found):
        raise Refusal(problem)
    raise Refusal(problem, [{role: name} for name in found or near_names(given, names)])
