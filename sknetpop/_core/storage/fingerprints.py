"""Fingerprints of the data and the settings to which stored chains belong.

A hash cannot be upgraded, so the spelling here never changes, whatever happens to the format.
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

#: The recipes of format 2. A type that got its recipe later still counts by its name alone.
_TAGS = {
    *("bunch", "dict", "tuple", "set", "frozenset", "range", "scalar", "float", "bytes", "decimal"),
    *("fraction", "uuid", "path", "tabulated_law", "na", "timestamp", "duration", "datetime"),
    *("date", "time", "timedelta", "offset", "zone", "objects", "sparse", "index", "series"),
    *("frame", "law", "generator", "random_state", "seed", "pipeline"),
}


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy(dtype=None if isinstance(column.dtype, np.dtype) else object)


#: Format 2 left out the dtypes of pandas.
_TABLES = {
    "index": lambda x: (_values(x), x.name),
    "series": lambda x: (_values(x), x.name, x.index),
    "frame": lambda x: (x.columns, x.index, *(_values(column) for _, column in x.items())),
}


class _Speller(Encoder):
    def __init__(self) -> None:
        super().__init__()
        self.recipes = {
            tag: recipe._replace(split=_TABLES.get(tag, recipe.split))
            for tag, recipe in RECIPES.items()
            if tag in _TAGS
        }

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
