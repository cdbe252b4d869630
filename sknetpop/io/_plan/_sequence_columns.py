"""Find the columns of a table that has a whole path in each row: across cells, or within one."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from sknetpop._core.notices import check_row_count, listing, warn
from sknetpop.io._formats._schema import FULL_FIT, Schema, TableLayout, TextRows, sample_of, trimmed
from sknetpop.io._plan._contents import ColumnSamples, as_times
from sknetpop.io._plan._log_columns import only
from sknetpop.io._plan._names import USUAL_NAMES, matching, named
from sknetpop.io._times._spellings import MONTHS

#: What can stand between the entries of a path, the more telling first.
PATH_SEPARATORS = ("->", "→", ">", ";", "|", ",", "\t", "-", " ")
_PATHS = [
    "path|sequence|seq|trace|variant|journey|route|trajectory|pattern",
    "(path|event|page|step)s",
]
_IDS = [*USUAL_NAMES["user"], "unnamed0|"]
_MONTHS = "|".join(f"{x[:3]}(?:{x[3:]})?" for x in MONTHS)


@dataclass
class _TableSchema(Schema):
    user: Any
    #: The columns that hold the path.
    columns: Any
    keep: list[Hashable]
    names: list[Hashable] | None
    time: Hashable | None = field(default=None, init=False)

    def locate(self, rows: TextRows) -> TableLayout:
        """The table starts at the first row of its full width, below any titles or comments."""
        widths = [0 if row and row[0].startswith("# ") else len(row) * any(row) for row in rows]
        [(width, count)] = Counter(filter(None, widths)).most_common(1) or [(1, 0)]
        first = next(
            (
                k
                for k, x in enumerate(widths)
                if x >= width and len(trimmed(rows[k])) >= min(width, 2)
            ),
            0,
        )
        fit = FULL_FIT + count if width > 1 else 0
        if self.names is not None:
            return TableLayout(self.names, first, sum(x == len(self.names) for x in widths))
        if self._is_header(rows[first], rows[first + 1 :]):
            return TableLayout([cell.strip() for cell in rows[first]], first + 1, fit + FULL_FIT)
        return TableLayout(list(range(1, max(widths) + 1)), first, fit)

    def _is_header(self, row: Sequence[str], below: TextRows) -> bool:
        return True

    def name_columns(self, labels: list[Hashable]) -> list[Hashable]:
        if self.names is not None and len(self.names) != len(labels):
            raise ValueError(f"names has {len(self.names)} items for {len(labels)} columns.")
        return self.names or labels

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        sample = sample_of(names, rows)
        self.kept = {name: only("keep", name, named(name, names), names) for name in self.keep}
        if self.user not in (None, False):
            self.user = only("user", self.user, named(self.user, names), names)
        self.columns = self._path_columns(
            [x for x in names if x != self.user or self.user is False], sample
        )
        for name in self.columns:
            only("columns", name, [x for x in names if x == name], names)
        others = [name for name in names if name not in self.columns]
        if self.user is None:
            self.user = self._guess_user(others, sample)
        self.user = None if self.user is False else self.user
        self._find_time([name for name in others if name != self.user], sample)
        used = [self.user, self.time, *self.columns, *self.kept.values()]
        return [k for k, name in enumerate(names) if name in used]

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        raise NotImplementedError

    def _guess_user(self, names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
        found = matching(_IDS, names)
        return only("user", None, found, names) if found else None

    def _find_time(self, names: list[Hashable], sample: ColumnSamples) -> None:
        """Set ``time`` to a column that orders the paths of one user, if there can be one."""


class WideSchema(_TableSchema):
    """A column for each position, and perhaps other columns beside them."""

    def check_size(self, n_rows: int, name: str) -> None:
        check_row_count(n_rows * len(self.columns), f"{name}, with a row for each cell,")

    def locate(self, rows: TextRows) -> TableLayout:
        """A row that groups the columns under titles has gaps, which the header below it lacks."""
        found = super().locate(rows)
        below = [x.strip() for row in rows[found.n_above :][:1] for x in row]
        is_titles = found.names.count("") > 1 and "#" not in "".join(map(_pattern, found.names))
        if self.names is None and is_titles and below and all(below[1:]):
            return found._replace(names=list(below), n_above=found.n_above + 1)
        return found

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        given = self.columns
        if isinstance(given, str) and ":" in given and given not in names:
            given = slice(*(end.strip() or None for end in given.split(":", 1)))
        if isinstance(given, slice):
            ends = [
                x if x is None else names.index(only("columns", x, named(x, names), names))
                for x in (given.start, given.stop)
            ]
            given = names[ends[0] : None if ends[1] is None else ends[1] + 1]
            if not given:
                raise ValueError("columns names no column. Give the first before the last.")
        if given is not None:
            return [only("columns", x, named(x, names), names) for x in given]
        runs = [list(run) for pattern, run in groupby(names, _pattern) if "#" in pattern]
        runs = sorted((run for run in runs if len(run) > 1), key=len, reverse=True)
        if not runs:
            raise ValueError(
                f"No run of columns is numbered or dated like positions. The columns are "
                f"{listing(names)}. Name the first and the last, as in columns='t1:t9'. If the "
                "file has no header, pass layout='lines'."
            )
        best, values = runs[0], {x for name in runs[0] for x in sample[name]}
        place = names.index(best[0])
        beside = names[max(place - 1, 0) : place] + names[place + len(best) :][:1]
        rivals = [run[0] for run in runs[1:] if 2 * len(run) > len(best)]
        rivals += [
            x
            for x in beside
            if len(sample[x]) > 1
            and set(sample[x]) <= values
            and not matching(_IDS, [x])
            and not all(map(str.isdigit, values))
        ]
        if rivals:
            warn(
                f"The paths are read from the columns {best[0]!r} to {best[-1]!r}, but "
                f"{rivals[0]!r} could hold states too. Pass columns='{best[0]}:{best[-1]}' to "
                "confirm, or others."
            )
        numbers = [re.findall(r"\d+", str(name)) for name in best]
        if all(len(x) == 1 for x in numbers) and not re.search(_MONTHS, str(best[0]).lower()):
            return _by_number(best, [int(x[0]) for x in numbers])
        return best


def _by_number(names: list[Hashable], numbers: list[int]) -> list[Hashable]:
    """Put right an order such as t1, t10, t2. Years of two digits can wrap round, and so stay."""
    ranked = sorted(numbers)
    is_unbroken = ranked == list(range(ranked[0], ranked[0] + len(ranked)))
    if not is_unbroken or numbers == ranked:
        return names
    warn(
        f"The columns {listing(names, 4)} are not in the order of their numbers, and are read in "
        "that order. To keep the order of the file, name them with columns=."
    )
    return [names[numbers.index(number)] for number in ranked]


def _pattern(name: Hashable) -> str:
    """Reduce "t1" and "t12" to one pattern, and so too "Jul.93" and "Jan.94"."""
    return re.sub(rf"\d+|(?<![a-z])(?:{_MONTHS})(?![a-z])", "#", str(name).strip().lower())


class CellSchema(_TableSchema):
    """One column holds each path, as a list or as text with a separator."""

    def _is_header(self, row: Sequence[str], below: TextRows) -> bool:
        given = [
            x
            for x in (self.user, self.columns, *self.keep)
            if isinstance(x, str) and not x.isdigit()
        ]
        if any(named(x, row) for x in given) or matching(
            [*_PATHS, *USUAL_NAMES["user"][:4], "id"], [x for x in row if x]
        ):
            return True
        if guess_separator(row) not in (None, "-", " "):
            return False
        columns = sample_of(range(len(row)), below).values()
        return any(
            cells and all(map(str.isdigit, cells)) and x and not x.strip().isdigit()
            for x, cells in zip(row, columns, strict=True)
        )

    def _path_columns(self, names: list[Hashable], sample: ColumnSamples) -> list[Hashable]:
        if self.columns is not None:
            [given] = (
                self.columns
                if isinstance(self.columns, list) and len(self.columns) == 1
                else [self.columns]
            )
            return [only("columns", given, named(given, names), names)]
        if len(found := matching(_PATHS, names)) == 1:
            return found
        found = [x for x in names if as_times(sample[x]) is None and guess_separator(sample[x])]
        if len(found) > 1:  # Ids and names often hold a hyphen or a space.
            found = [x for x in found if guess_separator(sample[x]) not in ("-", " ")] or found
        found = found or names[: len(names) == 1]
        if len(found) != 1:
            raise ValueError(
                f"The path could be in any of the columns {listing(found or names)}. Choose one "
                "with columns=."
            )
        return found

    def _guess_user(self, names: list[Hashable], sample: ColumnSamples) -> Hashable | None:
        if names[:1] == [1] and as_times(sample[1]) is None:  # The file has no header.
            return 1
        return super()._guess_user(names, sample)

    def _find_time(self, names: list[Hashable], sample: ColumnSamples) -> None:
        found = [name for name in names if as_times(sample[name]) is not None]
        self.time = next(
            iter(matching([*USUAL_NAMES["time"], ".*" if len(found) == 1 else r"\d+"], found)), None
        )


def guess_separator(texts: Sequence[str]) -> str | None:
    """Return the first separator that is about as common as any. Labels hold the last two often."""
    counts = {x: sum(x in text for text in texts) for x in PATH_SEPARATORS}
    most = max(counts[x] for x in PATH_SEPARATORS[:-2]) or max(counts.values())
    return next((x for x, count in counts.items() if count and 2 * count >= most), None)
