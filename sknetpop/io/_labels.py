"""Give ids and labels one form, whatever kind of file they came from."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._typing import IntArray
from sknetpop.io._notices import first_cell

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# pandas writes an integer column that has gaps in this way.
_WHOLE_FLOAT = re.compile(rf"(?:{_INTEGER.pattern})\.0")
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[1-9][0-9]")
_INVISIBLE = "\ufeff\u200b"


class Labels(NamedTuple):
    """A column as its distinct texts and each row's code. An empty cell has the code -1."""

    codes: IntArray
    texts: list[str]

    def values(self, rows: Any) -> Any:
        """Return the chosen rows: as integers if all are plain integers, else as text."""
        codes = self.codes[rows]
        used = np.flatnonzero(np.bincount(codes + 1, minlength=len(self.texts) + 1)[1:])
        distinct = _typed([self.texts[code] for code in used])
        renumbered = np.full(len(self.texts) + 1, -1)
        renumbered[used] = np.arange(len(used))
        if distinct.dtype.kind == "i" and (codes < 0).any():
            distinct = distinct.astype("Int64")
        return distinct.array.take(renumbered[codes], allow_fill=True)


def label_text(value: Any) -> str:
    """Spell a cell as a text file would, without surrounding space and with accents composed."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value) if abs(float(value)) < 2**53 else f"{value:.15e}"
    elif isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    return unicodedata.normalize("NFC", str(value).strip().strip(_INVISIBLE).strip())


def read_labels(column: pd.Series) -> Labels:
    """Clean each distinct value once, so that the work does not grow with the rows."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise ValueError(
            f"Column {column.name!r} holds a value that cannot be a label ({error}). Give each "
            "check-in a row of its own, with text or a number in this column."
        ) from None
    texts = [label_text(value) for value in distinct.tolist()]
    if rounded := [code for code, text in enumerate(texts) if _ROUNDED.fullmatch(text)]:
        raise ValueError(
            f"{first_cell(column, codes == rounded[0])}, a long id that was rounded to a float, "
            "so that different ids may have merged. Export the column again as text."
        )
    merged, cleaned = pd.factorize(np.array([text or None for text in texts], dtype=object))
    return Labels(np.append(merged, -1)[codes], cleaned.tolist())


def _typed(texts: list[str]) -> pd.Index:
    if all(map(_INTEGER.fullmatch, texts)) or all(map(_WHOLE_FLOAT.fullmatch, texts)):
        numbers = [int(text.removesuffix(".0")) for text in texts]
        if all(abs(number) < 2**63 for number in numbers):
            return pd.Index(numbers, dtype=np.int64)
    return pd.Index(texts)
