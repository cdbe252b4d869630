"""Check on simulated data that intervals for gamma cover, and that errors of log Z are honest."""

import argparse
import sys

import numpy as np
from _common import N_VERTICES, PAPER_SPACE, Targets, fit_quietly, paper_mode
from joblib import Parallel, delayed
from scipy import stats

from sknetpop import SIMEstimator, SISEstimator
from sknetpop._core.runtime import Stream
from sknetpop.distributions import SIM, SIS, Hollywood
from sknetpop.distributions._normaliser._curve import LogPartitionCurve

GAMMA_PRIOR, PRIOR_PRECISION = stats.uniform(3.5, 1.5), 4.0
FALSE_ALARM = 0.002


def rank_of_true_gamma(family: type, seed: int) -> float:
    """Draw a mode, gamma and 3 to 30 observations from the prior, and fit with that prior."""
    rng = np.random.default_rng([seed, family is SIS])
    [mode] = family(paper_mode(), PRIOR_PRECISION, N_VERTICES).sample(1, rng)
    gamma = GAMMA_PRIOR.rvs(random_state=rng)
    X = family(mode, gamma, N_VERTICES).sample(rng.integers(3, 31), rng)
    model = (SISEstimator if family is SIS else SIMEstimator)(
        **PAPER_SPACE,
        prior_mode=paper_mode(),
        prior_precision=PRIOR_PRECISION,
        gamma_prior=GAMMA_PRIOR,
        n_chains=2,
        n_draws=250,
        random_state=rng,
    )
    draws = fit_quietly(model, X).gamma_draws_
    # A random place within the step makes the rank exactly uniform for a right posterior.
    return float((np.sum(draws < gamma) + rng.random()) / (draws.size + 1))


def coverage(targets: Targets, repeats: int) -> None:
    for family in (SIS, SIM):
        tasks = (delayed(rank_of_true_gamma)(family, seed) for seed in range(repeats))
        ranks = np.array(Parallel(-1)(tasks))
        hits = int(np.sum((ranks > 0.05) & (ranks < 0.95)))
        targets.check(
            f"{family.__name__}: 90% intervals cover {hits} of {repeats}; uniform ranks have "
            f"p = {stats.kstest(ranks, 'uniform').pvalue:.2f}",
            stats.binomtest(hits, repeats, 0.9).pvalue > FALSE_ALARM,
        )


def z_of_large_mode(family: type, seed: int) -> float:
    """Compare an estimate with an independent one that is at least three times as precise."""
    rng = np.random.default_rng([seed, family is SIS])
    mode = paper_mode(rng, -np.exp(rng.uniform(np.log(0.05), 0.3)))
    model = family(mode, rng.uniform(3.3, 5), N_VERTICES, rng.choice(["lcs", "lsp"]).item())
    rough = model.log_partition(0.05, rng)
    if rough.method == "exact":
        return np.nan
    fine = model.log_partition(max(rough.stderr / 3, 1e-3), rng)
    return (rough.value - fine.value) / np.hypot(rough.stderr, fine.stderr)


def z_of_repeated_paths(method: str, seed: int) -> float:
    """Force an estimate on a multiset that repeats short paths, whose exact sum is known."""
    rng = np.random.default_rng(seed)
    paths = Hollywood(-0.3, 0.3 * 9, 3, 1.0, 1, 2).sample(1, rng)[0]
    mode = [path for path in paths for _ in range(rng.integers(1, 5))]
    model = SIM(mode, rng.uniform(2.3, 3.5), 9, "lsp", max_path_length=15, max_paths=30)
    exact = model.log_partition(random_state=rng)
    if exact.method != "exact":
        return np.nan
    space = model._family.make_space()
    curve = LogPartitionCurve(space, Stream(rng), model._mode, 1e8, method)
    curve.refine(model.gamma, 0.01)
    return (curve.value(model.gamma) - exact.value) / curve.error(model.gamma)


def log_partition(targets: Targets, repeats: int) -> None:
    cases = {
        "SIS, 10 paths": (z_of_large_mode, SIS),
        "SIM, 10 paths": (z_of_large_mode, SIM),
        "SIM with repeats, importance": (z_of_repeated_paths, "importance"),
        "SIM with repeats, annealing": (z_of_repeated_paths, "annealing"),
    }
    for name, (function, kind) in cases.items():
        z = np.array(Parallel(-1)(delayed(function)(kind, seed) for seed in range(repeats)))
        z = z[~np.isnan(z)]
        targets.check(
            f"{name}: {len(z)} modes, root mean square z {np.sqrt(np.mean(z**2)):.2f}, "
            f"{np.mean(abs(z) < 1.96):.1%} within 1.96, largest {abs(z).max():.1f}",
            np.sum(z**2) < stats.chi2.isf(FALSE_ALARM, len(z)),
        )


def main() -> int:
    jobs = {job.__name__: job for job in (log_partition, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=250)
    parser.add_argument("--only", nargs="+", choices=jobs, default=list(jobs))
    args, targets = parser.parse_args(), Targets()
    for name in args.only:
        jobs[name](targets, args.repeats)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
