"""``sample_weight`` in every estimator, and SciPy's distribution objects as priors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

from sknetpop import CER, SNF, SISEstimator
from sknetpop._core import weights as weighing
from sknetpop._registry import ON_PATHS
from sknetpop.cluster import NetworkMixture
from sknetpop.distributions import SIS
from sknetpop.persistence import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = [*SIS([(0, 1, 2), (2, 0)], 2.5, 3).sample(11, 0), [(9, 9)]]
WEIGHTS = np.array([3, 1, 0, 2, 1, 1, 4, 1, 2, 1, 1, 0])
REPEATED = [x for x, count in zip(X, WEIGHTS, strict=True) for _ in range(count)]
GAPPED = [[(0, None, 2), (None, 0)]]
QUICK = {
    "n_chains": 1,
    "n_draws": 30,
    "n_warmup": 10,
    "random_state": 0,
    "n_components": 2,
    "prior_weight": 2,
}
WHOLE_ONLY = ["SphericalMixture", "PathTopicModel"]


def make(name):
    model = ON_PATHS[name].make()
    return model.set_params(**{k: v for k, v in QUICK.items() if k in model.get_params()})


@pytest.mark.parametrize("name", [name for name in ON_PATHS if name != "Imputer"])
def test_whole_weights_equal_repeats(name, monkeypatch, tmp_path):
    """With no repeats allowed, the arithmetic on weights must give the same answers."""
    expected = make(name).fit(REPEATED).predict_proba(GAPPED)
    for most in (weighing.MAX_REPEATS, 0):
        monkeypatch.setattr(weighing, "MAX_REPEATS", most)
        save_model(make(name).fit(X, sample_weight=WEIGHTS), tmp_path / "model")
        model = load_model(tmp_path / "model")
        np.testing.assert_allclose(model.predict_proba(GAPPED), expected, atol=1e-6)
        assert len(getattr(model, "labels_", X)) == len(X)


@pytest.mark.parametrize("name", ON_PATHS)
def test_other_weights_work_or_name_an_estimator_that_takes_them(name, tmp_path):
    weights = WEIGHTS / 3.1
    if name in (*WHOLE_ONLY, "Imputer"):
        with pytest.raises(ValueError, match="ConsensusEstimator"):
            make(name).fit(X, sample_weight=weights)
        return
    save_model(make(name).fit(X, sample_weight=weights), tmp_path / "model")
    model = load_model(tmp_path / "model")
    assert model.predict(GAPPED) == [[(0, 1, 2), (2, 0)]] or name in (
        "Frequency",
        "RoundedMean",
        "SNF",
    )
    if hasattr(model, "n_observations_"):
        assert model.n_observations_ == 5
        assert "5 observations" in model.summary()
    with pytest.raises(ValueError, match=r"sample_weight.loc\[X.index\]"):
        make(name).fit(pd.Series(X[:2], ["a", "b"]), sample_weight=pd.Series([1, 2], ["b", "a"]))


@pytest.mark.parametrize(
    "model", [CER(), SNF(), SISEstimator(random_state=0, n_chains=1, n_draws=50)]
)
def test_two_halves_of_a_weight_make_a_whole(model):
    halves = clone(model).fit(X[:8] * 2, sample_weight=0.5)
    np.testing.assert_allclose(halves.score_samples(X[:8]), model.fit(X[:8]).score_samples(X[:8]))


def test_weights_on_graphs():
    graphs = 1 * (np.random.default_rng(0).random((12, 4, 4)) < 0.5)
    model = NetworkMixture(n_chains=1, n_draws=20, random_state=0)
    weighted = clone(model).fit(graphs, sample_weight=WEIGHTS)
    np.testing.assert_array_equal(
        weighted.edge_proba_, model.fit(graphs.repeat(WEIGHTS, 0)).edge_proba_
    )
    assert weighted.membership_.shape == (12, 2)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")
@pytest.mark.parametrize("model", [SNF(), SISEstimator(n_chains=1, n_draws=50)])
def test_scipys_distribution_objects_as_priors(model, tmp_path):
    pairs = [
        (stats.Uniform(a=0.5, b=7), stats.uniform(0.5, 6.5)),
        (stats.make_distribution(stats.gamma)(a=5) / 2, stats.gamma(5, scale=0.5)),
        (stats.truncate(stats.Normal(mu=3, sigma=0.5), 0), stats.truncnorm(-6, np.inf, 3, 0.5)),
    ]
    for new, old in pairs:
        first, second = (
            clone(model).set_params(gamma_prior=x, random_state=0).fit(X) for x in (new, old)
        )
        assert first.gamma_ == pytest.approx(second.gamma_, abs=0.01)
        save_model(first, tmp_path / "model")
        assert load_model(tmp_path / "model").fit(X).gamma_ == first.gamma_
