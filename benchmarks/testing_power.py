"""Rejection rates of sknetpop.testing in the setting of Table 4.1 of Scott's thesis."""

import argparse
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from _common import Targets
from joblib import Parallel, delayed

from sknetpop.testing import rank_test, sequential_test, two_sample_test

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import gibbs_example as example

TESTS = {"two-sample": two_sample_test, "rank": rank_test}
#: The thesis's rates with all five statistics, in the order of ``example.SAMPLERS``.
PUBLISHED = {"two-sample": [0.007, 0.009, 1, 1, 0.006], "rank": [0.008, 0.769, 1, 1, 1]}


def rejections(test: str, sampler: str, seed: int) -> list[bool]:
    """Run the wrapper for each statistic and for all, on rounds that they share."""
    model = example.draw_parameter, example.draw_data, example.SAMPLERS[sampler], example.statistics

    @cache
    def run(n_samples: int, key: int) -> np.ndarray:
        return TESTS[test](*model, n_samples=n_samples, random_state=key)

    def pick(columns: int | slice, n_samples: int, random_state: np.random.Generator) -> np.ndarray:
        return run(n_samples, int(random_state.integers(2**62)))[columns]

    options = {"false_alarm": 0.01, "max_rounds": 3, "growth": 2, "random_state": seed}
    return [not sequential_test(partial(pick, k), **options) for k in [*range(5), slice(None)]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    seeds = range(parser.parse_args().repeats)
    targets = Targets()
    for test in TESTS:
        rates = {
            name: np.mean(Parallel(-1)(delayed(rejections)(test, name, s) for s in seeds), axis=0)
            for name in example.SAMPLERS
        }
        table = pd.DataFrame(rates, index=[*example.STATISTICS, "all"])
        table.loc["all, published"] = expected = np.array(PUBLISHED[test])
        print(f"The {test} test, {len(seeds)} repeats\n{table.round(3).to_string()}")
        allowed = 4 * np.sqrt(np.maximum(expected * (1 - expected), 0.01) / len(seeds))
        targets.check("the published rates", (abs(table.loc["all"] - expected) <= allowed).all())
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
