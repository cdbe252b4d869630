import io

import pandas as pd
import pytest
from matplotlib.image import imread

from sknetpop import MarkovBaseline
from sknetpop.cli import main
from sknetpop.datasets import make_checkins
from sknetpop.io import write_observations
from sknetpop.persistence import load_model, save_model

LOG = make_checkins(24, gamma=4.5, random_state=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)


def test_save_plot_and_predict(capsys):
    flags = ["--save", "m", "--plot", "fit.png", "--end", "2024-04-05", "--min-paths", "5"]
    assert main(["fit", "log.csv", *flags]) == 0
    assert "The model fits" in capsys.readouterr().out
    assert imread("fit.png").std() > 0.05

    # The new log is unsorted, and the filters of the fit would drop all of it.
    day = ["Home", "Work", None, "Work", "Home", "Home", "Gym", "Work", None]
    times = pd.Timestamp("2025-01-01 19:00") + pd.to_timedelta(range(9), "h")
    new = pd.DataFrame({"user": "ann", "time": times, "vertex": day})
    new[::-1].to_csv("new.csv", index=False)
    assert main(["predict", "m", "new.csv"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out), parse_dates=["time"])
    assert found.time.tolist() == times[[2, 8]].tolist()
    assert found.vertex.tolist() == ["Food", "Home"]
    assert found.probability.tolist() == load_model("m").predict_proba(new).max(1).round(6).tolist()


def test_predictions_stay_text_in_a_spreadsheet(capsys):
    labels = ["=1+1", "@x", "-2", 'a,"b"\r\n=c', -3]
    save_model(MarkovBaseline().fit([[(k, label)] for k, label in enumerate(labels)]), "m")
    write_observations(pd.Series([[(k, None) for k in range(5)]], index=["+ann"]), "x.jsonl")
    assert main(["predict", "m", "x.jsonl", "--output", "out.csv"]) == 0
    found = pd.read_csv("out.csv", dtype=str)
    assert found.vertex.tolist() == ["'=1+1", "'@x", "'-2", labels[3], "-3"]
    assert set(found.user) == {"'+ann"}
    assert "<blink>" not in MarkovBaseline(vertices=["<blink>"])._repr_html_()


def test_integer_labels_find_their_text(capsys):
    save_model(MarkovBaseline().fit([[("1", "2"), ("x", "1"), ("x", "1")]]), "m")
    LOG[:2].assign(vertex=["1", None]).to_csv("new.csv", index=False)
    assert main(["predict", "m", "new.csv"]) == 0
    assert ',"2",' in capsys.readouterr().out


def test_compare(capsys):
    flags = ["--models", "sim", "Markov", "CER", "--cv", "2", "--n-jobs", "1"]
    assert main(["compare", "log.csv", *flags, "--output", "t.csv", "--plot", "t.png"]) == 0
    assert (
        "SIM has the least log loss. Guessing would have an accuracy of 0.143"
        in capsys.readouterr().out
    )
    assert set(pd.read_csv("t.csv").estimator) == {"SIM", "Markov", "CER"}
    assert imread("t.png").std() > 0.02


@pytest.mark.parametrize(("many_entries", "n_draws"), [(10**6, 150), (10, 50)])
def test_compare_shortens_only_the_slow_chains_on_a_large_log(monkeypatch, many_entries, n_draws):
    def compare(estimators, *_, **__):
        raise SystemExit({name: model[-1].n_draws for name, model in estimators.items()})

    monkeypatch.setattr("sknetpop.cli._compare.compare", compare)
    monkeypatch.setattr("sknetpop.cli._compare._MANY_ENTRIES", many_entries)
    with pytest.raises(SystemExit) as stop:
        main(["compare", "log.csv", "--models", "sim", "PathTopicModel"])
    assert stop.value.code == {"SIM": 500, "PathTopicModel": n_draws}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit log.csv --save log.csv", "already in use"),
        ("fit log.csv --save absent/m", "does not exist"),
        ("fit log.csv --plot fit.doc", "must end in one of"),
        ("compare log.csv --cv 99", "too few for 99 folds"),
        ("predict log.csv log.csv", "is damaged, or is not a sknetpop model"),
    ],
)
def test_bad_input(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
