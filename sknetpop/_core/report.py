"""The parts that every ``summary()`` is made of."""

import re
import textwrap
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

# Control characters, line separators, marks that change the direction of text, surrogates, and the
# two code points that XML forbids.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LINE_WIDTH = 88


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
    """Wrap a text into lines, and indent all but the first."""
    return textwrap.wrap(printable(text), _LINE_WIDTH, subsequent_indent="  ")


def printable(text: object, keep: str = "") -> str:
    """Escape the characters that could steer a terminal, reverse the text or spoil an SVG file.

    The characters in ``keep``, such as a newline, are left as they are.
    """

    def escape(match: re.Match[str]) -> str:
        character = match[0]
        return character if character in keep else ascii(character).strip("'")

    return _CONTROLS.sub(escape, str(text))


def format_path(path: Sequence[Hashable]) -> str:
    """Return a text such as "home -> work"."""
    return " -> ".join(map(printable, path))


#: What follows the model's flags in a command that a summary suggests.
_DATA_FLAGS = ContextVar("data_flags", default="LOG")


@contextmanager
def suggesting_commands_for(data_flags: str) -> Iterator[None]:
    """Let the summaries made here suggest commands that name this file and read it this way."""
    token = _DATA_FLAGS.set(data_flags)
    try:
        yield
    finally:
        _DATA_FLAGS.reset(token)


def suggested_command(arguments: str) -> str:
    return f"sknetpop {arguments} {_DATA_FLAGS.get()}"
