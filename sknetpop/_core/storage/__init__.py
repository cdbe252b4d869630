"""The file format of saved models and checkpoints.

Read ``records`` first: it lets a class declare its state, in the terms of ``checks``. ``codec``
turns that state into JSON and arrays, by the recipes in ``values``, ``tables`` and ``generators``.
``archive`` holds them in a file, and ``upgrades`` brings the records of an older format up to date.

A file may come from anyone, so all that reads one follows three rules. Every name is looked up in a
closed table. No text reaches ``getattr``, an import, an evaluator or a function that opens paths.
No small value stands for an unbounded amount of memory or work.
"""

from sknetpop._core.storage import checks
from sknetpop._core.storage.archive import read_archive, write_archive
from sknetpop._core.storage.paths import NamesFileMixin
from sknetpop._core.storage.records import (
    optional,
    private,
    record,
    setting,
    sizes_of,
    stored,
    stored_setting,
)

__all__ = [
    "NamesFileMixin",
    "checks",
    "optional",
    "private",
    "read_archive",
    "record",
    "setting",
    "sizes_of",
    "stored",
    "stored_setting",
    "write_archive",
]
