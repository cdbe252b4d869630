"""Pipelines that classify people, and scikit-learn's names and containers for output."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_clusterer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.impute import CheckinImputer
from sknetpop.io import DataWarning
from sknetpop.metrics import cluster_score
from sknetpop.persistence import load_model, save_model
from sknetpop.preprocessing import (
    CategoryMapper,
    CheckinSequencer,
    GraphAggregator,
    NeighborhoodSelector,
)

pytestmark = pytest.mark.filterwarnings(
    "error::sknetpop.io.DataWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)

Y = pd.Series(np.arange(24) % 3 == 0, [f"u{k}" for k in range(24)])
LOG = pd.DataFrame(
    [
        (user, pd.Timestamp(2024, 1, day, hour), vertex)
        for user, is_sporty in Y.items()
        for day in (1, 2, 3)
        for hour, vertex in enumerate(["home", "gym" if is_sporty else "work"])
    ],
    columns=["user", "time", "vertex"],
)
QUICK = {"n_chains": 1, "n_draws": 50, "n_warmup": 50, "random_state": 0}


def classifier(**options):
    graphs = GraphAggregator(sparse_output=True)
    return make_pipeline(CheckinSequencer(**options), graphs, LogisticRegression())


@pytest.mark.parametrize("order", [lambda y: y, pd.Series.sort_index])
def test_targets_in_the_order_of_the_log_or_sorted(order, tmp_path):
    old, new = (LOG[LOG["user"].isin(y.index)] for y in (Y[:12], Y[8:]))
    pipe = classifier().fit(old, order(Y[:12]))
    new, y = new.assign(user=new["user"] + "x"), Y[8:].add_suffix("x")
    assert pipe.score(new, order(y)) == 1
    save_model(pipe[0], tmp_path / "cutter")
    assert load_model(tmp_path / "cutter").transform(new).index.equals(order(y).index)


def test_targets_of_unknown_order_never_pass_in_silence():
    with pytest.raises(ValueError, match=r"Pass y.sort_index\(\)"):
        classifier().fit(LOG, Y[::-1])
    with pytest.warns(DataWarning, match="y does not name its users"):
        classifier().fit(LOG, Y.to_numpy())
    assert classifier(user_order="log").fit(LOG, list(Y)).score(LOG, list(Y)) == 1
    with pytest.raises(ValueError, match="'u10' in X and 'u2' in y"):
        classifier(user_order="sorted").fit(LOG, Y)
    pipe = classifier().fit(LOG[:60], Y[:10])
    with pytest.warns(DataWarning, match="sort any targets too"):
        pipe.predict(LOG)


def test_cross_validation_of_a_classifier():
    X, pipe = CheckinSequencer().fit_transform(LOG), classifier()[1:]
    assert cross_val_score(pipe, X, Y.loc[X.index], cv=3).min() == 1
    for model in (pipe, make_pipeline(PathTopicModel(2, **QUICK), LogisticRegression())):
        with pytest.raises(ValueError, match=r"Pass y.loc\[X.index\]"):
            cross_val_score(model, X, Y, cv=3, error_score="raise")


@pytest.mark.parametrize("kind", [NetworkMixture, PathTopicModel, SphericalMixture])
def test_the_scorer_for_clusters(kind):
    X, model = CheckinSequencer(user_order="log").fit_transform(LOG), kind(2, **QUICK)
    if kind is SphericalMixture:
        model.set_params(gamma_prior=4.0)  # Exact copies say nothing about it.
    assert is_clusterer(model) == (kind is NetworkMixture)
    assert cross_val_score(model, X, Y, cv=2, scoring=cluster_score).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("last", "second_name"),
    [
        (GraphAggregator(), "gym -> home"),
        (GraphAggregator(sparse_output=True), "gym -> home"),
        (PathTopicModel(2, **QUICK), "pathtopicmodel1"),
    ],
)
def test_pandas_output_and_feature_names(last, second_name):
    mapper = CategoryMapper({}, on_unknown="keep")
    pipe = make_pipeline(mapper, CheckinSequencer(), NeighborhoodSelector(24), last)
    plain = clone(pipe).fit_transform(LOG)
    pipe = clone(clone(pipe).set_output(transform="pandas"))
    frame = pipe.fit_transform(LOG)
    assert frame.columns[1] == second_name
    assert frame.columns.tolist() == pipe.get_feature_names_out().tolist()
    assert frame.index.tolist() == sorted(Y.index)
    dense = plain.toarray() if hasattr(plain, "toarray") else plain
    np.testing.assert_array_equal(frame, dense.reshape(24, -1))


def test_the_imputer_takes_a_pipelines_output_setting():
    pipe = make_pipeline(CheckinImputer(), CheckinSequencer()).set_output(transform="pandas")
    assert pipe.fit_transform(LOG)["u0"] == [("home", "gym")] * 3
