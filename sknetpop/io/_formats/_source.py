"""Open a path or file object and unpack it. Formats are told by content, never by name."""

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from sknetpop._core.messages import Refusal, argument, setting
from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.validation import describe

FileKind = Literal["text", "xlsx", "parquet", "xml", "stata", "spss"]
BLOCK_SIZE = 1 << 18
#: How many members of an archive, or sheets of a workbook, a refusal proposes.
MAX_CHOICES = 10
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
    (0, b"ARROW1\0\0", "an Arrow (Feather) file"),
    (30, b"mimetypeapplication/vnd.oasis", "an OpenDocument file"),
    (257, b"ustar\x00", "a tar archive"),
    (257, b"ustar  \x00", "a tar archive"),
]
_SIGNATURES: dict[FileKind, bytes] = {
    "parquet": rb"PAR1",
    # Before Stata 13, a file began with its version, its byte order and the number 1.
    "stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "spss": rb"\$FL[23]@\(#\)",
}
_R_DATA = re.compile(rb"RD[ABX][23]\n[ABX]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n\d{6}\n")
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


@contextmanager
def rereadable(source: Any) -> Iterator[Any]:
    """Copy a file object that cannot be rewound, since its head is read before the whole."""
    can_rewind = not hasattr(source, "read")
    with suppress(AttributeError, OSError):
        can_rewind = can_rewind or (source.seekable() and source.tell() >= 0)
    if can_rewind:
        yield source
        return
    block = source.read(BLOCK_SIZE)
    options: dict[str, Any] = {"mode": "w+b"}
    if isinstance(block, str):
        options = {"mode": "w+", "encoding": "utf-8", "errors": "surrogateescape", "newline": ""}
    with tempfile.TemporaryFile(**options) as copy:
        while block:
            copy.write(block)
            block = source.read(BLOCK_SIZE)
        copy.seek(0)
        yield copy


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
    name = label if isinstance(label, str) and label else "The file"
    is_plain = type(source) in (io.BytesIO, io.BufferedReader, io.BufferedRandom)
    if is_plain and source.seekable() and source.tell() == 0:
        # Leave the file at its end, as copying it would.
        stack.callback(source.seek, 0, os.SEEK_END)
        return source, name, None
    copy, encoding = _spool(source, stack)
    return copy, name, encoding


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
        _refuse_unsupported(stream, head, name)
        if opener := next((f for sign, f in _DECOMPRESSORS.items() if head.startswith(sign)), None):
            stream = stack.enter_context(opener(stream))
            continue
        if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            kind = _kind_of(head)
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
        raise ValueError(setting(member=member) + f" was given, but {name} is not a zip archive.")
    return Source(stream, name, kind, encoding)


def _kind_of(head: bytes) -> FileKind:
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return kind
    return "xml" if _is_xml(head) else "text"


def _is_xml(head: bytes) -> bool:
    """Without its zeros and its byte-order mark, UTF-16 starts as ASCII does."""
    return bool(
        re.match(
            rb"[\xef\xbb\xbf\xfe\xff\s]*<(\?xml|!--|!DOCTYPE|(\w+:)?log[\s>])",
            head.replace(b"\0", b""),
        )
    )


def ocel_error(name: str, form: str) -> ValueError:
    return ValueError(
        f"{name} is an object-centric event log (OCEL, in {form}), whose events belong to no "
        "single case. Choose the type of object to follow, flatten the log with "
        "pm4py.ocel_flattening(ocel, object_type), and save the result as CSV or XES."
    )


def _refuse_unsupported(stream: IO[bytes], head: bytes, name: str) -> None:
    if _R_DATA.match(head):
        raise ValueError(
            f"{name} is an R data file (RData or RDS), which is not supported. Open it in R with "
            'load or readRDS, and export the table with write.csv(x, "x.csv", row.names = FALSE).'
        )
    if head.startswith(b"SQLite format 3") and b"event_map_type" in _head(stream, BLOCK_SIZE):
        raise ocel_error(name, "SQLite")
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
    if not files:
        raise ValueError(f"{name} holds no files.")
    if len(found) != 1:
        problem = "" if member is None else f", of which {len(found)} match {member!r}"
        raise Refusal(
            f"{name} holds {listing(files)}{problem}. Choose one with " + argument("member") + ".",
            [{"member": file} for file in (found or files)[:MAX_CHOICES]],
        )
    return found[0]
