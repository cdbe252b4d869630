import numpy as np
import oracle
import pytest

from sknetpop import FrechetMean
from sknetpop.distances import pairwise_distances


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
@pytest.mark.parametrize("metric", ["edit", "matching"])
def test_against_enumeration(metric, path_metric, power):
    space = oracle.sample_space(metric == "edit", 2, 3, 2)
    rng = np.random.default_rng(0)
    for _ in range(10):
        chosen = rng.integers(len(space), size=7)
        X = [space[k] for k in chosen]
        costs = (pairwise_distances(space, X, metric, path_metric) ** power).mean(axis=1)
        member = FrechetMean(metric, path_metric, power=power).fit(X)
        assert member.variance_ == pytest.approx(costs[chosen].min())
        assert member.mean_ == list(X[member.sample_index_])
        found = FrechetMean(metric, path_metric, power=power, search=True, random_state=rng).fit(X)
        assert found.variance_ <= costs.min() + 1e-9
        distances = [oracle.distance(x, found.mean_, metric == "edit", path_metric) for x in X]
        assert found.total_distance_ == sum(distances)


@pytest.mark.parametrize("search", [False, True])
def test_bootstrap_support(search):
    """The second copy is in 21 of 40, so about 0.6 of resamples keep it. The limits are 4 sds."""
    X = [[("a", "b"), ("c",), ("c",)]] * 21 + [[("a", "b"), ("c",)]] * 19
    model = FrechetMean(search=search, n_bootstrap=100, random_state=0).fit(X)
    assert model.mean_ == X[0]
    assert model.path_support_[:2].tolist() == [1, 1]
    assert 0.4 < model.path_support_[2] < 0.85
    support = model.path_support_
    np.testing.assert_array_equal(model.set_params(n_jobs=2).fit(X).path_support_, support)


def test_real_users(nyc_users):
    model = FrechetMean(path_metric="lsp", power=1, min_path_length=2, random_state=0)
    assert model.fit(nyc_users).total_distance_ == 3777
    assert nyc_users.index[model.sample_index_] == 67
    assert model.set_params(search=True).fit(nyc_users).total_distance_ <= 3377
    assert min(map(len, model.mean_)) == 2
