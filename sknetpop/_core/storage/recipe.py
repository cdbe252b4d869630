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

    kind: Any
    split: Callable[[Any], Any]
    parts: Check
    join: Callable[..., Any]
