import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop._core import notices
from sknetpop.io import DataWarning, read_checkins, read_sequences

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO = {1: [("a", "a", "b")], 2: [("a", "b")]}
LINES = [[("a", "a", "b")], [("a", "b")]]


def read(text, layout, **options):
    return read_sequences(io.StringIO(text), layout, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,t1,t2,t3\n1,a,a,b\n2,a,b,\n", {}),
        ('"","sex","Jul.93","Aug.93","Jan.94"\n"1","f","a","a","b"\n"2","m","a","b",NA\n', {}),
        ("My table\n\nperson;15;16;17;w\n1;a;a;b;2\n2;%;a;b;3\n", {}),
        (
            "key,one,two,three,x\n1,a,a,b,u\n2,a,b,-,v\n",
            {"user": "key", "columns": "one:three", "na_values": "-"},
        ),
        ("1,a,a,b\n2,a,b,\n", {"names": ["id", "x", "y", "z"], "columns": ["x", "y", "z"]}),
    ],
)
def test_wide_tables(text, options):
    assert read(text, "wide", **options).to_dict() == TWO


def test_gaps_weights_and_rival_columns_in_a_wide_table():
    with pytest.warns(DataWarning, match="2 gaps, first in row 2"):
        found = read("id,weight,t1,t2,t3\n007,0.5,,*,1\n8,2,2,1,\n", "wide", keep="weight")
    assert found.to_dict("index") == {
        "007": {"observation": [(None, None, 1)], "weight": 0.5},
        "8": {"observation": [(2, 1)], "weight": 2},
    }
    with pytest.warns(DataWarning, match="'home1' could hold states too"):
        read("job1,job2,job3,home1,home2\na,a,b,x,y\n", "wide")
    with pytest.raises(ValueError, match="columns='t1:t9'"):
        read("first,second\na,b\n", "wide")


@pytest.mark.parametrize(
    "text",
    [
        "a,a,b\na,b\n",
        "a a  b\r\n\r\na b",
        "# my paths\na -> a -> b\na -> b\n",
        "a-a-b\na-b\n",
        "a;a;b\na;b;\n",
        '["a", "a", "b"]\n["a", "b"]\n',
    ],
)
def test_one_path_on_each_line(text):
    assert read(text, "lines").tolist() == LINES


def test_letters_and_counts():
    assert read("aab\nab\n", "lines", path_sep="").tolist() == LINES
    with pytest.warns(DataWarning, match="path of one entry"):
        read("aab\nab\n", "lines")
    with pytest.warns(DataWarning, match="keep='count'"):
        read("a,a,b,12\na,b,3\n", "lines")
    found = read("a,a,b,12\na,b,3\n", "lines", keep="count")
    assert (found["observation"].tolist(), found["count"].tolist()) == (LINES, [12, 3])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# one game on each row\nu1\t1700000500\tc;d\nu1\t1700000000\ta;b;c\n", {}),
        ("user,path\nu1,a > b > c\nu1,c > d\n", {}),
        (
            'user_id,visited,when\nu1,"c,d",2024-02-01\nu1,"a,b,c",2024-01-01\n',
            {"columns": "visited"},
        ),
        ("user;path\nu1;['a', 'b', 'c']\nu1;['c', 'd']\n", {}),
        ("x,a/b/c,u1\ny,c/d,u1\n", {"user": 3, "columns": 2, "path_sep": "/"}),
    ],
)
def test_a_path_in_a_cell(text, options):
    expected = [("a", "b", "c"), ("c", "d")]
    assert read(text, "cell", **options).to_dict() == {"u1": expected}


def test_lists_in_a_frame():
    frame = pd.DataFrame({"id": [1, 2], "path": [list(x[0]) for x in LINES]})
    assert read_sequences(frame, "cell").to_dict() == TWO


LABELS = st.text("ab é漢'", max_size=3).map(lambda text: f"x{text}y")
PATHS = st.lists(st.lists(LABELS, min_size=2, max_size=5).map(tuple), min_size=1, max_size=5)


@settings(max_examples=40)
@given(PATHS, st.sampled_from(",;\t|"), st.sampled_from(["wide", "lines", "cell"]))
def test_whatever_the_csv_module_writes_is_read_back(paths, sep, layout):
    rows = {
        "lines": paths,
        "wide": [[f"t{k}" for k in range(5)], *([*x, *[""] * (5 - len(x))] for x in paths)],
        "cell": [["id", "path"], *enumerate(map(";".join, paths))],
    }[layout]
    csv.writer(text := io.StringIO(), delimiter=sep).writerows(rows)
    assert read(text.getvalue(), layout, merge_labels=False).tolist() == [[x] for x in paths]


def test_errors_and_limits(monkeypatch):
    with pytest.raises(ValueError, match="read_sequences, with layout='wide'"):
        read_checkins(io.StringIO("id,t1,t2\n1,a,b\n"))
    with pytest.raises(ValueError, match="user does not apply to layout='lines'"):
        read("a,b", "lines", user="id")
    with pytest.raises(ValueError, match="Row 2 has more entries than the limit"):
        read("a,b\n" + "a," * 20_000 + "b", "lines")
    with pytest.raises(ValueError, match="no row with a path"):
        read("id,t1,t2\n", "wide")
    with pytest.warns(DataWarning, match="Dropped 1 row with no user or no path, first at row 3"):
        read("id,t1,t2\n1,a,b\n2,,\n", "wide")
    monkeypatch.setattr(notices, "MAX_ROWS", 3)
    with pytest.raises(ValueError, match="limit of 3"):
        read("t1,t2\na,b\na,b\n", "wide")


def test_real_tables(shared_file):
    careers = read_sequences(shared_file("data/logs/mvad.csv.gz"), "wide")
    assert (len(careers), {len(x) for [x] in careers}) == (712, {72})
    assert (
        len(read_sequences(shared_file("data/logs/US_flights_train.ngram.gz"), "lines")) == 143_405
    )


def test_positions_out_of_order_and_titles_above_them():
    with pytest.warns(DataWarning, match="not in the order of their numbers"):
        assert read("id,t10,t11,t9\n1,a,b,a\n2,b,,a\n", "wide").to_dict() == TWO
    assert read("Who,States,,\nid,t1,t2,t3\n1,a,a,b\n2,a,b,\n", "wide").to_dict() == TWO
