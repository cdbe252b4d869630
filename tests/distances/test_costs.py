"""The distances with substitutions, warping, transport and penalties, against plain twins."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rapidfuzz.distance import Indel, Levenshtein
from rapidfuzz.process import cdist
from scipy.optimize import linprog
from scipy.spatial.distance import cdist as vector_distances
from scipy.special import softmax

from sknetpop import FrechetMean, SISEstimator
from sknetpop.distances import (
    OptimalMatching,
    align,
    edit_distance,
    matching_distance,
    pairwise_distances,
    pairwise_path_distances,
)
from sknetpop.preprocessing import NeighborhoodSelector

TABLE = np.array([[0, 0.3, 1.9], [0.3, 0, 1.1], [1.9, 1.1, 0]])
COSTS = OptimalMatching(TABLE, 0.7)
PATHS = st.lists(st.integers(0, 2), min_size=1, max_size=5).map(tuple)
OBSERVATIONS = st.lists(PATHS, min_size=1, max_size=4)


@cache
def optimal_matching(a, b):
    if not a or not b:
        return 0.7 * len(a + b)
    skipped = 0.7 + min(optimal_matching(a[1:], b), optimal_matching(a, b[1:]))
    return min(skipped, TABLE[a[0], b[0]] + optimal_matching(a[1:], b[1:]))


TWINS = {"levenshtein": Levenshtein.distance, "lcs": Indel.distance, COSTS: optimal_matching}


def plain(x, y, metric, d, penalty):
    """Compute a distance between observations from its definition. ``d`` compares two paths."""
    if metric == "emd":
        return plain_transport(x, y, d)
    if metric == "dtw":
        return plain_warping(x, y, d)
    return plain_pairing(x, y, d, penalty, ordered=metric == "edit")


def plain_transport(x, y, d):
    n, m = len(x), len(y)
    margins = np.vstack([np.kron(np.eye(n), np.ones(m)), np.tile(np.eye(m), n)])
    costs = [d(a, b) for a in x for b in y]
    return linprog(costs, A_eq=margins, b_eq=[1 / n] * n + [1 / m] * m).fun


def plain_warping(x, y, d):
    if not x or not y:
        return np.inf if x or y else 0
    rests = [(x[1:], y), (x, y[1:]), (x[1:], y[1:])]
    return d(x[0], y[0]) + min(plain_warping(*rest, d) for rest in rests)


def plain_pairing(x, y, d, penalty, ordered):
    def cost(x, y):
        if not x or not y:
            return sum(penalty or d(path, ()) for path in x + y)
        # The first path of x stays unpaired, or it takes path j of y.
        options = [cost(x[:1], []) + cost(x[1:], y)]
        for j in range(len(y)):
            if ordered:
                rest = cost([], y[:j]) + cost(x[1:], y[j + 1 :])
            else:
                rest = cost(x[1:], y[:j] + y[j + 1 :])
            options.append(d(x[0], y[j]) + rest)
        return min(options)

    return cost(x, y)


@pytest.mark.parametrize("longest", [16, 33, 70, 140, 700])
@pytest.mark.parametrize("n_labels", [2, 900])
def test_levenshtein_against_rapidfuzz(longest, n_labels):
    rng = np.random.default_rng(longest)
    lengths = [0, 1, longest, longest - 1, *rng.integers(longest, size=90)]
    paths = [rng.integers(n_labels, size=n).tolist() for n in lengths]
    expected = cdist(paths, paths, scorer=Levenshtein.distance)
    np.testing.assert_array_equal(pairwise_path_distances(paths, None, "levenshtein"), expected)
    found = pairwise_path_distances(paths[:9], paths, "levenshtein", n_jobs=2)
    np.testing.assert_array_equal(found, expected[:9])
    if n_labels == 2:
        found = pairwise_path_distances(paths[:40], None, OptimalMatching(1 - np.eye(2)))
        np.testing.assert_array_equal(found, expected[:40, :40])


@pytest.mark.parametrize(
    ("metric", "penalty"),
    [
        ("edit", None),
        ("edit", 1.5),
        ("matching", None),
        ("matching", 1.5),
        ("dtw", None),
        ("emd", None),
    ],
)
@settings(max_examples=25)
@given(X=st.lists(OBSERVATIONS, min_size=3, max_size=3), path_metric=st.sampled_from(list(TWINS)))
def test_observations_against_recursions_and_linear_programs(metric, penalty, X, path_metric):
    d = TWINS[path_metric]
    options = {"path_metric": path_metric, "penalty": penalty}
    expected = np.array([[plain(x, y, metric, d, penalty) for y in X] for x in X])
    np.testing.assert_allclose(pairwise_distances(X, None, metric, **options), expected, atol=1e-9)
    scaled = pairwise_distances(X[:1], X, metric, normalize=True, **options)[0]
    assert ((scaled > 0) == (expected[0] > 1e-9)).all()
    assert scaled.max() <= (2 if metric == "dtw" else 1)
    if metric == "emd":
        return
    x, y = X[:2]
    found = align(x, y, metric, **options)
    total = 0
    for (i, j), shared, replaced in zip(found.pairs, found.shared, found.replaced, strict=True):
        a = () if i is None else x[i]
        b = () if j is None else y[j]
        total += d(a, b) if a and b else penalty or d(a, b)
        n_skipped = len(a + b) - 2 * len(shared + replaced)
        edits = n_skipped * d((0,), ()) + sum(d((a[k],), (b[t],)) for k, t in replaced)
        assert edits == pytest.approx(d(a, b))
    assert [total, found.distance] == pytest.approx([expected[0, 1]] * 2)
    if metric != "dtw":
        scalar = edit_distance if metric == "edit" else matching_distance
        assert scalar(x, y, **options) == pytest.approx(expected[0, 1])
        assert scalar(x, [], **options) == pytest.approx(plain(x, [], metric, d, penalty))


def test_tiles_and_workers_give_one_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    X = [[rng.integers(3, size=4) for _ in range(1 + k % 7)] for k in range(30)]
    expected = pairwise_distances(X, list(X), "emd", COSTS)
    monkeypatch.setattr("sknetpop.distances._observations._costs._PATHS_IN_A_TILE", 9)
    monkeypatch.setattr("sknetpop.distances._observations._matrix._LEAST_PARALLEL_WORK", 0)
    np.testing.assert_allclose(pairwise_distances(X, None, "emd", COSTS, n_jobs=2), expected)
    x, y = ([tuple(path) for path in observation] for observation in X[5:7])
    assert expected[5, 6] == pytest.approx(plain_transport(x, y, optimal_matching))


def test_costs_from_transitions():
    table = OptimalMatching.from_transitions(
        [[tuple("aab"), tuple("bc")], [tuple("ba")]]
    ).substitution
    assert table.loc["a"].tolist() == [0, 2 - 0.5 - 0.5, 2]
    assert table.loc["c", "b"] == 1.5


def test_graph_distances_against_scipy():
    graphs = np.random.default_rng(0).poisson(0.7, (6, 5, 5))
    flat = graphs.reshape(6, -1)
    for metric, expected in [
        ("hamming", 25 * vector_distances(flat > 0, flat > 0, "hamming")),
        ("jaccard", vector_distances(flat > 0, flat > 0, "jaccard")),
        ("l2", vector_distances(flat, flat)),
    ]:
        np.testing.assert_allclose(pairwise_distances(graphs, metric=metric), expected)
        np.testing.assert_allclose(
            pairwise_distances(graphs[:2], graphs[3:], metric), expected[:2, 3:]
        )
    assert pairwise_distances([[("a", "b", "a")]], [[("a", "b", "c")]], "hamming") == 2


@pytest.mark.parametrize("metric", ["edit", "matching", "dtw", "emd"])
@pytest.mark.parametrize("path_metric", ["levenshtein", COSTS])
def test_the_frechet_median_and_the_neighbourhood(metric, path_metric):
    truth = (0, 2, 0, 2, 1, 0)
    X = [[(*truth[:k], (truth[k] + 1) % 3, *truth[k + 1 :]), (2, 2)] for k in range(6)]
    model = FrechetMean(metric, path_metric, power=1, search=True, random_state=0).fit(X)
    assert sorted(model.mean_) == [truth, (2, 2)]
    filled = [[(0, v, 0, 2), (2,)] for v in range(3)]
    distances = pairwise_distances([model.mean_], filled, metric, path_metric)
    expected = softmax(-model.sharpness_ * distances, axis=1)
    np.testing.assert_allclose(model.predict_proba([[(0, None, 0, 2), (2,)]]), expected)
    assert model.predict([X[0], [(0, 2, None, 2, 1, 0), (2, 2)]])[1] == [truth, (2, 2)]
    selector = NeighborhoodSelector(6, metric=metric, path_metric=path_metric, training_only=False)
    assert selector.fit_transform([[(1,) * 9], *X]) == X
    assert selector.transform([[("new", None)], *X]) == X


def test_the_search_reaches_the_best_of_all_short_paths():
    rng = np.random.default_rng(0)
    space = [[path] for n in range(1, 7) for path in product(range(3), repeat=n)]
    ratios = []
    for _ in range(20):
        X = [[tuple(rng.integers(3, size=rng.integers(3, 6)).tolist())] for _ in range(7)]
        best = pairwise_distances(space, X, "edit", "levenshtein").sum(axis=1).min()
        model = FrechetMean("edit", "levenshtein", power=1, search=True, random_state=0).fit(X)
        ratios.append(model.total_distance_ / best)
    assert 1 <= min(ratios) <= np.mean(ratios) < 1.03


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OptimalMatching([[0, 1], [2, 0]]), "replacing 0 by 1 must be the same in both"),
        (lambda: OptimalMatching([[1, 1], [1, 0]]), "replacing 0 by 0 must be 0"),
        (lambda: OptimalMatching([[0, -1], [-1, 0]]), "at least 0"),
        (lambda: OptimalMatching(pd.DataFrame(0, ["a"], ["b"])), "one row and one column"),
        (lambda: pairwise_distances([[(0, "x")]], path_metric=COSTS), "costs lacks 'x'"),
        (lambda: pairwise_distances([[(0,)]], metric="dtw", penalty=1), "takes no penalty"),
        (lambda: align([(0,)], [(0,)], "emd"), "has no alignment"),
        (lambda: SISEstimator("levenshtein").fit([[(0,)]]), "ConsensusEstimator learns"),
        (lambda: SISEstimator(COSTS).fit([[(0,)]]), "normalising constant"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_normalised_time_warping_follows_its_formula_beyond_1():
    x, y = [tuple("abcdef")], [("x",)] * 3
    cost = pairwise_distances([x], [y], metric="dtw")[0, 0]
    found = pairwise_distances([x], [y], metric="dtw", normalize=True)[0, 0]
    assert found == pytest.approx(2 * cost / (6 + 3 + cost))
    assert found > 1
