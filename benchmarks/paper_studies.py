"""Rerun sections 5.1 to 5.3 of Bolt, Lunagomez and Nemeth on simulated data, and draw them."""

import argparse
import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _common import N_VERTICES, PAPER_PRIORS, PAPER_SPACE, RESULTS, Targets, fit_quietly, paper_mode
from joblib import Parallel, delayed
from scipy import stats

from sknetpop import SISEstimator
from sknetpop.distances import pairwise_distances
from sknetpop.distributions import SIS

SIZES = (25, 50, 75, 100)
GAMMAS = (3.5, 3.7, 4.0, 4.3, 4.6, 4.9)
#: Each study's values of gamma and alpha. Only section 5.1 keeps one mode throughout.
GRIDS = {
    "5.1": (GAMMAS, [-0.3]),
    "5.2": ([4.5], (-1.35, -0.75, -0.35, -0.12, -0.06, -0.03, -0.01)),
    "5.3": ((3.7, 4.2, 4.5, 4.9), [-0.35]),
}
N_TEST = 100
LEAST_RANGES = {"distance": (-0.1, 1), "gap": (-0.02, 0.02)}
FALSE_ALARM = 0.01


def true_accuracy(truth: SIS, X: list) -> float:
    entries, gapped = [], []
    for x in X:
        for j, path in enumerate(x):
            entries += path
            gapped += [
                [*x[:j], (*path[:k], None, *path[k + 1 :]), *x[j + 1 :]] for k in range(len(path))
            ]
    proba = truth.predict_proba(gapped)
    best = np.isclose(proba, proba.max(axis=1, keepdims=True), rtol=1e-9, atol=0)
    return float(np.mean(best[np.arange(len(best)), entries] / best.sum(axis=1)))


def run_once(study: str, gamma: float, alpha: float, n: int, repeat: int, algorithm: str) -> dict:
    rng = np.random.default_rng([round(100 * abs(x)) for x in (gamma, alpha, n, repeat)])
    mode = paper_mode() if study == "5.1" else paper_mode(rng, alpha)
    truth = SIS(mode, gamma, N_VERTICES)
    model = SISEstimator(**PAPER_SPACE, **PAPER_PRIORS, n_chains=2, n_draws=250, random_state=rng)
    if algorithm == "exchange":
        # A start at the truth leaves only the bias of the auxiliary data.
        params = {"init": mode, "gamma_init": gamma, "thin": 1, "aux_burn_in": 3000}
        model.set_params(algorithm=algorithm, exchange_params=params, n_chains=1, n_warmup=50)
    fit_quietly(model, truth.sample(n, rng))
    draws = [draw for chain in model.mode_draws_ for draw in chain]
    row = {"gamma": gamma, "alpha": alpha, "n": n, "error": model.gamma_ - gamma}
    row["distance"] = pairwise_distances([mode], draws).mean()
    row["converged"] = model.diagnostics_.converged
    if study == "5.3":
        test = truth.sample(N_TEST, rng)
        row |= {"accuracy": model.score(test), "true_accuracy": true_accuracy(truth, test)}
    return row


def run(study: str, repeats: int, sizes: tuple = SIZES, algorithm: str = "auto") -> pd.DataFrame:
    cells = product(*GRIDS[study], sizes, range(repeats))
    table = pd.DataFrame(Parallel(-1)(delayed(run_once)(study, *cell, algorithm) for cell in cells))
    table.to_csv(RESULTS / f"study_{study}_{algorithm}.csv", index=False)
    print(f"Section {study}, {algorithm}: {len(table)} fits, {table.converged.sum()} converged")
    return table


def draw(study: str, table: pd.DataFrame, by: str, panels: dict[str, str]) -> None:
    groups = table.groupby(by)
    figure, axes = plt.subplots(
        len(panels),
        len(groups),
        sharey="row",
        figsize=(10, 0.6 + 2.1 * len(panels)),
        layout="constrained",
    )
    for column, (value, group) in zip(axes.T, groups, strict=True):
        column[0].set_title(f"{'γ' if by == 'gamma' else 'α'} = {value}")
        column[-1].set_xlabel("n")
        for ax, name in zip(column, panels, strict=True):
            ax.boxplot([group.loc[group.n == n, name] for n in SIZES], flierprops={"marker": "."})
            ax.set_xticklabels(SIZES)
            if name != "accuracy":
                ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    for ax, (name, label) in zip(axes[:, 0], panels.items(), strict=True):
        low, high = LEAST_RANGES.get(name, ax.get_ylim())
        ax.set(ylabel=label, ylim=(min(low, ax.get_ylim()[0]), max(high, ax.get_ylim()[1])))
    figure.savefig(RESULTS / f"study_{study.replace('.', '_')}.png", dpi=90)


def errors_at_100(table: pd.DataFrame, by: str) -> pd.DataFrame:
    return table[table.n == 100].groupby(by).error.agg(["mean", "sem", "count"])


def check_bias(targets: Targets, table: pd.DataFrame, by: str) -> None:
    errors = errors_at_100(table, by)
    for value, (mean, sem, count) in errors.iterrows():
        limit = stats.t.isf(FALSE_ALARM / 2 / len(errors), count - 1) * sem
        targets.check(f"{by} {value}: error of gamma {mean:+.4f} ± {sem:.4f}", abs(mean) < limit)
    missed = table.assign(missed=table.distance > 0.5).groupby("n").missed.sum()
    print("Fits at a mean distance of over 0.5 from the true mode, by n:", missed.to_dict())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=[*GRIDS, "exchange"])
    args = parser.parse_args()
    RESULTS.mkdir(exist_ok=True)
    targets = Targets()
    for study in args.only or [*GRIDS, "exchange"]:
        if study == "exchange":
            print(errors_at_100(run("5.1", args.repeats, (100,), study), "gamma").round(4))
        elif study == "5.3":
            table = run(study, args.repeats).eval("gap = accuracy - true_accuracy")
            panels = {"accuracy": "Accuracy", "gap": "Less that of the\ntrue predictive"}
            draw(study, table, "gamma", panels)
            for gamma, cell in table[table.n == 100].groupby("gamma"):
                text = f"accuracy {cell.accuracy.mean():.4f}, true {cell.true_accuracy.mean():.4f}"
                targets.check(f"gamma {gamma}: {text}", abs(cell.gap.mean()) < 0.01)
        else:
            table, by = run(study, args.repeats), "gamma" if study == "5.1" else "alpha"
            panels = {"distance": "Mean distance to\nthe true mode", "error": "Error of γ"}
            draw(study, table, by, panels)
            check_bias(targets, table, by)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
