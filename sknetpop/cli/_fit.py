"""``sknetpop fit``: from a log to any fitted estimator on paths."""

import argparse
from typing import Any

import pandas as pd
from scipy import stats
from sklearn.pipeline import make_pipeline

from sknetpop._core.base import model_tags
from sknetpop._core.notices import warn
from sknetpop._core.parameters import check_real
from sknetpop._core.report import paragraph, suggesting_commands_for
from sknetpop._registry import ON_PATHS, find_name
from sknetpop.calibration import CalibratedPredictor
from sknetpop.cli._figures import draw_fit, has_figure
from sknetpop.cli._files import check_targets, keep_stdout_for_table, write_figure, write_table
from sknetpop.cli._flags import as_flag
from sknetpop.cli._logs import data_flags, load_observations
from sknetpop.cli._options import (
    BOUND_OPTIONS,
    add_filter_options,
    add_log_options,
    add_run_options,
    given_options,
)
from sknetpop.cli._tables import has_table, results_table
from sknetpop.persistence import save_model

# These options set the parameter of the same name. A model that lacks it refuses the option.
_MODEL_OPTIONS = (
    "path_metric",
    "prior_precision",
    "gamma_prior",
    "algorithm",
    "n_components",
    "order",
    "n_chains",
    "n_draws",
    "n_warmup",
    "partition_effort",
    "checkpoint",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of the subcommand."""
    parser.set_defaults(run=run)
    add_log_options(parser)
    add_filter_options(parser)
    add_run_options(parser)
    _add_file_options(parser)
    _add_model_options(parser)


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files to write").add_argument
    add("--plot", metavar="FILE", help="save a figure of the mode, the chains and the checks")
    add(
        "--output",
        metavar="FILE",
        help="write the mode, its support and each user's distance or group, as CSV or xlsx",
    )
    add("--save", metavar="FILE", help="save the fitted model, for the predict command")
    add(
        "--checkpoint",
        metavar="FILE",
        help="save the chains as they grow, so that a stopped fit can resume",
    )


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    advice = [f"{name} {entry.advice}" for name, entry in ON_PATHS.items() if entry.advice]
    algorithms = dict.fromkeys(name for entry in ON_PATHS.values() for name in entry.algorithms)
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        type=lambda text: find_name(text).lower(),
        choices=[name.lower() for name in ON_PATHS],
        default="sim",
        metavar="NAME",
        help=f"one of {', '.join(ON_PATHS)}, in any case (default: SIM). {'; '.join(advice)}",
    )
    add(
        "--calibrate",
        action="store_true",
        help="pool the model's predictions with a Markov chain, by cross-validated weights",
    )
    add(
        "--order",
        type=_parse_order,
        metavar="N",
        help="the number of earlier entries that a routine or a Markov chain uses, or for a chain "
        "auto",
    )
    add("--n-components", type=int, metavar="N", help="the number of groups or routines")
    add(
        "--prior-precision", type=float, metavar="X", help="the precision of the prior for the mode"
    )
    add("--gamma-prior", type=float, nargs=2, metavar=("SHAPE", "RATE"), help="a gamma law")
    add(
        "--algorithm",
        choices=["auto", *algorithms],
        help="; ".join(map(_describe_algorithm, algorithms)),
    )
    add("--n-chains", type=int, metavar="N", help="default: 4")
    add("--n-draws", type=int, metavar="N", help="the number of draws in each chain (default: 500)")
    add(
        "--n-warmup",
        type=int,
        metavar="N",
        help="the number of warm-up iterations in each chain (default: 200)",
    )
    add(
        "--partition-effort",
        type=float,
        metavar="X",
        help="a multiplier on the time spent on normalising constants (default: 1)",
    )


def _describe_algorithm(algorithm: str) -> str:
    """Say what a value of ``--algorithm`` means, and which models take it."""
    entries = [entry for entry in ON_PATHS.values() if algorithm in entry.algorithms]
    names = ", ".join(entry.name for entry in entries)
    return f"{algorithm} is {entries[0].algorithms[algorithm]} ({names})"


def _parse_order(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, got {text!r}") from None


def run(args: argparse.Namespace) -> None:
    """Fit the model and write the files. What cannot be written is refused before the fit."""
    args.model = find_name(args.model)
    model = _make_model(args)
    check_targets(args, "plot", "output", "save", "checkpoint")
    if args.plot is not None and not has_figure(model):
        raise ValueError(f"{args.model} has no figure to draw. Leave out --plot.")
    if args.output is not None and not has_table(model):
        raise ValueError(
            f"{args.model} has no mode to write. Leave out --output. To fill gaps, pass --save and "
            "then run predict."
        )
    with keep_stdout_for_table(args.output), suggesting_commands_for(data_flags(args)):
        model, observations = _fit_and_describe(model, args)
    if args.output is not None:
        write_table(results_table(model, observations), args.output)
    if args.plot is not None:
        write_figure(draw_fit(model, model.predict(observations)), args.plot)


def _fit_and_describe(model: Any, args: argparse.Namespace) -> tuple[Any, pd.Series]:
    """Fit, save and print. Return the model itself, even if it was calibrated, and the data."""
    tags = model_tags(model)
    # A neighborhood is chosen by the order of the paths only if the model copies an ordered mode.
    has_ordered_mode = tags.noise is not None and tags.sample_space == "sequences"
    observations, log, steps, weights = load_observations(
        args, neighborhood_metric="edit" if has_ordered_mode else "matching"
    )
    X = observations
    if tags.reads_logs and args.calibrate:
        warn(f"With --calibrate, {args.model} sees the paths but not their times.")
    elif tags.reads_logs and not args.collapse_repeats:
        # The model cuts the log itself, so the sequencer moves from the pipeline into the model.
        X = log
        model.set_params(sequencer=steps.pop())
    predictor = CalibratedPredictor(model) if args.calibrate else model
    predictor.fit(X, sample_weight=weights)
    if args.calibrate:
        model = predictor.estimator_
    try:
        if args.save is not None:
            save_model(make_pipeline(*steps, predictor), args.save)
    finally:  # Print the result even if the disk is full.
        print(_describe(model, args.model), flush=True)
        if args.calibrate:
            print(f"\n{predictor.summary()}", flush=True)
    return model, observations


def _describe(model: Any, name: str) -> str:
    """Return the model's own summary, or else a short one from what it has found."""
    if model_tags(model).has_summary:
        return model.summary()
    lines = [f"Fitted {name} on {len(model.vertices_):,} vertices.", *model._findings()]
    for problem in model._convergence_problems():
        lines += paragraph(f"The chains have NOT converged. {problem}")
    advice = "To fill gaps, pass --save and then run predict. To measure the accuracy, run compare."
    return "\n".join([*lines, "", advice])


def _make_model(args: argparse.Namespace) -> Any:
    """Return the estimator that the flags ask for, not yet fitted."""
    model = ON_PATHS[args.model].make()
    parameters = model.get_params()
    settings = given_options(args, _MODEL_OPTIONS)
    for name in settings:
        if name not in parameters:
            _refuse_option(name, args)
    if args.gamma_prior is not None:
        shape, rate = (check_real(x, "gamma_prior", low=0, strict=True) for x in args.gamma_prior)
        settings["gamma_prior"] = stats.gamma(shape, scale=1 / rate)

    # The remaining options go to the models that take them, and the others ignore them.
    settings |= given_options(args, BOUND_OPTIONS)
    settings["n_jobs"] = args.n_jobs
    settings["random_state"] = args.seed
    settings["verbose"] = False if args.quiet else "auto"
    return model.set_params(**{name: x for name, x in settings.items() if name in parameters})


def _refuse_option(name: str, args: argparse.Namespace) -> None:
    """Raise an error for an option that the model lacks, unless it has another use."""
    # --path-metric always has a value, its default if no other, and --neighborhood uses it too.
    if name == "path_metric" and (args.path_metric == "lcs" or args.neighborhood is not None):
        return
    others = [entry.name for entry in ON_PATHS.values() if name in entry.make().get_params()]
    raise ValueError(
        f"{as_flag(name)} does not apply to {args.model}, only to {', '.join(others)}."
    )
