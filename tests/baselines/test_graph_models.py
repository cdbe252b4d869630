from itertools import pairwise, product

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

from sknetpop import CER, SNF, MajorityVote, RoundedMean
from sknetpop.io import DataWarning
from sknetpop.preprocessing import GraphAggregator

ALL = pytest.mark.parametrize("estimator", [MajorityVote, RoundedMean, CER, SNF])
PATHS = [[(0, 1, 2, 0), (0, 1)], [(0, 1), (1, 2, 2)], [(2, 0, 1), (0, 1)], [(1, 0, 1), (0, 1, 2)]]


def pair_graphs(counts):
    """Directed graphs on two vertices with no loops, from the counts of their two edges."""
    return np.array([[[0, a], [b, 0]] for a, b in counts])


def test_votes_by_hand():
    stack = pair_graphs([(1, 0), (4, 0), (1, 1), (0, 0)])
    assert RoundedMean().fit(stack).graph_.tolist() == [[0, 2], [0, 0]]
    assert RoundedMean().fit(stack).score(pair_graphs([(2, 0), (2, 1)])) == 0.75
    with pytest.warns(DataWarning, match="Graph 0 has a weight above 1 from 0 to 1"):
        assert MajorityVote().fit(stack[1:3]).graph_.tolist() == [[0, 1], [1, 0]]


@ALL
@pytest.mark.parametrize("directed", [True, False])
def test_forms_of_input_agree(estimator, directed):
    aggregator = GraphAggregator(directed=directed, multigraph=not estimator._binary)
    stack = aggregator.fit_transform(PATHS)
    kind = nx.MultiDiGraph if directed else nx.MultiGraph
    graphs = [nx.from_numpy_array(a, parallel_edges=True, create_using=kind) for a in stack]
    expected = estimator(directed=directed).fit(PATHS)
    for X in (
        stack,
        list(stack.astype(float)),
        list(map(sparse.coo_matrix, stack)),
        [pd.DataFrame(stack[0]), *(pd.DataFrame(a).iloc[::-1, ::-1] for a in stack[1:])],
        [nx.relabel_nodes(graph, {0: "a", 1: "b", 2: "c"}) for graph in graphs],
        aggregator.set_params(sparse_output=True).transform(PATHS),
    ):
        model = estimator().fit(X)
        np.testing.assert_array_equal(model.graph_, expected.graph_)
        if hasattr(model, "score_samples"):
            np.testing.assert_allclose(model.score_samples(X), expected.score_samples(PATHS))
    assert cross_val_score(estimator(directed=directed, self_loops=True), stack, cv=2).min() > 0.4


@pytest.mark.parametrize("estimator", [MajorityVote, RoundedMean])
@pytest.mark.parametrize(("directed", "self_loops"), list(product([True, False], repeat=2)))
def test_gaps_against_enumeration(estimator, directed, self_loops):
    model = estimator(directed=directed, self_loops=self_loops).fit(PATHS)

    def distance(x, graph):
        counts = np.zeros((3, 3))
        for a, b in (step for path in x for step in pairwise(path)):
            counts[(a, b) if directed else (min(a, b), max(a, b))] += self_loops or a != b
        counts = np.minimum(counts, 1) if estimator._binary else counts
        return np.abs(counts - (graph if directed else np.triu(graph))).sum()

    x = [(0, None, None, 0), (None,), (1, None, 1), (0, 1)]
    expected = oracle.gap_probabilities(x, model.graph_, model.sharpness_, 3, distance)
    np.testing.assert_allclose(model.predict_proba([x]), expected)


def listed_posterior(data, modes, space, gammas, centre, precision, phi=lambda d: d):
    """Return the posterior of (mode, gamma), and the log law of ``space`` under each pair."""
    energies = phi(np.abs(modes[:, None] - space).sum(axis=2))[:, None] * gammas[:, None]
    laws = -energies - logsumexp(-energies, axis=2, keepdims=True)
    logits = sum(laws[:, :, space.tolist().index(list(x))] for x in data)
    logits -= precision * phi(np.abs(modes - centre).sum(axis=1))[:, None]
    return softmax(logits), laws


def check_exact(model, data, posterior, laws, modes, space, values, draws):
    """Chi-square and Kolmogorov-Smirnov at 1e-4. Planted bug: the likeliest parameters alone."""
    expected = pair_graphs([posterior.sum(axis=1) @ modes])[0]
    np.testing.assert_allclose(model.mean_graph_, expected, atol=3e-3)
    predictive = np.einsum("mg,mgs->s", posterior, np.exp(laws))
    scores = model.score_samples(pair_graphs(data))
    np.testing.assert_allclose(
        scores, np.log([predictive[space.tolist().index(list(x))] for x in data]), atol=3e-3
    )
    order = np.argsort(values)
    weights = posterior.sum(axis=0)[order]
    levels = np.interp(draws.ravel(), values[order], weights.cumsum() - weights / 2)
    assert stats.kstest(levels, "uniform").pvalue > oracle.FALSE_ALARM
    sampled = [(g[0, 1], g[1, 0]) for g in model.sample(3000, random_state=0)]
    listed = list(map(tuple, space))
    assert oracle.chi_square_p(sampled, listed, predictive) > oracle.FALSE_ALARM
    plug_in = np.exp(laws[np.unravel_index(posterior.argmax(), posterior.shape)])
    assert oracle.chi_square_p(sampled, listed, plug_in) < oracle.FALSE_ALARM


def test_cer_against_enumeration():
    data, space = [(1, 0), (1, 1), (1, 0)], np.array(list(product(range(2), repeat=2)))
    alphas = stats.beta(2, 3).ppf((np.arange(2000) + 0.5) / 2000) / 2
    gammas = np.log(1 / alphas - 1)
    posterior, laws = listed_posterior(data, space, space, gammas, [0, 1], np.log(0.7 / 0.3))
    prior = {"prior_mode": pair_graphs([(0, 1)])[0], "prior_alpha": 0.3, "alpha_prior": (2, 3)}
    model = CER(**prior, random_state=0).fit(pair_graphs(data))
    assert model.alpha_ == pytest.approx(posterior.sum(axis=0) @ alphas, abs=1e-3)
    check_exact(model, data, posterior, laws, space, space, alphas, model.alpha_draws_)


DATA, GAMMA_PRIOR = [(2, 0), (0, 1), (3, 0)], stats.uniform(0.7, 2)
MODES, SPACE = (np.array(list(product(range(k), repeat=2))) for k in (9, 26))
GAMMAS = GAMMA_PRIOR.ppf((np.arange(100) + 0.5) / 100)
PRIOR = {"prior_mode": pair_graphs([(0, 2)])[0], "prior_precision": 0.6, "gamma_prior": GAMMA_PRIOR}


def test_snf_against_enumeration():
    posterior, laws = listed_posterior(DATA, MODES, SPACE, GAMMAS, [0, 2], 0.6)
    model = SNF(**PRIOR, random_state=0).fit(pair_graphs(DATA))
    check_exact(model, DATA, posterior, laws, MODES, SPACE, GAMMAS, model.gamma_draws_)


@pytest.mark.parametrize("power", [1, 1.3])
def test_snf_exchange_against_enumeration(power):
    """The limit is 4.5 Monte Carlo errors: false alarms are 2e-5. Planted bug: a flat prior."""
    model = SNF(**PRIOR, phi=lambda d: d**power, n_draws=4000, random_state=0)
    model.set_params(exchange_params={"aux_lag": 60}).fit(pair_graphs(DATA))
    ess = min(model.diagnostics_.ess.values())
    worst = []
    for precision in (0.6, 0):
        posterior, _ = listed_posterior(DATA, MODES, SPACE, GAMMAS, [0, 2], precision, model.phi)
        found = [model.mean_graph_[0, 1], model.mean_graph_[1, 0], model.gamma_]
        weights = [posterior.sum(axis=1), posterior.sum(axis=1), posterior.sum(axis=0)]
        errors = [
            abs(x - p @ v) / np.sqrt((p @ v**2 - (p @ v) ** 2) / ess)
            for x, p, v in zip(found, weights, [*MODES.T, GAMMAS], strict=True)
        ]
        worst.append(max(errors))
    assert worst[0] < 4.5 < worst[1]


def test_snf_with_a_callable_gives_the_draws_of_its_built_in_twin():
    options = {"n_chains": 1, "n_draws": 3, "n_warmup": 2, "random_state": 0}
    options["exchange_params"] = {"aux_burn_in": 20, "aux_lag": 5}
    with pytest.warns(ConvergenceWarning, match="n_draws"):
        built_in = SNF(algorithm="exchange", **options).fit(PATHS)
    with pytest.warns(ConvergenceWarning, match="n_draws"):
        custom = SNF(metric=lambda a, b: np.abs(a - b).sum(), **options).fit(PATHS)
    np.testing.assert_array_equal(custom.gamma_draws_, built_in.gamma_draws_)
    np.testing.assert_array_equal(custom.sample(2, 0), built_in.sample(2, 0))
    assert custom.score(PATHS[:1]) == built_in.score(PATHS[:1])
    with pytest.raises(ValueError, match="normalising constant"):
        custom.score_samples(PATHS)


@pytest.mark.parametrize("estimator", [CER, SNF])
def test_large_sample_recovers_its_model(estimator):
    """Within 4.5 posterior sds: false alarms are 1e-5."""
    rng = np.random.default_rng(0)
    mode, shape = rng.integers(2, size=(30, 30)), (200, 30, 30)
    if estimator is CER:
        model = CER(random_state=0).fit(mode ^ (rng.random(shape) < 0.1))
        draws, truth = model.alpha_draws_, 0.1
    else:
        mode += 20
        model = SNF(random_state=0).fit(mode + stats.dlaplace(1.5).rvs(shape, random_state=rng))
        draws, truth = model.gamma_draws_, 1.5
    np.testing.assert_array_equal(model.graph_, mode)
    assert abs(draws.mean() - truth) < 4.5 * draws.std() < 0.02


@ALL
@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (np.zeros((2, 3, 4)), {}, r"Graph 0 has the shape \(3, 4\)"),
        (np.eye(3), {}, "one graph or matrix"),
        (nx.path_graph(3), {}, "one graph or matrix"),
        ([np.eye(3), np.eye(4)], {}, "Graph 1 has 4 vertices and graph 0 has 3"),
        ([nx.path_graph(3), nx.path_graph("abc")], {}, "share one set of vertices"),
        ([np.eye(2), "ab"], {}, "Graph 1 must be .*, got the string"),
        ([np.eye(2), -np.eye(2)], {}, "Graph 1 has the weight -1 from 0 to 0"),
        ([np.eye(2) / 2], {}, "weight 0.5"),
        ([np.full((2, 2), np.nan)], {}, "weight nan"),
        (pair_graphs([(0, 0), (1, 0)]), {"directed": False}, "Graph 1 is not symmetric"),
        ([np.eye(2)], {"self_loops": False}, "Graph 0 has a loop at 0"),
        ([np.zeros((1, 1))], {}, "no edge can exist"),
        ([sparse.eye_array(4000)], {}, "over the limit of 3,000"),
        (PATHS, {"directed": "yes"}, "directed must be"),
    ],
)
def test_bad_graphs(estimator, X, options, message):
    with pytest.raises(ValueError, match=message):
        estimator(**options).fit(X)
