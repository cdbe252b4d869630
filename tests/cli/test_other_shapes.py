"""The command on process logs and tables of sequences."""

import pytest

from sknetpop.cli import main
from sknetpop.persistence import load_model

CASES = "case_id,activity,timestamp\n" + "".join(
    f"c{k},{name},2024-01-1{day} 09:00\n" for k in range(3) for day, name in enumerate("abc")
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, text, *flags):
    with open("data", "w") as file:
        file.write(text)
    return main([*command.split(), "data", *flags])


@pytest.mark.parametrize(
    ("text", "gapped", "flags", "said"),
    [
        (CASES, CASES.replace("c0,b", "c0,"), [], "Paths: one for each case"),
        ("id,t1,t2,t3\n1,a,b,c\n", "id,t1,t2,t3\n1,a,,c\n", ["--layout", "wide"], "path 't1:t3'"),
        ("a,b,c\n", "a,,c\n", ["--layout", "lines"], "split at ','"),
        (
            "u\ta/b/c\n",
            "u\ta//c\n",
            ["--layout", "cell", "--path-sep", "/", "--columns", "2"],
            "user '1'",
        ),
        ('[["a", "b", "c"]]\n', '[["a", null, "c"]]\n', [], "(jsonl)"),
        (
            "user,step,event\n1,1,a\n1,2,b\n1,3,c\n",
            "user,step,event\n1,1,a\n1,2,\n1,3,c\n",
            [],
            "plain numbers",
        ),
    ],
)
def test_fit_says_what_it_understood_and_predict_agrees(text, gapped, flags, said, capsys):
    assert run("fit --model frechetmean --save m", text, *flags) == 0
    out = capsys.readouterr().out
    assert (said in out, "a -> b -> c" in out) == (True, True)
    assert run("predict m", gapped, *flags) == 0
    assert ',"b",' in capsys.readouterr().out


def test_weights_gaps_and_no_period(capsys):
    flags = ["--layout", "lines", "--weight", "count"]
    assert run("fit --model frechetmean --save m", "a,b,1\na,b,1\nc,d,9\n", *flags) == 0
    assert load_model("m")[-1].mean_ == [("c", "d")]
    log = CASES.replace("case_id", "user").replace("c0,b", "c0,")
    assert run("fit --model markov --order 2 --period none --on-missing keep", log) == 0
    assert "9 rows, 3 paths, 3 users" in capsys.readouterr().out


def test_messages_name_flags_and_leave_the_files_text_alone(capsys):
    assert run("fit", "encoding='x',my time_format,c\n1,2,3\n") == 2
    error = capsys.readouterr().err
    assert "\"encoding='x'\", 'my time_format'" in error
    assert "--no-time --vertex" in error
    assert "pass --layout 'wide'" in error
    assert run("fit --model markov", CASES.replace(",b,", ",#N/A,")) == 0
    assert (
        "--na-values '#N/A' if that marks a missing value, or --na-values ''"
        in capsys.readouterr().err
    )
