"""Show that a change to the code leaves every sampler's seeded results and its speed as they were.

Run it with ``--record FILE`` before the change, and with ``--check FILE`` after it, on one machine
and with the same libraries. All data are simulated. The saved file of each model is compared too.
"""

import argparse
import hashlib
import json
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sknetpop
from sknetpop import calibration, cluster, distances, graph, impute, model_selection
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.persistence import save_model

#: Times on a shared machine vary by about this factor.
SLOWER = 1.25
SHORT = {"n_chains": 2, "n_draws": 60, "n_warmup": 50, "random_state": 0}
EXCHANGE = {"algorithm": "exchange", "exchange_params": {"aux_burn_in": 50, "aux_lag": 5}}
MODE = [(0, 1, 2, 3), (4, 5, 0), (2, 2), (6, 1, 7)]


def noisy_copies(mode: list[tuple], count: int, n_labels: int, seed: int) -> list[list[tuple]]:
    """Copy a mode without the package's help. Entries and paths are lost, added and shuffled."""
    rng = np.random.default_rng(seed)

    def copy_of(path: tuple) -> tuple:
        entries = []
        for entry in path:
            if rng.random() < 0.06:
                entries.append(int(rng.integers(n_labels)))
            if rng.random() > 0.06:
                entries.append(entry)
        if len(path) < 20 and rng.random() < 0.1:
            rng.shuffle(entries)
        return tuple(entries) or path

    copies = []
    for _ in range(count):
        paths = [copy_of(path) for path in mode if rng.random() > 0.1] or [copy_of(mode[0])]
        if len(mode) > 1 and rng.random() < 0.2:
            paths.append(tuple(rng.integers(n_labels, size=3).tolist()))
        copies.append(paths)
    return copies


def with_gaps(X: list[list[tuple]], share: float) -> list[list[tuple]]:
    rng = np.random.default_rng(0)
    return [[tuple(None if rng.random() < share else v for v in path) for path in x] for x in X]


LONG_PATH = tuple(np.random.default_rng(0).integers(4, size=150).tolist())
X = noisy_copies(MODE, 40, 8, 0)
MANY = noisy_copies(MODE, 1500, 8, 1)
WIDE = noisy_copies(MODE * 3, 15, 8, 2)
READS = noisy_copies([LONG_PATH], 10, 4, 3)
GROUPS = X[:20] + noisy_copies([(7, 6, 5), (3, 3, 1, 0)], 20, 8, 4)
GAPPED = with_gaps(X, 0.15)
WEIGHTS = np.arange(40) % 4 * 0.75
EDGES = [(int(np.sqrt(k * (k % 5))) % k, k) for k in range(1, 60)] + [(3, 9), (4, 20), (7, 30)]


def plain(value: Any) -> Any:
    """Turn a result into JSON, with numbers rounded so that the order of a sum does not matter."""
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return plain(value.tolist())
    if isinstance(value, pd.DataFrame):
        return plain(value.to_numpy())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def saved_contents(model: Any) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, Path(folder) / "model")
        with zipfile.ZipFile(Path(folder) / "model") as archive:
            tree = json.loads(archive.read("content.json"), parse_float=lambda x: plain(float(x)))
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return [tree, [np.load(archive.open(name)) for name in names]]


def fitted(model: Any, data: Any, has_summary: bool = False, **options: Any) -> dict[str, Any]:
    """Fit a model of paths, and collect all that it answers."""
    model.fit(data, **options)
    complete = [x for x in data if all(None not in path for path in x)][:4] or X[:4]
    results = {"file": saved_contents(model), "score": model.score(complete)}
    for name, share in {"few gaps": 0.1, "many gaps": 0.5}.items():
        try:
            results[name] = model.predict_proba(with_gaps(complete[:3], share))
        except ValueError:
            results[name] = "refused"
    with suppress(AttributeError, ValueError):  # Not every model has a likelihood.
        results["likelihood"] = model.score_samples(complete)
    with suppress(AttributeError, ValueError):
        results["draws"] = model.sample(5, 0)
    if has_summary:
        results["summary"] = str(model.summary())
    return results


def fitted_graph(model: Any, data: Any) -> dict[str, Any]:
    return {"file": saved_contents(model.fit(data))}


def law(kind: Any, path_metric: str) -> dict[str, Any]:
    results = {}
    for name, mode in {"small": MODE[:1], "usual": MODE, "wide": MODE * 3}.items():
        distribution = kind(mode, 3.2, 8, path_metric=path_metric)
        draws = distribution.sample(30, 0)
        results[name] = draws, distribution.logpmf(draws)
    return results


def all_distances() -> dict[str, Any]:
    costs = distances.OptimalMatching.from_transitions(X)
    results = {}
    for k, path_metric in enumerate(["lcs", "lsp", "levenshtein", costs]):
        for metric in ("edit", "matching", "dtw", "emd"):
            results[f"{metric} {k}"] = [
                distances.pairwise_distances(data, None, metric, path_metric)
                for data in (MANY[:200], WIDE, READS)
            ]
    return results


def null_draws() -> dict[str, Any]:
    counts = np.random.default_rng(0).poisson(1, (12, 12))
    tests = [
        graph.conditional_test(matrix, np.trace, n_draws=500, random_state=0)
        for matrix in (counts[:, :9], counts[:, :9] > 0)
    ]
    return {"p-values": [test.pvalue for test in tests]}


def comparison() -> dict[str, Any]:
    models = [sknetpop.SISEstimator(**SHORT), sknetpop.SIMEstimator(**SHORT)]
    models.append(sknetpop.ConsensusEstimator(**SHORT))
    table = model_selection.compare(models, GAPPED[:20] + WIDE[:2], cv=2)
    return {"table": table.drop(columns="fit_time")}


def list_cases() -> dict[str, Callable[[], dict[str, Any]]]:
    cases: dict[str, Any] = {"distances": all_distances, "nulls": null_draws, "compare": comparison}
    cases["laws hollywood"] = lambda: {"draws": Hollywood(-0.3, 6).sample(200, 0)}
    for name, kind, estimator in [
        ("SIS", SIS, sknetpop.SISEstimator),
        ("SIM", SIM, sknetpop.SIMEstimator),
    ]:
        for metric in ("lcs", "lsp"):
            cases[f"laws {name} {metric}"] = partial(law, kind, metric)
            cases[f"spherical {name} {metric}"] = partial(
                fitted, estimator(metric, **SHORT), X, True
            )
        for setting, data in {"many": MANY, "wide": WIDE, "long": READS, "gaps": GAPPED}.items():
            cases[f"spherical {name} {setting}"] = partial(fitted, estimator(**SHORT), data)
        cases[f"spherical {name} weights"] = partial(
            fitted, estimator(**SHORT), GAPPED, sample_weight=WEIGHTS
        )
        for setting, data in {"exchange": X[:10], "exchange with gaps": GAPPED[:10]}.items():
            cases[f"spherical {name} {setting}"] = partial(
                fitted, estimator(**SHORT, **EXCHANGE), data
            )
    for ordered in (True, False):
        for algorithm in ("auto", "map"):
            name = f"consensus {'ordered' if ordered else 'unordered'} {algorithm}"
            make = partial(sknetpop.ConsensusEstimator, ordered, algorithm=algorithm, **SHORT)
            cases[name] = partial(fitted, make(), X, True)
            cases[f"{name} weights"] = partial(fitted, make(), GAPPED, sample_weight=WEIGHTS)
            for setting, data in {"many": MANY[:300], "wide": WIDE, "long": READS}.items():
                cases[f"{name} {setting}"] = partial(fitted, make(), data)
    others = {
        "cluster spherical": (cluster.SphericalMixture(2, **SHORT), GROUPS),
        "cluster spherical gaps": (cluster.SphericalMixture(2, **SHORT), with_gaps(GROUPS, 0.1)),
        "cluster topics": (cluster.PathTopicModel(3, **SHORT), GROUPS),
        "cluster topics gaps": (cluster.PathTopicModel(3, **SHORT), with_gaps(GROUPS, 0.1)),
        "baselines mean": (sknetpop.FrechetMean(search=True, random_state=0), X),
        "baselines median": (
            sknetpop.FrechetMean("edit", "levenshtein", search=True, random_state=0),
            READS,
        ),
        "baselines chain": (sknetpop.MarkovBaseline("auto", adapt=True), GAPPED),
        "baselines votes": (sknetpop.MajorityVote(), X),
        "baselines CER": (sknetpop.CER(random_state=0), X),
        "baselines SNF": (sknetpop.SNF(**SHORT), X),
        "baselines SNF exchange": (sknetpop.SNF(**SHORT, **EXCHANGE), X),
        "impute": (impute.CheckinImputer(random_state=0), with_gaps(GROUPS * 3, 0.05)),
        "calibration": (calibration.CalibratedPredictor(sknetpop.SISEstimator(**SHORT)), X),
    }
    cases |= {name: partial(fitted, *arguments) for name, arguments in others.items()}
    cases["cluster networks"] = partial(fitted_graph, cluster.NetworkMixture(2, **SHORT), GROUPS)
    cases["roots"] = partial(fitted_graph, graph.PAPER(2, **SHORT), EDGES)
    cases["roots sequential"] = partial(
        fitted_graph, graph.PAPER(noise="sequential", **SHORT), EDGES
    )
    return cases


def measure(case: Callable[[], dict[str, Any]], n_repeats: int) -> dict[str, Any]:
    times = []
    for _ in range(n_repeats):
        start = time.process_time()
        results = case()
        times.append(time.process_time() - start)
    texts = {name: json.dumps(plain(value), sort_keys=True) for name, value in results.items()}
    digests = {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}
    return {"digests": digests, "seconds": min(times)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--record", type=Path, metavar="FILE")
    action.add_argument("--check", type=Path, metavar="FILE")
    parser.add_argument("--only", nargs="+", default=[""], help="the first words of the cases")
    parser.add_argument("--repeats", type=int, default=1, help="runs of each case, for the times")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {k: case for k, case in list_cases().items() if k.startswith(tuple(arguments.only))}
    found = {name: measure(case, arguments.repeats) for name, case in cases.items()}
    if arguments.record:
        arguments.record.write_text(json.dumps(found, indent=1))
        return 0

    pinned = json.loads(arguments.check.read_text())
    n_changed = 0
    for name, now in found.items():
        before = pinned[name]
        changed = [key for key, x in before["digests"].items() if now["digests"].get(key) != x]
        if changed:
            n_changed += 1
            print(f"CHANGED {name}: {', '.join(changed)}")
        if now["seconds"] > SLOWER * before["seconds"] + 0.05:
            print(f"slower  {name}: {now['seconds']:.2f} s against {before['seconds']:.2f} s")
    ratio = sum(x["seconds"] for x in found.values()) / sum(pinned[k]["seconds"] for k in found)
    print(f"{n_changed} of {len(found)} cases changed. They took {ratio:.2f} times as long.")
    return int(n_changed > 0)


if __name__ == "__main__":
    sys.exit(main())
