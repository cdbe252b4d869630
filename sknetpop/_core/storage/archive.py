"""Write and read the zip file that holds a saved model or a checkpoint.

Its members are ``header.json`` with the versions, ``content.json`` with the tree that ``codec``
makes, and ``arrays/N.npy`` for each array in that tree.
"""

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from sknetpop._core.storage import checks
from sknetpop._core.storage.atomic import replace_atomically
from sknetpop._core.storage.codec import Encoder, decode
from sknetpop._core.storage.records import from_record, map_records
from sknetpop._core.storage.upgrades import FORMAT_VERSION, upgrade
from sknetpop._core.version import __version__

#: What zipfile, json, NumPy, the recipes and the checks raise on input that makes no sense.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    SyntaxError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    MemoryError,
)
#: Deflate shrinks data about 1,000 times at most. Other zip methods have no such bound.
_COMPRESSION_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_FORMAT = checks.text_like(r"[\w ]{1,40}", "a name")
_VERSION = checks.nullable(checks.text_like(r"[\w.+-]{1,40}", "a version"))


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    content: Any,
    check: Callable[[Any], None],
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> None:
    """Store ``content``, a "model" or a "checkpoint", in one atomic step.

    It is first put through the checks that reading will make, ``check`` among them, so that no file
    is written that could not be read back. ``functions`` names the user's own functions in it.
    """
    functions = functions or {}
    encoder = Encoder(functions)
    tree = encoder.encode(content, kind)
    check(content)
    decode(tree, encoder.arrays, functions)
    header = {
        "format": f"sknetpop {kind}",
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "functions": list(functions),
    }
    with (
        replace_atomically(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive,
    ):
        archive.writestr("header.json", json.dumps(header, indent=1))
        archive.writestr("content.json", json.dumps(tree, separators=(",", ":")))
        for k, array in enumerate(encoder.arrays):
            with archive.open(f"arrays/{k}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(
    path: str | os.PathLike[str],
    kind: str,
    check: Callable[[Any], None],
    functions: Mapping[str, Any] | None = None,
) -> Any:
    """Return what ``write_archive`` stored, or raise a ValueError that says why it cannot."""
    functions = functions or {}
    with Path(path).expanduser().open("rb") as file:
        with _reporting_damage(path, kind):
            archive = _open_zip(file)
            header = _read_header(archive)
        _check_compatible(header, path, kind, functions)
        with _reporting_damage(path, kind):
            n_arrays = sum(name.startswith("arrays/") for name in archive.namelist())
            # Reading a member whole makes zipfile verify its checksum.
            arrays = [_read_array(archive.read(f"arrays/{k}.npy")) for k in range(n_arrays)]
            records = decode(json.loads(archive.read("content.json")), arrays, functions)
            records = upgrade(records, header["format_version"])
            content = map_records(records, from_record)
            check(content)
            return content


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Return the header, with fields that are safe to compare and to quote in a message."""
    header = json.loads(archive.read("header.json"))
    _FORMAT(header["format"], "format", {})
    _VERSION(header.setdefault("library_version", None), "library_version", {})
    checks.integer(low=1)(header["format_version"], "format_version", {})
    checks.items(checks.TEXT, empty=True)(header.setdefault("functions", []), "functions", {})
    return header


def _check_compatible(
    header: dict[str, Any], path: str | os.PathLike[str], kind: str, functions: Mapping[str, Any]
) -> None:
    """Refuse a file that is sound, but that this release or this call cannot read."""
    if header["format"] != f"sknetpop {kind}":
        raise ValueError(f"{path} holds a {header['format']}, but a sknetpop {kind} is needed.")
    if header["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {header['format_version']}, from sknetpop "
            f"{header['library_version']}, which is newer than this release reads (format "
            f"{FORMAT_VERSION}). Upgrade sknetpop."
        )
    for name in header["functions"]:
        if name not in functions:
            raise ValueError(
                f"{path} was fitted with functions, which a file does not store. Pass them again, "
                f"as in load_model(path, functions={{{name!r}: ...}})."
            )


def _open_zip(file: BinaryIO) -> zipfile.ZipFile:
    """Open the archive, if the size of the file bounds the size of its contents."""
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    for member in members:
        checks.require(member.compress_type in _COMPRESSION_METHODS, "A member", "use deflate")
    # Members that share their compressed bytes could multiply them without limit.
    n_bytes = sum(member.compress_size for member in members)
    checks.require(n_bytes <= file.seek(0, os.SEEK_END), "The members", "not overlap")
    return archive


def _read_array(content: bytes) -> np.ndarray:
    """Read the NPY format, if the size that its header states is that of the data."""
    stream = io.BytesIO(content)
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    checks.require(not dtype.hasobject, "An array", "hold no pickled objects")
    # Items of no size take no room in the file, just as an axis of length 0 does.
    checks.plausible_shape(shape if dtype.itemsize > 0 else (*shape, 0), "An array")
    n_bytes = len(content) - stream.tell()
    checks.require(math.prod(shape) * dtype.itemsize == n_bytes, "An array", "have its stated size")
    return npy.read_array(io.BytesIO(content), allow_pickle=False)


@contextmanager
def _reporting_damage(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    """Turn any error that a damaged file can cause into a ValueError that names the file."""
    try:
        yield
    except DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a sknetpop {kind} that this release knows "
            f"({type(error).__name__}: {error})."
        ) from error
