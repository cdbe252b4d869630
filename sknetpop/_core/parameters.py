"""Checks on scalar arguments, with one wording for the whole package."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from sknetpop._core.messages import argument


class InputTypeError(ValueError, TypeError):
    """An argument of the wrong kind. As in scikit-learn, either base class catches it."""


def check_integer(value: Any, name: str, *, low: int = 1, high: int | None = None) -> int:
    """Return ``value`` as an int between ``low`` and ``high``, both included."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(argument(name) + f" must be an integer, got {value!r}.")
    number = int(value)
    if number < low:
        raise ValueError(argument(name) + f" must be at least {low:,}, got {number:,}.")
    if high is not None and number > high:
        raise ValueError(argument(name) + f" must be at most {high:,}, got {number:,}.")
    return number


def check_real(
    value: Any, name: str, *, low: float = -math.inf, high: float = math.inf, strict: bool = False
) -> float:
    """Return ``value`` as a finite float in ``[low, high]``; ``strict`` leaves out ``low``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(argument(name) + f" must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(argument(name) + f" must be finite, got {number}.")
    if strict and number <= low:
        raise ValueError(argument(name) + f" must be above {low:g}, got {value}.")
    if number < low:
        raise ValueError(argument(name) + f" must be at least {low:g}, got {value}.")
    if number > high:
        raise ValueError(argument(name) + f" must be at most {high:g}, got {value}.")
    return number


def check_pair(value: Any, name: str) -> tuple[float, float]:
    """Return the two positive parameters of a prior."""
    if np.shape(value) != (2,):
        raise InputTypeError(
            argument(name) + f" must be a pair of positive numbers, got {value!r}."
        )
    first, second = (check_real(x, f"Each value of {name}", low=0, strict=True) for x in value)
    return first, second


def check_option(value: Any, name: str, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            argument(name) + f" must be one of {', '.join(map(repr, options))}, got {value!r}."
        )
    return value


def check_flag(value: Any, name: str) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(argument(name) + f" must be True or False, got {value!r}.")
    return bool(value)


def is_auto(value: Any) -> bool:
    """Tell whether ``value`` is "auto". A bare comparison would fail on an array."""
    return isinstance(value, str) and value == "auto"


def check_switch(value: Any, name: str) -> bool | None:
    """Return True or False, or None for "auto"."""
    if is_auto(value):
        return None
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(argument(name) + f" must be 'auto', True or False, got {value!r}.")
    return bool(value)


def check_n_jobs(value: Any) -> int | None:
    """Return ``value`` if joblib accepts it as a number of workers."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or value == 0:
        raise InputTypeError(
            argument("n_jobs") + f" must be None or an integer other than 0, got {value!r}."
        )
    return int(value)
