"""The file format of saved models and checkpoints.

``records`` lets a class declare its state, in the terms of ``checks``. ``codec`` and ``values``
turn that state into JSON and arrays, ``archive`` holds them in a file, and ``upgrades`` brings the
records of an older format up to date.
"""

from sknetpop._core.storage import checks
from sknetpop._core.storage.archive import read_archive, write_archive
from sknetpop._core.storage.records import optional, private, record, sizes_of, stored

__all__ = [
    "checks",
    "optional",
    "private",
    "read_archive",
    "record",
    "sizes_of",
    "stored",
    "write_archive",
]
