"""One contract for every estimator on paths. scikit-learn's own checks skip ragged input."""

import copy
import importlib
import pickle
import pkgutil

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, get_tags

import sknetpop
from sknetpop import SIMEstimator, SISEstimator
from sknetpop._core.storage.records import LAYOUTS
from sknetpop._registry import ON_PATHS, REGISTRY
from sknetpop.datasets import make_checkins
from sknetpop.distributions import SIS
from sknetpop.persistence import load_model, save_model
from sknetpop.preprocessing import CheckinSequencer, NeighborhoodSelector

QUICK = {"n_chains": 2, "n_draws": 150, "n_warmup": 20, "random_state": 0}
# A registered estimator is tested with its defaults, unless it has settings here.
SETTINGS = {
    "FrechetMean": {"search": True},
    **{name: {"n_draws": 50} for name in ("Consensus", "UnorderedConsensus")},
    "SphericalMixture": {"n_draws": 20},
    "PathTopicModel": {"n_components": 2, "n_draws": 30},
}
# The parameter to search over, where there is a more telling one than the vertices.
GRIDS = {
    **{name: {"path_metric": ["lcs", "lsp"]} for name in ("SIS", "SIM")},
    **{name: {"directed": [True, False]} for name in ("MajorityVote", "RoundedMean")},
    **{name: {"order": [0, 1]} for name in ("Frequency", "Markov", "AdaptiveMarkov")},
    "FrechetMean": {"power": [1, 2]},
    "CER": {"prior_alpha": [0.1, 0.5]},
    "SNF": {"prior_precision": [0.1, 1]},
    "SphericalMixture": {"n_components": [1, 2]},
    "PathTopicModel": {"order": [0, 2]},
}
PLACES = ["cafe", "gym", "home", "work"]
X = SIS([("gym", "cafe"), ("home", "work", "home")], 3.2, PLACES).sample(24, random_state=0)
GAPPED = [[("gym", None), ("home", "work", None)], [("gym",)], [(np.nan, "work", "home")]]


# These data hold one group, so a mixture's chains rightly disagree on how to split them. The
# consensus model has eight rates, which these short chains do not all settle.
UNSETTLED = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def make_case(name):
    model, grid = ON_PATHS[name].make(), GRIDS.get(name, {"vertices": [None, PLACES]})
    quick = {key: value for key, value in QUICK.items() if key in model.get_params()}
    model.set_params(**quick | SETTINGS.get(name, {}))
    is_unsettled = hasattr(model, "n_components") or "Consensus" in name
    return pytest.param((model, grid), marks=[UNSETTLED] * is_unsettled, id=name)


@pytest.fixture(params=list(map(make_case, ON_PATHS)), scope="module")
def case(request):
    return request.param


@pytest.fixture
def estimator(case):
    return clone(case[0])


@pytest.fixture(scope="module")
def fitted(case):
    return clone(case[0]).fit(X)


def test_every_exported_estimator_is_registered_and_can_be_stored():
    inner = [x.name for x in pkgutil.iter_modules(sknetpop.__path__, "sknetpop.")]
    modules = [importlib.import_module(name) for name in inner if "._" not in name]
    exported = [getattr(module, name) for module in modules for name in module.__all__]
    classes = {x for x in exported if isinstance(x, type) and issubclass(x, BaseEstimator)}
    assert classes == {entry.kind for entry in REGISTRY}
    assert classes <= {layout.kind for layout in LAYOUTS.values()}


def test_diagnostics_have_the_core_keys(fitted):
    if not hasattr(fitted, "n_draws"):
        assert not hasattr(fitted, "diagnostics_")
        return
    found = fitted.diagnostics_
    assert found.r_hat.keys() == found.ess.keys()
    assert found.converged == (found.problems == [])


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_repr",
    ],
)
def test_common_checks_that_need_no_data(estimator, check):
    assert getattr(estimator_checks, check)(type(estimator).__name__, estimator) is None


def test_fit_changes_neither_data_nor_parameters(estimator):
    data, parameters = copy.deepcopy(X), copy.deepcopy(estimator.get_params())
    assert estimator.fit(data) is estimator
    assert (data, estimator.get_params()) == (X, parameters)
    added = set(vars(estimator)) - set(parameters)
    assert all(name.startswith("_") or name.endswith("_") for name in added)


@pytest.mark.parametrize("method", ["predict", "predict_proba", "score", "score_samples", "sample"])
def test_unfitted(estimator, method):
    if not hasattr(estimator, method):
        assert not hasattr(estimator, "score_samples")
        return
    with pytest.raises(NotFittedError):
        getattr(estimator, method)(1 if method == "sample" else X)


def test_pickling_saving_cloning_and_refitting(fitted, tmp_path):
    expected = fitted.predict_proba(GAPPED)
    refitted = clone(fitted).fit([[(1, 2), (2, 1, 1)]] * 9).fit(X)
    save_model(fitted, tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert (repr(loaded), set(vars(loaded))) == (repr(fitted), set(vars(fitted)))
    for other in (pickle.loads(pickle.dumps(fitted)), copy.deepcopy(fitted), loaded, refitted):
        np.testing.assert_array_equal(other.predict_proba(GAPPED), expected)


def test_containers_are_interchangeable(estimator, fitted):
    array = np.empty(len(X), dtype=object)
    array[:] = [[np.array(path) for path in x] for x in X]
    for data in (tuple(X), array, pd.Series(X, index=np.arange(len(X))[::-1])):
        assert estimator.fit(data).score(data) == fitted.score(X)


def test_predictions(fitted):
    proba = fitted.predict_proba(GAPPED)
    assert list(fitted.vertices_) == PLACES
    assert proba.shape == (3, 4)
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    np.testing.assert_allclose(proba[2:], fitted.predict_proba(GAPPED[2:]))
    a, b, c = fitted.vertices_[proba.round(12).argmax(axis=1)]
    expected = [[("gym", a), ("home", "work", b)], [("gym",)], [(c, "work", "home")]]
    assert fitted.predict(GAPPED) == expected
    series = fitted.predict(pd.Series(GAPPED, index=list("xyz")))
    assert series.to_dict() == dict(zip("xyz", expected, strict=True))
    assert fitted.predict(X) == X
    assert fitted.predict_proba(X).shape == (0, 4)


def test_score_hides_each_entry_so_that_it_cannot_inform_itself(fitted):
    held_out = [*X[:4], [("gym", "new place", "cafe"), ("gym", "gym"), ("gym", "gym"), ("cafe",)]]
    credits = []
    for x in held_out:
        for j, path in enumerate(x):
            for k, truth in enumerate(path):
                gapped = [*x[:j], (*path[:k], None, *path[k + 1 :]), *x[j + 1 :]]
                [proba] = fitted.predict_proba([gapped])
                best = list(fitted.vertices_[np.isclose(proba, proba.max(), rtol=1e-9, atol=0)])
                credits.append((truth in best) / len(best))
    assert fitted.score(held_out) == pytest.approx(np.mean(credits))
    assert fitted.score([[("new place",)]]) == 0


@pytest.mark.filterwarnings("ignore:Left out 1 step")
def test_likelihood(fitted):
    if not hasattr(fitted, "score_samples"):
        assert not hasattr(fitted, "sample")
        return
    draws = fitted.sample(5, random_state=0)
    np.testing.assert_equal(draws, fitted.sample(5, random_state=0))
    assert np.isfinite(fitted.score_samples(draws)).all()
    scores = fitted.score_samples([*X[:3], [("new place", "gym")]])
    assert scores.shape == (4,)
    assert np.all(np.isfinite(scores) & (scores < 0))


def test_model_selection(case, estimator):
    search = GridSearchCV(estimator, case[1], cv=2, error_score="raise").fit(X)
    scores = cross_val_score(search.best_estimator_, X, cv=2, error_score="raise")
    assert scores.mean() == pytest.approx(search.best_score_)
    assert 0.25 < search.best_score_ <= 1
    assert len(search.predict(GAPPED)) == 3


def test_pipeline_on_a_raw_log(estimator):
    log = make_checkins(40, gamma=4.2, random_state=0)
    if isinstance(estimator, SISEstimator | SIMEstimator):
        # The days of this log are in random order, which leaves a sequence's mode diffuse.
        estimator.set_params(n_warmup=200, n_draws=1000, n_jobs=2)
    pipeline = make_pipeline(CheckinSequencer(), NeighborhoodSelector(16), estimator)
    scores = cross_val_score(
        pipeline, log, groups=log["user"], cv=GroupKFold(2), error_score="raise"
    )
    assert np.all((scores > 1 / 7) & (scores <= 1))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "X is empty"),
        (None, "X is the NoneType"),
        ([[("a",)], []], "Observation 1 is empty"),
        ([[("a",), ()]], "Observation 0, path 1 is an empty path"),
        ([(0, 1), (1, 2)], r"pass a single observation as \[observation\]"),
        ([[("a", "b"), "cd"]], "Observation 0, path 1 is the string 'cd'"),
        ([[("a", None)]], "Observation 0, path 0, entry 1 is missing"),
        ([[[["a"]]]], "not hashable"),
        ([{("a",)}], "Observation 0 is the set"),
        (pd.DataFrame({"user": [1]}), "CheckinSequencer"),
    ],
)
def test_bad_data(estimator, fitted, data, message):
    tags = get_tags(estimator)
    if isinstance(data, pd.DataFrame) and tags.model_tags.reads_logs:
        message = "vertex"
    takes_gaps = tags.input_tags.allow_nan and "missing" in message
    for method in [fitted.score] if takes_gaps else [estimator.fit, fitted.score]:
        with pytest.raises(ValueError, match=message):
            method(data)
