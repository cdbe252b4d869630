"""What a fit says when gamma or the mode is not what it seems."""

import warnings

import pytest
from scipy import stats

from sknetpop import ConsensusEstimator, SIMEstimator, SISEstimator
from sknetpop.cluster import SphericalMixture
from sknetpop.distributions import SIS
from sknetpop.io import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MODE = [(0, 1, 2, 3), (4, 5), (6, 7, 8), (1, 9, 2), (10, 11, 3, 4)]
QUICK = {"n_chains": 1, "n_draws": 200, "n_warmup": 50, "random_state": 0}
KINDS = pytest.mark.parametrize(
    "make", [SISEstimator, lambda **options: SphericalMixture(1, model="sis", **options)]
)


def caveats(model, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X)
    return " ".join(str(x.message) for x in caught if x.category is DataWarning)


@KINDS
@pytest.mark.parametrize(
    ("gamma", "n_vertices", "size", "advice", "remedy"),
    [
        (7.5, 200, 10, "Set vertices", {"vertices": 200}),
        (3.7, 20, 30, "Set max_paths", {"max_paths": 20, "max_path_length": 10}),
    ],
)
def test_an_inferred_space_that_biases_gamma(make, gamma, n_vertices, size, advice, remedy):
    """With the remedy the truth is within 4.5 posterior sds, so false alarms are 1e-5."""
    X = SIS(MODE, gamma, n_vertices).sample(size, 0)
    assert advice in caveats(make(**QUICK), X)
    assert caveats(model := make(**QUICK, **remedy), X) == ""
    assert abs(model.gamma_draws_.mean() - gamma) < 4.5 * model.gamma_draws_.std()


@KINDS
def test_a_prior_that_sets_gamma(make):
    X = SIS(MODE, 4.6, 20).sample(30, 0)
    assert caveats(make(**QUICK), X) == ""
    assert "the prior" in caveats(make(**QUICK), [MODE] * 9)
    assert "as wide as its prior" in caveats(make(**QUICK, gamma_prior=stats.norm(4.6, 0.01)), X)
    assert "pile up at 4.2" in caveats(make(**QUICK, gamma_prior=stats.uniform(1, 3.2)), X)
    assert caveats(make(**QUICK, gamma_prior=3.0), [MODE] * 9) == ""


def test_the_summary_repeats_a_caveat():
    model = SIMEstimator(**QUICK)
    assert caveats(model, [MODE] * 9) in " ".join(model.summary().split())


@pytest.mark.parametrize("kind", [SISEstimator, ConsensusEstimator])
def test_the_likeliest_modes(kind):
    model = kind(**QUICK).fit([[(0, 1, 2, 3, 4)], [(0, 1, 5, 3, 4)]] * 3)
    found, [draws] = model.likeliest_modes(3), model.mode_draws_
    assert [share for _, share in found] == [draws.count(mode) / 200 for mode, _ in found]
    assert found[0][1] == max(map(draws.count, draws)) / 200
    for mode, share in found[:2]:
        assert (
            f"probability {share:.2f}):\n  1. {' -> '.join(map(str, mode[0]))}" in model.summary()
        )


def test_the_likeliest_modes_of_a_mixture():
    X = SIS([(0, 1, 2)], 3.5, 5).sample(30, 0) + SIS([(4, 3), (4, 4)], 3.5, 5).sample(20, 0)
    found = SphericalMixture(2, model="sis", **QUICK).fit(X).likeliest_modes(1)
    assert [mode for [(mode, _)] in found] == [[(0, 1, 2)], [(4, 3), (4, 4)]]
