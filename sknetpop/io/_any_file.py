"""Choose between the reader of logs and the reader of whole paths."""

import inspect
from typing import Any

from sknetpop._core.parameters import InputTypeError
from sknetpop.io._checkins import read_checkins, read_log
from sknetpop.io._formats._source import rereadable
from sknetpop.io._plan._layouts import FILE_ARGUMENTS, choose_layout
from sknetpop.io._plan._reading_plan import ReadingPlan
from sknetpop.io._plan._remedies import read_with_plan
from sknetpop.io._sequences import read_paths, read_sequences

_LOG_ARGUMENTS = inspect.signature(read_checkins).parameters.keys() - {"source"}
_PATH_ARGUMENTS = inspect.signature(read_sequences).parameters.keys() - {"source"}


def holds_whole_paths(source: Any, arguments: dict[str, Any]) -> bool:
    """Arguments that only one reader takes decide, and otherwise the head of the file does."""
    given = {name for name, value in arguments.items() if value is not None}
    if "layout" in given:
        return True
    if given - _PATH_ARGUMENTS:
        # Saved observations can never be a log, whatever the arguments say.
        file_arguments = {name: arguments.get(name) for name in FILE_ARGUMENTS}
        return choose_layout(source, file_arguments) == "jsonl"
    return bool(given - _LOG_ARGUMENTS) or choose_layout(source, arguments) is not None


def plan_reading(source: Any, **arguments: Any) -> ReadingPlan:
    """Show how a file would be read: its format, its layout, its columns and its order.

    The whole file is checked against the plan, so this gives the warnings and errors of reading it.

    Parameters
    ----------
    source : path, file object or table
        Anything that :func:`read_checkins` or :func:`read_sequences` takes.
    **arguments
        Further arguments of one of those functions.

    Returns
    -------
    ReadingPlan
        Its ``layout`` is "events" if :func:`read_checkins` reads the file, and otherwise the layout
        in which :func:`read_sequences` does.

    Examples
    --------
    >>> from io import StringIO
    >>> from sknetpop.io import plan_reading
    >>> plan = plan_reading(StringIO("id,t1,t2,t3\\n1,school,job,job\\n2,school,job,job"))
    >>> plan.layout, plan.columns["path"]
    ('wide', 't1:t3')
    """
    with rereadable(source) as source:
        if holds_whole_paths(source, arguments):
            reader, function, known = read_paths, "read_sequences", _PATH_ARGUMENTS
        else:
            reader, function, known = read_log, "read_checkins", _LOG_ARGUMENTS
        if unknown := arguments.keys() - known:
            raise InputTypeError(f"{function} reads this file, and has no argument {min(unknown)}.")
        return read_with_plan(reader, source, arguments)[1]
