"""Weights, sides and the independence null."""

from itertools import product

import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import gammaln, softmax

from sknetpop.graph import conditional_test, sample_conditional
from sknetpop.io import DataWarning

nx = pytest.importorskip("networkx")
pytestmark = pytest.mark.filterwarnings("error::sknetpop.io.DataWarning")
QUICK = {"n_draws": 99, "random_state": 0}


def test_weights_under_another_name():
    graph = nx.Graph()
    graph.add_weighted_edges_from(nx.karate_club_graph().edges(data="weight"), "count")

    def clustering(draw):
        return nx.average_clustering(draw, weight="count")

    with pytest.raises(ValueError, match=r"0.2414 on the graph, but 0.5706 without .* 'count'"):
        conditional_test(graph, clustering, **QUICK)
    result = conditional_test(graph, clustering, weight="count", keep="strengths", **QUICK)
    assert result.statistic == pytest.approx(clustering(graph))
    with pytest.warns(DataWarning, match="lack the edge attributes 'count'"):
        sample_conditional(graph)
    with pytest.raises(ValueError, match="no edge of the graph has that attribute"):
        sample_conditional(graph, weight="cuont")
    with pytest.raises(ValueError, match="only a networkx graph has"):
        sample_conditional(np.eye(3), weight="count")


def test_the_null_is_named_and_topology_can_be_tested_alone():
    club = nx.karate_club_graph()
    with pytest.warns(DataWarning, match="keep='strengths'.*weight=None"):
        assert conditional_test(club, nx.transitivity, **QUICK).null == "strengths"
    assert conditional_test(club, nx.transitivity, weight=None, **QUICK).null == "degrees"
    [draw] = sample_conditional(club, weight=None)
    assert dict(draw.degree(weight="weight")) == dict(club.degree())
    [matrix] = sample_conditional(nx.to_numpy_array(club), weight=None)
    assert matrix.sum(axis=0).tolist() == [degree for _, degree in club.degree()]


def test_the_sides_of_a_networkx_graph_are_kept():
    graph = nx.davis_southern_women_graph()
    side = dict(graph.nodes(data="bipartite"))
    assert all(side[a] != side[b] for x in sample_conditional(graph, 5) for a, b in x.edges)
    graph.add_edge(*list(graph)[:2])
    with pytest.warns(DataWarning, match="draws can join any two nodes"):
        sample_conditional(graph)


def test_a_statistic_that_cannot_vary():
    table, options = np.array([[9, 1, 0], [1, 8, 1], [0, 1, 7]]), {"keep": "strengths", **QUICK}
    with pytest.warns(DataWarning, match="bipartite") as caught:
        assert np.isnan(conditional_test(table, np.trace, **options).ess)
    assert "in every draw" in str(caught[1].message)
    result = conditional_test(table, lambda x: np.array(np.trace(x)), bipartite=True, **options)
    assert result.pvalue < 0.05


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        ([[2, 0, 1], [0, 0, 0], [1, 2, 1]], {"bipartite": True}),
        ([[2, 0, 1], [1, 2, 1]], {"fixed": [(0, 2)]}),
        ([[0, 3, 0], [0, 0, 3], [3, 0, 0]], {}),
        ([[0, 2, 0, 1], [2, 0, 1, 0], [0, 1, 0, 2], [1, 0, 2, 0]], {}),
    ],
)
def test_the_independence_null_against_enumeration(matrix, options):
    """Chi-square at 1e-4. The planted bug is the uniform law on the same tables."""
    matrix = np.array(matrix)
    is_graph, is_symmetric = not options, np.array_equal(matrix, matrix.T)
    rows = [[x for x in product(range(5), repeat=len(row)) if sum(x) == sum(row)] for row in matrix]
    rows = [[x for x in found if not (is_graph and x[k])] for k, found in enumerate(rows)]
    tables = np.array(list(product(*rows)))
    tables = tables[(tables.sum(axis=1) == matrix.sum(axis=0)).all(axis=1)]
    if is_symmetric:
        tables = tables[(tables == tables.transpose(0, 2, 1)).all(axis=(1, 2))]
    if "fixed" in options:
        tables = tables[tables[:, 0, 2] == 1]
    law = softmax(-gammaln(tables + 1).sum(axis=(1, 2)) / (1 + is_symmetric))
    draws = sample_conditional(
        matrix, 2000, keep="independence", thin=2000, random_state=0, **options
    )
    draws, space = ([tuple(x.ravel().tolist()) for x in part] for part in (draws, tables))
    flat = np.ones(len(law)) / len(law)
    assert oracle.chi_square_p(draws, space, law) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(draws, space, flat) < oracle.FALSE_ALARM


@pytest.mark.parametrize("self_loops", [True, False])
def test_independent_counts_are_rarely_rejected(self_loops):
    """Over 6 rejections in 20 have a chance of 3e-5. The uniform null rejects nearly all."""
    rng, n_rejected = np.random.default_rng(0), {"independence": 0, "strengths": 0}
    for _, keep in product(range(20), n_rejected):
        counts = rng.poisson(3, (8, 8)) * (1 - (not self_loops) * np.eye(8, dtype=int))
        result = conditional_test(
            counts, np.var, alternative="less", keep=keep, self_loops=self_loops, **QUICK
        )
        n_rejected[keep] += result.pvalue <= 0.05
    assert n_rejected["independence"] <= stats.binom.isf(1e-4, 20, 0.05) < n_rejected["strengths"]
