import numpy as np
import pytest
from scipy import signal

from sknetpop.mcmc import effective_sample_size, r_hat


def autoregression(rho, shape, seed=0):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.5, 0.9])
def test_ess_of_an_autoregression(rho):
    """The estimate's relative sd is below 0.03 here, so false alarms are below 1e-6."""
    draws = autoregression(rho, (4, 50_000))
    assert effective_sample_size(draws) == pytest.approx(
        draws.size * (1 - rho) / (1 + rho), rel=0.15
    )


def test_r_hat_sees_shifts_scales_and_drifts():
    draws = autoregression(0, (4, 1000))
    assert r_hat(draws) == pytest.approx(r_hat(np.exp(draws)), abs=0.005)
    assert r_hat(draws) < 1.01
    assert r_hat(draws + np.array([[0], [0], [0], [1]])) > 1.05
    assert r_hat(draws * [[1], [1], [1], [5]]) > 1.05
    assert r_hat(draws + np.linspace(0, 2, 1000)) > 1.05


def test_degenerate_draws():
    assert (r_hat(np.ones((2, 10))), effective_sample_size(np.ones((2, 10)))) == (1, 20)
    assert r_hat([[0] * 10, [1] * 10]) == np.inf
    assert np.isnan([r_hat([[1, 2, 3]]), effective_sample_size([[1, 2, 3]])]).all()
    with pytest.raises(ValueError, match="shape"):
        r_hat([1, 2, 3, 4])
    with pytest.raises(ValueError, match="Chain 0, draw 1 is nan"):
        effective_sample_size([[0, np.nan, 1, 2]])


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9)])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.7, 0.99])
def test_agrees_with_arviz(rho, shape):
    arviz = pytest.importorskip("arviz")
    for draws in (autoregression(rho, shape), autoregression(rho, shape, 1).round()):
        assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws)))
        for kind, options in {"bulk": {}, "tail": {"prob": (0.05, 0.95)}}.items():
            expected = float(arviz.ess(draws, method=kind, **options))
            assert effective_sample_size(draws, kind) == pytest.approx(expected)
