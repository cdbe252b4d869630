"""Recipes for the tables of pandas, their columns and indexes, and the values that they hold.

A column comes back with its dtype, because a model may read numbers, categories and objects in
different ways.
"""

import datetime as dt
import importlib.util
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype
from pandas.tseries.frequencies import to_offset

from sknetpop._core.notices import import_optional
from sknetpop._core.storage import checks
from sknetpop._core.storage.recipe import Recipe

_TIME_UNITS = ("s", "ms", "us", "ns")
_NUMPY_DTYPE_NAMES = [
    "bool",
    "object",
    *(f"float{width}" for width in (16, 32, 64)),
    *(f"{kind}{width}" for kind in ("int", "uint") for width in (8, 16, 32, 64)),
    *(f"{kind}[{unit}]" for kind in ("datetime64", "timedelta64") for unit in _TIME_UNITS),
]
_NUMPY_DTYPES = {name: np.dtype(name) for name in _NUMPY_DTYPE_NAMES}
_NULLABLE_DTYPES = {
    dtype.name: dtype
    for dtype in (
        pd.Int8Dtype(),
        pd.Int16Dtype(),
        pd.Int32Dtype(),
        pd.Int64Dtype(),
        pd.UInt8Dtype(),
        pd.UInt16Dtype(),
        pd.UInt32Dtype(),
        pd.UInt64Dtype(),
        pd.Float32Dtype(),
        pd.Float64Dtype(),
        pd.BooleanDtype(),
    )
}

_ZONE = checks.instance(dt.tzinfo, "a time zone")
_UNIT = checks.one_of(*_TIME_UNITS)
_SIDE = checks.one_of("left", "right", "both", "neither")
#: Such as "D", "2h" or "W-SUN". pandas looks the letters up in its table of offsets.
_FREQUENCY = checks.text_like(r"-?\d{0,9}[A-Za-z]{1,4}(-[0-9A-Z]{1,4})?", "a frequency")
_DTYPE = checks.instance(np.dtype | ExtensionDtype, "a dtype")
_INDEX = checks.instance(pd.Index, "an index")
_VALUES = checks.any_of(
    checks.array(np.generic, None, empty=True), checks.instance(ExtensionArray, "a column")
)


def _arrow_types() -> dict[str, Any]:
    """Return, by its name, a function that makes each scalar type of Arrow from its arguments."""
    pa = import_optional("pyarrow", "A saved table with Arrow columns")
    plain = [
        pa.null(),
        pa.bool_(),
        pa.float16(),
        pa.float32(),
        pa.float64(),
        pa.int8(),
        pa.int16(),
        pa.int32(),
        pa.int64(),
        pa.uint8(),
        pa.uint16(),
        pa.uint32(),
        pa.uint64(),
        pa.string(),
        pa.large_string(),
        pa.binary(),
        pa.large_binary(),
        pa.date32(),
        pa.date64(),
        pa.time32("s"),
        pa.time32("ms"),
        pa.time64("us"),
        pa.time64("ns"),
        *(pa.duration(unit) for unit in _TIME_UNITS),
    ]
    return {str(kind): lambda kind=kind: kind for kind in plain} | {
        "timestamp": lambda unit, zone: pa.timestamp(unit, zone),
        "decimal": pa.decimal128,
        "dictionary": lambda codes, values, is_ordered: pa.dictionary(
            codes.pyarrow_dtype, values.pyarrow_dtype, is_ordered
        ),
    }


def _split_arrow_dtype(dtype: pd.ArrowDtype) -> list[Any]:
    """Return a name from ``_arrow_types``, followed by the arguments of that type."""
    types = import_optional("pyarrow.types", "An Arrow column")
    kind = dtype.pyarrow_dtype
    if types.is_timestamp(kind):
        return ["timestamp", kind.unit, pd.Timestamp(0, tz=kind.tz).tzinfo]
    if types.is_decimal128(kind):
        return ["decimal", kind.precision, kind.scale]
    if types.is_dictionary(kind):
        codes = pd.ArrowDtype(kind.index_type)
        values = pd.ArrowDtype(kind.value_type)
        return ["dictionary", codes, values, kind.ordered]
    return [str(kind)]


_ARROW_DTYPE = checks.instance(pd.ArrowDtype, "an Arrow dtype")
#: A 128-bit decimal has at most 38 digits.
_ARROW_PARTS = checks.any_of(
    checks.row(checks.TEXT),
    checks.row(checks.one_of("timestamp"), _UNIT, checks.nullable(_ZONE)),
    checks.row(checks.one_of("decimal"), checks.integer(1, 38), checks.integer(-38, 38)),
    checks.row(checks.one_of("dictionary"), _ARROW_DTYPE, _ARROW_DTYPE, checks.FLAG),
)


def _join_arrow_dtype(name: str, *arguments: Any) -> pd.ArrowDtype:
    make_type = checks.look_up(_arrow_types(), name, "a type of Arrow")
    return pd.ArrowDtype(make_type(*arguments))


def _join_text_dtype(storage: str, is_nullable: bool) -> Any:
    if importlib.util.find_spec("pyarrow") is None:
        storage = "python"
    if is_nullable:
        return pd.StringDtype(storage)
    try:
        return pd.StringDtype(storage, na_value=np.nan)
    except TypeError:  # Before version 2.3, pandas holds such text as objects.
        return np.dtype(object)


def _join_zoned_dtype(unit: str, zone: dt.tzinfo) -> pd.DatetimeTZDtype:
    """Given a zone's name, pandas 2 chooses pytz, as it probably did for the saved column."""
    return pd.DatetimeTZDtype(unit, zone.key if isinstance(zone, ZoneInfo) else zone)


def _is_storable(dtype: Any) -> bool:
    if isinstance(dtype, pd.ArrowDtype):
        return _split_arrow_dtype(dtype)[0] in _arrow_types()
    return any(isinstance(dtype, recipe.kind) for recipe in _DTYPE_RECIPES.values())


def _split_column(column: ExtensionArray) -> tuple[Any, Any]:
    """A dtype with no recipe, such as Arrow's lists, gives a column of plain objects."""
    dtype = column.dtype if _is_storable(column.dtype) else np.dtype(object)
    return dtype, column.astype(object).tolist()


def _holds_text(dtype: Any) -> bool:
    if isinstance(dtype, pd.ArrowDtype):
        return dtype.type is str or str(dtype).startswith("dictionary")
    return isinstance(dtype, pd.StringDtype | pd.CategoricalDtype | pd.SparseDtype)


def _join_column(dtype: Any, items: list[Any]) -> ExtensionArray:
    objects = np.fromiter(items, dtype=object, count=len(items))
    if isinstance(dtype, np.dtype):
        return pd.arrays.NumpyExtensionArray(objects)
    if any(isinstance(item, str) for item in items):
        # Other dtypes would parse the text, and a date in text can name the file of a time zone.
        checks.require(_holds_text(dtype), f"A column of {dtype}", "hold no text")
    return pd.array(objects, dtype=dtype)


def _column_values(column: pd.Series | pd.Index) -> Any:
    """Return a NumPy array if that keeps the dtype, and otherwise the array of pandas."""
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype != object
    return column.to_numpy() if is_plain else column.array


def _explicit_dtype(values: Any) -> Any:
    """Keep pandas from inferring a dtype for objects. Formats 1 and 2 rely on that inference."""
    return object if type(values) is pd.arrays.NumpyExtensionArray else None


def _join_series(values: Any, name: Any = None, index: Any = None) -> pd.Series:
    return pd.Series(values, index=index, name=name, dtype=_explicit_dtype(values))


def _split_frame(frame: pd.DataFrame) -> list[Any]:
    columns = [_column_values(frame.iloc[:, k]) for k in range(frame.shape[1])]
    return [frame.columns, frame.index, *columns]


def _join_frame(columns: pd.Index, index: pd.Index, *values: Any) -> pd.DataFrame:
    checks.require(all(len(x) == len(index) for x in values), "A table", "have equal columns")
    # The labels come last, since they may repeat and pandas would try to align on them.
    numbered_columns = {k: _join_series(column) for k, column in enumerate(values)}
    table = pd.DataFrame(numbered_columns, index=pd.RangeIndex(len(index)))
    return table.set_axis(columns, axis=1).set_axis(index)


def _split_index(index: pd.Index) -> list[Any]:
    parts = [_column_values(index), index.name]
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and _has_named_frequency(index):
        parts.append(index.freqstr)
    return parts


def _has_named_frequency(index: Any) -> bool:
    """Tell whether the index has a frequency that its name alone restores."""
    try:
        _FREQUENCY(index.freqstr, "", {})
        return bool(to_offset(index.freqstr) == index.freq)
    except ValueError:
        return False


def _join_index(values: Any, name: Any, frequency: str | None = None) -> pd.Index:
    index = pd.Index(values, name=name, dtype=_explicit_dtype(values), tupleize_cols=False)
    if frequency is not None:
        index.freq = frequency
    return index


def _join_timestamp(time: np.datetime64, zone: dt.tzinfo | None) -> pd.Timestamp:
    return pd.Timestamp(time) if zone is None else pd.Timestamp(time, tz="UTC").tz_convert(zone)


def _named_dtype_recipe(kind: Any, table: dict[str, Any]) -> Recipe:
    """Return the recipe for dtypes that are stored as their name in ``table``."""
    return Recipe(kind, lambda dtype: [dtype.name], checks.row(checks.one_of(*table)), table.get)


_DTYPE_RECIPES = {
    "nullable_dtype": _named_dtype_recipe(
        tuple(map(type, _NULLABLE_DTYPES.values())), _NULLABLE_DTYPES
    ),
    "text_dtype": Recipe(
        pd.StringDtype,
        lambda dtype: (
            "python" if dtype.storage == "python" else "pyarrow",
            dtype.na_value is pd.NA,
        ),
        checks.row(checks.one_of("python", "pyarrow"), checks.FLAG),
        _join_text_dtype,
    ),
    "categorical_dtype": Recipe(
        pd.CategoricalDtype,
        lambda dtype: (dtype.categories, dtype.ordered),
        checks.row(_INDEX, checks.FLAG),
        pd.CategoricalDtype,
    ),
    "zoned_dtype": Recipe(
        pd.DatetimeTZDtype,
        lambda dtype: (dtype.unit, dtype.tz),
        checks.row(_UNIT, _ZONE),
        _join_zoned_dtype,
    ),
    "period_dtype": Recipe(
        pd.PeriodDtype,
        lambda dtype: [pd.PeriodIndex([], dtype=dtype).freqstr],
        checks.row(_FREQUENCY),
        pd.PeriodDtype,
    ),
    "interval_dtype": Recipe(
        pd.IntervalDtype,
        lambda dtype: (dtype.subtype, dtype.closed),
        checks.row(_DTYPE, _SIDE),
        pd.IntervalDtype,
    ),
    "sparse_dtype": Recipe(
        pd.SparseDtype,
        lambda dtype: (dtype.subtype, dtype.fill_value),
        checks.row(_DTYPE, checks.ANYTHING),
        pd.SparseDtype,
    ),
    "arrow_dtype": Recipe(pd.ArrowDtype, _split_arrow_dtype, _ARROW_PARTS, _join_arrow_dtype),
}

RECIPES = _DTYPE_RECIPES | {
    "numpy_dtype": _named_dtype_recipe(np.dtype, _NUMPY_DTYPES),
    "na": Recipe(type(pd.NA), lambda value: (), checks.row(), lambda: pd.NA),
    "timestamp": Recipe(
        pd.Timestamp,
        lambda value: (value.to_datetime64(), value.tz),
        checks.row(checks.instance(np.datetime64, "a time"), checks.nullable(_ZONE)),
        _join_timestamp,
    ),
    "duration": Recipe(
        pd.Timedelta,
        lambda value: [value.to_timedelta64()],
        checks.row(checks.instance(np.timedelta64, "a duration")),
        pd.Timedelta,
    ),
    "period": Recipe(
        pd.Period,
        lambda value: (value.ordinal, value.freqstr),
        checks.row(checks.integer(-(2**62)), _FREQUENCY),
        lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    ),
    "interval": Recipe(
        pd.Interval,
        lambda value: (value.left, value.right, value.closed),
        checks.row(checks.ANYTHING, checks.ANYTHING, _SIDE),
        pd.Interval,
    ),
    "column": Recipe(
        ExtensionArray,
        _split_column,
        checks.row(_DTYPE, checks.items(checks.ANYTHING, empty=True)),
        _join_column,
    ),
    "multi_index": Recipe(
        pd.MultiIndex,
        lambda index: map(index.get_level_values, range(index.nlevels)),
        checks.items(_INDEX),
        lambda *levels: pd.MultiIndex.from_arrays(levels),
    ),
    "index": Recipe(
        pd.Index,
        _split_index,
        checks.row(_VALUES, checks.ANYTHING, more=_FREQUENCY),
        _join_index,
    ),
    "series": Recipe(
        pd.Series,
        lambda value: (_column_values(value), value.name, value.index),
        checks.row(_VALUES, checks.ANYTHING, _INDEX),
        _join_series,
    ),
    "frame": Recipe(
        pd.DataFrame,
        _split_frame,
        checks.row(_INDEX, _INDEX, more=_VALUES),
        _join_frame,
    ),
}
