"""Every kind of pandas column and index comes back with its values and its dtype."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sknetpop import MarkovBaseline
from sknetpop.persistence import load_model, save_model

pa = pytest.importorskip("pyarrow")

DAYS = pd.date_range("2021-03-27", periods=3)
ZONED = DAYS.tz_localize("Europe/Paris")
WHOLE, REAL, TEXT = [1, None, 3], [0.5, None, 2.0], ["a", None, "007"]


def arrow(values, kind=None):
    return pd.arrays.ArrowExtensionArray(pa.array(values, kind))


COLUMNS = {
    "int8": np.array([1, 2, 3], "int8"),
    "uint64": np.array([1, 2, 2**64 - 1], "uint64"),
    "float32": np.array(REAL, "float32"),
    "complex": np.array([1j, 2, 3]),
    "bool": np.array([True, False, True]),
    "numbers as objects": np.array([1, 2, 3], object),
    "text as objects": np.array(TEXT, object),
    "mixed objects": np.array([pd.NA, pd.NaT, "x"], object),
    "default text": TEXT,
    "Int64": pd.array([2**62 + 1, None, 3], "Int64"),
    "UInt8": pd.array(WHOLE, "UInt8"),
    "Float32": pd.array(REAL, "Float32"),
    "boolean": pd.array([True, None, False], "boolean"),
    "string": pd.array(TEXT, "string[python]"),
    "string in Arrow": pd.array(TEXT, "string[pyarrow]"),
    "category": pd.Categorical(["b", None, "a"], ["z", "b", "a"], ordered=True),
    "category of dates": pd.Categorical(ZONED),
    "category of intervals": pd.cut([1, 5, 9], [0, 4, 10]),
    "dates": DAYS.insert(1, pd.NaT)[:3].as_unit("s"),
    "zoned dates": ZONED.insert(1, pd.NaT)[:3],
    "dates with an offset": DAYS.tz_localize("+05:30"),
    "durations": pd.to_timedelta(["1h", None, "1ns"]),
    "periods": pd.PeriodIndex(["2021-01", None, "2021-03"], freq="M"),
    "weeks": pd.period_range("2021-01-04", periods=3, freq="W-WED"),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "sparse": pd.arrays.SparseArray([0.0, 2.5, 0.0], fill_value=0.0),
    "Arrow int": arrow(WHOLE, pa.int16()),
    "Arrow float": arrow(REAL),
    "Arrow bool": arrow([True, None, False]),
    "Arrow text": arrow(TEXT, pa.large_string()),
    "Arrow bytes": arrow([b"\xff", None, b""]),
    "Arrow date": arrow([dt.date(2021, 1, 2), None, dt.date(1900, 1, 1)]),
    "Arrow time": arrow([dt.time(8), None, dt.time(9, 30)]),
    "Arrow timestamp": arrow(list(ZONED), pa.timestamp("ms", "Europe/Paris")),
    "Arrow duration": arrow(WHOLE, pa.duration("s")),
    "Arrow decimal": arrow([Decimal("1.10"), None, Decimal("2.00")]),
    "Arrow dictionary": pd.arrays.ArrowExtensionArray(pa.array(TEXT).dictionary_encode()),
}


def column_of(name):
    values = COLUMNS[name]
    return pd.Series(values, name=name, dtype=getattr(values, "dtype", None))


INDEXES = {name: pd.Index(column_of(name), dtype=column_of(name).dtype) for name in COLUMNS} | {
    "range": pd.RangeIndex(10, 4, -2),
    "with a frequency": ZONED,
    "tuples": pd.Index([(1, 2), (3,), ()], tupleize_cols=False),
    "levels": pd.MultiIndex.from_arrays([ZONED, COLUMNS["category"]], names=["day", None]),
}


@pytest.fixture
def round_trip(tmp_path):
    def through_a_file(value):
        model = MarkovBaseline().fit([[("a", "b")]])
        model.note = value
        save_model(model, tmp_path / "model")
        return load_model(tmp_path / "model").note

    return through_a_file


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column(round_trip, name):
    column = column_of(name)
    pd.testing.assert_series_equal(round_trip(column), column, check_exact=True)
    for table in (column.to_frame(), column.to_frame()[:0]):
        pd.testing.assert_frame_equal(round_trip(table), table, check_exact=True)


@pytest.mark.parametrize("name", INDEXES)
def test_an_index(round_trip, name):
    table = pd.DataFrame(np.eye(3), index=INDEXES[name], columns=INDEXES[name])
    loaded = round_trip(table)
    pd.testing.assert_index_equal(loaded.columns, table.columns)
    pd.testing.assert_series_equal(loaded.iloc[:, 0], table.iloc[:, 0])


def test_columns_of_one_name_stay_apart(round_trip):
    table = pd.DataFrame([[1, "a"], [2, "b"]], columns=["x", "x"])
    pd.testing.assert_frame_equal(round_trip(table), table)
