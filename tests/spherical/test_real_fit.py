import pytest
from scipy import stats

from sknetpop import SIMEstimator

FOOD, WORK = "Food", "Professional & Other Places"


@pytest.mark.parametrize(
    ("shortest", "mode", "gamma", "sd", "accuracy"),
    [
        (1, [(FOOD,)] * 5 + [(WORK,)] * 7, 2.594, 0.009, None),
        (2, [(WORK, FOOD)], 2.324, 0.006, 0.115),
    ],
)
def test_all_chains_reach_the_best_mode(nyc_users, shortest, mode, gamma, sd, accuracy):
    model = SIMEstimator(
        "lsp",
        min_path_length=shortest,
        max_path_length=15,
        max_paths=30,
        prior_precision=3.0,
        gamma_prior=stats.gamma(5, scale=1 / 1.67),
        n_jobs=2,
        random_state=0,
    ).fit(nyc_users)
    assert model.prior_mode_ == sorted(nyc_users[67])
    assert all(chain.count(mode) > 450 for chain in model.mode_draws_)
    assert model.gamma_ == pytest.approx(gamma, abs=0.0015)
    assert model.gamma_draws_.std() == pytest.approx(sd, abs=0.001)
    if accuracy:
        assert model.score(nyc_users) == pytest.approx(accuracy, abs=0.001)
