"""Coverage of PAPER's confidence sets on simulated graphs, in Crane and Xu's Tables 2 to 5."""

import sys
from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np
from _common import Targets, fit_quietly, run_jobs
from joblib import Parallel, delayed
from scipy import stats

from sknetpop.graph import PAPER, make_paper_graph, make_sequential_graph

LEVELS = (0.8, 0.95, 0.99)
FALSE_ALARM = 0.001


def trial(make: Callable, options: dict, seed: int) -> list[tuple[bool, int]]:
    rng = np.random.default_rng(seed)
    graph, truth = make(random_state=rng)
    model = fit_quietly(PAPER(**options, n_chains=1, random_state=rng), graph)
    sets = [model.confidence_set(level, rng) for level in LEVELS]
    return [(set(truth.roots) <= set(nodes), len(nodes)) for nodes in sets]


def study(targets: Targets, name: str, make: Callable, options: dict, n_trials: int) -> None:
    found = np.array(Parallel(-1)(delayed(trial)(make, options, seed) for seed in range(n_trials)))
    hits, sizes = found[:, :, 0].sum(axis=0), found[:, :, 1].mean(axis=0)
    text = (
        f"{name}, {n_trials} graphs: coverage {(hits / n_trials).round(3)}, sizes {sizes.round(1)}"
    )
    targets.check(text, stats.binom.cdf(hits, n_trials, LEVELS).min() > FALSE_ALARM)


def table_2(targets: Targets) -> None:
    for alpha in (0, inf, 8):
        make, options = partial(make_paper_graph, 3000, 7500, alpha=alpha), {"n_sweeps": 2}
        study(targets, f"one root, alpha {alpha}", make, options | {"n_warmup": 50}, 300)


def table_5(targets: Targets) -> None:
    for alpha in (0, inf):
        make = partial(make_paper_graph, 700, 1000, alpha=alpha, n_roots=2)
        study(targets, f"two roots, alpha {alpha}", make, {"n_roots": 2, "n_sweeps": 6}, 200)


def table_3(targets: Targets) -> None:
    for alpha in (0, inf):
        make = partial(make_sequential_graph, 600, 1.5, alpha=alpha)
        options = {"noise": "sequential", "n_sweeps": 2, "n_warmup": 100}
        study(targets, f"sequential, alpha {alpha}", make, options, 200)


def table_4(targets: Targets) -> None:
    for deletion in (0, 0.04, 0.08):
        make = partial(make_sequential_graph, 300, 1.5, noise_alpha=8, deletion=deletion)
        options = {"noise": "sequential", "deletion": deletion, "n_sweeps": 2, "n_warmup": 100}
        study(targets, f"sequential, deletion {deletion}", make, options, 200)


def held(make: Callable, options: dict, seed: int) -> float:
    """Return what a second, independent fit says that the first fit's 99% set holds."""
    graph = make(random_state=seed)[0]
    first, second = (
        fit_quietly(PAPER(**options, random_state=2 * seed + k), graph) for k in (0, 1)
    )
    return second.root_proba_[first.confidence_set(0.99)].sum()


def default_sets(targets: Targets) -> None:
    """A set's true posterior probability is its coverage, and varies far less than a hit does."""
    cases = {
        "uniform noise": (partial(make_paper_graph, 1000, 2500), {}),
        "sequential noise": (partial(make_sequential_graph, 200, 1.5), {"noise": "sequential"}),
    }
    for name, case in cases.items():
        shares = Parallel(-1)(delayed(held)(*case, seed) for seed in range(6))
        text = (
            f"{name}: the default 99% sets hold {np.round(shares, 4)}, mean {np.mean(shares):.4f}"
        )
        targets.check(text, np.mean(shares) > 0.9875)


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, default_sets, table_2, table_5, table_3, table_4))
