"""Give ids and labels one form, whatever kind of file they came from."""

import re
import unicodedata
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sknetpop._core.notices import first_cell
from sknetpop._core.typing import IntArray
from sknetpop.io._objects import code_texts

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_ROUNDED = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[1-9][0-9]")
_INVISIBLE = "\ufeff\u200b"


class CodedColumn(NamedTuple):
    """A column as its distinct texts and each row's code. An empty cell has the code -1."""

    codes: IntArray
    texts: list[str]

    def take(self, rows: IntArray) -> "CodedColumn":
        """Choose rows. The texts that they do not use go too, so as not to sway the type."""
        codes = self.codes.take(rows)
        used = np.bincount(codes + 1, minlength=len(self.texts) + 1)[1:] > 0
        if used.all():
            return CodedColumn(codes, self.texts)
        return CodedColumn(
            np.append(np.cumsum(used) - 1, -1)[codes], list(compress(self.texts, used))
        )

    def renamed(self, texts: list[str | None]) -> "CodedColumn":
        """Give each text a new one, or None to make its cells empty. Equal texts merge."""
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        return CodedColumn(np.append(codes, -1).astype(np.int32)[self.codes], distinct.tolist())

    def values(self) -> Any:
        """Return the column: as integers if all texts are plain integers, else as text."""
        distinct = _typed(self.texts)
        gaps = bool((self.codes < 0).any())
        if distinct.dtype.kind == "i" and gaps:
            distinct = distinct.astype("Int64")
        return distinct.array.take(self.codes, allow_fill=gaps)

    def ranks(self) -> IntArray:
        """Return numbers that sort as the values do, for a column with no empty cell."""
        return np.argsort(_typed(self.texts).argsort()).astype(np.int32)[self.codes]


def label_text(value: Any) -> str:
    """Spell a cell as a text file would, without surrounding space and with accents composed."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value) if abs(float(value)) < 2**53 else f"{value:.15e}"
    elif isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    return unicodedata.normalize("NFC", str(value).strip().strip(_INVISIBLE).strip())


def read_labels(column: pd.Series, check: bool = True) -> CodedColumn:
    """Clean each distinct value once, so that the work does not grow with the rows."""
    codes, distinct = _factorize(column)
    texts = [label_text(value) for value in distinct]
    if rounded := [code for code, text in enumerate(texts) if check and _ROUNDED.fullmatch(text)]:
        raise ValueError(
            f"{first_cell(column, codes == rounded[0])}, a long id that was rounded to a float, "
            "so that different ids may have merged. Export the column again as text."
        )
    # pandas writes 7.0 for 7 in an integer column that has gaps.
    whole = [text.removesuffix(".0") for text in texts]
    if whole != texts and all(map(_INTEGER.fullmatch, filter(None, whole))) and ".0" not in texts:
        texts = whole
    return CodedColumn(codes, texts).renamed([text or None for text in texts])


def join_labels(columns: list[CodedColumn]) -> CodedColumn:
    """Join each row's labels, as in "Home / search". The result is empty if all of them are."""
    if len(columns) == 1:
        return columns[0]
    parts, codes = np.unique([x.codes for x in columns], axis=1, return_inverse=True)
    names = [[*x.texts, ""] for x in columns]
    texts = [" / ".join(x[k] for x, k in zip(names, row, strict=True)).strip() for row in parts.T]
    if len(set(texts)) < len(texts):
        raise ValueError(
            "Labels that hold ' / ' would merge if their columns were joined. Change them."
        )
    is_empty = parts.max(axis=0) < 0
    return CodedColumn(codes.ravel(), texts).renamed(
        [None if x else text for text, x in zip(texts, is_empty, strict=True)]
    )


def _factorize(column: pd.Series) -> tuple[IntArray, list[Any]]:
    if column.dtype == object and (coded := code_texts(column.tolist())):
        return coded
    try:
        codes, distinct = pd.factorize(column.to_numpy() if column.dtype == object else column)
    except TypeError as error:
        raise ValueError(
            f"Column {column.name!r} holds a value that cannot be a label ({error}). Give each "
            "check-in a row of its own, with text or a number in this column."
        ) from None
    return codes, distinct.tolist()


def _typed(texts: list[str]) -> pd.Index:
    if all(map(_INTEGER.fullmatch, texts)):
        numbers = list(map(int, texts))
        if all(abs(number) < 2**63 for number in numbers):
            return pd.Index(numbers, dtype=np.int64)
    return pd.Index(texts)
