"""Turn values into a JSON tree and plain arrays, and back.

A tree holds JSON's own values, and objects of one key: a tag, and the parts of the value. Decoding
builds only the types that have a tag, so a file cannot name code to run.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sknetpop._core.storage.records import Record, to_record
from sknetpop._core.storage.values import RECIPES


class Encoder:
    """``functions`` names the user's functions, for which a file holds only that name."""

    def __init__(self, functions: Mapping[str, Callable[..., Any]] | None = None) -> None:
        self.arrays: list[np.ndarray] = []
        self._names = {id(function): name for name, function in (functions or {}).items()}

    def encode(self, value: Any, place: str) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.encode(item, place) for item in value]
        if id(value) in self._names:
            return {"function": self._names[id(value)]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if (record := self.to_record(value)) is not None:
            fields = record.fields.items()
            return {record.tag: {name: self.encode(x, f"{place}.{name}") for name, x in fields}}
        for tag, recipe in RECIPES.items():
            if isinstance(value, recipe.kind):
                try:
                    parts = list(recipe.split(value))
                except TypeError:
                    break
                return {tag: self.encode(parts, place)}
        return self.encode_unknown(value, place)

    def to_record(self, value: Any) -> Record | None:
        return to_record(value)

    def encode_unknown(self, value: Any, place: str) -> Any:
        raise ValueError(
            f"{place} holds a {type(value).__name__}, which the format cannot store. It stores "
            "sknetpop's estimators and pipelines of them, with labels that are text, numbers, "
            "times or tuples of these."
        )


def decode(tree: Any, read_array: Callable[[int], np.ndarray], functions: Mapping[str, Any]) -> Any:
    """Build the values of a tree. Records stay records, so that they can be upgraded."""

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return [build(item) for item in node]
        if not isinstance(node, dict):
            return node
        [(tag, parts)] = node.items()
        if isinstance(parts, dict):
            return Record(tag, {name: build(part) for name, part in parts.items()})
        if tag == "array":
            return read_array(parts)
        if tag == "function":
            return functions[parts]
        return RECIPES[tag].join(*build(parts))

    return build(tree)
