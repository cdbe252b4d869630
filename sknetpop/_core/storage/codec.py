"""Turn values into a JSON tree and plain arrays, and back.

A tree holds JSON's own values, and objects of one key: a tag, and the parts of the value. Decoding
builds only the types that have a tag, so a file cannot name code to run.
"""

import hashlib
import inspect
import json
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from sknetpop._core.storage.values import RECIPES

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, Any] = {}
_TAGS: dict[type, str] = {}


def stored(kind: Class) -> Class:
    """Let files hold instances of a class. Its name and attributes become part of the format."""
    _CLASSES[kind.__name__], _TAGS[kind] = kind, kind.__name__
    return kind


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
        if kind in _TAGS:
            fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
            kept = [name for name in fields if name not in getattr(kind, "_not_stored", ())]
            return {_TAGS[kind]: {x: self.encode(fields[x], f"{place}.{x}") for x in kept}}
        for tag, recipe in RECIPES.items():
            if isinstance(value, recipe.kind):
                try:
                    parts = list(recipe.split(value))
                except TypeError:
                    break
                return {tag: self.encode(parts, place)}
        return self._refuse(value, place)

    def _refuse(self, value: Any, place: str) -> Any:
        raise ValueError(
            f"{place} holds a {type(value).__name__}, which the format cannot store. It stores "
            "sknetpop's estimators and pipelines of them, with labels that are text, numbers, "
            "times or tuples of these."
        )


class _Sketcher(Encoder):
    def _refuse(self, value: Any, place: str) -> Any:
        return getattr(value, "__qualname__", type(value).__qualname__)


def digest(value: Any) -> str:
    """Return a fingerprint that is the same in every process. A function counts by its name."""
    sketcher = _Sketcher()
    total = hashlib.sha256(json.dumps(sketcher.encode(value, "")).encode())
    for array in sketcher.arrays:
        total.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()


def decode(tree: Any, read_array: Callable[[int], np.ndarray], functions: Mapping[str, Any]) -> Any:
    def build(node: Any) -> Any:
        if isinstance(node, list):
            return [build(item) for item in node]
        if not isinstance(node, dict):
            return node
        [(tag, parts)] = node.items()
        if tag == "array":
            return read_array(parts)
        if tag == "function":
            return functions[parts]
        if tag in RECIPES:
            return RECIPES[tag].join(*build(parts))
        kind, fields = _CLASSES[tag], {name: build(part) for name, part in parts.items()}
        if issubclass(kind, tuple) or hasattr(kind, "__dataclass_fields__"):
            return kind(**fields)
        instance = kind.__new__(kind)
        vars(instance).update(_default_parameters(kind) | fields)
        return instance

    return build(tree)


def _default_parameters(kind: type) -> dict[str, Any]:
    """Return an estimator's defaults, which serve for parameters that are newer than a file."""
    if not issubclass(kind, BaseEstimator):
        return {}
    parameters = inspect.signature(kind).parameters.values()
    return {x.name: x.default for x in parameters if x.default is not x.empty}
