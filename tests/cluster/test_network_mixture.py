import pickle
from dataclasses import replace
from functools import partial
from itertools import product

import networkx as nx
import numpy as np
import oracle
import pytest
from scipy import sparse
from scipy.special import betainc, betaln, gammaln, softmax
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV

from sknetpop._core.encoding import Vocabulary
from sknetpop._core.graphs.space import GraphSpace
from sknetpop._core.parallel import Monitor
from sknetpop.cluster import NetworkMixture, _labels
from sknetpop.cluster._networks._evidence import log_evidence
from sknetpop.cluster._networks._sampler import (
    NetworkSampler,
    NetworkSettings,
    NetworkState,
    pack,
    state_of,
    unpack,
)
from sknetpop.datasets import make_networks
from sknetpop.testing import sequential_test, two_sample_test

QUICK = {"n_chains": 2, "n_draws": 200, "random_state": 0}


def simulate(sizes, p=0.15, q=0.25, n_vertices=15, seed=0):
    rng = np.random.default_rng(seed)
    blocks = rng.integers(2, size=(len(sizes), n_vertices))
    chances = np.where(blocks[:, :, None] == blocks[:, None], 0.85, 0.1)
    truth = np.triu(rng.random(chances.shape) < chances, 1)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    X = np.triu(rng.random(truth[labels].shape) < np.where(truth[labels], 1 - q, p), 1)
    return X | X.swapaxes(1, 2), labels, truth | truth.swapaxes(1, 2), blocks


X, LABELS, TRUTH, BLOCKS = simulate([50, 40, 30])


@pytest.fixture(scope="module")
def model():
    return NetworkMixture(3, **QUICK).fit(X)


def test_recovers_clusters_representatives_and_rates(model):
    """The rates are within 4.5 posterior sds: false alarms are 4e-5."""
    np.testing.assert_array_equal(model.labels_, LABELS)
    np.testing.assert_array_equal(model.representatives_, TRUTH)
    assert min(map(adjusted_rand_score, BLOCKS, model.block_labels_)) == 1
    assert np.all(model.block_densities_[:, 0, 0] > 0.6)
    for draws, truth in [(model.false_positive_draws_, 0.15), (model.false_negative_draws_, 0.25)]:
        assert np.all(np.abs(draws.mean(axis=(0, 1)) - truth) < 4.5 * draws.std(axis=(0, 1)))
    np.testing.assert_array_equal(model.predict(X), LABELS)
    np.testing.assert_allclose(model.predict_proba(X), model.membership_, atol=0.05)


def test_scikit_learn_and_forms_of_input(model):
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    for data in (list(map(nx.from_numpy_array, X)), list(map(sparse.csr_array, X))):
        np.testing.assert_array_equal(clone(model).set_params(n_jobs=2).fit_predict(data), LABELS)
    assert pickle.loads(pickle.dumps(model)).score(X) == model.score(X)
    search = GridSearchCV(NetworkMixture(random_state=0), {"n_components": [1, 3]}, cv=2)
    assert (
        search.fit(X[np.random.default_rng(0).permutation(120)]).best_params_["n_components"] == 3
    )
    paths = [[("a", "b", "c", "a")] * 2] * 10 + [[("c", "b", "a", "d", "d")]] * 6
    assert NetworkMixture(2, 1, random_state=0).fit_predict(paths).tolist() == [0] * 10 + [1] * 6


@pytest.mark.parametrize("sizes", [[60], [50, 40, 30]])
def test_sparse_mixture_counts_the_clusters(sizes):
    graphs, labels, *_ = simulate(sizes)
    model = NetworkMixture(7, sparse=True, **QUICK).fit(graphs)
    assert model.n_clusters_ == len(model.weights_) == len(sizes)
    np.testing.assert_array_equal(model.predict(graphs), labels)


def test_outliers():
    graphs = np.concatenate([simulate([40], 0.03, 0.05)[0], simulate([8], 0.3, 0.3)[0]])
    model = NetworkMixture(2, shared_representative=True, **QUICK).fit(graphs)
    assert model.labels_.tolist() == [0] * 40 + [1] * 8
    np.testing.assert_array_equal(model.representatives_, simulate([1])[2][[0, 0]])


def test_label_switching_is_undone():
    pivot, order = np.array([0, 0, 1, 2, 2, 2]), np.array([2, 0, 1])
    draws = np.array([order[pivot], pivot])
    orders = _labels.match_labels(draws, pivot, 3)
    np.testing.assert_array_equal(_labels.renumber(draws, orders), [pivot, pivot])
    values = np.array([[20, 30, 10], [10, 20, 30]])
    assert _labels.reorder(values, orders).tolist() == [[10, 20, 30]] * 2


def log_marginal(graphs):
    """Sum over the representative of three pairs, with one block and uniform priors."""
    terms = []
    for truth in map(np.array, product([False, True], repeat=3)):
        total = betaln(1 + truth.sum(), 4 - truth.sum())
        for wrong in (graphs[:, ~truth], 1 - graphs[:, truth]):
            a, b = 1 + wrong.sum(), 1 + wrong.size - wrong.sum()
            total += betaln(a, b) + np.log(2 * betainc(a, b, 0.5))
        terms.append(total)
    return np.logaddexp.reduce(terms)


def test_partitions_and_predictions_against_enumeration():
    """Chi-square tests at 1e-4. Planted bugs: a flat prior on labels; uniform draws."""
    pairs, every = (
        np.array([[1, 1, 0], [1, 1, 1], [0, 0, 1], [0, 0, 0]]),
        list(product([0, 1], repeat=3)),
    )
    space = GraphSpace(Vocabulary(range(3)), False, False, True)
    priors = {"error_prior": (1, 1), "edge_prior": (1, 1), "n_chains": 2, "n_draws": 10_000}
    model = NetworkMixture(2, 1, **priors, random_state=0).fit(space.to_matrix(pairs))

    def log_joints(data):
        labellings = np.array(list(product([0, 1], repeat=len(data))))
        prior = [gammaln(1 + np.bincount(z, minlength=2)).sum() for z in labellings]
        fits = [log_marginal(data[z == 0]) + log_marginal(data[z == 1]) for z in labellings]
        return np.array(prior) - gammaln(2 + len(data)), np.array(fits)

    prior, fits = log_joints(pairs)
    draws = [tuple(z) for c in model._run.chains for x in c.blocks for z in x["labels"][::10]]
    draws = [z if z[0] == 0 else tuple(1 - v for v in z) for z in draws]
    partitions = list(product([0, 1], repeat=4))[:8]
    assert oracle.chi_square_p(draws, partitions, softmax((prior + fits)[:8])) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(draws, partitions, softmax(fits[:8])) < oracle.FALSE_ALARM

    law = softmax([np.logaddexp.reduce(sum(log_joints(np.vstack([pairs, x])))) for x in every])
    found = np.exp(model.score_samples(space.to_matrix(np.array(every))))
    np.testing.assert_allclose(found, law, atol=0.015)
    sampled = [tuple(g.ravel()[space.cells]) for g in model.sample(20_000, random_state=0)]
    assert oracle.chi_square_p(sampled, every, found) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(sampled, every, np.full(8, 1 / 8)) < oracle.FALSE_ALARM


def is_invariant(directed, self_loops, shared, sparse_prior, **wrong):
    space = GraphSpace(Vocabulary(range(4)), directed, self_loops, True)
    settings = NetworkSettings(2, 2, shared, ((1.0, 3.0),) * 2, (0.5, 1.0), 1.0, 0.7, sparse_prior)
    tails, heads = np.divmod(space.cells, 4)
    count = 1 if shared else 2
    rows = sparse.csr_array(np.ones((4, len(tails))))
    sampler = NetworkSampler(space, rows, replace(settings, **wrong))

    def draw_parameter(rng):
        concentration = rng.gamma(sparse_prior[0], 1 / sparse_prior[1]) if sparse_prior else 1.0
        labels = 1 * (rng.random(4) < rng.beta(concentration, concentration))
        rates = 1 - (1 - rng.random((2, 2)) * (1 - 0.5**3)) ** (1 / 3)
        blocks = 1 * (rng.random((count, 4)) < rng.beta(0.7, 0.7, (count, 1)))
        densities = rng.beta(0.5, 1.0, (count, 2, 2)).clip(1e-12)
        if not directed:
            densities[:, 1, 0] = densities[:, 0, 1]
        return NetworkState(labels, rates, blocks, densities, concentration)

    def chances(state):
        return np.array([d[b[tails], b[heads]] for d, b in zip(state.densities, state.blocks)])  # noqa: B905

    def draw_data(state, rng):
        truth = (rng.random((count, len(tails))) < chances(state))[state.labels * (not shared)]
        p, q = state.rates[state.labels].T[:, :, None]
        return rng.random(truth.shape) < np.where(truth, 1 - q, p)

    def step(state, data, rng):
        sampler._graphs = pack(sparse.csr_array(data))
        chain = sampler.make_chain(state, rng, Monitor())
        chain.advance(10, 2)
        return state_of(chain)

    def statistics(state, data):
        p, q = state.rates[state.labels].T[:, :, None]
        seen = p + (1 - p - q) * chances(state)[state.labels * (not shared)]
        likelihood = np.log(np.where(data, seen, 1 - seen)).sum()
        spread = np.ptp(state.blocks[0]), np.ptp(state.labels), chances(state)[0].std()
        return likelihood, *state.rates[0], state.densities[0, 0, 0], state.concentration, *spread

    test = partial(two_sample_test, draw_parameter, draw_data, step, statistics, n_steps=1)
    return sequential_test(test, n_samples=1200, random_state=0).passed


@pytest.mark.parametrize(
    "kind",
    [(False, False, False, None), (True, True, False, (2.0, 3.0)), (False, True, True, None)],
    ids=["plain", "directed and sparse", "shared"],
)
def test_sweep_leaves_the_posterior_invariant(kind):
    """False alarms: 1e-5."""
    assert is_invariant(*kind)


def test_invariance_test_catches_a_wrong_prior():
    assert not is_invariant(False, False, False, None, error_priors=((1.0, 3.0), (1.0, 1.0)))


def test_chains_that_disagree_warn():
    with pytest.warns(ConvergenceWarning, match="disagree on the groups"):
        NetworkMixture(3, n_warmup=0, n_draws=5, random_state=0).fit(simulate([4] * 9, 0, 0, 40)[0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X[:2], {"n_components": 3}, "n_components=3 is more than the number of observations, 2"),
        (X, {"n_blocks": 16}, "n_blocks=16 is more than the number of vertices"),
        ([X[0], X[1, 1:, 1:]], {}, "Graph 1 has 14 vertices and graph 0 has 15"),
        (X * 2, {}, "binary edges are needed"),
        (X, {"error_prior": 1}, "pair of positive numbers"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        NetworkMixture(**options).fit(data)


def test_real_brains(shared_file):
    mice = np.load(shared_file("data/mice.npz"))
    model = NetworkMixture(4, n_chains=1, n_draws=10, n_warmup=100, random_state=0)
    with pytest.warns(ConvergenceWarning):
        labels = model.fit_predict(mice["adjacency_top10"])
    assert adjusted_rand_score(mice["labels"], labels) >= 0.9
    model = NetworkMixture(2, shared_representative=True, n_jobs=2, random_state=0)
    model.fit(np.load(shared_file("data/hnu1.npz"))["adjacency"])
    np.testing.assert_allclose(model.false_positive_rates_, [0.016, 0.025], atol=0.001)
    np.testing.assert_allclose(model.false_negative_rates_, [0.37, 0.32], atol=0.01)


def test_a_sparse_mixture_says_when_it_has_run_out_of_components():
    rng = np.random.default_rng(0)
    X = (rng.random((5, 12, 12)) < 0.3)[np.arange(50) % 5] ^ (rng.random((50, 12, 12)) < 0.05)
    options = {"sparse": True, "n_chains": 2, "n_draws": 300, "random_state": 0}
    with pytest.warns(ConvergenceWarning, match="Raise n_components") as caught:
        NetworkMixture(4, **options).fit(X)
    assert "Lower" not in str(caught[0].message)
    assert NetworkMixture(8, **options).fit(X).n_clusters_ == 5


@pytest.mark.parametrize("directed", [False, True])
def test_pairs_that_no_graph_has_are_drawn_at_their_own_chances(directed):
    """Each of four z-scores passes 4.5 by chance once in 150,000 times."""
    X = np.zeros((3, 30, 30), dtype=int)
    X[:, 0, 1] = X[:, 1, 0] = 1
    space = NetworkMixture(1, directed=directed, n_draws=1, n_warmup=0, n_chains=1)
    with pytest.warns(ConvergenceWarning):
        space = space.fit(X)._space
    settings = NetworkSettings(1, 2, False, ((1, 1),) * 2, (1, 1), 1, 1, None)
    sampler = NetworkSampler(space, sparse.csr_array(X.reshape(3, -1)[:, space.cells]), settings)
    blocks, densities = np.arange(30) % 2, np.array([[0.6, 0.05], [0.05, 0.2]])
    rates = np.array([[0.1, 0.45]])
    state = NetworkState(np.zeros(3, dtype=int), rates, blocks[None], densities[None], 1.0)
    generator, counts = np.random.default_rng(0), 0
    for _ in range(300):
        chain = sampler.make_chain(state, generator, Monitor())
        chain.advance(1, 0)
        counts += unpack(chain.packed_representatives(), len(space.cells))[0].astype(int)
    tails, heads = np.divmod(space.cells, 30)
    prior = densities[blocks[tails], blocks[heads]]
    chance = prior * 0.45**3 / (prior * 0.45**3 + (1 - prior) * 0.9**3)
    for value in (0.6, 0.05):
        chosen = (prior == value) & (tails + heads != 1)
        expected = 300 * chance[chosen].sum()
        assert abs(counts[chosen].sum() - expected) < 4.5 * np.sqrt(expected)


def test_the_simulator_the_blocks_and_their_number():
    """The tolerances for the simulated rates are over four standard errors."""
    densities = [0.08 + 0.8 * np.eye(3), 0.88 - 0.8 * np.eye(3)]
    X, truth = make_networks(
        60, densities, [12, 10, 8], false_negative_rates=[0.1, 0.3], random_state=0
    )
    assert (X.swapaxes(1, 2) == X).all()
    for k, rate in enumerate([0.1, 0.3]):
        kept = X[truth.labels == k][:, truth.representatives[k] == 1].mean()
        assert kept == pytest.approx(1 - rate, abs=0.03)
    fits = [NetworkMixture(2, k, n_chains=2, random_state=0).fit(X) for k in (1, 2, 3, 4)]
    best = max(fits, key=lambda model: model.block_icl().sum())
    assert best.n_blocks == 3
    assert best.block_proba_.shape == (2, 30, 3)
    assert (best.block_proba_[:, np.arange(30), truth.block_labels[0]] > 0.95).all()
    np.testing.assert_array_equal(best.n_clusters_draws_, np.full((2, 500), 2))


@pytest.mark.parametrize("directed", [False, True])
def test_the_evidence_of_blocks_sums_to_one_over_graphs_and_partitions(directed):
    space = GraphSpace(Vocabulary(range(3)), directed, False, True)
    graphs = space.to_matrix(np.array(list(product((0, 1), repeat=len(space.cells)))))
    partitions = [np.array([0, *rest]) for rest in product((0, 1), repeat=2)]
    logs = [log_evidence(space, g, b, 2, (0.5, 2), 0.7) for g in graphs for b in partitions]
    assert np.exp(logs).sum() == pytest.approx(1)


def test_each_error_rate_takes_its_own_prior():
    X = make_networks(6, [np.full((6, 6), 0.5)], random_state=0)[0]
    priors = {"false_positive_prior": (500, 9500), "false_negative_prior": (4000, 6000)}
    model = NetworkMixture(1, 1, **priors, random_state=0).fit(X)
    rates = [*model.false_positive_rates_, *model.false_negative_rates_]
    assert rates == pytest.approx([0.05, 0.4], abs=0.01)
