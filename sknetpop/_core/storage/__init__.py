"""The file format of saved models and checkpoints."""

from sknetpop._core.storage.archive import read_archive, write_archive
from sknetpop._core.storage.codec import digest, stored

__all__ = ["digest", "read_archive", "stored", "write_archive"]
