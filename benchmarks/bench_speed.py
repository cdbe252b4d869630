"""Time each job beside its peer, in one run. It needs two idle cores, Cython and RapidFuzz."""

import argparse
import importlib
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain, combinations, pairwise

import numpy as np
import pyximport
from _common import (
    PAPER_PRIORS,
    PAPER_SPACE,
    Targets,
    careers,
    fit_quietly,
    paper_mode,
    real_users,
    timed,
)
from rapidfuzz.distance import Indel, Levenshtein
from rapidfuzz.process import cdist
from scipy.optimize import linear_sum_assignment

from sknetpop import SISEstimator
from sknetpop.distances import pairwise_distances, pairwise_path_distances
from sknetpop.distributions import SIS

GAMMAS = (3.5, 4.0, 4.9)
#: The exchange chains have a small ESS, whose estimate varies much from seed to seed.
N_SEEDS = 5
PAPER_ITERATIONS, TIMED_ITERATIONS = 50_000, 100

#: What was compared, the peer's figure, ours, and the least ratio between them.
Row = tuple[str, float, float, float]


def section_5_1(
    gamma: float, n_jobs: int, seed: int = 0, **options: object
) -> tuple[float, SISEstimator]:
    X = SIS(paper_mode(), gamma, 20).sample(100, 0)
    model = SISEstimator(**PAPER_SPACE, **PAPER_PRIORS, n_jobs=n_jobs, random_state=seed, **options)
    return timed(lambda: fit_quietly(model, X), 1 if options else 3)


def against_the_paper() -> Iterator[Row]:
    """The peer runs 100 iterations from the truth, and its time is scaled to 50,000."""
    with tempfile.TemporaryDirectory() as folder:
        pyximport.install(build_dir=folder)
        plain = importlib.import_module("_plain_scheme")
    for gamma in GAMMAS:
        X = SIS(paper_mode(), gamma, 20).sample(100, 0)
        seconds, _ = timed(lambda X=X, g=gamma: plain.run(X, paper_mode(), g, TIMED_ITERATIONS))
        seconds *= PAPER_ITERATIONS / TIMED_ITERATIONS
        ours, model = section_5_1(gamma, 1)
        ess = model.diagnostics_.gamma_ess
        if ess < 1000 or model.mode_ != paper_mode():
            sys.exit(f"The fit at gamma {gamma} missed the mode, or has an ESS of {ess:.0f}.")
        yield f"fit at gamma {gamma} on one core, ESS {ess:.0f}", seconds, ours, 2000


def against_exchange() -> Iterator[Row]:
    """The exchange chains start at the truth, with a short warm-up, which flatters them."""
    for gamma in GAMMAS:
        params = {"init": paper_mode(), "gamma_init": gamma, "thin": 1, "aux_burn_in": 3000}
        options = {"algorithm": "exchange", "exchange_params": params, "n_warmup": 50}
        costs = np.empty((2, N_SEEDS))
        for seed in range(N_SEEDS):
            runs = section_5_1(gamma, 2, seed, **options), section_5_1(gamma, 2, seed)
            costs[:, seed] = [1000 * t / model.diagnostics_.gamma_ess for t, model in runs]
        ratios = np.sort(costs[0] / costs[1]).round()
        text = f"seconds for an ESS of 1,000 at gamma {gamma}, with ratios of {ratios}"
        yield text, *np.median(costs, axis=1), 100


def as_strings(paths: list[tuple]) -> list[str]:
    """RapidFuzz is fastest on strings. Converting is not counted in its time."""
    codes: dict[object, str] = {}
    return ["".join(codes.setdefault(v, chr(65 + len(codes))) for v in path) for path in paths]


def peer_matrix(strings: list[str], counts: list[int]) -> np.ndarray:
    lengths = np.array(list(map(len, strings)), dtype=np.int32)
    savings = (
        lengths[:, None] + lengths - cdist(strings, strings, scorer=Indel.distance, dtype="i4")
    )
    spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]))]
    sizes = [lengths[span].sum() for span in spans]
    out = np.zeros((len(spans), len(spans)))
    for i, j in combinations(range(len(spans)), 2):
        block = savings[spans[i], spans[j]]
        saved = block[linear_sum_assignment(block, maximize=True)].sum()
        out[i, j] = out[j, i] = sizes[i] + sizes[j] - saved
    return out


def distances() -> Iterator[Row]:
    X = real_users()
    paths = list(chain.from_iterable(X))
    strings = as_strings(paths)
    theirs, expected = timed(lambda: peer_matrix(strings, list(map(len, X))), 3)
    ours, found = timed(lambda: pairwise_distances(X, metric="matching"), 9)
    np.testing.assert_array_equal(found, expected)
    yield "310 x 310 matching/LCS", theirs, ours, 10
    theirs, expected = timed(lambda: cdist(strings, strings, scorer=Indel.distance), 9)
    ours, found = timed(lambda: pairwise_path_distances(paths), 9)
    np.testing.assert_array_equal(found, expected)
    yield f"LCS among {len(paths):,} paths", theirs, ours, 1


def long_paths() -> Iterator[Row]:
    """One thread on each side. The careers are real, and the other paths are simulated."""
    rng = np.random.default_rng(0)
    sets = {"the 712 careers": careers()}
    for length in (10, 16, 32, 64, 128, 300, 1000):
        codes = rng.integers(20, size=(min(2000, 60_000 // length), length))
        sets[f"{len(codes):,} paths of {length} entries"] = list(map(tuple, codes.tolist()))
    for metric, peer, least in [("lcs", Indel, 2), ("levenshtein", Levenshtein, 1)]:
        for name, paths in sets.items():
            strings = as_strings(paths)
            theirs, expected = timed(partial(cdist, strings, strings, scorer=peer.distance), 5)
            ours, found = timed(partial(pairwise_path_distances, paths, None, metric), 5)
            np.testing.assert_array_equal(found, expected)
            yield f"{metric} among {name}", theirs, ours, least


def main() -> int:
    jobs = {f.__name__: f for f in (against_the_paper, against_exchange, distances, long_paths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=jobs, default=list(jobs))
    targets = Targets()
    for name in parser.parse_args().only:
        for text, theirs, ours, least in jobs[name]():
            figures = f"peer {theirs:.4g} s, ours {ours:.3g} s, {theirs / ours:,.2f} times"
            targets.check(f"{text}: {figures} (target {least:,})", theirs / ours >= least)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
