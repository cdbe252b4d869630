from collections import Counter

import numpy as np
import pandas as pd
import pytest

from sknetpop.datasets import make_checkins
from sknetpop.distances import pairwise_distances
from sknetpop.io import read_checkins
from sknetpop.preprocessing import CheckinSequencer


@pytest.mark.parametrize("population", ["spherical", "personal"])
def test_the_default_sequencer_gives_back_the_draws(population, tmp_path):
    log, truth = make_checkins(30, population=population, return_truth=True, random_state=0)
    assert CheckinSequencer().fit_transform(log).to_dict() == truth.observations.to_dict()
    assert set(log["vertex"]) == set(truth.vertices)
    log.to_csv(tmp_path / "log.csv", index=False)
    pd.testing.assert_frame_equal(read_checkins(tmp_path / "log.csv"), log)


@pytest.mark.parametrize("population", ["spherical", "personal"])
def test_the_seed_decides_the_log(population):
    first, again, other = (
        make_checkins(5, population=population, random_state=s) for s in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
def test_distances_to_the_mode_have_the_mean_that_the_constant_implies(path_metric):
    _, truth = make_checkins(400, path_metric=path_metric, return_truth=True, random_state=0)
    distances = pairwise_distances(truth.observations, [truth.mode], "matching", path_metric)
    # The entropy is log Z + gamma * E[d].
    expected = (truth.model.entropy() - truth.model.log_partition().value) / truth.gamma
    assert abs(distances.mean() - expected) < 4 * distances.std() / np.sqrt(400)


def test_the_routine_stands_out_among_the_paths():
    _, truth = make_checkins(return_truth=True, random_state=0)
    counts = Counter(path for days in truth.observations for path in days if len(path) > 2)
    assert {path for path, _ in counts.most_common(len(truth.mode))} == set(truth.mode)


def test_personal_users_follow_their_own_routines():
    _, truth = make_checkins(population="personal", return_truth=True, random_state=0)

    def share_followed(routines):
        pairs = zip(truth.observations, routines, strict=True)
        return np.mean([path in routine for days, routine in pairs for path in days])

    assert share_followed(truth.routines) > 0.6
    assert share_followed(truth.routines.iloc[::-1]) < 0.2


@pytest.mark.parametrize(
    "setting", [{"n_users": 0}, {"population": "x"}, {"gamma": -1}, {"path_metric": "x"}]
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        make_checkins(**setting)
