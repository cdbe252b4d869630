"""Write a file so that it is either complete or untouched."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

# A chain of symbolic links is followed this far, which is also the limit of Linux.
_MAX_LINKS = 40


def check_target(path: str | os.PathLike[str]) -> Path:
    """Return the full path of a file that can be created or replaced."""
    if _names_a_stream(Path(path).expanduser()):
        raise ValueError(f"{path} stands for an open stream. Give the path of a file.")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is a folder or a device. Give the path of a file.")
    try:  # Test the rights to the file and to its folder, without changing either.
        if target.exists():
            target.open("ab").close()
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise OSError(error.errno, f"{target} cannot be written: {error.strerror}.") from error
    return target


def _names_a_stream(path: Path) -> bool:
    """Recognise a path such as /dev/stdout, which is a link to an open file descriptor.

    It leads to whatever file the shell has opened, and that file must not be replaced.
    """
    for _ in range(_MAX_LINKS):
        folder = path.absolute().parent.resolve()
        if folder.name == "fd" and folder.parts[1] in ("dev", "proc"):
            return True
        if not path.is_symlink():
            break
        path = folder / path.readlink()
    return False


@contextmanager
def replace_atomically(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of ``path`` once it is safely on disk."""
    target = check_target(path)
    # A rename is only atomic within one file system, so the draft sits beside its target.
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
