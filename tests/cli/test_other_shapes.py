"""The command on process logs and tables of sequences."""

import re
import shlex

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
            "user 1",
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
    assert "say how with --layout," in error
    assert run("fit", "who,what\nann,a\nann,b\nbob,a\n") == 2
    assert "pass --user 'who' --no-time --vertex 'what'." in capsys.readouterr().err
    assert run("fit --model markov", CASES.replace(",b,", ",#N/A,")) == 0
    assert (
        "--na-values '#N/A' if that marks a missing value, or --na-values ''"
        in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("id,t1,t2,t3\n1,a,b,c\n2,a,b,b\n", "(wide)"),
        (">one\nACG\nT\n>two\nACT\n", "7 rows, 2 paths, 2 users"),
        ("task,worker,text\n1,u,a b c\n1,v,a b\n", "5 rows, 2 paths, 2 users"),
    ],
)
def test_the_layout_is_found_from_the_content(text, said, capsys):
    assert run("fit --model markov", text) == 0
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "flags", "warning"),
    [
        ("a,b,c\n", "--layout lines --time x", "--time does not apply"),
        ("a,b,c\n", "--layout lines --no-time", "--time does not apply"),
        ('[["a", "b", "c"]]\n', "--time x", "--time does not apply"),
        ('[["a", "b", "c"]]\n', "--vertex x", "--vertex can have no effect"),
        ("id,t1,t2,t3\n1,a,b,c\n", "--layout wide --time x", "The columns are 'id', 't1'"),
        ("id,path\n1,a>b>c\n", "--layout cell --time id", "--time cannot be 'id'"),
    ],
)
def test_flags_that_whole_paths_cannot_use_are_only_warned_of(text, flags, warning, capsys):
    assert run("fit --model markov", text, *flags.split()) == 0
    out, error = capsys.readouterr()
    assert "3 rows, 1 paths, 1 users" in out
    assert warning in " ".join(error.split())


def test_a_suggested_command_keeps_the_reading_flags(capsys):
    days = "".join(f"{k};{'-'.join(str(k % 4) * 9)}\n" for k in range(40))
    flags = ["--layout", "cell", "--path-sep=-", "--names", "id,path"]
    assert run("fit --n-draws 20 --n-warmup 20 --n-jobs 1", days, *flags) == 0
    commands = re.findall("or the command: sknetpop (.*)", capsys.readouterr().out)
    assert commands[0].endswith("--layout 'cell' --names 'id,path' --path-sep='-'")
    assert main([*shlex.split(commands[0]), "--n-draws", "5", "--n-warmup", "5"]) == 0
