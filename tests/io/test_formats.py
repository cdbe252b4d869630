"""Each file format, at the level of ``read_table``."""

import csv
import gzip
import io
import json
import sqlite3
import zipfile
from contextlib import closing, nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop._core import notices
from sknetpop._core.messages import Refusal
from sknetpop.io import DataWarning, read_checkins
from sknetpop.io._formats import _json, _statistical, _text
from sknetpop.io._formats._schema import FULL_FIT, FileFormat, Schema, TableLayout
from sknetpop.io._formats._table import read_table
from sknetpop.io._labels import label_text, read_labels
from sknetpop.io._logs._lifecycle import join_transitions
from sknetpop.io._plan._layouts import choose_layout

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Everything(Schema):
    """Takes all columns, below the first row that has the cell "user"."""

    def locate(self, rows):
        for k, row in enumerate(rows):
            if "user" in row:
                return TableLayout([cell.strip() for cell in row], k + 1, FULL_FIT)
        return TableLayout([], 0, 0)

    def declare(self, roles):
        self.roles = roles

    def select(self, names, rows):
        self.seen = list(names), rows
        return list(range(len(names)))


def read(data, schema=None, **options):
    data = data.encode() if isinstance(data, str) else data
    source = io.BytesIO(data) if isinstance(data, bytes) else data
    return read_table(source, schema or Everything(), **options)


def texts(table):
    return {name: list(map(label_text, table[name])) for name in table}


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def event(**attributes):
    keys = {"name": "concept:name", "time": "time:timestamp", "kind": "lifecycle:transition"}
    tags = (f'<string key="{keys.get(k, k)}" value="{x}"/>' for k, x in attributes.items())
    return f"<event>{''.join(tags)}</event>"


def xes(*events, preamble=""):
    trace = f'<trace><string key="concept:name" value="c"/>{"".join(events)}</trace>'
    return f"<log>{preamble}{trace}</log>"


def as_spss(frame, folder, **options):
    pytest.importorskip("pyreadstat").write_sav(frame, str(folder / "x.sav"), **options)
    return (folder / "x.sav").read_bytes()


def as_parquet(frame, folder):
    pytest.importorskip("pyarrow")
    return frame.to_parquet(row_group_size=70)


def as_workbook(frame, folder):
    pytest.importorskip("openpyxl")
    return written(lambda file: frame.to_excel(file, index=False, startrow=1))


FRAME = pd.DataFrame({"user": np.arange(300) // 7, "vertex": [f"é{k % 11}" for k in range(300)]})
WRITERS = {
    FileFormat("delimited text", ";", "utf-16", 2): lambda frame, _: (
        "title\n" + frame.to_csv(sep=";", index=False)
    ).encode("utf-16"),
    FileFormat("JSON", encoding="utf-8"): lambda frame, _: frame.to_json(
        orient="records", indent=1
    ).encode(),
    FileFormat("JSON Lines", encoding="utf-8-sig"): lambda frame, _: frame.to_json(
        orient="records", lines=True, force_ascii=False
    ).encode("utf-8-sig"),
    FileFormat("XES", encoding="utf-8"): lambda frame, _: xes(
        *(event(**row) for row in frame.to_dict("records"))
    ).encode(),
    FileFormat("Stata"): lambda frame, _: written(lambda x: frame.to_stata(x, write_index=False)),
    FileFormat("SPSS"): as_spss,
    FileFormat("Parquet"): as_parquet,
    FileFormat("Excel workbook", header_row=2): as_workbook,
}


@pytest.mark.parametrize("form", WRITERS, ids=lambda form: form.name)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_head_is_read_as_the_whole_file_is(form, pack, tmp_path):
    path = tmp_path / "data"
    path.write_bytes(pack(WRITERS[form](FRAME, tmp_path)))
    whole, head = Everything(), Everything()
    table = read(path, whole)
    assert texts(table[["user", "vertex"]]) == texts(FRAME)
    for n_rows in (5, 250):
        first = read(path.read_bytes(), head, n_rows=n_rows)
        pd.testing.assert_frame_equal(first, table.iloc[:n_rows])
        assert first.attrs["file"] == table.attrs["file"] == form
        assert head.seen == whole.seen


@pytest.mark.parametrize("form", [x for x in WRITERS if x.name != "Excel workbook"], ids=str)
def test_the_limit_on_rows(form, tmp_path, monkeypatch):
    data = WRITERS[form](FRAME, tmp_path)
    monkeypatch.setattr(notices, "MAX_ROWS", 298)
    with pytest.raises(ValueError, match="limit of 298"):
        read(data)


@pytest.mark.parametrize(
    "text",
    [
        "user,vertex\n" + "1,a\n" * 300_000 + "\0",
        "[" + '{"user": 1, "vertex": "a"},\n' * 300 + "oops",
        xes(*[event(user=1, vertex="a")] * 20_000)[:-3],
    ],
    ids=["text", "JSON", "XES"],
)
def test_the_head_does_not_reach_damage_at_the_end(text, monkeypatch):
    monkeypatch.setattr(_text, "_HEAD_CHARACTERS", 1000)
    assert texts(read(text, n_rows=2))["vertex"] == ["a", "a"]
    with pytest.raises(ValueError, match=r"NUL|line 301|damaged"):
        read(text)


def test_the_head_has_the_encoding_that_later_rows_reveal():
    data = ("user,vertex\n" + "1,a\n" * 100_000 + "1,Café\n").encode("cp1252")
    with pytest.warns(DataWarning, match="Café"):
        assert read(data, n_rows=3).attrs["file"].encoding == "cp1252"


def test_the_head_of_tables_and_folders(tmp_path):
    arrow = pytest.importorskip("pyarrow")
    FRAME.to_parquet(tmp_path / "part.parquet")
    for source in (FRAME, arrow.table(FRAME), tmp_path):
        table = read(source, n_rows=3)
        assert texts(table) == texts(FRAME[:3])
        assert table.attrs["file"].name == (
            "Parquet" if source is tmp_path else "a table in memory"
        )
    assert FRAME.attrs == {}
    indexed = FRAME[["vertex"]].rename_axis("user").to_parquet()
    assert texts(read(indexed, n_rows=2))["user"] == ["0", "1"]


NOTES = st.lists(st.sampled_from(["Flat 3", "12", ",", ", ", "\n", '"', ";", "x"]), max_size=9)


@settings(max_examples=150, deadline=None)
@given(st.lists(NOTES.map("".join), min_size=2, max_size=5), st.integers(0, 3))
def test_whatever_a_csv_writer_writes_is_read_back(notes, position):
    rows = [["user", "time", "vertex"], *([str(k), "2024-01-01 10:00", "a"] for k in range(4))]
    rows = [[*x[:position], f"n{y}n", *x[position:]] for x, y in zip(rows, notes, strict=False)]
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    table = read(file.getvalue(), sep=",")
    assert [table.columns.tolist(), *table.to_numpy().tolist()] == rows
    assert table.index[0] == 2


def test_titles_and_headers_that_span_lines():
    table = read('"An export\nof Monday"\nuser,"note\n(optional)"\n1,"a\nb"\n2,c\n')
    assert table.to_dict() == {"user": {3: "1", 4: "2"}, "note\n(optional)": {3: "a\nb", 4: "c"}}
    assert table.attrs["file"].header_row == 2
    assert texts(read('"An export\nuser,size\n1,12"\n')) == {"user": ["1"], "size": ['12"']}


@pytest.mark.parametrize(
    "rows",
    [
        '1,10:00,"Joe\n2,11:00,Bar\n3,12:00,"Al\n',
        '1,10:00,"Joe\n2,11:00,Pizza 12"\n',
        '"1,10:00,a\n2,11:00,b\n3",12:00,c\n',
        '1,5,"Joe\n2,6,Bar"\n',
        'ann,early,"Joe\nbob,late,"Al\n',
    ],
)
@pytest.mark.parametrize("n_rows", [None, 10])
def test_stray_quotes_that_swallow_rows(rows, n_rows):
    with pytest.raises(ValueError, match="row 3 opens a quote"):
        read(f'user,time,vertex\n0,09:00,"two\nlines"\n{rows}', n_rows=n_rows)


@pytest.mark.parametrize("is_spark", [True, False])
def test_the_int96_times_of_spark_are_in_utc(is_spark, tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    times = ["2024-01-02 01:30:00", "9999-12-31 00:00:00"][: 1 + is_spark]
    table = arrow.table({"time": np.array(times, "M8[us]")})
    path = tmp_path / "part-0.parquet"
    metadata = {"org.apache.spark.version" if is_spark else "by": "3.5"}
    table = table.replace_schema_metadata(metadata)
    parquet.write_table(table, path, use_deprecated_int96_timestamps=True)
    # Spark stores no Arrow schema, but PyArrow 15 writes other metadata only beside one.
    path.write_bytes(path.read_bytes().replace(b"ARROW:schema", b"UNUSED_ENTRY"))
    for source in (path, tmp_path):
        assert texts(read(source))["time"] == [x + "+00:00" * is_spark for x in times]


def test_json_values_are_kept_as_written(monkeypatch):
    monkeypatch.setattr(_json, "BLOCK_SIZE", 3)
    text = '[ {"user": 12345678901234567891, "a": 1.50} ,\n{"a": null, "b": true, "c": ["x", 2]} ]'
    assert read(text).to_dict("list") == {
        "user": ["12345678901234567891", ""],
        "a": ["1.50", ""],
        "b": ["", "True"],
        "c": ["", ["x", "2"]],
    }


def test_a_json_key_may_first_appear_late():
    assert texts(read(json.dumps([{"a": 1}] * 999 + [{"b": 2}])))["b"] == [""] * 999 + ["2"]


def test_json_logs():
    text = '{"user": 7, "time": "2024-03-01 10:00", "vertex": "Home"}\n'
    assert read_checkins(io.StringIO(text)).astype(str).to_numpy().tolist() == [
        ["7", "2024-03-01 10:00:00", "Home"]
    ]
    with pytest.raises(ValueError, match="is JSON"):
        read_checkins(io.StringIO('[{"colour": "red"}]'))
    assert choose_layout(io.StringIO(text), {}) is None
    assert choose_layout(io.StringIO('{"user": 7, "paths": [["a"]]}'), {}) == "jsonl"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_value_labels(version, monkeypatch):
    monkeypatch.setattr(_statistical, "_CELLS_AT_ONCE", 6)
    times = pd.date_range("2024-03-01 10:00", periods=5, freq="h")
    frame = pd.DataFrame({"user": 7, "time": times, "vertex": [1, 2, 9, 1, 1], "spare": 1})
    labels = {"vertex": {1: "school", 2: "job"}, "spare": {1: "same", 2: "same"}}
    data = written(
        lambda x: frame.to_stata(x, write_index=False, value_labels=labels, version=version)
    )
    log = read_checkins(io.BytesIO(data))
    assert log["vertex"].tolist() == ["school", "job", "9", "school", "school"]
    assert log["time"].tolist() == times.tolist()
    with pytest.raises(ValueError, match="cannot be read as a Stata file"):
        read(data[:300])


def test_spss_value_labels(tmp_path):
    times = pd.date_range("2024-03-01 10:00", periods=3, freq="h")
    frame = pd.DataFrame({"user": 7.0, "time": times, "vertex": [1.0, 2.0, 9.0]})
    data = as_spss(frame, tmp_path, variable_value_labels={"vertex": {1: "school", 2: "job"}})
    log = read_checkins(io.BytesIO(data))
    assert log.to_dict("list") == {
        "user": [7] * 3,
        "time": times.tolist(),
        "vertex": ["school", "job", "9"],
    }
    for size in (300, -9):
        with pytest.raises(ValueError, match="cannot be read as an SPSS file"):
            read(data[:size])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('{"ocel:global-log": {}, "ocel:events": {}}', "OCEL, in JSON.*ocel_flattening"),
        ('{\n "objectTypes": [], "events": []}', "OCEL, in JSON"),
        ("<log><object-types/><events><event/></events></log>", "OCEL, in XML"),
        ('<log><global scope="object"/></log>', "OCEL, in XML"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data file.*write.csv"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R data file"),
        ('[{"a": 1}, {"a": {"b": 2}}]', "nested JSON: record 2.*'a'.*json_normalize"),
        ('{"user": [1, 2], "vertex": ["a", "b"]}', "nested JSON"),
        ('{\n "data": [{"user": 1}]}', "nested JSON"),
        ('{"user": 1, "paths": [["a"]]}', "JSON.*read_sequences"),
        ('[{"a": 1},\n{"a": 2}', "line 2 cannot be read as JSON"),
        ('[{"a": 1},\n\n{"a": two}]', "line 3 cannot be read as JSON"),
        ('// An export\n[{"a": 1}]', "line 1 cannot be read as JSON"),
        ("[]", "empty"),
        (">one, human\nACGT\n>two\nAC\n", "FASTA, which holds sequences"),
        ("@one\r\nACGT\r\n+\r\nII,I\r\n", "FASTQ, which holds sequences"),
    ],
    ids=lambda value: None if isinstance(value, str) else "packed",
)
def test_refusals_name_the_format(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_ocel_in_sqlite(tmp_path):
    with closing(sqlite3.connect(tmp_path / "log")) as database:
        database.execute("create table event_map_type (ocel_type text)")
    with pytest.raises(ValueError, match="OCEL, in SQLite"):
        read(tmp_path / "log")


def test_the_members_of_an_archive_are_remedies():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in ("README", "a.csv", "b.csv"):
            archive.writestr(name, "user\n1\n")
    with pytest.raises(Refusal) as caught:
        read(file.getvalue())
    assert caught.value.remedies == [{"member": "a.csv"}, {"member": "b.csv"}]


def test_xes_declares_its_roles():
    schema = Everything()
    usual = {"user": "case:concept:name", "step": False, "lifecycle": "lifecycle:transition"}
    read(xes(event(name="a", position=3, date="2024-01-01")), schema)
    assert schema.roles == usual | {"time": False, "vertex": "concept:name"}
    classifier = """<classifier name="Job" keys="task 'done by' lifecycle:transition"/>"""
    more = {"done by": "Al", "concept:instance": 1}
    text = xes(event(task="a", kind="start", time="2024-01-01", **more), preamble=classifier)
    assert read(text, schema)["Job"].tolist() == ["a / Al / start"]
    assert schema.roles == usual | {
        "time": "time:timestamp",
        "vertex": ["task", "done by"],
        "instance": "concept:instance",
    }


def test_xes_globals_are_defaults_unless_they_are_placeholders():
    defaults = event(name="__INVALID__", time="1970-01-01", kind="complete", desk="front")
    preamble = defaults.replace("<event", '<global scope="event"').replace("</event", "</global")
    with pytest.warns(DataWarning, match="1 event with no 'desk'.*'front'"):
        table = read(
            xes(event(name="a", time="9", kind="start", desk="b"), event(), preamble=preamble)
        )
    columns = ["concept:name", "time:timestamp", "lifecycle:transition", "desk"]
    assert table[columns].to_numpy().tolist() == [
        ["a", "9", "start", "b"],
        ["", "", "complete", "front"],
    ]


@pytest.mark.parametrize(
    ("declared", "actual", "passed"),
    [
        ("Shift_JIS", "shift_jis", None),
        ("UTF-8", "gbk", "gbk"),
        ("UTF-8", "utf-16", None),
        ("UTF-16", "utf-8", None),
        ("ISO-8859-1", "utf-8-sig", None),
    ],
)
def test_xes_encodings(declared, actual, passed):
    text = f'<?xml version="1.0" encoding="{declared}"?>{xes(event(name="受付"))}'
    table = read(text.encode(actual), encoding=passed)
    assert table["concept:name"].tolist() == ["受付"]
    assert table.attrs["file"] == FileFormat("XES", encoding=actual)


def test_xes_in_the_wrong_encoding():
    with pytest.raises(ValueError, match=r"not valid utf-8.*encoding"):
        read(xes(event(name="Café")).encode("cp1252"))


@pytest.mark.parametrize(
    ("rows", "instances", "expected", "warning"),
    [
        ("start start complete complete", None, {0: 2, 1: 3}, None),
        ("start start complete complete", [1, 2, 2, 1], {0: 3, 1: 2}, None),
        ("start complete", [1, 2], {0: -1, 1: -1}, None),
        ("start start complete complete", [1, 2, 2, -1], {0: 3, 1: 2}, None),
        ("start ate_abort complete", None, {0: 1, 2: -1}, "1 start as aborted"),
        ("start pi_abort start complete", None, {0: 1, 2: 3}, "1 start as aborted"),
        ("start start ate_abort complete", [1, 2, 2, 1], {0: 3, 1: 2}, "1 start as aborted"),
        ("pi_abort complete", None, {1: -1}, "Dropped 1 row .*'pi_abort'"),
        ("start withdraw autoskip manualskip complete", None, {0: 4}, "Dropped 3 rows"),
    ],
)
def test_what_ends_a_start(rows, instances, expected, warning):
    transitions = read_labels(pd.Series(rows.split(), dtype=object))
    same = np.zeros(len(transitions.codes), dtype=int)
    instances = None if instances is None else np.array(instances)
    with pytest.warns(DataWarning, match=warning) if warning else nullcontext():
        found = join_transitions("x", transitions, same, same, np.arange(len(same)), instances)
    assert dict(zip(*found, strict=True)) == expected
