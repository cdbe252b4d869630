"""Decide which column of a log plays each role."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sknetpop._core.notices import listing, warn
from sknetpop.io._formats._schema import Schema, TableLayout, TextRows, sample_of, trimmed
from sknetpop.io._logs._lifecycle import TRANSITIONS
from sknetpop.io._plan import _names
from sknetpop.io._plan._contents import HOURS, ColumnSamples, as_times, finer_than, holds_clocks
from sknetpop.io._plan._names import USUAL_NAMES, matching, named
from sknetpop.io._plan._published import published_layout, published_vertex
from sknetpop.io._times._spellings import TIME_BYTES

_REQUIRED = ("user", "time", "vertex")


class Roles(NamedTuple):
    """The name of the column that plays each role."""

    user: Hashable | None
    time: Hashable | None
    vertex: list[Hashable]
    #: Where the date is, should ``time`` turn out to hold times of day alone.
    date: Hashable | None
    #: The columns of minutes and seconds, if ``time`` holds hours.
    below_hour: list[Hashable]
    #: Numbers that order the rows of equal time.
    step: Hashable | None
    offset: Hashable | None
    end_time: Hashable | None
    lifecycle: Hashable | None
    kept: dict[Hashable, Hashable]
    #: Whether the users are the cases of a process.
    are_cases: bool
    #: A column that is not used, but could cut the paths.
    session: Hashable | None

    @property
    def columns(self) -> list[Hashable]:
        """List the columns to read, once for each of their roles."""
        single = self.user, self.time, self.date, self.step, self.offset, self.end_time
        every = *single, self.lifecycle, *self.vertex, *self.below_hour, *self.kept.values()
        return [name for name in every if name is not None]


@dataclass
class LogSchema(Schema):
    """The user's choice of columns. ``select`` completes it and stores it as ``roles``.

    In ``given``, None leaves a role to be found, and False says that no column has it.
    """

    given: dict[str, Any]
    keep: list[Hashable]
    names: list[Hashable] | None
    #: Whether the times are in a built-in spelling, all of which are short.
    short_times: bool
    needs_user: bool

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
        only_time = name == self.roles.time and self.roles.columns.count(name) == 1
        return TIME_BYTES if only_time and self.short_times else object

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        if self.names is not None and len(self.names) != len(labels):
            raise ValueError(f"names has {len(self.names)} items for {len(labels)} columns.")
        return self.names or labels

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        sample = sample_of(names, rows)
        found = {role: self._matches(role, names) for role in _REQUIRED}
        self._look_at_contents(found, sample)
        self._require(found, names, sample)
        [user], [time], vertex = found["user"] or [None], found["time"] or [None], found["vertex"]
        if len({*found["user"], *found["time"], *vertex}) < sum(map(len, found.values())):
            raise ValueError(
                f"user, time and vertex must be three different columns, got "
                f"{listing([user, time, *vertex])}."
            )
        self._warn_of_rivals(user, vertex, names)
        others = [name for name in names if name not in (user, time, *vertex)]
        lifecycle = self._lifecycle(others, sample)
        is_activity = lifecycle is not None or bool(matching(_names.ACTIVITIES, vertex))
        smaller = ["min(ute)?s?", "sec(ond)?s?"] if matching(HOURS[:1], [time]) else []
        # The UTC time can be kept without being a column of the source.
        wanted = [name for name in self.keep if name != "utc"]
        self.roles = Roles(
            user,
            time,
            vertex,
            date=self._optional("date", others),
            below_hour=[x for unit in smaller for x in matching([unit], others)[:1]],
            step=_counter(matching([_names.STEPS], others), sample),
            offset=self._optional("offset", others),
            end_time=self._optional(
                "end_time", [x for x in others if self._is_time(x, time, sample)]
            ),
            lifecycle=lifecycle,
            kept={name: only("keep", name, named(name, names), names) for name in wanted},
            are_cases=bool(matching(_names.CASES + [_names.CASE_LIKE] * is_activity, [user])),
            session=next(iter(matching([_names.SESSIONS], others)), None),
        )
        return [k for k, name in enumerate(names) if name in self.roles.columns]

    def _may_lack(self, role: str) -> bool:
        is_spare = role == "user" and not self.needs_user and self.given[role] is None
        return is_spare or self.given[role] is False

    def _matches(self, role: str, names: Sequence[Hashable]) -> list[Hashable]:
        if (given := self.given[role]) is not None:
            if role == "vertex" and (parts := _parts(given, names)):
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
        cases = [
            x for x in matching(_names.CASES, names) if not any(named(k, [x]) for k in self.keep)
        ]
        return bool(cases and matching(_names.ACTIVITIES, names))

    def _look_at_contents(self, found: dict[str, list[Hashable]], sample: ColumnSamples) -> None:
        used = [name for names in found.values() for name in names]
        others = {name: cells for name, cells in sample.items() if name not in used}
        if self.given["time"] is None:
            dates = matching([_names.DATES, *USUAL_NAMES["date"]], found["time"])
            if self.given["date"] is not None and not found["time"]:
                dates = named(self.given["date"], list(sample))
            if not found["time"] and not dates:
                found["time"] = [x for x, cells in others.items() if as_times(cells) is not None]
            elif len(dates) == 1:
                finer = finer_than(dates[0], {dates[0]: sample[dates[0]]} | others)
                found["time"] = found["time"] if finer is None else [finer]
        lacks_vertex = self.given["vertex"] is None and not found["vertex"]
        if lacks_vertex and self._lifecycle(list(others), sample) is not None:
            # Beside its lifecycle, bupaR numbers the instances of the activity X in a column X_id.
            found["vertex"] = [x for x in others if named(f"{x}_id", list(others))]
        if self.given["user"] is None and matching(["id"], found["user"]):
            cells = sample[found["user"][0]]
            if len(set(cells)) == len(cells):  # It numbers the rows.
                found["user"] = []

    def _require(
        self, found: dict[str, list[Hashable]], names: Sequence[Hashable], sample: ColumnSamples
    ) -> None:
        """Raise one error for all roles that have no column, or more than one."""
        problems, lacking = [], []
        for role, columns in found.items():
            given = self.given[role]
            is_compound = role == "vertex" and given is not None and _parts(given, names)
            if len(columns) == 1 or is_compound or (not columns and self._may_lack(role)):
                continue
            problems.append(_problem(role, given, columns))
            lacking.append(role)
        if not problems:
            return
        text = f"{' '.join(problems)} The columns are {listing(names)}."
        text += f" For example, pass {_example(found, lacking, sample)}."
        if len(lacking) > 1 or not found[lacking[0]]:
            text += (
                " If the file has no header, name its columns with names=; if they are not split "
                "properly, pass sep=. If each row holds a whole path, use read_sequences, with "
                "layout='wide', layout='lines' or layout='cell'."
            )
        raise ValueError(text)

    def _warn_of_rivals(
        self, user: Hashable, vertex: list[Hashable], names: Sequence[Hashable]
    ) -> None:
        rivals = {
            "user": (
                [user],
                matching(USUAL_NAMES["user"][:2], names) + matching(_names.CASES, names),
            ),
            "vertex": (vertex, matching([_names.EVENT_KINDS], names)),
        }
        if self._is_process_log(names):
            del rivals["vertex"]
        for role, (chosen, others) in rivals.items():
            others = [
                x for x in others if x not in chosen and not any(named(k, [x]) for k in self.keep)
            ]
            if (
                others
                and self.given[role] is None
                and not matching([role], chosen * (role == "vertex"))
            ):
                warn(
                    f"The {role} is read from the column {chosen[0]!r}, but {others[0]!r} could be "
                    f"meant. Pass {role}={chosen[0]!r} to confirm, or {role}={others[0]!r}."
                )

    def _lifecycle(self, names: Sequence[Hashable], sample: ColumnSamples) -> Hashable | None:
        def is_lifecycle(name: Hashable) -> bool:
            values = {cell.lower() for cell in sample[name]}
            is_sure = matching(USUAL_NAMES["lifecycle"][:1], [name])
            is_likely = matching(USUAL_NAMES["lifecycle"][:2], [name]) or "start" in values
            return bool(is_sure or (is_likely and values and values <= TRANSITIONS))

        is_given = self.given["lifecycle"] is not None
        return self._optional("lifecycle", [x for x in names if is_given or is_lifecycle(x)])

    def _is_time(self, name: Hashable, time: Hashable, sample: ColumnSamples) -> bool:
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


def _counter(names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
    return next((x for x in names if sample[x] and all(map(str.isdecimal, sample[x]))), None)


def _problem(role: str, given: Any, found: list[Hashable]) -> str:
    if len(found) > 1 and len(set(found)) == 1:
        return f"{len(found)} columns are named {found[0]!r}. Rename all but one."
    if found:
        return f"The {role} could be any of {listing(found)}. Choose one with {role}=."
    return (
        f"No column is clearly the {role}." if given is None else f"There is no column {given!r}."
    )


def only(role: str, given: Hashable, found: list[Hashable], names: Sequence[Hashable]) -> Hashable:
    """Return the one column that was found for an argument, or raise."""
    if len(found) != 1:
        raise ValueError(f"{_problem(role, given, found)} The columns are {listing(names)}.")
    return found[0]


def _example(found: dict[str, list[Hashable]], lacking: list[str], sample: ColumnSamples) -> str:
    """Suggest an argument for each role in ``lacking``, by what the spare columns hold."""
    used = [x for role, columns in found.items() if role not in lacking for x in columns]
    spare, chosen = [name for name in sample if name not in used], {}
    for role in sorted(lacking, key=("time", "user", "vertex").index):
        if role == "time":
            fitting = [x for x in spare if as_times(sample[x]) is not None]
        else:
            fitting = sorted(spare, key=lambda x: len(set(sample[x])) == len(sample[x]))
            fitting = [] if role == "user" and len(spare) <= ("vertex" in lacking) else fitting
        chosen[role] = next(iter(found[role] + fitting), False)
        spare = [name for name in spare if name != chosen[role]]
    arguments = (f"{role}={chosen[role]!r}" for role in lacking)
    return (
        ", ".join(arguments)
        .replace("user=False", "one_per='day'")
        .replace("vertex=False", "vertex=...")
    )
