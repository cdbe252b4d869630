"""The scorers on data with gaps and weights, with metadata routing off and on."""

from itertools import permutations

import numpy as np
import oracle
import pandas as pd
import pytest
import sklearn
from scipy.special import logsumexp
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline

from sknetpop import CER, ConsensusEstimator, MarkovBaseline, SIMEstimator, SISEstimator, metrics
from sknetpop._core.hiding import known_entry_proba
from sknetpop.datasets import make_checkins
from sknetpop.distributions import SIS
from sknetpop.impute import CheckinImputer
from sknetpop.io import DataWarning
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

QUICK = {"n_chains": 1, "n_draws": 30, "n_warmup": 20, "random_state": 0}
X = SIS([(0, 1, 2), (0, 1, 2), (2, 0)], 2.2, 3).sample(24, 0)
GAPPED = metrics.hide_entries(X, 0.1, random_state=0)[0]
WEIGHTS = np.arange(24) % 4
SCORERS = {
    "accuracy": metrics.missing_entry_accuracy,
    "top": metrics.missing_entry_top_k_accuracy,
    "loss": metrics.neg_missing_entry_log_loss,
    "likelihood": metrics.held_out_log_likelihood,
}
LOG = make_checkins(12, population="personal", random_state=0).sample(frac=1, random_state=0)
BY_USER = pd.Series(np.arange(12) % 3 + 1.0, pd.Index(sorted(set(LOG["user"])), name="user"))


@pytest.mark.parametrize("scorer", SCORERS.values(), ids=SCORERS)
def test_whole_weights_are_repeats(scorer):
    model = MarkovBaseline().fit(GAPPED)
    repeated = [x for x, count in zip(GAPPED, WEIGHTS, strict=True) for _ in range(count)]
    assert scorer(model, GAPPED, sample_weight=WEIGHTS) == pytest.approx(scorer(model, repeated))


def test_every_known_entry_of_a_large_observation_is_hidden_once_and_apart():
    """The stand-in for a model answers with each gap's place, and the distance to the next."""
    observation = [tuple(None if (j + k) % 9 == 0 else 0 for k in range(16)) for j in range(20)]
    is_known = np.array([label is not None for path in observation for label in path])

    def answer(copies):
        rows = []
        for copy in copies:
            gaps = np.flatnonzero([label is None for path in copy for label in path])
            hidden = np.append(gaps[is_known[gaps]], 999)
            rows += [(place, hidden[hidden > place][0] - place) for place in gaps]
        return np.array(rows)

    places, distances = known_entry_proba([observation], answer, 2).T
    np.testing.assert_array_equal(places, np.flatnonzero(is_known))
    assert distances.min() >= 8


@pytest.mark.parametrize(
    "model",
    [
        MarkovBaseline(2, adapt=True),
        SISEstimator(**QUICK),
        SIMEstimator(**QUICK),
        ConsensusEstimator(algorithm="map"),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize(
    ("observation", "tolerance"),
    [([(0, None, 2), (0, 1, None)], 1e-9), ([(0, None, None), (None, 1, None), (None, None)], 0.3)],
    ids=["listed", "drawn"],
)
def test_the_likelihood_sums_over_the_fillings(model, observation, tolerance):
    fillings = list(oracle.fillings_of(observation, 3))
    terms = model.fit(X).score_samples(fillings)
    if isinstance(model, SIMEstimator):
        terms += np.log(
            [len(set(permutations(observation))) / len(set(permutations(x))) for x in fillings]
        )
    if isinstance(model, ConsensusEstimator):  # Its law of insertions forgets the label of a gap.
        tolerance = 0.3
    found = metrics.held_out_log_likelihood(model, [observation])
    assert found == pytest.approx(logsumexp(terms), abs=tolerance)


def test_a_rough_likelihood_warns_and_a_graph_has_none():
    model = MarkovBaseline(smoothing=1e-6).fit([[("a",) * 30], [("b",) * 30]])
    with pytest.warns(DataWarning, match="too many fillings"):
        metrics.held_out_log_likelihood(model, [[(None,) * 30]])
    with pytest.raises(ValueError, match="entry 1 is missing"):
        metrics.held_out_log_likelihood(CER().fit(X), [[(0, None)]])


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_weighs_every_scorer(routing):
    folds, model = [(np.arange(12), np.arange(12, 24))], MarkovBaseline()
    fitted = MarkovBaseline().fit(GAPPED[:12], sample_weight=WEIGHTS[:12])
    with sklearn.config_context(enable_metadata_routing=routing):
        if routing:
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"order": [1]}, scoring=SCORERS, refit=False, cv=folds)
        found = search.fit(GAPPED, sample_weight=WEIGHTS).cv_results_
    for name, scorer in SCORERS.items():
        assert found[f"mean_test_{name}"] == scorer(fitted, GAPPED[12:], sample_weight=WEIGHTS[12:])


def test_a_pipeline_on_a_log_with_routing():
    cv, groups = GroupKFold(2), LOG["user"]
    plain = cross_val_score(
        make_pipeline(CheckinSequencer(), MarkovBaseline()), LOG, groups=groups, cv=cv
    )
    train, test = (
        CheckinSequencer().fit_transform(LOG.iloc[x]) for x in next(cv.split(LOG, groups=groups))
    )
    fitted = MarkovBaseline().fit(train, sample_weight=BY_USER[train.index].to_numpy())
    expected = fitted.score(test, sample_weight=BY_USER[test.index].to_numpy())
    with sklearn.config_context(enable_metadata_routing=True):
        model = MarkovBaseline().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(CheckinSequencer(), model.set_score_request(sample_weight=True))
        np.testing.assert_array_equal(
            cross_val_score(pipeline, LOG, params={"groups": groups}, cv=cv), plain
        )
        # Before version 1.8, scikit-learn routes no weights to the score method of any pipeline.
        can_route = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
        scorer = metrics.missing_entry_accuracy
        for scoring in (None, scorer) if can_route else (scorer,):
            given = {"groups": groups, "sample_weight": BY_USER[::-1]}
            found = cross_validate(pipeline, LOG, params=given, cv=cv, scoring=scoring)
            assert found["test_score"][0] == pytest.approx(expected)
        with pytest.raises(ValueError, match="pass a Series that is indexed by user"):
            pipeline.fit(LOG, sample_weight=LOG["user"].map(BY_USER))


def test_a_log_takes_a_weight_for_each_row_or_each_user():
    by_row = LOG["user"].map(BY_USER)
    pipeline = make_pipeline(CheckinSequencer(), MarkovBaseline()).fit(LOG)
    for model in (pipeline, CheckinImputer(random_state=0).fit(LOG[:150])):
        scores = [metrics.missing_entry_accuracy(model, rows) for _, rows in LOG.groupby("user")]
        expected = np.average(scores, weights=by_row.groupby(LOG["user"]).sum())
        for weights in (by_row, by_row.to_numpy(), BY_USER[::-1]):
            found = metrics.missing_entry_accuracy(model, LOG, sample_weight=weights)
            assert found == pytest.approx(expected)
        with pytest.raises(ValueError, match="must hold one number for each user"):
            metrics.missing_entry_accuracy(model, LOG, sample_weight=np.arange(len(LOG)))
        with pytest.raises(ValueError, match="has no value for the user"):
            metrics.missing_entry_accuracy(model, LOG, sample_weight=BY_USER[1:])


def test_weights_follow_the_observations_that_a_step_keeps():
    selector = NeighborhoodSelector(10, training_only=False)
    pipeline = make_pipeline(selector, MarkovBaseline()).fit(GAPPED)
    kept = selector.transform(pd.Series(GAPPED))
    expected = pipeline[-1].score(kept, sample_weight=WEIGHTS[kept.index])
    assert len(kept) < 24
    assert metrics.missing_entry_accuracy(pipeline, GAPPED, sample_weight=WEIGHTS) == expected
