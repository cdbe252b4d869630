"""The file format of saved models and checkpoints."""

from sknetpop._storage._archive import read_archive, write_archive
from sknetpop._storage._codec import digest, stored

__all__ = ["digest", "read_archive", "stored", "write_archive"]
