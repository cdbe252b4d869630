"""The shortcuts of the default sampler must change only its speed."""

import numpy as np
import oracle
import pytest
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from sknetpop import SIMEstimator
from sknetpop._core.parallel import Monitor
from sknetpop.distances import matching_distance
from sknetpop.distributions import SIM
from sknetpop.mcmc import effective_sample_size
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._kernels import ChainKernels
from sknetpop.spherical._collapsed._sampler import CollapsedSampler
from sknetpop.spherical._collapsed._tuning import CollapsedState
from sknetpop.spherical._shared._settings import read_problem

BOUNDS = {"vertices": 3, "max_path_length": 3, "max_paths": 2}


@pytest.mark.parametrize("slack", [0.0, -2.0])
def test_a_screen_that_refuses_too_much_leaves_the_posterior_exact(slack):
    """A negative slack and small weights make the screen refuse even good proposals.

    Each false-alarm rate is 6e-5. Without the correction for the screen, which
    benchmarks/planted_bugs.py removes, the mean score is off by about 30 standard errors.
    """
    rng = np.random.default_rng(0)
    X = [[(0, *rng.integers(3, size=k % 3)), (0, *rng.integers(3, size=2))] for k in range(300)]
    model = SIMEstimator(**BOUNDS, gamma_prior=1.0, prior_precision=0)
    problem, _ = read_problem(model, X, False, None, np.full(300, 0.005))
    assert len(problem.observations) >= 24
    kernels = ChainKernels(problem, problem.make_corpus(), np.random.default_rng(0), Monitor())
    start = problem.observations[0]
    chain = ModeChain(kernels.posterior, kernels.proposer, start, [start])
    chain.slack = slack
    chain.advance(2000, 1000, 1e9, True)
    drawn, indices, *_ = chain.draw_gammas(0)
    modes, scores, errors, _ = zip(*chain.contenders(), strict=True)
    assert max(errors) < 0.05
    found = np.array([scores[modes.index(mode)] for mode in drawn])[indices]
    error = found.std() / np.sqrt(effective_sample_size([found]))
    assert abs(found.mean() - softmax(scores) @ scores) < 4 * error


def test_a_chain_whose_search_was_outdone_takes_the_best_state():
    X = SIM([(0, 1, 2), (1, 1)], 3.0, 3, max_path_length=3, max_paths=2).sample(60, 0)
    problem, _ = read_problem(SIMEstimator(**BOUNDS), X, False, None, None)
    good, bad = (CollapsedState(mode, (mode,)) for mode in [((0, 1, 2), (1, 1)), ((2,),)])
    first, second = CollapsedSampler(problem).share_optima([bad, good])
    assert (first.mode, first.is_borrowed) == (good.mode, True)
    assert second == good


def test_a_mode_found_by_one_search_alone_is_reported(monkeypatch):
    def warm_up(self, index, *_):
        mode = ((2,),) if index else ((0, 1, 2), (1, 1))
        return CollapsedState(mode, (mode,))

    monkeypatch.setattr(CollapsedSampler, "warm_up", warm_up)
    X = SIM([(0, 1, 2), (1, 1)], 3.0, 3, max_path_length=3, max_paths=2).sample(60, 0)
    with pytest.warns(ConvergenceWarning, match="Only one of the 4 searches"):
        assert SIMEstimator(**BOUNDS, random_state=0).fit(X).mode_ == [(0, 1, 2), (1, 1)]


def test_jumps_among_many_optima_leave_the_posterior_exact():
    """Chi-square at 1e-4 on thinned draws. Planted bug: jumps that are always accepted."""
    X = [[(0, 1)], [(0, 2), (1,)], [(2, 1)]]
    model = SIMEstimator(vertices=3, max_path_length=2, max_paths=2, gamma_prior=1.0)
    problem, _ = read_problem(model, X, False, None, None)
    space = oracle.sample_space(False, 3, 2, 2)
    kernels = ChainKernels(problem, problem.make_corpus(), np.random.default_rng(0), Monitor())
    chain = ModeChain(kernels.posterior, kernels.proposer, space[0], space)
    chain.weigh_optima(1e8)
    chain.advance(30_000, 0, 1e9, True)
    drawn, indices, *_ = chain.draw_gammas(0)
    logs = []
    for mode in space:
        log_probabilities = oracle.log_probabilities(space, mode, 1.0, False, "lcs")[0]
        logs.append(
            sum(log_probabilities[space.index(tuple(x))] for x in X)
            - 0.1 * matching_distance(mode, problem.prior_mode)
        )
    sampled = [drawn[k] for k in indices[::10]]
    assert oracle.chi_square_p(sampled, space, softmax(logs)) > oracle.FALSE_ALARM
    assert oracle.chi_square_p(sampled, space, softmax(np.zeros(len(space)))) < oracle.FALSE_ALARM


def test_the_search_keeps_to_its_budget_on_a_few_large_observations():
    """Work is counted by the meter, and is about 5e7. With no bound on the scores it is 4e8."""
    rng = np.random.default_rng(0)
    X = [[tuple(rng.integers(4, size=8).tolist()) for _ in range(20)] for _ in range(3)]
    problem, _ = read_problem(SIMEstimator(vertices=9), X, False, None, None)
    kernels = ChainKernels(problem, problem.make_corpus(), rng, Monitor())
    kernels.make_search(0.02).run()
    assert kernels.work_on_moves < 1.5e8
