from collections import Counter
from itertools import product

import numpy as np
import oracle
import pytest

from sknetpop import MarkovBaseline

X = [[(0, 1, 2, 0, 1), (0, 1)], [(2, 2, None, 1, 0), (1,), (0, 1, 1)], [(0, 0, 2)], [(1, 0)] * 2]
SETTINGS = pytest.mark.parametrize(("order", "adapt"), list(product([1, 2, 3], [False, True])))


def windows(x, order):
    padded = [("start",) * order + path for path in x]
    return [path[k - order : k + 1] for path in padded for k in range(order, len(path))]


def log_probability(x, order, adapt):
    """Each context leans on the next shorter one, and an observation's own urn on the longest."""
    seen = Counter(
        w[k:] for y in X for w in windows(y, order) for k in range(order + 1) if None not in w[k:]
    )
    own, total = Counter(), 0.0
    for window in windows(x, order):
        chance = 1 / 3
        for counts, part in [(seen, window[k:]) for k in range(order, -1, -1)] + [
            (own, window)
        ] * adapt:
            chance = (counts[part] + 1.5 * chance) / (
                sum(counts[(*part[:-1], v)] for v in range(3)) + 1.5
            )
        own[window] += 1
        total += np.log(chance)
    return total


@SETTINGS
@pytest.mark.parametrize(
    "x", [[(0, None, None, 2, None), (0, 1, 2)], [(1, 0), (None, 0), (1, 0, 0)]]
)
def test_gaps_against_enumeration_after_a_fit_with_gaps(order, adapt, x):
    expected = oracle.gap_probabilities(
        x, None, 1, 3, lambda y, _: -log_probability(y, order, adapt)
    )
    found = MarkovBaseline(order, adapt, prior_weight=1.5).fit(X).predict_proba([x])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("adapt", [False, True])
def test_draws_follow_the_likelihood(adapt):
    """Chi-square with false alarms of 1e-4. Planted bug: the law of order 1."""
    data, space = [[(0, 1, 1)], [(1, 1, 0)]] * 9, oracle.sample_space(True, 2, 3, 1)
    model, lower = (MarkovBaseline(k, adapt, prior_weight=1.5).fit(data) for k in (2, 1))
    draws = [tuple(x) for x in model.sample(3000, 0) if tuple(x) in space]
    right, wrong = (np.exp(x.score_samples(space)) for x in (model, lower))
    assert oracle.chi_square_p(draws, space, right / right.sum()) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(draws, space, wrong / wrong.sum()) < oracle.FALSE_ALARM


def test_a_second_order_remembers_where_a_trip_began():
    trips = [[(start, "hub", start)] for start in "abcd"] * 10
    assert MarkovBaseline(2, adapt=True).fit(trips).score(trips) == 1
    assert MarkovBaseline(1).fit(trips).score(trips) == pytest.approx(0.5)
