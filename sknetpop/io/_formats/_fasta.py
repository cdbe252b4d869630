"""Read FASTA and FASTQ, in which each record has a name and a sequence of letters."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from sknetpop._core.limits import MAX_PATH_LENGTH

# Beside letters, "*" ends a protein, and "-" and "." pad an alignment.
_NOT_A_LETTER = re.compile(r"[^A-Za-z*.?-]")
# Some programs print the letters in blocks of ten, which are longer than most words.
_SEQUENCE_LINE = re.compile(r"[A-Za-z*.?-]+|[A-Za-z*.?-]{10} [A-Za-z*.? -]+")
_COMMENT_MARKS = (";", "#")


class SequenceRecord(NamedTuple):
    #: The number of the line that has the title.
    line: int
    #: The name, and after a space any description.
    title: str
    letters: str


def is_fasta(head: Sequence[str]) -> bool:
    """Tell whether the first lines of a file are a title and then letters."""
    lines = [x for x in map(str.strip, head) if x and not x.startswith(_COMMENT_MARKS)]
    below = [line for line in lines if not line.startswith(">")]
    if not below or not lines[0].startswith(">"):
        return False
    # One damaged line must lead to an error, and not to another reading of the file.
    return 2 * sum(bool(_SEQUENCE_LINE.fullmatch(line)) for line in below) >= len(below)


def is_fastq(head: Sequence[str]) -> bool:
    """Tell whether the first lines of a file are a title, letters and a plus sign."""
    lines = [x for x in map(str.strip, head) if x and not x.startswith(_COMMENT_MARKS)]
    if not lines or not lines[0].startswith("@"):
        return False
    after_letters = next((x for x in lines[1:] if not _SEQUENCE_LINE.fullmatch(x)), "")
    return after_letters.startswith("+")


def fasta_records(text: Iterable[str], name: str) -> Iterator[SequenceRecord]:
    """Yield each record, with its wrapped lines joined."""
    start, title, letters = 0, "", ""
    for number, line in enumerate(map(str.strip, text), 1):
        if line.startswith(">"):
            if start:
                yield SequenceRecord(start, title, letters)
            start, title, letters = number, line[1:].strip(), ""
        elif line and not line.startswith(_COMMENT_MARKS):
            if not start:
                raise ValueError(f"{name}, line {number} should start a FASTA record with '>'.")
            letters += _letters(line, f"{name}, line {number}", "FASTA")
            _check_record_length(letters, title, name, start)
    if start:
        yield SequenceRecord(start, title, letters)


def fastq_records(text: Iterable[str], name: str) -> Iterator[SequenceRecord]:
    """Yield each record without its quality scores."""
    lines = enumerate(map(str.strip, text), 1)
    for start, heading in lines:
        if not heading or heading.startswith(_COMMENT_MARKS):
            continue
        if not heading.startswith("@"):
            raise ValueError(f"{name}, line {start} should start a FASTQ record with '@'.")
        title, letters = heading[1:].strip(), ""
        for number, line in lines:
            if line.startswith("+"):
                break
            letters += _letters(line, f"{name}, line {number}", "FASTQ")
            _check_record_length(letters, title, name, start)
        else:
            raise ValueError(f"{name} is cut short in the FASTQ record at line {start}.")
        # A line of scores can itself start with "@", so only their number shows where they end.
        n_scores = 0
        for _, line in islice(lines, len(letters)):
            n_scores += len(line)
            if n_scores >= len(letters):
                break
        if n_scores != len(letters):
            raise ValueError(
                f"{name}, line {start}: the FASTQ record does not have one quality score for each "
                f"of its {len(letters):,} letters. The file is damaged or cut short."
            )
        yield SequenceRecord(start, title, letters)


def _letters(line: str, place: str, format_name: str) -> str:
    letters = "".join(line.split())
    if found := _NOT_A_LETTER.search(letters):
        raise ValueError(f"{place} holds {found[0]!r}, but a {format_name} sequence has letters.")
    return letters


def _check_record_length(letters: str, title: str, name: str, line: int) -> None:
    if len(letters) > MAX_PATH_LENGTH:
        raise ValueError(
            f"{name}, line {line}: the record {title[:70]!r} has more letters than the limit of "
            f"{MAX_PATH_LENGTH:,} for one path. Cut it."
        )
