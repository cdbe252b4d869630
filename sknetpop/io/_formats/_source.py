"""Open a path or file object and unpack it. Formats are told by content, never by name."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.validation import describe

FileKind = Literal["text", "xlsx", "parquet", "xml"]
BLOCK_SIZE = 1 << 18
_MAX_LAYERS = 4
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
#: Where each signature stands, the signature, and what it marks.
_UNSUPPORTED = [
    (0, b"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted Excel workbook"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with Zstandard"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive"),
    (0, b"%PDF-", "a PDF document"),
    (0, b"SQLite format 3", "an SQLite database"),
    (30, b"mimetypeapplication/vnd.oasis", "an OpenDocument file"),
    (257, b"ustar\x00", "a tar archive"),
    (257, b"ustar  \x00", "a tar archive"),
]
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Source:
    """Unpacked bytes that can be read more than once."""

    stream: IO[bytes]
    name: str
    kind: FileKind
    #: Set when the caller's file object had decoded the text already.
    encoding: str | None = None

    def head(self, size: int) -> bytes:
        return _head(self.stream, size)


@contextmanager
def open_source(source: Any, member: str | None = None) -> Iterator[Source]:
    """Open ``source``, and report damage or a lack of memory met while it is being read."""
    with ExitStack() as stack:
        stream, name, encoding = _open_seekable(source, stack)
        try:
            yield _unpack(stream, name, encoding, member, stack)
        except (*_DAMAGE, OSError) as error:
            # The bz2 module reports damage as an OSError with no error number.
            if isinstance(error, OSError) and error.errno is not None:
                raise
            raise ValueError(
                f"{name} is damaged or cut short ({error}). Copy or export it again."
            ) from error
        except MemoryError:
            raise MemoryError(
                f"{name} does not fit in the available memory. Split it by user or by period."
            ) from None


def _head(stream: IO[bytes], size: int) -> bytes:
    stream.seek(0)
    head = stream.read(size)
    stream.seek(0)
    return head


def _open_seekable(source: Any, stack: ExitStack) -> tuple[IO[bytes], str, str | None]:
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        if "://" in name or "\n" in name:
            raise ValueError(
                f"The source must be the path of a local file, got {describe(name)}. Download "
                "a remote file first, and wrap a file's text in io.StringIO."
            )
        stream = stack.enter_context(Path(name).expanduser().open("rb"))
        return (stream if stream.seekable() else _spool(stream, stack)[0]), name, None
    if not hasattr(source, "read"):
        raise InputTypeError(f"The source must be a path or a file, got {describe(source)}.")
    label = getattr(source, "name", None)
    copy, encoding = _spool(source, stack)
    return copy, label if isinstance(label, str) and label else "The file", encoding


def _spool(file: IO[Any], stack: ExitStack) -> tuple[IO[bytes], str | None]:
    """Copy the rest of ``file``, which may be a pipe and is the caller's to close."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    encoding = None
    while block := file.read(BLOCK_SIZE):
        if isinstance(block, str):
            block, encoding = block.encode("utf-8", "surrogateescape"), "utf-8"
        copy.write(block)
    return copy, encoding


def _unpack(
    stream: IO[bytes], name: str, encoding: str | None, member: str | None, stack: ExitStack
) -> Source:
    kind: FileKind
    for _ in range(_MAX_LAYERS):
        head = _head(stream, 512)
        _refuse_unsupported(head, name)
        if opener := next((f for sign, f in _DECOMPRESSORS.items() if head.startswith(sign)), None):
            stream = stack.enter_context(opener(stream))
            continue
        if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            kind = "parquet" if head.startswith(b"PAR1") else "xml" if _is_xml(head) else "text"
            break
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if "xl/workbook.xml" in archive.namelist():
            kind = "xlsx"
            break
        chosen = _choose_member(archive, member, name)
        try:
            stream = stack.enter_context(archive.open(chosen))
        except RuntimeError as error:  # A password, or an unknown compression method.
            raise ValueError(f"{name} cannot be unpacked ({error}). Unpack it first.") from error
        name, member = f"{name} ({chosen})", None
    else:
        raise ValueError(f"{name} is packed {_MAX_LAYERS} times or more. Unpack it first.")
    if member is not None:
        raise ValueError(f"member={member!r} was given, but {name} is not a zip archive.")
    return Source(stream, name, kind, encoding)


def _is_xml(head: bytes) -> bool:
    """Without its zeros and its byte-order mark, UTF-16 starts as ASCII does."""
    return bool(
        re.match(
            rb"[\xef\xbb\xbf\xfe\xff\s]*<(\?xml|!--|!DOCTYPE|(\w+:)?log[\s>])",
            head.replace(b"\0", b""),
        )
    )


def _refuse_unsupported(head: bytes, name: str) -> None:
    for position, signature, what in _UNSUPPORTED:
        if head.startswith(signature, position):
            raise ValueError(
                f"{name} is {what}, which is not supported. Unpack it, or save it as CSV, xlsx or "
                "Parquet."
            )


def _choose_member(archive: zipfile.ZipFile, member: str | None, name: str) -> str:
    files = [
        file
        for file in archive.namelist()
        if not file.endswith("/") and not PurePosixPath(file).name.startswith(".")
    ]
    if member is None:
        found = [f for f in files if "readme" not in PurePosixPath(f).name.lower()] or files
    elif member in files:
        found = [member]
    else:
        found = [f for f in files if fnmatchcase(PurePosixPath(f).name, member)]
    if len(found) != 1:
        problem = "" if member is None else f", of which {len(found)} match {member!r}"
        raise ValueError(
            f"{name} holds {listing(files) or 'no files'}{problem}. Choose one file with member=."
        )
    return found[0]
