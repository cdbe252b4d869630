"""The table of all recipes, with those for the types of Python, NumPy and SciPy."""

import datetime as dt
import pathlib
import uuid
from dataclasses import astuple
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from sknetpop._core.limits import MAX_VERTICES
from sknetpop._core.storage import checks, generators, tables
from sknetpop._core.storage.recipe import Recipe
from sknetpop._core.tabulated_priors import DistributionObject, TabulatedLaw, as_frozen
from sknetpop._core.zones import database_zone

#: The named continuous distributions of SciPy, which can be priors.
_LAWS = {name: x for name, x in vars(stats).items() if isinstance(x, stats.rv_continuous)}

_ANY_ITEMS = checks.items(checks.ANYTHING, empty=True)
_INTEGER = checks.instance(int, "an integer")
_PARAMETER = checks.holds(
    lambda value, _: np.asarray(value).dtype.kind in "biuf" and np.size(value) == 1, "be a number"
)
#: A Bunch shows its keys as attributes, and NumPy takes ``__array_interface__`` for an address.
_KEY = checks.text_like(r"(?!__).*", "a name with no leading double underscore")


def _join_range(start: int, stop: int, step: int) -> range:
    """A range is the one value that stands for more items than a file holds."""
    value = range(start, stop, step)
    # A slice works on a range of any size, whereas ``len`` can overflow.
    checks.require(not value[MAX_VERTICES:], "A range", f"have at most {MAX_VERTICES:,} items")
    return value


def _join_objects(shape: list[int], items: list[Any]) -> Any:
    checks.plausible_shape(shape, "An array")
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _split_sparse(value: Any) -> tuple[Any, ...]:
    matrix = value.tocsr()
    return matrix.data, matrix.indices, matrix.indptr, matrix.shape


def _join_sparse(data: Any, indices: Any, indptr: Any, shape: Any) -> Any:
    # SciPy's own check skips this when the last offset is 0.
    checks.require((np.diff(indptr) >= 0).all(), "The rows of a sparse matrix", "be in order")
    matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape))
    matrix.check_format(full_check=True)
    return matrix


def _split_law(law: Any) -> Any:
    name = law.dist.name
    if type(_LAWS.get(name)) is not type(law.dist):
        raise TypeError("it is not one of the named distributions of scipy.stats")
    return name, law.args, law.kwds


def _join_law(name: str, args: Any, kwds: Any) -> Any:
    family = checks.look_up(_LAWS, name, "a distribution of scipy.stats")
    return family(*args, **kwds)


def _join_datetime(text: str) -> Any:
    return pd.NaT if text == "NaT" else dt.datetime.fromisoformat(text)


def _split_zone(zone: dt.tzinfo) -> Any:
    """Name a zone of zoneinfo, or of pytz, which pandas 2 uses."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None:
        raise TypeError("it has no name")
    return [name]


def _text_recipe(kind: Any, spelling: checks.Check = checks.TEXT) -> Recipe:
    """Return the recipe for a type that ``str`` writes and its own constructor reads."""
    return Recipe(kind, lambda value: [str(value)], checks.row(spelling), kind)


def _iso_recipe(kind: Any, join: Any) -> Recipe:
    """Return the recipe for a date or a time, which is stored in the form of ISO 8601."""
    return Recipe(kind, lambda value: [value.isoformat()], checks.row(checks.TEXT), join)


def _set_recipe(kind: Any) -> Recipe:
    """Return the recipe for a set. Its items are sorted, so that equal sets give equal files."""
    return Recipe(kind, lambda value: sorted(value, key=repr), _ANY_ITEMS, lambda *x: kind(x))


_BUILT_IN = {
    "bunch": Recipe(
        Bunch,
        lambda value: [dict(value)],
        checks.row(checks.mapping(_KEY, checks.ANYTHING)),
        lambda items: Bunch(**items),
    ),
    "dict": Recipe(
        dict,
        lambda value: map(list, value.items()),
        checks.items(checks.instance(list, "a pair"), empty=True),
        lambda *pairs: dict(pairs),
    ),
    "tuple": Recipe(tuple, list, checks.ANYTHING, lambda *items: items),
    "set": _set_recipe(set),
    "frozenset": _set_recipe(frozenset),
    "range": Recipe(
        range, lambda x: (x.start, x.stop, x.step), checks.items(_INTEGER, 3), _join_range
    ),
    "scalar": Recipe(
        np.generic,
        lambda value: [np.asarray(value)],
        checks.row(checks.holds(lambda x, _: x.shape == () and x.dtype != object, "be a scalar")),
        lambda array: array[()],
    ),
    "float": _text_recipe(float),
    "bytes": Recipe(bytes, lambda value: [value.hex()], checks.row(checks.TEXT), bytes.fromhex),
    # A long exponent would stand for an integer that fills the memory.
    "decimal": _text_recipe(
        Decimal, checks.text_like(r"-?([\d.]+(E[-+]\d{1,4})?|NaN|Infinity)", "plain")
    ),
    "fraction": _text_recipe(Fraction, checks.text_like(r"-?\d+(/\d+)?", "a ratio of integers")),
    "uuid": _text_recipe(uuid.UUID),
    # Nothing opens a path that came from a file. See ``paths``.
    "path": _text_recipe(pathlib.Path),
}
_SCIENTIFIC = {
    "tabulated_law": Recipe(
        (TabulatedLaw, DistributionObject),
        lambda law: astuple(as_frozen(law)),
        checks.items(checks.array(np.floating, None), 3),
        TabulatedLaw,
    ),
    "objects": Recipe(
        np.ndarray,
        lambda x: (list(x.shape), x.ravel().tolist()),
        checks.row(checks.items(checks.integer(), empty=True), checks.instance(list, "a list")),
        _join_objects,
    ),
    "sparse": Recipe(
        (sparse.sparray, sparse.spmatrix),
        _split_sparse,
        checks.row(
            checks.array(np.generic, None, empty=True),
            checks.integers(None, empty=True),
            checks.integers(None),
            checks.items(checks.integer()),
        ),
        _join_sparse,
    ),
    "law": Recipe(
        type(stats.uniform()),
        _split_law,
        checks.row(
            checks.TEXT,
            checks.items(_PARAMETER, empty=True),
            checks.mapping(checks.TEXT, _PARAMETER),
        ),
        _join_law,
    ),
    "pipeline": Recipe(
        Pipeline,
        lambda value: [value.steps],
        checks.row(checks.items(checks.row(checks.TEXT, checks.ANYTHING))),
        Pipeline,
    ),
}
_TIMES = {
    "datetime": _iso_recipe(dt.datetime, _join_datetime),
    "date": _iso_recipe(dt.date, dt.date.fromisoformat),
    "time": _iso_recipe(dt.time, dt.time.fromisoformat),
    "timedelta": Recipe(
        dt.timedelta,
        lambda x: (x.days, x.seconds, x.microseconds),
        checks.items(_INTEGER, 3),
        dt.timedelta,
    ),
    "offset": Recipe(
        dt.timezone,
        lambda value: [value.utcoffset(None)],
        checks.row(checks.instance(dt.timedelta, "a duration")),
        dt.timezone,
    ),
    "zone": Recipe(dt.tzinfo, _split_zone, checks.row(checks.TEXT), database_zone),
}

#: The tags are part of the file format. A value gets the first recipe of whose type it is an
#: instance, so a subclass must come before its base.
RECIPES = _BUILT_IN | tables.RECIPES | _TIMES | _SCIENTIFIC | generators.RECIPES
