from collections import Counter
from itertools import pairwise, product

import numpy as np
import oracle
import pytest
from scipy.special import softmax

from sknetpop import MarkovBaseline
from sknetpop.metrics import neg_missing_entry_log_loss

X = [[(0, 1, 2), (0, 1)], [(2, 2), (1,), (0, 1, 1)], [(0, 0, 2)], [(1, 0), (1, 0)]]
SETTINGS = pytest.mark.parametrize(("order", "adapt"), list(product([0, 1], [False, True])))


def fit(order, adapt):
    return MarkovBaseline(order, adapt, prior_weight=1.5).fit(X)


def steps(x, order):
    return [(a if order else "start", b) for path in x for a, b in pairwise(("start", *path))]


def entries_probability(x, order, adapt):
    """The urn, one step at a time."""
    seen = Counter(step for observation in X for step in steps(observation, order))
    visits = Counter(b for _, b in seen.elements())
    own, total = Counter(), 1.0
    for a, b in steps(x, order):
        base = (visits[b] + 0.5) / (visits.total() + 1.5) if order else 1 / 3
        p = (seen[a, b] + 1.5 * base) / (sum(seen[a, v] for v in range(3)) + 1.5)
        total *= (1.5 * p + own[a, b]) / (1.5 + sum(own[a, v] for v in range(3))) if adapt else p
        own[a, b] += 1
    return total


@SETTINGS
@pytest.mark.parametrize("x", [[(0, None, None, 2), (None,), (1, None)], [(None, None), (2, 1)]])
def test_gaps_against_enumeration(order, adapt, x):
    expected = oracle.gap_probabilities(
        x, None, 1, 3, lambda filled, _: -np.log(entries_probability(filled, order, adapt))
    )
    np.testing.assert_allclose(fit(order, adapt).predict_proba([x]), expected)


def test_many_gaps_are_sampled_accurately():
    """By symmetry every gap has the law of one gap alone. 240 kept sweeps leave errors of 0.01."""
    model = MarkovBaseline(0, True, prior_weight=20).fit(X)
    known = [(0, 0, 0, 0, 1)] * 2
    many = model.predict_proba([[*known, (None,) * 14]])
    one = model.predict_proba([[*known, (None,)]])
    np.testing.assert_allclose(many, one.repeat(14, axis=0), atol=0.03)


@SETTINGS
def test_likelihood_and_draws(order, adapt):
    """Chi-square with false alarms of 1e-4. Planted bug: the law with ``adapt`` flipped."""
    model = MarkovBaseline(order, adapt, prior_weight=1.5).fit([[(0, 1), (1,)], [(1, 1)]] * 9)
    space = oracle.sample_space(True, 2, 2, 2)
    law = np.exp(model.score_samples(space))
    draws = [tuple(x) for x in model.sample(4000, random_state=0)]
    inside = [x for x in draws if x in space]
    assert len(inside) / 4000 == pytest.approx(law.sum(), abs=0.02)
    assert oracle.chi_square_p(inside, space, law / law.sum()) > oracle.FALSE_ALARM
    other = MarkovBaseline(order, not adapt, prior_weight=1.5).fit([[(0, 1), (1,)], [(1, 1)]] * 9)
    wrong = np.exp(other.score_samples(space))
    assert oracle.chi_square_p(inside, space, wrong / wrong.sum()) < oracle.FALSE_ALARM


def test_the_learned_weight_follows_the_data():
    rng = np.random.default_rng(0)
    training = [[tuple(path) for path in rng.integers(4, size=(12, 4))] for _ in range(150)]
    learned = [
        MarkovBaseline(adapt=True)
        .fit(MarkovBaseline(adapt=True, prior_weight=w).fit(training).sample(300, rng))
        .prior_weight_
        for w in (2, 20)
    ]
    np.testing.assert_allclose(learned, [2, 20], rtol=0.4)


@pytest.mark.parametrize(
    ("options", "accuracy", "loss"),
    [({"order": 0}, 0.262, 1.91), ({}, 0.333, 1.79), ({"adapt": True}, 0.503, 1.45)],
)
def test_real_users(nyc_users, options, accuracy, loss):
    model = MarkovBaseline(**options).fit(nyc_users)
    assert model.score(nyc_users) == pytest.approx(accuracy, abs=0.01)
    assert -neg_missing_entry_log_loss(model, nyc_users) == pytest.approx(loss, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 21}, "at most 20"),
        ({"smoothing": 0}, "smoothing"),
        ({"vertices": 2}, "is 2, which"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        MarkovBaseline(**options).fit(X)


@SETTINGS
def test_many_vertices_against_the_likelihood(order, adapt):
    """Above 64 vertices most are handled at once. Draws are tested by chi-square at 1e-4."""
    model = MarkovBaseline(order, adapt, prior_weight=1.5, smoothing=0.02, vertices=70).fit(X * 3)
    x = [(0, 1, 1, 5), (1, 1, 2), (9,), (0, 1)]
    found = model._hidden_proba([x])
    for row, (j, k) in zip(
        found, ((a, b) for a in range(4) for b in range(len(x[a]))), strict=True
    ):
        filled = [[*x[:j], (*x[j][:k], v, *x[j][k + 1 :]), *x[j + 1 :]] for v in range(70)]
        np.testing.assert_allclose(row, softmax(model.score_samples(filled)))
    space = list(product(range(70), repeat=2))
    draws = [x[0] for x in model.sample(20_000, 0) if len(x[0]) == 2]
    law = softmax(model.score_samples([[path] for path in space]))
    assert oracle.chi_square_p(draws, space, law) > oracle.FALSE_ALARM
