from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.metrics import log_loss, top_k_accuracy_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from sknetpop import CER, FrechetMean, MarkovBaseline, SIMEstimator, metrics
from sknetpop._core.missing import hide_each
from sknetpop.datasets import make_checkins
from sknetpop.model_selection import compare
from sknetpop.preprocessing import CheckinSequencer

LOG = make_checkins(30, population="personal", random_state=0)
X = CheckinSequencer().fit_transform(LOG)
SCORING = {
    "accuracy": metrics.missing_entry_accuracy,
    "top": partial(metrics.missing_entry_top_k_accuracy, k=2),
    "loss": metrics.neg_missing_entry_log_loss,
    "likelihood": metrics.held_out_log_likelihood,
}


class Outsider(BaseEstimator):
    """An estimator that has only the public interface."""

    def fit(self, X, y=None):
        self.inner_ = MarkovBaseline(adapt=True).fit(X)
        self.vertices_ = self.inner_.vertices_
        return self

    def predict_proba(self, X):
        return self.inner_.predict_proba(X)


def test_scorers_agree_with_scikit_learn():
    outsider = Outsider().fit(X)
    proba = outsider.predict_proba([gapped for x in X[:5] for gapped in hide_each(x)])
    truth, labels = [v for x in X[:5] for path in x for v in path], outsider.vertices_
    for model in (outsider, outsider.inner_):
        top = top_k_accuracy_score(truth, proba, k=2, labels=labels)
        assert SCORING["top"](model, X[:5]) == pytest.approx(top)
        assert SCORING["loss"](model, X[:5]) == pytest.approx(
            -log_loss(truth, proba, labels=labels)
        )
        assert SCORING["accuracy"](model, X[:5]) == outsider.inner_.score(X[:5])


def test_scorers_see_through_pipelines_and_searches():
    pipeline = make_pipeline(CheckinSequencer(), MarkovBaseline())
    on_log = cross_validate(pipeline, LOG, groups=LOG.user, cv=GroupKFold(3), scoring=SCORING)
    assert all(np.isfinite(on_log[f"test_{name}"]).all() for name in SCORING)
    grid = {"adapt": [False, True]}
    search = GridSearchCV(MarkovBaseline(), grid, scoring=SCORING, refit="likelihood").fit(X)
    assert search.best_params_ == {"adapt": True}
    assert SCORING["loss"](search, X) == SCORING["loss"](search.best_estimator_, X)
    with pytest.raises(ValueError, match="FrechetMean has no likelihood"):
        metrics.held_out_log_likelihood(FrechetMean().fit(X), X)


def test_hide_entries():
    gapped, truth = metrics.hide_entries(X, 0.2, random_state=0)
    assert gapped.index.equals(X.index)
    assert len(truth) == round(0.2 * len(LOG))
    hidden = iter(truth)
    assert [[tuple(v or next(hidden) for v in path) for path in x] for x in gapped] == list(X)
    with pytest.raises(ValueError, match="fraction must be at most 1"):
        metrics.hide_entries(X, 10)


def test_compare_pools_the_held_out_observations():
    table = compare([MarkovBaseline(), MarkovBaseline(adapt=True), CER()], X, cv=3)
    assert table.index.tolist() == ["MarkovBaseline", "MarkovBaseline 2", "CER"]
    folds = np.split(np.arange(30), 3)
    models = [MarkovBaseline().fit(X.drop(X.index[fold])) for fold in folds]
    scores = np.array([m.score([X.iloc[i]]) for m, f in zip(models, folds, strict=True) for i in f])
    sizes = LOG.groupby("user").size().to_numpy()
    assert table.accuracy.iloc[0] == pytest.approx(np.average(scores, weights=sizes))
    resamples = np.random.default_rng(0).integers(30, size=(4000, 30))
    spread = np.average(scores[resamples], axis=1, weights=sizes[resamples]).std()
    assert table.accuracy_se.iloc[0] == pytest.approx(spread, rel=0.1)
    assert table.log_loss.idxmin() == table.log_likelihood.idxmax() == "MarkovBaseline 2"
    assert np.isnan(table.log_likelihood["CER"])
    assert (table.fit_time > 0).all()


def test_compare_scores_multisets():
    """Two orders of two different paths make one multiset."""
    data, split = [[("a", "b"), ("c",)]] * 8, [(np.arange(6), np.arange(6, 8))]
    models = {"chain": MarkovBaseline(), "SIM": SIMEstimator(random_state=0)}
    table = compare(models, data, cv=iter(split))
    own = [model.fit(data[:6]).score_samples(data[:1])[0] for model in models.values()]
    np.testing.assert_allclose(table.log_likelihood, [own[0] + np.log(2), own[1]])


def test_compare_keeps_the_users_of_a_log_whole():
    on_log = compare({"m": make_pipeline(CheckinSequencer(), MarkovBaseline())}, LOG, cv=30)
    on_users = compare({"m": MarkovBaseline()}, list(X), cv=30)
    pd.testing.assert_frame_equal(*(x.drop(columns="fit_time") for x in (on_log, on_users)))
    with pytest.raises(ValueError, match="dict or list of estimators"):
        compare(MarkovBaseline(), X)
