"""Time and peak memory of the default fit on simulated data, grown in one direction at a time."""

import argparse
import sys

import numpy as np
from _common import Targets, fit_quietly, in_fresh_process, timed

from sknetpop import SIMEstimator, SISEstimator
from sknetpop.distances import pairwise_distances
from sknetpop.distributions import SIM, SIS, Hollywood

#: Observations, vertices, paths in the mode, and their mean length.
CASES = {
    "usual": (100, 20, 10, 3),
    "n=1000": (1000, 20, 10, 3),
    "n=10000": (10_000, 20, 10, 3),
    "V=200": (100, 200, 10, 3),
    "100 paths": (100, 20, 100, 3),
    "100 entries": (100, 20, 10, 100),
}


def measure(name: str, ordered: bool) -> dict:
    n, n_vertices, n_paths, length = CASES[name]
    bounds = {"max_path_length": max(10, 3 * length // 2), "max_paths": 2 * n_paths}
    source = Hollywood(-0.3, 0.3 * n_vertices, n_paths, length, 1, bounds["max_path_length"])
    [mode] = source.sample(1, 0)
    gamma = np.log(n_vertices) + (1.5 if n_paths * length < 100 else 3)
    X = (SIS if ordered else SIM)(mode, gamma, n_vertices, **bounds).sample(n, 0)
    estimator = SISEstimator if ordered else SIMEstimator
    model = estimator(vertices=n_vertices, **bounds, n_jobs=2, random_state=0)
    seconds, _ = timed(lambda: fit_quietly(model, X))
    metric = "edit" if ordered else "matching"
    return {
        "seconds": seconds,
        "distance": pairwise_distances([mode], [model.mode_], metric).item(),
        "z": (model.gamma_ - gamma) / model.gamma_draws_.std(),
        "problems": model.diagnostics_.problems,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    targets = Targets()
    for name in parser.parse_args().only:
        for ordered in (True, False):
            found, megabytes = in_fresh_process(measure, name, ordered)
            targets.check(
                f"{'SIS' if ordered else 'SIM'}, {name}: {found['seconds']:.1f} s, "
                f"{megabytes:.0f} MB, distance to the true mode {found['distance']:.0f}, gamma "
                f"{found['z']:+.1f} sd off. {' '.join(found['problems'])}",
                found["distance"] == 0 and abs(found["z"]) < 4 and megabytes < 500,
            )
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
