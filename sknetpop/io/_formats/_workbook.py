"""Read a sheet of an xlsx workbook as the text that it shows."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any

import pandas as pd

from sknetpop._core.messages import Refusal, argument
from sknetpop._core.notices import import_optional, listing
from sknetpop.io._formats._schema import FULL_FIT, HEAD_ROWS, FileFormat, Schema, header_row
from sknetpop.io._formats._source import MAX_CHOICES, Source


def read_workbook(
    source: Source, schema: Schema, sheet: str | None, n_rows: int | None
) -> pd.DataFrame:
    """Return the selected columns as text, indexed by row number from 1."""
    openpyxl = import_optional("openpyxl", "Reading an Excel workbook")
    try:
        with closing(openpyxl.load_workbook(source.stream, read_only=True, data_only=True)) as book:
            table = _read_sheet(_choose_sheet(book, sheet, schema, source.name), schema, n_rows)
            # openpyxl applies this to cells that are formatted as dates, but not to bare numbers.
            table.attrs["counts_from_1904"] = book.epoch.year == 1904
            return table
    except (KeyError, SyntaxError) as error:  # A lost part, or broken XML.
        raise ValueError(
            f"{source.name} is a damaged workbook ({error}). Save it again."
        ) from error


def _read_sheet(sheet: Any, schema: Schema, n_rows: int | None) -> pd.DataFrame:
    rows = _rows(sheet)
    head = list(islice(rows, HEAD_ROWS))
    layout = schema.locate(head)
    positions = schema.select(layout.names, head[layout.n_above :])
    cells = [
        [row[k] if k < len(row) else "" for k in positions]
        for row in islice(chain(head[layout.n_above :], rows), n_rows)
    ]
    table = pd.DataFrame(cells, columns=[layout.names[k] for k in positions], dtype=object)
    table.index += layout.n_above + 1
    table.attrs["file"] = FileFormat("Excel workbook", header_row=header_row(layout, head))
    return table


def _choose_sheet(book: Any, sheet: str | None, schema: Schema, name: str) -> Any:
    filled = {s.title: s for s in book.worksheets if any(map(any, islice(_rows(s), HEAD_ROWS)))}
    if not filled:
        raise ValueError(f"{name} is empty.")
    if sheet not in filled:
        fitting = [title for title, x in filled.items() if _fits(x, schema)] or list(filled)
        if sheet is None and len(fitting) == 1:
            return filled[fitting[0]]
        raise Refusal(
            f"{name} has data on the sheets {listing(filled)}. Choose one with "
            + argument("sheet")
            + ".",
            [{"sheet": title} for title in fitting[:MAX_CHOICES]],
        )
    return filled[sheet]


def _fits(sheet: Any, schema: Schema) -> bool:
    return schema.locate(list(islice(_rows(sheet), HEAD_ROWS))).fit >= FULL_FIT


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Some programs store a wrong size, at which openpyxl would stop reading.
    sheet.reset_dimensions()
    return ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and set(cell.number_format) == {"0"}:
        # The format 000 shows the number 7 as 007.
        return str(value).zfill(len(cell.number_format))
    return str(value)
