"""Messages that name arguments, and keep those names as data.

Python users read ``user='id'`` where the command's users read ``--user id``. So a message keeps its
arguments apart from its prose, and the command spells them without reading the text. Build one by
adding text and arguments, and pass it whole to an exception or to ``warn``::

    raise ValueError("Choose a column with " + argument("user") + ", as in " + setting(user="id"))

An f-string or ``str.join`` would keep only the Python spelling. Use ``+`` and ``join_messages``.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple


class Mention(NamedTuple):
    """One or several arguments, each with a value, or with ``...`` if only its name is meant."""

    values: Mapping[str, Any]

    def in_python(self) -> str:
        return ", ".join(
            name if value is ... else f"{name}={value!r}" for name, value in self.values.items()
        )


class Message(str):
    """A text in its Python spelling, which remembers where it mentions arguments."""

    parts: tuple[str | Mention, ...]

    def __new__(cls, *parts: str | Mention) -> "Message":
        flat: list[str | Mention] = []
        for part in parts:
            flat += part.parts if isinstance(part, Message) else [part]
        text = "".join(x.in_python() if isinstance(x, Mention) else x for x in flat)
        message = super().__new__(cls, text)
        message.parts = tuple(flat)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    def spelled(self, spell: Callable[[Mention], str]) -> str:
        return "".join(spell(x) if isinstance(x, Mention) else x for x in self.parts)


def argument(name: str) -> Message:
    """Mention an argument by its name: ``path_sep``, or ``--path-sep``."""
    return Message(Mention({name: ...}))


def setting(**values: Any) -> Message:
    """Mention arguments with values: ``user='id', utc=True``, or ``--user id --utc``."""
    return Message(Mention(values))


def join_messages(separator: str, items: Iterable[str]) -> Message:
    parts: list[str] = []
    for item in items:
        parts += [separator, item]
    return Message(*parts[1:])


def message_of(error: BaseException) -> Message:
    """Return the text of an exception or a warning, with any arguments that it mentions."""
    if len(error.args) == 1 and isinstance(error.args[0], Message):
        return error.args[0]
    return Message(str(error))


class Refusal(ValueError):
    """Input that cannot be used as it is, with the arguments that may settle it.

    Each remedy is a dict of arguments to add to the call, and the likeliest comes first. The
    readers try each on the head of the file, and offer only those that work.
    """

    def __init__(self, problem: str, remedies: Sequence[Mapping[str, Any]] = ()) -> None:
        self.problem = problem
        self.remedies = list(remedies)
        message = Message(problem)
        for k, remedy in enumerate(self.remedies):
            opening = " Or pass " if k > 0 else " For example, pass "
            message = message + opening + setting(**remedy) + "."
        super().__init__(message)

    def __reduce__(self) -> tuple[Any, ...]:
        return Refusal, (self.problem, self.remedies)
