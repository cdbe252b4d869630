"""Cross-validate the estimators on paths, on the real users and on the real repeats."""

import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from _common import Targets, real_log, real_sequencer, real_users, run_jobs, timed
from _repeats import six_data_sets
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from sknetpop import MarkovBaseline, SIMEstimator, SISEstimator, metrics
from sknetpop._core.missing import hide_each
from sknetpop.calibration import CalibratedPredictor
from sknetpop.cli._compare import all_estimators, format_scores
from sknetpop.impute import CheckinImputer
from sknetpop.model_selection import compare
from sknetpop.preprocessing import CheckinSequencer
from sknetpop.preprocessing._api import cut_rows

RIVALS = ["PathTopicModel", "AutoMarkov", "AdaptiveMarkov", "Markov", "FrechetMean", "Consensus"]
# SIS and SIM have these short chains, or the repeats alone would take hours.
SHORT = {"n_chains": 1, "n_draws": 100, "n_warmup": 50}


def make_models(names: list[str], **settings: object) -> dict:
    models = {name: all_estimators()[name] for name in names}
    for name, model in models.items():
        wanted = (
            settings | {"random_state": 0, "verbose": False} | (SHORT if name[:2] == "SI" else {})
        )
        model.set_params(**{k: v for k, v in wanted.items() if k in model.get_params()})
    calibrated = {name: CalibratedPredictor(x) for name, x in models.items() if name[:2] == "SI"}
    return models | {f"Calibrated{name}": model for name, model in calibrated.items()}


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
    print(f"{len(vertices)} labels\n{format_scores(table.sort_values('log_loss')).to_string()}")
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
    table = on_users("category_name", ["AdaptiveMarkov", "AutoMarkov"])
    targets.check("the imputer is best", table.log_loss.idxmin() == "Imputer")


def calibrated_pipeline(targets: Targets) -> None:
    """Cross-validate as a user would, with scikit-learn and every default."""
    log = real_log()
    log = log[log["user"].isin(real_users().index)]
    scoring = {"accuracy": metrics.missing_entry_accuracy}
    scoring["loss"] = metrics.neg_missing_entry_log_loss
    pipeline = make_pipeline(real_sequencer(), CalibratedPredictor(SIMEstimator(random_state=0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = cross_validate(
            pipeline, log, groups=log["user"], cv=GroupKFold(5), scoring=scoring, n_jobs=2
        )
        print(pipeline.fit(log)[-1].summary())
    accuracy, loss = found["test_accuracy"].mean(), -found["test_loss"].mean()
    targets.check(f"the accuracy is {accuracy:.4f}, at least 0.51", accuracy >= 0.51)
    targets.check(f"the log loss is {loss:.4f}, at most 1.38", loss <= 1.38)


def cost_of_calibrating(targets: Targets) -> None:
    """Count the fits for three folds, and time them against one fit of either or both parts."""
    with mock.patch.object(SIMEstimator, "fit", autospec=True, side_effect=SIMEstimator.fit) as fit:
        CalibratedPredictor(SIMEstimator(random_state=0, verbose=False)).fit(real_users())
    targets.check(f"calibrating takes {fit.call_count} fits, at most cv + 2", fit.call_count <= 5)
    repeats = six_data_sets()
    cases = {"Check-ins": (SIMEstimator, real_users())}
    cases |= {name: (SISEstimator, groups[0]) for name, groups in repeats.items()}
    for name, (kind, X) in cases.items():
        estimator = kind(random_state=0, verbose=False)
        models = estimator, MarkovBaseline("auto", adapt=True), CalibratedPredictor(estimator)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            alone, chain, whole = (timed(lambda: clone(x).fit(X), 3)[0] for x in models)  # noqa: B023
        text = f"{name}: {whole:.1f} s, {whole / alone:.1f} fits of {kind.__name__}"
        ratio = whole / (alone + chain)
        targets.check(f"{text}, {ratio:.1f} of both parts, at most cv + 2", ratio <= 5)


def scoring_with_gaps(targets: Targets) -> None:
    """Hide known entries in turns, as the scorers do, and each alone."""
    X = real_users()
    model = MarkovBaseline("auto", adapt=True).fit(X[:270])
    gapped = list(metrics.hide_entries(X[270:], 0.1, random_state=0)[0])
    in_turns, alone = -metrics.neg_missing_entry_log_loss(model, gapped), []
    for x in gapped:
        labels = [label for path in x for label in path]
        for place, copy in enumerate(hide_each(x)):
            if labels[place] is not None:
                proba = model.predict_proba([copy])[labels[:place].count(None)]
                alone.append(-np.log(proba[model.vertices_ == labels[place]]))
    text = f"the log loss is {in_turns:.3f} in turns, and {np.mean(alone):.3f} one at a time"
    targets.check(text, abs(in_turns - np.mean(alone)) < 0.02)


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
    n_wins = 0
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
        least = loss.drop("CalibratedSIS").min()
        targets.check("the imputer matches every single model", loss.Imputer < least + 0.02)
        better_part = min(loss.SIS, loss.AutoMarkov)
        text = "calibrated SIS is within 0.02 of the better of SIS and the tuned chain"
        targets.check(text, loss.CalibratedSIS <= better_part + 0.02)
        n_wins += loss.CalibratedSIS < better_part
    targets.check(f"calibrated SIS beats both on {n_wins} data sets, at least 3", n_wins >= 3)


if __name__ == "__main__":
    jobs = users, fine_labels, calibration, repeats
    sys.exit(run_jobs(__doc__, *jobs, calibrated_pipeline, cost_of_calibrating, scoring_with_gaps))
