"""The chain keeps the posterior. Each statistical test has a false-alarm rate of 0.001 or less."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from consensus_oracle import oracle
from scipy import stats

from sknetpop.consensus._chain import Chain
from sknetpop.consensus._copies import Copies
from sknetpop.consensus._predictive import Predictive
from sknetpop.consensus._prior import PARAMETERS, Prior
from sknetpop.consensus._sampler import ConsensusSampler, values_of
from sknetpop.consensus._simulation import draw_observation
from sknetpop.mcmc._api import effective_sample_size
from sknetpop.testing import two_sample_test

V = 3
NOISY = Prior(3.0, (4.0, 2.0), 0.4, 0.6, (np.log(0.25),) * 8 + (-0.5,) * 3, (0.7,) * 8 + (0.4,) * 3)
BOTH = pytest.mark.parametrize("ordered", [True, False])


def draw_parameter(rng, prior=NOISY):
    lengths = rng.geometric(1 - prior.another_entry, rng.geometric(1 - prior.another_path))
    base = rng.dirichlet(np.ones(V))
    return {
        "mode": tuple(tuple(rng.choice(V, n).tolist()) for n in lengths),
        "logs": rng.normal(prior.log_medians, prior.log_scales),
        "deviations": rng.normal(size=lengths.sum()),
        "path_deviations": rng.normal(size=len(lengths)),
        "base": base,
        "stops": rng.beta(*prior.stop_counts, V + 1),
        "table": np.maximum(rng.dirichlet(prior.label_shrinkage * base, V + 2), 1e-20),
    }


def draw_copies(values, ordered, rng, n_copies=3):
    snapshot = values | {"bigram_counts": values["table"].ravel()}
    [law] = Predictive(ordered, 1e-12, np.arange(V * (V + 2)), [snapshot]).laws()
    return [draw_observation(law, ordered, rng) for _ in range(n_copies)]


def run_from(values, X, ordered, prior, rng, n_steps):
    """Draw the levels and the pairings with all else held, and then run the chain."""
    copies = Copies(X, np.ones(len(X)), V, ordered)
    start = ConsensusSampler(copies, prior).first_values(values["mode"]) | values
    chain = Chain(copies, prior, start | {"fresh": values["table"].flat[copies.bigram_keys]}, rng)
    for _ in range(40):
        chain.align()
    for _ in range(n_steps):
        chain.step()
    return values_of(chain)


def invariance_p_value(ordered, prior, n_samples=1500):
    def statistics(values, X):
        mode, seen = values["mode"], {path for x in X for path in x}
        sizes = [len(mode), len(mode[0]), len(mode[-1]), sum(map(len, mode))]
        likeness = [sum(path in seen for path in mode), mode[0][0] == X[0][0][0]]
        deviations = values["deviations"][0], values["path_deviations"][0]
        return [
            *values["logs"],
            *deviations,
            values["base"][0],
            values["stops"][0],
            *sizes,
            *likeness,
        ]

    changes = []

    def step(values, X, rng):
        moved = run_from(values, X, ordered, prior, rng, 30)
        changes.append(np.subtract(statistics(moved, X), statistics(values, X)))
        return moved

    def draw_data(values, rng):
        return draw_copies(values, ordered, rng)

    p_values = two_sample_test(
        draw_parameter, draw_data, step, statistics, n_samples=n_samples, n_steps=1, random_state=0
    )
    # Each statistic must also keep its mean. Pairing makes that test far more powerful.
    p_values = np.append(p_values, stats.ttest_1samp(changes, 0).pvalue)
    return p_values.min() * len(p_values)


@BOTH
def test_joint_law_is_kept(ordered):
    assert invariance_p_value(ordered, NOISY) > 0.001


@pytest.mark.parametrize("bug", [{"another_entry": 0.8}, {"another_path": 0.8}])
def test_a_planted_prior_is_caught(bug):
    assert invariance_p_value(True, replace(NOISY, **bug)) < 0.001


@BOTH
def test_posterior_of_the_mode_against_enumeration(ordered):
    """Sharp priors hold all else fixed. Each share may stray by 4.5 standard errors."""
    logs = np.log([0.3, 0.2, 0.3, 0.2, 0.5, 0.3, 0.3, 0.3, 0.7, 1e-6, 1e-6])
    prior = Prior(1e9, (6e8, 4e8), 0.3, 0.4, tuple(logs), (1e-5,) * len(PARAMETERS))
    X = [((0, 1), (1,)), ((1, 0, 0),), ((0, 1, 1),)]
    paths = [path for n in range(1, 4) for path in product(range(2), repeat=n)]
    modes = [(path,) for path in paths] + list(product(paths[:6], repeat=2))
    # The base weight of label 0 is uniform, and Gauss's rule integrates it out.
    nodes, node_weights = np.polynomial.legendre.leggauss(6)

    def weight(mode):
        size = sum(map(len, mode))
        values = {"mode": mode, "logs": logs, "stops": [0.6] * 2}
        values |= {"deviations": np.zeros(size), "path_deviations": np.zeros(len(mode))}
        laws = [oracle(values, np.tile([1 + x, 1 - x], (4, 1)) / 2, ordered) for x in nodes]
        likelihood = node_weights @ [np.prod(list(map(law, X))) for law in laws]
        return (0.3 * 0.6 / 0.4) ** len(mode) * (0.4 / 2) ** size * likelihood

    exact = np.array(list(map(weight, modes)))
    copies = Copies(X, np.ones(3), 2, ordered)
    start = ConsensusSampler(copies, prior).first_values(X[0])
    chain, draws = Chain(copies, prior, start, np.random.default_rng(0)), []
    ids = {mode: k for k, mode in enumerate(modes)}
    for _ in range(40_000):
        chain.step()
        draws.append(ids.get(chain.state.coded_mode(), -1))
    draws = np.array([k for k in draws if k >= 0])
    for k, share in enumerate(exact / exact.sum()):
        hits = 1.0 * (draws == k)
        error = np.sqrt(share * (1 - share) / effective_sample_size(hits[None]))
        assert abs(hits.mean() - share) < 4.5 * error, modes[k]
