"""Cross-validate the estimators on paths, on the real users and on the real repeats."""

import sys
import warnings

import numpy as np
import pandas as pd
from _common import Targets, real_log, real_sequencer, run_jobs, timed
from _repeats import six_data_sets
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from sknetpop.cli._compare import _readable, all_estimators
from sknetpop.impute import CheckinImputer
from sknetpop.model_selection import compare
from sknetpop.preprocessing import CheckinSequencer
from sknetpop.preprocessing._api import cut_rows

RIVALS = ["PathTopicModel", "AdaptiveMarkov", "Markov", "FrechetMean", "Consensus"]
# SIS and SIM have these short chains, or the repeats alone would take hours.
SHORT = {"n_chains": 1, "n_draws": 100, "n_warmup": 50}


def make_models(names: list[str], **settings: object) -> dict:
    models = {name: all_estimators()[name] for name in names}
    for name, model in models.items():
        wanted = (
            settings | {"random_state": 0, "verbose": False} | (SHORT if name[:2] == "SI" else {})
        )
        model.set_params(**{k: v for k, v in wanted.items() if k in model.get_params()})
    return models


def compare_quietly(models: dict, X: object, cv: object) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return compare(models, X, cv=cv, n_jobs=2)


def month_and_folds(vertex: str) -> tuple[pd.DataFrame, list]:
    log = real_log(vertex)
    log = log.iloc[np.sort(cut_rows(real_sequencer(), log, False)[0].flat_entries())]
    users = np.unique(log["user"])
    folds = KFold(5, shuffle=True, random_state=0).split(users)
    return log, [[np.flatnonzero(log["user"].isin(users[x])) for x in fold] for fold in folds]


def on_users(vertex: str, names: list[str]) -> pd.DataFrame:
    log, folds = month_and_folds(vertex)
    vertices = sorted(set(log["vertex"]))
    models = make_models(names, vertices=vertices, path_metric="lsp", min_path_length=2)
    models = {name: make_pipeline(CheckinSequencer(), model) for name, model in models.items()}
    for name, use_time in [("Imputer", True), ("Imputer without times", False)]:
        models[name] = CheckinImputer(use_time=use_time, random_state=0, vertices=vertices)
    table = compare_quietly(models, log, folds)
    print(f"{len(vertices)} labels\n{_readable(table.sort_values('log_loss')).to_string()}")
    return table


def users(targets: Targets) -> None:
    table = on_users("top_category", [*RIVALS, "UnorderedConsensus", "MajorityVote", "SIS", "SIM"])
    for name, accuracy, loss in [("Imputer", 0.609, 1.101), ("Imputer without times", 0.539, 1.27)]:
        row = table.loc[name]
        targets.check(
            f"{name} beats {accuracy} and {loss}", row.accuracy > accuracy and row.log_loss < loss
        )
    targets.check("the aim of 0.62", table.accuracy["Imputer"] >= 0.62)


def fine_labels(targets: Targets) -> None:
    table = on_users("category_name", ["AdaptiveMarkov"])
    targets.check("the adaptive chain is last", table.log_loss.idxmax() == "AdaptiveMarkov")


def calibration(targets: Targets) -> None:
    """The error is the mean gap between confidence and accuracy, in ten groups of equal size."""
    log, folds = month_and_folds("top_category")
    fits = [timed(lambda: CheckinImputer(random_state=0).fit(log.iloc[x])) for x, _ in folds]  # noqa: B023
    print(f"A fit takes {np.mean([seconds for seconds, _ in fits]):.1f} s")
    for share in (0.1, 1 / 3):
        pairs = []
        for (_, model), (_, test) in zip(fits, folds, strict=True):
            rows, is_gap = log.iloc[test], np.random.default_rng(0).random(len(test)) < share
            proba = model.predict_proba(rows.assign(vertex=rows["vertex"].mask(is_gap)))
            is_right = model.vertices_[proba.argmax(axis=1)] == rows["vertex"][is_gap]
            pairs += zip(proba.max(axis=1), is_right, strict=True)
        groups = np.array([x.mean(axis=0) for x in np.array_split(sorted(pairs), 10)])
        gap, (confidence, accuracy) = np.abs(np.diff(groups)).mean(), groups.mean(axis=0)
        text = f"confidence {confidence:.3f}, accuracy {accuracy:.3f}, error {gap:.3f}"
        targets.check(f"{share:.0%} gaps: {text}", gap < 0.03)


def repeats(targets: Targets) -> None:
    """Each group is fitted alone, with a quarter of its observations held out."""
    for name, groups in six_data_sets().items():
        tables, sizes = [], []
        for X in groups:
            vertices = sorted({label for x in X for path in x for label in path})
            folds = list(KFold(4, shuffle=True, random_state=0).split(X))
            folds = folds if len(groups) < 3 and len(X) < 100 else folds[:1]
            models = make_models(
                [*RIVALS, "SIS", "Imputer"],
                vertices=vertices,
                n_components=min(10, len(folds[0][0])),
            )
            tables.append(compare_quietly(models, X, folds)[["accuracy", "log_loss"]])
            sizes.append(sum(len(path) for _, test in folds for k in test for path in X[k]))
        table = sum(x * n for x, n in zip(tables, sizes, strict=True)) / sum(sizes)
        print(f"{name}, {sum(sizes):,} entries\n{table.T.round(3).to_string()}")
        loss = table["log_loss"]
        targets.check("Consensus beats SIS and Markov", loss.Consensus < min(loss.SIS, loss.Markov))
        targets.check("it is the best model", loss.drop("Imputer").idxmin() == "Consensus")
        targets.check("the imputer matches every model", loss.Imputer < loss.min() + 0.02)


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, users, fine_labels, calibration, repeats))
