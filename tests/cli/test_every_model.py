"""Every estimator on paths goes from a log, through a file, to filled gaps."""

import pandas as pd
import pytest

from sknetpop._registry import ON_PATHS
from sknetpop.cli import main
from sknetpop.datasets import make_checkins


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder, log = tmp_path_factory.mktemp("logs"), make_checkins(12, gamma=4.5, random_state=0)
    log = log.sample(frac=1, random_state=0, ignore_index=True)
    log.to_csv(folder / "log.csv", index=False)
    log.assign(vertex=log["vertex"].mask(log.index % 25 == 0)).to_csv(
        folder / "gaps.csv", index=False
    )
    return folder, log[::25]


@pytest.mark.parametrize("name", ON_PATHS)
def test_fit_save_and_predict(name, logs, tmp_path, capsys):
    (folder, truth), saved, out = logs, str(tmp_path / "model"), str(tmp_path / "out.csv")
    options = ["--model", name.lower(), "--save", saved, "--quiet", "--n-jobs", "1"]
    if "n_warmup" in ON_PATHS[name].make().get_params():
        options += ["--n-draws", "20", "--n-warmup", "10", "--n-chains", "1"]
    assert main(["fit", str(folder / "log.csv"), *options]) == 0
    assert "vertices" in capsys.readouterr().out
    assert main(["predict", saved, str(folder / "gaps.csv"), "--output", out]) == 0
    filled = pd.read_csv(out, parse_dates=["time"]).merge(truth, on=["user", "time"])
    assert len(filled) == len(truth)
    if name in ("Imputer", "UnorderedConsensus"):
        assert (filled["vertex_x"] == filled["vertex_y"]).mean() > 0.7


@pytest.mark.parametrize("name", ["ConsensusEstimator", "FrechetMean", "MajorityVote"])
def test_figures(name, logs, tmp_path):
    options = ["--algorithm", "map"] * ("Consensus" in name) + ["--plot", str(tmp_path / "fit.png")]
    assert main(["fit", str(logs[0] / "log.csv"), "--model", name, *options]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "markov", "--n-draws", "5"], "--n-draws does not apply to Markov"),
        (["--model", "consensus", "--path-metric", "lsp"], "--path-metric does not apply"),
        (["--model", "imputer", "--plot", "a.png"], "has no figure"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message, capsys):
    assert main(["fit", *options]) == 2
    assert message in capsys.readouterr().err
