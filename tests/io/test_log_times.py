import datetime as dt
import io
import subprocess
import sys
import textwrap
import time

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop.io import DataWarning, read_checkins
from sknetpop.io._times import _spellings
from sknetpop.preprocessing import CheckinSequencer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MOMENT = pd.Timestamp("2012-04-23 18:05:00")


def read(values, column="time", extra=None, **options):
    """Read the times from a frame and from its text, which must agree."""
    frame = pd.DataFrame(
        {"user": range(len(values)), column: values, "vertex": "a", **(extra or {})}
    )
    times = read_checkins(io.StringIO(frame.to_csv(index=False)), **options)["time"].tolist()
    assert read_checkins(frame, **options)["time"].tolist() == times
    return times


@pytest.mark.parametrize(
    "value",
    [
        MOMENT,
        MOMENT.tz_localize("Asia/Tokyo"),
        " 2012-04-23T18:05 ",
        "2012-04-23T18:05:00.000000000+09:00",
        "2012-04-23 18:05:00 -0400",
        "2012/4/23 18:05",
        "23.04.2012 18:05",
        "4/23/2012 6:05 PM",
        "4/23/2012, 6:05:00\u202fp.m.",
        "23 Apr 2012 18:05",
        "23-APR-12 18:05",
        "Monday, April 23rd, 2012 at 6:05pm",
        "Mon, 23 Apr 2012 18:05:00 GMT+2",
        "Mon Apr 23 18:05:00 -0400 2012",
        "20120423T180500",
        20120423180500,
        201204231805,
        41022.753472,
        "41022,753472",
    ],
    ids=ascii,
)
def test_spellings_of_a_local_time(value):
    assert read([value]) == [MOMENT]


@pytest.mark.parametrize(
    "value",
    [
        "2012-04-23T22:05:00Z",
        "2012-04-23 22:05 UTC",
        "Mon Apr 23 22:05:00 +0000 2012",
        *(1335218700 * 1000**k for k in range(4)),
    ],
)
def test_spellings_of_a_utc_time(value):
    assert read([value], timezone="America/New_York") == [MOMENT]
    assert read([value], extra={"utc_offset": -240}) == [MOMENT]
    assert read([value], extra={"zone": "-04:00"}, offset="zone") == [MOMENT]
    with pytest.warns(DataWarning, match="midnight UTC.*timezone="):
        assert read([value]) == [MOMENT + pd.Timedelta("4h")]


def test_times_with_no_zone_are_converted_only_if_known_to_be_utc():
    zone, utc = {"timezone": "America/New_York"}, ["2012-04-23 22:05"]
    with pytest.raises(ValueError, match="utc=True"):
        read(utc, **zone)
    assert read(utc, utc=True, **zone) == read(utc, "utc_time", **zone) == [MOMENT]
    assert read([MOMENT], utc=False, **zone) == read([MOMENT], "local_time", **zone) == [MOMENT]
    assert read(utc, "utc_time", {"local_time": MOMENT}) == [MOMENT]


@pytest.mark.parametrize("clock", ["18:05", "6:05 PM", "18:05:00-04:00", dt.time(18, 5)])
@pytest.mark.parametrize("date", ["23/04/2012", MOMENT.normalize(), MOMENT.date(), 41022])
def test_separate_date_and_time(date, clock):
    assert read([clock], extra={"Date": date}) == [MOMENT]


def test_the_whole_column_settles_day_against_month():
    assert read(["01/02/2024", "13/02/2024"])[0] == pd.Timestamp("2024-02-01")
    assert read(["01/02/2024", "02/13/2024"])[0] == pd.Timestamp("2024-01-02")
    assert read(["01/02/24", "2024-01-02"], dayfirst=True) == [
        pd.Timestamp("2024-02-01"),
        pd.Timestamp("2024-01-02"),
    ]


def test_explicit_formats():
    assert read(["18h05 23.04.2012"], time_format="%Hh%M %d.%m.%Y") == [MOMENT]
    assert read(["18h05"], extra={"on": "12/04/23"}, date="on", time_format="%y/%m/%d %Hh%M") == [
        MOMENT
    ]
    assert read([90], time_format="s", timezone="UTC") == [pd.Timestamp("1970-01-01 00:01:30")]


def test_midnight_and_noon():
    times = read(["2024-05-01 12:10 AM", "2024-05-01 12:10 PM", "2024-05-01 24:00"])
    assert [(t.day, t.hour) for t in times] == [(1, 0), (1, 12), (2, 0)]


@pytest.mark.parametrize("value", [str(MOMENT), MOMENT, 41022.753472])
@pytest.mark.parametrize("blank", [None, "", "NULL"])
def test_blank_times_are_missing(value, blank):
    assert read([blank, value], on_missing="drop") == [MOMENT]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (["01/02/2024", "03/02/2024"], {}, "Row 2 .*'01/02/2024'.*dayfirst="),
        (["24/04/27"], {}, "two-digit year"),
        (["13/02/2024", "02/13/2024"], {}, "Row 2 .*Row 3 .*same order"),
        (["13/02/2024"], {"dayfirst": False}, "not a possible.*dayfirst=False"),
        (["2023-02-29"], {}, "not a possible"),
        (["2023-02-28 25:00"], {}, "not a possible"),
        (["2023-02-28 13:00 AM"], {}, "not a possible"),
        (["2023-02-28", "now"], {}, "Row 3 of column 'time' holds 'now'"),
        (["2023-02-28 10:00 EST"], {}, "offset or UTC"),
        (["28 Foo 2023"], {}, "known spelling"),
        (["2023-02-28 10:00Z", "2023-02-28 10:00"], {}, "Row 3 .*no zone"),
        (["10:00"], {}, "no date.*the argument date"),
        (["10:00"], {"extra": {"date": MOMENT}}, "time of day of its own"),
        ([2012042318], {}, "Unix time, or a date and an hour"),
        ([90, 1335218700], {}, "unit of the times is unclear"),
        ([1335218700, 1335218700000], {}, "Row 3 .*unit"),
        ([1335218700, "soon"], {}, "Row 3 .*'soon'"),
        ([1335218700000], {"time_format": "s"}, "centuries"),
        (["now"], {"time_format": "%Y"}, "does not fit"),
        ([1335218700], {"extra": {"utc_offset": -4}}, "not an offset from UTC in minutes"),
    ],
)
def test_doubtful_times_are_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        read(values, **options)


def test_the_repeated_hour_keeps_its_true_order():
    text = (
        "user,time,vertex\n1,2012-11-04T01:10-05:00,second\n1,2012-11-04T01:30-04:00,first\n"
        "1,2012-11-04T23:30-05:00,third\n1,2012-11-05T00:10-05:00,next\n"
    )
    log = read_checkins(io.StringIO(text))
    assert CheckinSequencer().fit_transform(log)[1] == [("first", "second", "third"), ("next",)]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set on this system")
def test_the_machines_zone_plays_no_part(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        times = read([1335218700], timezone="America/New_York")
    time.tzset()
    assert times == [MOMENT]


def test_errors_give_the_row_across_blocks(monkeypatch):
    monkeypatch.setattr(_spellings, "_ROWS_AT_ONCE", 2)
    values = ["2012-04-23 18:05", "23 Apr 2012 18:05", "2012-04-23 18:05"]
    assert read(values) == [MOMENT] * 3
    with pytest.raises(ValueError, match="Row 5"):
        read([*values, "later"])


ZONES = st.integers(-48, 56).map(lambda quarters: dt.timezone(dt.timedelta(minutes=15 * quarters)))
SPELLINGS = ["%Y-%m-%dT%H:%M:%S.%f%z", "%d/%m/%Y %I:%M:%S.%f %p %z", "%a %b %d %H:%M:%S.%f %z %Y"]
MOMENTS = st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2200, 1, 1), timezones=ZONES)


@settings(max_examples=50)
@given(st.lists(st.tuples(MOMENTS, st.sampled_from(SPELLINGS)), min_size=1, max_size=8))
def test_mixed_spellings_and_offsets_agree_with_datetime(cases):
    # One offset other than zero shows that the column is in local time.
    cases = [*cases, (dt.datetime.fromisoformat("2024-05-01T12:00+02:00"), SPELLINGS[0])]
    texts = [moment.strftime(spelling) for moment, spelling in cases]
    frame = pd.DataFrame({"user": range(len(texts)), "time": texts, "vertex": "a"})
    log = read_checkins(frame, dayfirst=True, keep="utc")
    assert log["time"].tolist() == [moment.replace(tzinfo=None) for moment, _ in cases]
    assert log["utc"].tolist() == [moment for moment, _ in cases]


def test_babel_is_loaded_only_for_a_month_name_that_is_not_english(tmp_path):
    script = """
        import sys
        import pandas as pd
        import sknetpop.cli
        from sknetpop.io import read_checkins
        for time in sys.argv[1:]:
            try:
                read_checkins(pd.DataFrame({"user": [1], "time": [time], "vertex": "a"}))
            except ValueError:
                print("refused", end=" ")
            print("babel" in sys.modules)
    """
    outcomes = {
        "2012-04-23T18:05:00Z": "False",
        "23.04.2012 18:05": "False",
        "1335204300": "False",
        "Monday, April 23rd, 2012 at 6:05pm": "False",
        "23-APR-12 18:05": "False",
        "2012-04-23T18:05 CEST": "refused False",
        "23.04.2012 18h05": "refused False",
        "yesterday": "refused False",
        "23 avril 2012 18:05": "True",
    }
    command = [sys.executable, "-c", textwrap.dedent(script), *outcomes]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.splitlines() == list(outcomes.values()), result.stderr
