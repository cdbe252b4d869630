"""The plan: every decision about how to read one file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sknetpop.io._formats._schema import FileFormat


@dataclass(frozen=True)
class ReadingPlan:
    """How a file is read. Print it to check the reader's decisions."""

    file: FileFormat
    #: "events" for a log, or a layout of ``read_sequences``.
    layout: str
    #: The column or columns of each role, such as "user", "time", "vertex" or "path".
    columns: Mapping[str, Any] = field(default_factory=dict)
    #: What stands between the entries of a path in one cell or line. "" makes each letter an entry.
    path_sep: str | None = None
    #: What the times are, in words.
    times: str | None = None
    #: What orders the entries, and the paths of one observation, in words.
    order: str = "as in the file"
