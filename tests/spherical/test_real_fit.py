import numpy as np
import pytest
from scipy import stats

from sknetpop import SIMEstimator
from sknetpop.distances import pairwise_distances

FOOD, WORK = "Food", "Professional & Other Places"


@pytest.mark.parametrize(
    ("shortest", "mode", "gamma", "sd"),
    [
        (1, [(FOOD,)] * 5 + [(WORK,)] * 7, 2.594, 0.009),
        (2, [(WORK, FOOD)], 2.324, 0.006),
    ],
)
def test_all_chains_reach_the_best_mode(nyc_users, shortest, mode, gamma, sd):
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
    credits = []
    for x in nyc_users[:5]:
        for j, k in ((j, k) for j, path in enumerate(x) for k in range(len(path))):
            paths = [(*x[j][:k], vertex, *x[j][k + 1 :]) for vertex in model.vertices_]
            rest = x[:j] + x[j + 1 :]
            distances = pairwise_distances([mode], [[*rest, p] for p in paths], "matching", "lsp")
            weights = np.exp(-gamma * distances[0]) * [1 + rest.count(p) for p in paths]
            is_best = np.isclose(weights, weights.max(), atol=0)
            credits.append(is_best[paths.index(x[j])] / is_best.sum())
    # The few draws of other modes can break a tie.
    assert model.score(nyc_users[:5]) == pytest.approx(np.mean(credits), abs=0.02)
