"""ConsensusEstimator on real repeats: its modes against other tools, its speed and its intervals.

The other tools are installed into results/peers on the first run.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from _common import Targets, fit_quietly, peer_python, run_jobs, timed
from _repeats import follows_recipe, read_groups, read_table, tasks_with_truth
from joblib import Parallel, delayed
from rapidfuzz.distance import LCSseq, Levenshtein

from sknetpop import ConsensusEstimator
from sknetpop.consensus._law._parameters import RATES
from sknetpop.consensus._law._predictive import ConsensusLaw
from sknetpop.consensus._sampler._chain import ConsensusChain
from sknetpop.consensus._sampler._copies import Copies, GroupedCopies
from sknetpop.consensus._sampler._prior import ConsensusPrior
from sknetpop.consensus._sampler._starts import first_group, first_noise

AIMS = {"clips": 0.067, "5 reads": 0.060, "10 reads": 0.030}


def run_peers(task: str, groups: list) -> dict[str, tuple[list, float]]:
    """Return each tool's modes, and its seconds for one group."""
    needs = ["pyspoa", "Levenshtein", "pandas", "scikit-learn", "tqdm", "attrs", "nltk"]
    command = [
        peer_python("peers", needs, ["--no-deps", "crowd-kit"]),
        Path(__file__).with_name("_consensus_peers.py"),
    ]
    paths = json.dumps({task: [[x[0] for x in X] for X in groups]})
    return json.loads(subprocess.check_output(command, input=paths, text=True))[task]


def fit_one(X: list, algorithm: str) -> tuple[tuple, np.ndarray, float, bool]:
    model = fit_quietly(ConsensusEstimator(algorithm=algorithm, random_state=0), X)
    chance, support = getattr(model, "mode_probability_", 0), np.concatenate(model.mode_support_)
    return sum(model.mode_, ()), support, chance, model.diagnostics_.converged


def run_ours(groups: list, algorithm: str) -> list:
    return Parallel(-1)(delayed(fit_one)(X, algorithm) for X in groups)


def error(modes: list, truths: list) -> float:
    return sum(map(Levenshtein.distance, modes, truths)) / sum(map(len, truths))


def calibration(fits: list, truths: list) -> float:
    """An entry is right if it is in a longest common subsequence with the truth."""
    sure, sure_modes = [], []
    for (mode, support, chance, _), truth in zip(fits, truths, strict=True):
        is_right = np.ones(len(mode), dtype=bool)
        is_right[[x.src_pos for x in LCSseq.editops(mode, truth) if x.tag == "delete"]] = False
        sure += is_right[support >= 0.99].tolist()
        sure_modes += [mode == truth] * (chance >= 0.99)
    print(
        f"  at 0.99: {np.mean(sure):.3f} of {len(sure):,} entries and {sum(sure_modes)} of "
        f"{len(sure_modes)} modes are right; {np.mean([x[3] for x in fits]):.0%} converged"
    )
    return float(np.mean(sure))


def modes(targets: Targets) -> None:
    for task, pairs in tasks_with_truth().items():
        groups, truths = zip(*pairs, strict=True)
        peers = {k: error(found, truths) for k, (found, _) in run_peers(task, groups).items()}
        print(task, {name: round(value, 4) for name, value in peers.items()})
        for algorithm in ("map", "auto"):
            fits = run_ours(groups, algorithm)
            ours, right = error([x[0] for x in fits], truths), calibration(fits, truths)
            targets.check(f"{algorithm}: {ours:.4f} beats every peer", ours < min(peers.values()))
        targets.check(f"the aim of {AIMS[task]}", round(ours, 3) <= AIMS[task])
        targets.check("0.97 of the entries at 0.99 are right", right >= 0.97)


def recipes(targets: Targets) -> None:
    groups = read_groups("captaincook")
    steps, order = (
        read_table(f"captaincook_truth_{x}").groupby("group") for x in ("nodes", "edges")
    )
    found = {name: x for name, (x, _) in run_peers("recipes", list(groups.values())).items()}
    found |= {
        name: [x[0] for x in run_ours(list(groups.values()), name)] for name in ("map", "auto")
    }
    for name, paths in found.items():
        pairs = zip(groups, paths, strict=True)
        right = [follows_recipe(x, steps.get_group(g), order.get_group(g)) for g, x in pairs]
        print(f"{name}: {sum(right)} of 24, and {sum(right[1::2])} of every other one")
    targets.check("21 recipes", sum(right) >= 21)


def speed(targets: Targets) -> None:
    tasks = {name: [X for X, _ in pairs] for name, pairs in tasks_with_truth().items()}
    for task, peer, most in [("clips", "ROVER", 0.1), ("10 reads", "spoa, coverage 2", 10)]:
        theirs = run_peers(task, tasks[task])[peer][1]
        model = ConsensusEstimator(algorithm="map")
        ours = timed(lambda: list(map(model.fit, tasks[task])), 2)[0] / len(tasks[task])  # noqa: B023
        text = f"map takes {ours * 1e3:.2f} ms, {ours / theirs:.3g} times {peer}"
        targets.check(f"{task}: {text}", ours <= most * theirs)
    model = ConsensusEstimator(random_state=0)
    seconds = timed(lambda: [fit_quietly(model, X) for X in tasks["10 reads"][:5]])[0] / 5
    targets.check(f"the posterior of ten reads takes {seconds:.2f} s", seconds < 1.5)
    cases = [x for X in read_groups("sepsis").values() for x in X]
    seconds = timed(lambda: fit_quietly(model, cases))[0]
    targets.check(f"1,050 hospital cases take {seconds:.1f} s", seconds < 12)
    times = []
    for length in (250, 1000, 4000):
        rng = np.random.default_rng(0)
        truth = rng.integers(4, size=length)
        X = [[np.repeat(truth, rng.choice(3, length, p=[0.01, 0.98, 0.01]))] for _ in range(10)]
        times.append(timed(lambda: ConsensusEstimator(algorithm="map").fit(X), 3)[0])  # noqa: B023
    power = np.log(times[2] / times[0]) / np.log(16)
    targets.check(f"map on 250, 1,000 and 4,000 entries: {np.round(times, 3)} s", power < 1.7)


def cover(seed: int) -> list[bool]:
    """Draw rates from the prior and 30 copies of a mode, and see what the fit recovers."""
    rng, prior = np.random.default_rng(seed), ConsensusPrior.for_data(8, 8)
    mode = tuple(tuple(rng.integers(8, size=8).tolist()) for _ in range(2))
    data = GroupedCopies([Copies([mode], np.ones(1))], n_vertices=8, ordered=True)
    values = first_noise(data, prior) | first_group(data.groups[0], mode)
    values["base"] = rng.dirichlet(np.ones(8))
    values["logs"] = rng.normal(prior.log_medians, prior.log_scales)
    values |= {"deviations": rng.normal(size=16), "path_deviations": rng.normal(size=2)}
    truth = ConsensusChain(data, prior, values, [values], rng).mean_rates().values()
    table = rng.dirichlet(prior.label_shrinkage * values["base"], 10).ravel()
    law = ConsensusLaw(True, 1e-9, np.arange(80), [values | {"bigram_counts": table}])
    model = ConsensusEstimator(vertices=8, n_chains=2, n_draws=400, random_state=seed)
    fit_quietly(model, law.draw(30, rng))
    bounds = [np.quantile(model.rate_draws_[name], [0.05, 0.95]) for name in RATES]
    return [model.mode_ == list(mode)] + [
        a <= x <= b for x, (a, b) in zip(truth, bounds, strict=True)
    ]


def coverage(targets: Targets) -> None:
    shares = np.mean(Parallel(-1)(delayed(cover)(seed) for seed in range(200)), axis=0)
    print(dict(zip(("the mode is found", *RATES), shares.round(3).tolist(), strict=True)))
    targets.check(
        "90% intervals cover 90%, within 3 standard errors", abs(shares[1:] - 0.9).max() < 0.064
    )


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, modes, recipes, speed, coverage))
