"""The edit and matching distances under LCS and LSP, against brute force and other libraries."""

from difflib import SequenceMatcher

import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from rapidfuzz.distance import Indel
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import AgglomerativeClustering
from sklearn.neighbors import KNeighborsClassifier

from sknetpop._core.encoding import Encoded
from sknetpop.distances import (
    align,
    edit_distance,
    lcs_distance,
    lsp_distance,
    matching_distance,
    pairwise_distances,
    pairwise_path_distances,
)
from sknetpop.distances._geometry import Geometry
from sknetpop.distances._medians import _frechet

paths = st.lists(st.integers(0, 2), min_size=1, max_size=5).map(tuple)
observations = st.lists(paths, min_size=1, max_size=4)
path_metrics = st.sampled_from(["lcs", "lsp"])
metrics = st.sampled_from(["edit", "matching"])
DISTANCES = {"edit": edit_distance, "matching": matching_distance}


def random_paths(rng, count, max_length, n_vertices):
    lengths = rng.integers(1, max_length + 1, count)
    return [tuple(rng.integers(n_vertices, size=k).tolist()) for k in lengths]


def peer_distance(a, b, path_metric):
    if path_metric == "lcs":
        return Indel.distance(a, b)
    overlap = SequenceMatcher(None, a, b, autojunk=False).find_longest_match().size
    return len(a) + len(b) - 2 * overlap


@given(observations, observations, metrics, path_metrics)
def test_agrees_with_brute_force(x, y, metric, path_metric):
    expected = oracle.distance(x, y, metric == "edit", path_metric)
    assert DISTANCES[metric](x, y, path_metric) == expected


@given(st.integers(0, 2**32), st.sampled_from([1, 2, 5, 3000]), st.sampled_from([16, 20, 70, 200]))
def test_paths_agree_with_rapidfuzz_and_difflib(seed, n_vertices, max_length):
    some = [(), *random_paths(np.random.default_rng(seed), 4, max_length, n_vertices)]
    for path_metric, distance in [("lcs", lcs_distance), ("lsp", lsp_distance)]:
        expected = [[peer_distance(a, b, path_metric) for b in some] for a in some]
        assert pairwise_path_distances(some, path_metric=path_metric).tolist() == expected
        assert [distance(some[1], b) for b in some] == expected[1]


@pytest.mark.parametrize("length", [15, 16, 17, 63, 64, 65, 128, 129])
def test_word_boundaries(length):
    path = tuple(range(length))
    assert lcs_distance(path, path) == lsp_distance(path, path) == 0
    assert lcs_distance(path, path[::-1]) == lsp_distance(path, path[::-1]) == 2 * length - 2
    assert lcs_distance((0,) * length, (0,) * 300) == 300 - length


@given(
    st.integers(0, 2**32),
    st.sampled_from([8, 20, 64, 90]),
    st.sampled_from([2, 6, 120]),
    st.sampled_from([2, 9]),
    path_metrics,
)
def test_matching_agrees_with_scipy(seed, count, max_length, n_vertices, path_metric):
    rng = np.random.default_rng(seed)
    x, y = (random_paths(rng, rng.integers(1, count + 1), max_length, n_vertices) for _ in "xy")
    lengths = np.add.outer(list(map(len, x)), list(map(len, y)))
    savings = lengths - pairwise_path_distances(x, y, path_metric)
    saved = savings[linear_sum_assignment(savings, maximize=True)].sum()
    assert matching_distance(x, y, path_metric) == sum(map(len, x + y)) - saved


@given(st.lists(observations, min_size=3, max_size=5), metrics, path_metrics, st.booleans())
def test_pairwise_is_a_metric_and_matches_single_calls(X, metric, path_metric, normalize):
    D = pairwise_distances(X, metric=metric, path_metric=path_metric, normalize=normalize)
    expected = [[DISTANCES[metric](x, y, path_metric, normalize) for y in X] for x in X]
    assert D.tolist() == expected
    assert pairwise_distances(X[:2], X, metric, path_metric, normalize).tolist() == expected[:2]
    assert np.all(D[:, None, :] <= D[:, :, None] + D[None] + 1e-12)


@given(observations, observations, metrics, path_metrics)
def test_alignment_attains_the_distance(x, y, metric, path_metric):
    result = align(x, y, metric, path_metric)
    assert result.distance == oracle.distance(x, y, metric == "edit", path_metric)
    assert [i for i, _ in result.pairs if i is not None] == list(range(len(x)))
    partners = [j for _, j in result.pairs if j is not None]
    assert (partners if metric == "edit" else sorted(partners)) == list(range(len(y)))
    for (i, j), shared in zip(result.pairs, result.shared, strict=True):
        assert bool(shared) == (i is not None and j is not None)
        assert all(x[i][a] == y[j][b] for a, b in shared)
        steps = np.diff(shared, axis=0) if shared else np.ones(1)
        assert np.all(steps == 1) if path_metric == "lsp" else np.all(steps >= 1)


def test_steinhaus_example_of_the_paper():
    x = [(1, 1, 1)]
    assert matching_distance(x, [(2, 2, 2)], "lsp", normalize=True) == 1
    far = [(1, 1, 1), (2, 2, 2), (2, 2, 2)]
    assert matching_distance(x, far, "lsp", normalize=True) == pytest.approx(2 / 3)
    assert edit_distance([], [], normalize=True) == 0


def test_labels_are_not_identified_by_their_hash():
    assert hash(-1) == hash(-2)
    assert lcs_distance([-1, ("a", 1), "1"], [-2, ("a", 1), 1]) == 4


def test_many_vertices_and_many_paths():
    x = [(2 * j, 2 * j + 1) for j in range(3000)]
    assert matching_distance(x, x[::-1]) == 0
    assert edit_distance(x, x[1:]) == 2


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_workers_give_the_serial_result(backend, monkeypatch):
    monkeypatch.setattr("sknetpop.distances._observations._matrix._LEAST_PARALLEL_WORK", 0)
    rng = np.random.default_rng(0)
    X = [random_paths(rng, 5, 6, 4) for _ in range(300)]
    with parallel_config(backend=backend):
        parallel = pairwise_distances(X, metric="matching", n_jobs=2)
    np.testing.assert_array_equal(parallel, pairwise_distances(X, list(X), metric="matching"))


def test_suits_precomputed_metrics():
    X = pd.Series([[("a", "b")], [("a", "b", "b")], [("x", "y")], [("x",), ("x", "y")]])
    D = pairwise_distances(X, normalize=True)
    labels = AgglomerativeClustering(2, metric="precomputed", linkage="average").fit_predict(D)
    assert labels[0] == labels[1] != labels[2] == labels[3]
    neighbors = KNeighborsClassifier(1, metric="precomputed").fit(D, list("ppqq"))
    assert neighbors.predict(pairwise_distances([[("y", "new")]], X, normalize=True)) == ["q"]


def test_halving_finds_a_member_close_to_the_frechet_mean():
    rng = np.random.default_rng(0)
    X = [random_paths(rng, 3, 5, 4) for _ in range(_frechet.EXACT_SIZE + 200)]
    totals = (pairwise_distances(X) ** 2).sum(axis=1)
    found = _frechet.sample_frechet_mean(Encoded.from_coded(X), Geometry.from_names("edit", "lcs"))
    assert totals[found] <= 1.01 * totals.min()
    exact = _frechet.sample_frechet_mean(
        Encoded.from_coded(X[:50]), Geometry.from_names("edit", "lcs")
    )
    assert exact == (pairwise_distances(X[:50]) ** 2).sum(axis=1).argmin()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lcs_distance("abc", ["a"]), "x must be a list .*, got the string 'abc'"),
        (lambda: lsp_distance([1], [1, None]), "y, entry 1 is missing"),
        (lambda: lcs_distance([[1]], [1]), "not hashable"),
        (lambda: lcs_distance(range(10_001), [1]), "over the limit of 10,000"),
        (lambda: edit_distance([1, 2], [(1,)]), r"x, path 0 must be .*, got the int 1.*\[path\]"),
        (lambda: edit_distance([(1,), ()], [(1,)]), "x, path 1 is an empty path"),
        (lambda: edit_distance([(1,)], [(1,)], "dtw"), "path_metric must be one of"),
        (lambda: align([(1,)], [(1,)], "cosine"), "metric must be one of"),
        (lambda: pairwise_distances([]), "X is empty"),
        (lambda: pairwise_distances([(0, 1), (2,)]), r"single observation as \[observation\]"),
        (lambda: pairwise_distances([[(1,)]], [[(1,)], []]), "Y, observation 1 is empty"),
        (lambda: pairwise_distances([[(1,)]], n_jobs=0), "n_jobs"),
        (lambda: pairwise_path_distances(["ab"]), "X, path 0 must be .*, got the string"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
