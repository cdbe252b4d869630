from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop.distances import pairwise_distances
from sknetpop.io import DataWarning
from sknetpop.preprocessing import GraphAggregator, NeighborhoodSelector, _neighborhood

PATHS = st.lists(st.integers(0, 3), min_size=1, max_size=4).map(tuple)
POPULATIONS = st.lists(st.lists(PATHS, min_size=1, max_size=3), min_size=4, max_size=10)


@settings(max_examples=60)
@given(POPULATIONS, st.integers(1, 4), st.sampled_from(["edit", "matching"]), st.booleans())
def test_blocks_agree_with_the_full_matrix(X, size, metric, normalize):
    options = {"metric": metric, "path_metric": "lsp", "normalize": normalize}
    full = pairwise_distances(X, **options)
    selector = NeighborhoodSelector(size, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_neighborhood, "_DISTANCES_AT_ONCE", 25)
        kept = selector.fit_transform(X)
    totals = [sum(sorted(row)[:size]) for row in full]
    row = full[selector.center_index_]
    assert totals[selector.center_index_] == pytest.approx(min(totals))
    assert kept == [X[k] for k in sorted(sorted(range(len(X)), key=row.__getitem__)[:size])]
    assert selector.transform(X) == [X[k] for k in np.flatnonzero(row <= sorted(row)[size - 1])]


def test_a_series_keeps_its_users_and_gaps_match_nothing():
    X = pd.Series({"al": [("a", "b")], "bo": [("z",)], "cy": [("a", "c")]})
    selector = NeighborhoodSelector(2)
    assert selector.fit_transform(X).index.tolist() == ["al", "cy"]
    assert selector.transform([[("a", None)], [(None, None)]]) == [[("a", None)]]
    with pytest.warns(DataWarning, match="result is empty"):
        assert selector.transform(X[["bo"]]).empty


def test_a_small_sample_is_kept_whole():
    with pytest.warns(DataWarning, match="only 2 observations"):
        assert NeighborhoodSelector().fit_transform([[(1,)], [(2,)]]) == [[(1,)], [(2,)]]


@settings(max_examples=60)
@given(POPULATIONS, st.booleans(), st.booleans(), st.booleans())
def test_graphs_agree_with_counting_steps(X, multigraph, directed, self_loops):
    expected = np.zeros((len(X), 4, 4), dtype=int)
    for k, observation in enumerate(X):
        for tail, head in (step for path in observation for step in pairwise(path)):
            if tail != head or self_loops:
                for i, j in {(tail, head)} if directed else {(tail, head), (head, tail)}:
                    expected[k, i, j] = expected[k, i, j] + 1 if multigraph else 1
    aggregator = GraphAggregator(4, multigraph=multigraph, directed=directed, self_loops=self_loops)
    np.testing.assert_array_equal(aggregator.fit_transform(X), expected)
    flat = aggregator.set_params(sparse_output=True).fit_transform(X)
    np.testing.assert_array_equal(flat.toarray(), expected.reshape(len(X), -1))


def test_vertices_outside_the_vocabulary():
    aggregator = GraphAggregator(["b", "a"]).fit([[("a",)]])
    with pytest.warns(DataWarning, match="Left out 2 steps"):
        assert aggregator.transform([[("a", "b", "x", "a")]]).tolist() == [[[0, 0], [1, 0]]]
    with pytest.raises(ValueError, match="'x', which is not among the vertices"):
        aggregator.fit([[("x",)]])


def test_many_vertices_need_sparse_output():
    X, aggregator = [[(59_999, 59_998)]], GraphAggregator(60_000)
    with pytest.raises(ValueError, match="sparse_output=True"):
        aggregator.fit_transform(X)
    graphs = aggregator.set_params(sparse_output=True).transform(X)
    assert graphs.indices.tolist() == [59_999 * 60_000 + 59_998]
