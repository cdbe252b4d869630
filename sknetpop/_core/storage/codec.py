"""Turn values into a JSON tree and plain arrays, and back.

A tree holds JSON's own values, and objects of one key: a tag, and the parts of the value. Decoding
builds only the types that have a tag, and only from parts that their recipes have checked.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sknetpop._core.messages import Message
from sknetpop._core.storage.checks import look_up, require
from sknetpop._core.storage.records import Record, to_record
from sknetpop._core.storage.values import RECIPES

#: Saved models are under 30 levels deep. Values of hundreds would overflow the stack when they
#: are printed or copied.
_MAX_DEPTH = 80


class Encoder:
    """Builds the tree of a value, and collects its arrays in ``arrays``.

    ``functions`` names the user's own functions, for each of which a file holds only that name.
    """

    recipes = RECIPES

    def __init__(self, functions: Mapping[str, Callable[..., Any]] | None = None) -> None:
        self.arrays: list[np.ndarray] = []
        self._function_names = {id(function): name for name, function in (functions or {}).items()}

    def encode(self, value: Any, place: str) -> Any:
        """Return the tree of ``value``. ``place`` names it in an error."""
        if isinstance(value, Message):
            return str(value)
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float and math.isfinite(value):  # JSON has no infinity and no NaN.
            return value
        if kind is list:
            return [self.encode(item, place) for item in value]
        if id(value) in self._function_names:
            return {"function": self._function_names[id(value)]}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        record = self.to_record(value)
        if record is not None:
            fields = {name: self.encode(x, f"{place}.{name}") for name, x in record.fields.items()}
            return {record.tag: fields}
        for tag, recipe in self.recipes.items():
            if isinstance(value, recipe.kind):
                try:
                    parts = list(recipe.split(value))
                except TypeError:  # The recipe cannot store this particular value.
                    break
                return {tag: self.encode(parts, place)}
        return self.encode_unknown(value, place)

    def to_record(self, value: Any) -> Record | None:
        """Return the record of a stored object, or None. Fingerprints override this."""
        return to_record(value)

    def encode_unknown(self, value: Any, place: str) -> Any:
        """Handle a value that has no record and no recipe. Fingerprints override this."""
        raise ValueError(
            f"{place} holds a {type(value).__name__}, which the format cannot store. It stores "
            "sknetpop's estimators and pipelines of them, with labels that are text, numbers, "
            "times or tuples of these."
        )


def decode(tree: Any, arrays: list[np.ndarray], functions: Mapping[str, Any]) -> Any:
    """Build the values of a tree. Records stay records, so that they can be upgraded."""
    unread = set(range(len(arrays)))

    def build(node: Any, depth: int) -> Any:
        if not isinstance(node, list | dict):
            return node
        require(depth < _MAX_DEPTH, "The values", f"be nested fewer than {_MAX_DEPTH} levels deep")
        if isinstance(node, list):
            return [build(item, depth + 1) for item in node]
        require(len(node) == 1, "Each value", "have one tag")
        [(tag, parts)] = node.items()
        if isinstance(parts, dict):
            return Record(tag, {name: build(part, depth + 1) for name, part in parts.items()})
        if tag == "array":
            # An array that served twice could make a small file fill the memory.
            require(type(parts) is int and parts in unread, "Each array", "exist, and serve once")
            unread.remove(parts)
            return arrays[parts]
        if tag == "function":
            return look_up(functions, parts, "one of the functions that were passed")
        recipe = look_up(RECIPES, tag, "a tag that this release knows")
        require(isinstance(parts, list), f"A {tag}", "list its parts")
        parts = [build(part, depth + 1) for part in parts]
        recipe.parts(parts, tag, {})  # This checks them.
        return recipe.join(*parts)

    return build(tree, 0)
