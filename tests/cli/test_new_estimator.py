"""The command serves an estimator that it has never heard of, given one line in the registry."""

from collections import Counter
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from sknetpop._core.base import Centre, PathEstimator, SupportedMode
from sknetpop._core.encoding import VOCABULARY_STATE, Vocabulary
from sknetpop._core.missing import count_gaps
from sknetpop._core.storage import checks, stored
from sknetpop._core.storage.records import LAYOUTS
from sknetpop._registry import ON_PATHS, Registration
from sknetpop.cli import main
from sknetpop.distances import pairwise_distances

DAYS = {"ann": "aab", "bob": "aab", "cy": "aab", "di": "ac"}
LOG = pd.DataFrame(
    [
        (user, f"2024-01-01 1{hour}:00", vertex)
        for user, day in DAYS.items()
        for hour, vertex in enumerate(day)
    ],
    columns=["user", "time", "vertex"],
)


class Commonest(PathEstimator):
    """Takes the commonest observation as typical, and fills gaps by the labels' frequencies."""

    def __init__(self, vertices=None):
        self.vertices = vertices

    def fit(self, X, y=None, sample_weight=None):
        observations = list(X)
        self._set_vocabulary(Vocabulary.for_data(observations, self.vertices, X))
        self.mode_ = list(Counter(map(tuple, observations)).most_common(1)[0][0])
        entries = self._vocabulary.encode(observations).entries
        counts = 1 + np.bincount(entries, minlength=len(self.vertices_))
        self.frequencies_ = counts / counts.sum()
        return self

    def _gap_proba(self, observations):
        return np.tile(self.frequencies_, (sum(map(count_gaps, observations)), 1))

    def _hidden_proba(self, observations):
        return np.tile(self.frequencies_, (sum(len(path) for x in observations for path in x), 1))

    def _centre(self):
        return Centre("commonest day", self.mode_, ("edit", "lcs"))

    def _distances_to_centre(self, observations):
        return pairwise_distances([self.mode_], observations, "edit")[0]

    def _supported_modes(self):
        return [SupportedMode(self.mode_, np.ones(sum(map(len, self.mode_))))]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.model_tags.finds = "centre"
        return tags


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    """Declare and register the estimator for one test only, since other tests list both tables."""
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index=False)
    entry = Registration("Commonest", Commonest, advice="picks a real day")
    monkeypatch.setitem(ON_PATHS, entry.name, entry)
    fields = {"mode_": checks.observation, "frequencies_": checks.probabilities("vertices")}
    with mock.patch.dict(LAYOUTS):
        stored("commonest", VOCABULARY_STATE | fields)(Commonest)
        yield


def test_fit_and_predict(capsys):
    files = ["--output", "fit.csv", "--plot", "fit.png", "--save", "model"]
    assert main(["fit", "log.csv", "--model", "commonest", *files]) == 0
    assert "The commonest day:\n  1. a -> a -> b" in capsys.readouterr().out
    table = pd.read_csv("fit.csv")
    assert table["vertex"].dropna().tolist() == ["a", "a", "b"]
    assert table["distance"].dropna().tolist() == [0, 0, 0, 3]
    assert imread("fit.png").std() > 0.02

    LOG.assign(vertex=LOG["vertex"].mask(LOG.index == 2)).to_csv("gaps.csv", index=False)
    assert main(["predict", "model", "gaps.csv", "--output", "filled.csv"]) == 0
    [row] = pd.read_csv("filled.csv").itertuples()
    assert (row.user, row.vertex, row.probability) == ("ann", "a", round(8 / 14, 6))


def test_compare():
    flags = ["--models", "Commonest", "Frequency", "--cv", "2", "--n-jobs", "1"]
    assert main(["compare", "log.csv", *flags, "--output", "scores.csv"]) == 0
    accuracy = pd.read_csv("scores.csv", index_col="estimator")["accuracy"]
    # Both always guess the commonest label.
    assert accuracy["Commonest"] == pytest.approx(accuracy["Frequency"])


def test_the_help_gives_its_advice(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert "Commonest picks a real day" in " ".join(capsys.readouterr().out.split())
