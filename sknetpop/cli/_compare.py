"""``sknetpop compare``: cross-validate every estimator on a log."""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from sknetpop._core.base import model_tags
from sknetpop._core.encoding import Vocabulary
from sknetpop._core.limits import MAX_GRAPH_VERTICES
from sknetpop._core.parameters import check_integer
from sknetpop._registry import ON_PATHS, find_name
from sknetpop.cli._fit import BOUNDS, add_run_options
from sknetpop.cli._logs import add_filter_options, add_log_options, given, load_observations
from sknetpop.cli._outputs import (
    check_targets,
    is_standard_output,
    new_figure,
    write_csv,
    write_figure,
)
from sknetpop.model_selection import compare

_SCORES = {
    "accuracy": 3,
    "top_k_accuracy": 3,
    "log_loss": 3,
    "log_loss_diff": 3,
    "log_likelihood": 1,
}
# With this many entries the posteriors are narrow, and a third of the draws predict nearly as
# well. doc/choosing.rst gives the loss on real data.
_MANY_ENTRIES = 10_000
_FOR_MANY_ENTRIES = {"n_draws": 50, "n_warmup": 25, "partition_effort": 0.5}


def all_estimators() -> dict[str, Any]:
    return {name: x.make().set_params(**x.in_comparison) for name, x in ON_PATHS.items()}


def add_options(parser: argparse.ArgumentParser) -> None:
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
    add("--cv", type=int, default=5, metavar="N", help="the number of folds (default: 5)")
    add("--output", metavar="FILE", help="write the table as CSV")
    add("--plot", metavar="FILE", help="draw the accuracies")


def run(args: argparse.Namespace) -> None:
    check_targets(args, "output", "plot")
    n_folds = check_integer(args.cv, "--cv", low=2)
    observations, log, steps, _ = load_observations(args, "matching")
    if len(observations) < n_folds:
        raise ValueError(f"There are {len(observations)} users, too few for {n_folds} folds.")
    vertices = Vocabulary.learn(observations).labels
    settings = given(args, ("path_metric", *BOUNDS))
    settings |= {"random_state": args.seed, "verbose": False}
    estimators = {}
    is_large = sum(len(path) for x in observations for path in x) >= _MANY_ENTRIES
    for name, model in all_estimators().items():
        if args.models and name not in args.models:
            continue
        if model_tags(model).sample_space == "graphs" and len(vertices) > MAX_GRAPH_VERTICES:
            print(f"{name} is left out: it takes at most {MAX_GRAPH_VERTICES:,} vertices.")
            continue
        known = model.get_params()
        if "n_components" in known:
            n_training = len(observations) * (n_folds - 1) // n_folds
            model.set_params(n_components=min(known["n_components"], n_training))
        shorter = _FOR_MANY_ENTRIES if is_large and ON_PATHS[name].in_comparison else {}
        model.set_params(**{k: v for k, v in (settings | shorter).items() if k in known})
        if model_tags(model).reads_logs and not args.collapse_repeats:
            estimators[name] = model.set_params(sequencer=steps[-1])
        else:
            estimators[name] = make_pipeline(steps[-1], model)
    if not estimators:
        raise ValueError("No model is left to compare. Name another with --models.")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The table has a column for this.
        folds = [
            [np.flatnonzero(log["user"].isin(observations.index[part])) for part in fold]
            for fold in KFold(n_folds, shuffle=True, random_state=args.seed).split(observations)
        ]
        table = compare(estimators, log, cv=folds, n_jobs=args.n_jobs, verbose=not args.quiet)
    table = table.sort_values("log_loss")
    if args.output is None or not is_standard_output(args.output):
        _print_table(table, n_folds, len(vertices))
    if args.output is not None:
        write_csv(table.reset_index(), args.output)
    if args.plot is not None:
        from sknetpop.plotting import plot_comparison

        figure = new_figure(6, 0.9 + 0.3 * len(table))
        plot_comparison(table, ax=figure.subplots())
        write_figure(figure, args.plot)


def _print_table(table: pd.DataFrame, n_folds: int, n_vertices: int) -> None:
    print(f"Each entry of the held-out users is hidden in turn, in {n_folds} folds.\n")
    print(_readable(table).to_string())
    print(
        f"\n{table.index[0]} has the least log loss. Guessing would have an accuracy of "
        f"{1 / n_vertices:.3f} and a log loss of {np.log(n_vertices):.3f}.\nThe column diff "
        "is the log loss above the least. Its standard error pairs the two models on each user."
    )
    if any(ON_PATHS[name].in_comparison for name in table.index[~table["converged"]]):
        print(
            "The slower models run short chains here. Those often do not converge, and predict "
            "a little worse than a full fit."
        )


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        name.replace("_k_", " 3 ").replace("log_loss_", "").replace("_", " "): [
            "-" if np.isnan(value) else f"{value:.{digits}f} ({error:.{digits}f})"
            for value, error in zip(table[name], table[f"{name}_se"], strict=True)
        ]
        for name, digits in _SCORES.items()
    }
    columns["fit (s)"] = [f"{seconds:.2f}" for seconds in table["fit_time"]]
    columns["converged"] = ["yes" if converged else "NO" for converged in table["converged"]]
    return pd.DataFrame(columns, index=table.index.rename(None))
