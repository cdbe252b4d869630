"""The parts that every ``summary()`` is made of."""

import textwrap
from collections import Counter

from sknetpop._core.typing import Observation


class Report(str):
    """Text that a console or a notebook shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def format_observation(observation: Observation, ordered: bool) -> list[str]:
    """Return a line for each path: numbered in a sequence, and counted in a multiset."""
    if ordered:
        rows = [(f"{j}.", path) for j, path in enumerate(observation, 1)]
    else:
        rows = [(f"{count} x", path) for path, count in Counter(observation).most_common()]
    width = max(len(mark) for mark, _ in rows)
    return [f"  {mark:>{width}} {' -> '.join(map(str, path))}" for mark, path in rows]


def paragraph(text: str) -> list[str]:
    return textwrap.wrap(text, 88, subsequent_indent="  ")
