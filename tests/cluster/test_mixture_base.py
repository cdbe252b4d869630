"""What the mixtures have from their base class, and the summaries of all three models."""

import re

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import Bunch, get_tags

from sknetpop.cluster import NetworkMixture, PathTopicModel, SphericalMixture
from sknetpop.cluster._base import BaseMixture
from sknetpop.persistence import load_model, save_model

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"n_chains": 2, "n_draws": 30, "n_warmup": 20, "random_state": 0}
WORK, OUT = ("home", "work", "home"), ("park", "cafe")
X = [[OUT], [OUT, ("park",)]] * 3 + [[WORK], [WORK, WORK]] * 5
GROUPS = [1] * 6 + [0] * 10


@pytest.fixture(scope="module", params=[SphericalMixture, NetworkMixture])
def mixture(request):
    return request.param(2, **QUICK).fit(X)


def test_groups_and_their_probabilities(mixture):
    assert mixture.labels_.tolist() == mixture.predict_cluster(X).tolist() == GROUPS
    proba = mixture.predict_cluster_proba(X)
    np.testing.assert_allclose(proba, np.eye(2)[GROUPS], atol=0.05)
    np.testing.assert_allclose(proba.sum(axis=1), 1)
    assert get_tags(mixture).model_tags.weights == "whole"


def test_predict_keeps_its_meaning(mixture):
    if isinstance(mixture, NetworkMixture):
        assert mixture.predict(X).tolist() == GROUPS
        np.testing.assert_array_equal(mixture.predict_proba(X), mixture.predict_cluster_proba(X))
    else:
        assert mixture.predict([[("park", None)]]) == [[OUT]]
        assert mixture.predict_cluster([[("park", None)]]).tolist() == [1]


def test_a_row_of_weight_zero_is_predicted(mixture):
    model = clone(mixture).fit(X, sample_weight=[0, 2] + [1] * 14)
    assert model.labels_.tolist() == GROUPS
    np.testing.assert_allclose(model.membership_[:1], model.predict_cluster_proba(X[:1]))


def test_summary_of_a_mixture(mixture, tmp_path):
    text = mixture.summary()
    assert re.findall(r"(\d): (\d+) observations, weight", text) == [("0", "10"), ("1", "6")]
    assert repr(text) == str(text)
    assert ("The chains have converged." in text) == mixture.diagnostics_.converged
    if isinstance(mixture, NetworkMixture):
        assert re.findall(r"has (\d+) edges? among 16 pairs", text) == ["2", "1"]
    else:
        assert text.index("x home -> work -> home") < text.index("x park -> cafe")
    save_model(mixture, tmp_path / "model")
    assert load_model(tmp_path / "model").summary() == text


def test_summary_of_the_topics():
    model = PathTopicModel(2, **QUICK).fit([[WORK] * 5 + [OUT]] * 12 + [[WORK] + [OUT] * 3] * 8)
    # 68 of the 104 paths go to work.
    assert re.search(r"0 +65% +12 .* home -> work -> home\n +1 +35% +8 .* park", model.summary())


@pytest.mark.parametrize("kind", [SphericalMixture, NetworkMixture, PathTopicModel])
def test_unfitted(kind):
    with pytest.raises(NotFittedError):
        kind().summary()
    with pytest.raises(NotFittedError):
        kind().predict_cluster(X)


class TwoNormals(BaseMixture):
    """A mixture of numbers, with known means, that runs no chains and takes any weights."""

    def _fit_components(self, X, weights):
        self.weights_ = np.array([0.75, 0.25])
        self._set_membership(self.predict_cluster_proba(X))
        self.diagnostics_ = Bunch(converged=False, problems=["It did not try."])
        return []

    def _read_data(self, X, allow_missing):
        return np.asarray(X, dtype=float)

    def _log_joint(self, data):
        return stats.norm.logpdf(data[:, None], [0, 4]) + np.log(self.weights_)

    def _draw_observations(self, n_samples, generator):
        return generator.normal(generator.choice([0, 4], n_samples, p=self.weights_))

    def _describe_model(self):
        return "Two normal laws"

    def _describe_component(self, k):
        return [f"  The mean is {4 * k}."]


def test_a_mixture_needs_no_chains():
    with pytest.warns(ConvergenceWarning, match="did not try") as caught:
        model = TwoNormals().fit(np.array([0, 2, 5.0]), sample_weight=[0.5, 1.5, 0])
    assert caught[0].filename == __file__
    assert model.labels_.tolist() == [0, 0, 1]
    # Halfway between the means, the two densities are equal.
    np.testing.assert_allclose(model.predict_cluster_proba([2]), [[0.75, 0.25]])
    np.testing.assert_allclose(model.score_samples([2]), stats.norm.logpdf(2))
    assert model.sample(3, random_state=0).shape == (3,)
    assert "For 1 of the 3 observations, no group reaches" in model.summary()
    assert model.summary().endswith("- It did not try.")
