"""A zip file of ``header.json``, ``content.json`` and ``arrays/N.npy``."""

import io
import json
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sknetpop._core.storage.atomic import replace_atomically
from sknetpop._core.storage.codec import Encoder, decode
from sknetpop._core.storage.records import from_record, map_records
from sknetpop._core.storage.upgrades import FORMAT_VERSION, upgrade
from sknetpop._core.version import __version__

#: What zipfile, json, NumPy, the recipes and the checks raise on input that makes no sense.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, MemoryError),
)


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    content: Any,
    check: Callable[[Any], None],
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> None:
    """Store ``content``, a "model" or a "checkpoint", in one atomic step.

    It must pass the ``check`` that will be made on reading it.
    """
    encoder = Encoder(functions)
    tree = encoder.encode(content, kind)
    check(content)
    header = {
        "format": f"sknetpop {kind}",
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "functions": list(functions or ()),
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
    with Path(path).expanduser().open("rb") as file:
        with _reporting_damage(path, kind):
            archive = zipfile.ZipFile(file)
            header = json.loads(archive.read("header.json"))
            found, newer = header["format"], header["format_version"] > FORMAT_VERSION
            writer = header.get("library_version")
            lacking = [
                name for name in header.get("functions", ()) if name not in (functions or ())
            ]
        if found != f"sknetpop {kind}":
            raise ValueError(f"{path} holds a {found}, but a sknetpop {kind} is needed.")
        if newer:
            raise ValueError(
                f"{path} has format {header['format_version']}, from sknetpop {writer}, which is "
                f"newer than this release reads (format {FORMAT_VERSION}). Upgrade sknetpop."
            )
        if lacking:
            raise ValueError(
                f"{path} was fitted with functions, which a file does not store. Pass them again, "
                f"as in load_model(path, functions={{{lacking[0]!r}: ...}})."
            )

        def read_array(k: int) -> np.ndarray:
            # Reading a member whole makes zipfile verify its checksum.
            return np.load(io.BytesIO(archive.read(f"arrays/{k}.npy")), allow_pickle=False)

        with _reporting_damage(path, kind):
            records = decode(json.loads(archive.read("content.json")), read_array, functions or {})
            content = map_records(upgrade(records, header["format_version"]), from_record)
            check(content)
            return content


@contextmanager
def _reporting_damage(path: str | os.PathLike[str], kind: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise ValueError(
            f"{path} is damaged, or is not a sknetpop {kind} that this release knows "
            f"({type(error).__name__}: {error})."
        ) from error
