"""The order and the owner of a log's rows, the plan, and the remedies. All data are invented."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest

from sknetpop._core.messages import Mention, Refusal, message_of
from sknetpop.io import DataWarning, read_checkins
from sknetpop.io._checkins import read_log
from sknetpop.io._logs import _assembly
from sknetpop.io._plan._log_columns import LogSchema

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def source(text):
    return io.StringIO(text.replace("|", "\n"))


def read(text, **options):
    return read_checkins(source(text), **options)


def order(text, **options):
    return "".join(read(text, **options)["vertex"])


def advice(text, match, **options):
    """Return the arguments that the one warning offers."""
    with pytest.warns(DataWarning, match=match) as caught:
        read(text, newest_first=False, **options)
    [warning] = caught
    return [dict(x.values) for x in message_of(warning.message).parts if isinstance(x, Mention)]


def refusal(text, **options):
    with pytest.raises(Refusal) as caught:
        read_log(source(text), options)
    return caught.value


@pytest.mark.parametrize(
    ("header", "late", "early", "clock"),
    [
        ("year,month,day", "2024,1,2", "2023,12,31", "00:00"),
        ("Day,Month,Year", "2,Jan,2024", "31,December,2023", "00:00"),
        ("yr,mo,dd", "2024.0,01,02", "2023.0,12,31", "00:00"),
        ("year,month,day,hour", "2024,1,2,8", "2023,12,31,8", "08:00"),
        ("year,month,day,hour,minute", "2024,1,2,8,5", "2023,12,31,8,5", "08:05"),
        ("year,month,day,time", "2024,1,2,08:05", "2023,12,31,08:05", "08:05"),
        ("year,month,day,start_time", "2024,1,2,8:05", "2023,12,31,8:05", "08:05"),
    ],
)
def test_parts_of_a_date_are_joined(header, late, early, clock):
    text = f"user,place,{header}|1,b,{late}|1,a,{early}"
    expected = [pd.Timestamp(f"{day} {clock}") for day in ("2023-12-31", "2024-01-02")]
    assert read(text)["time"].tolist() == expected
    assert read_checkins(pd.read_csv(source(text)))["time"].tolist() == expected


def test_parts_of_a_date_that_are_wrong_missing_or_named():
    text = "user,place,year,month,day|1,b,2024,2,1|1,a,2024,1,31"
    with pytest.raises(ValueError, match=r"Row 4 .* 2024-2-30, which is not a possible"):
        read(f"{text}|1,c,2024,2,30")
    with pytest.warns(DataWarning, match="1 with no time"):
        assert order(f"{text}|1,c,2024,,3") == "ab"
    assert read(text, time="year+month+day").equals(read(text))
    assert order("user,place,year,month|1,b,2024,1|1,a,2023,12") == "ab"
    assert order("user,place,year,month|1,c,2024,Feb|1,b,2024,Jan|1,a,2023,Dec") == "abc"
    text = "user,place,date,time|1,b,2024-01-02,08:00|1,a,2024-01-01,09:00"
    assert read(text, time=["date", "time"]).equals(read(text))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("trial,onset,zone|1,0,a|1,300,b|1,700,c|2,10,d|2,350,e", ["trial", "onset"]),
        ("trial,onset,zone|2,350,e|1,0,a|1,700,c|2,10,d|1,300,b", ["trial", "onset"]),
        ("trial_no,onset,zone|1,0,a|1,300,b|1,700,c|2,10,d|2,350,e", ["trial_no", "onset"]),
        ("picture,step,zone|y,1,a|y,2,b|y,3,c|x,1,d|x,2,e", ["picture", "step"]),
        ("month,day,zone|1,29,a|1,30,b|1,31,c|2,1,d|2,2,e", ["month", "day"]),
        ("month,day,zone|2,1,d|2,2,e|1,29,a|1,30,b|1,31,c", ["month", "day"]),
        ("half,elapsed,zone|1,0:01,a|1,0:20,b|1,0:44,c|2,0:02,d|2,0:30,e", ["half", "elapsed"]),
        (
            "trial,block,onset,zone|1,1,0,a|1,1,9,b|2,1,1,c|1,2,2,d|1,2,8,e",
            ["block", "trial", "onset"],
        ),
        ("period,clock,zone|1,9,b|1,2,a|1,30,c|2,50,e|2,40,d", ["period", "clock"]),
        ("day,onset,zone|1,9,b|1,2,a|1,30,c|2,5,e|2,4,d", ["day", "onset"]),
    ],
)
def test_a_column_that_would_change_the_order_is_named(text, columns):
    text = "user," + text.replace("|", "|1,")
    mend, *_, confirm = advice(text, repr(columns[0]))
    assert mend == {"time": columns}
    assert order(text, **mend) == "abcde"
    assert order(text, **confirm, newest_first=False) != "abcde"


def test_a_clock_that_restarts_far_down_or_in_a_kept_column():
    frame = pd.DataFrame({"user": 1, "trial": np.repeat([1, 2], 500), "zone": list("ab") * 500})
    frame["time_ms"] = np.arange(1000) % 500 * 10 + frame["trial"]
    for options in ({}, {"keep": "trial"}, {"time": "time_ms"}):
        advice(frame.to_csv(index=False), "'trial'", **options)


def test_a_finer_time_is_found_by_its_contents():
    rows = [f"1,{k},{10 * k},{'ab'[k % 2]}" for k in range(12)]
    text = "|".join(["user,time,zeit,place", *rows, "1,12,125,d", "1,12,121,c"])
    mend, _ = advice(text, "'zeit'")
    assert order(text, **mend) == "ab" * 6 + "cd"


def test_a_finer_column_beside_dates_keeps_the_calendar():
    text = "user,time,frame,place|1,2024-01-02 08:00,9,b|1,2024-01-02 08:00,3,a"
    mend, _ = advice(text, "'frame'")
    assert order(text, **mend) == "ab"
    assert set(read(text, **mend)["time"]) == {pd.Timestamp("2024-01-02 08:00")}


def test_ends_on_another_scale_are_left_out():
    with pytest.warns(DataWarning, match="another scale"):
        assert "end_time" not in read("user,step,place,end|1,1,a,1700000000")


def test_exact_seconds_outrank_a_period():
    assert order("player,event,Period,Start Time [s]|A,b,1,20.5|A,a,1,0.04|A,c,2,2900") == "abc"


@pytest.mark.parametrize("arrangement", [None, ["user", "time"], ["time"], ["place"], ["session"]])
@pytest.mark.parametrize("is_dated", [False, True])
def test_ordinary_logs_are_read_in_silence(arrangement, is_dated):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"user": random.integers(5, size=600), "time": np.arange(600) // 3})
    frame["place"] = random.choice(list("abcd"), 600)
    frame["session"] = random.permutation(10)[frame["time"] // 20]
    frame["day"] = frame["time"] // 50
    for name in ("price", "order_id", "response_time", "duration"):
        frame[name] = random.integers(1000, size=600)
    if is_dated:
        frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["time"], "min")
    frame = frame.drop(columns="day").assign(week=frame["day"]).sample(frac=1, random_state=0)
    if arrangement is not None:
        frame = frame.sort_values([*arrangement, "time"])
    assert len(read(frame.to_csv(index=False), drop_duplicates=False)) == 600


def test_a_fuller_column_of_users_is_named():
    text = "step,event_name,user_id,user_pseudo_id|1,a,,x|2,b,{},x|1,c,,y"
    with pytest.warns(DataWarning, match="from the column 'user_pseudo_id', but 'user_id'"):
        assert read(text.format(""))["user"].tolist() == list("xxy")
    _, other = advice(text.format(7), "'user_pseudo_id' also fills", on_missing="drop")
    assert order(text.format(7), **other) == "abc"
    assert order(text.format(7), user="user_id", on_missing="drop") == "b"


@pytest.mark.parametrize(
    ("spelling", "time_format"),
    [
        ("23/Apr/2012:{}:00 {}", "%d/%b/%Y:%H:%M:%S %z"),
        ("23/Apr/2012:{}:00 {}", None),
        ("{1} 23-04-2012 {0}", "%z %d-%m-%Y %H:%M"),
    ],
)
def test_an_offset_stays_local(spelling, time_format):
    times = [spelling.format("22:05", "-0400"), "", spelling.format("23:30", "+0530")]
    frame = pd.DataFrame({"user": [1, 1, 2], "time": times, "vertex": "a"})
    log = read_checkins(frame, time_format=time_format, keep="utc", on_missing="drop")
    assert log["time"].dt.strftime("%d %H:%M").tolist() == ["23 22:05", "23 23:30"]
    assert log["utc"].dt.strftime("%d %H:%M").tolist() == ["24 02:05", "23 18:00"]


@pytest.mark.parametrize(
    "text", ["20120423T180500.5+0200", "20120423T180500,5", "20120423180500.5"]
)
def test_the_basic_form_of_iso_with_a_fraction(text):
    log = read(f'user,time,vertex|1,"{text}",a')
    assert log["time"].tolist() == [pd.Timestamp("2012-04-23 18:05:00.5")]


@pytest.mark.parametrize(
    ("text", "options", "remedies"),
    [
        (
            "id,begin,end,states|1,1990,1995,P|1,1996,1999,L|2,1990,1995,P",
            {},
            [{"vertex": "states"}],
        ),
        ("id,begin,end,amount|1,1990,1995,3|1,1996,1999,4|2,1990,1995,3", {}, []),
        ("user,step,lat,code|1,1,0.5,7|1,2,0.5,8|1,3,0.7,7", {}, [{"vertex": "code"}]),
        ("user,step,ort|1,1,a|1,2,b", {"vertex": "orte"}, [{"vertex": "ort"}]),
        ("user,step,venue,place|1,1,a,b", {}, [{"vertex": "venue"}, {"vertex": "place"}]),
        ("step,place|1,a|2,b", {}, [{"one_per": "log"}]),
        ("user,time,place|1,01/02/2024,a", {}, [{"dayfirst": True}, {"dayfirst": False}]),
        (
            "user,date,time,place|1,2024-01-02,1745,a",
            {},
            [{"time_format": x} for x in ("hhmm", "s")],
        ),
        ("7,2024-01-01,a|7,2024-01-02,b|7,2024-01-03,c", {}, []),
    ],
)
def test_remedies(text, options, remedies):
    assert refusal(text, **options).remedies == remedies
    for remedy in remedies:
        read(text, **options | remedy)


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("id,1,2,3,4|1,S,S,M,M|2,S,U,M,M|3,U,U,U,M|4,S,S,S,U", "wide"),
        ("id,age,first,second,third|1,30,a,b,a|2,40,b,a,c", "wide"),
        ("user,journey|1,a > b > c|1,a > c > b", "cell"),
    ],
)
def test_a_table_of_paths_gets_no_columns_as_a_remedy(text, layout):
    error = refusal(text)
    assert error.remedies == []
    assert f"as in the layout {layout!r}" in str(error)


def test_the_advice_for_the_label_none():
    text = "user,step,place|1,1,a|1,2,None|1,3,b"
    mend, confirm = advice(text, "ordinary label")
    assert (mend, confirm) == ({"na_values": ["None"]}, {"na_values": []})
    assert order(text, **mend, on_missing="drop") == "ab"


def test_the_plan_and_the_head():
    text = "user,year,month,day,hour,seq,place" + "".join(f"|1,2024,1,2,8,{k},a" for k in range(9))
    log, plan = read_log(source(text), {}, n_rows=4)
    assert len(log) == 4
    assert plan.columns["date"] == ["year", "month", "day"]
    assert plan.order == (
        "by 'year', then by 'month', then by 'day', then by 'hour', then by 'seq', "
        "then as in the file"
    )
    assert plan.times == "dates, and times of day in the unit 'h', taken as local"
    assert json.loads(json.dumps(log.attrs)) == log.attrs


def test_declared_roles_outrank_guesses_but_not_arguments():
    names = ["user", "trace", "time", "stamp", "place", "name", "position", "trial", "phase", "run"]
    declared = {"user": "trace", "time": "stamp", "vertex": ["name", "phase"], "step": False}
    declared |= {"lifecycle": "trial", "instance": "run"}
    found = []
    for vertex in (None, "place"):
        given = dict.fromkeys(["user", "time", "date", "offset", "end_time", "lifecycle"])
        schema = LogSchema(given | {"vertex": vertex}, [], None, None, True)
        schema.declare(declared)
        schema.select(names, [["1"] * len(names)])
        found.append(schema.roles)
    assert found[0].columns == ["trace", "stamp", "trial", "run", "name", "phase"]
    assert found[0].may_restart == ()
    assert found[1].vertex == ["place"]


@pytest.mark.parametrize("name", ["concept:instance", "activity_instance_id", "activity_id"])
def test_instances_reach_the_pairing(name, monkeypatch):
    seen = []

    def join(name, transitions, users, vertices, moments, instances):
        seen.append(instances.tolist())
        return np.arange(len(users)), np.full(len(users), -1)

    monkeypatch.setattr(_assembly, "join_transitions", join)
    rows = "1,a,3,complete,x|1,a,1,start,x|1,a,2,start,y|1,a,4,complete,"
    read(f"case,activity,time,lifecycle,{name}|{rows}")
    assert seen == [[0, 1, 0, -1]]


@pytest.mark.parametrize(
    "name",
    [
        *("nyc_checkins.csv.gz", "logs/sepsis.csv.gz", "logs/ecom.csv.gz", "logs/actcal_tse.csv"),
        *("logs/geolife_staypoints.csv", "logs/roadtraffic100traces.csv"),
    ],
)
def test_real_logs_raise_no_doubt_about_their_order(name, shared_file):
    options = {"vertex": "category_name"} if name.startswith("nyc") else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_checkins(shared_file(f"data/{name}"), **options)
    assert not [x for x in caught if "to order by" in str(x.message)]
