"""Formulas. formulaic builds the matrices, after walks, offsets and group effects are set apart."""

import ast
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from sknetpop._core.notices import listing
from sknetpop._core.parameters import InputTypeError
from sknetpop._core.typing import FloatArray, IntArray

# A saved model holds its formulas, so they must not be able to run any other code.
_FUNCTIONS = ("C", "I", "bs", "center", "exp", "log", "log10", "poly", "scale", "weekday")
_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.List),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_NAME = r"\s*(\w+|`[^`]+`)\s*"
_WALK = re.compile(rf"rw\((?:{_NAME}(?:,|(?=\))))?(?:\s*by\s*={_NAME})?\)")
_OFFSET = re.compile(r"offset\((.+)\)")
_VARYING = re.compile(r"\((.+?)(\|\|?)([^|]+)\)")
_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def _weekday(dates: pd.Series) -> pd.Series:
    if dates.dtype.kind == "i":
        return (dates % 7).astype(pd.CategoricalDtype(range(7)))
    return pd.Series(pd.Categorical.from_codes(dates.dt.day_of_week, _WEEKDAYS), dates.index)


def _split(text: str) -> list[str]:
    """Split before each plus or minus sign that stands outside all brackets and quotes."""
    terms, depth = [""], 0
    for token in re.findall(r"`[^`]*`|'[^']*'|\"[^\"]*\"|.", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token in ("+", "-") and depth == 0:
            terms.append("")
        terms[-1] += token
    return [term.strip().removeprefix("+").strip() for term in terms if term.strip()]


class Matrix:
    """The columns of a plain formula. The first table fixes its levels and transforms."""

    def __init__(self, text: str) -> None:
        self.text, self.columns = text, []
        try:
            self._recipe: Any = formulaic.Formula(text)
        except (FormulaicError, SyntaxError) as error:
            raise ValueError(f"The formula {text!r} cannot be read: {error}") from error
        if not isinstance(self._recipe, formulaic.SimpleFormula):
            raise ValueError(f"The formula {text!r} must be a right-hand side alone, with no '~'.")
        for factor in (factor for term in self._recipe for factor in term.factors):
            if factor.eval_method.value == "lookup":
                self.columns.append(factor.expr)
            elif factor.eval_method.value == "python":
                self.columns += _columns_in(factor.expr)

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        options = {"context": {"weekday": _weekday}, "na_action": "ignore"}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = self._recipe.get_model_matrix(table, **options)
        except (FormulaicError, DataMismatchWarning) as error:
            raise ValueError(
                f"The formula {self.text!r} cannot be applied to X: {error}"
            ) from error
        self._recipe = matrix.model_spec
        values = pd.DataFrame(matrix.to_numpy(float), columns=matrix.columns).reindex(table.index)
        if names := values.columns[~np.isfinite(values).all()].tolist():
            raise ValueError(f"The term {listing(names)} is not finite on every date.")
        return values


def _columns_in(code: str) -> list[str]:
    quoted = re.findall("`([^`]*)`", code)
    nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", " 0 ", code).strip(), mode="eval")))
    calls = [node.func for node in nodes if isinstance(node, ast.Call)]
    is_plain = all(isinstance(node, _SYNTAX) for node in nodes) and not re.search(
        "['\"]", code if quoted else ""
    )
    if not is_plain or any(getattr(call, "id", None) not in _FUNCTIONS for call in calls):
        raise ValueError(
            f"The term {code!r} may hold only columns, arithmetic and the functions "
            f"{', '.join(_FUNCTIONS)}. Compute anything else as a column of X. Walks, offsets and "
            "group effects must be added as terms of their own."
        )
    return quoted + [x.id for x in nodes if isinstance(x, ast.Name) and x not in calls]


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
    time: str
    levels: Levels
    #: Each walk's periods in the first table.
    _known: dict[int, pd.Index] = field(default_factory=dict)

    def steps(self, table: pd.DataFrame, walks: IntArray) -> IntArray:
        """Return how many steps each row's walk has taken, which is 0 where its time is missing."""
        steps, is_first = np.zeros(len(table), int), not self._known
        for walk, times in table[self.time].groupby(walks):
            periods = pd.Index(times.dropna().unique())
            # Labels such as "week 10" do not sort, so they count in the order of the dates.
            periods = periods.sort_values() if periods.dtype.kind in "iufM" else periods
            if len(known := self._known.get(walk, periods[:0])):
                new = periods[~periods.isin(known)]
                if len(new) and periods.dtype.kind in "iufM" and new[0] < known[-1]:
                    raise ValueError(f"{self.name} has the new period {new[0]} among the fitted.")
                periods = known.append(new)
            steps[times.index] = periods.get_indexer(times) + 1
            if is_first:
                self._known[walk] = periods
        return steps


class Formula:
    """The terms of a ``Regression``."""

    def __init__(self, text: Any, date: str) -> None:
        if not isinstance(text, str):
            raise InputTypeError(f"A formula must be text, got {text!r}.")
        self.varying: list[VaryingTerm] = []
        self.walks: list[WalkTerm] = []
        self.offsets: list[Matrix] = []
        plain = [x for x in _split(text.strip().removeprefix("~")) if not self._take(x, date)]
        self.fixed = Matrix(" + ".join(plain).replace("+ -", "-") or "1")
        matrices = [self.fixed, *self.offsets, *(term.matrix for term in self.varying)]
        parts: list[Any] = [
            *matrices,
            *(x.levels for x in self.varying),
            *(x.levels for x in self.walks),
        ]
        #: These may have no missing values, unlike the times of the walks.
        self.columns = [name for part in parts for name in part.columns]

    def _take(self, term: str, date: str) -> bool:
        if found := _WALK.fullmatch(term):
            time, by = (name and name.strip("`") for name in found.groups())
            self.walks.append(WalkTerm(term, time or date, Levels([by] if by else [])))
        elif found := _OFFSET.fullmatch(term):
            self.offsets.append(Matrix(f"0 + I({found[1]})"))
        elif found := _VARYING.fullmatch(term):
            factors: list[str] = []
            for nested in found[3].split("/"):
                factors = factors + [name.strip().strip("`") for name in nested.split(":")]
                self.varying.append(VaryingTerm(Matrix(found[1]), Levels(factors), found[2] == "|"))
        return found is not None

    def offset(self, table: pd.DataFrame) -> FloatArray:
        return sum((x(table).sum(axis=1).to_numpy() for x in self.offsets), np.zeros(len(table)))
