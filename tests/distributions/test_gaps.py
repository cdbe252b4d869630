"""The probabilities of missing entries under SIS and SIM, against sums over every filling."""

from functools import partial
from itertools import count

import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sknetpop.distances import edit_distance, lsp_distance, matching_distance
from sknetpop.distributions import SIM, SIS
from sknetpop.distributions._gaps._predictive import SphericalPredictive

paths = st.lists(st.integers(0, 2), min_size=1, max_size=4).map(tuple)
observations = st.lists(paths, min_size=1, max_size=6)
families = st.sampled_from([(SIS, edit_distance), (SIM, matching_distance)])
path_metrics = st.sampled_from(["lcs", "lsp"])


def hide(observation, places):
    """Turn the entries at ``places``, counted in reading order, into gaps."""
    counter = count()
    return [tuple(None if next(counter) in places else v for v in path) for path in observation]


@given(observations, observations, st.sets(st.integers(1, 12), max_size=3), families, path_metrics)
def test_joint_law_of_gaps(mode, observation, places, pair, path_metric):
    family, distance = pair
    gapped = hide(observation, places | {0})
    expected = oracle.gap_probabilities(
        gapped, mode, 0.9, 4, partial(distance, path_metric=path_metric), family is SIS
    )
    found = family(mode, 0.9, 4, path_metric).predict_proba([observation, gapped])
    np.testing.assert_allclose(found, expected, atol=1e-12)


@given(st.lists(observations, min_size=1, max_size=3), observations, families, path_metrics)
def test_hiding_each_entry_averages_over_the_draws(modes, observation, pair, path_metric):
    family, distance = pair
    gammas = [np.linspace(0.5, 2, k + 1) for k in range(len(modes))]
    measure = partial(distance, path_metric=path_metric)
    expected = [
        np.mean(
            [
                oracle.gap_probabilities(
                    hide(observation, {place}), mode, gamma, 4, measure, family is SIS
                )[0]
                for mode, values in zip(modes, gammas, strict=True)
                for gamma in values
            ],
            axis=0,
        )
        for place in range(sum(map(len, observation)))
    ]
    predictive = SphericalPredictive(family(modes[0], 1, 4, path_metric)._family, modes, gammas)
    np.testing.assert_allclose(predictive.hidden_proba([observation]), expected, atol=1e-12)


@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
def test_many_gaps_are_sampled_close_to_the_exact_law(path_metric):
    """With one path wholly hidden, the law is that of the model's draws of this length."""
    mode, length = [(0, 1, 2, 3, 4, 0, 2, 1, 3, 4)], 10
    model = SIS(mode, 1.5, 5, path_metric, length, length, 1)
    draws = np.array(model.sample(20_000, 0))[:, 0]
    expected = (draws[:, :, None] == np.arange(5)).mean(axis=0)
    found = model.predict_proba([[(None,) * length]] * 2)
    np.testing.assert_array_equal(found[:length], found[length:])
    # The standard errors are under 0.035, and uniform guesses miss by over 0.5.
    assert np.abs(found[:length] - expected).max() < 0.15 < np.abs(0.2 - expected).max()


def test_markers_unknown_labels_and_no_gaps():
    model = SIM([("a", "b")], 1e6, ["b", "a", "c"])
    X = [[("a", marker, "never seen")] for marker in (None, np.nan, pd.NA)]
    assert model.predict_proba(X).tolist() == [[1, 0, 0]] * 3
    assert model.predict_proba([[("a",)]]).shape == (0, 3)


@pytest.mark.parametrize("family", [SIS, SIM])
def test_callable_distance(family):
    arguments, X = ([(0, 1, 2), (2, 1)], 1.1, 3), [[(2, None), (None, 1, 7)], [(1,)]]
    expected = family(*arguments, "lsp").predict_proba(X)
    np.testing.assert_allclose(family(*arguments, lsp_distance).predict_proba(X), expected)
    with pytest.raises(ValueError, match="Hide fewer"):
        family(*arguments, lsp_distance).predict_proba([[(None,) * 20]])


def test_a_gap_favours_the_vertex_that_repeats_a_path():
    """The five copies make vertex 1 six times as likely as each of the three others."""
    proba = SIM([(0, 1)] * 5, 2.6, 4).predict_proba([[(0, 1)] * 5 + [(0, None)]])
    np.testing.assert_allclose(proba, np.array([[1, 6, 1, 1]]) / 9)


alike = st.lists(st.tuples(*[st.sampled_from([0, 3, "new", "newer"])] * 2), min_size=2, max_size=5)


@given(alike, st.sets(st.integers(1, 9), max_size=3))
def test_paths_that_can_become_equal_outside_the_mode(observation, places):
    mode, gapped = [(0, 1)], hide(observation, places | {0})
    model = SIM(mode, 0.9, 5)
    expected = oracle.gap_probabilities(gapped, mode, 0.9, 5, matching_distance, False)
    np.testing.assert_allclose(model.predict_proba([gapped] * 2), [*expected] * 2, atol=1e-12)
    each = [hide(observation, {place}) for place in range(2 * len(observation))]
    found = SphericalPredictive(model._family, [((0, 1),)], [np.array([0.9])]).hidden_proba(
        [observation]
    )
    np.testing.assert_allclose(found, model.predict_proba(each), atol=1e-12)


def test_copies_count_when_the_gaps_are_sampled():
    """With no overlap to gain, the gaps follow a Pólya urn that starts with the known copies."""
    observation = [(1,)] * 6 + [(2,)] * 2 + [(None,)] * 30
    found = SIM([(0,)], 1e-9, 4).predict_proba([observation])
    # The standard errors are under 0.02, and uniform guesses miss by 0.33.
    np.testing.assert_allclose(found.mean(axis=0), np.array([1, 7, 3, 1]) / 12, atol=0.08)


def test_own_draws_with_repeated_paths_are_calibrated():
    """A bet that a gap repeats a path breaks even, at 6e-5. Planted bug: no prod(copies!)."""
    model, rng = SIM([(0, 1)] * 5, 2.6, 4), np.random.default_rng(0)
    gapped, bets, truths = [], [], []
    for draw in model.sample(3000, 0):
        *rest, path = (draw[j] for j in rng.permutation(len(draw)))
        gapped.append([*rest, (*path[:-1], None)])
        bets.append([(*path[:-1], v) in rest for v in range(4)])
        truths.append(path in rest)
    flawed = SphericalPredictive(model._family, [model._mode], [np.array([2.6])], is_law=False)
    chances = [
        np.sum(x * bets, axis=1) for x in (model.predict_proba(gapped), flawed.gap_proba(gapped))
    ]
    right, wrong = (abs(np.sum(truths - p)) / np.sqrt(p @ (1 - p)) for p in chances)
    assert right < 4 < wrong


long_paths = st.tuples(st.sampled_from([1, 9, 63, 64, 65, 130]), st.integers(0, 1000)).map(
    lambda x: tuple(np.random.default_rng(x[1]).integers(6, size=x[0]).tolist())
)


@given(*[st.lists(long_paths, min_size=1, max_size=2)] * 2, st.integers(0, 300), families)
def test_a_gap_in_a_long_path(mode, observation, place, pair):
    family, distance = pair
    gapped = hide(observation, {place % sum(map(len, observation))})
    expected = oracle.gap_probabilities(gapped, mode, 0.9, 7, distance, family is SIS)
    found = family(mode, 0.9, 7, max_path_length=130).predict_proba([gapped])
    np.testing.assert_allclose(found, expected, atol=1e-12)


def separate_paths(n_paths):
    """Each path has labels of its own, so that the gaps of different paths are independent."""
    mode = [tuple(range(6 * j, 6 * j + 6)) for j in range(n_paths)]
    return mode, [(*path[:3], None, None) for path in mode]


@pytest.mark.parametrize("family", [SIS, SIM])
def test_many_gaps_under_a_sharp_law(family):
    """The error has a mean of 0.007 and an sd of 0.0007, so false alarms are under 1e-6.

    Planted bug: weights without resampling, which give an error of about 0.04.
    """
    mode, gapped = separate_paths(15)
    found = family(mode, 4.0, 90).predict_proba([gapped])
    exact = np.concatenate(
        [family([a], 4.0, 90).predict_proba([[b]]) for a, b in zip(mode, gapped, strict=True)]
    )
    assert np.abs(found - exact).sum(axis=1).mean() / 2 < 0.012


@pytest.mark.parametrize("n_paths", [2, 15])
def test_weight_of_the_known_entries(n_paths):
    """Two paths are listed. 15 are sampled, with an sd of 0.19, so false alarms are under 1e-6.

    Planted bug: the weight of the likeliest filling alone.
    """
    mode, gapped = separate_paths(n_paths)

    def log_mean(mode, gapped):
        predictive = SphericalPredictive(
            SIM(mode, 2.0, 90)._family, [tuple(mode)], [np.array([2.0])]
        )
        return predictive.weigh_gaps([gapped])[1][0]

    overlaps = [
        (11 - matching_distance([(0, 1, 2, a, b)], mode[:1])) / 2
        for a in range(7)
        for b in range(7)
    ]
    shares = np.array([1] * 6 + [84]) / 90
    exact = np.log(np.exp(4.0 * np.array(overlaps)) @ np.outer(shares, shares).ravel())
    found = log_mean(mode, gapped)
    tolerance = 1 if n_paths > 2 else 1e-9
    flawed = 4.0 * max(overlaps) - 2 * np.log(90)
    assert abs(found - n_paths * exact) < tolerance < abs(found - n_paths * flawed)
