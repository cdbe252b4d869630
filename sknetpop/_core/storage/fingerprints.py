"""Fingerprints of the data and the settings to which stored chains belong.

A fingerprint is a hash of the tree that ``codec`` makes. A stored hash cannot be upgraded, so the
tree is made here as it was in format 2, whatever happens to the format of files.
"""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.encoding import GAP, Encoded, Vocabulary
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.storage.codec import Encoder
from sknetpop._core.storage.records import Record
from sknetpop._core.storage.values import RECIPES

#: The recipes of format 2. Of a type that got its recipe later, only its name is hashed.
_FORMAT_2_TAGS = {
    "bunch",
    "dict",
    "tuple",
    "set",
    "frozenset",
    "range",
    "scalar",
    "float",
    "bytes",
    "decimal",
    "fraction",
    "uuid",
    "path",
    "tabulated_law",
    "na",
    "timestamp",
    "duration",
    "datetime",
    "date",
    "time",
    "timedelta",
    "offset",
    "zone",
    "objects",
    "sparse",
    "index",
    "series",
    "frame",
    "law",
    "generator",
    "random_state",
    "seed",
    "pipeline",
}


def _values(column: pd.Series | pd.Index) -> Any:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.to_numpy(dtype=object)


#: How format 2 split the objects of pandas, which left out their dtypes.
_FORMAT_2_SPLITS = {
    "index": lambda x: (_values(x), x.name),
    "series": lambda x: (_values(x), x.name, x.index),
    "frame": lambda x: (x.columns, x.index, *(_values(column) for _, column in x.items())),
}


class _FingerprintEncoder(Encoder):
    """An encoder whose trees never change, and which accepts any value."""

    def __init__(self) -> None:
        super().__init__()
        self.recipes = {
            tag: recipe._replace(split=_FORMAT_2_SPLITS.get(tag, recipe.split))
            for tag, recipe in RECIPES.items()
            if tag in _FORMAT_2_TAGS
        }

    def to_record(self, value: Any) -> Record | None:
        if isinstance(value, Vocabulary):
            codes = {label: code for code, label in enumerate(value.labels)} | {None: GAP}
            return Record("Vocabulary", {"labels": value.labels, "_codes": codes})
        if isinstance(value, Encoded):
            return _record_of("Encoded", value, "entries", "path_offsets", "observation_offsets")
        if isinstance(value, GraphSpace):
            return _record_of("GraphSpace", value, "vocabulary", "directed", "self_loops", "binary")
        return None

    def encode_unknown(self, value: Any, place: str) -> Any:
        return getattr(value, "__qualname__", type(value).__qualname__)


def _record_of(tag: str, value: Any, *names: str) -> Record:
    return Record(tag, {name: getattr(value, name) for name in names})


def fingerprint(value: Any) -> str:
    """Return a hash that is the same in every process. Of a function, only its name counts."""
    encoder = _FingerprintEncoder()
    digest = hashlib.sha256(json.dumps(encoder.encode(value, "")).encode())
    for array in encoder.arrays:
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
