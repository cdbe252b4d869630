"""Check the further distances against their peers, and the test between groups on known cases.

Sequenzo, tslearn and POT are installed in an environment of their own.
"""

import json
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import Targets, careers, peer_python, real_file, real_users, run_jobs, timed
from bench_consensus import error, tasks_with_truth
from joblib import Parallel, delayed
from scipy import stats

from sknetpop import FrechetMean
from sknetpop.distances import (
    OptimalMatching,
    group_test,
    pairwise_distances,
    pairwise_path_distances,
)
from sknetpop.distributions import SIS

PEERS = """
import json, os, sys, time
os.environ["OMP_NUM_THREADS"] = "1"
import numpy as np, ot, pandas as pd
from sequenzo import SequenceData, get_distance_matrix
from tslearn.metrics import dtw_path_from_metric
table, times = pd.read_csv(sys.argv[1]), []
months = list(table.columns[-72:])
data = SequenceData(table, time=months, id_col="id", states=sorted(set(table[months].stack())))
for _ in range(3):
    start = time.perf_counter()
    matrix = get_distance_matrix(seqdata=data, method="OM", sm="TRATE", indel=1)
    times.append(time.perf_counter() - start)
tables = [np.array(x, float) for x in json.load(sys.stdin)]
dtw = [dtw_path_from_metric(x, metric="precomputed")[1] for x in tables]
emd = [ot.emd2([], [], x) for x in tables]
np.savez(sys.argv[2], matrix=np.asarray(matrix), seconds=min(times), dtw=dtw, emd=emd)
"""


def peers(targets: Targets) -> None:
    users = real_users().tolist()[:40]
    tables = [pairwise_path_distances(users[0], x, "levenshtein").tolist() for x in users]
    python = peer_python("sequences", ["sequenzo", "tslearn", "POT"])
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-c", PEERS, real_file("logs/mvad.csv.gz"), Path(folder, "out.npz")]
        subprocess.run(
            command, input=json.dumps(tables), text=True, stdout=subprocess.DEVNULL, check=True
        )
        theirs = dict(np.load(command[-1]))
    for metric in ("dtw", "emd"):
        ours = pairwise_distances(users[:1], users, metric, "levenshtein")[0]
        targets.check(f"{metric} equals the peer's", np.allclose(ours, theirs[metric]))
    paths = careers()

    def run() -> np.ndarray:
        return pairwise_path_distances(paths, None, OptimalMatching.from_transitions([paths]))

    seconds, ours = timed(run, 3)
    gap = np.abs(ours - theirs["matrix"]).max()
    text = f"optimal matching: Sequenzo {theirs['seconds']:.2f} s, ours {seconds:.3f} s"
    targets.check(
        f"{text}, largest difference {gap:.1g}", theirs["seconds"] > 5 * seconds and gap < 1e-3
    )


def medians(targets: Targets) -> None:
    groups, truths = zip(*tasks_with_truth()["clips"], strict=True)
    errors = []
    for name in ("lcs", "levenshtein"):
        model = FrechetMean("edit", name, power=1, search=True, random_state=0)
        errors.append(error([sum(model.fit(X).mean_, ()) for X in groups], truths))
    targets.check(
        f"word error of the median: LCS {errors[0]:.3f}, Levenshtein {errors[1]:.3f}",
        errors[1] < errors[0],
    )


def rejections(sizes: tuple[int, int], second: tuple, seed: int) -> tuple[bool, bool]:
    """Simulate two groups, and say whether each test rejects. ``second`` is a mode and a gamma."""
    rng = np.random.default_rng(seed)
    X = SIS([(0, 1, 2, 3), (4, 5)], 3.0, 6).sample(sizes[0], rng)
    X += SIS(*second, 6).sample(sizes[1], rng)
    found = group_test(X, np.repeat([0, 1], sizes), n_permutations=199, random_state=rng)
    return found.pvalue <= 0.05, found.spread_pvalue <= 0.05


def level_and_power(targets: Targets) -> None:
    cases = {
        "no difference": ([(0, 1, 2, 3), (4, 5)], 3.0),
        "one entry differs": ([(0, 1, 2, 3), (4, 4)], 3.0),
        "gamma 2.6 for 3": ([(0, 1, 2, 3), (4, 5)], 2.6),
    }
    for (name, second), sizes in product(cases.items(), [(20, 20), (32, 8)]):
        count = 1000 if name == "no difference" else 200
        trials = (delayed(rejections)(sizes, second, seed) for seed in range(count))
        hits = np.sum(Parallel(-1)(trials), axis=0)
        text = f"{name}, groups of {sizes}: the two tests reject in {hits / count} of {count}"
        is_level = stats.binom.sf(hits - 1, count, 0.05).min() > 0.001
        targets.check(text, is_level == (name == "no difference"))


def rejects_equal_spread(sizes: tuple[int, ...], is_skewed: bool, seed: int) -> bool:
    """Simulate groups with equal noise about centres that lie far apart."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(range(len(sizes)), sizes)
    if is_skewed:
        values = 10 * groups + rng.exponential(size=len(groups))
        X = abs(values[:, None] - values)
        options = {"metric": "precomputed", "power": 2}
    else:
        modes = 14 * groups[:, None] + np.arange(14)
        copies = np.where(rng.random(modes.shape) < 0.1, -rng.integers(1, 999, modes.shape), modes)
        X = [[tuple(copy)] for copy in copies.tolist()]
        options = {}
    found = group_test(X, groups, n_permutations=199, random_state=rng, **options)
    return found.spread_pvalue <= 0.05


def spread_with_far_centres(targets: Targets) -> None:
    for sizes, is_skewed in product([(30, 30), (50, 10), (10, 10), (10,) * 6], [False, True]):
        trials = (delayed(rejects_equal_spread)(sizes, is_skewed, k) for k in range(1000))
        print(f"groups of {sizes}, skewed numbers {is_skewed}: {np.mean(Parallel(-1)(trials))}")


def covariates(targets: Targets) -> None:
    table = pd.read_csv(real_file("logs/mvad.csv.gz"))
    X = [[path] for path in careers()]
    matrix = pairwise_distances(X, path_metric=OptimalMatching.from_transitions(X))
    for name in ("gcse5eq", "Grammar", "funemp", "male", "catholic", "fmpr", "livboth"):
        found = group_test(matrix, table[name], metric="precomputed", random_state=0)
        print(f"{name}: {found}")


if __name__ == "__main__":
    sys.exit(
        run_jobs(__doc__, peers, medians, level_and_power, spread_with_far_centres, covariates)
    )
