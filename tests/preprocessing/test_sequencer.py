import datetime as dt
from itertools import groupby

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop.preprocessing import CheckinSequencer

MONDAY = dt.datetime(2024, 4, 29)
PERIODS = {
    None: lambda t: 0,
    "6h": lambda t: (t.date(), t.hour // 6),
    "D": lambda t: t.date(),
    "W": lambda t: t.isocalendar()[:2],
    "M": lambda t: t.month,
}


def make_log(rows):
    log = pd.DataFrame(rows, columns=["user", "time", "vertex", "trip"][: len(rows[0])])
    return log.assign(time=pd.to_datetime(log["time"]))


LOG = make_log(
    [
        ("bo", "2024-05-01 09:00", "a"),
        ("al", "2024-05-01 23:59", "a"),
        ("al", "2024-05-02 00:00", "b"),
        ("al", "2024-05-02 00:00", "b"),
        ("al", "2024-05-02 00:00", "a"),
        ("al", "2024-05-03 00:00", "c"),
    ]
)


def plain_sequence(rows, s):
    """Cut the rows one by one, as the documentation describes."""
    paths, latest = {}, {}
    for user, time, vertex, trip in sorted(rows, key=lambda row: row[1]):
        shifted = time - dt.timedelta(hours=s["day_start"])
        if not (s["start"] or dt.date.min) <= shifted.date() <= (s["end"] or dt.date.max):
            continue
        key = (user, PERIODS[s["period"]](shifted), s["path_id"] and trip)
        if key not in latest or (s["gap"] is not None and time - latest[key][0] > s["gap"]):
            paths.setdefault(user, []).append(path := [])
        else:
            path = latest[key][1]
        path.append(vertex)
        latest[key] = time, path
    result = {}
    for user, found in sorted(paths.items()):
        found = [[v for v, _ in groupby(p)] if s["collapse_repeats"] else p for p in found]
        longest = s["max_path_length"] or len(rows)
        kept = [tuple(p) for p in found if s["min_path_length"] <= len(p) <= longest]
        if s["min_paths"] <= len(kept) <= (s["max_paths"] or len(rows)):
            result[user] = kept
    return result


TIMES = st.sampled_from([0, 1, 2, 5, 6, 23, 24, 25, 27, 47, 48, 50, 170]).map(
    lambda hours: MONDAY + dt.timedelta(hours=hours)
)
ROWS = st.tuples(st.integers(0, 2), TIMES, st.sampled_from("abc"), st.integers(0, 1))
CHOICES = {
    "period": list(PERIODS),
    "gap": [None, dt.timedelta(0), dt.timedelta(hours=3)],
    "path_id": [None, "trip"],
    "day_start": [0, 2, 2.5],
    "start": [None, dt.date(2024, 4, 30)],
    "end": [None, dt.date(2024, 4, 30)],
    "collapse_repeats": [False, True],
    "min_path_length": [1, 2],
    "max_path_length": [None, 3],
    "min_paths": [1, 2],
    "max_paths": [None, 3],
}


@settings(max_examples=200)
@given(
    st.lists(ROWS, min_size=6, max_size=40),
    st.fixed_dictionaries({name: st.sampled_from(values) for name, values in CHOICES.items()}),
)
def test_agrees_with_a_loop_over_rows(rows, chosen):
    sequencer, expected = CheckinSequencer(**chosen), plain_sequence(rows, chosen)
    if not expected:
        with pytest.raises(ValueError, match="leaves no observations"):
            sequencer.fit(make_log(rows))
        return
    assert list(sequencer.fit_transform(make_log(rows)).items()) == list(expected.items())
    n_kept = sum(len(path) for paths in expected.values() for path in paths)
    assert sequencer.report_["rows_dropped"].sum() == len(rows) - n_kept


def test_the_default_drops_nothing():
    X = CheckinSequencer().fit_transform(LOG)
    assert X.index.name == "user"
    assert X.to_dict() == {"al": [("a",), ("b", "b", "a"), ("c",)], "bo": [("a",)]}


def test_a_gap_replaces_the_default_period():
    assert CheckinSequencer(gap="1h").fit_transform(LOG)["al"] == [("a", "b", "b", "a"), ("c",)]


def test_the_report_follows_the_filters_and_transform_leaves_it_alone():
    sequencer = CheckinSequencer(end="2024-05-02", collapse_repeats=True, min_paths=2).fit(LOG)
    sequencer.transform(LOG.iloc[1:])
    assert sequencer.report_.T.to_dict("list") == {
        "log": [6, 4, 2, 0, 0, 0],
        "end": [5, 3, 2, 1, 1, 0],
        "collapse_repeats": [4, 3, 2, 1, 0, 0],
        "min_paths": [3, 2, 1, 1, 1, 1],
    }


def test_days_are_local_across_a_change_of_clocks():
    hours = pd.date_range("2012-03-10 05:00", periods=71, freq="h", tz="UTC")
    log = pd.DataFrame({"user": 1, "time": hours, "vertex": "a"})
    X = CheckinSequencer(timezone="America/New_York").fit_transform(log)
    assert list(map(len, X[1])) == [24, 23, 24]
    local = log.assign(time=hours.tz_convert("America/New_York"))
    assert CheckinSequencer("D", gap="1h").fit_transform(local)[1] == X[1]


def test_a_path_id_needs_no_clock():
    log = pd.DataFrame({"user": 1, "chain": ["y", "x", "y"], "vertex": [7, "b", (1, 2)]})
    sequencer = CheckinSequencer(path_id="chain")
    assert sequencer.fit_transform(log)[1] == [(7, (1, 2)), ("b",)]
    assert sequencer.fit_transform(log.assign(time=[0.3, 0.1, 0.2]))[1] == [("b",), ((1, 2), 7)]


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"period": "day"}, "period must be"),
        ({"gap": 30}, "with a unit"),
        ({"gap": "30"}, "with a unit"),
        ({"gap": "-1h"}, "with a unit"),
        ({"day_start": 24}, "below 24"),
        ({"end": "2024-05"}, "end must be a date"),
        ({"end": "2024-05-01 12:00"}, "end must be a date"),
        ({"start": "2024-05-02", "end": "2024-05-01"}, "is after"),
        ({"start": "2025-01-01"}, "runs from 2024-05-01 to 2024-05-03"),
        ({"min_paths": 9}, "min_paths=9 leaves no observations"),
        ({"min_paths": 3, "max_paths": 2}, "max_paths must be at least 3"),
        ({"path_id": "trip"}, "keep='trip'"),
        ({"timezone": "UTC"}, "no zone to convert from"),
    ],
)
def test_bad_settings(chosen, message):
    with pytest.raises(ValueError, match=message):
        CheckinSequencer(**chosen).fit(LOG)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ([[("a",)]], "must be a pandas DataFrame"),
        (LOG.iloc[:0], "no rows"),
        (LOG.drop(columns="time"), "no column 'time'"),
        (LOG.astype(str), "datetimes are needed"),
        (LOG.assign(user=["a", "a", None, "a", "a", "a"]), "Row 2 of column 'user'"),
        (LOG.iloc[[0] * 10_001], "User 'bo' has 10,001 entries.*max_path_length"),
    ],
)
def test_bad_logs(log, message):
    with pytest.raises(ValueError, match=message):
        CheckinSequencer().fit(log)


@pytest.mark.parametrize(
    ("times", "expected"), [([50, 200, 10, 300, 5, 300], "abcdef"), ([5, 6, 3, 4, 1, 2], "efcdab")]
)
def test_paths_follow_their_ids_only_if_the_clock_restarts(times, expected):
    log = pd.DataFrame({"user": "u", "trial": [1, 1, 2, 2, 3, 3], "time": times})
    log = log.assign(vertex=list("abcdef")).sort_values("time")
    [paths] = CheckinSequencer(path_id="trial").fit_transform(log)
    assert "".join(map("".join, paths)) == expected
