"""``sknetpop compare``: cross-validate every estimator on a log."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from sknetpop._core.base import model_tags
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.parameters import check_integer
from sknetpop._registry import ON_PATHS, find_name
from sknetpop.calibration import CalibratedPredictor
from sknetpop.cli._files import (
    check_targets,
    keep_stdout_for_table,
    new_figure,
    write_figure,
    write_table,
)
from sknetpop.cli._logs import LoadedLog, load_observations
from sknetpop.cli._options import (
    BOUND_OPTIONS,
    add_filter_options,
    add_log_options,
    add_run_options,
    given_options,
)
from sknetpop.model_selection import compare

# The scores that are printed, and the number of decimals of each.
_DECIMALS = {
    "accuracy": 3,
    "top_k_accuracy": 3,
    "log_loss": 3,
    "log_loss_diff": 3,
    "log_likelihood": 1,
}
_HEADINGS = {"top_k_accuracy": "top 3 accuracy", "log_loss_diff": "diff"}
# With this many entries the posteriors are narrow, and a third of the draws predict nearly as
# well. doc/choosing.rst gives the loss on real data.
_MANY_ENTRIES = 10_000
_FOR_MANY_ENTRIES = {"n_draws": 50, "n_warmup": 25, "partition_effort": 0.5}


def all_estimators() -> dict[str, Any]:
    """Return every estimator on paths by name, with its settings for a comparison."""
    return {
        name: entry.make().set_params(**entry.in_comparison) for name, entry in ON_PATHS.items()
    }


def _overconfident_models() -> list[str]:
    return [name for name, entry in ON_PATHS.items() if entry.is_overconfident]


def add_options(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of the subcommand."""
    parser.set_defaults(run=run)
    add_log_options(parser)
    add_filter_options(parser)
    add_run_options(parser)
    add = parser.add_argument_group("the comparison").add_argument
    add(
        "--models",
        nargs="+",
        type=find_name,
        choices=list(ON_PATHS),
        metavar="NAME",
        help=f"some of {', '.join(ON_PATHS)} (default: all)",
    )
    add(
        "--calibrate",
        action="store_true",
        help="add a calibrated form of each of --models, or by default of "
        + " and ".join(_overconfident_models()),
    )
    add("--cv", type=int, default=5, metavar="N", help="the number of folds (default: 5)")
    add("--output", metavar="FILE", help="write the table as CSV or xlsx")
    add("--plot", metavar="FILE", help="draw the accuracies")


def run(args: argparse.Namespace) -> None:
    """Cross-validate the models, print their scores and write the files."""
    check_targets(args, "output", "plot")
    n_folds = check_integer(args.cv, "--cv", low=2)
    with keep_stdout_for_table(args.output):
        loaded = load_observations(args, neighborhood_metric="matching")
        if len(loaded.observations) < n_folds:
            raise ValueError(
                f"There are {len(loaded.observations)} users, too few for {n_folds} folds."
            )
        n_vertices = len(Vocabulary.learn(loaded.observations))
        table = _cross_validate(_estimators(args, loaded, n_vertices), loaded, args)
        _print_table(table, n_folds, n_vertices)
    if args.output is not None:
        write_table(table.reset_index(), args.output)
    if args.plot is not None:
        from sknetpop.plotting import plot_comparison

        figure = new_figure(6, 0.9 + 0.3 * len(table))
        plot_comparison(table, ax=figure.subplots())
        write_figure(figure, args.plot)


def _estimators(args: argparse.Namespace, loaded: LoadedLog, n_vertices: int) -> dict[str, Any]:
    """Return an estimator that takes the log, for each row of the table."""
    sequencer = loaded.steps[-1]
    n_entries = sum(len(path) for x in loaded.observations for path in x)
    n_training = len(loaded.observations) * (args.cv - 1) // args.cv
    to_calibrate: list[str] = []
    if args.calibrate:
        to_calibrate = args.models or _overconfident_models()

    estimators = {}
    for name, model in all_estimators().items():
        if args.models and name not in args.models:
            continue
        if reason := _reason_to_leave_out(model, n_vertices, loaded.weights):
            print(f"{name} is left out: {reason}.")
            continue
        settings = given_options(args, ("path_metric", *BOUND_OPTIONS))
        settings |= {"random_state": args.seed, "verbose": False}
        if n_entries >= _MANY_ENTRIES and ON_PATHS[name].in_comparison:
            settings |= _FOR_MANY_ENTRIES
        # Calibration holds out a further third of the users.
        n_fitted = max(1, 2 * n_training // 3) if name in to_calibrate else n_training
        _configure(model, settings, max_components=n_fitted)

        if name in to_calibrate:
            calibrated = CalibratedPredictor(clone(model))
            estimators[f"Calibrated{name}"] = make_pipeline(sequencer, calibrated)
        if model_tags(model).reads_logs and not args.collapse_repeats:
            estimators[name] = model.set_params(sequencer=sequencer)
        else:
            estimators[name] = make_pipeline(sequencer, model)
    if not estimators:
        raise ValueError("No model is left to compare. Name another with --models.")
    return estimators


def _configure(model: Any, settings: dict[str, Any], max_components: int) -> None:
    """Apply those of the settings that the model takes, and bound its number of components."""
    parameters = model.get_params()
    model.set_params(**{name: x for name, x in settings.items() if name in parameters})
    if "n_components" in parameters:
        model.set_params(n_components=min(parameters["n_components"], max_components))


def _reason_to_leave_out(model: Any, n_vertices: int, weights: pd.Series | None) -> str | None:
    tags = model_tags(model)
    if tags.sample_space == "graphs" and n_vertices > MAX_GRAPH_VERTICES:
        return f"it takes at most {MAX_GRAPH_VERTICES:,} vertices"
    if weights is not None and tags.weights == "none":
        return "it takes no weights"
    if weights is not None and tags.weights == "whole" and (weights % 1).any():
        return "it takes only whole weights"
    return None


def _cross_validate(
    estimators: dict[str, Any], loaded: LoadedLog, args: argparse.Namespace
) -> pd.DataFrame:
    """Split the rows of the log by user, and return the scores with the best model first."""
    users = loaded.observations.index
    log = loaded.log
    folds = [
        [np.flatnonzero(log["user"].isin(users[part])) for part in fold]
        for fold in KFold(args.cv, shuffle=True, random_state=args.seed).split(users)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The table has a column for this.
        table = compare(
            estimators,
            log,
            cv=folds,
            sample_weight=loaded.weights,
            n_jobs=args.n_jobs,
            verbose=not args.quiet,
        )
    return table.sort_values("log_loss")


def _print_table(table: pd.DataFrame, n_folds: int, n_vertices: int) -> None:
    print(f"Each known entry of the held-out users is hidden in turn, in {n_folds} folds.\n")
    print(format_scores(table).to_string())
    print(
        f"\n{table.index[0]} has the least log loss. Guessing would have an accuracy of "
        f"{1 / n_vertices:.3f} and a log loss of {np.log(n_vertices):.3f}.\nThe column diff "
        "is the log loss above the least. Its standard error pairs the two models on each user."
    )
    unconverged = [name.removeprefix("Calibrated") for name in table.index[~table["converged"]]]
    if any(ON_PATHS[name].in_comparison for name in unconverged):
        print(
            "The slower models run short chains here. Those often do not converge, and predict "
            "a little worse than a full fit."
        )


def format_scores(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the result of ``compare`` into text, with each standard error in brackets."""
    columns = {}
    for name, decimals in _DECIMALS.items():
        columns[_HEADINGS.get(name, name.replace("_", " "))] = [
            "-" if np.isnan(value) else f"{value:.{decimals}f} ({error:.{decimals}f})"
            for value, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
    columns["fit (s)"] = [f"{seconds:.2f}" for seconds in table["fit_time"]]
    columns["converged"] = ["yes" if converged else "NO" for converged in table["converged"]]
    return pd.DataFrame(columns, index=table.index.rename(None))
