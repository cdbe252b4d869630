import gzip
import io

import pandas as pd
import pytest

from sknetpop._core import notices
from sknetpop.io import DataWarning, read_sequences
from sknetpop.io._plan._layouts import choose_layout
from sknetpop.io._sequences import read_paths

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FASTA = "; a comment\n>r1 first read\nACGT\nAC\n\n>r2\nACG\n"
# The scores of the first record start like a title, and the second record is wrapped.
FASTQ = "@r1 first read\nACGTAC\n+\n@IIIII\n@r2\nAC\nG\n+r2\n+I\nI\n"
SPMF = "@CONVERTED_FROM_TEXT\n5 -1 7 -1 3 -1 -2\n5 -1 3 -1 -2\n"
READS = {"r1": [tuple("ACGTAC")], "r2": [tuple("ACG")]}
CAREERS = [[tuple("SSUMMM")], [tuple("SSSS")]]


def read(text, layout=None, **options):
    return read_sequences(io.StringIO(text), layout, **options)


class Pipe:
    def __init__(self, file):
        self.read = file.read


@pytest.mark.parametrize(
    ("text", "layout", "expected"),
    [
        (FASTA, "fasta", READS),
        (FASTQ, "fastq", READS),
        (SPMF, "spmf", {0: [(5, 7, 3)], 1: [(5, 3)]}),
    ],
)
def test_a_format_is_found_by_its_content(text, layout, expected):
    for given in (None, "lines", "cell", layout):
        assert read(text, given).to_dict() == expected
    packed = gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))
    assert choose_layout(io.BytesIO(packed), {}) == layout
    for file in (io.BytesIO(packed), io.StringIO(text)):
        assert read_sequences(Pipe(file)).to_dict() == expected
    X, plan = read_paths(io.StringIO(text), {}, n_rows=1)
    assert (len(X), plan.layout, plan.file.name) == (1, layout, layout.upper())


def test_the_names_of_records():
    assert read(FASTA, keep="description").loc["r1", "description"] == "first read"
    with pytest.warns(DataWarning, match="1 record with the name of an earlier one"):
        found = read(">a\nAC\n>a\nGT\n")
    assert list(found.items()) == [("a", [("A", "C")]), ("a", [("G", "T")])]
    assert read(">a\nAC\n>a\nGT\n", user=False).index.tolist() == [0, 1]
    with pytest.warns(DataWarning, match="Dropped 1 row with a blank path, first at row 3"):
        assert read(">a\nAC\n>b\n>c\nGT\n").index.tolist() == ["a", "c"]
    with pytest.warns(DataWarning, match="alignment gap"):
        read(">a\nA-C\n")


def test_itemsets_names_and_times_in_spmf():
    with pytest.warns(DataWarning, match="2 SPMF itemsets of several items"):
        assert read("10 2 -1 3 -1 -2\n2 10 -1 -2\n").tolist() == [[("2+10", "3")], [("2+10",)]]
    assert read("@ITEM=1=tea\n@ITEM=2=jam\n1 -1 2 -1 -2\n").tolist() == [[("tea", "jam")]]
    with pytest.warns(DataWarning, match="SPMF times"):
        assert read("<0> 1 -1 <4> 2 -1 -2\n").tolist() == [[(1, 2)]]
    assert read("4 -1 2 -1\n3 -1\n").tolist() == [[(4, 2)], [(3,)]]
    assert read("1 -1 1 -1\n1 1 -1\n", "lines").tolist() == [[(1, -1, 1, -1)], [(1, 1, -1)]]


@pytest.mark.parametrize(
    ("text", "layouts"),
    [
        ('id,seq\n1,"(S,2)-(U,1)-(M,3)"\n2,"(S,4)"\n', [None, "cell", "sps"]),
        ('"","Sequence"\n"1","(S,2)-(U,1)-(M,3)"\n"2","(S,4)"\n', [None, "cell", "sps"]),
        ("id;career\n1;(S, 2) (U, 1) (M, 3)\n2;(S, 4)\n", [None, "cell", "sps"]),
        ("(S,2)-(U,1)-(M,3)\n(S,4)\n", [None, "lines", "cell", "sps"]),
        ("[1] (S,2)-(U,1)-(M,3)\n[2] (S,4)\n", [None, "lines", "sps"]),
        ('id,s1,s2,s3\n1,"(S,2)","(U,1)","(M,3)"\n2,"(S,4)",NA,\n', [None, "wide", "sps"]),
        ("1\t(S,2)-(U,1)-(M,3)\n2\t(S,4)\n", [None, "cell", "sps"]),
        ("id,seq\n1,S/2-U/1-M/3\n2,S/4\n", ["sps"]),
    ],
)
def test_the_spellings_of_sps(text, layouts):
    for layout in layouts:
        assert read(text, layout).tolist() == CAREERS


def test_what_only_looks_like_sps():
    with pytest.warns(DataWarning, match="read as SPS"):
        assert read("S/2-U/1-M/3\nS/4\n", "lines").tolist() == CAREERS
    assert read("S/2-U/1\n", "lines", path_sep="-").tolist() == [[("S/2", "U/1")]]
    assert read("(1,2)\n(3,4)\n", "lines").tolist() == [[(1, 2)], [(3, 4)]]
    assert read("(1,2)-(3,1)\n").tolist() == [[(1, 1, 3)]]
    with pytest.warns(DataWarning, match="2 gaps"):
        assert read("(on-call,1)-(*,2)-(B,1)\n").tolist() == [[("on-call", None, None, "B")]]


def test_a_table_of_spells():
    text = "id,w,begin,end,state\n7,2,1995,1996,M\n8,3,1,2,S\n7,2,1990,1992,S\n"
    for source in (io.StringIO(text), pd.read_csv(io.StringIO(text))):
        with pytest.warns(DataWarning, match="2 gaps"):
            found = read_sequences(source, keep="w")
        assert found.to_dict("index") == {
            7: {"observation": [("S", "S", "S", None, None, "M", "M")], "w": 2},
            8: {"observation": [("S", "S")], "w": 3},
        }
    found = read("p,a,b,c\nx,1,2,S\nx,3,3,U\n", "spell", user="p", columns=["a", "b", "c"])
    assert found.to_dict() == {"x": [("S", "S", "U")]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (">a\nACGT\n>b\nAC9T\n", "line 4 holds '9'"),
        (">a\n" + "ACGT\n" * 2501, "limit of 10,000"),
        ("@a\nACGT\n+\nII\n", "line 1: the FASTQ record does not have one quality score"),
        ("@a\nAC\n+\nII\n@b\nAC\n", "cut short in the FASTQ record at line 5"),
        ("1 -1 -2\n2 -1 3 -1\n", "line 2 does not end in -2"),
        ("1[4] -1 2[1] -1 -2 SUtility:5\n", "no SPMF item"),
        ("1 -1 " * 10_001 + "-2\n", "limit of 10,000"),
        ("(a,2)-(b,1)\n(a,2)-(b\n", "Row 2 holds"),
        ("(a,2)-(b,0.5)\n", "duration 0.5"),
        ("(a,2)-(b,99999999999999)\n", "limit of 10,000"),
        ("id,begin,end,state\n1,1,5,a\n1,4,8,b\n", "rows 2 and 3 overlap"),
        ("id,begin,end,state\n1,1,5,a\n1,5,8,b\n", "subtract 1"),
        ("id,begin,end,state\n1,5,1,a\n", "before the spell begins"),
        ("id,begin,end,state\n1,1,2.5,a\n", "whole number"),
        ("id,begin,end,state\n1,1,1000000000000,a\n", "limit of 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_and_excess_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_spells_count_as_rows(monkeypatch):
    monkeypatch.setattr(notices, "MAX_ROWS", 5)
    with pytest.raises(ValueError, match="limit of 5"):
        read("id,begin,end,state\n1,1,9,a\n")
