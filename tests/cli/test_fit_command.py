import re
import subprocess
import sys

import pytest

from sknetpop.cli import main
from sknetpop.datasets import make_checkins


@pytest.fixture(scope="module")
def log_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"
    log = make_checkins(30, gamma=4.2, random_state=0)
    log.set_axis(["a", "b", "c"], axis=1).to_csv(path, index=False)
    return str(path)


COLUMNS = ["--user", "a", "--time", "b", "--vertex", "c"]


def test_simulated_log_in_a_fresh_process(tmp_path):
    """The truth is within 4.5 posterior sds: false alarms are 1e-5."""
    command = [sys.executable, "-m", "sknetpop", "fit", "--quiet"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    _, truth = make_checkins(return_truth=True, random_state=0)
    assert result.stderr == ""
    assert result.stdout.startswith("A simulated log")
    for path in truth.mode:
        assert f"1 x {' -> '.join(path)}\n" in result.stdout
    gamma, sd = map(float, re.search(r"gamma: (\S+) \(sd (\S+), 95%", result.stdout).groups())
    assert abs(gamma - truth.gamma) < 4.5 * sd
    assert "The chains have converged." in result.stdout


def test_flags_and_seed(log_file, capsys):
    flags = ["fit", log_file, *COLUMNS, "--min-path-length", "2", "--neighborhood", "20"]
    outputs = []
    for seed in ("1", "1", "2"):
        assert main([*flags, "--path-metric", "lsp", "--seed", seed]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != outputs[2]
    for text in ("After --min-path-length", "SIM model of 20", "matching/LSP", "paths of 2 to"):
        assert text in outputs[0]


def test_warnings_name_flags(log_file, capsys):
    assert main(["fit", log_file, *COLUMNS, "--model", "SIS", "--n-draws", "2"]) == 0
    out, err = capsys.readouterr()
    assert "SIS model" in out
    assert (
        "warning: Convergence cannot be judged from 2 draws in each chain. Raise --n-draws." in err
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--user", "nobody"], "nobody"),
        (["--min-paths", "99"], "--min-paths"),
        (["--n-draws", "0"], "--n-draws must be at least 1"),
        (["--gamma-prior", "2", "0"], "--gamma-prior must be above 0"),
    ],
)
def test_bad_input_gets_a_message(log_file, capsys, flags, message):
    assert main(["fit", log_file, *COLUMNS, *flags]) == 2
    error = capsys.readouterr().err
    assert error.startswith("sknetpop: error: ")
    assert message in error.splitlines()[0]
    assert "Traceback" not in error


def test_missing_file(tmp_path, capsys):
    assert main(["fit", str(tmp_path / "absent.csv")]) == 2
    assert "absent.csv" in capsys.readouterr().err
