"""The parts that every ``summary()`` is made of."""

import re
import textwrap
from collections import Counter
from collections.abc import Hashable, Sequence

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Report(str):
    """Text that a console or a notebook shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def format_observation(observation: Sequence[Sequence[Hashable]], ordered: bool) -> list[str]:
    """Return a line for each path: numbered in a sequence, and counted in a multiset."""
    if ordered:
        rows = [(f"{j}.", path) for j, path in enumerate(observation, 1)]
    else:
        rows = [(f"{count} x", path) for path, count in Counter(observation).most_common()]
    width = max(len(mark) for mark, _ in rows)
    return [f"  {mark:>{width}} {format_path(path)}" for mark, path in rows]


def paragraph(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 88, subsequent_indent="  ")


def printable(text: object, keep: str = "") -> str:
    """Escape the characters that could steer a terminal, reverse the text or spoil an SVG file."""
    return _CONTROLS.sub(lambda x: x[0] if x[0] in keep else ascii(x[0])[1:-1], str(text))


def format_path(path: Sequence[Hashable]) -> str:
    return " -> ".join(map(printable, path))
