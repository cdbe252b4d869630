"""Find the columns of a table that has whole paths: across cells, within one, or as spells."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise, permutations
from typing import Any

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import check_row_count, listing, warn
from sknetpop.io._formats._schema import (
    FULL_FIT,
    Schema,
    TableLayout,
    TextRows,
    name_key,
    sample_of,
    trimmed,
)
from sknetpop.io._formats._spells import is_sps, split_spells
from sknetpop.io._plan._contents import ColumnSamples, as_times, holds_clocks
from sknetpop.io._plan._names import NOT_THE_START, USUAL_NAMES, matching, named, words_of
from sknetpop.io._plan._path_separators import (
    WEAK_SEPARATORS,
    commonest_separator,
    guess_splitting,
)
from sknetpop.io._times._spellings import MONTHS

PATH_NAMES = [
    "path|sequence|seq|trace|variant|journey|route|trajectory|pattern",
    "(path|event|page|step)s|sequences|sps",
]
#: The names of a column of sentences.
TEXT_NAMES = ["(output|input)?(text|transcript|transcription|sentence|translation|utterance)"]
ID_NAMES = [*USUAL_NAMES["user"], "unnamed0|"]
#: In a table of copies, these say what was copied and by whom. Each row is an observation.
_TASKS = "(input)?(task|audio|item|question)(id)?"
_WORKERS = "(assignment)?(worker|annotator|performer|rater|transcriber)(id)?"
_SPELL_NAMES = {
    "begin": ["begin|start|from", "(begin|start|first|from).*|.*(begin|start)"],
    "end": ["end|stop|to|until", "(end|stop|last).*|to(year|age|month)|.*(end|stop)"],
    "state": ["states?|status", ".*(states?|status)", *USUAL_NAMES["vertex"]],
}
#: Columns of numbers that together give a time, from the largest unit.
_CALENDAR_UNITS = ("year", "month", "week", "day", "hour")
#: A column of numbers with one of these words in its name could order the paths of a user.
_ORDER_WORDS = {
    *_CALENDAR_UNITS,
    *("date", "time", "timestamp", "ts", "t", "start", "begin", "age", "wave", "period", "quarter"),
    *("order", "index", "idx", "rank", "step", "seq", "position", "no", "nr", "num", "number"),
    *("session", "visit", "trial", "trip", "round", "attempt", "episode", "block", "run", "days"),
}
_OWNER_WORDS = {"id", "name", "who", "owner", "author", "speaker", "user", "login", "email"}
_MONTHS = "|".join(f"{x[:3]}(?:{x[3:]})?" for x in MONTHS)
_NUMBER_OR_MONTH = re.compile(rf"\d+|(?<![a-z])(?:{_MONTHS})(?![a-z])")
_NUMBER = re.compile(r"-?\d+(\.\d*)?")
# Years of two digits from the first on are in the 1900s, and those below the second in the 2000s.
_LATE_YEAR, _EARLY_YEAR = 70, 30
_MOST_REMEDIES = 3
# What is left of "(a,2)-(b,1)" if its commas are taken for those of a table.
_CUT_SPELL = re.compile(r"\d+\)-\(")


@dataclass
class PathTableSchema(Schema):
    """The user's choice of columns, which ``select`` completes.

    For ``user`` and ``time``, None leaves the column to be found, and False says there is none.
    """

    user: Any = None
    #: The columns that hold the path.
    columns: Any = None
    keep: list[Hashable] = field(default_factory=list)
    names: list[Hashable] | None = None
    time: Any = None
    #: The columns that order the paths of one user, from the largest unit.
    order: list[Hashable] = field(default_factory=list, init=False)
    #: Whether they were chosen as plain numbers, which could mean something else.
    is_order_assumed: bool = field(default=False, init=False)
    #: Unused columns that could order the paths too. The whole data show whether that matters.
    order_rivals: list[Hashable] = field(default_factory=list, init=False)
    kept: dict[Hashable, Hashable] = field(default_factory=dict, init=False)

    def locate(self, rows: TextRows) -> TableLayout:
        """The table starts at the first row of its full width, below any titles or comments."""
        widths = [len(row) if any(row) and not row[0].startswith("# ") else 0 for row in rows]
        [(width, count)] = Counter(filter(None, widths)).most_common(1) or [(1, 0)]
        full_rows = (
            k
            for k, row in enumerate(rows)
            if widths[k] >= width and len(trimmed(row)) >= min(width, 2)
        )
        first = next(full_rows, 0)
        fit = FULL_FIT + count if width > 1 else 0
        if self.names is not None:
            return TableLayout(self.names, first, widths.count(len(self.names)))
        if self._is_header(rows[first], rows[first + 1 :]):
            return TableLayout([cell.strip() for cell in rows[first]], first + 1, fit + FULL_FIT)
        return TableLayout(list(range(1, max(widths) + 1)), first, fit)

    def _is_header(self, row: Sequence[str], below: TextRows) -> bool:
        return True

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        if self.names is not None and len(self.names) != len(labels):
            raise ValueError(
                argument("names") + f" has {len(self.names)} items for {len(labels)} columns."
            )
        return self.names or labels

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        sample = sample_of(names, rows)
        self.kept = {name: _column("keep", name, names) for name in self.keep}
        given_user = self.user
        self.user = None if _is_unset(given_user) else _column("user", given_user, names)
        self.columns = self._path_columns([x for x in names if x != self.user], sample)
        for name in self.columns:
            _column("columns", name, names)  # Two columns can share a name.
        others = [name for name in names if name not in self.columns]
        if given_user is None:
            self.user = self._guess_user(others, sample)
            self._warn_of_other_owners(others, sample)
        if not _is_unset(self.time):
            time = _column("time", self.time, names)
            if time not in others or time == self.user:
                raise ValueError(
                    argument("time") + f" cannot be {time!r}, which holds the users or the paths."
                )
            self.order = [time]
        elif self.time is None and self.user is not None:
            self._find_order([name for name in others if name != self.user], sample)
        used = [self.user, *self.order, *self.order_rivals, *self.columns, *self.kept.values()]
        if self.user is None and others and list(names).count(others[0]) == 1:
            # One more column tells a row whose path is blank from a row that is wholly blank.
            used.append(others[0])
        return [k for k, name in enumerate(names) if name in used]

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        raise NotImplementedError

    def _guess_user(self, names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
        if is_table_of_copies(names):
            names = [name for name in names if not matching([_TASKS, _WORKERS], [name])]
        # A separator at the end of each row makes a column with no name and no cells.
        found = matching(ID_NAMES, [name for name in names if name != "" or sample[name]])
        if len(found) > 1:
            raise Refusal(
                f"The user could be any of {listing(found)}. Choose one with "
                + argument("user")
                + ".",
                [{"user": name} for name in found[:_MOST_REMEDIES]],
            )
        return found[0] if found else None

    def _warn_of_other_owners(self, names: list[Hashable], sample: ColumnSamples) -> None:
        unused = [x for x in names if x != self.user and x not in self.kept.values()]
        if self.user is not None:
            tasks = matching([_TASKS], unused)
            if tasks and repeats(sample[self.user]) and matching(TEXT_NAMES, self.columns):
                warn(
                    f"Rows with one {self.user!r} are read as one observation, whatever their "
                    f"{tasks[0]!r}. Pass "
                    + setting(user=self.user)
                    + " to confirm, or "
                    + setting(user=False)
                    + " to make each row an observation."
                )
            return
        for name in unused:
            is_owner = _OWNER_WORDS & set(words_of(name)[-1:])
            if is_owner and repeats(sample[name]) and not matching([_TASKS, _WORKERS], [name]):
                warn(
                    f"Each row is read as an observation, but {name!r} could say whose it is. Pass "
                    + setting(user=False)
                    + " to confirm, or "
                    + setting(user=name)
                    + "."
                )
                return

    def _find_order(self, names: list[Hashable], sample: ColumnSamples) -> None:
        names = [name for name in names if names.count(name) == 1]
        dates = [name for name in names if as_times(sample[name]) is not None]
        numbers = [
            name
            for name in names
            if name not in dates
            and (are_numbers(sample[name]) or holds_clocks(sample[name]))
            and not NOT_THE_START.search(name_key(name))
        ]
        # In a file with no header, the first column of dates is taken.
        any_name = ".*" if len(dates) == 1 else r"\d+"
        self.order = matching([*USUAL_NAMES["time"], any_name], dates)[:1]
        if not self.order:
            units = [x for unit in _CALENDAR_UNITS for x in matching([unit], numbers)]
            usual = matching(USUAL_NAMES["time"], numbers)
            if len(units) > 1 and set(usual) <= set(units):
                self.order = units
            elif len(usual) == 1:
                self.order = usual
            self.is_order_assumed = True
        self.order_rivals = [
            name
            for name in names
            if name not in self.order
            and (
                name in dates
                or (sample[name] and matching(USUAL_NAMES["time"], [name]))
                or (name in numbers and _ORDER_WORDS & set(words_of(name)))
                or (name in numbers and isinstance(name, int) and not self.order)
            )
        ]


def _is_unset(choice: Any) -> bool:
    """A column can be named 0, which equals False."""
    return choice is None or choice is False


def _column(role: str, given: Hashable, names: Sequence[Hashable]) -> Hashable:
    """Return the one column that an argument names, or raise."""
    found = named(given, names)
    if len(found) == 1:
        return found[0]
    if not found:
        problem = f"There is no column {given!r} for " + argument(role) + "."
    elif len(set(found)) == 1:
        raise ValueError(f"{len(found)} columns are named {found[0]!r}. Rename all but one.")
    else:
        problem = argument(role) + f" could be any of {listing(found)}."
    remedies = [{role: name} for name in found[:_MOST_REMEDIES]]
    raise Refusal(problem + f" The columns are {listing(names)}.", remedies)


def repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def are_numbers(cells: list[str]) -> bool:
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def is_table_of_copies(names: Sequence[Hashable]) -> bool:
    """Tell whether the columns name a task and a worker, as in crowdsourcing."""
    return bool(matching([_TASKS], names) and matching([_WORKERS], names))


class WideSchema(PathTableSchema):
    """A column for each position, and perhaps other columns beside them."""

    def check_size(self, n_rows: int, name: str) -> None:
        check_row_count(n_rows * len(self.columns), f"{name}, with a row for each cell,")

    def locate(self, rows: TextRows) -> TableLayout:
        """A row that groups the columns under titles has gaps, which the header below it lacks."""
        found = super().locate(rows)
        if self.names is not None or found.n_above >= len(rows):
            return found
        below = [cell.strip() for cell in rows[found.n_above]]
        is_titles = found.names.count("") > 1 and "#" not in "".join(map(_pattern, found.names))
        if is_titles and below and all(below[1:]):
            return found._replace(names=list(below), n_above=found.n_above + 1)
        return found

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        if self.columns is not None:
            return _given_columns(self.columns, names)
        runs = numbered_runs(names)
        if not runs:
            raise Refusal(
                "No run of columns is numbered or dated like positions. The columns are "
                f"{listing(names)}. Name the first and the last, as in "
                + setting(columns="t1:t9")
                + ". If the file has no header, pass "
                + setting(layout="lines")
                + ".",
                wide_remedies(names, sample),
            )
        best = runs[0]
        if rivals := _rivals_of_run(runs, names, sample):
            warn(
                f"The paths are read from the columns {best[0]!r} to {best[-1]!r}, but "
                f"{rivals[0]!r} could hold states too. Pass "
                + setting(columns=f"{best[0]}:{best[-1]}")
                + " to confirm, or others."
            )
        return _in_order(best)


def _given_columns(given: Any, names: list[Hashable]) -> list[Hashable]:
    """Return the columns of a list, of a range such as "t1:t9", or of names joined by commas."""
    if isinstance(given, str) and given not in names and ":" in given:
        given = slice(*(end.strip() or None for end in given.split(":", 1)))
    if isinstance(given, str):
        given = [given] if given in names else given.split(",")
    if not isinstance(given, slice):
        return [_column("columns", name, names) for name in given]
    start = 0 if given.start is None else names.index(_column("columns", given.start, names))
    last = len(names) if given.stop is None else names.index(_column("columns", given.stop, names))
    chosen = names[start : last + 1]
    if not chosen:
        raise ValueError(argument("columns") + " names no column. Give the first before the last.")
    if numbered_runs(chosen) == [chosen] and not _is_ascending(chosen):
        _warn_of_file_order(chosen)
    return chosen


def numbered_runs(names: Sequence[Hashable]) -> list[list[Hashable]]:
    """List the runs of names that differ only in a number or a month, the longest first."""
    runs = [list(run) for pattern, run in groupby(names, _pattern) if "#" in pattern]
    return sorted((run for run in runs if len(run) > 1), key=len, reverse=True)


def share_states(first: Hashable, second: Hashable, sample: ColumnSamples) -> bool:
    return not set(sample[first]).isdisjoint(sample[second])


def wide_remedies(names: Sequence[Hashable], sample: ColumnSamples) -> list[dict[str, Any]]:
    """Propose the longest run of columns that have words in common, as positions do."""
    runs: list[list[Hashable]] = []
    for name in names:
        holds_words = any(cell[0].isalpha() for cell in sample[name])
        if runs and holds_words and share_states(runs[-1][-1], name, sample):
            runs[-1].append(name)
        else:
            runs.append([name])
    best = max(runs, key=len, default=[])
    if len(best) < 2 or 2 * len(best) < len(names):
        return []
    if any(str(name) in sample[other] for name in best for other in best):  # The header is a path.
        return []
    return [{"columns": f"{best[0]}:{best[-1]}"}]


def _rivals_of_run(
    runs: list[list[Hashable]], names: list[Hashable], sample: ColumnSamples
) -> list[Hashable]:
    """List the columns outside the longest run that could hold states too."""
    best = runs[0]
    states = {cell for name in best for cell in sample[name]}
    rivals = [run[0] for run in runs[1:] if 2 * len(run) > len(best)]
    rivals += [x for x in names if x not in best and _pattern(x) == _pattern(best[0])]
    if all(map(str.isdigit, states)):  # Any column of small numbers would look like them.
        return rivals
    start = names.index(best[0])
    stop = start + len(best)
    for name in names[max(start - 1, 0) : start] + names[stop : stop + 1]:
        if len(sample[name]) > 1 and set(sample[name]) <= states and not matching(ID_NAMES, [name]):
            rivals.append(name)
    return rivals


def _pattern(name: Hashable) -> str:
    """Reduce "t1" and "t12" to one pattern, and so too "Jul.93" and "Jan.94"."""
    return _NUMBER_OR_MONTH.sub("#", str(name).strip().lower())


def _numbers_in(names: list[Hashable]) -> list[list[int]]:
    """For each place in the names that varies, list the number or the month of each name."""
    months = [month[:3] for month in MONTHS]
    places = []
    for parts in zip(*(_NUMBER_OR_MONTH.findall(str(x).lower()) for x in names), strict=False):
        numbers = [int(x) if x.isdecimal() else months.index(x[:3]) + 1 for x in parts]
        are_years = all(len(x) == 2 for x in parts) and (
            (min(numbers) == 0 and max(numbers) == 99) or numbers[0] >= _LATE_YEAR
        )
        if are_years and not any(_EARLY_YEAR <= x < _LATE_YEAR for x in numbers):
            numbers = [x + 100 if x < _EARLY_YEAR else x for x in numbers]
        if len(set(numbers)) > 1:
            places.append(numbers)
    return places


def _is_ascending(names: list[Hashable]) -> bool:
    """Tell whether the names rise, with their parts in any rank, as in 1.2020 or 2020.1."""
    places = _numbers_in(names)
    if len(places) == 1 and not any(map(str.isdigit, str(names[0]))):  # A year can start in May.
        places = [[(month - places[0][0]) % len(MONTHS) for month in places[0]]]
    return any(
        all(a <= b for a, b in pairwise(zip(*ranked, strict=True)))
        for ranked in permutations(places[:3])
    )


def _in_order(names: list[Hashable]) -> list[Hashable]:
    """Put right an order such as t1, t10, t2, and warn of any other that does not rise."""
    if _is_ascending(names):
        return names
    places = _numbers_in(names)
    if len(places) == 1 and not re.search(_MONTHS, " ".join(words_of(names[0]))):
        [numbers] = places
        is_unbroken = max(numbers) - min(numbers) + 1 == len(numbers)
        is_text_order = list(map(str, names)) == sorted(map(str, names))
        # Hours such as 20, 22, 0, 2 go once round the clock.
        wraps = sum(a > b for a, b in pairwise(numbers)) == 1 and numbers[-1] < numbers[0]
        if is_unbroken or is_text_order or not wraps:
            warn(
                f"The columns {listing(names, 4)} are not in the order of their numbers, and are "
                "read in that order. To keep the order of the file, list them in "
                + argument("columns")
                + "."
            )
            return sorted(names, key=dict(zip(names, numbers, strict=True)).__getitem__)
    _warn_of_file_order(names)
    return names


def _warn_of_file_order(names: list[Hashable]) -> None:
    warn(
        f"The columns {listing(names, 4)} are read in the order of the file, which is not that of "
        "their numbers or dates. To confirm it or to give another, list them in "
        + argument("columns")
        + "."
    )


def names_a_path(cells: Sequence[str]) -> bool:
    return bool(matching([*PATH_NAMES, *TEXT_NAMES], [cell for cell in cells if cell]))


def looks_like_header(cells: Sequence[str]) -> bool:
    """Tell whether a row has the usual name of a column of paths, or of ids."""
    ids = matching([*USUAL_NAMES["user"][:4], "id"], [cell for cell in cells if cell])
    return bool(ids) or names_a_path(cells) or is_table_of_copies(cells)


class CellSchema(PathTableSchema):
    """One column holds each path, as a list or as text with a separator."""

    def locate(self, rows: TextRows) -> TableLayout:
        """A header that names the path starts the table, even if wider rows follow it."""
        found = super().locate(rows)
        is_named = len(found.names) > 1 and names_a_path(list(map(str, found.names)))
        if self.names is not None or is_named:
            return found
        for k, row in enumerate(rows[: found.n_above + 1]):
            if not names_a_path(row) or row[0].startswith("#"):
                continue
            below = [x for x in rows[k + 1 :] if any(x)]
            is_title = bool(below) and looks_like_header(re.split("[,;|\t]", ",".join(below[0])))
            if not is_title:
                fit = 2 * FULL_FIT + 1 + sum(len(x) == len(row) for x in below)
                return TableLayout([cell.strip() for cell in row], k + 1, fit)
        if any(_CUT_SPELL.match(cell) for row in rows for cell in row):
            return found._replace(fit=-1)
        return found

    def _is_header(self, row: Sequence[str], below: TextRows) -> bool:
        given = [self.user, self.time, self.columns, *self.keep]
        if isinstance(self.columns, list):
            given += self.columns
        if any(named(x, row) for x in given if isinstance(x, str) and not x.isdigit()):
            return True
        if looks_like_header(row):
            return True
        if commonest_separator(row) not in (None, *WEAK_SEPARATORS):
            return False
        has_digits = any(map(str.isdigit, "".join(row)))
        for name, cells in zip(row, sample_of(range(len(row)), below).values(), strict=True):
            name = name.strip()
            if not name or not cells:
                continue
            if all(map(str.isdigit, cells)) and not name.isdigit():
                return True
            # A word that no path has, above a column of paths, is the name of that column.
            separator = guess_splitting(cells).separator
            if separator and separator not in name and not has_digits and len(row) > 1:
                paths = [[x.strip() for x in cell.split(separator)] for cell in cells]
                if all(len(path) > 1 and name not in path for path in paths):
                    return True
        return False

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        if self.columns is not None:
            is_list_of_one = isinstance(self.columns, list) and len(self.columns) == 1
            return [_column("columns", self.columns[0] if is_list_of_one else self.columns, names)]
        found = path_candidates(names, sample) or (names if len(names) == 1 else [])
        if len(found) != 1:
            raise Refusal(
                f"The path could be in any of the columns {listing(found or names)}. Choose one "
                "with " + argument("columns") + ".",
                [{"columns": name} for name in found[:_MOST_REMEDIES]],
            )
        return found

    def _guess_user(self, names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
        if names[:1] == [1] and as_times(sample[1]) is None:  # The file has no header.
            return 1
        return super()._guess_user(names, sample)


def path_candidates(names: Sequence[Hashable], sample: ColumnSamples) -> list[Hashable]:
    """List the columns that could hold a whole path in each cell: by name, or else by content."""
    by_name = matching(PATH_NAMES, names)
    if len(by_name) == 1 and not are_numbers(sample[by_name[0]]):
        return by_name
    separators = {
        name: guess_splitting(sample[name]).separator
        for name in names
        if not are_numbers(sample[name]) and as_times(sample[name]) is None
    }
    found = [name for name, separator in separators.items() if separator is not None]
    # Ids and names often hold a hyphen or a space.
    telling = [name for name in found if separators[name] not in WEAK_SEPARATORS]
    texts = matching(TEXT_NAMES, names)
    if texts and (not telling or is_table_of_copies(names)):
        return texts
    return telling or found or by_name


def sps_columns(names: Sequence[Hashable], sample: ColumnSamples) -> list[Hashable]:
    """Return the column of whole sequences in SPS, or the columns of one spell each."""
    found = [name for name in names if is_sps(sample[name])]
    if not found or (len(found) > 1 and _hold_single_spells(found, sample)):
        return [x for x in names if sample[x] and _hold_single_spells([x], sample)]
    return found


def _hold_single_spells(names: Sequence[Hashable], sample: ColumnSamples) -> bool:
    cells = (cell for name in names for cell in sample[name] if cell != "NA")
    return all(len(split_spells(cell) or ()) == 1 for cell in cells)


class SpsSchema(CellSchema):
    """TraMineR's SPS, with each sequence in one cell or with a column for each spell."""

    def _is_header(self, row: Sequence[str], below: TextRows) -> bool:
        return not any(map(split_spells, row))

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        if self.columns is not None:
            is_number = isinstance(self.columns, int)
            return _given_columns([self.columns] if is_number else self.columns, names)
        found = sps_columns(names, sample)
        if len(found) == 1 or (found and _hold_single_spells(found, sample)):
            return _in_order(found) if numbered_runs(found) == [found] else found
        return super()._path_columns(found or names, sample)


class SpellSchema(PathTableSchema):
    """TraMineR's SPELL. Its ``columns`` are the begin, the end and the state of each spell."""

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        positions = super().select(names, rows)
        if self.user is None:
            sample = sample_of(names, rows)
            others = [x for x in names if x not in self.columns]
            raise Refusal(
                f"No column clearly says whose each spell is. The columns are {listing(names)}. "
                "Name one with " + argument("user") + ".",
                [{"user": name} for name in others[:1] if repeats(sample[name])],
            )
        return positions

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        if self.columns is None:
            found = spell_columns(names)
        else:
            found = _given_columns(self.columns, names)
        if len(found) != len(_SPELL_NAMES):
            raise ValueError(
                "A SPELL table needs the begin, the end and the state of each spell. The columns "
                f"are {listing(names)}. Name those three, in that order, in "
                + argument("columns")
                + "."
            )
        return found

    def _warn_of_other_owners(self, names: list[Hashable], sample: ColumnSamples) -> None:
        """Spells of several owners would overlap, which is refused."""

    def _find_order(self, names: list[Hashable], sample: ColumnSamples) -> None:
        """Each user has one path, so there are no paths to order."""


def spell_columns(names: Sequence[Hashable]) -> list[Hashable]:
    """Return the begin, the end and the state, or nothing unless each is clear."""
    begin, end, state = (matching(groups, names) for groups in _SPELL_NAMES.values())
    if not state:
        state = [x for x in names if x not in begin + end and not matching(ID_NAMES, [x])]
    if len(begin) == len(end) == len(state) == 1:
        return begin + end + state
    return []
