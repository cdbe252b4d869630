"""The arithmetic within a formula, such as ``log(x + 1)``.

A formula can come from a saved model, so it is never run as Python. Its syntax tree is walked here,
with closed tables of operators and functions, on numbers of a fixed width.
"""

import ast
import inspect
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import transforms

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
#: The largest arguments of ``bs`` and ``poly``, which set the time and the number of columns.
_LARGEST = {"df": 1000, "degree": 30}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")


def _weekday(dates: pd.Series) -> pd.Series:
    if dates.dtype.kind == "i":
        return (dates % 7).astype(pd.CategoricalDtype(range(7)))
    return pd.Series(pd.Categorical.from_codes(dates.dt.day_of_week, _WEEKDAYS), dates.index)


_PLAIN_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "C": transforms.C,
    "I": lambda x: x,
    "exp": lambda x: np.exp(x),
    "log": lambda x: np.log(x),
    "log10": lambda x: np.log10(x),
    "weekday": _weekday,
}
#: These learn their knots, centres or scales from the first table.
_LEARNING_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "bs": transforms.basis_spline,
    "center": transforms.center,
    "poly": transforms.poly,
    "scale": transforms.scale,
}
_FUNCTIONS = _PLAIN_FUNCTIONS | _LEARNING_FUNCTIONS
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_BITWISE: dict[type, Callable[..., Any]] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.Invert: operator.invert,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_OPERATORS = _ARITHMETIC | _BITWISE | _COMPARISONS
_SYNTAX = {
    *(ast.Name, ast.Load, ast.Constant, ast.List, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, *_OPERATORS),
}


class Expression:
    """A function of a table's columns. For ``is_legacy``, see ``RenewalPosterior``."""

    def __init__(self, code: str, is_legacy: bool) -> None:
        self._is_legacy = is_legacy
        self._aliases: dict[str, str] = {}
        self._states: dict[ast.Call, dict[str, Any]] = {}
        self._tree = ast.parse(_QUOTED.sub(self._unquote, code).strip(), mode="eval").body
        nodes = list(ast.walk(self._tree))
        if not all(map(_is_allowed, nodes)):
            raise ValueError(
                f"The term {code!r} may hold only columns, arithmetic and the functions "
                f"{', '.join(sorted(_FUNCTIONS))}. Compute anything else as a column of X. Walks, "
                "offsets and group effects must be added as terms of their own."
            )
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        names = [x.id for x in nodes if isinstance(x, ast.Name) and x not in called]
        self.columns = [self._aliases.get(name, name) for name in names]

    def _unquote(self, found: re.Match[str]) -> str:
        """Put an identifier in the place of a column's name in backticks."""
        if found[1] is None:
            return found[0]
        alias = f"_quoted_column_{len(self._aliases)}"
        self._aliases[alias] = found[1]
        return alias

    def __call__(self, table: pd.DataFrame) -> Any:
        return self._value(self._tree, table)

    def _value(self, node: Any, table: pd.DataFrame) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name):
            return table[self._aliases.get(node.id, node.id)]
        if isinstance(node, ast.List):
            return [self._value(item, table) for item in node.elts]
        if isinstance(node, ast.Call):
            return self._call(node, table)
        symbol: ast.AST
        if isinstance(node, ast.UnaryOp):
            symbol, operands = node.op, [node.operand]
        elif isinstance(node, ast.BinOp):
            symbol, operands = node.op, [node.left, node.right]
        else:
            symbol, operands = node.ops[0], [node.left, *node.comparators]
        return self._apply(type(symbol), [_operand(self._value(x, table)) for x in operands])

    def _call(self, node: Any, table: pd.DataFrame) -> Any:
        name = node.func.id
        function = _FUNCTIONS[name]
        values = [self._value(x, table) for x in node.args]
        options = {x.arg: self._value(x.value, table) for x in node.keywords}
        if name in ("bs", "poly"):
            given = inspect.signature(function).bind(*values, **options).arguments
            if np.ndim(given["x"]) != 1:
                raise ValueError(f"{name} takes one column")
            for option, most in _LARGEST.items():
                if (given.get(option) or 0) > most:
                    raise ValueError(f"the {option} of {name} can be at most {most:,}")
        if name in _LEARNING_FUNCTIONS:
            options["_state"] = self._states.setdefault(node, {})
        return function(*values, **options)

    def _apply(self, symbol: type, operands: list[Any]) -> Any:
        function, kinds = _OPERATORS[symbol], {np.asarray(x).dtype.kind for x in operands}
        if len({np.ndim(x) for x in operands} - {0}) > 1:
            raise ValueError("a term of several columns cannot be combined with one column")
        # Multiplying or formatting text would make text of any length.
        if not kinds <= set("biufmM") and symbol not in (ast.Add, *_COMPARISONS):
            raise ValueError("its arithmetic needs numbers")
        if self._is_legacy:
            return function(*operands)
        if symbol is ast.BitXor and not all(np.ndim(x) and _is_binary(x) for x in operands):
            raise ValueError("^ means 'exclusive or' within a function. For a power, write x**2")
        if symbol not in _ARITHMETIC or not kinds <= set("biu"):
            return function(*operands)
        # Integers stay so where they can, since they may name levels. But they wrap around when
        # they overflow, and True + True would be True.
        real = function(*(x * 1.0 for x in operands))
        try:
            whole = function(*operands)
        except (TypeError, ValueError, NotImplementedError):
            return real
        return whole if np.allclose(whole, real, rtol=1e-12, atol=0) else real


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.Compare):
        return len(node.ops) == 1
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float | str | None)
    return type(node) in _SYNTAX


def _operand(value: Any) -> Any:
    """Give a number a fixed width, since Python's integers grow without a bound."""
    if isinstance(value, list):
        raise ValueError("a list can only be an argument of a function")
    if type(value) is int and abs(value) < 2**63:
        return np.int64(value)
    if type(value) is bool:
        return np.bool_(value)
    return np.float64(value) if type(value) in (int, float) else value


def _is_binary(values: Any) -> bool:
    return bool(np.isin(values, (0, 1)).all())
