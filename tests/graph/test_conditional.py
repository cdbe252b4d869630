from functools import partial
from itertools import permutations, product

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from sknetpop._core.graphs.network import read_network
from sknetpop._core.runtime import Meter, Stream
from sknetpop.graph import conditional_test, sample_conditional
from sknetpop.graph._nulls import _model
from sknetpop.graph._nulls._cycles import CycleChain
from sknetpop.graph._nulls._weighted import WeightTable
from sknetpop.testing import sequential_test, two_sample_test


def listed(graph, mask, directed, top):
    """Return every matrix with the same margins that agrees with ``graph`` on ``mask``."""
    free = np.nonzero(~mask if directed else np.triu(~mask))
    values = np.array(list(product(range(top + 1), repeat=len(free[0]))))
    stack = np.tile(graph, (len(values), 1, 1))
    stack[:, free[0], free[1]] = values
    if not directed:
        stack[:, free[1], free[0]] = values
    same = (stack.sum(1) == graph.sum(0)).all(1) & (stack.sum(2) == graph.sum(1)).all(1)
    return [tuple(x.ravel()) for x in stack[same]]


def undirected(n, edges):
    graph = nx.MultiGraph(edges)
    graph.add_nodes_from(range(n))
    return nx.to_numpy_array(graph, range(n), dtype=int)


RING = np.roll(np.eye(4, dtype=int), 1, axis=1)
# Only a cycle through all rows can change these, so that no switch of two edges is ever possible.
TRAP = ~(np.eye(4, dtype=bool) | (RING > 0))
BOWTIE = undirected(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5)]) == 0
CASES = {
    "triangle": (np.roll(np.eye(3, dtype=int), 1, axis=1), None, "degrees", True, False),
    "directed": (
        RING + np.array([[0, 0, 1, 0]] + [[0] * 4] * 2 + [[0, 1, 0, 0]]),
        None,
        "degrees",
        True,
        False,
    ),
    "trap": (RING, TRAP, "degrees", True, True),
    "table": (
        np.array([[1, 1, 0, 0, 1], [0, 1, 1, 0, 0], [1, 1, 1, 1, 0]]),
        None,
        "degrees",
        True,
        True,
    ),
    "undirected": (
        undirected(6, [(0, 1), (0, 2), (0, 3), (1, 2), (3, 4), (4, 5)]),
        None,
        "degrees",
        False,
        False,
    ),
    "dense": (
        1 - np.eye(6, dtype=int) - undirected(6, [(0, 1), (2, 3), (4, 5)]),
        None,
        "degrees",
        False,
        False,
    ),
    "counts": (np.array([[2, 0, 1], [0, 2, 1], [1, 1, 0]]), None, "strengths", True, True),
    "directed counts": (
        np.array([[0, 3, 0], [1, 0, 3], [3, 1, 0]]),
        None,
        "strengths",
        True,
        False,
    ),
    "trapped counts": (3 * RING, TRAP, "strengths", True, True),
    "undirected counts": (
        undirected(4, [(0, 1)] * 3 + [(2, 3), (1, 2), (0, 3)]),
        None,
        "strengths",
        False,
        False,
    ),
    "bowtie": (undirected(6, [(0, 1), (2, 3), (4, 5)] * 3), BOWTIE, "strengths", False, False),
}


@pytest.mark.parametrize("limit", [10**6, 0], ids=["listed", "pruned"])
@pytest.mark.parametrize("name", CASES)
def test_draws_are_uniform(name, limit, monkeypatch):
    """Chi-square at 1e-4. Planted bug: a law that doubles the observed graph."""
    monkeypatch.setattr(_model, "_MAX_LISTED_CELLS", limit)
    graph, mask, keep, directed, bipartite = CASES[name]
    options = {"keep": keep, "directed": directed, "bipartite": bipartite, "forbidden": mask}
    draws = sample_conditional(graph, 4000, **options, thin=150, random_state=0)
    fixed = np.zeros(graph.shape, dtype=bool) if mask is None else mask.copy()
    np.fill_diagonal(fixed, fixed.diagonal() | (not bipartite))
    space = listed(
        graph, fixed, directed, 1 if keep == "degrees" else 4 - (graph.size == 9 and bipartite)
    )
    draws = [tuple(draw.ravel()) for draw in draws]
    assert len(space) > 1
    assert oracle.chi_square_p(draws, space, np.ones(len(space)) / len(space)) > oracle.FALSE_ALARM
    wrong = np.array([1 + (x == tuple(graph.ravel())) for x in space]) / (len(space) + 1)
    assert oracle.chi_square_p(draws, space, wrong) < oracle.FALSE_ALARM


def test_real_weights_against_exact_volumes():
    """A 2 x 3 table is a polygon. Its inside, sides and corners have masses that can be summed.

    Chi-square at 1e-4. Planted bug: odds twice as large.
    """
    graph = np.array([[0.7, 0.0, 0.9], [0.6, 1.1, 0.85]])
    draws = sample_conditional(graph, 8000, thin=60, random_state=0)
    odds = np.outer(
        *_model.NullModel(read_network(graph), "both", 1, "auto", None, None).edge_odds()
    )
    step = 0.005
    a, b = np.meshgrid(np.arange(261), np.arange(221))
    top = np.stack([a, b, 320 - a - b], axis=-1).reshape(-1, 3)
    tables = np.stack([top, [260, 220, 350] - top], axis=1)
    edges = tables[(tables >= 0).all(axis=(1, 2))] > 0
    near = [np.abs(edges.sum(axis) - (graph > 0).sum(axis - 1)).max(axis=1) <= 1 for axis in (1, 2)]
    patterns, counts = np.unique(edges[near[0] & near[1]], axis=0, return_counts=True)
    found, space = [tuple((x > 0).ravel()) for x in draws], [tuple(x.ravel()) for x in patterns]
    p_values = []
    for factor in (1, 2):
        law = counts * np.where(patterns, factor * odds * step, 1).prod(axis=(1, 2))
        p_values.append(oracle.chi_square_p(found, space, law / law.sum()))
    assert p_values[0] > oracle.FALSE_ALARM > p_values[1]


def test_real_weights_keep_the_enhanced_configuration_model():
    """Draws from a model whose odds the chain is given stay draws from it. False alarms: 1e-5.

    Planted bug: other odds.
    """
    odds, nothing = np.array([0.5, 1.0, 2.0, 1.0]), (np.empty(0, int),) * 2
    chances = np.outer(odds, odds) / (1 + np.outer(odds, odds))

    def draw(rng):
        return rng.exponential(size=(4, 4)) * (rng.random((4, 4)) < chances)

    def step(graph, _, rng, factor):
        table = WeightTable((4, 4), (*graph.nonzero(), graph[graph > 0]), nothing)
        CycleChain(table, [[2] * 4] * 2, [factor * odds, odds], 9, Stream(rng), Meter()).advance(
            300
        )
        rows, columns, weights = table.cells()
        return sparse.coo_array((weights, (rows, columns)), shape=(4, 4)).toarray()

    def statistics(graph, _):
        return (graph > 0).sum(), (graph[0] > 0).sum(), graph[2, 2], (graph**2).sum()

    for factor in (1, 2):
        chain = partial(step, factor=factor)
        test = partial(two_sample_test, draw, lambda *_: None, chain, statistics, n_steps=1)
        assert sequential_test(test, n_samples=3000, random_state=0).passed == (factor == 1)


def can_move(graph, fixed, keep, kind):
    """Look for four free cells on a rectangle, whose weights can shift from one diagonal."""
    is_free = ~(fixed | fixed.T) if kind == "undirected" else ~fixed
    if kind != "bipartite":
        np.fill_diagonal(is_free, False)
    gives = is_free & (graph > 0)
    takes = is_free & {"degrees": graph == 0, "strengths": True, "both": graph > 0}[keep]
    return any(
        gives[i, j] and gives[k, m] and takes[i, m] and takes[k, j]
        for i, k in permutations(range(graph.shape[0]), 2)
        for j, m in permutations(range(graph.shape[1]), 2)
    )


@given(
    st.integers(0, 10**6),
    st.sampled_from(["degrees", "strengths", "both"]),
    st.sampled_from(["directed", "undirected", "bipartite"]),
    st.integers(1, 9),
    st.sampled_from([0.0, 0.2, 0.6, 1.0]),
)
@settings(max_examples=150)
def test_every_draw_keeps_its_constraints(seed, keep, kind, n, density):
    """A graph that can move must do so within 60 draws. False alarms: none in 5,000 examples."""
    rng = np.random.default_rng(seed)
    kind = "directed" if (keep, kind) == ("both", "undirected") else kind
    shape = n, n + 2 * (kind == "bipartite")
    weights = {"degrees": 1, "strengths": rng.integers(1, 9, shape), "both": rng.random(shape)}
    graph, fixed = weights[keep] * (rng.random(shape) < density), rng.random(shape) < 0.2
    if kind == "undirected":
        graph = np.triu(graph) + np.triu(graph, 1).T
    options = {"keep": keep, "directed": kind != "undirected", "bipartite": kind == "bipartite"}
    draws = np.array(sample_conditional(graph, 60, **options, fixed=fixed, random_state=rng))
    assert (draws >= 0).all()
    assert (draws == graph)[:, fixed].all()
    for axis in (-2, -1):
        sums = np.tile(graph.sum(axis), (len(draws), 1))
        np.testing.assert_allclose(draws.sum(axis), sums, rtol=1e-10)
        if keep != "strengths":
            strays = np.abs((draws > 0).sum(axis) - (graph > 0).sum(axis)).max()
            assert strays <= {"degrees": 0, "both": 1}[keep]
    if kind == "undirected":
        assert (draws == draws.transpose(0, 2, 1)).all()
    if can_move(graph, fixed, keep, kind):
        assert not np.allclose(draws, graph)


@pytest.mark.parametrize("keep", ["degrees", "strengths", "both"])
def test_large_sparse_graph_needs_no_dense_matrix(keep):
    """Each of the 21 steps moves at least half the time, so false alarms are under 1e-6."""
    rng, n = np.random.default_rng(0), 200_000
    ends = rng.integers(n, size=(2, 60_000))
    graph = sparse.csr_array((np.ones(60_000), tuple(ends)), shape=(n, n)).sign()
    if keep == "both":
        # Real weights move along cycles, which a random graph this sparse all but lacks.
        graph = sparse.csr_array(sparse.kron(sparse.eye_array(15_000), rng.random((2, 2)) + 0.1))
        graph.resize((n, n))
    [draw] = sample_conditional(graph, keep=keep, thin=1, random_state=0)
    np.testing.assert_allclose(draw.sum(axis=0), graph.sum(axis=0))
    assert abs(draw - graph).max() > 1e-9


def test_forms_and_labels_come_back():
    graph = nx.relabel_nodes(nx.cycle_graph(6), dict(enumerate(["a", "b", (1, 2), 3, "e", "f"])))
    graph.nodes["a"]["colour"] = "red"
    [draw] = sample_conditional(graph, fixed=[("b", "a")], forbidden=[(3, "a")], random_state=0)
    assert (dict(draw.degree), draw.nodes["a"]) == (dict(graph.degree), {"colour": "red"})
    assert (draw.has_edge("a", "b"), draw.has_edge("a", 3)) == (True, False)
    [pairs] = sample_conditional(list(graph.edges), directed=False, random_state=0)
    assert dict(nx.Graph(pairs).degree) == dict(graph.degree)
    frame = pd.DataFrame({"from": list("aabc"), "to": list("xyyx"), "n": [2, 1, 3, 1]})
    [draw] = sample_conditional(frame, bipartite=True, random_state=0)
    assert draw.groupby("from")["n"].sum().to_dict() == {"a": 3, "b": 3, "c": 1}
    table = frame.pivot_table("n", "from", "to", fill_value=0)
    pd.testing.assert_series_equal(sample_conditional(table, random_state=0)[0].sum(), table.sum())
    women = nx.davis_southern_women_graph()
    [draw] = sample_conditional(women, bipartite=True, random_state=0)
    assert nx.is_bipartite(draw)
    assert dict(draw.degree) == dict(women.degree)


def test_p_value_against_enumeration():
    """The limit is 4.5 stated errors: false alarms are 2e-5."""
    graph = CASES["counts"][0]
    values = np.array([np.trace(np.reshape(x, (3, 3))) for x in listed(graph, graph < 0, True, 3)])
    upper, lower = np.mean(values >= 4), np.mean(values <= 4)
    for alternative, exact in [("greater", upper), ("less", lower), ("two-sided", 2 * upper)]:
        options = {"bipartite": True, "alternative": alternative, "random_state": 0}
        result = conditional_test(graph, np.trace, **options)
        assert abs(result.pvalue - exact) < 4.5 * result.stderr < 0.05
        assert (result.statistic, len(result.null_distribution)) == (4, 9999)
    assert conditional_test(graph, np.trace, **options, n_jobs=2).pvalue == result.pvalue


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_p_value_is_valid_for_a_chain_that_hardly_moves():
    """False alarms: 1e-4. A chain run only forwards from the observed graph rejects far more."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(30, 30))
    options = {
        "n_draws": 39,
        "thin": 1,
        "bipartite": True,
        "keep": "strengths",
        "random_state": rng,
    }
    p_values = np.array(
        [
            conditional_test(
                rng.geometric(0.3, (30, 30)) - 1, lambda a: np.vdot(a, scores), **options
            ).pvalue
            for _ in range(400)
        ]
    )
    assert 0 < np.sum(p_values <= 0.05) <= stats.binom(400, 0.05).isf(oracle.FALSE_ALARM)


def compartments(web):
    """The mean over pairs of species of their shared predators, as a share of all of theirs."""
    shared = web @ web.T
    either = np.add.outer(shared.diagonal(), shared.diagonal()) - shared
    ratios = shared / np.maximum(either, 1)
    return (ratios.sum() - np.trace(ratios)) / (len(web) * (len(web) - 1))


def test_real_food_web_and_finches(shared_file):
    edges = pd.read_csv(shared_file("data/chesapeake_edges.csv"))
    web = np.zeros((33, 33))
    web[edges["prey"], edges["predator"]] = 1
    result = conditional_test(web, compartments, random_state=0)
    assert result.statistic == pytest.approx(0.0260, abs=5e-5)
    assert abs(result.pvalue - 0.016) < 4.5 * result.stderr < 0.01
    finches = pd.read_csv(shared_file("data/finches.csv"), index_col=0)
    [draw] = sample_conditional(finches, random_state=0)
    pd.testing.assert_series_equal(draw.sum(axis=1), finches.sum(axis=1))
    assert not draw.equals(finches)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (-RING, {}, "from 0 to 1 has the weight -1"),
        (RING * np.nan, {}, "has the weight nan"),
        (RING, {"forbidden": [(0, 1)]}, "from 0 to 1 is forbidden, but the graph has it"),
        (RING, {"fixed": [(0, 9)]}, "fixed names 9"),
        (RING, {"fixed": np.eye(3, dtype=bool)}, r"fixed has the shape \(3, 3\)"),
        (RING, {"directed": False}, "differs from its reverse"),
        (np.eye(3), {"self_loops": False}, "has a loop from 0 to 0"),
        (2 * RING, {"keep": "degrees"}, "needs binary edges"),
        (RING / 2, {"keep": "strengths"}, "not a whole number"),
        ((RING + RING.T) / 2, {}, "need a directed or bipartite graph"),
        ([(0, 1)], {}, "Pass directed=True or False"),
        (np.ones((5, 2)), {}, "can be a table or a list of edges"),
        ([[0, 1], [1, 0]], {}, "can be a matrix or a list of edges"),
        (RING, {"statistic": np.diag}, "one finite number is needed"),
    ],
)
def test_bad_input(graph, options, message):
    with pytest.raises(ValueError, match=message):
        conditional_test(graph, **{"statistic": np.sum} | options)
