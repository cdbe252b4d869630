"""The test between groups, against classical statistics, exact p-values and its own level."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from sknetpop.distances import group_test, pairwise_distances
from sknetpop.distances._groups._spread import EqualSpreadTest
from sknetpop.distributions import SIS
from sknetpop.io import DataWarning

EUCLIDEAN = {"metric": "precomputed", "power": 2, "random_state": 0}


def on_a_line(values):
    return cdist(values[:, None], values[:, None])


def test_squared_euclidean_distances_give_the_classical_statistics():
    rng = np.random.default_rng(0)
    y = rng.normal(size=30)
    x = rng.normal(size=30)
    groups = np.arange(30) % 3
    parts = y.reshape(10, 3).T
    found = group_test(on_a_line(y), groups, **EUCLIDEAN)
    assert found.statistic == pytest.approx(stats.f_oneway(*parts).statistic)
    assert found.spread_statistic == pytest.approx(stats.levene(*parts, center="mean").statistic)
    np.testing.assert_allclose(found.spreads, parts.var(axis=1))
    found = group_test(on_a_line(y), covariate=x, **EUCLIDEAN)
    assert found.explained == pytest.approx(stats.pearsonr(x, y).statistic ** 2)
    found = group_test(on_a_line(y), covariate=x, strata=groups, **EUCLIDEAN)
    x, y = (v - v.reshape(10, 3).mean(axis=0)[groups] for v in (x, y))
    assert found.explained == pytest.approx(stats.pearsonr(x, y).statistic ** 2)


def test_the_p_value_against_every_split():
    """The tolerance is four standard errors."""
    y = np.array([0.0, 1, 5, 2, 3, 7, 9, 4])
    gaps = [abs(y[list(split)].mean() - y.mean()) for split in combinations(range(8), 3)]
    exact = np.mean(np.array(gaps) >= gaps[0] - 1e-9)
    found = group_test(on_a_line(y), np.arange(8) < 3, **EUCLIDEAN)
    assert found.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 9999))


def test_the_level_holds_within_strata():
    """The false-alarm rate is 1e-4. The planted bug ignores the strata, which predict the group."""
    rng = np.random.default_rng(0)
    strata = np.arange(24) % 2
    rejections = np.zeros(2, int)
    for _ in range(150):
        D = on_a_line(rng.normal(3 * strata))
        groups = rng.random(24) < 0.25 + strata / 2
        options = {"n_permutations": 99, "random_state": rng}
        rejections += [
            group_test(D, groups, strata=x, metric="precomputed", **options).pvalue <= 0.1
            for x in (strata, None)
        ]
    right, wrong = (stats.binomtest(k, 150, 0.1).pvalue for k in rejections)
    assert right > 1e-4 > wrong


@pytest.mark.parametrize("design", ["far centres", "interaction", "rare covariate"])
def test_the_test_of_spread_holds_its_level(design, monkeypatch):
    """Equally noisy copies of distant modes. The false-alarm rate is 1e-4 at a true level of 5%.

    The planted bug leaves out the permutation of residuals.
    """
    strata = np.repeat([0, 1], 20) if design == "interaction" else np.zeros(20, int)
    groups = np.arange(len(strata)) % (4 if design == "rare covariate" else 2) == 0
    is_moved = groups & (strata == strata.max())
    given = {"covariate": 100.0 * groups} if design == "rare covariate" else {"groups": groups}

    def chance_of_so_many_rejections():
        rng = np.random.default_rng(0)
        n_rejected = 0
        for _ in range(150):
            points = rng.normal(size=(len(strata), 30)) + 10 * is_moved[:, None]
            options = EUCLIDEAN | {"n_permutations": 99, "random_state": rng}
            found = group_test(cdist(points, points), strata=strata, **given, **options)
            n_rejected += found.spread_pvalue <= 0.05
        return stats.binom.sf(n_rejected - 1, 150, 0.05)

    assert chance_of_so_many_rejections() > 1e-4
    if design == "far centres":
        both_nulls = EqualSpreadTest.permuted
        monkeypatch.setattr(EqualSpreadTest, "permuted", lambda *x: both_nulls(*x)[:1])
        assert chance_of_so_many_rejections() < 1e-4


def test_the_test_of_spread_is_withheld_for_small_groups_and_a_covariate_of_many_values():
    rng = np.random.default_rng(0)
    found = group_test(
        on_a_line(rng.normal(size=20)), covariate=rng.lognormal(size=20), **EUCLIDEAN
    )
    assert np.isnan([found.spread_pvalue, found.spread_statistic]).all()
    assert 0 < found.pvalue <= 1
    small = group_test(on_a_line(rng.normal(size=18)), np.arange(18) % 2, **EUCLIDEAN)
    assert np.isnan(small.spread_pvalue)


def test_another_mode_and_another_spread_are_found():
    def sample(mode, gamma, seed):
        return SIS(mode, gamma, 5).sample(40, seed)

    base = sample([(0, 1, 2, 3)], 3.6, 0)
    groups = np.repeat(["a", "b"], 40)
    assert group_test(base + sample([(0, 1, 2, 4)], 3.6, 1), groups, random_state=0).pvalue < 1e-3
    found = group_test(base + sample([(0, 1, 2, 3)], 2.4, 1), groups, random_state=0)
    assert found.spread_pvalue < 1e-3
    assert found.spreads["b"] > found.spreads["a"]


def test_series_are_matched_by_their_index():
    X = pd.Series([[(0, 1)], [(0, 1, 1)], [(2,)], [(2, 2)]], list("wxyz"))
    groups = pd.Series([0, 1, 0, 1], list("wyxz"))
    assert group_test(X, groups).statistic == group_test(X, [0, 0, 1, 1]).statistic
    with pytest.raises(ValueError, match="index of groups does not match"):
        group_test(X, groups.reset_index(drop=True))


def test_a_matrix_keeps_the_index_of_its_series():
    X = pd.Series([[(0, 1)], [(0, 1, 1)], [(2,)], [(2, 2)]], list("wxyz"))
    groups = pd.Series([0, 1, 0, 1], list("wyxz"))
    matrix = pairwise_distances(X)
    expected = group_test(X, groups).statistic
    for labelled in (matrix, pd.DataFrame(matrix, X.index, X.index)):
        assert group_test(labelled, groups, metric="precomputed").statistic == expected
    with pytest.raises(ValueError, match="index of groups does not match"):
        group_test(matrix, groups.set_axis(list("abcd")), metric="precomputed")
    with pytest.warns(DataWarning, match="paired by position"):
        group_test(matrix.copy(), groups, metric="precomputed")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either groups or covariate"),
        ({"groups": [0, 1]}, "2 values, but X has 4"),
        ({"groups": [0, 1, None, 1]}, "missing for observation 2"),
        ({"groups": [1] * 4}, "Nothing can be compared"),
        ({"groups": [0, 0, 1, 1], "strata": [0, 0, 1, 1]}, "Nothing can be compared"),
        ({"covariate": list("abcd")}, "For labels, use groups"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        group_test([[(0, 1)], [(0,)], [(2,)], [(2, 2)]], **arguments)
