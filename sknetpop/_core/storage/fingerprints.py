"""Fingerprints of the data and the settings to which stored chains belong.

A hash cannot be upgraded, so the spelling here never changes, whatever happens to the format.
"""

import hashlib
import json
from typing import Any

from sknetpop._core.encoding import GAP, Encoded, Vocabulary
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.storage.codec import Encoder
from sknetpop._core.storage.records import Record


class _Speller(Encoder):
    def to_record(self, value: Any) -> Record | None:
        if isinstance(value, Vocabulary):
            codes = {label: code for code, label in enumerate(value.labels)} | {None: GAP}
            return Record("Vocabulary", {"labels": value.labels, "_codes": codes})
        if isinstance(value, Encoded):
            return _spell("Encoded", value, "entries", "path_offsets", "observation_offsets")
        if isinstance(value, GraphSpace):
            return _spell("GraphSpace", value, "vocabulary", "directed", "self_loops", "binary")
        return None

    def encode_unknown(self, value: Any, place: str) -> Any:
        return getattr(value, "__qualname__", type(value).__qualname__)


def _spell(tag: str, value: Any, *names: str) -> Record:
    return Record(tag, {name: getattr(value, name) for name in names})


def fingerprint(value: Any) -> str:
    """Return a hash that is the same in every process. A function counts by its name."""
    speller = _Speller()
    total = hashlib.sha256(json.dumps(speller.encode(value, "")).encode())
    for array in speller.arrays:
        total.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()
