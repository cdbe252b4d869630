"""Time the default fit on two cores: in the paper's section 5.1, and on the real check-ins."""

import sys
from collections import Counter

import pandas as pd
from _common import (
    REAL_MODEL,
    Targets,
    fit_quietly,
    in_fresh_process,
    paper_mode,
    real_neighborhood,
    timed,
)

from sknetpop import SIMEstimator, SISEstimator
from sknetpop.distributions import SIM, SIS

SEEDS = range(5)
FOOD, WORK = "Food", "Professional & Other Places"
#: By the shortest path allowed: the best mode known, and the mean of gamma from exact constants.
BEST = {1: ([(FOOD,)] * 5 + [(WORK,)] * 7, 2.594), 2: ([(WORK, FOOD)], 2.324)}


def simulated_fit(name: str, gamma: float, seed: int) -> dict:
    family, estimator = (SIS, SISEstimator) if name == "SIS" else (SIM, SIMEstimator)
    mode = paper_mode() if name == "SIS" else sorted(paper_mode())
    X = family(mode, gamma, 20).sample(100, seed)
    seconds, model = timed(lambda: fit_quietly(estimator(n_jobs=2, random_state=seed), X))
    return {
        "seconds": seconds,
        "found": model.mode_ == mode,
        "converged": model.diagnostics_.converged,
        "z": abs(model.gamma_ - gamma) / model.gamma_draws_.std(),
    }


def real_fit(shortest: int, seed: int) -> dict:
    X = real_neighborhood()
    model = SIMEstimator(**REAL_MODEL, min_path_length=shortest, n_jobs=2, random_state=seed)
    seconds, _ = timed(lambda: fit_quietly(model, X))
    favourites = [Counter(map(tuple, chain)).most_common(1)[0][0] for chain in model.mode_draws_]
    return {
        "seconds": seconds,
        "found": favourites == [tuple(BEST[shortest][0])] * 4,
        "converged": model.diagnostics_.converged,
        "gamma_error": abs(model.gamma_ - BEST[shortest][1]),
    }


def summarise(rows: list[dict], keys: list[str], error: str) -> pd.DataFrame:
    table = pd.DataFrame(rows).groupby(keys)
    table = table.agg(
        median_seconds=("seconds", "median"),
        most_seconds=("seconds", "max"),
        found=("found", "sum"),
        converged=("converged", "sum"),
        worst_error=(error, "max"),
        **({"peak_mb": ("mb", "max")} if "mb" in rows[0] else {}),
    )
    print(table.round(4).to_string(), end="\n\n", flush=True)
    return table


def main() -> int:
    print(f"Section 5.1, n = 100, {len(SEEDS)} seeds. The error of gamma is in posterior sds.")
    rows = [
        {"model": name, "gamma": gamma, **simulated_fit(name, gamma, seed)}
        for name in ("SIS", "SIM")
        for gamma in (3.5, 3.7, 4.0, 4.3, 4.6, 4.9)
        for seed in SEEDS
    ]
    simulated = summarise(rows, ["model", "gamma"], "z")
    _, peak = in_fresh_process(simulated_fit, "SIS", 3.5, 0)

    print(f"The 100 real users, {len(SEEDS)} seeds.")
    rows = []
    for shortest in BEST:
        for seed in SEEDS:
            row, mb = in_fresh_process(real_fit, shortest, seed)
            rows.append({"min_path_length": shortest, "mb": mb, **row})
    real = summarise(rows, ["min_path_length"], "gamma_error")

    targets = Targets()
    targets.check("section 5.1 in 5 s", simulated.most_seconds.max() <= 5)
    targets.check(f"section 5.1 in 500 MB: {peak:.0f}", peak < 500)
    targets.check("real users in 30 s", real.most_seconds.max() <= 30)
    targets.check("real users in 500 MB", real.peak_mb.max() < 500)
    targets.check("every chain at the best mode", (real.found == len(SEEDS)).all())
    targets.check("gamma within 0.002", real.worst_error.max() <= 0.002)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
