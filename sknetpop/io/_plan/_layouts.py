"""Find the layout of a file of whole paths from its head, and tell it from a log of events."""

import json
import os
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

from sknetpop._core.messages import Refusal, argument
from sknetpop.io._formats._fasta import is_fasta, is_fastq
from sknetpop.io._formats._schema import HEAD_ROWS, TableLayout, TextRows, sample_of
from sknetpop.io._formats._source import open_source
from sknetpop.io._formats._spells import has_brackets, is_sps, split_spells
from sknetpop.io._formats._spmf import is_spmf
from sknetpop.io._formats._table import read_table
from sknetpop.io._plan import _sequence_columns as columns
from sknetpop.io._plan._contents import ColumnSamples, as_times
from sknetpop.io._plan._names import USUAL_NAMES, matching, named
from sknetpop.io._plan._path_separators import WEAK_SEPARATORS, are_sentences, guess_splitting

LAYOUTS = ("wide", "lines", "cell", "jsonl", "fasta", "fastq", "spmf", "sps", "spell")
#: The arguments that say how to open a table.
FILE_ARGUMENTS = ("sep", "encoding", "member", "sheet")

_HEAD_BYTES = 1 << 20
_OBSERVATION_LINE = re.compile(r'\s*(\{.*"paths"\s*:|\[\s*\[)')
_OTHER_JSON = re.compile(r'\s*(\[?\s*\{\s*("|$)|\[\s*$)')
_DATE_OR_CLOCK = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d[-/.]\d\d?[-/.]\d{4}|\d:\d\d|\b1\d{9}")
# The header of a log can stand below a title, which seldom has more lines.
_TITLE_LINES = 20


class TableHead(NamedTuple):
    """The first rows of a table. Without a header, its columns are numbered."""

    names: list[Hashable]
    sample: ColumnSamples


def choose_layout(source: Any, arguments: Mapping[str, Any]) -> str | None:
    """Return the layout of a file of whole paths, or None if it is or may be a log of events.

    Only the head is read, nothing is said, and a file object is left where it was. A file that
    cannot be opened gives None too, so that the reader reports it.
    """
    if arguments.get("layout") is not None:
        return str(arguments["layout"])
    if arguments.get("vertex") is not None:
        return None
    try:
        lines = head_lines(source, arguments)
    except (ValueError, TypeError, OSError):
        return None
    if lines and (stated := stated_layout(lines)):
        return stated
    if lines is None or _has_header_of_log(lines):
        return None
    table = _table_head(source, arguments)
    if table is not None and _may_be_log(table, arguments):
        return None
    return _clear_layout(lines, table, arguments)


def find_layout(source: Any, arguments: Mapping[str, Any]) -> str:
    """Return the layout of a file that the user says has whole paths, or refuse to guess."""
    given = arguments.get("layout")
    if given not in (None, "lines", "cell"):
        return str(given)
    lines = head_lines(source, arguments) or []
    stated = stated_layout(lines)
    if given == "cell" and arguments.get("path_sep") is None and are_sps_lines(lines):
        return "lines"  # The commas of SPS would be taken for those of a table.
    if given is not None:
        # A line of nested lists was always read as a path, and SPS is found when it is split.
        return stated if stated in ("fasta", "fastq", "spmf") else str(given)
    if stated is not None:
        return stated
    table = _table_head(source, arguments)
    if table is not None and _is_spell_table(table):
        return "spell"
    if layout := _clear_layout(lines, table, arguments):
        return layout
    if table is None:  # Let the reader say why the source is no table.
        _table_head(source, arguments, must_open=True)
    raise Refusal(
        "The content does not show how the file holds its paths. If it has a row for each event, "
        "read it as a log, with read_checkins. Otherwise pass " + argument("layout") + ".",
        _remedies(lines, table, arguments),
    )


@contextmanager
def rewinding(source: Any) -> Iterator[None]:
    """Put a file object back at the position that it had."""
    start = source.tell() if hasattr(source, "read") else None
    try:
        yield
    finally:
        if start is not None:
            source.seek(start)


def head_lines(source: Any, arguments: Mapping[str, Any]) -> list[str] | None:
    """Return the first lines of text, no lines for a table that is not text, and None for XML."""
    is_path = isinstance(source, str | os.PathLike)
    if not hasattr(source, "read") and (not is_path or os.path.isdir(os.path.expanduser(source))):
        return []
    with rewinding(source), open_source(source, arguments.get("member")) as opened:
        if opened.kind != "text":
            return None if opened.kind == "xml" else []
        head = opened.head(_HEAD_BYTES)
        encoding = opened.encoding or arguments.get("encoding") or json.detect_encoding(head)
    try:
        text = head.decode(encoding, "replace")
    except (LookupError, TypeError):  # The reader reports an unknown encoding.
        text = head.decode("utf-8", "replace")
    lines = re.split("\r\n?|\n", text.lstrip("\ufeff"), maxsplit=HEAD_ROWS)
    is_last_cut = len(lines) > HEAD_ROWS or (len(head) == _HEAD_BYTES and len(lines) > 2)
    return lines[:-1] if is_last_cut else lines


def stated_layout(lines: Sequence[str]) -> str | None:
    """Return the layout of a text whose syntax shows its format."""
    filled = path_lines(lines)
    if filled and _OBSERVATION_LINE.match(filled[0]):
        return "jsonl"
    tests = {"fasta": is_fasta, "fastq": is_fastq, "spmf": is_spmf}
    return next((layout for layout, test in tests.items() if test(lines)), None)


def path_lines(lines: Sequence[str]) -> list[str]:
    """Leave out blank lines and comments."""
    return [line.strip() for line in lines if line.strip() and not line.startswith("# ")]


def are_sps_lines(lines: Sequence[str]) -> bool:
    """Tell whether a text has a sequence in SPS on each line, and no header."""
    filled = path_lines(lines)
    return is_sps(filled) and not starts_with_header(filled)


def starts_with_header(filled: Sequence[str]) -> bool:
    """Tell whether the first line has usual names of columns, and nothing that other lines have."""
    first, *others = ([x.strip(' "') for x in re.split("[,;|\t]", line)] for line in filled)
    entries = {word for row in others for cell in row for word in re.split(r"[-\s>]+", cell)}
    return (
        bool(others)
        and columns.looks_like_header(first)
        and entries.isdisjoint(filter(None, first))
    )


def starts_with_ids(paths: Sequence[Sequence[str]]) -> bool:
    """Tell whether the first entries are codes that no other position has."""
    firsts = [path[0] for path in paths]
    others = {entry for path in paths for entry in path[1:]}
    are_codes = all(any(map(str.isdigit, entry)) for entry in firsts)
    return len(set(firsts)) > 1 and are_codes and bool(others) and others.isdisjoint(firsts)


class _HeadSchema(columns.CellSchema):
    """It notes the head of a table, and stops the reading there."""

    head: TableHead | None = None

    def locate(self, rows: TextRows) -> TableLayout:
        wide = columns.WideSchema(names=self.names).locate(rows)
        if self.names is None and _is_header_of_positions(wide.names, rows[wide.n_above :]):
            return wide
        return super().locate(rows)

    def select(self, names: Sequence[Hashable], rows: TextRows) -> list[int]:
        self.head = TableHead(list(names), sample_of(names, rows))
        raise ValueError("Only the head is needed.")


def _is_header_of_positions(names: Sequence[Hashable], below: TextRows) -> bool:
    """Tell a header such as t1,t2,t3 from a path such as p1,p2,p3."""
    runs = columns.numbered_runs(names)
    if not runs or len(set(runs[0])) < len(runs[0]):
        return False
    if matching(columns.ID_NAMES, [x for x in names if x]):
        return True
    cells = {cell.strip() for row in below for cell in row}
    is_like_cells = any(columns.numbered_runs([runs[0][0], cell]) for cell in cells)
    return not is_like_cells or (names[0] == "" and len(runs[0]) == len(names) - 1)


def _table_head(
    source: Any, arguments: Mapping[str, Any], must_open: bool = False
) -> TableHead | None:
    names, chosen = arguments.get("names"), arguments.get("columns")
    schema = _HeadSchema(arguments.get("user"), chosen, [], None if names is None else list(names))
    options = {name: arguments.get(name) for name in FILE_ARGUMENTS}
    with rewinding(source), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            read_table(source, schema, n_rows=HEAD_ROWS, **options)
        except (ValueError, TypeError, OSError, ImportError):
            if must_open and schema.head is None:
                raise
    return schema.head


def _has_header_of_log(lines: Sequence[str]) -> bool:
    """Look for a user, a time and a vertex in the first lines, however they are split."""
    for k, line in enumerate(lines[:_TITLE_LINES]):
        cells = [cell.strip(' "') for cell in re.split("[,;|\t]", line)]
        # "sequence" can name a step or a path, and only the cells below it tell which.
        cells = [cell for cell in cells if not matching(columns.PATH_NAMES, [cell])]
        if not columns.numbered_runs(cells) and all(
            matching(USUAL_NAMES[role], cells) for role in ("user", "time", "vertex")
        ):
            return not any(cells[0] in other.split(",") for other in lines[k + 1 :] if cells[0])
    return False


def _users(table: TableHead, arguments: Mapping[str, Any]) -> list[Hashable]:
    user = arguments.get("user")
    return matching(columns.ID_NAMES, table.names) if user is None else named(user, table.names)


def _has_times(table: TableHead, arguments: Mapping[str, Any]) -> bool:
    """Tell whether a column could give the time of an event. The age of a person does not."""
    if arguments.get("time") is not None or arguments.get("date") is not None:
        return True
    users = _users(table, arguments)
    is_one_row_each = bool(users) and not columns.repeats(table.sample[users[0]])
    # A column that is named like a step, but holds no numbers, may be the sequence.
    names = [
        name
        for name in table.names
        if columns.are_numbers(table.sample[name]) or not matching(columns.PATH_NAMES, [name])
    ]
    if is_one_row_each:
        names = [name for name in names if not matching(["age|year|index"], [name])]
    return bool(matching(USUAL_NAMES["time"], names)) or any(
        cells and _DATE_OR_CLOCK.search(cells[0]) and as_times(cells) is not None
        for cells in table.sample.values()
    )


def _may_be_log(table: TableHead, arguments: Mapping[str, Any]) -> bool:
    """Tell whether the columns have the usual names of a vertex and of a time."""
    if not matching(USUAL_NAMES["vertex"], table.names):
        return False
    users = _users(table, arguments)
    if matching(["id"], users) and not columns.repeats(table.sample[users[0]]):
        return _has_times(table, arguments)  # Such an id numbers the rows, and is no user.
    return bool(matching(USUAL_NAMES["time"], table.names)) or _has_times(table, arguments)


def _clear_layout(
    lines: Sequence[str], table: TableHead | None, arguments: Mapping[str, Any]
) -> str | None:
    filled = path_lines(lines)
    if are_sps_lines(lines):
        # Without brackets, SPS is in some doubt, of which the reader of lines warns.
        return "sps" if has_brackets(filled) else "lines"
    if table is not None and (layout := _table_layout(table, arguments)):
        return layout
    if filled and _are_path_lines(filled, arguments):
        return "lines"
    return None


def _table_layout(table: TableHead, arguments: Mapping[str, Any]) -> str | None:
    given = arguments.get("columns")
    if given is not None:
        is_one = len(given) == 1 if isinstance(given, list | tuple) else named(given, table.names)
        return "cell" if is_one else "wide"
    has_times = _has_times(table, arguments)
    spells = columns.sps_columns(table.names, table.sample)
    cells = [cell for name in spells for cell in table.sample[name] if cell != "NA"]
    has_several = len(spells) > 1 or any(len(split_spells(cell) or ()) > 1 for cell in cells)
    if has_several and is_sps(cells):
        if has_brackets(cells):
            return "sps"
        if matching(columns.PATH_NAMES, spells) and not has_times:
            return "cell"
    if _is_wide(table, arguments, has_times):
        return "wide"
    if _has_path_cells(table, arguments, has_times):
        return "cell"
    return None


def _is_spell_table(table: TableHead) -> bool:
    """A log of stays has the same columns, so only a reader of whole paths may ask this."""
    found = columns.spell_columns(table.names)
    positions = [cell for name in found[:2] for cell in table.sample[name]]
    return 2 * sum(columns.are_numbers([cell]) for cell in positions) > len(positions)


def _is_wide(table: TableHead, arguments: Mapping[str, Any], has_times: bool) -> bool:
    runs = columns.numbered_runs(table.names)
    if not runs or _has_no_header(table):
        return False
    run, sample = runs[0], table.sample
    n_others = len(table.names) - len(run)
    if len(run) == 2 and n_others > 1:
        return False
    if has_times:  # The numbered columns could be the measurements of each event.
        users = _users(table, arguments)
        if not users or columns.repeats(sample[users[0]]) or len(run) < 2 * n_others:
            return False
    if any(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", cell) for name in run for cell in sample[name]):
        return False
    filled = [name for name in run if sample[name]]
    n_shared = sum(columns.share_states(a, b, sample) for a, b in pairwise(filled))
    # The levels of a hierarchy, such as category1 and category2, have no labels in common.
    is_tiny = len(sample[run[0]]) <= len(run) and n_others <= 1
    return len(filled) > 1 and (is_tiny or 2 * n_shared >= len(filled) - 1)


def _has_no_header(table: TableHead) -> bool:
    return table.names == list(range(1, len(table.names) + 1))


def _has_path_cells(table: TableHead, arguments: Mapping[str, Any], has_times: bool) -> bool:
    found = columns.path_candidates(table.names, table.sample)
    if len(found) != 1 or not table.sample[found[0]]:
        return False
    cells = table.sample[found[0]]
    is_text = bool(matching(columns.TEXT_NAMES, found))
    is_named = bool(matching(columns.PATH_NAMES, found))
    if columns.is_table_of_copies(table.names) and (is_text or is_named or are_sentences(cells)):
        return True
    if is_named and all(cell.startswith("[") and cell.endswith("]") for cell in cells):
        return True
    separator = arguments.get("path_sep")
    if separator is not None:
        return not _has_no_header(table) or (len(table.names) > 1 and _has_id_column(table))
    separator = guess_splitting(cells, is_text).separator
    if separator is None or 2 * sum(separator in cell for cell in cells) < len(cells):
        return False
    if is_named and separator not in WEAK_SEPARATORS:
        return True
    if has_times or (matching(USUAL_NAMES["vertex"], table.names) and not (is_text or is_named)):
        return False
    if _has_no_header(table) and not (len(table.names) > 1 and _has_id_column(table)):
        return False
    entries = [x for cell in cells for x in (cell.split(separator) if separator else cell)]
    if is_named or is_text:
        return is_text or columns.repeats(entries)
    # With no name to go by, the cells could be labels such as "Paris, France" or "Send Fine".
    others = [table.sample[name] for name in table.names if name not in found]
    if len(others) > 1 and any(map(columns.repeats, others)) and any(map(_rise, others)):
        # They could be the users and the steps of a log, unless each row has an id of its own.
        users = _users(table, arguments)
        if not users or columns.repeats(table.sample[users[0]]):
            return False
    if separator == " ":
        return are_sentences(cells) and len(set(cells)) > len(cells) / 2
    is_ragged = len({cell.count(separator) for cell in cells}) > 1
    is_long = len(entries) > 2 * len(cells)
    return separator != "-" and is_long and (is_ragged or separator != ",")


def _rise(cells: list[str]) -> bool:
    """Tell whether the cells are numbers that mostly rise, as times do."""
    if not columns.are_numbers(cells):
        return False
    return 2 * sum(float(a) < float(b) for a, b in pairwise(cells)) >= len(cells) - 1


def _has_id_column(table: TableHead) -> bool:
    """Tell whether the first column has codes, where a line of one path would have entries."""
    rows = zip(*table.sample.values(), strict=False)
    return starts_with_ids([[first, *re.findall(r"\w+", " ".join(rest))] for first, *rest in rows])


def _are_path_lines(filled: Sequence[str], arguments: Mapping[str, Any]) -> bool:
    if _OTHER_JSON.match(filled[0]) or starts_with_header(filled):
        return False
    if any(arguments.get(name) not in (None, False) for name in ("user", "names", "time")):
        return False
    if arguments.get("path_sep") is not None:
        return True
    if 2 * sum(bool(_DATE_OR_CLOCK.search(line)) for line in filled) >= len(filled):
        return False
    separator = guess_splitting(filled).separator
    if not separator:
        return separator == ""
    if all(line.startswith("[") and line.endswith("]") for line in filled):
        return True
    paths = [[x.strip() for x in line.split(separator) if x.strip()] for line in filled]
    paths = [path for path in paths if path]
    if not paths or starts_with_ids(paths):
        return False
    if separator in ("->", "→", ">"):
        return 2 * sum(len(path) > 1 for path in paths) >= len(paths)
    if separator == " ":
        # In a table, the spaces of labels would join the cells on either side of a separator.
        if 2 * sum(bool(re.search(r"\w[,;|]\w|\t", line)) for line in filled) >= len(filled):
            return False
        if are_sentences(filled):
            return True
    # Empty cells and spare separators each make the rows of a table unequal in only one way.
    n_separators = {line.count(separator) for line in filled}
    is_ragged = len(n_separators) > 1 and len(set(map(len, paths))) > 1
    are_words = not any(x.isdecimal() for path in paths for x in path)
    return _positions_are_alike(paths) and (is_ragged or (are_words and len(paths[0]) > 2))


def _positions_are_alike(paths: Sequence[Sequence[str]]) -> bool:
    """Paths draw on one set of labels, whereas a table has a header and a set for each column."""
    others = {entry for path in paths[1:] for entry in path}
    if others.isdisjoint(paths[0]):
        return False
    places: dict[str, set[int]] = {}
    for path in paths:
        for k, entry in enumerate(path):
            places.setdefault(entry, set()).add(k)
    is_shared = [len(places[entry]) > 1 for path in paths for entry in path]
    is_varied = len({len(path) for path in paths}) > 3
    return 2 * sum(is_shared) >= len(is_shared) or (is_varied and any(is_shared))


def _remedies(
    lines: Sequence[str], table: TableHead | None, arguments: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Propose the layouts that the head makes plausible, since most would read any table."""
    remedies: list[dict[str, Any]] = []
    if table is not None:
        if _may_be_log(table, arguments):
            return []
        has_header = not _has_no_header(table)
        if has_header:
            found = columns.wide_remedies(table.names, table.sample)
            remedies += [{"layout": "wide"} | remedy for remedy in found]
        for name in columns.path_candidates(table.names, table.sample):
            separator = guess_splitting(table.sample[name]).separator
            if len(table.names) > 1 and separator not in (None, *WEAK_SEPARATORS):
                remedies.append({"layout": "cell", "columns": name})
        if has_header or _has_times(table, arguments):
            return remedies
    filled = path_lines(lines)
    separator = guess_splitting(filled).separator
    if separator and _positions_are_alike([line.split(separator) for line in filled]):
        remedies.append({"layout": "lines"})
    return remedies
