"""CalibratedPredictor, with parts whose answers are known. See also test_contract.py."""

from typing import ClassVar

import numpy as np
import pytest
import sklearn
from joblib import parallel_config
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from sknetpop import FrechetMean, MarkovBaseline, SIMEstimator, SISEstimator
from sknetpop._core.folds import DistinctObservations
from sknetpop._core.pooling import PoolExamples
from sknetpop.calibration import CalibratedPredictor
from sknetpop.distributions import SIS
from sknetpop.metrics import hide_entries, neg_missing_entry_log_loss
from sknetpop.model_selection import compare
from sknetpop.persistence import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

QUICK = {"n_chains": 1, "n_draws": 50, "n_warmup": 20, "random_state": 0}
X = SIS([(0, 1, 0, 2, 0, 3), (0, 3, 0, 1)], 2.6, 4).sample(60, 0)
GAPPED = [[(0, None, 0, 2), (None, 3)]]


class Memoriser(BaseEstimator):
    """An outsider that is certain of the entries of its training data, and else of the label 0."""

    fits: ClassVar[list] = []

    def fit(self, X, y=None):
        self.seen_, self.vertices_ = [x[0] for x in X], np.array([2, 1, 0])
        self.fits.append(self.seen_)
        return self

    def predict_proba(self, X):
        labels = []
        for [path] in X:
            pairs = (zip(path, seen, strict=True) for seen in self.seen_)
            fits = [all(a in (b, None) for a, b in pair) for pair in pairs]
            source = self.seen_[fits.index(True)] if any(fits) else [0] * len(path)
            labels += [label for label, x in zip(source, path, strict=True) if x is None]
        return np.equal.outer(labels, self.vertices_).astype(float)


def test_the_weights_of_a_known_pool_are_recovered():
    """The limit is over 5 standard errors, so false alarms are below 1e-6."""
    rng = np.random.default_rng(0)
    scores = rng.normal(0, 2, (3, 5000, 4))
    truth = (
        0.3 * scores[0] + 1.2 * scores[1] - 0.5 * scores[2] + rng.gumbel(size=(5000, 4))
    ).argmax(1)
    examples = PoolExamples(scores, truth, np.ones(5000))
    flipped = examples._replace(scores=scores * np.reshape([1, 1, -1], (3, 1, 1)))
    np.testing.assert_allclose(flipped.best_weights([0.5] * 3, 1), [0.3, 1.2, 0.5], atol=0.15)
    assert examples.best_weights([0.5] * 3, 1)[2] == 0


def test_predictions_are_the_pool_of_the_unchanged_parts():
    model = CalibratedPredictor(SISEstimator(**QUICK)).fit(X)
    parts = SISEstimator(**QUICK).fit(X), MarkovBaseline("auto", adapt=True).fit(X)
    np.testing.assert_array_equal(model.estimator_.gamma_draws_, parts[0].gamma_draws_)
    logs = [np.log(part.predict_proba(GAPPED)) for part in parts]
    expected = softmax(np.tensordot(model.weights_, logs, 1), axis=1)
    np.testing.assert_allclose(model.predict_proba(GAPPED), expected)
    assert not hasattr(model, "score_samples")
    assert not hasattr(model, "sample")


def test_the_weights_see_no_training_entry_and_survive_probabilities_of_zero(monkeypatch):
    """A part that only remembers would be perfect on its own training data."""
    noise = [[tuple(x)] for x in np.random.default_rng(0).integers(3, size=(30, 12)).tolist()]
    monkeypatch.setattr(Memoriser, "fits", [])
    model = CalibratedPredictor(Memoriser(), cv=3).fit(noise)
    assert sorted(map(len, Memoriser.fits)) == [20, 20, 20, 30]
    assert model.weights_[0] < 0.02
    assert model.log_loss_.pool == pytest.approx(np.log(3), abs=0.05)
    assert "The Memoriser adds nothing" in model.summary()
    swapped = CalibratedPredictor(MarkovBaseline(), Memoriser()).fit(noise)
    assert swapped.predict_proba([[(None,) * 12]]).min() > 0.2


def test_groups_stay_in_one_fold(monkeypatch):
    noise = [[tuple(x)] for x in np.random.default_rng(0).integers(3, size=(12, 12)).tolist()] * 3
    groups = np.tile(range(12), 3)
    assert CalibratedPredictor(Memoriser()).fit(noise).log_loss_.estimator < 0.01
    for cv in (3, GroupKFold(2)):
        assert CalibratedPredictor(Memoriser(), cv=cv).fit(noise, groups=groups).weights_[0] < 0.03


def test_the_summary_says_whether_the_mode_adds_to_the_chain():
    copies = CalibratedPredictor(SISEstimator(**QUICK), MarkovBaseline()).fit(X)
    assert "The mode adds to the chain" in copies.summary()
    assert copies.log_loss_.gain > 0.1
    # These are draws from a chain, so there is nothing else to find.
    chained = MarkovBaseline().fit(X).sample(150, random_state=0)
    assert (
        "The mode adds nothing" in CalibratedPredictor(SIMEstimator(**QUICK)).fit(chained).summary()
    )


def test_the_order_of_the_rows_weights_and_workers():
    model = CalibratedPredictor(MarkovBaseline(2), MarkovBaseline("auto"))
    counts = np.arange(60) % 3
    repeated = [x for x, count in zip(X, counts, strict=True) for _ in range(count)]
    expected = clone(model).fit(repeated).predict_proba(GAPPED)
    with parallel_config("threading"):
        in_parallel = clone(model).set_params(n_jobs=2).fit(repeated[::-1])
    for other in (in_parallel, clone(model).fit(X, sample_weight=counts)):
        np.testing.assert_allclose(other.predict_proba(GAPPED), expected, atol=1e-6)
    assert np.isfinite(model.fit(X, sample_weight=counts / 1.7).weights_).all()


@pytest.mark.parametrize("weights", [[5, 1, 2, 1], [0.5, 1, 2.5, 1]])
def test_every_copy_is_held_out_once(weights):
    deck = DistinctObservations.from_rows(
        [((2,),), ((0,),), ((1,),), ((0,),)], np.array(weights, dtype=float)
    )
    training, held_out = np.array(list(deck.deal(3))).transpose(1, 0, 2)
    np.testing.assert_allclose(deck.weights, [2, weights[2], weights[0]])
    np.testing.assert_allclose(held_out.sum(axis=0), deck.weights)
    np.testing.assert_allclose(training + held_out, [deck.weights] * 3)
    assert np.ptp((held_out / deck.copy_weights).sum(axis=1)) <= 1


def test_seven_observations_with_gaps_and_labels_that_one_fold_lacks():
    few = [*hide_entries(X[:6], 0.15, 0)[0], [(0, "rare", 0, 2)]]
    model = CalibratedPredictor(SISEstimator(**QUICK)).fit(few)
    assert set(model.vertices_) == {0, 1, 2, 3, "rare"}
    assert model.log_loss_.pool < np.log(5)
    assert model.predict([[(0, 1, None, 2, 0, "new")]]) == [[(0, 1, 0, 2, 0, "new")]]


@pytest.mark.parametrize("place", ["estimator", "background"])
def test_the_labels_that_one_part_lists_serve_both(place):
    model = CalibratedPredictor(FrechetMean("edit"), MarkovBaseline())
    model.set_params(**{f"{place}__vertices": [9, 3, 2, 1, 0]}).fit(X)
    assert model.vertices_.tolist() == model.estimator_.vertices_.tolist() == [9, 3, 2, 1, 0]
    assert neg_missing_entry_log_loss(model, [[(0, 9, 0, 2)]]) > -10


def test_a_search_inside_and_a_comparison_outside():
    search = GridSearchCV(MarkovBaseline(), {"order": [0, 2]}, cv=2)
    models = {"pool": CalibratedPredictor(search), "guess": MarkovBaseline(0)}
    table = compare(models, [*X, [(0, "rare")]], cv=2)
    assert table.log_loss_diff["guess"] > 5 * table.log_loss_diff_se["guess"] > 0
    assert np.isnan(table.log_likelihood["pool"])
    short = CalibratedPredictor(SISEstimator(**QUICK | {"n_draws": 5}))
    assert not compare([short], X, cv=2).converged.iloc[0]


def test_metadata_routing():
    weights, groups = 1 + np.arange(60) % 2, np.arange(60) // 3
    model = CalibratedPredictor(MarkovBaseline(2), MarkovBaseline())
    expected = clone(model).fit(X[30:], sample_weight=weights[30:], groups=groups[30:])
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_weight=True, groups=True).set_score_request(sample_weight=True)
        given = {"sample_weight": weights, "groups": groups}
        found = cross_validate(model, X, cv=KFold(2), params=given, return_estimator=True)
    np.testing.assert_array_equal(found["estimator"][0].weights_, expected.weights_)
    assert found["test_score"][0] == expected.score(X[:30], sample_weight=weights[:30])


@pytest.mark.parametrize("cv", [KFold(2, shuffle=True, random_state=3), GroupKFold(3)])
def test_a_saved_predictor_keeps_its_folds(cv, tmp_path):
    groups = None if isinstance(cv, KFold) else np.arange(60) % 5
    model = CalibratedPredictor(MarkovBaseline(2), MarkovBaseline(), cv).fit(X, groups=groups)
    save_model(model, tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert loaded.summary() == model.summary()
    np.testing.assert_array_equal(loaded.fit(X, groups=groups).weights_, model.weights_)


def test_only_the_last_fit_writes_a_checkpoint(tmp_path):
    model = CalibratedPredictor(SISEstimator(**QUICK, checkpoint=tmp_path / "run"))
    first = clone(model).fit(X[:12]).estimator_.gamma_draws_
    model.set_params(estimator__random_state=None).fit(X[:12])
    np.testing.assert_array_equal(model.estimator_.gamma_draws_, first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": SISEstimator}, "estimator must be an estimator that predicts"),
        ({"background": "markov"}, "background must be an estimator that predicts"),
        ({"estimator": make_pipeline(MarkovBaseline())}, "Put its steps first"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 9}, "X has 6 observations with known entries, too few for cv=9"),
        ({"cv": [([0, 1, 2], [2, 3])]}, "observation 2 on both sides"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        CalibratedPredictor(MarkovBaseline()).set_params(**options).fit(X[:6])
