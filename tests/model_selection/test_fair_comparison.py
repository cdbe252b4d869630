from itertools import permutations

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy.special import logsumexp
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sknetpop import ConsensusEstimator, MarkovBaseline, SIMEstimator, SISEstimator
from sknetpop.datasets import make_checkins
from sknetpop.distributions import SIM, SIS
from sknetpop.impute import CheckinImputer
from sknetpop.io import DataWarning
from sknetpop.model_selection import compare
from sknetpop.model_selection._multisets import multiset_scores
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector

pytestmark = pytest.mark.filterwarnings("error::sknetpop.io.DataWarning")

QUICK = {"n_chains": 1, "n_draws": 100, "n_warmup": 30, "random_state": 0}
MODE = [(0, 1), (1, 2, 3), (2, 4), (3, 5, 0), (4, 6), (5, 7, 1), (6, 2)]
LOG = make_checkins(30, random_state=0)
SHORT_CHAINS = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@SHORT_CHAINS
def test_sorted_draws_of_a_multiset_do_not_favour_the_model_of_sequences():
    X = SIM(MODE, 6.0, 8).sample(60, 0)
    scores = compare([SIMEstimator(**QUICK), SISEstimator(**QUICK)], X, cv=2)["log_likelihood"]
    assert scores["SISEstimator"] < scores["SIMEstimator"] < 0


@SHORT_CHAINS
def test_the_scores_of_all_multisets_sum_to_one():
    X = SIS([(0, 1), (1,)], 1.5, 2, "lcs", 1, 2, 3).sample(30, 0)
    model = SISEstimator(vertices=2, max_path_length=2, max_paths=3, **QUICK).fit(X)
    space = list(map(list, oracle.sample_space(False, 2, 2, 3)))
    assert logsumexp(multiset_scores(model, space)) == pytest.approx(0, abs=1e-3)  # As log Z.


@pytest.mark.parametrize("model", [MarkovBaseline(adapt=True), ConsensusEstimator(algorithm="map")])
def test_the_sum_over_many_orders_is_close_to_the_exact_one(model):
    model.fit(SIS(MODE, 4.0, 8).sample(30, 0))
    exact = logsumexp(model.score_samples(list(permutations(MODE))))
    np.testing.assert_allclose(multiset_scores(model, [MODE]), exact, atol=0.1)


def test_every_fold_knows_every_label():
    X = [[("a", "b")]] * 9 + [[("a", "b", "rare")]]
    search = GridSearchCV(MarkovBaseline(), {"order": [0, 1]}, cv=2)
    table = compare([MarkovBaseline(vertices=["a", "b", "rare"]), MarkovBaseline(), search], X)
    np.testing.assert_allclose(table["log_loss"], table["log_loss"].iloc[0])
    np.testing.assert_allclose(table["log_likelihood"], table["log_likelihood"].iloc[0])


def selecting(size, **options):
    selector = NeighborhoodSelector(size, **options)
    return make_pipeline(CheckinSequencer(), selector, MarkovBaseline())


def test_selection_leaves_the_test_folds_whole():
    table = compare({"few": selecting(3), "many": selecting(20)}, LOG, cv=np.int64(3))
    assert np.isfinite(table["accuracy_diff_se"]).all()
    assert table["accuracy"].idxmax() == "many"
    pipe = selecting(3, training_only=True).fit(LOG)
    assert pipe.score(LOG) == pipe[-1].score(pipe[0].transform(LOG))
    with pytest.warns(DataWarning, match="dropped 2. of 30 observations.*training_only=True"):
        assert selecting(3).fit(LOG).score(LOG) > pipe.score(LOG)


def test_pipelines_with_different_filters_get_a_warning():
    pipes = [make_pipeline(CheckinSequencer(min_path_length=k), MarkovBaseline()) for k in (1, 5)]
    with pytest.warns(DataWarning, match="scored on different entries"):
        compare(pipes, LOG, cv=2)


def test_folds_that_split_a_user_get_a_warning():
    pipe, rows = make_pipeline(CheckinSequencer(), MarkovBaseline()), KFold(2, shuffle=True)
    with pytest.warns(DataWarning, match="on both sides|cut users in two") as caught:
        compare([pipe], LOG, cv=rows)
    assert any("on both sides" in str(x.message) for x in caught)
    for model in (pipe, CheckinImputer(random_state=0)):
        with pytest.warns(DataWarning, match="cut users in two"):
            cross_val_score(model, LOG, cv=[next(rows.split(LOG))])
    assert cross_val_score(pipe, LOG, groups=LOG["user"], cv=GroupKFold(2)).min() > 0.5
    later = pd.DataFrame(LOG.iloc[:3]).set_axis([-1, -2, -3]).assign(vertex=[None, "Home", "Work"])
    assert len(pipe.fit(LOG).predict(later)) == later["user"].nunique()
