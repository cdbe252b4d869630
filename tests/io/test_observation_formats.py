import datetime as dt
import gzip
import io

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sknetpop.io import (
    DataWarning,
    from_networkx,
    observations_from_frame,
    observations_to_frame,
    read_observations,
    to_networkx,
    write_observations,
)

LABELS = st.sampled_from([0, 1, 2**60 + 1, 2.5, "1", "007", "NA", "é\u2028\n", ("a", (1,))])


def observations(labels):
    return st.lists(st.lists(labels, min_size=1, max_size=4).map(tuple), min_size=1, max_size=4)


POPULATIONS = st.dictionaries(LABELS, observations(LABELS | st.none()), min_size=1, max_size=3)


def as_series(population):
    index = pd.Index(list(population), dtype=object, tupleize_cols=False)
    return pd.Series(list(population.values()), index=index, dtype=object)


@settings(max_examples=40)
@given(POPULATIONS, st.sampled_from(["x.jsonl", "x.jsonl.gz"]))
@example({2**60 + 1: [("a",)], 2.5: [("a",)]}, "x.jsonl")
def test_json_lines_round_trip(tmp_path_factory, population, name):
    path = tmp_path_factory.mktemp("saved") / name
    write_observations(as_series(population), path)
    assert repr(read_observations(path).to_dict()) == repr(population)


def test_the_format_is_as_documented(tmp_path):
    write_observations([[("Café", None), (7,)]], tmp_path / "x.gz")
    line = '{"user": 0, "paths": [["Café", null], [7]]}\n'
    assert gzip.decompress((tmp_path / "x.gz").read_bytes()) == line.encode()
    bare = io.BytesIO('[["a"]]\r\n\r\n{"paths": [["b"]], "note": 1}'.encode("utf-16"))
    assert read_observations(bare).to_dict() == {0: [("a",)], 1: [("b",)]}


def test_labels_that_only_look_equal_are_reported():
    with pytest.warns(DataWarning, match="count as two vertices"):
        X = read_observations(io.StringIO('[["\u00e9", "e\u0301"]]'))
    assert X[0] == [("\u00e9", "e\u0301")]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "x.jsonl"
    write_observations([[("a",)]], path)
    with pytest.raises(ValueError, match="Observation 1 cannot be written"):
        write_observations([[("b",)], [(dt.date(2024, 5, 1),)]], path)
    assert read_observations(path).tolist() == [[("a",)]]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "is empty"),
        ('[["a"]]\n[["a"', "line 2 is not valid JSON"),
        ('{"user": 1}', 'line 1 has no "paths"'),
        ('["a"]', "line 1, path 0 must be .*, got the string"),
        ('[["a"]]\n{"user": 1, "paths": [["a"]]}', "line 2: either every line"),
        ('{"user": {}, "paths": [["a"]]}', "the user must be .*, got the dict"),
    ],
)
def test_bad_lines_are_located(text, message):
    with pytest.raises(ValueError, match=message):
        read_observations(io.StringIO(text))


@settings(max_examples=40)
@given(POPULATIONS)
def test_tidy_frames_round_trip_in_any_row_order(population):
    frame = observations_to_frame(as_series(population))
    assert len(frame) == sum(len(path) for paths in population.values() for path in paths)
    assert observations_from_frame(frame.iloc[::-1]).to_dict() == population


def test_named_paths_keep_the_order_of_their_first_rows():
    frame = pd.DataFrame({"who": [1, 2, 2, 1], "trip": ["z", "a", "z", "a"], "at": list("pqrs")})
    X = observations_from_frame(frame, user="who", path="trip", position=None, vertex="at")
    assert X.to_dict() == {1: [("p",), ("s",)], 2: [("q",), ("r",)]}


def test_frames_that_would_merge_data_are_refused():
    with pytest.raises(ValueError, match="repeats 'a'"):
        observations_to_frame(pd.Series([[(1,)], [(2,)]], index=["a", "a"]))
    frame = observations_to_frame([[(1, 2)]])
    with pytest.raises(ValueError, match=r"Row 1 .*has already"):
        observations_from_frame(frame.assign(position=0))
    with pytest.raises(ValueError, match="no column 'path'"):
        observations_from_frame(frame.drop(columns="path"))


@settings(max_examples=40)
@given(observations(LABELS))
def test_networkx_round_trip(observation):
    pytest.importorskip("networkx")
    graph = to_networkx(observation)
    assert graph.number_of_edges() == sum(len(path) - 1 for path in observation)
    assert from_networkx(graph) == observation


def test_other_graphs():
    nx = pytest.importorskip("networkx")
    assert from_networkx(nx.DiGraph([(1, 2), (2, 1)])) == [(1, 2), (2, 1)]
    with pytest.raises(ValueError, match="to_directed"):
        from_networkx(nx.Graph([(1, 2)]))
    broken = to_networkx([(1, 2, 3, 4)])
    broken.remove_edge(2, 3)
    with pytest.raises(ValueError, match="Path 0 breaks at position 2"):
        from_networkx(broken)


def test_a_path_of_one_entry_survives_graphml(tmp_path):
    networkx = pytest.importorskip("networkx")
    observation = [("a",), ("a", "b", "a"), ("c",), ("a",)]
    networkx.write_graphml(graph := to_networkx(observation), tmp_path / "graph")
    assert from_networkx(networkx.read_graphml(tmp_path / "graph")) == observation
    graph.nodes["a"]["lone_paths"] = [0, 3]
    assert from_networkx(graph) == observation
