"""The shortcuts of the default sampler must change only its speed."""

from collections import Counter

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sknetpop import SIMEstimator
from sknetpop._core.parallel import Monitor
from sknetpop.distributions import SIM
from sknetpop.spherical._chain import ModeChain
from sknetpop.spherical._collapsed import ChainKernels, CollapsedSampler, CollapsedState
from sknetpop.spherical._settings import read_problem

BOUNDS = {"vertices": 3, "max_path_length": 3, "max_paths": 2}


def visits(problem, optima, slack, seed):
    kernels = ChainKernels(problem, problem.make_corpus(), np.random.default_rng(seed), Monitor())
    chain = ModeChain(kernels.posterior, kernels.proposer, problem.observations[0], optima)
    chain.slack = slack
    chain.advance(3000, 150, 1e9, True)
    modes, indices, *_ = chain.draw_gammas(0)
    return Counter(modes[k] for k in indices), chain


@pytest.mark.parametrize("slack", [0.0, -0.8])
def test_a_screen_that_refuses_too_much_leaves_the_posterior_exact(slack):
    """A negative slack makes the screen refuse even good proposals.

    The tolerance is five standard errors at an ESS of 600. Without the correction for the screen,
    the likeliest mode is off by far more.
    """
    rng = np.random.default_rng(0)
    X = [[(0, *rng.integers(3, size=k % 3)), (0, *rng.integers(3, size=2))] for k in range(300)]
    model = SIMEstimator(**BOUNDS, gamma_prior=1.0)
    problem, _ = read_problem(model, X, False, None, np.full(300, 0.02))
    assert len(problem.observations) >= 24
    counts, chain = visits(problem, [problem.observations[0]], slack, 0)
    modes, scores, errors, _ = zip(*chain.contenders(), strict=True)
    exact = np.exp(np.subtract(scores, max(scores)))
    exact /= exact.sum()
    found = np.array([counts[mode] for mode in modes]) / 3000
    assert max(errors) < 0.05
    assert (np.abs(found - exact) < 5 * np.sqrt(exact * (1 - exact) / 600) + 0.003).all()


def test_a_chain_whose_search_was_outdone_takes_the_best_state():
    X = SIM([(0, 1, 2), (1, 1)], 3.0, 3, max_path_length=3, max_paths=2).sample(60, 0)
    problem, _ = read_problem(SIMEstimator(**BOUNDS), X, False, None, None)
    good, bad = (CollapsedState(mode, (mode,)) for mode in [((0, 1, 2), (1, 1)), ((2,),)])
    first, second = CollapsedSampler(problem).pool([bad, good])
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
