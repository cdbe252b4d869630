"""Try each remedy of a refusal on the head of the file, before it is offered."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from sknetpop._core.messages import Refusal
from sknetpop.io._formats._schema import HEAD_ROWS
from sknetpop.io._plan._reading_plan import ReadingPlan

#: It takes the source, all keyword arguments of the public function, and ``n_rows``. With a number
#: of rows it reads only the head of the file. It returns the data and the plan that it followed.
Reader: TypeAlias = Callable[[Any, dict[str, Any], int | None], tuple[Any, ReadingPlan]]

# Each trial reads the head of the file again, so their number is bounded.
_MAX_TRIALS = 12
_MAX_OFFERED = 3


def read_with_plan(
    reader: Reader, source: Any, arguments: dict[str, Any]
) -> tuple[Any, ReadingPlan]:
    """Return the data and their plan. A ``Refusal`` keeps only the remedies that work."""
    is_stream = hasattr(source, "read")
    start = _position(source) if is_stream else None

    def read_head(more: Mapping[str, Any]) -> None:
        if is_stream:
            source.seek(start)
        reader(source, arguments | dict(more), HEAD_ROWS)

    try:
        return reader(source, arguments, None)
    except Refusal as refusal:
        is_spent = is_stream and start is None  # A pipe cannot be read a second time.
        remedies = [] if is_spent else _working_remedies(refusal.remedies, read_head)
        raise Refusal(refusal.problem, remedies).with_traceback(refusal.__traceback__) from None


def _position(stream: Any) -> int | None:
    try:
        return int(stream.tell()) if stream.seekable() else None
    except (AttributeError, OSError, ValueError):
        return None


def _working_remedies(
    candidates: list[Mapping[str, Any]], read_head: Callable[[Mapping[str, Any]], None]
) -> list[Mapping[str, Any]]:
    """Try the candidates in their order. One that meets another refusal takes on its remedies."""
    waiting = deque(candidates)
    working: list[Mapping[str, Any]] = []
    for _ in range(_MAX_TRIALS):
        if not waiting or len(working) == _MAX_OFFERED:
            break
        remedy = waiting.popleft()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read_head(remedy)
        except Refusal as refusal:
            further = [more for more in refusal.remedies if more.keys().isdisjoint(remedy)]
            waiting.extendleft({**remedy, **more} for more in reversed(further))
        except ValueError:
            continue
        else:
            working.append(remedy)
    return working
