"""Split a formula into its fixed effects, walks, offsets and group effects."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, IntArray
from sknetpop.epidemic._matrices import Matrix
from sknetpop.epidemic._walks import WalkPeriods

_NAME = r"\s*(\w+|`[^`]+`)\s*"
_WALK = re.compile(rf"rw\((?:{_NAME}(?:,|(?=\))))?(?:\s*by\s*={_NAME})?\)")
_OFFSET = re.compile(r"offset\((.+)\)")
_VARYING = re.compile(r"\((.+?)(\|\|?)([^|]+)\)")
# These bound the work that the formula of a saved model can ask for.
_MOST_CHARACTERS, _MOST_OWN_TERMS = 20_000, 100


def _split(text: str) -> list[str]:
    """Split before each plus or minus sign that stands outside all brackets and quotes."""
    terms, depth = [""], 0
    for token in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token in ("+", "-") and depth == 0:
            terms.append("")
        terms[-1] += token
    return [term.strip().removeprefix("+").strip() for term in terms if term.strip()]


class Levels:
    """Numbers the values of some columns. Those that the first table lacks come after its own."""

    def __init__(self, columns: list[str]) -> None:
        self.columns = columns
        self._known: list[Any] = []

    def __call__(self, table: pd.DataFrame) -> tuple[IntArray, list[str]]:
        keys = list(map(tuple, table[self.columns].to_numpy(object)))
        codes = {key: k for k, key in enumerate(dict.fromkeys(self._known + keys))}
        self._known = self._known or list(codes)
        return np.array([codes[key] for key in keys]), [":".join(map(str, x)) for x in codes]


@dataclass
class VaryingTerm:
    matrix: Matrix
    levels: Levels
    is_correlated: bool


@dataclass
class WalkTerm:
    name: str
    periods: WalkPeriods
    levels: Levels


class Formula:
    """The terms of a ``Regression``. For ``is_legacy``, see ``RenewalPosterior``."""

    def __init__(self, text: Any, date: str, is_legacy: bool) -> None:
        if not isinstance(text, str):
            raise InputTypeError(f"A formula must be text, got {text!r}.")
        if len(text) > _MOST_CHARACTERS:
            raise ValueError(f"A formula can have up to {_MOST_CHARACTERS:,} characters.")
        self._date, self._is_legacy = date, is_legacy
        self.varying: list[VaryingTerm] = []
        self.walks: list[WalkTerm] = []
        self.offsets: list[Matrix] = []
        plain = [term for term in _split(text.strip().removeprefix("~")) if not self._take(term)]
        self.fixed = Matrix(" + ".join(plain).replace("+ -", "-") or "1", is_legacy)
        matrices = [self.fixed, *self.offsets, *(term.matrix for term in self.varying)]
        parts: list[Any] = [
            *matrices,
            *(x.levels for x in self.varying),
            *(x.levels for x in self.walks),
        ]
        #: These may have no missing values, unlike the times of the walks.
        self.columns = [name for part in parts for name in part.columns]

    def _take(self, term: str) -> bool:
        """Set a walk, an offset or a group effect apart. Tell whether the term was one."""
        if found := _WALK.fullmatch(term):
            self._check_room(1)
            time, by = (name and name.strip("`") for name in found.groups())
            periods = WalkPeriods(term, time or self._date, self._is_legacy)
            self.walks.append(WalkTerm(term, periods, Levels([by] if by else [])))
        elif found := _OFFSET.fullmatch(term):
            self._check_room(1)
            self.offsets.append(Matrix(f"0 + I({found[1]})", self._is_legacy))
        elif found := _VARYING.fullmatch(term):
            self._check_room(found[3].count("/") + 1)
            factors: list[str] = []
            for nested in found[3].split("/"):
                factors = factors + [name.strip().strip("`") for name in nested.split(":")]
                matrix = Matrix(found[1], self._is_legacy)
                self.varying.append(VaryingTerm(matrix, Levels(factors), found[2] == "|"))
        return found is not None

    def _check_room(self, n_terms: int) -> None:
        if n_terms + len(self.walks) + len(self.offsets) + len(self.varying) > _MOST_OWN_TERMS:
            raise ValueError(
                f"A formula can have up to {_MOST_OWN_TERMS} walks, offsets and group effects."
            )

    def offset(self, table: pd.DataFrame) -> FloatArray:
        return sum((x(table).sum(axis=1).to_numpy() for x in self.offsets), np.zeros(len(table)))
