"""Process logs, clickstreams, stays and logs without a clock. All data here are invented."""

import datetime as dt
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_datetime
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

from sknetpop import MarkovBaseline
from sknetpop.impute import CheckinImputer
from sknetpop.io import DataWarning, read_checkins
from sknetpop.preprocessing import CheckinSequencer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAY = "2024-01-15"
ABC = {1: [("a", "b", "c")]}


def read(text, **options):
    return read_checkins(io.StringIO(text.replace("|", "\n")), **options)


def paths(text, cut=None, **options):
    return CheckinSequencer(**cut or {}).fit_transform(read(text, **options)).to_dict()


def table(header, *columns):
    return "|".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def shuffled(header, *times):
    """The vertices a, b and c, listed last first."""
    return table(header, [1] * 3, "cab", *([x[2], x[0], x[1]] for x in times))


CLOCKS, DAYS = ["08:00", "09:30", "18:00"], [DAY] * 3
STAMPS = [f"{DAY} {clock}" for clock in CLOCKS]
LATER = ["2024-01-15 08:00", "2024-01-17 08:00", "2024-02-01 08:00"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (shuffled("case:concept:name,concept:name,time:timestamp", LATER), {}),
        (shuffled("Case ID,Activity,Complete Timestamp", LATER), {}),
        (shuffled("Case ID,Activity,Start Timestamp,Complete Timestamp", LATER, LATER[2:] * 3), {}),
        (shuffled("case_id,activity,timestamp,location", LATER, "xyz"), {"user": "case_id"}),
        (shuffled("ticket,activity_name,whatever", LATER), {}),
        (shuffled("user,place,date,start_time", DAYS, CLOCKS), {}),
        (shuffled("user,place,date,uhrzeit,duration", DAYS, CLOCKS, CLOCKS[::-1]), {}),
        (shuffled("user,place,date,seen", DAYS, STAMPS), {}),
        (shuffled("user,place,date,hour", DAYS, [8, 9, 18]), {}),
        (shuffled("user,place,date,hour,minute", DAYS, [8, 8, 9], [5, 40, 0]), {}),
        (shuffled("user,place,date,second_of_day", DAYS, [28800, 45000, 50000]), {}),
        (shuffled("user,place,date,time", DAYS, [28800, 45000, 50000]), {"time_format": "s"}),
        (shuffled("user,place,date,time", DAYS, [830, 900, 1745]), {"time_format": "hhmm"}),
        (shuffled("user,place,date,time", DAYS, [0.25, 0.5, 0.75]), {}),
        (shuffled("user,place,date,time", DAYS, [45306.25, 45306.5, 45306.75]), {}),
        (shuffled("user,place,day,time", [3] * 3, CLOCKS), {}),
        (shuffled("user,place,date,step", DAYS, [1, 2, 10]), {}),
        (shuffled("user,event,step", [1, 2, 10]), {}),
        (shuffled("id,event,time", [0, 4, 11]), {}),
        (shuffled("user,event,timestamp", [0, 21000, 45000.5]), {}),
        (shuffled("user,event,time_ms", [21000, 45000, 4e8]), {}),
        (shuffled("user,event,time", [41000, 42000, 43000]), {"time_format": "elapsed ms"}),
        (shuffled("user,event,elapsed", ["0:00:09", "0:01:00", "25:00:00"]), {}),
        (table("user,event", [1] * 3, "abc"), {"time": False}),
        (table("user,place,date,signup", [1] * 3, "abc", DAYS, STAMPS[::-1]), {}),
        (
            table(
                "user,place,date,born", [1] * 3, "abc", DAYS, [f"1990-01-01 0{k}:00" for k in "321"]
            ),
            {},
        ),
    ],
)
def test_shapes_of_one_path(text, options):
    assert paths(text, **options) == ABC


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            shuffled("user,event,timestamp", [21000, 21250, 21600]),
            "plain number",
            {"time_format": "steps"},
        ),
        (
            shuffled("case_id,activity,time,user", LATER, "xyz"),
            "'user' could be",
            {"user": "case_id"},
        ),
        (
            shuffled("user,place,time,event_type", STAMPS, "xyz"),
            "'event_type'",
            {"vertex": "place"},
        ),
    ],
)
def test_a_doubtful_reading_is_named(text, message, options):
    with pytest.warns(DataWarning, match=message):
        assert paths(text) == ABC
    assert paths(text, **options) == ABC


def test_a_kept_case_cuts_the_paths_of_its_user():
    text = table("user,activity,time,case_id", [1] * 3, "abc", LATER, "xxy")
    assert paths(text, {"path_id": "case_id"}, keep="case_id") == {1: [("a", "b"), ("c",)]}


def test_cases_stay_whole_in_later_logs():
    log = read(table("case_id,activity,time", np.repeat(range(9), 3), "abc" * 9, LATER * 9))
    new = pd.DataFrame({"user": 1, "time": pd.to_datetime(LATER), "vertex": ["a", "b", None]})
    assert (
        make_pipeline(CheckinSequencer(), MarkovBaseline()).fit(log).predict(new).to_dict() == ABC
    )
    assert CheckinImputer(random_state=0).fit(log).predict(new)["vertex"].tolist() == list("abc")


@given(
    st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from(["start", "COMPLETE"])), min_size=1)
)
def test_starts_and_completes_against_a_plain_queue(events):
    activities, waiting = [], {"a": [], "b": []}
    for step, (vertex, transition) in enumerate(events):
        if transition == "COMPLETE" and waiting[vertex]:
            waiting[vertex].pop(0)[2] = step
        else:
            activities.append([step, vertex, step])
            waiting[vertex] += activities[-1:] * (transition == "start")
    frame = pd.DataFrame(events, columns=["activity", "lifecycle"]).assign(
        case=1, time=range(len(events))
    )
    log = read_checkins(frame[::-1])
    assert (
        list(map(list, zip(log.time, log.vertex, log.get("end_time", log.time), strict=True)))
        == activities
    )


def test_other_transitions_and_the_columns_of_bupar():
    kinds = ["schedule", "start", "complete"]
    text = table("job,patient,job_id,registration_type,time", "aaa", [1] * 3, [7] * 3, kinds, LATER)
    with pytest.warns(DataWarning, match="1 row whose 'registration_type' is 'schedule'"):
        assert paths(text) == {1: [("a",)]}
    assert len(read(text, vertex="job", lifecycle=False)) == 3


def test_a_pause_runs_from_the_end_of_a_stay():
    starts, ends = ["08:00", "09:00", "12:05", "14:00"], ["12:00", "09:10", "12:40", ""]
    stamps = [[x and f"{DAY} {x}" for x in clocks] for clocks in (starts, ends)]
    texts = [
        table("user,place,started_at,finished_at", [1] * 4, "abcd", *stamps),
        table("user,place,date,start,end", [1] * 4, "abcd", [DAY] * 4, starts, ends),
        table("user,place,start,end", [1] * 4, "abcd", [480, 540, 725, 840], [720, 550, 760, ""]),
    ]
    for text, gap in zip(texts, ["30min", "30min", 30], strict=True):
        assert paths(text, {"gap": gap}) == {1: [("a", "b", "c"), ("d",)]}
        assert len(paths(text, {"gap": gap}, end_time=False)[1]) == 4
    backwards = table("user,place,time,end", [1] * 3, "abc", STAMPS, STAMPS[::-1])
    with pytest.warns(DataWarning, match="Row 4 .* before its start"):
        assert "end_time" not in read(backwards)


def test_elapsed_times_take_a_gap_with_a_unit():
    text = shuffled("user,event,elapsed_s", [0, 10, 500])
    assert paths(text, {"gap": "1min"}) == {1: [("a", "b"), ("c",)]}
    with pytest.raises(ValueError, match="gap must be a number too"):
        paths(text, {"gap": "1min"}, time_format="steps")


@pytest.mark.parametrize(
    ("one_per", "users"),
    [
        ("day", ["2024-01-15", "2024-01-17", "2024-02-01"]),
        ("week", ["2024-01-15", "2024-01-29"]),
        ("month", ["2024-01", "2024-02"]),
        ("log", ["all"]),
    ],
)
def test_the_log_of_one_person(one_per, users):
    assert list(paths(table("time,place", LATER, "abc"), one_per=one_per)) == users


def test_periods_do_not_merge_people_and_columns_join():
    text = table("user,time,page,action", "xyx", STAMPS, "pqr", ["go", "", "go"])
    expected = {f"x / {DAY}": [("p / go", "r / go")], f"y / {DAY}": [("q /",)]}
    for vertex in (["page", "action"], "page+action"):
        assert paths(text, one_per="day", vertex=vertex) == expected


def test_one_error_names_every_missing_role_and_a_call_that_works():
    text = table("wer,wann,wo", [1] * 3, [1, 2, 3], "abc")
    with pytest.raises(ValueError, match=r"the user.*the time.*the vertex") as caught:
        read(text)
    arguments = str(caught.value).split("For example, pass ")[1].split(". ")[0]
    assert arguments.startswith("user='wer', time=False, vertex=")
    with pytest.raises(ValueError, match="pass one_per='day'"):
        read(table("time,place", LATER, "abc"))
    with pytest.raises(ValueError, match=r"unit is unclear.*time_format='s'"):
        read(shuffled("user,place,date,time", DAYS, [28800, 45000, 50000]))


def test_what_was_understood():
    found = read(
        shuffled(
            "user_pseudo_id,event_name,event_date,event_timestamp,ga_session_id",
            [20240115] * 3,
            [1705312800000001 + k for k in range(3)],
            [5] * 3,
        ),
        timezone="UTC",
    ).attrs
    assert found["columns"] == {
        "user": "user_pseudo_id",
        "time": "event_timestamp",
        "vertex": "event_name",
    }
    assert (found["times"], found["paths"]) == ("Unix times in us, in the zone UTC", "day")
    assert found["session"] == "ga_session_id"
    with pytest.warns(DataWarning, match="100% of the paths have one entry"):
        paths(table("user,place,time", [1, 1, 1, 2, 2, 2], "abcabc", LATER * 2))


CLEAN = table("user,place,time", [1] * 3, "abc", STAMPS)


@pytest.mark.parametrize(
    ("text", "message", "name", "mend", "confirm"),
    [
        (f"{CLEAN}|1,b,{STAMPS[1]}", "1 row with the user.*row 5", "drop_duplicates", True, False),
        *(
            (f"{CLEAN}|{x},d,{STAMPS[1]}|1,{x},{STAMPS[2]}", "ordinary label", "na_values", x, [])
            for x in ("NA", "#N/A", "NULL", "\\N", "n/a")
        ),
        (
            table("user,page,time", [1] * 3, "cba", STAMPS[1:2] * 2 + STAMPS[:1]),
            "newest to oldest",
            "newest_first",
            True,
            False,
        ),
    ],
)
def test_what_spoils_a_fit(text, message, name, mend, confirm):
    with pytest.warns(DataWarning, match=f"{message}.*{name}="):
        spoilt = paths(text)
    assert paths(text, **{name: confirm}) == spoilt != ABC
    assert paths(text, **{name: mend}, on_missing="drop") == ABC


@pytest.mark.parametrize(
    "odd", ["coffee shop", "Coffee  Shop", "Coffee\u00a0Shop", "\uff23offee Shop"]
)
def test_labels_that_look_alike(odd):
    text = table("user,place,time", *[["Coffee Shop", odd, "Coffee Shop"]] * 2, STAMPS)
    with pytest.warns(DataWarning, match="'Coffee Shop', '.*merge_labels=True"):
        assert len(paths(text)) == 2
    assert paths(text, merge_labels=True) == {"Coffee Shop": [("Coffee Shop",) * 3]}


def test_files_that_were_joined():
    header, *rows = CLEAN.split("|")
    assert paths("|".join([header, rows[0], header, rows[1], f"\ufeff{header}", rows[2]])) == ABC


def test_a_workbook_that_counts_days_from_1904():
    openpyxl = pytest.importorskip("openpyxl")
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.epoch = dt.datetime(1904, 1, 1)
    for time in (43844.5, dt.datetime(2024, 1, 15, 12)):
        book.active.delete_rows(1, 2)
        book.active.append(["user", "time", "place"])
        book.active.append([1, time, "a"])
        book.save(data := io.BytesIO())
        data.seek(0)
        assert read_checkins(data)["time"].tolist() == [pd.Timestamp("2024-01-15 12:00")]


@pytest.mark.parametrize(
    "language", ["de", "fr", "es", "it", "pt", "nl", "sv", "da", "fi", "pl", "cs", "ru", "el", "tr"]
)
@settings(max_examples=6)
@given(
    st.sampled_from(["d MMMM y HH:mm", "EEEE, d. MMM y, HH:mm", "dd-MMM-y HH:mm"]),
    st.integers(1, 28),
)
def test_month_names_in_other_languages(language, pattern, day):
    moments = [dt.datetime(2024, month, day, 8, 15) for month in range(1, 13)]
    texts = [format_datetime(x, pattern, locale=language) for x in moments]
    frame = pd.DataFrame({"user": 1, "time": texts, "vertex": "a"})
    assert read_checkins(io.StringIO(frame.to_csv()))["time"].tolist() == moments


def test_a_month_that_depends_on_the_language():
    with pytest.raises(ValueError, match="depends on the language"):
        read("user,place,time|1,a,3 listopada 2024")
    with pytest.raises(ValueError, match="its language may be the cause"):
        read("user,place,time|1,a,3 Mawrth 2024")


def test_tables_of_other_libraries_and_folders_of_parquet(tmp_path):
    polars, arrow = map(pytest.importorskip, ("polars", "pyarrow"))
    times = pd.to_datetime(STAMPS).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame(
        {"user": ["007"] * 3, "time": times, "place": pd.array([2**60 + 1, None, 3])}
    )
    frame.to_parquet(tmp_path, partition_cols=["user"])
    (tmp_path / "_SUCCESS").touch()
    expected = read_checkins(frame, on_missing="keep")
    native = polars.from_pandas(frame)
    for source in (native, native.lazy(), arrow.table(frame), tmp_path):
        pd.testing.assert_frame_equal(read_checkins(source, on_missing="keep"), expected)
    cut = CheckinSequencer().fit_transform(native.rename({"place": "vertex"}))
    assert cut.to_dict() == {"007": [(2**60 + 1, None, 3)]}
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(ValueError, match="must hold only Parquet files"):
        read_checkins(tmp_path)


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("running-example.csv", (6, 6, 42)),
        ("running-example.xes", (6, 6, 42)),
        ("roadtraffic100traces.csv", (100, 100, 390)),
        ("sepsis.csv.gz", (1050, 1050, 15_214)),
        ("patients.csv.gz", (500, 500, 2721)),
        ("ecom.csv.gz", (600, 3605, 31_106)),
        ("geolife_staypoints.csv", (2, 9, 58)),
        ("actcal_tse.csv", (2000, 2000, 2954)),
    ],
)
def test_real_logs_need_no_arguments(name, counts, shared_file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        report = CheckinSequencer().fit(read_checkins(shared_file(f"data/logs/{name}"))).report_
    assert tuple(report.loc["log", ["users", "paths", "rows"]]) == counts


def test_numbers_that_may_be_a_clock_are_named():
    text = table("user,place,date,seconds", [1] * 3, "abc", DAYS, [3, 2, 1])
    with pytest.warns(DataWarning, match="'seconds' could give the time of day"):
        assert paths(text) == ABC
    assert paths(text, time="seconds") == {1: [("c", "b", "a")]}
