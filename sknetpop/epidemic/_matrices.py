"""The columns of a plain formula. formulaic expands its terms and codes its categories."""

import copy
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from sknetpop._core.notices import listing
from sknetpop.epidemic._expressions import Expression

# A short formula can stand for a huge matrix, as a*b*c*... does. The time of a fit grows with the
# cube of the columns, so no model that can be fitted comes near these limits.
_MOST_COLUMNS, _MOST_CELLS = 5000, 5 * 10**7
#: formulaic's search for a full-rank coding doubles with each category in an interaction.
_MOST_CROSSED = 6
#: What formulaic, pandas and NumPy raise for a formula that makes no sense.
_FAILURES = (
    *(FormulaicError, DataMismatchWarning, SyntaxError, RuntimeError, MemoryError),
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError, StopIteration),
)


class Matrix:
    """The first table fixes the levels and transforms. ``RenewalPosterior`` has ``is_legacy``."""

    def __init__(self, text: str, is_legacy: bool) -> None:
        self.text = text
        self._expressions: dict[str, Expression] = {}
        self._fitted: Any = None
        with self._explaining("cannot be read"):
            _count_terms(DefaultFormulaParser().get_ast(text))
            parsed = formulaic.Formula(text)
            if not isinstance(parsed, formulaic.SimpleFormula):
                raise ValueError("it must be a right-hand side alone, with no '~'")
            terms = [Term([self._as_lookup(x, is_legacy) for x in term.factors]) for term in parsed]
        self._formula = formulaic.Formula(terms)
        factors = [x.expr for term in terms for x in term.factors if _is_lookup(x)]
        self._factors = list(dict.fromkeys(factors))
        #: The columns that are factors as they stand, and all that are used.
        self.bare_columns = [name for name in self._factors if name not in self._expressions]
        self.columns: list[str] = []
        for name in self._factors:
            self.columns += self._expressions[name].columns if name in self._expressions else [name]

    def _as_lookup(self, factor: Factor, is_legacy: bool) -> Factor:
        """formulaic would run a factor such as ``log(x)`` as Python. Have it look up its value."""
        if factor.eval_method.value != "python":
            return factor
        if factor.expr not in self._expressions:
            self._expressions[factor.expr] = Expression(factor.expr, is_legacy)
        return Factor(factor.expr, eval_method="lookup")

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame:
        with self._explaining("cannot be applied to X"), np.errstate(all="ignore"):
            factors = self._evaluate(table)
            # formulaic changes its record of the levels, even in a call that fails.
            recipe = self._formula if self._fitted is None else copy.deepcopy(self._fitted)
            with warnings.catch_warnings():
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = recipe.get_model_matrix(table[[]], context=factors, na_action="ignore")
            values = pd.DataFrame(matrix.to_numpy(float), columns=matrix.columns)
        if self._fitted is None:
            self._fitted = matrix.model_spec
        values = values.reindex(table.index)
        if names := values.columns[~np.isfinite(values).all()].tolist():
            raise ValueError(f"The term {listing(names)} is not finite on every date.")
        return values

    def _evaluate(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the values of each factor, if the matrix that they make is not too large."""
        factors, widths, categories = {}, {}, set()
        most = min(_MOST_COLUMNS, _MOST_CELLS // len(table))
        for name in self._factors:
            value = self._expressions[name](table) if name in self._expressions else table[name]
            if type(value) is pd.Series and isinstance(value.dtype, pd.StringDtype):
                value = value.astype(object)  # formulaic 1.1 does not know the text of pandas 3.
            factors[name] = value
            if isinstance(value, dict):
                widths[name] = len(value)
            elif np.ndim(value) == 0 or len(value) != len(table):
                raise ValueError(f"{name} must depend on a column")
            elif np.ndim(value) == 2:
                widths[name] = np.shape(value)[1]
            elif name.startswith("C(") or value.dtype.kind not in "biufmM":
                widths[name] = len(pd.Categorical(pd.Series(value)).categories)
                categories.add(name)
            else:
                widths[name] = 1
            if sum(widths.values()) > most:
                raise ValueError(f"it has over {most:,} columns")
        terms = [[x.expr for x in term.factors if _is_lookup(x)] for term in self._formula]
        if sum(math.prod(widths[name] for name in term) for term in terms) > most:
            raise ValueError(f"it has over {most:,} columns")
        if any(len(categories.intersection(term)) > _MOST_CROSSED for term in terms):
            raise ValueError(f"an interaction can have at most {_MOST_CROSSED} categorical factors")
        return factors

    @contextmanager
    def _explaining(self, complaint: str) -> Iterator[None]:
        try:
            yield
        except _FAILURES as error:
            raise ValueError(f"The formula {self.text!r} {complaint}: {error}") from error


def _is_lookup(factor: Factor) -> bool:
    return bool(factor.eval_method.value == "lookup")


def _count_terms(node: Any) -> int:
    """Bound the terms that formulaic lists in expanding a formula, and refuse too many."""
    count = 0
    # A long sum is a deep tree, so its left branch is followed without recursion.
    while isinstance(node, ASTNode) and node.operator.symbol in ("+", "-"):
        node, *others = node.args
        count += sum(map(_count_terms, others))
    if not isinstance(node, ASTNode):
        count += 1
    elif node.operator.symbol in ("**", "^"):
        base, power = node.args
        if isinstance(power, ASTNode) or not power.token.isdigit() or int(power.token) > 100:
            raise ValueError("the power of a term must be a whole number up to 100")
        count += _count_terms(base) ** int(power.token)
    else:
        counts = list(map(_count_terms, node.args))
        if node.operator.symbol in (":", "*"):
            count += math.prod(counts)
        if node.operator.symbol != ":":
            count += sum(counts)
    if count > _MOST_COLUMNS:
        raise ValueError(f"it has over {_MOST_COLUMNS:,} terms")
    return count
