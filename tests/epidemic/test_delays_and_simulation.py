"""The parts of sknetpop.epidemic that need no JAX."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sknetpop.epidemic import CovariancePrior, Horseshoe, discretize_delay, make_epidemic


@pytest.mark.parametrize("law", [stats.gamma(2.6, scale=2.5), stats.lognorm(0.5, scale=2)])
def test_a_discretised_delay_is_the_law_of_the_difference_of_dates(law):
    """The tolerance is over five standard errors. Rounding up would be off by over 0.04."""
    rng = np.random.default_rng(0)
    lags = np.floor(rng.random(200_000) + law.rvs(200_000, rng)).astype(int)
    found = discretize_delay(law)
    np.testing.assert_allclose(found, np.bincount(lags)[: len(found)] / len(lags), atol=0.006)
    assert found @ found.index == pytest.approx(law.mean(), abs=0.03)
    assert discretize_delay(law, min_lag=1)[1] == pytest.approx(found[0] + found[1])


@pytest.mark.parametrize(
    ("generation", "message"),
    [
        ({0: 0.2, 1: 0.8}, "weight 0.2 at lag 0"),
        (pd.Series([0.5, 0.5]), "add 1 to the index"),
        ([0.5, 0.5], "indexed by the lag"),
        ({1: 0.5, 2: 0.2}, "sums to 0.7"),
        ({1.5: 1}, "the lag 1.5"),
        ({"soon": 1}, "the lag 'soon'"),
        ({1: 1.5, 2: -0.5}, "weight at lag 2"),
    ],
)
def test_a_bad_generation_time(generation, message):
    with pytest.raises(ValueError, match=message):
        make_epidemic(generation, [1.0] * 9)


def test_a_constant_r_gives_the_growth_rate_of_euler_and_lotka():
    infections = make_epidemic({1: 0.5, 2: 0.5}, [1.5] * 60)["infections"]
    growth = infections[59] / infections[58]
    assert 1.5 * (0.5 / growth + 0.5 / growth**2) == pytest.approx(1)


def test_bad_priors():
    with pytest.raises(ValueError, match="global_scale must be above 0"):
        Horseshoe(global_scale=0)
    with pytest.raises(ValueError, match="shape must be above 0"):
        CovariancePrior(shape=[1, -1])


def test_the_package_works_without_jax_and_says_how_to_get_it(tmp_path):
    code = """
import sys, sknetpop.persistence, sknetpop.plotting, sknetpop.epidemic as e
assert "jax" not in sys.modules
sys.modules["numpyro"] = None
e.RenewalModel({1: 1}).fit(e.make_epidemic({1: 1}, [1] * 9))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert 'sknetpop, install it with: pip install ".[epidemic]"' in done.stderr.splitlines()[-1]
