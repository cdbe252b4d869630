from functools import partial
from itertools import product

import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sknetpop import MarkovBaseline
from sknetpop._core.encoding import Encoded
from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Meter, Stream
from sknetpop.cluster import PathTopicModel
from sknetpop.cluster._topics import _chain, _insertions, _routine, _sampler
from sknetpop.cluster._topics._chain import draw_dirichlet_rows
from sknetpop.cluster._topics._sampler import TopicDraw, TopicSampler, TopicState
from sknetpop.cluster._topics._scorer import TopicScorer
from sknetpop.cluster._topics._simulation import TopicSimulator
from sknetpop.distributions import SIS
from sknetpop.metrics import neg_missing_entry_log_loss
from sknetpop.testing import sequential_test, two_sample_test

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"n_chains": 2, "n_draws": 50, "n_warmup": 100, "random_state": 0}
FREQUENCIES = np.array([0.6, 0.4])


@pytest.mark.parametrize("seed", range(3))
def test_recovers_planted_routines_and_proportions(seed):
    rng = np.random.default_rng(seed)
    planted = [tuple(rng.integers(9, size=length).tolist()) for length in (2, 3, 4, 5, 7)]
    paths = [iter(SIS([path], 3.6, 9, max_paths=1).sample(900, rng)) for path in planted]
    used = np.array([rng.choice(5, 15, p=p) for p in rng.dirichlet(np.full(5, 0.5), 60)])
    X = [[next(paths[k])[0] for k in row] for row in used]
    model = PathTopicModel(5, **QUICK).fit(X)
    assert sorted(model.prototypes_) == sorted(planted)
    truth = np.transpose([(used == planted.index(path)).mean(1) for path in model.prototypes_])
    assert np.abs(model.transform(X) - truth).mean() < 0.04
    np.testing.assert_array_equal(model.predict_cluster(X), model.labels_)


def test_features_in_a_pipeline():
    X, y = [[("a", "b")] * 4, [("c", "c", "a")] * 4] * 8, [0, 1] * 8
    pipeline = make_pipeline(PathTopicModel(2, **QUICK), LogisticRegression())
    assert pipeline.set_output(transform="pandas").fit(X, y).score(X, y) == 1
    assert pipeline[0].transform(X).columns.tolist() == ["pathtopicmodel0", "pathtopicmodel1"]
    assert pipeline[0].predict_cluster([[("a", None)] * 3]) == pipeline[0].labels_[0]
    with pytest.raises(ValueError, match="more than the number of observations"):
        PathTopicModel(17).fit(X)


def make_draw(weight):
    keys = np.array([1, 64 + 1 * 4 + 1, 64 + 3 * 4])
    rates = np.array([[0.7, 0.5], [0.15, 0.1], [0.5, 1.0]])
    levels = np.array([0, 0.4]), np.full(2, weight)
    return TopicDraw([(0, 1), (1,)], *rates, *levels, keys, np.array([2.0, 6.0, 4.0]))


def test_scorer_gives_the_law_that_the_simulator_draws():
    """One path with no adaptation has an exact score. Chi-square at 1e-4.

    Planted bug: other vertex frequencies.
    """
    draw, space = make_draw(_insertions.INFINITE_WEIGHT), oracle.sample_space(True, 2, 9, 1)
    data = Corpus(Encoded.from_coded(space))
    simulator = TopicSimulator(draw, FREQUENCIES, np.random.default_rng(0))
    sampled = [x for x in (simulator.observation(1) for _ in range(8000)) if len(x[0]) < 10]
    p_values = []
    for frequencies in (FREQUENCIES, FREQUENCIES[::-1]):
        scorer = TopicScorer(draw, frequencies, _insertions.SHARED_WEIGHT, Meter())
        law = np.exp([scorer.score(data, i) for i in range(len(space))])
        assert law.sum() == pytest.approx(1, abs=1e-4)
        p_values.append(oracle.chi_square_p(sampled, space, law / law.sum()))
    assert p_values[0] > oracle.FALSE_ALARM > p_values[1]


def test_scores_of_two_paths_are_normalised_with_adaptation():
    scorer = TopicScorer(make_draw(1.5), FREQUENCIES, _insertions.SHARED_WEIGHT, Meter())
    pairs = [((0, 0, 1), path) for [path] in oracle.sample_space(True, 2, 9, 1)]
    data = Corpus(Encoded.from_coded([((0, 0, 1),), *pairs]))
    first, *both = np.exp([scorer.score(data, i) for i in range(len(data))])
    assert sum(both) == pytest.approx(first, rel=1e-4)


def draw_from_prior(rng):
    """Return the routines, and dense laws for two observations at levels 0 and 1."""
    lengths = np.arange(1, _routine.MAX_PROTOTYPE_LENGTH + 1)
    odds = _chain.LENGTH_ODDS**lengths
    prototypes = [
        tuple(rng.choice(2, n, p=FREQUENCIES)) for n in rng.choice(lengths, 2, p=odds / odds.sum())
    ]
    rates = rng.beta(*_chain.KEEP_PRIOR, 2), rng.beta(*_chain.INSERT_PRIOR, 2)
    alphas = rng.gamma(_sampler.ALPHA_PRIOR[0], 1 / _sampler.ALPHA_PRIOR[1], 2)
    shape, rate = _insertions.OWN_WEIGHT_PRIOR
    weights, share = rng.gamma(shape, 1 / rate, 2), rng.random()
    # Each law is the chance of vertex 0. The contexts are none, and 0, 1, unknown and the start.
    shared = [rng.beta(*_insertions.SHARED_WEIGHT * FREQUENCIES, size) for size in (1, 4)]
    low = rng.beta(weights[0] * shared[0], weights[0] * (1 - shared[0]), (2, 1))
    mean = (share * low + (1 - share) * shared[1]).clip(1e-9, 1 - 1e-9)
    own = low, rng.beta(weights[1] * mean, weights[1] * (1 - mean))
    draw = TopicDraw(prototypes, *rates, alphas.clip(1e-9), [0, share], weights, None, None)
    return draw, shared, own


def draw_state(rng):
    draw, shared, own = draw_from_prior(rng)
    labels = 1 * (rng.random((2, 3)) > rng.beta(*draw.alphas, (2, 1)))
    paths = []
    for i, k in zip([0, 0, 0, 1, 1, 1], labels.ravel(), strict=True):
        path = []
        while not path:
            for vertex in (*draw.prototypes[k], None):
                for _ in range(min(rng.geometric(1 - draw.inserts[k]) - 1, 2000)):
                    path.append(int(rng.random() > own[1][i, path[-1] if path else 3]))
                if vertex is not None and rng.random() < draw.keeps[k]:
                    path.append(vertex)
        paths.append(path)
    data = Encoded.from_coded([paths[:3], paths[3:]])
    sampler, laws = TopicSampler(data, FREQUENCIES, 2, 1, True), []
    for k, level in enumerate(sampler.levels):
        contexts, vertices, cells = level.keys // 4 % 4, level.keys % 4, level.shared_of_own
        owners = np.empty(len(cells), dtype=int)
        owners[level.own_of_entry] = np.repeat([0, 1], data.sizes)
        values = (
            abs(vertices - shared[k][contexts]),
            abs(vertices[cells] - own[k][owners, contexts[cells]]),
        )
        values = [x.clip(1e-100) for x in values]
        laws.append(_insertions.InsertionLaws(*values, draw.own_weights[k], draw.lower_shares[k]))
    return TopicState(draw, labels.ravel(), laws), sampler, data


@pytest.mark.parametrize("planted", [False, True])
def test_sweep_leaves_the_posterior_invariant(planted):
    """False alarms: 1e-5. Planted bug: the wrong prior for the entries of a prototype."""

    def step(parameter, _, rng):
        state, sampler, data = parameter
        frequencies = np.array([0.1, 0.9]) if planted else FREQUENCIES
        updater = _chain.RoutineUpdater(data, frequencies, Stream(rng), Meter())
        for _ in range(3):
            state = sampler.sweep(state, updater, rng)[0]
        return state, sampler, data

    def statistics(parameter, _):
        state, sampler, _ = parameter
        draw, (low, top), first = state.draw, state.laws, state.labels[0]
        fit = np.log(top.own[sampler.levels[1].own_of_entry]).mean()
        routines = len(draw.prototypes[first]), np.mean(draw.prototypes[0] + draw.prototypes[1])
        rates = draw.keeps[first], draw.inserts[first], draw.alphas[first], np.ptp(state.labels)
        laws = top.weight, low.weight, top.lower_share, low.own[0], low.shared[0], top.shared[-1]
        return fit, *routines, *rates, *laws

    test = partial(two_sample_test, draw_state, lambda *_: None, step, statistics, n_steps=1)
    assert sequential_test(test, n_samples=800, random_state=0).passed != planted


def test_real_users_beat_the_adaptive_chain(nyc_users):
    train, test = nyc_users.iloc[::2], nyc_users.iloc[1::2]
    topics, chain = PathTopicModel(**QUICK).fit(train), MarkovBaseline(adapt=True).fit(train)
    assert neg_missing_entry_log_loss(topics, test) > neg_missing_entry_log_loss(chain, test)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("path", "tolerance"),
    [((None, None, 3, 4), 0.01), ((1, None, None, 4), 0.01), ((None,) * 4 + (3,), 0.055)],
)
def test_the_context_reaches_across_other_gaps(path, tolerance):
    """Two gaps are summed exactly, though the likelihood weighs the draws a little differently.

    Four are thinned, with a standard deviation of 0.046 for each of 12 draws, so false alarms are
    below 1e-4. A context that is cut at the other gap gives 1/6.
    """
    rng = np.random.default_rng(0)
    X = [
        [tuple((start + np.arange(5)) % 6) for start in rng.integers(6, size=4)] for _ in range(40)
    ]
    model = PathTopicModel(1, n_chains=1, n_draws=300, random_state=0).fit(X)
    fillings = list(product(range(6), repeat=path.count(None)))
    filled = [[tuple(next(x) if v is None else v for v in path)] for x in map(iter, fillings)]
    joint = softmax(model.score_samples(filled))
    expected = [np.bincount(column, joint) for column in np.transpose(fillings)]
    assert np.max(expected[0]) > 0.7
    np.testing.assert_allclose(model.predict_proba([[path]]), expected, atol=tolerance)


@pytest.mark.parametrize("weight", [0.2, 3.0, 40.0])
def test_sparse_dirichlet_rows_have_beta_margins(weight):
    """Each test is Kolmogorov-Smirnov at 1e-5. Planted bug: no mass for the other cells."""
    means, counts, n = np.array([0.3, 0.45]), np.array([0.0, 1.0 * (weight > 1)]), 4000
    cells = np.tile(means, n), np.tile(counts, n), np.repeat(np.arange(n), 2)
    first = draw_dirichlet_rows(weight, *cells, Stream(np.random.default_rng(0)))[::2]
    right, wrong = (
        stats.kstest(first, stats.beta(0.3 * weight, others * weight + counts[1]).cdf).pvalue
        for others in (0.7, 0.45)
    )
    assert right > 1e-5 > wrong


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_pandas_output_keeps_the_index():
    people = pd.Series([[("a", "b")], [("c",)], [("a", "b")]], index=["z", "x", "y"])
    model = PathTopicModel(2, n_draws=5, n_warmup=5, random_state=0).set_output(transform="pandas")
    assert model.fit_transform(people).index.equals(people.index)
