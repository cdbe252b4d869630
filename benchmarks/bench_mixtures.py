"""NetworkMixture on the settings of its paper and on real brains, and SphericalMixture."""

import sys
from itertools import product

import _metropolis_mixture
import numpy as np
from _common import PAPER_SPACE, Targets, fit_quietly, paper_mode, real_file, run_jobs, timed
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from sknetpop.cluster import NetworkMixture, SphericalMixture
from sknetpop.distributions import SIM, SIS
from sknetpop.mcmc import effective_sample_size

#: Table 1 of Mantziou, Lunagomez and Mitra: block densities, each cluster's share of the first
#: block, and the error rates.
STRUCTURES = {
    1: ([[0.8, 0.2], [0.2, 0.8]], (0.5, 0.5, 0.5)),
    2: ([[0.7, 0.05], [0.05, 0.8]], (0.7, 0.5, 0.3)),
}
RATES = [(0.1, 0.2), (0.1, 0.3), (0.2, 0.1), (0.2, 0.3), (0.3, 0.1), (0.3, 0.2)]
N_REPEATS = 10


def symmetric(matrices: np.ndarray) -> np.ndarray:
    upper = np.triu(matrices, 1)
    return upper | upper.swapaxes(-1, -2)


def simulate(
    structure: int, p: float, q: float, seed: int, n_vertices: int = 21, n_graphs: int = 180
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return graphs, clusters and representatives. Densities fall so that degrees stay the same."""
    rng = np.random.default_rng([structure, round(100 * p), round(100 * q), seed])
    densities, shares = STRUCTURES[structure]
    blocks = 1 * (rng.random((3, n_vertices)) > np.array(shares)[:, None])
    chances = np.array(densities)[blocks[:, :, None], blocks[:, None]] * 21 / n_vertices
    truth, labels = symmetric(rng.random(chances.shape) < chances), np.arange(n_graphs) % 3
    chances = np.where(truth[labels], 1 - q, p)
    return symmetric(rng.random(chances.shape) < chances), labels, truth


def table_1(targets: Targets) -> None:
    ranks = []
    for structure, (p, q) in product(STRUCTURES, RATES):
        purities, distances, converged = [], [], []
        for seed in range(N_REPEATS):
            X, labels, truth = simulate(structure, p, q, seed)
            model = fit_quietly(NetworkMixture(3, n_jobs=2, random_state=seed), X)
            table = np.eye(3)[labels].T @ model.membership_
            purities.append(table.max(axis=0).sum() / len(X))
            distances += list(
                (model.representatives_ != truth[table.argmax(axis=0)]).sum((1, 2)) // 2
            )
            converged.append(model.diagnostics_.converged)
            ranks += list((model.false_positive_draws_ < p).mean(axis=(0, 1)))
            ranks += list((model.false_negative_draws_ < q).mean(axis=(0, 1)))
        targets.check(
            f"structure {structure}, rates {p} and {q}: least purity {min(purities):.4f}, at most "
            f"{max(distances)} edges wrong, {sum(converged)} of {N_REPEATS} converged",
            min(purities) > 0.9995 and max(distances) <= 1,
        )
    hits = int(np.sum(np.abs(np.array(ranks) - 0.5) < 0.475))
    covers = stats.binomtest(hits, len(ranks), 0.95).pvalue > 0.002
    targets.check(f"95% intervals cover {hits} of {len(ranks)} rates", covers)


def sparse(targets: Targets) -> None:
    for structure, rates in product(STRUCTURES, [(0.1, 0.2), (0.2, 0.3)]):
        model = NetworkMixture(10, sparse=True, n_jobs=2, random_state=0)
        samples = (simulate(structure, *rates, seed)[0] for seed in range(5))
        least = min(fit_quietly(model, X).n_clusters_proba_[3] for X in samples)
        text = f"structure {structure}, rates {rates}: 3 clusters have a probability of {least:.3f}"
        targets.check(f"{text} or more", least > 0.5)


def speed(targets: Targets) -> None:
    """The peer starts from our answer. The ESS is the least over the six error rates."""
    for arguments, limit, n_steps in [
        ((0.1, 0.2, 0), 2, 6000),
        ((0.08, 0.08, 0, 100, 315), 20, 3000),
    ]:
        X, _, _ = simulate(1, *arguments)
        model = NetworkMixture(3, n_jobs=2, random_state=0)
        seconds, _ = timed(lambda X=X, model=model: fit_quietly(model, X))
        name, converged = f"{len(X)} graphs of {X.shape[1]} vertices", model.diagnostics_.converged
        targets.check(f"{name}: {seconds:.2f} s (target {limit})", seconds < limit and converged)
        seconds, draws = timed(lambda X=X, m=model, n=n_steps: _metropolis_mixture.run(X, m, n))
        theirs = min(effective_sample_size([column]) for column in draws.T) / seconds
        model.set_params(n_chains=1, n_draws=n_steps, n_jobs=1)
        seconds, _ = timed(lambda X=X, model=model: fit_quietly(model, X))
        ours = min(v for k, v in model.diagnostics_.ess.items() if "rate" in k) / seconds
        text = f"ESS a second on one core: peer {theirs:.1f}, ours {ours:,.0f}"
        targets.check(f"{name}: {text}, {ours / theirs:,.0f} times", ours >= 100 * theirs)


def brains(targets: Targets) -> None:
    mice = np.load(real_file("mice.npz"))
    for name, seed in product(["adjacency_top10", "adjacency"], range(3)):
        model = NetworkMixture(4, n_jobs=2, random_state=seed)
        seconds, _ = timed(lambda model=model, name=name: fit_quietly(model, mice[name]))
        index = adjusted_rand_score(mice["labels"], model.labels_)
        text = f"mice, {name}: adjusted Rand index {index:.2f} in {seconds:.1f} s"
        targets.check(f"{text}. {' '.join(model.diagnostics_.problems)}", index >= 0.9)
    scans = np.load(real_file("hnu1.npz"))["adjacency"]
    model = NetworkMixture(2, shared_representative=True, n_jobs=2, random_state=0)
    seconds, _ = timed(lambda: fit_quietly(model, scans))
    targets.check(
        f"HNU1: {seconds:.1f} s, clusters of {np.bincount(model.labels_)}, false positives "
        f"{model.false_positive_rates_.round(4)}, false negatives "
        f"{model.false_negative_rates_.round(3)}. {' '.join(model.diagnostics_.problems)}",
        seconds < 60,
    )


def spherical(targets: Targets) -> None:
    for (name, family), seed in product([("sis", SIS), ("sim", SIM)], range(3)):
        modes = [paper_mode(3 * seed + k) for k in range(3)]
        X = [x for mode in modes for x in family(mode, 4.5, 20).sample(50, seed)]
        model = SphericalMixture(3, model=name, **PAPER_SPACE, n_jobs=2, random_state=seed)
        seconds, _ = timed(lambda model=model, X=X: fit_quietly(model, X))
        index = adjusted_rand_score(np.arange(150) // 50, model.labels_)
        n_found = sum((mode if family is SIS else sorted(mode)) in model.modes_ for mode in modes)
        targets.check(
            f"{name}: adjusted Rand index {index:.2f}, {n_found} of 3 modes, gammas "
            f"{model.gammas_.round(2)}, {seconds:.1f} s. {' '.join(model.diagnostics_.problems)}",
            index >= 0.95 and n_found == 3 and seconds < 60,
        )


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, table_1, sparse, speed, brains, spherical))
