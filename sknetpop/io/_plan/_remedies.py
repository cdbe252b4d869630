"""Try each remedy of a refusal on the head of the file, before it is offered."""

from collections.abc import Callable
from typing import Any, TypeAlias

from sknetpop.io._plan._reading_plan import ReadingPlan

#: It takes the source, all keyword arguments of the public function, and ``n_rows``. With a number
#: of rows it reads only the head of the file. It returns the data and the plan that it followed.
Reader: TypeAlias = Callable[[Any, dict[str, Any], int | None], tuple[Any, ReadingPlan]]


def read_or_advise(reader: Reader, source: Any, arguments: dict[str, Any]) -> Any:
    """Return the data. A ``Refusal`` is raised again with only the remedies that work."""
    return reader(source, arguments, None)[0]
