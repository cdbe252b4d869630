"""Read a text file that is no table: a path on each line, or FASTA, FASTQ or SPMF."""

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import counted, listing, warn
from sknetpop.io._formats._fasta import SequenceRecord, fasta_records, fastq_records
from sknetpop.io._formats._schema import HEAD_ROWS, FileFormat
from sknetpop.io._formats._source import BLOCK_SIZE, open_source
from sknetpop.io._formats._spells import expand_sps
from sknetpop.io._formats._spmf import spmf_sequences
from sknetpop.io._formats._text import open_text, survey_text
from sknetpop.io._labels import read_labels
from sknetpop.io._paths._rows import PathRows
from sknetpop.io._paths._texts import check_entry_count, encode_paths, split_path
from sknetpop.io._plan._layouts import path_lines, starts_with_header, starts_with_ids
from sknetpop.io._plan._path_separators import Splitting, are_sentences, plan_splitting
from sknetpop.io._plan._reading_plan import ReadingPlan

_COUNT = re.compile(r"\s*\d+(\.\d*)?\s*")
# A spreadsheet saves a sentence in quotes if it has a comma.
_QUOTED = re.compile(r'"([^"]*(?:""[^"]*)*)"')
_RECORD_READERS = {"fasta": fasta_records, "fastq": fastq_records}
_RECORD_FIELDS = ["name", "description"]
#: What each layout has in place of columns to keep.
_FIELDS = {"lines": ["count"], "fasta": _RECORD_FIELDS, "fastq": _RECORD_FIELDS}
_ALIGNMENT_GAPS = ("-", ".")
# With fewer lines, the first entries are often all different by chance.
_ENOUGH_LINES = 5


def read_text_paths(
    source: Any, layout: str, arguments: dict[str, Any], n_rows: int | None
) -> tuple[PathRows, ReadingPlan]:
    with open_source(source, arguments.get("member")) as opened:
        if opened.kind != "text":
            raise ValueError(
                f"{opened.name} is not text. Leave out "
                + argument("layout")
                + ", or pass "
                + setting(layout="wide")
                + " or "
                + setting(layout="cell")
                + "."
            )
        survey = survey_text(opened, arguments.get("encoding"), n_rows)
        if survey.doubt:
            warn(survey.doubt)
        reopen = partial(open_text, opened, survey.encoding)
        if layout in ("lines", "sps"):
            with reopen() as text:
                head = path_lines(list(islice(text, HEAD_ROWS)))
            splitting = _plan_lines(head, layout, arguments)
            layout = "sps" if splitting.is_sps else layout
            _check_keep(arguments["keep"], layout)
            if n_rows is None:
                with reopen() as text:
                    check_entry_count(iter(partial(text.read, BLOCK_SIZE), ""), splitting.separator)
            has_copies = splitting.separator == " " and are_sentences(head)
            with reopen() as text:
                rows = _read_lines(islice(text, n_rows), splitting, arguments["keep"], has_copies)
            file = FileFormat("text", encoding=survey.encoding)
            return rows, ReadingPlan(file, layout, path_sep=splitting.separator)

        _check_keep(arguments["keep"], layout)
        file = FileFormat(layout.upper(), encoding=survey.encoding)
        with reopen() as text:
            if layout == "spmf":
                paths = islice(spmf_sequences(text, opened.name), n_rows)
                return PathRows(*encode_paths(paths)), ReadingPlan(file, layout)
            records = islice(_RECORD_READERS[layout](text, opened.name), n_rows)
            return _read_records(records, arguments), ReadingPlan(file, layout, path_sep="")


def _check_keep(keep: list[Hashable], layout: str) -> None:
    fields = _FIELDS.get(layout, [])
    if unknown := [name for name in keep if name not in fields]:
        but = f" but {listing(fields)}" if fields else ""
        raise ValueError(f"A file of lines has no columns to keep{but}, got {listing(unknown)}.")


def _plan_lines(head: list[str], layout: str, arguments: dict[str, Any]) -> Splitting:
    if layout == "sps":
        return Splitting(None, is_sps=True)
    given = arguments.get("path_sep")
    splitting = plan_splitting(head, arguments.get("sep") if given is None else given)
    if splitting.doubt:
        warn(splitting.doubt)
    if head and starts_with_header(head):
        warn(
            f"The first line, {listing(head[:1])}, is read as a path. If it names columns, leave "
            "out " + setting(layout="lines") + "."
        )
    elif len(head) >= _ENOUGH_LINES and splitting.separator:
        paths = [list(map(str, split_path(line, splitting.separator))) for line in head]
        paths = [path for path in paths if path]
        if len({path[0] for path in paths}) == len(head) and starts_with_ids(paths):
            warn(
                f"Each line starts with a code of its own, such as {paths[0][0]!r}, which is read "
                "as an entry. If it is an id, give the file a header, or remove the ids."
            )
    return splitting


def _read_lines(
    text: Iterable[str], splitting: Splitting, keep: list[Hashable], has_copies: bool
) -> PathRows:
    """``has_copies`` says that the lines are sentences, among which a blank line is counted."""
    counts: list[Any] = []

    def paths() -> Iterator[tuple[int, Sequence[Any]]]:
        for number, line in enumerate(text, 1):
            if line.startswith("# "):
                continue
            if splitting.is_sps:
                path: Sequence[Any] = expand_sps(line, number)
            elif has_copies and (quoted := _QUOTED.fullmatch(line.strip())):
                path = split_path(quoted[1].replace('""', '"'), splitting.separator)
            else:
                path = split_path(line, splitting.separator)
            if path and keep:
                if not _COUNT.fullmatch(str(path[-1])):
                    raise Refusal(
                        f"Row {number} ends in {listing(path[-1:])}, but a count is needed for "
                        + setting(keep="count")
                        + "."
                    )
                counts.append(path[-1])
                yield number, path[:-1]
            elif path or (has_copies and not keep):
                yield number, path

    rows = PathRows(*encode_paths(paths()))
    if keep:
        rows.kept = {"count": pd.Series(counts, rows.index, object)}
    elif rows.lengths.any():
        rows.is_filled = np.arange(len(rows.lengths)) < np.flatnonzero(rows.lengths)[-1]
        if not splitting.is_sps:
            _warn_of_counts(rows)
    return rows


def _warn_of_counts(rows: PathRows) -> None:
    is_number = np.array([bool(_COUNT.fullmatch(x)) for x in [*rows.entries.texts, ""]])
    numbers, lengths = is_number[rows.entries.codes], rows.lengths[rows.lengths > 0]
    ends_in_number = numbers[np.cumsum(lengths) - 1].all()
    if lengths.max() > 1 and ends_in_number and numbers.sum() == len(lengths):
        warn(
            "Each line ends in a number, read as an entry. Pass "
            + setting(keep="count")
            + " if it counts the path."
        )


def _read_records(records: Iterable[SequenceRecord], arguments: dict[str, Any]) -> PathRows:
    """Each record is an observation, even if another has its name."""
    fields: dict[Hashable, list[str]] = {field: [] for field in _RECORD_FIELDS}

    def paths() -> Iterator[tuple[int, str]]:
        for record in records:
            name, description = [*record.title.split(maxsplit=1), "", ""][:2]
            fields["name"].append(name)
            if "description" in arguments["keep"]:
                fields["description"].append(description)
            yield record.line, record.letters

    rows = PathRows(*encode_paths(paths()))
    rows.kept = {x: pd.Series(fields[x], rows.index, object, x) for x in arguments["keep"]}
    gaps = [x for x in _ALIGNMENT_GAPS if x in rows.entries.texts]
    if gaps and arguments["na_values"] is None:
        warn(
            f"The sequences have the alignment gap {gaps[0]!r}, read as a letter. Pass "
            + setting(na_values=gaps)
            + " to read it as a missing entry, or "
            + setting(na_values=[])
            + " to confirm."
        )
    if arguments.get("user") is False:
        return rows
    names = pd.Series(fields["name"], dtype=object, name="name")
    if not names.all():
        if names.any():
            warn(
                f"The record at line {rows.index[names.eq('').argmax()]} has no name, so all "
                "records are numbered from 0."
            )
        return rows
    rows.row_names = read_labels(names, check=False)
    if (is_repeat := names.duplicated()).any():
        warn(
            f"The file has {counted(int(is_repeat.sum()), 'record')} with the name of an earlier "
            f"one, first {names[is_repeat.argmax()]!r} at line {rows.index[is_repeat.argmax()]}. "
            "Each is an observation of its own, so the index repeats. Pass "
            + setting(user=False)
            + " to number them."
        )
    return rows
