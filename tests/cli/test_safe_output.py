import os
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest

from sknetpop import MarkovBaseline
from sknetpop.cli import _fit, main
from sknetpop.datasets import make_checkins
from sknetpop.persistence import save_model

QUICK = ["--n-chains", "1", "--n-draws", "30", "--n-warmup", "20", "--quiet"]


def test_a_failed_save_keeps_the_summary(tmp_path, monkeypatch, capsys):
    def fail(*args):
        raise OSError("No space left on device")

    monkeypatch.setattr(_fit, "save_model", fail)
    assert main(["fit", "--model", "frechetmean", "--save", str(tmp_path / "model")]) == 2
    out, err = capsys.readouterr()
    assert ("The mean:" in out, "No space left" in err) == (True, True)


def test_a_folder_that_cannot_be_written_stops_the_fit_early(tmp_path, monkeypatch, capsys):
    def refuse(**options):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert main(["fit", "--save", str(tmp_path / "model")]) == 2
    out, err = capsys.readouterr()
    assert (out, "model cannot be written: Permission denied" in err) == ("", True)


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="needs /dev/stdout")
def test_redirected_output_is_appended_in_utf_8(tmp_path):
    model, gaps, output = (tmp_path / name for name in ("model", "gaps.jsonl", "all.csv"))
    save_model(fitted := MarkovBaseline().fit([[("家", "駅")]]), model)
    gaps.write_text('[["家", null]]\n', encoding="utf-8")
    output.write_text("earlier\n")
    command = [sys.executable, "-m", "sknetpop", "predict", model, gaps, "--output", "/dev/stdout"]
    with output.open("ab") as file:
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        subprocess.run(command, cwd=tmp_path, stdout=file, env=environment, check=True)
        with pytest.raises(ValueError, match="stands for an open stream"):
            save_model(fitted, f"/dev/fd/{file.fileno()}")
    first, _, row = output.read_text(encoding="utf-8").splitlines()
    assert (first, '"駅"' in row) == ("earlier", True)


@pytest.mark.parametrize("model", ["sim", "consensus", "cer", "pathtopicmodel"])
def test_control_characters_reach_neither_the_terminal_nor_a_figure(model, tmp_path, capsys):
    log = make_checkins(12, random_state=0)
    log["vertex"] = log["vertex"].replace({"Home": "\x1b[2Ja\x07", "Work": "b\u202e\x9b"})
    log["user"] = "\x1b" + log["user"].astype(str)
    pd.DataFrame(log).to_csv(tmp_path / "log.csv", index=False)
    command = ["fit", str(tmp_path / "log.csv"), "--model", model, "--plot", f"{tmp_path}/a.svg"]
    assert main(command + QUICK * (model != "cer")) == 0
    text, figure = "".join(capsys.readouterr()), (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert r"\x1b[2Ja\x07" in text
    assert not set(text + figure) & set("\x1b\x07\u202e\x9b")
    assert ElementTree.fromstring(figure).tag.endswith("svg")
