"""Run one job on real shapes, and print its seconds, its peak MB and what it found, as JSON.

It uses only what the first release has, so that an environment with that release can run it too.
"""

import contextlib
import io
import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from _common import real_file, real_log, real_sequencer, real_users
from _repeats import read_groups

import sknetpop
from sknetpop import cluster, diagnostics, metrics, plotting
from sknetpop.cli import main
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.preprocessing import CheckinSequencer

COLUMNS = ["--user", "user_id", "--time", "local_time", "--vertex", "top_category"]
MONTH = "--start 2012-04-12 --end 2012-05-12 --min-path-length 2 --min-paths 10".split()  # noqa: SIM905
#: The models that the first release compares.
MODELS = (
    "SIM SIS FrechetMean MajorityVote RoundedMean CER SNF Frequency Markov AdaptiveMarkov "
    "SphericalMixture PathTopicModel"
)


def command(*arguments: object) -> Callable[[], str]:
    def run() -> str:
        with contextlib.redirect_stdout(out := io.StringIO()):
            main([*map(str, arguments), "--quiet"])
        text = out.getvalue()
        return " ".join(
            x.strip()
            for x in text.splitlines()
            if x.startswith(("gamma:", "The chains have")) or "least log loss" in x
        )

    return run


def fit(model: object, X: list, truth: list | None = None) -> Callable[[], str]:
    def run() -> str:
        model.set_params(n_jobs=2, random_state=0, verbose=False).fit(X)
        found = "" if truth is None else f", true mode {sorted(model.mode_) == sorted(truth)}"
        return f"gamma {model.gamma_:.3f}, converged {model.diagnostics_.converged}{found}"

    return run


def grown(kind: str, n_paths: int, length: int) -> Callable[[], str]:
    bounds = {"max_path_length": max(10, 3 * length // 2), "max_paths": 2 * n_paths}
    [mode] = Hollywood(-0.3, 6, n_paths, length, 1, bounds["max_path_length"]).sample(1, 0)
    X = {"SIS": SIS, "SIM": SIM}[kind](mode, np.log(20) + 3, 20, **bounds).sample(100, 0)
    return fit(getattr(sknetpop, f"{kind}Estimator")(vertices=20, **bounds), X, mode)


def two_users() -> Callable[[], str]:
    return command("fit", real_file("../cases/two_users.csv"))


def more_reads() -> Callable[[], str]:
    """The sampler was tuned on the first twelve groups, and these are the next ten."""
    groups = [X[:10] for X in read_groups("lambda_reads").values() if len(X) >= 10][12:22]
    fits = [fit(sknetpop.SISEstimator(), X) for X in groups]
    return lambda: f"{sum(run().endswith('True') for run in fits)} of {len(fits)} converged"


def with_labels(n_labels: int) -> list:
    """Give the real users simulated venues: each category is split, with Zipf's law within it."""
    log, rng = real_log("category_name"), np.random.default_rng(0)
    size = max(1, n_labels // log["vertex"].nunique())
    weights = 1 / np.arange(1, size + 1) ** 0.5
    log["vertex"] = log["vertex"].factorize()[0] * size + rng.choice(
        size, len(log), p=weights / weights.sum()
    )
    return (
        (real_sequencer() if n_labels <= 3000 else CheckinSequencer()).fit_transform(log).tolist()
    )


def large(job: str) -> Callable[[], object]:
    X = with_labels(2500 if job in ("CER.score", "NetworkMixture") else 30_000)
    busiest = max(X, key=lambda x: sum(map(len, x)))
    if job == "FrechetMean.predict":
        gapped = metrics.hide_entries(X, fraction=0.09, random_state=0)[0]
        return partial(sknetpop.FrechetMean().fit(X).predict, gapped)
    if job == "MarkovBaseline.score":
        return partial(sknetpop.MarkovBaseline().fit(X).score, [busiest])
    if job == "CER.score":
        return partial(sknetpop.CER().fit(X).score, X[:2])
    if job == "NetworkMixture":
        return partial(cluster.NetworkMixture(n_chains=1, n_draws=5, n_warmup=2).fit, X[:250])
    if job == "predictive_check":
        return partial(
            diagnostics.predictive_check,
            sknetpop.MarkovBaseline(adapt=True, prior_weight=5).fit(X),
            X,
            random_state=0,
        )
    if job == "PathTopicModel":
        return partial(
            cluster.PathTopicModel(n_chains=1, n_draws=10, n_warmup=4, random_state=0).fit, X
        )
    if job == "plot_observation":
        return lambda: plotting.plot_observation(busiest).figure.savefig(
            tempfile.TemporaryFile(), format="png"
        )
    return partial(sknetpop.SNF().fit, np.random.default_rng(0).poisson(100_000, (10, 5, 5)))


JOBS = {
    "fit, no filters": lambda: command("fit", real_file("nyc_checkins.csv.gz"), *COLUMNS),
    "compare": lambda: command(
        "compare", real_file("nyc_checkins.csv.gz"), *COLUMNS, *MONTH, "--models", *MODELS.split()
    ),
    "compare, all models": lambda: command(
        "compare", real_file("nyc_checkins.csv.gz"), *COLUMNS, *MONTH
    ),
    "ten groups of reads": more_reads,
    "three busy users": lambda: fit(
        sknetpop.SIMEstimator(), sorted(real_users(), key=lambda x: -sum(map(len, x)))[:3]
    ),
    "ten reads": lambda: fit(
        sknetpop.SISEstimator(),
        next(X[:10] for X in read_groups("lambda_reads").values() if len(X) >= 10),
    ),
    "one recipe": lambda: fit(
        sknetpop.SISEstimator(), next(iter(read_groups("captaincook").values()))
    ),
    "two users": two_users,
    "100 entries": partial(grown, "SIS", 10, 100),
    "100 paths": partial(grown, "SIM", 100, 3),
}
LARGE = [
    "FrechetMean.predict",
    "MarkovBaseline.score",
    "CER.score",
    "NetworkMixture",
    "predictive_check",
    "PathTopicModel",
    "plot_observation",
    "SNF",
]
JOBS |= {job: partial(large, job) for job in LARGE}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9,) * 2)
    task, start = JOBS[sys.argv[1]](), time.perf_counter()
    found = task()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([round(seconds, 2), peak // 1000, found if isinstance(found, str) else ""]))
