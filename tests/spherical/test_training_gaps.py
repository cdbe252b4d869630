"""SIS and SIM on training data with gaps, against the posterior given the known entries."""

from collections import Counter
from itertools import permutations, product

import numpy as np
import oracle
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.base import clone

from sknetpop import SIMEstimator, SISEstimator
from sknetpop._core.parallel import Monitor
from sknetpop.distances import lcs_distance, matching_distance
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.metrics import hide_entries
from sknetpop.persistence import load_model, save_model
from sknetpop.spherical._collapsed._kernels import ChainKernels
from sknetpop.spherical._collapsed._sampler import CollapsedSampler
from sknetpop.spherical._collapsed._tuning import CollapsedState
from sknetpop.spherical._exchange._params import ExchangeSettings
from sknetpop.spherical._exchange._sampler import ExchangeSampler, ExchangeState
from sknetpop.spherical._shared._settings import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# Several gaps share a path, several could make paths equal, and one observation comes twice.
X = [
    [(0, None), (0, 1), (None, 1)],
    [(None, None), (None, None)],
    [(1, None), (1, 1)],
    [(1, None), (1, 1)],
    [(None,), (None,), (1,)],
    [(0, 1)],
]
PRIOR = stats.uniform(0.3, 2.2)
SMALL = {"vertices": 2, "max_path_length": 2, "max_paths": 3, "gamma_prior": PRIOR}
SMALL |= {"prior_mode": [(1, 0)], "prior_precision": 0.6, "random_state": 0}
N_GAMMAS = 60


def exact_posterior(model, X, counts_orders=True):
    """Return the modes, and their joint posterior with gamma in a column for each of its cells."""
    ordered, size = isinstance(model, SISEstimator), model.vertices
    space = oracle.sample_space(ordered, size, 2, model.max_paths)
    gammas = PRIOR.ppf((np.arange(N_GAMMAS) + 0.5) / N_GAMMAS)
    table = oracle.distance_table(tuple(space), ordered, model.path_metric)
    logits = oracle.known_log_likelihoods(X, space, table, gammas, ordered, size, counts_orders)
    return space, softmax(logits.sum(axis=0) - 0.6 * table[:, [space.index(((1, 0),))]])


def p_values(model, space, joint, thin):
    modes = [tuple(mode) for chain in model.mode_draws_ for mode in chain[::thin]]
    edges = PRIOR.ppf(np.linspace(0, 1, N_GAMMAS + 1))
    cumulative = np.append(0, joint.sum(axis=0).cumsum())
    levels = np.interp(model.gamma_draws_[:, ::thin].ravel(), edges, cumulative)
    gamma_p = stats.kstest(levels, "uniform").pvalue
    return oracle.chi_square_p(modes, space, joint.sum(axis=1)), gamma_p


@pytest.mark.parametrize(("path_metric", "size", "max_paths"), [("lcs", 2, 3), ("lsp", 3, 2)])
def test_multisets_against_enumeration(path_metric, size, max_paths):
    """Chi-square on modes and Kolmogorov-Smirnov on gamma, with false alarms of 1e-4 each.

    Planted bug: the factor for equal paths is left out.
    """
    data = [x[:max_paths] for x in X]
    model = SIMEstimator(path_metric, **SMALL, n_chains=2, n_draws=3000)
    model.set_params(vertices=size, max_paths=max_paths).fit(data)
    assert min(p_values(model, *exact_posterior(model, data), 3)) > oracle.FALSE_ALARM
    wrong = exact_posterior(model, data, counts_orders=False)
    assert min(p_values(model, *wrong, 3)) < oracle.FALSE_ALARM


@pytest.mark.parametrize("path_metric", ["lcs", "lsp"])
def test_sequences_against_enumeration(path_metric):
    """As above. Planted bug: each gap holds the first vertex."""
    data = [x[:2] for x in X]
    model = SISEstimator(path_metric, **SMALL, n_chains=1, n_draws=3000)
    model.set_params(vertices=3, max_paths=2).fit(data)
    assert min(p_values(model, *exact_posterior(model, data), 3)) > oracle.FALSE_ALARM
    filled = [next(oracle.fillings_of(x, 3)) for x in data]
    assert min(p_values(model, *exact_posterior(model, filled), 3)) < oracle.FALSE_ALARM


@pytest.mark.parametrize("path_metric", ["lcs", lcs_distance])
def test_the_exchange_algorithm_draws_gaps_from_their_law(path_metric):
    """The priors fix the mode and gamma. Chi-square at 1e-4.

    Planted bug: the factor for equal paths is left out.
    """
    observation, mode = [(None, 1), (0, None), (0, 1)], [(0, 0), (2, 1)]
    settings = {"vertices": 3, "prior_mode": mode, "prior_precision": 1e6, "gamma_prior": 0.7}
    problem, _ = read_problem(SIMEstimator(path_metric, **settings), [observation], False)
    sampler = ExchangeSampler(problem, ExchangeSettings(aux_burn_in=0, aux_lag=1))
    state, generator, draws = ExchangeState(tuple(mode), 0.7, 1), np.random.default_rng(0), []
    for _ in range(1500):
        state, _ = sampler.sample(state, 2, generator, Monitor())
        draws.append(tuple(state.gaps.labels.tolist()))
    fillings = list(oracle.fillings_of(observation, 3))
    logits = np.array([-0.7 * oracle.distance(x, mode, False, "lcs") for x in fillings])
    n_orders = np.array([len(set(permutations(x))) for x in fillings])
    right_p, wrong_p = (
        oracle.chi_square_p(draws, list(product(range(3), repeat=2)), softmax(law))
        for law in (logits - np.log(n_orders), logits)
    )
    assert wrong_p < oracle.FALSE_ALARM < right_p


def test_the_jump_that_chooses_new_seeds_keeps_the_posterior():
    """Chi-square at 1e-4, with no other move. Planted bug: the factor for equal paths left out."""
    model = SIMEstimator(**SMALL)
    problem, _ = read_problem(model, X, False)
    space, joint = exact_posterior(model, X)
    wrong = exact_posterior(model, X, counts_orders=False)[1]
    # With three optima the chain adds no ordinary jumps.
    optima = ((1, 1), (1, 1)), ((1,), (1,), (1,)), ((1, 0), (1, 1))
    kernels = ChainKernels(problem, problem.make_corpus(), np.random.default_rng(0), Monitor())
    chain = kernels.make_chain(optima[0], optima)
    draws = []
    for _ in range(1000):
        chain.advance(30, 0, 1e9, False)
        draws.append(chain.mode)
    rows = [space.index(mode) for mode in optima]
    right_p, wrong_p = (
        oracle.chi_square_p(draws, optima, law[rows].sum(axis=1) / law[rows].sum())
        for law in (joint, wrong)
    )
    assert wrong_p < oracle.FALSE_ALARM < right_p


@pytest.mark.parametrize(("family", "estimator"), [(SIS, SISEstimator), (SIM, SIMEstimator)])
def test_distant_starts_recover_the_papers_setting(family, estimator):
    """Each chain searches on its own. Gamma is within 4.5 sds: false alarms are 1e-5 a case."""
    [mode] = Hollywood(-0.3, 6).sample(1, random_state=0)
    gapped, _ = hide_entries(family(mode, 4.3, 20).sample(50, random_state=0), 0.15, 0)
    model = estimator(n_draws=100, n_warmup=50, random_state=0).fit(gapped)
    assert not any(chain.state.is_borrowed for chain in model._run.chains)
    assert {matching_distance(chain[-1], mode) for chain in model.mode_draws_} == {0}
    assert abs(model.gamma_ - 4.3) < 4.5 * model.gamma_draws_.std() < 0.25


def test_filled_gaps_do_not_hold_a_chain_at_one_of_two_equal_modes():
    """Most labels are missing at the place where the modes differ.

    By symmetry each has half of the draws. The limit is over 5 errors: false alarms are below 1e-6.
    """
    data = [[("a", label, "d")] for label in ["b", "c"] * 4 + [None] * 30]
    model = SISEstimator(prior_precision=0, gamma_prior=4.0, vertices=list("abcd"))
    problem, _ = read_problem(model, data, True)
    start = CollapsedState(((0, 1, 3),), n_steps=100)
    _, draws = CollapsedSampler(problem).sample(start, 2000, np.random.default_rng(0), Monitor())
    counts = Counter(draws["modes"][k] for k in draws["mode_indices"])
    assert counts[((0, 2, 3),)] / 2000 == pytest.approx(0.5, abs=0.15)


def test_whole_weights_are_repeats_and_other_weights_come_close():
    data, _ = hide_entries(SIM([(0, 1, 2), (2, 0)], 2.5, 3).sample(30, 0), 0.2, 0)
    model = SIMEstimator(n_chains=1, n_draws=200, n_warmup=50, random_state=0)
    repeated = clone(model).fit([x for x in data for _ in range(2)])
    weighted = clone(model).fit(data, sample_weight=2)
    np.testing.assert_array_equal(weighted.gamma_draws_, repeated.gamma_draws_)
    close = clone(model).fit(data, sample_weight=2.001)
    assert close.n_observations_ == 60
    assert close.gamma_ == pytest.approx(repeated.gamma_, abs=repeated.gamma_draws_.std() / 2)


@pytest.mark.parametrize("algorithm", ["auto", "exchange"])
def test_a_saved_fit_goes_on_as_an_unbroken_one(algorithm, tmp_path):
    model = SIMEstimator(**SMALL, algorithm=algorithm, n_chains=1, n_warmup=10, warm_start=True)
    model.set_params(exchange_params={"thin": 1, "aux_burn_in": 5, "aux_lag": 2})
    save_model(clone(model).set_params(n_draws=510).fit(X), tmp_path / "model")
    resumed = load_model(tmp_path / "model").set_params(n_draws=530).fit(X)
    whole = model.set_params(n_draws=530).fit(X)
    np.testing.assert_array_equal(resumed.gamma_draws_, whole.gamma_draws_)
    assert "drew the labels of 10 gaps" in resumed.summary()
    with pytest.raises(ValueError, match="differs from this fit in the data"):
        resumed.set_params(n_draws=540).fit([[(0, 0), (0, 1), (None, 1)], *X[1:]])
