"""A tree of categories, read from a file or a DataFrame."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from sknetpop._core.notices import listing
from sknetpop._core.storage import checks, private, stored
from sknetpop.io._api import (
    FULL_FIT,
    Schema,
    TableLayout,
    label_text,
    name_key,
    read_labels,
    read_table,
    trimmed,
)

_USUAL_NAMES = [
    {"id", "categoryid"},
    {"name", "categoryname", "category", "label"},
    {"parent", "parentid", "parentcategoryid"},
]


class _TreeSchema(Schema):
    """The id, name and parent id: under those names, or else in the first three columns."""

    def locate(self, rows: Sequence[Sequence[str]]) -> TableLayout:
        for k, row in enumerate(rows):
            if _named_positions(row):
                return TableLayout(list(row), k + 1, FULL_FIT + len(rows))
        widths = [len(trimmed(row)) for row in rows]
        # Every category has an id and a name, so a row of one cell is a title.
        first = next((k for k, width in enumerate(widths) if width > 1), 0)
        names: list[Hashable] = list(range(1, max(map(len, rows)) + 1))
        return TableLayout(names, first, sum(width > 1 for width in widths))

    def select(self, names: Sequence[Hashable], rows: Sequence[Sequence[str]]) -> list[int]:
        if positions := _named_positions(names):
            return positions
        if len(names) < 3 or not all(isinstance(name, int) for name in names):
            raise ValueError(
                "A category tree needs the columns id, name and parent, under those names or as "
                f"the first three with no header, but the columns are {listing(names)}. For a "
                "plain table from labels to labels, pass a dict."
            )
        return [0, 1, 2]


def _named_positions(names: Sequence[Hashable]) -> list[int]:
    keys = [name_key(name) for name in names]
    found = [[k for k, key in enumerate(keys) if key in usual] for usual in _USUAL_NAMES]
    return [positions[0] for positions in found] if all(len(p) == 1 for p in found) else []


def _loose(name: str) -> str:
    """Foursquare's own files spell one name with both "&" and "and"."""
    return " ".join(name.casefold().replace("&", " and ").split())


_NAMES = checks.all_of(
    checks.instance(set, "a set"),
    checks.holds(lambda names, _: all(isinstance(name, str) for name in names), "hold text"),
)


@stored(
    "category_tree",
    {
        "by_id": private(checks.mapping(checks.TEXT, checks.TEXT)),
        "by_name": private(checks.mapping(checks.TEXT, _NAMES)),
    },
)
class CategoryTree:
    """The ancestor at one level of each category, looked up by id or by name."""

    def __init__(self, source: Any, level: int) -> None:
        names, parents = _read_categories(source)
        self._by_id = {id_: names[_ancestor(id_, parents, level)] for id_ in names}
        self._by_name: dict[str, set[str]] = defaultdict(set)
        for id_, name in names.items():
            self._by_name[_loose(name)].add(self._by_id[id_])

    def get(self, label: Hashable) -> str | None:
        text = label_text(label)
        if text in self._by_id:
            return self._by_id[text]
        targets = sorted(self._by_name.get(_loose(text), ()))
        if len(targets) > 1:
            raise ValueError(
                f"The name {label!r} stands under each of {listing(targets)} in the category "
                "tree. Use category ids as the vertices."
            )
        return targets[0] if targets else None


def _read_categories(source: Any) -> tuple[dict[str, str], dict[str, str]]:
    """Return the name and the parent of each id. A top category's parent is empty."""
    table = read_table(source, _TreeSchema())
    columns = []
    for k in range(3):
        codes, texts = read_labels(table.iloc[:, k])
        columns.append([texts[code] if code >= 0 else "" for code in codes])
    names: dict[str, str] = {}
    parents: dict[str, str] = {}
    for row, id_, name, parent in zip(table.index, *columns, strict=True):
        if not (id_ or name or parent):
            continue
        if not (id_ and name):
            raise ValueError(f"Row {row} of the category tree lacks an id or a name. Fill it in.")
        if (names.setdefault(id_, name), parents.setdefault(id_, parent)) != (name, parent):
            raise ValueError(f"Row {row} of the category tree repeats the id {id_!r}. Change it.")
    if not names:
        raise ValueError("The category tree has no rows.")
    return names, parents


def _ancestor(id_: str, parents: dict[str, str], level: int) -> str:
    line = [id_]
    while parent := parents[line[-1]]:
        if parent not in parents:
            raise ValueError(
                f"Category {line[-1]!r} has the parent {parent!r}, which is not an id in the "
                "tree. The columns must be id, name and parent, and a top category has no parent."
            )
        if parent in line:
            raise ValueError(f"Category {parent!r} is its own ancestor. Correct its parent.")
        line.append(parent)
    return line[-min(level, len(line))]
