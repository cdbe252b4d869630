import warnings
from collections import Counter
from itertools import combinations, permutations, product
from math import comb, inf

import networkx as nx
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import integrate, sparse
from sklearn.base import clone
from sklearn.utils import estimator_checks

from sknetpop.graph import PAPER, make_paper_graph, make_sequential_graph
from sknetpop.graph._roots._attachment import estimate_alpha
from sknetpop.io import DataWarning
from sknetpop.persistence import load_model, save_model

EDGES = [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4), (1, 3), (2, 5)]


def attraction(alpha, degrees):
    return np.ones(len(degrees)) if alpha == inf else np.array(degrees) + alpha


def forests(n, alpha, n_roots, root_weight=0.0):
    """Yield each forest on arrival times, as parents, with its probability by the definition."""
    first, loop = n_roots or 1, 2 * (n_roots != 1)
    for later in product(*(range(-1 if root_weight else 0, t) for t in range(first, n))):
        parents, degrees, chance = [-1] * first + list(later), [loop] * first, 1.0
        for t in range(first, n):
            weights = np.append(attraction(alpha, degrees), root_weight)
            chance *= weights[parents[t]] / weights.sum() if weights.sum() else 1
            degrees.append(1 if parents[t] >= 0 else loop)
            degrees[parents[t]] += parents[t] >= 0
        yield parents, chance


def exact_roots(edges, n, alpha, n_roots, root_weight=0.0):
    """Return the unnormalised probability that each node is a root, and the evidence."""
    linked = nx.to_numpy_array(nx.Graph(edges), range(n)) > 0
    orders, totals, evidence = np.array(list(permutations(range(n)))), np.zeros(n), 0.0
    for parents, chance in forests(n, alpha, n_roots, root_weight):
        children = [t for t in range(n) if parents[t] >= 0]
        fits = linked[orders[:, children], orders[:, [parents[t] for t in children]]].all(axis=1)
        if fits.any():
            weight = chance / comb(comb(n, 2) - len(children), len(edges) - len(children))
            totals += weight * np.bincount(
                orders[fits][:, np.less(parents, 0)].ravel(), minlength=n
            )
            evidence += weight * fits.sum()
    return totals, evidence


def largest_error(model, expected):
    """Return the largest error of a root probability, in bounds on its Monte Carlo error."""
    ess = min(model.diagnostics_.ess.values())
    return np.abs(model.root_proba_ - expected).max() / (0.5 / np.sqrt(ess))


LONG = {"n_chains": 2, "n_draws": 10_000, "n_sweeps": 4, "random_state": 0}


@pytest.mark.parametrize("algorithm", ["full", "collapsed"])
@pytest.mark.parametrize("alpha", [0.0, 1.5, inf])
@pytest.mark.parametrize("n_roots", [1, 2, "auto"])
def test_against_enumeration(n_roots, alpha, algorithm):
    """The limit is 4 errors at their largest: false alarms are below 1e-4.

    Planted bug: another alpha.
    """
    model = PAPER(n_roots, alpha=alpha, algorithm=algorithm, root_weight=2.0, **LONG).fit(EDGES)
    options = (None, 2.0) if n_roots == "auto" else (n_roots,)
    right, wrong = (
        np.divide(*exact_roots(EDGES, 6, a, *options)) for a in (alpha, inf if alpha < 1 else 0)
    )
    assert largest_error(model, right) < 4 < largest_error(model, wrong)


@pytest.mark.parametrize("algorithm", ["full", "collapsed"])
@pytest.mark.parametrize("alpha", [0.0, inf])
def test_a_spare_root_moves_between_components(alpha, algorithm):
    """As above, with one chain. Planted bug: the spare root never changes component."""
    edges = [(0, 1), (1, 2), (0, 2), (2, 3), (4, 5), (5, 6)]
    model = PAPER(3, alpha=alpha, algorithm=algorithm, **LONG | {"n_chains": 1}).fit(edges)
    right = np.divide(*exact_roots(edges, 7, alpha, 3))
    stuck = np.concatenate([2 * right[:4] / right[:4].sum(), right[4:] / right[4:].sum()])
    assert largest_error(model, right) < 4 < largest_error(model, stuck)


def test_learned_root_weight_against_quadrature():
    edges, weights = EDGES[:4], np.linspace(1e-6, 100, 401)
    parts = [exact_roots(edges, 4, 1.0, None, weight) for weight in weights]
    totals, evidence = (
        integrate.simpson(np.transpose(x) * np.exp(-0.1 * weights), x=weights)
        for x in zip(*parts, strict=True)
    )
    assert largest_error(PAPER("auto", alpha=1, **LONG).fit(edges), totals / evidence) < 4


def sequential_graphs(n, alpha, rate, noise_alpha, deletion):
    """Yield each tree's probability, and the chance of an edge at each pair of arrival times."""
    for parents, chance in forests(n, alpha, 1):
        chances = np.zeros((n, n))
        for t in range(1, n):
            weights = attraction(noise_alpha, [(u > 0) + parents[:t].count(u) for u in range(t)])
            chances[t, :t] = np.minimum(rate * weights / (weights.sum() or 1), 1)
            chances[t, parents[t]] = 1 - deletion
        yield chance, chances[np.tril_indices(n, -1)]


def exact_sequential(edges, n, *parameters):
    graph = nx.empty_graph(n)
    graph.add_edges_from(edges)
    orders, (later, earlier) = np.array(list(permutations(range(n)))), np.tril_indices(n, -1)
    linked = nx.to_numpy_array(graph)[orders[:, later], orders[:, earlier]] > 0
    joint = sum(
        chance * np.where(linked, chances, 1 - chances).prod(axis=1)
        for chance, chances in sequential_graphs(n, *parameters)
    )
    return np.bincount(orders[:, 0], joint), graph


@pytest.mark.parametrize(
    ("edges", "parameters"),
    [
        (EDGES, (0.0, 1.5, 0.0, 0.0)),
        (EDGES, (inf, 0.4, inf, 0.0)),
        (EDGES, (1.0, 2.2, 0.5, 0.2)),
        (EDGES[:5], (0.0, 1.0, 8.0, 0.1)),
    ],
)
def test_sequential_noise_against_enumeration(edges, parameters):
    """As above. Planted bug: uniform noise."""
    totals, graph = exact_sequential(edges, 6, *parameters)
    names = "alpha", "noise_rate", "noise_alpha", "deletion"
    options = dict(zip(names, parameters, strict=True))
    model = PAPER(noise="sequential", **options, **LONG | {"n_sweeps": 2}).fit(graph)
    assert largest_error(model, totals / totals.sum()) < 4
    assert largest_error(model, np.divide(*exact_roots(EDGES, 6, parameters[0], 1))) > 4


@pytest.mark.parametrize("name", ["alpha", "noise_rate", "noise_alpha"])
def test_sequential_parameters_against_quadrature(name):
    """The limit is 4.5 Monte Carlo errors: false alarms are 1e-5."""
    known = {"alpha": 0.5, "noise_rate": 1.2, "noise_alpha": 0.5, "deletion": 0.0}
    edges = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2)]
    values = np.geomspace(1e-3, 4 if name == "noise_rate" else 120, 150)
    weights = np.array(
        [exact_sequential(edges, 5, *(known | {name: x}).values())[0].sum() for x in values]
    )
    weights *= values * np.exp(-0.1 * values)
    model = PAPER(noise="sequential", **known | {name: "auto"}, **LONG | {"n_sweeps": 4}).fit(edges)
    draws = np.log(model._posterior_draws()[name])
    error = draws.std() / np.sqrt(model.diagnostics_.ess[name])
    assert abs(draws.mean() - np.average(np.log(values), weights=weights)) < 4.5 * error < 0.1


@pytest.mark.parametrize(("n_roots", "weight"), [(1, 0), (2, 0), ("auto", 1.5)])
def test_generator_follows_the_definition(n_roots, weight):
    """Chi-square at 1e-4 on the forest and the noise edge. Planted bug: uniform attachment."""
    rng, draws = np.random.default_rng(0), []
    for _ in range(1500):
        graph, truth = make_paper_graph(
            4, 4, alpha=0.0, n_roots=n_roots, root_weight=weight or 1, random_state=rng
        )
        times = np.append(np.argsort(truth.order), -1)
        edges = np.transpose(np.triu(graph.toarray()[np.ix_(truth.order, truth.order)]).nonzero())
        draws.append((tuple(times[truth.parents[truth.order]]), tuple(map(tuple, edges))))
    p_values = []
    for alpha in (0.0, inf):
        law = Counter()
        for parents, chance in forests(4, alpha, None if weight else n_roots, weight):
            tree = {(parent, t) for t, parent in enumerate(parents) if parent >= 0}
            graphs = [x for x in combinations(combinations(range(4), 2), 4) if tree <= set(x)]
            law.update({(tuple(parents), x): chance / len(graphs) for x in graphs})
        p_values.append(oracle.chi_square_p(draws, list(law), np.array(list(law.values()))))
    assert p_values[0] > oracle.FALSE_ALARM > p_values[1]


def test_sequential_generator_follows_the_definition():
    """Chi-square at 1e-4. Planted bug: another rate."""
    rng, draws = np.random.default_rng(0), []
    for _ in range(1500):
        graph, truth = make_sequential_graph(
            4, 0.9, noise_alpha=0.5, deletion=0.2, random_state=rng
        )
        draws.append(
            tuple(graph.toarray()[np.ix_(truth.order, truth.order)][np.tril_indices(4, -1)])
        )
    space, p_values = list(product([0, 1], repeat=6)), []
    for rate in (0.9, 0.7):
        trees = sequential_graphs(4, 0.0, rate, 0.5, 0.2)
        law = sum(chance * np.where(space, x, 1 - x).prod(axis=1) for chance, x in trees)
        p_values.append(oracle.chi_square_p(draws, space, law))
    assert p_values[0] > oracle.FALSE_ALARM > p_values[1]


@pytest.mark.parametrize(("alpha", "low", "high"), [(0, 0, 0.2), (1, 0.7, 1.4), (inf, 15, 100)])
def test_em(alpha, low, high):
    graph, _ = make_paper_graph(20_000, 50_000, alpha=alpha, random_state=0)
    assert low <= estimate_alpha(np.diff(graph.indptr), 1) <= high


def test_forms_of_input_and_saving(tmp_path):
    graph = nx.relabel_nodes(nx.Graph(EDGES), dict(enumerate("abcdef")))
    model = PAPER(2, n_draws=200, random_state=0).fit(graph)
    matrix = nx.to_numpy_array(graph)
    for X in (matrix, sparse.coo_matrix(matrix), np.array(EDGES), EDGES, pd.DataFrame(graph.edges)):
        other = clone(model).set_params(n_jobs=2).fit(X)
        np.testing.assert_array_equal(other.root_proba_, model.root_proba_)
    assert other.confidence_set(0.5) == model.confidence_set(0.5)
    assert sorted(model.confidence_set(1)) == list("abcdef")
    left_out = ~np.isin(model.nodes_, model.confidence_set(0.6))
    assert 0.4 - model.root_proba_[~left_out].min() < model.root_proba_[left_out].sum() <= 0.4
    np.testing.assert_allclose(model.membership_.sum(axis=1), 1)

    save_model(clone(model).set_params(n_draws=100, warm_start=True).fit(graph), tmp_path / "m")
    extended = load_model(tmp_path / "m").set_params(n_draws=200).fit(graph)
    np.testing.assert_array_equal(extended.membership_, model.membership_)
    assert extended.confidence_set() == model.confidence_set()


def test_karate_club():
    """The truth is each member's faction. Member 8 backed the officer, yet joined Mr. Hi's club."""
    club = nx.karate_club_graph()
    club.nodes[8]["club"] = "Officer"
    with pytest.warns(DataWarning, match="weights, which PAPER ignores"):
        labels = PAPER(2, random_state=0).fit_predict(club)
    n_same = sum(labels == [club.nodes[u]["club"] == "Mr. Hi" for u in club])
    assert min(n_same, 34 - n_same) <= 1


def test_components_become_communities():
    graph = nx.disjoint_union_all([nx.star_graph(9), nx.star_graph(6), nx.empty_graph(1)])
    assert PAPER(3, random_state=0).fit_predict(graph).tolist() == [0] * 10 + [1] * 7 + [2]
    assert PAPER("auto", random_state=0).fit(graph).n_roots_proba_[:3].sum() == 0
    with pytest.raises(ValueError, match=r"3 connected components.*at least 3 or to 'auto'"):
        PAPER(2).fit(graph)


def test_real_coauthors(shared_file):
    names = pd.read_csv(shared_file("data/coauthors_nodes.csv"))["author"]
    edges = pd.read_csv(shared_file("data/coauthors_edges.csv"))
    proba = pd.Series(PAPER(n_jobs=2, random_state=0).fit(edges).root_proba_, names).nlargest(2)
    assert ["Carroll" in proba.index[0], "Hall" in proba.index[1]] == [True, True]
    np.testing.assert_allclose(proba, [0.32, 0.26], atol=0.04)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([], {}, "no nodes"),
        ([(0, 0)], {}, "from 2 to"),
        ([(0, 1), (1, None)], {}, "Edge 1 of The graph has a missing end"),
        ([(0, 1, -2.0)], {}, "from 0 to 1 has the weight -2"),
        (np.ones((3, 4)), {}, "adjacency matrix is needed"),
        ("edges.csv", {}, "the string"),
        (EDGES, {"n_roots": 7}, "too many for 6 nodes"),
        (EDGES, {"alpha": -1}, "alpha must be at least 0"),
        (EDGES, {"deletion": 0.1}, "need noise='sequential'"),
        (EDGES, {"noise": "sequential", "n_roots": 2}, "needs n_roots=1"),
    ],
)
def test_bad_input(X, options, message):
    with pytest.raises(ValueError, match=message):
        PAPER(**options).fit(X)


def test_chains_must_agree_to_a_tenth_in_total_variation():
    ring = [(k, (k + 1) % 60) for k in range(60)] + [(k, (k + 7) % 60) for k in range(60)]
    agreements = []
    for n_sweeps in (1, 10, 30):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = PAPER(n_draws=1000, n_sweeps=n_sweeps, random_state=0).fit(ring).diagnostics_
        assert any("disagree" in x for x in found.problems) == (found.root_agreement < 0.9)
        agreements.append(found.root_agreement)
    assert any(0.7 < x < 0.9 for x in agreements)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "check",
    [
        "check_positive_only_tag_during_fit",
        "check_n_features_in",
        "check_estimators_fit_returns_self",
    ],
)
def test_the_tags_tell_scikit_learn_what_to_pass(check):
    model = PAPER("auto", n_chains=1, n_draws=10, n_warmup=2, n_sweeps=1)
    assert getattr(estimator_checks, check)("PAPER", model) is None


def exact_arrivals(alpha, n_roots, root_weight=0.0):
    """Return each node's mean place in the order, and the chance that 2 is the parent of 3."""
    linked, orders = (
        nx.to_numpy_array(nx.Graph(EDGES), range(6)) > 0,
        np.array([*permutations(range(6))]),
    )
    totals = np.zeros(8)
    for parents, chance in forests(6, alpha, n_roots, root_weight):
        children = [t for t in range(6) if parents[t] >= 0]
        late, early = orders[:, children], orders[:, [parents[t] for t in children]]
        fits = linked[late, early].all(axis=1)
        if fits.any():
            weight = chance / comb(15 - len(children), len(EDGES) - len(children))
            n_edges = ((late == 3) & (early == 2))[fits].sum()
            totals += weight * np.array([*orders[fits].argsort().sum(axis=0), n_edges, fits.sum()])
    return totals[:-1] / totals[-1]


@pytest.mark.parametrize("n_roots", [1, 2, "auto"])
def test_histories_against_enumeration(n_roots):
    """Draws are 20 sweeps apart. False alarms are below 1e-3. Planted bug: uniform attachment."""
    model = PAPER(n_roots, alpha=0, root_weight=2.0, random_state=0).fit(EDGES)
    found = model.sample_histories(2000, 0)
    draws = np.column_stack([found.arrivals, found.parents[:, 3] == 2])
    options = (None, 2.0) if n_roots == "auto" else (n_roots,)
    right, wrong = (
        np.abs(draws.mean(axis=0) - exact_arrivals(alpha, *options)) / draws.std(axis=0) * 2000**0.5
        for alpha in (0, inf)
    )
    assert right.max() < 4 < wrong.max()
    earlier = np.take_along_axis(found.arrivals, found.parents, axis=1)
    assert ((earlier < found.arrivals) | (found.parents < 0)).all()
    assert model.arrival_times(n_samples=50)["mean"].idxmin() == 2
    with pytest.raises(ValueError, match="alpha changed after the fit"):
        model.set_params(alpha=1).sample_histories()


@pytest.mark.parametrize("n_roots", [2, "auto"])
def test_each_community_has_its_own_roots(n_roots):
    stars = nx.disjoint_union(nx.star_graph(150), nx.star_graph(100))
    stars.add_edges_from([(1, 2), (152, 153)])
    model = PAPER(n_roots, alpha=0, n_draws=200, random_state=0).fit(stars)
    assert model.community_root_proba_.argmax(axis=0).tolist() == [0, 151]
    np.testing.assert_allclose(model.community_root_proba_.sum(axis=0), 1)
    assert model.community_root_proba_[151:, 0].sum() < 1e-3
    assert model.n_large_trees_proba_.argmax() == 2
    if n_roots == 2:
        assert model.noise_probability_ == pytest.approx(2 / (comb(252, 2) - 250))


def test_sweeps_are_doubled_while_the_chains_disagree(monkeypatch):
    verdicts = iter([False, False, True])
    monkeypatch.setattr("sknetpop.graph._roots._samplers._agree", lambda sums: next(verdicts))
    model = PAPER(alpha=1, random_state=0).fit(EDGES)
    assert {chain.state.effort for chain in model._run.chains} == {4}
    assert largest_error(model, np.divide(*exact_roots(EDGES, 6, 1, 1))) < 4
