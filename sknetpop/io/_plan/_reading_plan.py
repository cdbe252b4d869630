"""The plan: every decision about how to read one file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sknetpop.io._formats._schema import FileFormat


@dataclass(frozen=True)
class ReadingPlan:
    """How a file is read, as :func:`plan_reading` returns it. Print it to check the decisions.

    Attributes
    ----------
    file : named tuple
        The format's ``name``. For text also its ``sep``, its ``encoding`` and its ``header_row``.
    layout : str
        "events" for a log with a row for each event, or a layout of :func:`read_sequences`.
    columns : dict
        The column or columns of each role, such as "user", "time", "vertex" or "path".
    path_sep : str or None
        What stands between the entries of a path in one cell or line. With "", each letter is one.
    times : str or None
        What the times of a log are, in words.
    order : str
        What orders the entries, in words.

    See Also
    --------
    plan_reading : Make the plan for a file.
    """

    file: FileFormat
    layout: str
    columns: Mapping[str, Any] = field(default_factory=dict)
    path_sep: str | None = None
    times: str | None = None
    order: str = "as in the file"

    def __str__(self) -> str:
        lines = [f"Format: {self._describe_file()}"]
        if self.columns:
            roles = ", ".join(f"{role} {name!r}" for role, name in self.columns.items())
            lines.append(f"Columns: {roles}")
        if self.times is not None:
            lines.append(f"Times: {self.times}")
        lines.append(f"Order: {self.order}")
        if self.layout != "events":
            split = "" if self.path_sep is None else f", split at {self.path_sep!r}"
            lines.append(f"Paths: as the file gives them ({self.layout}){split}")
        return "\n".join(lines)

    def _describe_file(self) -> str:
        parts = [self.file.name]
        if self.file.sep is not None:
            parts.append(f"separated by {self.file.sep!r}")
        if self.file.encoding is not None:
            parts.append(f"in {self.file.encoding}")
        if self.file.header_row is not None:
            parts.append(f"with the header in row {self.file.header_row}")
        return ", ".join(parts)
