"""The files that the subcommands write."""

import argparse
import csv
import io
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from sknetpop._core.report import printable
from sknetpop._core.storage.atomic import check_target, replace_atomically

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def is_standard_output(path: str) -> bool:
    return path in ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def check_targets(args: argparse.Namespace, *names: str) -> None:
    """Fail before the long work if a file cannot be written, or would replace another."""
    inputs = {name: getattr(args, name, None) for name in ("log", "categories", "model_file")}
    taken = {Path(path).expanduser().resolve() for path in inputs.values() if path is not None}
    for name in names:
        if (path := getattr(args, name)) is None:
            continue
        if name == "output" and is_standard_output(path):
            continue
        if (target := check_target(path)) in taken:
            raise ValueError(
                f"{path} is already in use in this command. Give --{name} another file."
            )
        taken.add(target)
        if name == "plot":
            _image_format(path)


def _image_format(path: str) -> str:
    from matplotlib.backend_bases import FigureCanvasBase

    known, suffix = FigureCanvasBase.get_supported_filetypes(), Path(path).suffix[1:].lower()
    if suffix not in known:
        raise ValueError(f"The name of the figure, {path}, must end in one of {', '.join(known)}.")
    return suffix


def new_figure(width: float, height: float) -> Any:
    """Matplotlib is imported only for a figure, and pyplot opens no window for this one."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def write_figure(figure: Any, path: str) -> None:
    with replace_atomically(path) as file:
        figure.savefig(file, format=_image_format(path), dpi=130)


def as_plain_text(cell: Any) -> Any:
    """Put an apostrophe before text that would be run as a formula, or that starts with one."""
    if isinstance(cell, str) and cell.lstrip().startswith((*_FORMULA_STARTS, "'")):
        return f"'{cell}"
    return cell


def write_csv(table: pd.DataFrame, path: str | None) -> None:
    """Write to ``path``, or to standard output. All text is quoted."""
    buffer = io.StringIO()
    table.map(as_plain_text).to_csv(
        buffer, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    if path is None or is_standard_output(path):
        text = buffer.getvalue()
        sys.stdout.write(printable(text, keep="\n") if sys.stdout.isatty() else text)
        return
    with replace_atomically(path) as file:
        file.write(buffer.getvalue().encode())
