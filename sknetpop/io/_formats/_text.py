"""Find a text file's encoding and size in one pass, in constant memory."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np

from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import check_row_count
from sknetpop.io._formats._source import BLOCK_SIZE, Source

# The UTF-32 marks come first, since one of them begins with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MAX_LINE_LENGTH = 1 << 26
# A survey of the head goes this far, which takes about a hundredth of a second.
_HEAD_CHARACTERS = 1 << 23
# Western languages scatter their accents, while other scripts fill whole words with high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xef][\x80-\xbf]{2}")
_ACCENTED_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}")


class Survey(NamedTuple):
    encoding: str
    n_lines: int
    #: What to tell the user if the encoding had to be assumed.
    doubt: str | None = None


def survey_text(source: Source, encoding: str | None, n_lines: int | None = None) -> Survey:
    """Check that ``source`` is text within the limits, and find how it is encoded.

    With ``n_lines``, the survey of a large file stops some way past that line. If all is ASCII up
    to there, the file counts as UTF-8. Whatever follows, that reads those lines correctly.
    """
    stated = stated_encoding(source, encoding)
    chosen = stated or "utf-8"
    try:
        return Survey(chosen, _count_lines(source, chosen, n_lines))
    except UnicodeError as error:
        if stated:
            raise encoding_error(source.name, chosen, error) from None
    word = _western_sample(source, n_lines)
    doubt = (
        f"{source.name} is not UTF-8, so it was read as Windows-1252 (Latin-1), which gives "
        f"{word!r}. Pass " + setting(encoding="cp1252") + " to confirm, or save the file as UTF-8."
    )
    return Survey("cp1252", _count_lines(source, "cp1252", n_lines), doubt)


def stated_encoding(source: Source, encoding: str | None) -> str | None:
    """Return the encoding that the file object, the user or a byte-order mark gives."""
    declared = source.encoding or _check_encoding(encoding)
    marked = _marked_encoding(source.head(256))
    if declared == "utf-8" and marked == "utf-8-sig":
        return marked
    return declared or marked


def encoding_error(name: str, encoding: str, error: UnicodeError) -> ValueError:
    return ValueError(
        f"{name} is not valid {encoding} ({error}). Pass the encoding that it was saved in as "
        + argument("encoding")
        + ", or save it again as UTF-8."
    )


def ascii_head(source: Source, size: int = BLOCK_SIZE) -> bytes:
    """Return the start of the text in a form in which ASCII can be matched, in any encoding."""
    return source.head(size).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")


@contextmanager
def open_text(source: Source, encoding: str) -> Iterator[IO[str]]:
    """Read ``source`` from its start, with every kind of line ending turned into a line feed."""
    source.stream.seek(0)
    text = io.TextIOWrapper(source.stream, encoding=encoding)
    try:
        yield text
    finally:
        text.detach()


def _check_encoding(encoding: str | None) -> str | None:
    try:
        return None if encoding is None else codecs.lookup(encoding).name
    except (LookupError, TypeError):
        raise ValueError(
            argument("encoding")
            + f" must name a text encoding, such as 'utf-8' or 'cp1252', got {encoding!r}."
        ) from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _count_lines(source: Source, encoding: str, enough: int | None) -> int:
    n_breaks = n_characters = unfinished = 0
    with open_text(source, encoding) as text:
        while block := text.read(BLOCK_SIZE):
            if "\0" in block:
                line = n_breaks + block.count("\n", 0, block.index("\0")) + 1
                raise ValueError(
                    f"{source.name}, line {line} holds a NUL character, so the file is damaged or "
                    "is not text. Remove the character, or export the file again."
                )
            # Several times faster than str.count.
            found = int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
            if enough is not None and n_breaks > enough and n_characters > _HEAD_CHARACTERS:
                break
            n_breaks += found
            n_characters += len(block)
            unfinished = len(block) - block.rindex("\n") - 1 if found else unfinished + len(block)
            if enough is None:
                check_row_count(n_breaks - 1, source.name)
            if unfinished > _MAX_LINE_LENGTH:
                raise ValueError(
                    f"{source.name}, line {n_breaks + 1} is longer than the limit of "
                    f"{_MAX_LINE_LENGTH:,} characters. Save the data with one record on each line."
                )
    return n_breaks + (unfinished > 0)


def _western_sample(source: Source, enough: int | None) -> str:
    """Return an accented word of ``source``, or raise if the text cannot be Windows-1252."""
    sample, n_breaks = "", 0
    source.stream.seek(0)
    while block := source.stream.read(BLOCK_SIZE):
        if b"\0" in block:
            raise ValueError(f"{source.name} is not text. Save it as CSV, xlsx or Parquet.")
        if not block.isascii():
            if found := _NOT_WESTERN.search(block) or _UTF8_LETTER.search(block):
                line = n_breaks + block.count(b"\n", 0, found.start()) + 1
                raise ValueError(
                    f"{source.name} is neither UTF-8 throughout nor, judging by line {line}, "
                    "Windows-1252. Name its code page with the argument "
                    + argument("encoding")
                    + ": cp1251 is usual for Cyrillic, and gbk for Chinese. If it mixes encodings, "
                    "save it again as UTF-8."
                )
            if not sample and (found := _ACCENTED_WORD.search(block)):
                sample = found[0].decode("cp1252")
        n_breaks += block.count(b"\n")
        if enough is None:
            check_row_count(n_breaks - 1, source.name)
        elif sample and n_breaks > enough and source.stream.tell() > 2 * _HEAD_CHARACTERS:
            break
    return sample
