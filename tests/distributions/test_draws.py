"""Draws from SIS, SIM and the Hollywood model, against their exact laws."""

import pickle

import numpy as np
import oracle
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sknetpop.distances import lcs_distance, pairwise_distances
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.distributions._drawing import _sampler

CASES = [
    # mode, gamma, vertices, shortest, longest, most paths
    ([(0, 1, 0), (1,)], 1.0, 2, 1, 3, 3),
    ([(0,), (0,), (1,)], 0.8, 2, 1, 2, 4),
    ([(0, 1, 2, 0)], 1.2, 3, 2, 5, 1),
    ([(0, 1), (0, 1)], 0.1, 2, 2, 3, 3),
]


@pytest.mark.parametrize("algorithm", ["exact", "mcmc"])
@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
@pytest.mark.parametrize("family", [SIS, SIM])
@pytest.mark.parametrize("case", CASES)
def test_draws_follow_the_enumerated_law(case, family, path_metric, algorithm):
    """Chi-square, with false alarms of 1e-4 a case. Planted bug: gamma off by 0.15."""
    mode, gamma, n_vertices, shortest, longest, max_paths = case
    ordered = family is SIS
    model = family(mode, gamma, n_vertices, path_metric, shortest, longest, max_paths)
    space = oracle.sample_space(ordered, n_vertices, longest, max_paths, shortest)
    draws = [tuple(x) for x in model.sample(6000, 0, algorithm=algorithm, burn_in=0, lag=150)]
    right, wrong = (
        np.exp(oracle.log_probabilities(space, mode, value, ordered, path_metric)[0])
        for value in (gamma, gamma + 0.15)
    )
    assert oracle.chi_square_p(draws, space, right) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(draws, space, wrong) < oracle.FALSE_ALARM


@pytest.mark.parametrize("row", oracle.EXACT["log_partition"][4::3])
def test_mean_distance_and_independence_in_large_spaces(row):
    """Two z-tests, with false alarms of 1e-4 each. Planted bug: a mean that is off by a tenth."""
    family, metric = (SIS, "edit") if row["model"] == "sis" else (SIM, "matching")
    settings = [row[k] for k in ("path_metric", "min_path_length", "max_path_length", "max_paths")]
    draws = family(row["mode"], row["gamma"], row["n_vertices"], *settings).sample(8000, 0)
    d = pairwise_distances([row["mode"]], draws, metric, row["path_metric"])[0]
    assert stats.ttest_1samp(d, row["mean_distance"]).pvalue > oracle.FALSE_ALARM
    assert stats.ttest_1samp(d, 1.1 * row["mean_distance"]).pvalue < oracle.FALSE_ALARM
    assert stats.pearsonr(d[1:], d[:-1]).pvalue > oracle.FALSE_ALARM


@pytest.mark.parametrize("family", [SIS, SIM])
def test_callable_distance_walks_as_the_built_in_one(family):
    arguments = [("b", "a"), ("b",)], 1.5, ["a", "b"]
    options = {"algorithm": "mcmc", "burn_in": 10, "lag": 5}
    expected = family(*arguments).sample(40, 0, **options)
    assert family(*arguments, lcs_distance).sample(40, 0, **options) == expected
    with pytest.raises(ValueError, match="not known for a callable"):
        family(*arguments, lcs_distance).log_partition()
    with pytest.raises(ValueError, match="path_metric returned -1"):
        family(*arguments, lambda a, b: -1).sample()


def test_slow_rejection_falls_back_with_a_warning(monkeypatch):
    monkeypatch.setattr(_sampler, "_HEAD_START", 1e7)
    [mode] = Hollywood(-0.3, 1.5, n_paths=15).sample(1, random_state=0)
    model = SIM(mode, 1.5, 5, max_paths=30)
    with pytest.warns(ConvergenceWarning, match="come from MCMC"):
        draws = model.sample(2, 0)
    assert [model._family.contains(draw) for draw in draws] == [True, True]


def test_seeds_labels_and_pickling():
    model = SIS([("x", ("t", 1)), (2.5,)], 2.5, ["x", ("t", 1), 2.5])
    draws = model.sample(30, 0)
    assert draws == pickle.loads(pickle.dumps(model)).sample(30, 0) != model.sample(30, 1)
    assert {v for draw in draws for path in draw for v in path} == set(model.vertices)
    for make in (np.random.RandomState, np.random.default_rng):
        generator = make(0)
        assert model.sample(9, make(0)) == model.sample(9, generator) != model.sample(9, generator)


def test_long_paths_on_thousands_of_vertices():
    mode = [tuple(range(100)), tuple(range(4000, 4070))]
    draws = SIS(mode, 13.0, 5000, max_path_length=130).sample(200, 0)
    d = pairwise_distances([mode], draws)[0]
    # Each of the 172 places takes a geometric number of insertions. False alarms: 1e-4.
    ratio = 5000 * np.exp(-13.0)
    assert stats.ttest_1samp(d, 175 * ratio / (1 - ratio)).pvalue > oracle.FALSE_ALARM


@pytest.mark.parametrize(("alpha", "theta"), [(-0.5, 1.5), (0.0, 1.0), (0.4, -0.1)])
def test_hollywood_follows_its_rule(alpha, theta):
    """Chi-square on paths of four entries, at 1e-4. Planted bug: a larger theta."""

    def law(theta):
        chances = {(0,): 1.0}
        for n in range(1, 4):
            chances = {
                (*path, v): chance
                * (path.count(v) - alpha if v in path else theta + alpha * len(set(path)))
                / (n + theta)
                for path, chance in chances.items()
                for v in range(max(path) + 2)
            }
        return list(chances), np.array(list(chances.values()))

    draws = [x[0] for x in Hollywood(alpha, theta, 1, 3.0, 4, 4).sample(5000, 0)]
    assert oracle.chi_square_p(draws, *law(theta)) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(draws, *law(theta + 0.5)) < oracle.FALSE_ALARM


def test_hollywood_lengths_and_bad_input():
    """Chi-square at 1e-4. Planted bug: another rate."""
    lengths = [len(path) for x in Hollywood(-0.3, 6).sample(300, 0) for path in x]
    for rate, fits in [(3.0, True), (3.5, False)]:
        law = stats.poisson.pmf(np.arange(1, 11), rate)
        p = oracle.chi_square_p(lengths, range(1, 11), law / law.sum())
        assert (p > oracle.FALSE_ALARM) == fits
    with pytest.raises(ValueError, match="whole number of vertices"):
        Hollywood(-0.3, 1.0)
    with pytest.raises(ValueError, match="alpha must be below 1"):
        Hollywood(1.0, 1.0)
