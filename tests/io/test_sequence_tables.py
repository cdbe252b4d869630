import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop._core import notices
from sknetpop._core.messages import Refusal
from sknetpop.io import DataWarning, read_checkins, read_sequences
from sknetpop.io._plan._layouts import choose_layout
from sknetpop.io._sequences import read_paths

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
    with pytest.raises(ValueError, match="layout, which read_sequences takes"):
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


def test_numbered_columns_are_never_out_of_order_in_silence():
    text = "id,T0,T12,T24,T3,T6\n1,a,d,e,b,c\n"
    with pytest.warns(DataWarning, match="not in the order of their numbers"):
        assert read(text, "wide")[1] == [tuple("abcde")]
    with pytest.warns(DataWarning, match="order of the file"):
        assert read(text, "wide", columns="T0:T6")[1] == [tuple("adebc")]
    assert read(text, "wide", columns=["T0", "T12", "T3"])[1] == [tuple("adb")]
    for header in ("Apr.93,Aug.93,Feb.93", "2020-10,2020-2,2021-1", "h20,h22,h0"):
        with pytest.warns(DataWarning, match="order of the file"):
            assert read(f"id,{header}\n1,a,b,c\n", "wide")[1] == [tuple("abc")]
    for header in ("y98,y99,y00", "Dec.99,Jan.00,Feb.00", "Nov,Dec,Jan", "11.2020,12.2020,1.2021"):
        assert read(f"id,{header}\n1,a,b,c\n", "wide")[1] == [tuple("abc")]
    with pytest.warns(DataWarning, match="'t3' could hold states too"):
        read("id,t1,t2,sex,t3\n1,a,b,f,c\n", "wide")


def test_numbers_that_order_the_paths_of_a_user():
    ordered, as_written = [("p", "q"), ("x", "y")], [("x", "y"), ("p", "q")]
    text = "user,day,path\nA,10,x;y\nA,9,p;q\n"
    with pytest.warns(DataWarning, match="in the order of 'day'"):
        assert read(text, "cell")["A"] == ordered
    assert read(text, "cell", time="day")["A"] == ordered
    assert read(text, "cell", time=False)["A"] == as_written
    assert read("user,day,path\nA,9,p;q\nA,10,x;y\n", "cell")["A"] == ordered
    assert read("user,year,month,path\nA,2020,12,p;q\nA,2021,1,x;y\n", "cell")["A"] == ordered
    with pytest.warns(DataWarning, match="in the order of 'day'"):
        assert read("user,day,t1,t2\nA,10,x,y\nA,9,p,q\n", "wide")["A"] == ordered
    with pytest.warns(DataWarning, match="'visit_no' is not used"):
        assert read("user,visit_no,path\nA,2,x;y\nA,1,p;q\n", "cell")["A"] == as_written
    with pytest.warns(DataWarning, match="'time' is not used"):
        read("user,date,time,path\nA,2024-01-05,12:00,x;y\nA,2024-01-05,09:00,p;q\n", "cell")
    with pytest.warns(DataWarning, match="'author' could say whose"):
        read("author,path\nA,x;y\nA,p;q\n", "cell")


@pytest.mark.parametrize(
    ("texts", "separator"),
    [
        (["well, we met at the old mill", "well we met at the old mill", "well, we meet"], " "),
        (["well, i think so, she said", "well, i thing so she said"], " "),
        (["a well-known man sat down", "a well known man sat down"], " "),
        (["the sum was 1,000 pounds", "the sum was a thousand pounds"], " "),
        (["der Zug kam an; niemand stieg aus", "der Zug kam an niemand stieg aus"], " "),
        (["1 -2 3", "-1 2"], " "),
        (["home-page cart home-page", "cart home-page pay-now", "pay-now cart"], " "),
        (["Create Fine, Send Fine, Payment", "Create Fine, Payment"], ","),
        (["New York,Los Angeles", "Salt Lake City", "New York,Salt Lake City"], ","),
        (["full time-full time-part time", "part time-full time-part time"], "-"),
    ],
)
def test_sentences_are_split_into_words_and_labels_are_not(texts, separator):
    expected = [[tuple(x.strip() for x in text.split(separator))] for text in texts]
    found = read("\n".join(texts), "lines")
    assert [[tuple(map(str, path))] for [path] in found] == expected


def test_a_doubtful_separator_is_named():
    text = "der alte Zug kam spät an, niemand stieg aus\nder alte Zug kam spät, keiner stieg aus\n"
    with pytest.warns(DataWarning, match="path_sep=' ' to confirm"):
        assert len(read(text, "lines")[0][0]) == 9


COPIES = 'task,worker,text\nt1,ann,"well, we met"\nt1,bob,\nt1,cy,well we met\nt2,ann,no\n'


@pytest.mark.parametrize("layout", [None, "cell"])
def test_a_table_of_copies(layout):
    with pytest.warns(DataWarning, match="Dropped 1 row with a blank path, first at row 3"):
        found = read(COPIES, layout, keep=["task", "worker"])
    assert found.to_dict("list") == {
        "observation": [[("well,", "we", "met")], [("well", "we", "met")], [("no",)]],
        "task": ["t1", "t1", "t2"],
        "worker": ["ann", "cy", "ann"],
    }
    with pytest.warns(DataWarning, match="Dropped 1 row with a blank path"):
        assert len(read_sequences(pd.read_csv(io.StringIO(COPIES)), layout)) == 3


def test_a_header_is_not_taken_for_a_title_or_for_data():
    with pytest.raises(ValueError, match="row 3 has more cells"):
        read("task,worker,text\nt,a,so we met\nt,b,so, we met\nt,c,so, we meet\n", "cell")
    assert read("path\na;a;b\na;b\n", "cell").tolist() == LINES
    assert read("path\na,a,b\na,b\n", "cell").tolist() == LINES
    assert read("task,worker,text,\nt,x,a a b,\nt,y,a b,\n", None).tolist() == LINES
    assert read("clip,heard\nx,a a b\ny,a b\n", "cell").tolist() == LINES
    with pytest.warns(DataWarning, match="is read as a path"):
        read("path\na;a;b\na;b\n", "lines")


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("id,1,2,3,4\n1,S,S,M,M\n2,S,U,M,M\n", "wide"),
        ("id,age,status,t1,t2,t3\n1,30,x,1,1,2\n2,40,y,1,2,2\n", "wide"),
        ("t1;t2;t3\na;a;b\na;b;b\n", "wide"),
        ("user,date,path\nA,2024-01-01,x;y\nA,2024-01-02,p;q\n", "cell"),
        ("id,sequence\n1,a-b-a\n2,b-a\n", "cell"),
        ("id,visited\n1,a > b > c\n2,b > a\n", "cell"),
        ("id,seq\n1,ACGTACGTAC\n2,ACGTACGAC\n", "cell"),
        ("u1\ta;b;c\nu2\tc;d\nu3\ta;c;d\n", "cell"),
        (COPIES, "cell"),
        ("a,b,c\nb,a\nc,a,b,a\n", "lines"),
        ("p1,p2,p3\np2,p3\np3,p1,p2\n", "lines"),
        ("1 2 3\n2 3\n3 1 2 2\n", "lines"),
        ("we met at the mill\nwell, we met at a mill\n", "lines"),
        ('["a", "b"]\n["b"]\n', "lines"),
        ('{"user": 1, "paths": [["a"]]}\n', "jsonl"),
        ('[["a", "b"]]\n', "jsonl"),
        ("user,time,vertex\n1,1,a\n1,2,b\n", None),
        ("user,time,page,x1,x2,x3\n1,1,a,0,0,1\n2,2,b,0,1,1\n", None),
        ("user,time,path\n1,1,/a/b\n1,2,/a-b/c\n", None),
        ("user,time,category\n1,1,a > b > c\n1,2,a > c\n", None),
        ("user,timestamp,text\n1,1,we met at the mill\n1,2,so we did not meet\n", None),
        ("who,when,what\nann,1,home\nann,2,work\nbob,1,home\n", None),
        ("who,when,what\nann,1,go to the shop\nann,2,go to the bank\n", None),
        ("u1,2024-01-01 10:00,home\nu1,2024-01-01 11:00,work\n", None),
        ("1,1,2\n1,2,3\n2,1,1,\n", None),
        ("user,time,url\n1,1,page/2-item/1\n1,2,page/2-item/3\n", None),
        ("id,sequence,label\n1,a b c,x\n2,b c a,y\n", "cell"),
        ("id,begin,end,state\n1,1,3,a\n1,4,5,b\n", None),
        ('{"user": 1, "time": 3, "vertex": "a"}\n', None),
        ("", None),
    ],
)
def test_the_layout_is_chosen_only_where_there_is_no_doubt(text, layout):
    file = io.BytesIO(b"skipped" + text.encode())
    file.seek(7)
    assert choose_layout(file, {"unknown": 1}) == layout
    assert file.tell() == 7


def test_real_logs_are_not_taken_for_whole_paths(shared_file):
    logs = "actcal_tse.csv ecom.csv.gz geolife_staypoints.csv patients.csv.gz running-example.xes"
    for name in [*logs.split(), "sepsis.csv.gz", "../nyc_checkins.csv.gz"]:
        assert choose_layout(shared_file(f"data/logs/{name}"), {}) is None
    assert choose_layout(shared_file("data/logs/mvad.csv.gz"), {}) == "wide"
    assert choose_layout(shared_file("data/logs/US_flights_train.ngram.gz"), {}) == "lines"


def test_a_refusal_proposes_only_plausible_layouts():
    with pytest.raises(Refusal) as caught:
        read("key,first,second,third\n1,a,a,b\n2,a,b,b\n", None)
    assert caught.value.remedies == [{"layout": "wide", "columns": "first:third"}]
    with pytest.raises(Refusal, match="read_checkins") as caught:
        read("user,time,vertex\n1,1,a\n1,2,b\n", None)
    assert caught.value.remedies == []


def test_the_plan_and_the_head():
    text = "user,date,path\n" + "".join(f"u{k},2024-01-01,a;b\n" for k in range(9))
    X, plan = read_paths(io.StringIO(text), {}, n_rows=3)
    assert (len(X), plan.layout, plan.path_sep) == (3, "cell", ";")
    assert X.attrs == {"columns": {"user": "user", "time": "date", "path": "path"}, "path_sep": ";"}
