"""One log, saved in many ways, always reads the same."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import unicodedata
import warnings
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop._core import notices
from sknetpop.io import DataWarning, read_checkins
from sknetpop.io._formats import _delimited, _text


# The labels NA and None, and repeated rows, must come through as they are. Their warnings are
# tested in test_event_logs.py.
@pytest.fixture(autouse=True)
def only_expected_warnings():
    warnings.simplefilter("error", UserWarning)
    warnings.filterwarnings("ignore", ".*(an ordinary label|of an earlier one|in spellings that)")


HEADER = "user,time,vertex\n"
TEXT = HEADER + (
    '12,2012-04-08 18:20:00,NA\n007,2012-04-18 09:05:00,"Arts, Crafts"\n'
    "007,2012-04-07 17:42:00,Café\n12,2012-04-08 18:20:00,None\n"
)
ROWS = list(csv.reader(io.StringIO(TEXT)))
EXPECTED = [
    ["007", pd.Timestamp("2012-04-07 17:42"), "Café"],
    ["007", pd.Timestamp("2012-04-18 09:05"), "Arts, Crafts"],
    ["12", pd.Timestamp("2012-04-08 18:20"), "NA"],
    ["12", pd.Timestamp("2012-04-08 18:20"), "None"],
]
NOON = "2024-05-01 12:00"


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_checkins(io.BytesIO(data), **options).to_numpy().tolist()


def delimited(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def zipped(**files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


SAVED = {
    **{
        name: TEXT.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
    "plain": TEXT,
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no final break": TEXT.rstrip(),
    "decomposed accents": unicodedata.normalize("NFD", TEXT),
    "tabs": delimited(ROWS, delimiter="\t"),
    "semicolons": "sep=;\n" + delimited(ROWS, delimiter=";"),
    "bars": delimited(ROWS, delimiter="|"),
    "all quoted": delimited(ROWS, quoting=csv.QUOTE_ALL),
    "spaces": TEXT.replace(",", ", ").replace(",  ", ", "),
    "titles": 'The "big export\n# by user, at some time\nUser,Ann\n\n' + TEXT,
    "empty rows": TEXT.replace("\n007", "\n\n  \n,,\n007"),
    "header in words": TEXT.replace(HEADER, " User ID ,Check-in Time,CATEGORY\n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + TEXT.removeprefix(HEADER).replace("\n", ",\n"),
    "reversed columns": delimited(row[::-1] for row in ROWS),
    "notes over several lines": delimited([*row, "so,\nwell, yes, no, ok"] for row in ROWS).replace(
        '"so,\nwell, yes, no, ok"', "note", 1
    ),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped(log=TEXT, README="About"),
}


@pytest.mark.parametrize("name", SAVED)
def test_text_however_it_was_saved(name):
    assert read(SAVED[name]) == EXPECTED


def test_paths_file_objects_and_frames(tmp_path):
    path = tmp_path / "my log.xlsx"
    path.write_text(TEXT, encoding="utf-8-sig")
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    sources = [path, str(path), frame, frame.set_index("user"), frame.astype("category")]
    with path.open(encoding="utf-8") as text, path.open("rb") as binary:
        for source in [*sources, text, binary]:
            assert read_checkins(source).to_numpy().tolist() == EXPECTED
        assert not text.closed
        assert not binary.closed


def test_parquet():
    pytest.importorskip("pyarrow")
    data = pd.DataFrame(EXPECTED, columns=ROWS[0]).to_parquet()
    assert read(data) == EXPECTED
    with pytest.raises(ValueError, match="damaged Parquet"):
        read(data[:-20])


def test_workbooks():
    rows = [["My log"], [], ROWS[0], *([int(u), t.to_pydatetime(), v] for u, t, v in EXPECTED)]
    book = workbook(log=rows)
    book["log"]["A4"].number_format = book["log"]["A5"].number_format = "000"
    assert read(saved(book)) == EXPECTED
    assert read(saved(workbook(notes=[["About"]], log=ROWS))) == EXPECTED
    two = saved(workbook(part=ROWS[:2], log=ROWS))
    with pytest.raises(ValueError, match=r"'part', 'log'.*sheet="):
        read(two)
    assert read(two, sheet="log") == EXPECTED


def test_a_missing_optional_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        read(b"PAR1")


def test_a_western_code_page_is_assumed_aloud():
    data = TEXT.encode("cp1252")
    with pytest.warns(DataWarning, match="Windows-1252.*'Café'") as caught:
        assert read(data, na_values=[]) == EXPECTED
    assert caught[0].filename == __file__
    assert read(data, encoding="latin-1") == EXPECTED


def test_other_code_pages_must_be_named():
    label = "Библиотека"
    data = f"{HEADER}1,{NOON},{label}\n".encode("cp1251")
    with pytest.raises(ValueError, match=r"line 2.*argument encoding"):
        read(data)
    assert read(data, encoding="cp1251")[0][2] == label


def test_headerless_layouts():
    gowalla = "0\t2010-10-19T23:55:27Z\t30.23\t-97.79\t22847\n"
    assert read(gowalla, timezone="America/Chicago") == [
        [0, pd.Timestamp("2010-10-19 18:55:27"), 22847]
    ]
    resaved = "1;v;c;Bar;4,07E+01;−74,0;−240;Tue Apr 03 18:00:09 +0000 2012\n"
    assert read(resaved) == [[1, pd.Timestamp("2012-04-03 14:00:09"), "Bar"]]
    brightkite = "5\t\t\t\t\n58\t2008-12-03T21:09:14Z\t39.63\t-105.31\tee8b88de\n"
    with pytest.warns(DataWarning, match="1 incomplete row"):
        assert read(brightkite, timezone="UTC")[0][::2] == [58, "ee8b88de"]
    assert read(TEXT.removeprefix(HEADER), names=ROWS[0]) == EXPECTED


def test_a_zip_of_several_files_needs_a_member():
    data = zipped(first=TEXT, second=HEADER)
    with pytest.raises(ValueError, match=r"'first', 'second'.*member="):
        read(data)
    assert read(data, member="f*") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no complete rows"),
        (TEXT.removeprefix(HEADER), "no header.*the argument names"),
        ("user,time,colour\n", "No column is clearly the vertex.*'colour'"),
        ("user,time,venue,category\n", "'venue', 'category'.*argument vertex"),
        ("user,time,vertex,vertex\n", "2 columns are named 'vertex'"),
        (f"{TEXT}1,{NOON},Arts, Crafts\n", "row 6 has more cells"),
        (f"{TEXT}1,{NOON},a,b,c\n", "row 6 has more cells"),
        (f"{HEADER}1,{NOON},a,,c\n", "row 2 has more cells"),
        (f'{TEXT}1,{NOON},"Joe\n', "row 6 opens a quote"),
        (f'{TEXT}1,{NOON},"Joe\n2,{NOON},Bar\n3,{NOON},"Al\n', "row 6 opens a quote"),
        (f"{TEXT}1,{NOON},a\0b\n", "line 6 holds a NUL"),
        (f"{TEXT}1.23457E+17,{NOON},a\n", "Row 6 .*rounded"),
        (TEXT.encode() + f"1,{NOON},Café\n".encode("cp1252"), "mixes encodings"),
        (gzip.compress(TEXT.encode())[:-9], "damaged or cut short"),
        (zipped(log=TEXT)[:-30], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_bad_files_name_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"user": "who"}, "no column 'who'.*'user', 'time', 'vertex'"),
        ({"user": "vertex", "vertex": "vertex"}, "three different columns"),
        ({"time": ["date", "time"]}, "no column .*'date'"),
        ({"time": {"date"}}, "time must be the name of a column"),
        ({"keep": "trip"}, "no column 'trip'"),
        ({"keep": "user"}, "keep cannot hold"),
        ({"keep": "utc"}, "state no zone"),
        ({"sep": "::"}, "single character"),
        ({"encoding": "klingon"}, "must name a text encoding"),
        ({"encoding": "ascii"}, "not valid ascii"),
        ({"timezone": "Mars/Olympus"}, "must name a time zone"),
        ({"member": "a"}, "not a zip"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT, **options)


def test_text_in_place_of_a_path_is_refused():
    with pytest.raises(ValueError, match="StringIO"):
        read_checkins(TEXT)


def test_rows_are_checked_across_chunks(monkeypatch):
    monkeypatch.setattr(_delimited, "_CELLS_AT_ONCE", 6)
    assert read(TEXT) == EXPECTED
    for extra in (",b", ",b,c"):
        with pytest.raises(ValueError, match="row 6 has more cells"):
            read(f"{TEXT}1,{NOON},a{extra}\n")


def test_limits(monkeypatch):
    monkeypatch.setattr(notices, "MAX_ROWS", 4)
    assert read(TEXT) == EXPECTED
    with pytest.raises(ValueError, match="limit of 4"):
        read(gzip.compress(f"{TEXT}1,{NOON},a\n".encode()))
    with pytest.raises(ValueError, match="limit of 4"):
        read_checkins(pd.DataFrame(ROWS, columns=ROWS[0]))
    monkeypatch.setattr(_text, "_MAX_LINE_LENGTH", 100)
    with pytest.raises(ValueError, match="line 1 is longer"):
        read("a" * 101)


def test_incomplete_rows_are_counted():
    text = f"{TEXT},{NOON},a\n\n1,,\n1,{NOON},  \n"
    with pytest.warns(DataWarning, match="3 incomplete.*1 with no user, 1 .*time, 2 .*row 6"):
        assert read(text, na_values=[]) == EXPECTED
    with pytest.raises(ValueError, match="3 incomplete rows"):
        read(text, on_missing="raise")
    assert read_checkins(io.StringIO(text), on_missing="drop").attrs["n_dropped"] == 3


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (["10", " 9", "-1"], [-1, 9, 10]),
        ([10, "9", 9.0], [9, 9, 10]),
        ([10.0, None, 9.0], [9, 10]),
        (["7", "007"], ["007", "7"]),
        (["1.0", "1.5"], ["1.0", "1.5"]),
        ([2**62 + 1, 2**62], [2**62, 2**62 + 1]),
        ([2**63, 1], ["1", str(2**63)]),
    ],
)
def test_ids_have_one_type_in_frames_and_in_text(ids, expected):
    frame = pd.DataFrame({"user": ids, "time": NOON, "vertex": "a"})
    for source in (frame, io.StringIO(frame.to_csv())):
        users = read_checkins(source, on_missing="drop")["user"].tolist()
        assert (users, type(users[0])) == (expected, type(expected[0]))


def test_kept_columns_follow_their_rows():
    text = f"user,time,vertex,Trip ID\n2,{NOON},a,5\n1,{NOON},b,\n"
    log = read_checkins(io.StringIO(text), keep="trip_id")
    assert log["trip_id"].tolist() == [pd.NA, 5]


LABELS = st.text("ab ,;\t|\"'#é漢", max_size=5).map(lambda text: f"x{text}y")


@settings(max_examples=60)
@given(
    st.lists(st.tuples(LABELS, st.datetimes(), LABELS), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_whatever_the_csv_module_writes_is_read_back(rows, sep, ending, encoding):
    text = delimited([ROWS[0], *rows], delimiter=sep, lineterminator=ending)
    found = read(text.encode(encoding), newest_first=False)
    assert list(map(tuple, found)) == sorted(rows, key=lambda row: row[:2])
