"""Write the tables and the figures of the subcommands, safely and in one step."""

import argparse
import csv
import io
import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.notices import import_optional
from sknetpop._core.report import printable
from sknetpop._core.storage.atomic import check_target, replace_atomically

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
# The limit of the xlsx format, which counts the header too.
_MAX_SHEET_ROWS = 1 << 20


def is_standard_output(path: str) -> bool:
    return path in ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def keep_stdout_for_table(path: str | None) -> AbstractContextManager[Any]:
    """If a table goes to standard output, send what is printed meanwhile to standard error."""
    if path is not None and is_standard_output(path):
        return redirect_stdout(sys.stderr)
    return nullcontext()


def check_targets(args: argparse.Namespace, *names: str) -> None:
    """Fail before the long work if a file cannot be written, or would replace another."""
    inputs = [getattr(args, name, None) for name in ("log", "categories", "model_file")]
    taken = {Path(path).expanduser().resolve() for path in inputs if path is not None}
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
        if name == "output" and _is_workbook(path):
            import_optional("openpyxl", "Writing a workbook")


def _image_format(path: str) -> str:
    """Return the format that the file's name asks for, or refuse the name."""
    from matplotlib.backend_bases import FigureCanvasBase

    known = FigureCanvasBase.get_supported_filetypes()
    suffix = Path(path).suffix[1:].lower()
    if suffix not in known:
        raise ValueError(f"The name of the figure, {path}, must end in one of {', '.join(known)}.")
    return suffix


def new_figure(width: float, height: float) -> Any:
    """Return a figure of this size in inches. It is unknown to pyplot, so no window opens."""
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


def write_table(table: pd.DataFrame, path: str | None) -> None:
    """Write a workbook if the name ends in .xlsx, and else CSV. None is standard output."""
    if path is not None and _is_workbook(path):
        _write_workbook(table, path)
    else:
        _write_csv(table, path)


def _is_workbook(path: str) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def _write_workbook(table: pd.DataFrame, path: str) -> None:
    """Write xlsx with typed cells, so that 007 or 1-2 is not read as a number or a date."""
    if len(table) >= _MAX_SHEET_ROWS:
        raise ValueError(f"The table has {len(table):,} rows, too many for a sheet. Write CSV.")
    book = import_optional("openpyxl", "Writing a workbook").Workbook()
    rows = [table.columns, *table.astype(object).itertuples(index=False)]
    for row_number, row in enumerate(rows, 1):
        for column_number, value in enumerate(row, 1):
            cell = book.active.cell(row_number, column_number)
            if isinstance(value, bool | np.bool_):
                cell.value = bool(value)
            elif isinstance(value, Real) and np.isfinite(float(value)):
                cell.value = value
            elif not pd.isna(value):
                cell.value = printable(value, keep="\n")
                cell.data_type = "s"
                cell.number_format = "@"
    with replace_atomically(path) as file:
        book.save(file)


def _write_csv(table: pd.DataFrame, path: str | None) -> None:
    """Write CSV in which all text is quoted, and none can be run as a formula."""
    texts = {name: x.map(as_plain_text) for name, x in table.items() if x.dtype.kind == "O"}
    buffer = io.StringIO()
    table.assign(**texts).to_csv(
        buffer, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    if path is None or is_standard_output(path):
        text = buffer.getvalue()
        sys.stdout.write(printable(text, keep="\n") if sys.stdout.isatty() else text)
        return
    with replace_atomically(path) as file:
        file.write(buffer.getvalue().encode())
