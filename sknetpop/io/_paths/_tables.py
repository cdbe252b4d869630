"""Read a table of whole paths: across cells, within one cell, or as spells."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import setting
from sknetpop._core.notices import first_cell, listing, warn
from sknetpop.io._formats._schema import HEAD_ROWS
from sknetpop.io._formats._spells import expand_spell_table, expand_sps, has_brackets, is_sps
from sknetpop.io._formats._table import read_table
from sknetpop.io._labels import CodedColumn, read_labels
from sknetpop.io._logs._assembly import without_repeated_headers
from sknetpop.io._paths._rows import PathRows
from sknetpop.io._paths._texts import check_entry_count, encode_paths, split_path
from sknetpop.io._plan import _sequence_columns as schemas
from sknetpop.io._plan._contents import holds_clocks
from sknetpop.io._plan._layouts import FILE_ARGUMENTS
from sknetpop.io._plan._names import matching
from sknetpop.io._plan._path_separators import plan_splitting
from sknetpop.io._plan._reading_plan import ReadingPlan
from sknetpop.io._times._parsing import read_times

_SCHEMAS = {
    "wide": schemas.WideSchema,
    "cell": schemas.CellSchema,
    "sps": schemas.SpsSchema,
    "spell": schemas.SpellSchema,
}
# R writes the second in the columns that a sequence of few spells does not fill.
_NO_SPELL = ("", "NA")


def read_table_paths(
    source: Any, layout: str, arguments: dict[str, Any], n_rows: int | None
) -> tuple[PathRows, ReadingPlan]:
    schema = _SCHEMAS[layout](
        user=arguments.get("user"),
        columns=arguments.get("columns"),
        keep=arguments["keep"],
        names=arguments["names"],
        time=arguments.get("time"),
    )
    options = {name: arguments.get(name) for name in FILE_ARGUMENTS}
    table = read_table(source, schema, n_rows=n_rows, **options)
    file = table.attrs.pop("file")
    table = table if table.empty else without_repeated_headers(table)
    if table.empty:
        raise ValueError("The table has no row with a path.")
    if layout == "spell":
        roles = dict(zip(("begin", "end", "state"), schema.columns, strict=True))
        order = f"by {roles['begin']!r}, with each state repeated for its duration"
        plan = ReadingPlan(file, layout, {"user": schema.user} | roles, order=order)
        return _from_spells(table, schema), plan

    layout, separator = _plan_cells(table.iloc[:HEAD_ROWS], schema.columns, layout, arguments)
    first, last = schema.columns[0], schema.columns[-1]
    if layout == "wide":
        schema.check_size(len(table), "The table")
        cells = table[schema.columns].to_numpy(dtype=object).ravel()
        index = np.repeat(table.index, len(schema.columns))
        entries = read_labels(pd.Series(cells, index, object, f"{first}:{last}"))
        lengths = np.full(len(table), len(schema.columns))
    else:
        if layout == "sps":
            paths: Any = map(expand_sps, _sps_texts(table[schema.columns]), table.index)
        else:
            texts = _cells(table[first])
            check_entry_count(texts, separator)
            paths = (split_path(text, separator) for text in texts)
        entries, lengths, _ = encode_paths(zip(table.index, paths, strict=True))
    kept = {name: table[column] for name, column in schema.kept.items()}
    rows = PathRows(entries, lengths, table.index, kept)
    if schema.user is not None:
        rows.users = read_labels(table[schema.user])
        rows.is_filled = rows.users.codes >= 0
        _add_order(rows, rows.users, table, schema)
    else:
        rows.is_filled = _filled_rows(table, schema.columns)

    roles = {"user": schema.user, "time": next(iter(schema.order), None)}
    roles["path"] = f"{first}:{last}" if layout == "wide" or first != last else first
    roles = {role: name for role, name in roles.items() if name is not None}
    order = f"each user's paths by {listing(rows.order)}" if rows.order else "as in the file"
    return rows, ReadingPlan(file, layout, roles, path_sep=separator, order=order)


def _plan_cells(
    head: pd.DataFrame, columns: list[Hashable], layout: str, arguments: dict[str, Any]
) -> tuple[str, str | None]:
    """Return the layout, which is "sps" if the cells turn out to be so, and the separator."""
    if layout == "sps":
        return layout, None
    if layout == "wide":
        cells = [x for x in head[columns[0]] if isinstance(x, str) and x not in _NO_SPELL]
        return "sps" if has_brackets(cells) and is_sps(cells) else layout, None
    texts = [cell for cell in head[columns[0]] if isinstance(cell, str)]
    is_prose = bool(matching(schemas.TEXT_NAMES, columns))
    splitting = plan_splitting(texts, arguments.get("path_sep"), is_prose)
    if splitting.doubt:
        warn(splitting.doubt)
    return "sps" if splitting.is_sps else layout, splitting.separator


def _cells(column: pd.Series) -> list[Any]:
    return list(column.astype(object).where(column.notna(), "").tolist())


def _sps_texts(table: pd.DataFrame) -> list[str]:
    """Join the spells of each row, which may have a column each."""
    columns = [[str(cell).strip() for cell in _cells(table[name])] for name in table]
    return ["-".join(x for x in row if x not in _NO_SPELL) for row in zip(*columns, strict=True)]


def _filled_rows(table: pd.DataFrame, path_columns: list[Hashable]) -> Any:
    """Tell which rows are records, whose path may be blank, and not mere empty lines."""
    others = [name for name in table if name not in path_columns]
    if others:
        return np.array([not isinstance(x, str) or x != "" for x in _cells(table[others[0]])])
    is_filled = np.array([not isinstance(x, str) or x != "" for x in table[path_columns[0]]])
    return np.logical_or.accumulate(is_filled[::-1])[::-1]


def _add_order(
    rows: PathRows, users: CodedColumn, table: pd.DataFrame, schema: schemas.PathTableSchema
) -> None:
    has_user = users.codes >= 0
    if has_user.sum() == len(users.texts):  # No user has two paths.
        return
    rows.is_order_assumed = schema.is_order_assumed
    for name in schema.order:
        values = _sort_keys(table[name], has_user)
        if values is None:
            problem = f"Column {name!r} has cells that are empty, or no clear times or numbers"
            if schema.time is not None:
                raise ValueError(f"{problem}. Fill it with numbers, or dates such as 2024-03-01.")
            warn(
                f"{problem}, so each user's paths keep the order of the file. Write its dates as "
                "2024-03-01 to order by them, or pass " + setting(time=False) + " to confirm."
            )
            rows.order = {}
            return
        rows.order[name] = values
    for name in schema.order_rivals:
        values = _sort_keys(table[name], has_user)
        if values is None:  # Texts such as "day 2" and "day 10" still have an order.
            digits = table[name].astype(str).str.extract(r"(\d+)", expand=False)
            values = pd.to_numeric(digits).to_numpy(float, na_value=np.nan)
        rows.order_rivals[name] = values


def _sort_keys(column: pd.Series, is_used: Any) -> Any:
    """Return numbers that sort as the used cells do, or None if one of those is unclear."""
    used = column[is_used]
    values = None
    if used.dtype.kind != "M":
        values = pd.to_numeric(used, errors="coerce").to_numpy(float, na_value=np.nan)
    if values is None or np.isnan(values).any():
        if used.dtype.kind != "M" and holds_clocks(list(map(str, used.iloc[:HEAD_ROWS]))):
            used = "2000-01-01 " + used.astype(str)
        try:
            times = read_times(used, None, None)
        except ValueError:
            return None
        values = times.written if times.utc is None else times.utc
    if pd.isna(values).any():
        return None
    keys = np.zeros(len(column), dtype=values.dtype)
    keys[is_used] = values
    return keys


def _from_spells(table: pd.DataFrame, schema: schemas.PathTableSchema) -> PathRows:
    begin, end, state = schema.columns
    is_empty = {x: read_labels(table[x], check=False).codes < 0 for x in (schema.user, begin, end)}
    is_blank = np.logical_and.reduce(list(is_empty.values()))
    if (lacks_user := is_empty[schema.user] & ~is_blank).any():
        raise ValueError(f"{first_cell(table[schema.user], lacks_user)}, but a spell needs an id.")
    table = table[~is_blank]
    if table.empty:
        raise ValueError("The table has no row with a path.")
    users, states = read_labels(table[schema.user]), read_labels(table[state])
    paths = expand_spell_table(users.codes, table[begin], table[end])
    entries = CodedColumn(np.append(states.codes, -1)[paths.rows], states.texts)
    rows = PathRows(entries, paths.lengths, table.index[paths.first_rows])
    rows.users = users.take(paths.first_rows)
    for name, column in schema.kept.items():
        codes = read_labels(table[column], check=False).codes
        if (differs := codes != codes[paths.first_rows][users.codes]).any():
            raise ValueError(
                f"{first_cell(table[column], differs)}, unlike the first spell of its user, so no "
                "one value can be kept."
            )
        rows.kept[name] = table[column].iloc[paths.first_rows]
    return rows
