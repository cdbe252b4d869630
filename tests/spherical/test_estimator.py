import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sknetpop import SIMEstimator, SISEstimator
from sknetpop.distributions import SIM, SIS, Hollywood

MODE = [("gym", "cafe"), ("home", "work", "home")]
X = SIS(MODE, 2.8, ["cafe", "gym", "home", "work"]).sample(30, random_state=0)


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_one_seed_gives_one_result(backend):
    serial = SISEstimator(n_draws=60, random_state=3).fit(X[:4])
    with parallel_config(backend=backend):
        parallel = SISEstimator(n_draws=60, random_state=3, n_jobs=2).fit(X[:4])
    assert parallel.mode_draws_ == serial.mode_draws_
    np.testing.assert_array_equal(parallel.gamma_draws_, serial.gamma_draws_)
    assert len(np.unique(serial.gamma_draws_)) == 240


def test_members_and_summary():
    model = SISEstimator(n_chains=3, n_draws=80, random_state=0).fit(X)
    assert model.mode_ == model.mode_draws_[2][79] == MODE
    assert model.gamma_draws_.shape == (3, 80)
    assert model.gamma_ == pytest.approx(model.gamma_draws_.mean())
    assert model.vertices_.tolist() == ["cafe", "gym", "home", "work"]
    assert model.diagnostics_.converged
    assert model.diagnostics_.log_partition_error == 0
    for text in ("2. home -> work -> home", f"gamma: {model.gamma_:.3f}", "have converged"):
        assert text in model.summary()


def test_order_of_paths_is_irrelevant_to_sim():
    first = SIMEstimator(random_state=0).fit(X)
    second = SIMEstimator(random_state=0).fit([x[::-1] for x in X])
    np.testing.assert_array_equal(first.gamma_draws_, second.gamma_draws_)


@pytest.mark.parametrize("prior", [2.5, stats.uniform(5, 1), stats.norm(2, 1e-4)])
def test_gamma_keeps_to_its_prior(prior):
    draws = SISEstimator(gamma_prior=prior, random_state=0).fit(X).gamma_draws_
    low, high = (prior, prior) if prior == 2.5 else prior.interval(1 - 1e-9)
    assert low <= draws.min() <= draws.max() <= high


@pytest.mark.parametrize(
    "prior",
    [None, stats.halfcauchy(), stats.gamma(0.5), stats.beta(0.5, 0.5, 1, 6), stats.beta(2, 0.3)],
)
def test_identical_observations_leave_gamma_to_its_prior(prior):
    """On a space of one observation the posterior is the prior. False alarms: 1e-4."""
    model = SISEstimator(max_path_length=1, max_paths=1, gamma_prior=prior, random_state=0)
    draws = model.fit([[("a",)]] * 3).gamma_draws_.ravel()
    cdf = (prior or stats.gamma(2)).cdf
    assert stats.kstest(draws, cdf).pvalue > 1e-4 > stats.kstest(1.5 * draws, cdf).pvalue


@pytest.mark.parametrize(("family", "estimator"), [(SIS, SISEstimator), (SIM, SIMEstimator)])
@pytest.mark.parametrize("gamma", [9.0, 30.0])
def test_near_copies_of_a_large_mode_converge(family, estimator, gamma):
    """Gamma's posterior is then wide, and log Z must be precise across all of it."""
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=1)
    model = estimator(vertices=20, random_state=0).fit(family(mode, gamma, 20).sample(30, 0))
    assert sorted(model.mode_) == sorted(mode)
    assert model.diagnostics_.log_partition_error < 0.02


def test_bounds_get_headroom_unless_the_data_are_cut_off():
    model = SISEstimator(random_state=0).fit([MODE] * 20)
    assert (model.max_path_length_, model.max_paths_) == (5, 4)
    beyond = [[("gym",) * 9], [("moon",)]]
    assert np.isfinite(model.score_samples(beyond)).all()
    assert model.set_params(max_path_length=4).fit([MODE] * 20).score_samples(beyond)[0] == -np.inf
    cut = SIS([(0, 1), (2,)], 1.8, 4, max_path_length=4, max_paths=3).sample(100, 0)
    model = SISEstimator(random_state=0).fit(cut)
    assert (model.max_path_length_, model.max_paths_) == (4, 3)


def test_warns_of_chains_that_disagree_or_are_short():
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=0)
    hard = SIS(mode, 4.0, 20).sample(50, 0)
    with pytest.warns(ConvergenceWarning, match="n_warmup"):
        model = SISEstimator(n_warmup=0, n_draws=10, random_state=0).fit(hard)
    assert not model.diagnostics_.converged
    assert "NOT converged" in model.summary()
    for n_draws in (1, 8):
        with pytest.warns(ConvergenceWarning, match="n_draws"):
            SISEstimator(n_draws=n_draws, random_state=0).fit(X)


def test_warns_of_imprecise_constants():
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=0)
    model = SIMEstimator(n_chains=2, partition_effort=1e-9, random_state=0)
    with pytest.warns(ConvergenceWarning, match="Raise partition_effort"):
        model.fit(SIM(mode, 3.7, 20).sample(100, 0))


def test_progress_bar(capsys):
    SISEstimator(random_state=0, verbose=False).fit(X)
    assert capsys.readouterr() == ("", "")
    SISEstimator(random_state=0, verbose=True, n_jobs=2).fit(X)
    shown = capsys.readouterr().err
    assert "Searching and warming up: 100%" in shown
    assert "2000/2000" in shown


@pytest.mark.parametrize("is_terminal", [False, True])
def test_an_automatic_bar_needs_a_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr("sknetpop._core.parallel._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    SISEstimator(random_state=0).fit(X)
    assert ("Sampling" in capsys.readouterr().err) == is_terminal


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_draws": 0}, "n_draws must be at least 1"),
        ({"n_chains": 0}, "n_chains must be at least 1"),
        ({"n_warmup": -1}, "n_warmup must be at least 0"),
        ({"n_draws": 1.5}, "n_draws must be an integer"),
        ({"algorithm": "nuts"}, "algorithm must be one of"),
        ({"path_metric": "dtw"}, "path_metric must be one of"),
        ({"metric": "edit"}, "metric must be None or a function"),
        ({"max_paths": 1}, r"Observation 0 \(index 'ann'\) has 2 paths, more than max_paths=1"),
        ({"max_path_length": 2}, "path 1 has 3 entries, more than max_path_length=2"),
        ({"min_path_length": 3}, "path 0 has length 2, less than min_path_length=3"),
        ({"vertices": ["gym"]}, "entry 1 is 'cafe', which is not among the vertices"),
        ({"prior_mode": [("gym",) * 9]}, "prior_mode, path 0 has 9 entries"),
        ({"prior_mode": ["gym"]}, "prior_mode, path 0 must be .*, got the string"),
        ({"prior_precision": -1}, "prior_precision must be at least 0"),
        ({"gamma_prior": -1.0}, "gamma_prior must be at least"),
        ({"gamma_prior": stats.norm()}, "50% of its mass outside"),
        ({"gamma_prior": stats.poisson(3)}, "a continuous distribution from scipy.stats"),
        ({"gamma_prior": stats.gamma}, "all its parameters"),
        ({"gamma_prior": stats.gamma(-1)}, "invalid parameters"),
        ({"random_state": "seed"}, "random_state must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"verbose": "yes"}, "verbose must be"),
        ({"exchange_params": {"lag": 3}}, "unknown. The keys are"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        SIMEstimator(**settings).fit(pd.Series({"ann": MODE, "bob": MODE}))


def test_the_two_estimators_document_the_same_parameters_and_attributes():
    def shared_part(estimator):
        text = estimator.__doc__
        return text[text.index("Parameters") : text.index("See Also")].split()

    of_sim = ["edit" if word == "matching" else word for word in shared_part(SIMEstimator)]
    assert shared_part(SISEstimator) == of_sim
