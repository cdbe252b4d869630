"""How a type from another library is stored: as a tag, and a list of simpler parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sknetpop._core.storage.checks import Check


class Recipe(NamedTuple):
    """``join(*split(value))`` equals ``value``. ``split`` raises a TypeError if it cannot do that.

    The constructors of libraries guess what their arguments mean: text may be a path, a name to
    look up or a number of a billion digits. So ``join`` gets only a list that has passed ``parts``,
    and it looks up every name in a closed table.
    """

    #: The type, or a tuple of types, that the recipe stores.
    kind: Any
    #: Takes a value apart, into simpler values that can be stored.
    split: Callable[[Any], Any]
    #: The check on the list of those parts.
    parts: Check
    #: Builds the value from its parts.
    join: Callable[..., Any]
