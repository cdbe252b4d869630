import arviz
import numpy as np
import pytest
from scipy import stats

from sknetpop import CER, MarkovBaseline, SIMEstimator, SISEstimator
from sknetpop.datasets import make_checkins
from sknetpop.diagnostics import predictive_check, to_datatree
from sknetpop.distributions import SIM, SIS
from sknetpop.preprocessing import CheckinSequencer

MODE = [(0, 1, 2), (3, 1), (4,)]


@pytest.mark.parametrize(("family", "estimator"), [(SIS, SISEstimator), (SIM, SIMEstimator)])
def test_data_from_the_model_pass_and_others_fail(family, estimator):
    """False alarms are at most 0.004 a case."""
    X = family(MODE, 3.2, 6).sample(80, random_state=0)
    model = estimator(n_chains=2, n_draws=200, random_state=0).fit(X)
    assert predictive_check(model, level=0.004, random_state=0).passed
    assert "The model fits" in model.summary()
    assert "too small" in predictive_check(model, X[:3], level=0.004, random_state=0).verdict
    for changed, statistic in [
        ([[*x, x[0]] for x in X], "repeated paths"),
        ([x[:2] for x in X], "number of paths"),
        ([[(*path, path[-1]) for path in x] for x in X], "path length"),
        ([[tuple(min(v, 3) for v in path) for path in x] for x in X], "vertex frequencies"),
        (family(MODE, 2.4, 6).sample(80, random_state=0), "distance to the mode"),
    ]:
        assert predictive_check(model, changed, random_state=0).table.flagged[statistic]


def test_p_values_are_valid_on_held_out_data():
    """No statistic is below 0.2 too often in 25 runs. False alarms: 9 times 1e-5."""
    model = MarkovBaseline().fit(SIS(MODE, 3.0, 6).sample(30, random_state=0))
    rng = np.random.default_rng(0)
    checks = [
        predictive_check(model, model.sample(20, rng), n_samples=40, random_state=rng)
        for _ in range(25)
    ]
    n_small = np.sum([check.table.p_value <= 0.2 for check in checks], axis=0)
    assert 0 < n_small.max() <= stats.binom(25, 0.2).isf(1e-5)


def test_personal_routines_are_flagged_in_the_summary():
    X = CheckinSequencer().fit_transform(make_checkins(40, population="personal", random_state=0))
    summary = SIMEstimator(n_chains=2, n_jobs=2, random_state=0).fit(X).summary()
    assert "The model does not fit" in summary
    assert "Fréchet median (mean distance" in summary


def test_real_users_are_flagged(nyc_users):
    model = SIMEstimator("lsp", min_path_length=2, n_chains=2, n_jobs=2, random_state=0)
    check = predictive_check(model.fit(nyc_users), random_state=0)
    assert check.table.flagged[["repeated paths", "vertex frequencies"]].all()
    assert check.verdict.startswith("The model does not fit")


def test_arviz_reads_the_draws_and_agrees():
    model = SISEstimator(random_state=0).fit([[(0, 1)], [(0, 1, 1)], [(1,), (0, 1)]])
    tree = to_datatree(model)
    assert tree["posterior"]["mode_paths"][2, 7] == len(model.mode_draws_[2][7])
    data = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
    found = model.diagnostics_
    assert float(arviz.rhat(data, var_names="gamma")["gamma"]) == pytest.approx(found.gamma_r_hat)
    assert float(arviz.ess(data, var_names="gamma")["gamma"]) == pytest.approx(found.gamma_ess)


def test_wrong_models():
    X = [[("a", "b")]] * 3
    with pytest.raises(ValueError, match="CER does not simulate paths"):
        predictive_check(CER().fit(X), X)
    with pytest.raises(ValueError, match="Pass X"):
        predictive_check(MarkovBaseline().fit(X))
    with pytest.raises(ValueError, match="no posterior draws"):
        to_datatree(MarkovBaseline().fit(X))
